"""An ensemble's weights, from its members' forecasts of the survey's own last years."""

import json
from functools import partial

import numpy as np
import xarray as xr

from metapop.analysis.checks.visits import plan_of
from metapop.analysis.detections import forecast_detections
from metapop.analysis.side_by_side import side_by_side
from metapop.analysis.visit_table import surveyed_years
from metapop.errors import InputError
from metapop.inference.layout import Layout
from metapop.inference.run import Run
from metapop.inference.scheduler import Scheduler
from metapop.inference.traces import MemoryTrace
from metapop.models.fitted import Fitted
from metapop.models.interface.protocol import BoundModel, Model, of_member

WEIGHT_ATTRS = ("weights", "weighting", "weighting_warning")
FEWEST_YEARS = 5  # surveyed
MOST_HELD_OUT = 5  # years, and no more than a third of them
# A year's sites rise and fall together, so the evidence is counted in years, not in site-years.
PRIOR_YEARS = 1
CHAINS, DRAWS, REPLICATES = 2, 200, 1200


def weigh(
    bound: BoundModel, seed: int, workers: Scheduler, progress: bool | None
) -> dict[str, str]:
    """Return the fit's attributes: the `weights` as JSON, and a sentence on the `weighting`."""
    if bound.weights is not None:
        text = "The weights were set before the fit."
        return {"weights": json.dumps(dict(bound.weights)), "weighting": text}
    names, survey = list(bound.members), bound.survey.compute()
    equal, years = json.dumps(dict.fromkeys(names, 1 / len(names))), surveyed_years(survey)
    if len(years) < FEWEST_YEARS:
        reason = f"stacking needs {FEWEST_YEARS} surveyed years"
        return {"weights": equal, "weighting": f"The weights are equal, as {reason}."}
    held = years[-min(len(years) // 3, MOST_HELD_OUT) :]
    last = int(years[-len(held) - 1])
    early, later = survey.sel(year=slice(last)), {"year": slice(last + 1, held[-1])}
    # Apart from the streams of the fit itself.
    seed = int(np.random.SeedSequence([seed, last]).generate_state(1)[0])
    planned = plan_of(survey, np.random.default_rng(seed)).survey.sel(later)
    jobs = [
        partial(_held_out_forecast, name, member.model, early, planned, seed)
        for name, member in bound.members.items()
    ]
    try:
        forecasts = np.array(side_by_side(jobs, workers, progress, "Weighing the members"))
    except InputError as error:
        text = f"The weights are equal, as the years after {last} could not be held out."
        return {"weights": equal, "weighting": text, "weighting_warning": f"{text} {error}"}
    observed = survey.sel(later).max("visit").values.reshape(forecasts.shape[1:])
    seen = ~np.isnan(observed)
    best = stack(np.where(observed[seen] > 0, forecasts[:, seen], 1 - forecasts[:, seen]))
    weights = (len(held) * best + PRIOR_YEARS / len(names)) / (len(held) + PRIOR_YEARS)
    span = f"{held[0]} to {held[-1]}" if len(held) > 1 else held[0]
    return {
        "weights": json.dumps(dict(zip(names, weights.tolist(), strict=True))),
        "weighting": f"The weights are stacked from the members' forecasts of {span}, fitted up "
        f"to {last}, and shrunk toward equal.",
    }


def _held_out_forecast(
    name: str,
    model: Model,
    early: xr.DataArray,
    planned: xr.DataArray,
    seed: int,
    workers: Scheduler,
) -> np.ndarray:
    """Return P(detection) by (species, site, year). These are means, so short chains will do."""
    try:
        bound = model.bind(early)
        layout = Layout(bound, bound.sampler(), CHAINS)
        run = Run(layout, seed, layout.sampler.warmup // 2, DRAWS)
        fit, _ = run.complete(MemoryTrace(layout), run.attrs(), workers, progress=False)
        return forecast_detections(Fitted(fit), planned, REPLICATES, seed, workers, False)[0]
    except InputError as error:
        raise InputError(of_member(name, str(error))) from error


def stack(likelihoods: np.ndarray) -> np.ndarray:
    """Return the weights with the best log score of (member, outcome), as in Yao et al. (2018).

    Each member is granted one outcome of its own, so that those who forecast alike share evenly.
    """
    from scipy.optimize import minimize
    from scipy.special import log_softmax, softmax

    members, outcomes = likelihoods.shape

    def loss(logits: np.ndarray) -> tuple[float, np.ndarray]:
        weights = softmax(logits)
        mixture = weights @ likelihoods
        credit = weights * (likelihoods / mixture).sum(axis=1) + 1
        score = np.log(mixture).sum() + log_softmax(logits).sum()
        return -score, (outcomes + members) * weights - credit

    return np.asarray(softmax(minimize(loss, np.zeros(members), jac=True, method="BFGS").x))
