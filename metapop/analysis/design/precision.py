"""How precise the estimates would be with other numbers of sites, years and visits."""

import itertools
import math
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.design.template import Template
from metapop.analysis.tasks import in_waves
from metapop.common.arguments import one_of, seed_or_random, warn_of_idle, whole_number
from metapop.errors import InputError, listing, warn
from metapop.forecasting.simulate import simulated_survey
from metapop.inference.scheduler import ClientLike
from metapop.io.limits import check_cells
from metapop.models.fitted import Fit, Fitted
from metapop.models.interface.protocol import Arrays, BoundModel, Model, bind
from metapop.models.parts.observation.marks import with_results
from metapop.models.parts.patches.availability import Availability
from metapop.survey import DIMS, MAX_YEARS, check_survey

Sizes = int | Sequence[int] | None
_AXES = {"sites": "site", "years": "year", "visits": "visit"}
_TIMES = {"year", "transition"}
_YEAR_TERM = re.compile(r"\byear\b[^:]*\[")
# The estimate, its standard error and its 95% limits, along the first axis.
Estimates = dict[str, xr.DataArray]


def survey_precision(
    source: Fit | Model,
    survey: xr.DataArray | None = None,
    parameters: Mapping[str, object] | None = None,
    *,
    sites: Sizes = None,
    years: Sizes = None,
    visits: Sizes = None,
    simulations: int = 30,
    method: str | None = None,
    draws: int = 500,
    seed: int | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Simulate and fit surveys of several sizes, to see how precise their estimates are.

    Parameters
    ----------
    source
        A fit, of which each simulation takes a new draw as the truth; or a model.
    survey, parameters
        For a model: the sites and covariates, and the true values as for `simulate`.
    sites, years, visits
        One size or several, by default the survey's. Every combination is a design.
    simulations
        The number of surveys of each design.
    method, draws
        "sample", with one chain of `draws`, or "estimate"; by default the fit's, or else "sample".
    seed, client, progress
        As for `sample`.

    Returns
    -------
    pandas.DataFrame
        By design and parameter: the median `se` and `width` of the 95% interval, the `bias`, `rmse`
        and `coverage`, and the number of `fits` that succeeded. Parameters that vary by year are
        pooled over the years.

    Examples
    --------
    >>> import metapop as mp
    >>> design = {"sites": [100, 400], "visits": 4, "simulations": 5, "method": "estimate"}
    >>> truth = {"psi": 0.5, "p": 0.4}
    >>> table = mp.survey_precision(mp.Occupancy(), parameters=truth, seed=1, **design)
    >>> few, many = table["se"].xs("psi", level="parameter")
    >>> round(few / many)
    2
    """
    seed = seed_or_random(seed)
    rng, given = np.random.default_rng(seed), {"sites": sites, "years": years, "visits": visits}
    simulations, draws = whole_number("simulations", simulations), whole_number("draws", draws, 50)
    origin = source if isinstance(source, Model) else Fitted(source)
    fitted = origin if isinstance(origin, Fitted) else None
    model, survey = _source(origin, survey, parameters, given)
    sizes = {name: _sizes(name, value, survey.sizes[_AXES[name]]) for name, value in given.items()}
    estimator = fitted.fit.attrs["method"] if fitted and not fitted.bayesian else None
    method = ("estimate" if estimator else "sample") if method is None else method
    one_of("method", method, ("sample", "estimate"))
    if method == "estimate":
        warn_of_idle(survey_precision, "on point estimates", draws=draws)
    largest = {_AXES[name]: max(values) for name, values in sizes.items()}
    _require_room(largest.values())
    template = Template(survey, largest, rng)
    if getattr(model, "source", None) and getattr(model, "sample", None):
        raise InputError(
            "A design of several sources with samples cannot be resized. Make the survey that you "
            "have in mind, and try it with mp.simulate."
        )
    if available := getattr(model, "available", None):  # the template's detections are made up
        template.survey *= Availability.of(available, template.survey).possible[..., None]
    bound = bind(model, template.survey)
    if bound.mark:  # so are its marks, which must agree with them
        made_up = np.stack([template.survey.values] * 2)
        bound = bind(model, with_results(template.survey, made_up, bound.mark))
    bound.require_single("set of parameters to recover")
    if visits is not None and bound.misses_nothing:
        warn(
            "This model assumes that no visit misses the species, so visits= has no effect. To "
            "weigh repeat visits, give a model of detection and its parameters."
        )
    if not bound.independent_sites and largest["site"] > survey.sizes["site"]:
        raise InputError(
            f"sites={largest['site']} is more than the network's {survey.sizes['site']}. For this "
            "model, sites= says how many of them are surveyed."
        )
    truths = [parameters or {}] * simulations
    if fitted:
        pool = fitted.draws(simulations, rng).compute()
        truths = [
            template.parameters(pool.isel(sample=k), fitted.bound, bound)
            for k in range(simulations)
        ]
    designs = list(itertools.product(*sizes.values()))
    study = _Study(bound, method, estimator, draws, seed)
    bound.as_draw(truths[0], rng)  # refuses bad parameters before any work
    rows = [(k, truth, design) for k, truth in enumerate(truths) for design in designs]
    trials = in_waves(client, _trial, study, rows, len(rows), "Simulating", progress)
    table = _table(designs, trials, simulations)
    table.attrs = {"seed": seed, "simulations": simulations, "method": method}
    return table


def _source(
    source: Model | Fitted,
    survey: xr.DataArray | None,
    parameters: object,
    sizes: Mapping[str, Sizes],
) -> tuple[Model, xr.DataArray]:
    """Return the model to simulate from, and the survey whose sites and covariates it uses."""
    if isinstance(source, Fitted):
        if survey is not None or parameters is not None:
            raise InputError("A fit brings its own survey and parameters. Leave those out.")
        source.bound.require_single("set of parameters to recover")
        return source.bound.written_out, source.bound.survey
    if not isinstance(parameters, Mapping):
        raise InputError(
            "A model needs true values, as in parameters={'psi': 0.5, 'p': 0.4}. Or give a fit."
        )
    if survey is not None:
        return source, bind(source, survey).survey
    if lacking := [name for name in ("sites", "visits") if sizes[name] is None]:
        raise InputError(f"Without a survey, give {lacking[0]}=, such as {lacking[0]}=[3, 30].")
    shape = [max(_sizes(name, value, 1)) for name, value in sizes.items()]
    _require_room(shape)
    return source, check_survey(xr.DataArray(np.zeros(shape), dims=DIMS[1:]))


def _require_room(sizes: Iterable[int]) -> None:
    check_cells(math.prod(sizes), "The design", "its visits", "Use fewer sites, years or visits.")


def _sizes(name: str, given: Sizes, default: int) -> list[int]:
    given = default if given is None else given
    values: list[object] = list(given) if isinstance(given, Iterable) and np.ndim(given) else []
    sizes = sorted({whole_number(name, value) for value in values or [given]})
    if name == "years" and sizes[-1] > MAX_YEARS:
        raise InputError(f"years={sizes[-1]} must be a number of years, at most {MAX_YEARS}.")
    return sizes


@dataclass(frozen=True)
class _Study:
    bound: BoundModel
    method: str
    estimator: str | None
    draws: int
    seed: int


def _trial(
    study: _Study, number: int, parameters: Mapping[str, object], design: tuple[int, ...]
) -> Arrays | str:
    """Return each parameter's rows of estimate, error, limits and truth, or why the fit failed.

    The designs of one `number` are parts of one simulated survey, which steadies their contrasts.
    """
    rng, bound = np.random.default_rng([study.seed, number, 1]), study.bound
    draw = bound.as_draw(parameters, rng)
    whole = simulated_survey(bound, draw, rng).drop_vars("z")
    surveyed = xr.Variable("site", rng.permutation(whole.sizes["site"]) < design[0])
    survey = whole.isel(year=slice(design[1]), visit=slice(design[2]))
    # Unsurveyed sites of a spatial network still send colonists.
    survey = (
        survey.isel(site=surveyed.values) if bound.independent_sites else survey.where(surveyed)
    )
    try:
        # Left to fill itself in, a model would take a single visit for a sure one.
        refit = bound.written_out.bind(survey)
        estimates = (_sampled if study.method == "sample" else _estimated)(refit, study, rng)
    except InputError as error:
        return str(error)
    truth = _truth(bound, draw, survey)
    return dict(pair for name, values in estimates.items() for pair in _rows(name, values, truth))


def _sampled(bound: BoundModel, study: _Study, rng: np.random.Generator) -> Estimates:
    sampler = bound.sampler()
    state = sampler.warm(sampler.start(rng), rng, 0, sampler.warmup, sampler.warmup)
    posterior = sampler.draw(state, rng, np.zeros(study.draws, bool))[1].posterior
    estimates = {}
    for name, variable in sampler.variables.items():
        if variable.role in ("parameter", "derived"):
            with np.errstate(all="ignore"):
                lower, median, upper = np.quantile(posterior[name], [0.025, 0.5, 0.975], axis=0)
                statistics = np.array([median, posterior[name].std(axis=0), lower, upper])
            labels = {dim: sampler.coords[dim] for dim in variable.dims}
            estimates[name] = xr.DataArray(statistics, labels, ("column", *variable.dims))
    return estimates


def _estimated(bound: BoundModel, study: _Study, rng: np.random.Generator) -> Estimates:
    fit = bound.for_estimate(study.estimator).estimate(study.estimator, rng)
    if not fit.attrs.get("converged", 1):
        raise InputError("The optimizer stopped short.")
    return {
        str(name): fit[[f"{name}{end}" for end in ("", "_se", "_lower", "_upper")]].to_dataarray()
        for name in fit
        if f"{name}_se" in fit and fit[name].attrs.get("role") != "fixed"
    }


def _truth(
    bound: BoundModel, draw: xr.Dataset, survey: xr.DataArray
) -> dict[Hashable, xr.DataArray]:
    """Return the true parameters, and the true rates as means over the sites and visits."""
    rates = {}
    for name, values in bound.predict(draw.expand_dims("sample"), None).items():
        cells = {dim: survey[dim].values for dim in ("site", "visit") if dim in values.dims}
        values = values.isel(sample=0).sel(cells)
        # The fit's is a ratio of means over the sites, which their own values do not give.
        if name not in bound.ratios or not (values.std(list(cells)) > 1e-9).any():
            rates[name] = values.mean(list(cells))
    labels = {draw[name].dims[0]: list(terms) for name, terms in bound.terms().items()}
    return rates | dict(draw.assign_coords(labels).items())


def _rows(
    name: str, values: xr.DataArray, truths: Mapping[Hashable, xr.DataArray]
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a variable's labels, each with rows of estimate, error, limits and truth."""
    truth, one = truths.get(name, xr.DataArray(np.nan)), values[0]
    if not set(truth.dims) <= set(one.dims):
        truth = truth.sel({d: truth[d][0] for d in truth.dims if d not in one.dims}) * np.nan
    true = truth.reindex_like(one).variable.set_dims(one.sizes).values
    rows = np.column_stack([values.values.reshape(4, -1).T, true.ravel()])
    if set(one.dims) <= _TIMES:
        yield name, rows
    elif one.ndim == 1:
        for label, row in zip(one[one.dims[0]].values, rows, strict=True):
            if not _YEAR_TERM.search(str(label)):  # the yearly rates say the same more plainly
                yield f"{name}[{label}]", row[None]


def _table(
    designs: list[tuple[int, ...]], outcomes: list[Arrays | str], simulations: int
) -> pd.DataFrame:
    failures = [trial for trial in outcomes if isinstance(trial, str)]
    if len(failures) == len(outcomes):
        raise InputError(f"No simulated survey could be fitted. {failures[0]}")
    names = dict.fromkeys(name for trial in outcomes if isinstance(trial, dict) for name in trial)
    rows, short = {}, []
    for k, design in enumerate(designs):
        trials = [trial for trial in outcomes[k :: len(designs)] if isinstance(trial, dict)]
        short += [" x ".join(map(str, design))] * (len(trials) < simulations)
        for name in names:
            parts = [trial[name] for trial in trials if name in trial]
            rows[*design, name] = _precision(np.vstack([np.empty((0, 5)), *parts]), len(parts))
    if failures:
        warn(
            f"{len(failures)} of {len(outcomes)} simulated surveys could not be fitted, which "
            f"flatters the designs {listing(short)}; see `fits`. The first: {failures[0]}"
        )
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis([*_AXES, "parameter"])


def _precision(rows: np.ndarray, fits: int) -> dict[str, float]:
    estimate, se, lower, upper, truth = (pd.Series(column) for column in rows.T)
    # An estimate on the boundary has no interval, and so does not cover.
    covered = ((lower <= truth) & (truth <= upper)).astype(float).where(truth.notna())
    with np.errstate(all="ignore"):
        return {
            "se": se.dropna().median(),
            "width": (upper - lower).dropna().median(),
            "bias": (estimate - truth).mean(),
            "rmse": ((estimate - truth) ** 2).mean() ** 0.5,
            "coverage": covered.mean(),
            "fits": fits,
        }
