"""One origin of a hindcast: the years that its models may see, and their forecasts of the rest."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from metapop.analysis.checks.visits import plan_of
from metapop.analysis.detections import forecast_detections
from metapop.analysis.fitting.sample import sample
from metapop.errors import InputError, listing
from metapop.inference.estimate import estimate_quietly
from metapop.inference.scheduler import Scheduler
from metapop.models.fitted import Fitted
from metapop.models.interface.protocol import Model, bind
from metapop.models.interface.serialize import model_to_json
from metapop.survey import counts, fingerprint

SITE_AVERAGE = "site average"
REFERENCES = ("last survey", SITE_AVERAGE)
Chooser = Callable[[xr.DataArray], Model]
Entry = Model | Fitted | Chooser


@dataclass(frozen=True)
class Settings:
    seed: int
    replicates: int
    chains: int
    draws: int | None
    warmup: int | None = None
    progress: bool | None = False


@dataclass(frozen=True)
class Forecast:
    probability: np.ndarray  # of a detection, (species, site, year)
    limits: np.ndarray  # of the sites with one, (2, species, year)
    converged: bool
    warnings: list[str]
    is_precise: bool  # whether the forecast itself converged, as it may before all parameters do


class Origin:
    """A survey split at one year. Its models are checked before any is fitted, to fail early."""

    def __init__(
        self,
        entries: Mapping[str, Entry],
        survey: xr.DataArray,
        year: int,
        horizon: int | None,
        seed: int,
    ) -> None:
        self.year, self.notes = year, []
        survey = survey.sel(year=slice(None if horizon is None else year + horizon))
        if survey.sel(year=slice(year + 1, None)).isnull().all():
            raise InputError(
                f"No site was surveyed within horizon={horizon} years after {year}. Lengthen the "
                "horizon, or choose another last_year."
            )
        self.entries: dict[str, Model | Fitted] = {}
        self.models: dict[str, str | None] = {}  # as JSON; None where a function chooses
        covered, kept = {}, np.ones(survey.sizes["site"], bool)
        for name, entry in entries.items():
            early = survey.sel(year=slice(year))
            try:
                if isinstance(entry, Model | Fitted):
                    self.models[name] = model_to_json(_forecaster(name, entry))[0]
                else:
                    self.models[name], entry = None, _chosen(entry, early)
                    self.notes.append(f"Up to {year}, {name!r} chose: {entry.heading}.")
                used = bind(_forecaster(name, entry), early).survey
            except InputError as error:
                raise self._blame(name, error) from error
            self.entries[name] = entry
            kept &= survey["site"].isin(used["site"]).values
            covered[name] = frozenset(used["species"].values if "species" in used.dims else ())
        if len(set(covered.values())) > 1:
            raise InputError(
                f"The models {listing(covered)} cover different species. Score them apart."
            )
        if species := next(iter(covered.values())):
            survey = survey.sel(species=survey["species"].isin(list(species)))
        if not kept.all():
            survey = survey.isel(site=kept)
            self.notes.append(
                f"Up to {year}, gaps='drop' left {(~kept).sum():,} sites out of every model."
            )
        self.early = survey.sel(year=slice(year))
        self.later = survey.sel(year=slice(year + 1, None))
        plan = plan_of(survey, np.random.default_rng(seed))
        self.planned = plan.survey.sel(year=self.later["year"])
        self.notes += plan.notes

    def _blame(self, name: str, error: InputError) -> InputError:
        return InputError(f"Model {name!r}, fitted up to {self.year}: {error}")

    def forecast(self, name: str, settings: Settings, workers: Scheduler) -> Forecast:
        try:
            fitted = refit(self.entries[name], self.early, settings, workers)
            detections = forecast_detections(
                fitted, self.planned, settings.replicates, settings.seed, workers, settings.progress
            )
        except InputError as error:
            raise self._blame(name, error) from error
        return Forecast(
            detections.probability,
            np.quantile(detections.totals, [0.025, 0.975], axis=0, method="nearest"),
            bool(fitted.fit.attrs.get("converged", 1)),
            fitted.fit.attrs.get("warnings", "").splitlines(),
            detections.has_converged(),
        )

    def beside_outcomes(self, forecasts: Mapping[str, Forecast]) -> xr.Dataset:
        """Return the forecasts and `REFERENCES`, labeled, with what was then detected."""
        observed = self.later.reset_coords(drop=True).max("visit").astype(float).drop_attrs()
        shape = (observed.sizes.get("species", 1), *observed.shape[-2:])
        values = [*(one.probability for one in forecasts.values()), *_references(self.early)]
        probability = xr.DataArray(
            np.reshape([np.broadcast_to(one, shape) for one in values], (-1, *observed.shape)),
            {"model": np.array([*forecasts, *REFERENCES], dtype=object), **observed.coords},
            ("model", *observed.dims),
        ).where(observed.notnull())
        total = observed.sum("site", min_count=1)
        limits = np.full((len(values), 2, *total.shape), np.nan)
        converged = np.ones(len(values), np.int8)
        for k, one in enumerate(forecasts.values()):
            limits[k] = np.where(total.notnull(), one.limits.reshape(2, *total.shape), np.nan)
            converged[k] = one.converged
        return xr.Dataset(
            {
                "probability": probability.assign_attrs(long_name="forecast chance of a detection"),
                "observed": observed.assign_attrs(long_name="whether any visit had a detection"),
                "total_observed": total.assign_attrs(long_name="sites with a detection"),
                "total_forecast": probability.sum("site", min_count=1),
                "total_lower": (("model", *total.dims), limits[:, 0]),
                "total_upper": (("model", *total.dims), limits[:, 1]),
                "converged": ("model", converged, {"long_name": "0 where the fit did not"}),
            }
        )


def _chosen(choose: Chooser, early: xr.DataArray) -> Model:
    model: object = choose(early.copy())
    if not isinstance(model, Model):
        raise InputError(
            f"The function must return a model, such as mp.IFM(), not a {type(model).__name__}."
        )
    return model


def _forecaster(name: str, entry: Model | Fitted) -> Model:
    model = entry.model if isinstance(entry, Fitted) else entry
    if not model.has_dynamics:
        raise InputError(
            f"{name!r} does not link years, so it cannot forecast. Use mp.IFM or "
            "mp.DynamicOccupancy, or rank single-season fits with mp.compare."
        )
    return model


def refit(
    entry: Model | Fitted, early: xr.DataArray, settings: Settings, workers: Scheduler
) -> Fitted:
    """Fit a model to part of a survey, or repeat a fit there by its own method."""
    if isinstance(entry, Fitted):
        if fingerprint(entry.survey) == fingerprint(bind(entry.model, early).survey):
            return entry
        if not entry.bayesian:
            row: tuple = early, entry.fit.attrs["method"], settings.seed, {}
            return Fitted(workers.map(estimate_quietly, entry.model, [row])[0])
    return Fitted(
        sample(
            entry.model if isinstance(entry, Fitted) else entry,
            early,
            chains=settings.chains,
            draws=settings.draws,
            warmup=settings.warmup,
            seed=settings.seed,
            client=workers,
            progress=settings.progress,
        )
    )


def _references(early: xr.DataArray) -> list[np.ndarray]:
    """Return the probabilities (species, site, 1) that the `REFERENCES` forecast."""
    visits, hits = (values.reshape(-1, *values.shape[-2:]) for values in counts(early))
    surveyed, detected = visits > 0, hits > 0
    years, detections = (values.sum(axis=2, keepdims=True) for values in (surveyed, detected))
    usual = (detections.sum(axis=1, keepdims=True) + 0.5) / (years.sum(axis=1, keepdims=True) + 1)
    latest = (surveyed * np.arange(surveyed.shape[2])).argmax(axis=2)[..., None]
    last = np.where(years > 0, np.take_along_axis(detected, latest, axis=2), usual)
    return [last, (detections + usual) / (years + 1)]
