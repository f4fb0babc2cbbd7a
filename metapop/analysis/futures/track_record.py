"""How a fit's model did on the survey's own later years: a hindcast that needs no settings."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from metapop.analysis.futures.hindcast import scored
from metapop.analysis.futures.origins import Chooser, Forecast, Origin, Settings
from metapop.analysis.side_by_side import side_by_side
from metapop.analysis.visit_table import surveyed_years
from metapop.errors import InputError
from metapop.inference.scheduler import ClientLike, Scheduler
from metapop.models.fitted import Fitted
from metapop.models.interface.serialize import model_to_json

ATTRIBUTE = "track_record"  # of a stored fit
FEWEST_FITTED_YEARS = 3
ORIGINS, HORIZON = 3, 5
CHAINS, DRAWS, REPLICATES = 2, 300, 1800
QUICK = 0.6  # of the fit's warm-up, in a first try
LONGER = 4  # times the draws, for a forecast that has not converged
_NAME = "fit"


@dataclass(frozen=True)
class TrackRecord:
    """A model's hindcast in brief. With neither scores nor failures, the survey is too short."""

    scores: xr.Dataset | None  # of one model, by origin, without the sites
    failures: list[str]  # for each origin that could not be tested, why
    chosen: bool  # whether the model was chosen afresh at each origin

    def to_json(self) -> str:
        scores = None if self.scores is None else self.scores.to_dict()
        return json.dumps(vars(self) | {"scores": scores})

    @classmethod
    def stored_in(cls, fitted: Fitted) -> "TrackRecord | None":
        if ATTRIBUTE not in fitted.fit.attrs:
            return None
        saved = json.loads(fitted.fit.attrs[ATTRIBUTE])
        scores = saved["scores"] and xr.Dataset.from_dict(saved["scores"])
        return cls(scores, saved["failures"], saved["chosen"])

    @classmethod
    def from_hindcast(cls, result: xr.Dataset, fitted: Fitted) -> "TrackRecord":
        """Return the record of the fit's model, or else of the one function that chose models."""
        models = json.loads(result.attrs["models"])
        matching = [name for name in models if models[name] == model_to_json(fitted.model)[0]]
        chosen = [name for name in models if models[name] is None]
        if not matching and len(chosen) != 1:
            raise InputError("The hindcast is of another model than this fit. Make it again.")
        observed = result["observed"]
        detected = fitted.survey.reset_coords(drop=True).max("visit")
        detected = detected.reindex({dim: observed[dim] for dim in detected.dims})
        if ((detected != observed) & observed.notnull()).any():
            raise InputError("The hindcast is of another survey than this fit. Make it again.")
        return cls(_essentials(result, (matching or chosen)[0]), [], not matching)


def track_record(
    fitted: Fitted,
    choose: Chooser | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> TrackRecord:
    """Refit briefly at a few origins. `choose` is what picked the model, if anything did."""
    survey, attrs = fitted.survey.compute(), fitted.fit.attrs
    settings = Settings(int(attrs["seed"]), REPLICATES, CHAINS, DRAWS)
    tries = [settings]
    if fitted.bayesian:  # never longer than the fit's own chains
        sizes, warmup = fitted.fit["posterior"].sizes, int(attrs["warmup"])
        settings = replace(settings, chains=min(CHAINS, sizes["chain"]))
        quick = replace(settings, draws=min(DRAWS, sizes["draw"]), warmup=round(QUICK * warmup))
        longer = replace(settings, draws=min(LONGER * DRAWS, sizes["draw"]), warmup=warmup)
        tries = [quick, longer] if sizes["draw"] > DRAWS else [longer]
    years, horizon = _origins(surveyed_years(survey))

    failures: dict[int, str] = {}
    made: dict[Origin, dict[str, Forecast]] = {}
    origins = []

    @contextmanager
    def noting_failure(year: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            failures[year] = f"From {year}: {error.__cause__ or error}"
        except Exception as error:  # whatever few years do to a fit must not lose the whole one
            failures[year] = f"From {year}: {error!r}."

    def attempt(origin: Origin, workers: Scheduler) -> None:
        with noting_failure(origin.year):
            for own in tries:
                forecast = origin.forecast(_NAME, own, workers)
                if forecast.is_precise:
                    break
            converged = forecast.is_precise if fitted.bayesian else forecast.converged
            made[origin] = {_NAME: replace(forecast, converged=converged)}

    for year in years:
        with noting_failure(year):
            origins.append(Origin({_NAME: choose or fitted}, survey, year, horizon, settings.seed))
    side_by_side([partial(attempt, origin) for origin in origins], client, progress)
    made = {origin: made[origin] for origin in origins if origin in made}
    scores = _essentials(scored(made, settings, several=True), _NAME) if made else None
    return TrackRecord(scores, [failures[year] for year in sorted(failures)], choose is not None)


def _origins(years: np.ndarray) -> tuple[list[int], int]:
    """Return last years spread from the survey's middle on, and a horizon that spans its gaps."""
    first, last = max(FEWEST_FITTED_YEARS, (len(years) + 1) // 2) - 1, len(years) - 1
    if first >= last:
        return [], HORIZON
    indices = np.linspace(first, last, ORIGINS, endpoint=False).round().astype(int)
    indices = np.unique(np.minimum(indices, last - 1))
    return years[indices].tolist(), max(HORIZON, int(np.diff(years)[indices].max()))


def _essentials(result: xr.Dataset, name: str) -> xr.Dataset:
    totals = [f"total_{what}" for what in ("observed", "forecast", "lower", "upper")]
    record = result[["skill", "skill_se", "converged", *totals]].sel(model=name, drop=True)
    by_origin = with_origin(record[["converged", *totals]])
    return record[["skill", "skill_se"]].assign(by_origin).drop_attrs()


def with_origin(result: xr.Dataset) -> xr.Dataset:
    """Return a hindcast with the dimension `origin`, even if it has only one last year."""
    if "origin" in result.dims:
        return result
    year = result.coords.get("origin", result.attrs.get("last_year"))
    return result.drop_vars("origin", errors="ignore").expand_dims(origin=[int(year)])
