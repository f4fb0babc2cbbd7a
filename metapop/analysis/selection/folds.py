"""Cross-validation by sites: each fit is repeated without some, and scored on their records."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from metapop.analysis.futures.origins import Settings, refit
from metapop.analysis.pointwise import pointwise
from metapop.analysis.side_by_side import side_by_side
from metapop.common.arguments import whole_number
from metapop.errors import InputError, listing, warn
from metapop.forecasting.replicates import parameter_names
from metapop.inference.scheduler import Scheduler
from metapop.models.base.site_groups import site_groups
from metapop.models.fitted import Fit, Fitted
from metapop.space.positions import positions_km

MOST_CHAINS, MOST_DRAWS, SCORED_DRAWS = 2, 1000, 500


def folds_table(fits: Mapping[str, Fit], folds: int | str, blocks: bool, seed: int) -> pd.DataFrame:
    """Return each fit's log predictive density of held-out sites, and its gap's error."""
    fitted = {name: Fitted(fit) for name, fit in fits.items()}
    labels = _folds(next(iter(fitted.values())).survey, folds, blocks, seed)
    held = [sites.index for _, sites in labels.groupby(labels)]
    jobs = [partial(_score, name, one, out, seed) for name, one in fitted.items() for out in held]
    done = iter(side_by_side(jobs, None, None, "Cross-validating"))
    parts = {name: [next(done) for _ in held] for name in fitted}
    if len({part.attrs["first_year"] for each in parts.values() for part in each}) > 1:
        raise InputError(
            f"Some of {listing(fits)} take the first year as given and others predict it, so their "
            "scores cover different records. Compare them with mp.hindcast."
        )
    scores = pd.DataFrame({name: pd.concat(each) for name, each in parts.items()})
    gaps, root = scores.sub(scores[scores.sum().idxmax()], axis=0), math.sqrt(len(scores))
    failed = {name: sum(not part.attrs["converged"] for part in parts[name]) for name in parts}
    if doubtful := [name for name in failed if failed[name]]:
        warn(f"Some refits of {listing(doubtful)} did not converge; `unconverged` counts them.")
    columns = {"elpd": scores.sum(), "se": root * scores.std(ddof=0), "unconverged": failed}
    return pd.DataFrame(columns | {"delta_se": 2 * root * gaps.std(ddof=0)})


def _folds(survey: xr.DataArray, folds: int | str, blocks: bool, seed: int) -> pd.Series:
    """Return each surveyed site's fold."""
    survey = survey.isel(site=survey.notnull().any(set(survey.dims) - {"site"}).values)
    count = survey.sizes["site"]
    if isinstance(folds, str):
        labels = site_groups(survey, folds).codes
    elif whole_number("folds", folds, least=2) > count:
        raise InputError(f"folds={folds} is more than the {count} surveyed sites.")
    elif blocks:
        labels = _blocks(positions_km(survey), folds)
    else:
        labels = np.random.default_rng(seed).permutation(count) % folds
    if not labels.any():
        raise InputError(f"folds={folds!r} puts all sites in one fold. Choose another column.")
    return pd.Series(labels, survey["site"].values)


def _blocks(positions: np.ndarray, count: int) -> np.ndarray:
    """Cut the sites across their longer side, again and again, into blocks of equal number."""
    labels = np.zeros(len(positions), int)
    if count > 1:
        order = np.argsort(positions[:, np.ptp(positions, axis=0).argmax()], kind="stable")
        low, high = np.split(order, [len(order) * (count // 2) // count])
        labels[low] = _blocks(positions[low], count // 2)
        labels[high] = count // 2 + _blocks(positions[high], count - count // 2)
    return labels


def _score(name: str, fitted: Fitted, held: pd.Index, seed: int, workers: Scheduler) -> pd.Series:
    """Score held-out sites. They stay in the refit, unsurveyed, so neighbors inform them."""
    survey, settings = fitted.survey.compute(), Settings(seed, 0, 1, None)
    if fitted.bayesian:
        sizes, warmup = fitted.fit["posterior"].sizes, int(fitted.fit.attrs["warmup"])
        lengths = min(sizes["chain"], MOST_CHAINS), min(sizes["draw"], MOST_DRAWS), warmup
        settings = Settings(seed, 0, *lengths)
    try:
        rest = refit(fitted, survey.where(~survey["site"].isin(held)), settings, workers)
        likelihood = pointwise(fitted.model.bind(survey, rest.bound.encodings))
        has_effects = any(v.attrs.get("role") == "effect" for v in rest.fit.data_vars.values())
        if rest.bayesian or likelihood.needs_states or has_effects:
            draws = rest.draws(SCORED_DRAWS, np.random.default_rng(seed), likelihood.needs_states)
        else:
            draws = rest.bound.draws_at(rest.fit, rest.fit["estimate"].values[None])
        units = likelihood(draws[[*parameter_names(draws), *["z"] * ("z" in draws)]].compute())
    except InputError as error:
        raise InputError(f"Cannot score {name!r} without {listing(held, 3)}. {error}") from None
    sums = pd.DataFrame(units.values.T, units["site"].values).groupby(level=0).sum()
    sums = sums.loc[sums.index.intersection(held)]
    scores = pd.Series(logsumexp(sums, axis=1) - math.log(sums.shape[1]), sums.index)
    first = units["year"].min() if "year" in units.coords else survey["year"][0]
    scores.attrs = {"converged": rest.fit.attrs.get("converged", 1), "first_year": int(first)}
    return scores
