"""Fit the early years, forecast the later ones, and score that against what was detected."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from metapop.analysis.futures.origins import REFERENCES, Chooser, Entry, Forecast, Origin, Settings
from metapop.analysis.futures.scores import breakdowns, coverage, scores, skill
from metapop.analysis.side_by_side import side_by_side
from metapop.analysis.visit_table import surveyed_years
from metapop.common.arguments import seed_or_random, whole_number
from metapop.errors import ConvergenceWarning, InputError, MetapopWarning, warn
from metapop.inference.scheduler import ClientLike
from metapop.io.stores.version import stamp
from metapop.models.fitted import Fit, Fitted
from metapop.models.interface.protocol import Model
from metapop.survey import check_survey

Candidate = Model | Fit | Chooser


def hindcast(
    models: Candidate | Mapping[str, Candidate] | Sequence[Candidate],
    survey: xr.DataArray | None = None,
    *,
    last_year: int | Iterable[int] | None = None,
    horizon: int | None = None,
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
        by its own method. A function from a survey to a model is given those years alone.
    survey
        All the years; by default the first fit's.
    last_year
        By default the end of a fit that ends early, or else a third of the years are held out.
        A list of years adds the dimension `origin`, and scores by `lead` time.
    horizon
        How many years after each last year are scored; by default all.
    replicates
        The number of futures behind each forecast.
    chains, draws, seed, client, progress
        As for `sample`.

    Returns
    -------
    xarray.Dataset
        By `model`, the mean `log_score` and `brier`, where lower is better, the calibration, and
        the `coverage` of yearly totals. Two references join the models: "last survey" repeats each
        site's last result, and "site average" its share of years with a detection. `skill` is the
        share of the site average's log score that a model saves.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> scores = mp.hindcast(fit, last_year=2022, replicates=200, seed=1)
    >>> scores["brier"].sel(model=["last survey", "site average"]).values.round(2)
    array([0.18, 0.16])
    >>> scores = mp.hindcast(fit, last_year=[2020, 2022], horizon=2, replicates=200, seed=1)
    >>> scores["probability"].dims, scores["skill_by_lead"].dims
    (('model', 'origin', 'site', 'year'), ('model', 'lead'))
    """
    entries, seed = _named(models), seed_or_random(seed)
    replicates = whole_number("replicates", replicates, least=2)
    horizon = None if horizon is None else whole_number("horizon", horizon)
    for name, length in {"chains": chains, "draws": draws}.items():
        if length is not None:
            whole_number(name, length)
    fits = [entry for entry in entries.values() if isinstance(entry, Fitted)]
    if survey is None and not fits:
        raise InputError("A model needs a survey, as in mp.hindcast(mp.IFM(), survey).")
    survey = check_survey(fits[0].survey if survey is None else survey).compute()
    years, several = _last_years(survey, fits, last_year)
    origins = [Origin(entries, survey, year, horizon, seed) for year in years]
    alone = len(origins) * len(entries) == 1
    settings = Settings(seed, replicates, chains, draws, progress=progress if alone else False)
    jobs = [partial(origin.forecast, name, settings) for origin in origins for name in entries]
    done = iter(side_by_side(jobs, client, progress))
    forecasts = {origin: {name: next(done) for name in entries} for origin in origins}
    for message, category in _warnings(forecasts, several):
        warn(message, category)
    return scored(forecasts, settings, several)


def scored(
    forecasts: Mapping[Origin, Mapping[str, Forecast]], settings: Settings, several: bool
) -> xr.Dataset:
    """Return the hindcast's result, from each origin's forecasts by name."""
    parts = [origin.beside_outcomes(by_name) for origin, by_name in forecasts.items()]
    years, data = [origin.year for origin in forecasts], parts[0]
    if several:
        labels = xr.DataArray(years, dims="origin", attrs={"long_name": "last year fitted"})
        data = xr.concat(parts, labels, join="outer").transpose("model", "origin", ...)
        data = data.reindex(year=np.arange(years[0] + 1, int(data["year"].max()) + 1))
    result = scores(data["probability"], data["observed"]).assign(data)
    result = result.assign(coverage(data) | skill(data))
    if several:
        result = result.assign(breakdowns(data))
    return result.assign_attrs(
        stamp("hindcast") | ({} if several else {"last_year": years[0]}),
        models=json.dumps(next(iter(forecasts)).models),
        replicates=settings.replicates,
        seed=settings.seed,
        notes="\n".join(dict.fromkeys(note for origin in forecasts for note in origin.notes)),
        warnings="\n".join(message for message, _ in _warnings(forecasts, several)),
    )


def _warnings(
    forecasts: Mapping[Origin, Mapping[str, Forecast]], several: bool
) -> list[tuple[str, type[MetapopWarning]]]:
    return [
        (
            f"{name}{f' up to {origin.year}' * several}: {line}",
            ConvergenceWarning if "converge" in line and not one.converged else MetapopWarning,
        )
        for origin, by_name in forecasts.items()
        for name, one in by_name.items()
        for line in one.warnings
    ]


def _named(models: object) -> dict[str, Entry]:
    if isinstance(models, Fit | str) or not isinstance(models, Mapping | Sequence):
        model = Fitted(models).model if isinstance(models, Fit) else models
        named = type(model) if isinstance(model, Model) else model
        models = {getattr(named, "__name__", "models"): models}
    elif isinstance(models, Sequence):
        models = {f"model {k + 1}": model for k, model in enumerate(models)}
    if not models:
        raise InputError("There is no model to score. Give a dict, such as {'IFM': mp.IFM()}.")
    entries: dict[str, Entry] = {}
    for name, entry in models.items():
        if name in REFERENCES:
            raise InputError(f"{name!r} is the name of a reference forecast. Choose another.")
        if isinstance(entry, Fit):
            entries[str(name)] = Fitted(entry)
        elif isinstance(entry, Model) or (callable(entry) and not isinstance(entry, type)):
            entries[str(name)] = entry
        else:
            raise InputError(
                f"{name!r} must be a model, such as mp.IFM(), a fit, or a function from a survey "
                f"to a model, not a {type(entry).__name__}."
            )
    return entries


def _last_years(survey: xr.DataArray, fits: list[Fitted], given: object) -> tuple[list[int], bool]:
    """Return the checked last years in order, and whether they were given as a list."""
    years = surveyed_years(survey)
    if len(years) < 2:
        raise InputError("A hindcast needs years to fit and a later one to score. Add more years.")
    if given is None:
        ends = [int(fitted.survey["year"][-1]) for fitted in fits]
        given = min((end for end in ends if end < years[-1]), default=None)
        given = years[-1 - max(len(years) // 3, 1)] if given is None else given
    if isinstance(given, xr.DataArray | np.ndarray):
        given = np.asarray(given).tolist()
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    chosen = [whole_number("last_year", year, least=0) for year in listed]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"last_year={chosen} must list one year or more, each of them once.")
    for year in chosen:
        if not years[0] <= year < years[-1]:
            raise InputError(
                f"last_year={year} leaves no survey to fit, or none to score. Give a year from "
                f"{years[0]} to {years[-1] - 1}."
            )
    return sorted(chosen), listed is given
