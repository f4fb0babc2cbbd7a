"""Fit the early years, forecast the later ones, and score that against what was detected."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.checks.visits import plan_of
from metapop.analysis.futures.scores import scores
from metapop.analysis.tasks import in_waves
from metapop.analysis.visit_table import Visits, surveyed_years, visit_table
from metapop.arguments import seed_or_random, whole_number
from metapop.errors import InputError, MetapopWarning, listing, warn
from metapop.forecasting.forecast import block_size
from metapop.forecasting.periods import Periods
from metapop.forecasting.replicates import Inputs, Replicates
from metapop.forecasting.timeline import Timeline
from metapop.inference.estimate import estimate
from metapop.inference.sample import sample
from metapop.inference.scheduler import ClientLike, Scheduler, scheduler
from metapop.models.fitted import Fit, Fitted
from metapop.models.protocol import BoundModel, Model, bind
from metapop.survey import check_survey, counts, fingerprint

REFERENCES = ("last survey", "site average")
Entry = Model | Fit


def hindcast(
    models: Entry | Mapping[str, Entry] | Sequence[Entry],
    survey: xr.DataArray | None = None,
    *,
    last_year: int | None = None,
    replicates: int = 5000,
    chains: int = 4,
    draws: int | None = None,
    seed: int | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Score forecasts made in `last_year` by whether each later site-year had a detection.

    Parameters
    ----------
    models
        A model or a fit, or a dict of them by name. A model is sampled on the years up to
        `last_year`. A fit of just those years is used as it is, and any other is repeated on them
        by its own method.
    survey
        All the years; by default the first fit's.
    last_year
        By default the end of a fit that ends early, or else a third of the years are held out.
    replicates
        The number of futures behind each forecast.
    chains, draws, seed, client, progress
        As for `sample`.

    Returns
    -------
    xarray.Dataset
        By `model`, the mean `log_score` and `brier`, where lower is better, and the calibration.
        Two references join the models: "last survey" repeats each site's last result, and "site
        average" its share of years with a detection.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> scores = mp.hindcast(fit, last_year=2022, replicates=200, seed=1)
    >>> scores["brier"].sel(model=["last survey", "site average"]).values.round(2)
    array([0.18, 0.16])
    """
    entries, seed = _named(models), seed_or_random(seed)
    replicates = whole_number("replicates", replicates, least=2)
    fits = [entry for entry in entries.values() if isinstance(entry, Fitted)]
    if survey is None and not fits:
        raise InputError("A model needs a survey, as in mp.hindcast(mp.IFM(), survey).")
    survey = check_survey(fits[0].survey if survey is None else survey).compute()
    last_year = _last_year(survey, fits, last_year)
    survey = _common_species(entries, survey, last_year)
    early, later = survey.sel(year=slice(last_year)), survey.sel(year=slice(last_year + 1, None))
    plan = plan_of(survey, np.random.default_rng(seed))
    planned = plan.survey.sel(year=later["year"])
    run = partial(sample, chains=chains, draws=draws, seed=seed, client=client, progress=progress)
    probabilities, totals, messages = [], [], []
    for name, entry in entries.items():
        try:
            fitted = _early_fit(entry, early, seed, run)
            with scheduler(client) as workers:
                probability, total = _forecast(fitted, planned, replicates, seed, workers, progress)
        except InputError as error:
            raise InputError(f"Model {name!r}, fitted up to {last_year}: {error}") from error
        probabilities.append(probability)
        totals.append(total)
        messages += [
            f"{name}: {line}" for line in fitted.fit.attrs.get("warnings", "").splitlines()
        ]
    for message in messages:
        warn(message)
    result = _scored([*entries, *REFERENCES], later, [*probabilities, *_references(early)], totals)
    return result.assign_attrs(
        last_year=last_year,
        replicates=replicates,
        seed=seed,
        notes="\n".join(plan.notes),
        warnings="\n".join(messages),
    )


def _named(models: object) -> dict[str, Model | Fitted]:
    single = isinstance(models, xr.Dataset | xr.DataTree | str)
    if single or not isinstance(models, Mapping | Sequence):
        kind = Fitted(models).model if isinstance(models, xr.Dataset | xr.DataTree) else models
        models = {type(kind).__name__ if isinstance(kind, Model) else "models": models}
    elif isinstance(models, Sequence):
        models = {f"model {k + 1}": model for k, model in enumerate(models)}
    if not models:
        raise InputError("There is no model to score. Give a dict, such as {'IFM': mp.IFM()}.")
    found: dict[str, Model | Fitted] = {}
    for name, entry in models.items():
        if name in REFERENCES:
            raise InputError(f"{name!r} is the name of a reference forecast. Choose another.")
        if not isinstance(entry, Model | xr.Dataset | xr.DataTree):
            raise InputError(
                f"{name!r} must be a model, such as mp.IFM(), or a fit, not a "
                f"{type(entry).__name__}."
            )
        found[str(name)] = entry if isinstance(entry, Model) else Fitted(entry)
    return found


def _last_year(survey: xr.DataArray, fits: list[Fitted], given: int | None) -> int:
    years = surveyed_years(survey)
    if len(years) < 2:
        raise InputError("A hindcast needs years to fit and a later one to score. Add more years.")
    if given is None:
        ends = [int(fitted.survey["year"][-1]) for fitted in fits]
        given = min((end for end in ends if end < years[-1]), default=None)
        given = years[-1 - max(len(years) // 3, 1)] if given is None else given
    if not years[0] <= whole_number("last_year", given, least=0) < years[-1]:
        raise InputError(
            f"last_year={given} leaves no survey to fit, or none to score. Give a year from "
            f"{years[0]} to {years[-1] - 1}."
        )
    return int(given)


def _common_species(
    entries: Mapping[str, Model | Fitted], survey: xr.DataArray, last_year: int
) -> xr.DataArray:
    """Check every model before any is fitted, and keep the species that they cover."""
    covered = {}
    for name, entry in entries.items():
        model = entry.model if isinstance(entry, Fitted) else entry
        if not model.has_dynamics:
            raise InputError(
                f"Model {name!r} does not link years, so it cannot forecast. Use mp.IFM or "
                "mp.DynamicOccupancy, or rank single-season fits with mp.compare."
            )
        try:
            own = bind(model, survey.sel(year=slice(last_year))).survey
        except InputError as error:
            raise InputError(f"Model {name!r}: {error}") from error
        covered[name] = frozenset(own["species"].values if "species" in own.dims else ())
    if len(set(covered.values())) > 1:
        raise InputError(
            f"The models {listing(covered)} cover different species. Score them apart."
        )
    names = next(iter(covered.values()))
    return survey.sel(species=survey["species"].isin(list(names))) if names else survey


def _early_fit(
    entry: Model | Fitted, early: xr.DataArray, seed: int, run: Callable[[Model, xr.DataArray], Fit]
) -> Fitted:
    model = entry.model if isinstance(entry, Fitted) else entry
    wanted = fingerprint(bind(model, early).survey)
    if isinstance(entry, Fitted) and fingerprint(entry.survey) == wanted:
        return entry
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MetapopWarning)  # repeated later, with the model's name
        if isinstance(entry, Fitted) and not entry.bayesian:
            return Fitted(estimate(model, early, method=entry.fit.attrs["method"], seed=seed))
        return Fitted(run(model, early))


@dataclass(frozen=True)
class _Job:
    bound: BoundModel
    timeline: Timeline
    visits: pd.DataFrame  # in the order of `cells`
    cells: tuple[np.ndarray, ...]  # site, year and visit
    made: np.ndarray  # (species, visit)
    years: np.ndarray  # whose detection a later year may borrow


def _forecast(
    fitted: Fitted,
    planned: xr.DataArray,
    replicates: int,
    seed: int,
    workers: Scheduler,
    progress: bool | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Probabilities of a detection (species, site, year); totals (replicate, species, year)."""
    bound, order = fitted.bound, np.zeros(1, int)
    if "species" in planned.dims:
        order = bound.survey.get_index("species").get_indexer(planned["species"].values)
        planned = planned.sel(species=bound.survey["species"].values)
    made = planned.notnull().values.reshape(-1, *planned.shape[-3:])
    cells = np.nonzero(made.any(axis=0))
    visits, years = visit_table(planned, cells), bound.survey["year"].values
    if "trend" not in visits:
        visits["trend"] = float(years[-1] - years[0])
    timeline = Timeline.of(Periods(bound, None), planned.sizes["year"])
    job = _Job(
        bound,
        timeline,
        visits,
        cells,
        made[:, cells[0], cells[1], cells[2]],
        surveyed_years(bound.survey),
    )
    pool = Replicates.of(fitted, seed)
    # Small blocks, since the replicates of one borrow the same years' detection.
    block = min(block_size(timeline, 32 * made.size), 50)
    firsts = range(0, replicates, block)
    rows = ((pool.take(f, min(f + block, replicates)), seed, k) for k, f in enumerate(firsts))
    parts = in_waves(workers, _detections, job, rows, len(firsts), "Forecasting", progress)
    # Half a replicate each way, as no finite simulation can show a probability of 0 or 1.
    probability = (sum(part[0] for part in parts) + 0.5) / (replicates + 1)
    return np.asarray(probability)[order], np.concatenate([part[1] for part in parts])[:, order]


def _detections(job: _Job, inputs: Inputs, seed: int, number: int) -> tuple[np.ndarray, np.ndarray]:
    rng, (site, year, _) = np.random.default_rng([seed, number, 1]), job.cells
    z = job.timeline.run(*inputs)[:, 1:]
    z = np.moveaxis(z.reshape(*z.shape[:2], -1, z.shape[-1]), 1, -1)
    # Every later year takes each fitted one once in a round of blocks.
    turn, place = divmod(number, len(job.years))
    rounds = np.random.default_rng([seed, turn, 2]).permuted(
        np.tile(job.years, (z.shape[-1], 1)), axis=1
    )
    visits = Visits(job.visits.assign(year=rounds[year, place]))
    p = job.bound.detection(inputs[0], visits, rng)
    p = np.where(z[:, ::-1][..., site, year], p[:, :, -1], p[:, :, 0]) * job.made
    firsts = np.flatnonzero(np.diff(site * z.shape[-1] + year, prepend=-1))
    found = np.zeros(z.shape)
    found[..., site[firsts], year[firsts]] = 1 - np.multiply.reduceat(1 - p, firsts, axis=-1)
    found *= z
    return found.sum(axis=0), (rng.random(found.shape) < found).sum(axis=2)


def _references(early: xr.DataArray) -> list[np.ndarray]:
    """The probabilities (species, site, 1) of `REFERENCES`."""
    visits, hits = (values.reshape(-1, *values.shape[-2:]) for values in counts(early))
    surveyed, detected = visits > 0, hits > 0
    years, found = (values.sum(axis=2, keepdims=True) for values in (surveyed, detected))
    usual = (found.sum(axis=1, keepdims=True) + 0.5) / (years.sum(axis=1, keepdims=True) + 1)
    latest = (surveyed * np.arange(surveyed.shape[2])).argmax(axis=2)[..., None]
    last = np.where(years > 0, np.take_along_axis(detected, latest, axis=2), usual)
    return [last, (found + usual) / (years + 1)]


def _scored(
    names: list[str], later: xr.DataArray, probabilities: list[np.ndarray], totals: list[np.ndarray]
) -> xr.Dataset:
    observed = later.reset_coords(drop=True).max("visit").astype(float).drop_attrs()
    shape = (observed.sizes.get("species", 1), *observed.shape[-2:])
    values = np.reshape([np.broadcast_to(c, shape) for c in probabilities], (-1, *observed.shape))
    labels = {"model": np.array(names, dtype=object), **observed.coords}
    probability = xr.DataArray(values, labels, ("model", *observed.dims)).where(observed.notnull())
    result = scores(probability, observed)
    result["probability"] = probability.assign_attrs(long_name="forecast chance of a detection")
    result["observed"] = observed.assign_attrs(long_name="whether any visit had a detection")
    total = observed.sum("site", min_count=1)
    result["total_observed"] = total.assign_attrs(long_name="sites with a detection")
    result["total_forecast"] = probability.sum("site", min_count=1)
    limits = np.full((2, len(names), *total.shape), np.nan)
    found = np.quantile(totals, [0.025, 0.975], axis=1, method="nearest")
    limits[:, : len(totals)] = found.reshape(2, len(totals), *total.shape)
    for suffix, limit in zip(("lower", "upper"), limits, strict=True):
        result[f"total_{suffix}"] = ("model", *total.dims), np.where(total.notnull(), limit, np.nan)
    inside = (result["total_lower"] <= total) & (total <= result["total_upper"])
    result["coverage"] = (
        inside.where(result["total_lower"].notnull())
        .mean(total.dims)
        .assign_attrs(long_name="share of yearly totals within their 95% limits")
    )
    return result
