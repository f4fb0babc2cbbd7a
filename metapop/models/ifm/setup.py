"""A model of coupled sites on a survey: its parameters, its network and its rates in float64."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from metapop.errors import InputError
from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import BACKGROUND, BETA, CHI, DELTA, EXPONENT, INFLOW, MU, ZETA
from metapop.kernels.layout import Linear
from metapop.models.base.bound import FormulaBound
from metapop.models.base.description import Shared
from metapop.models.base.gaps.ground import lay_out
from metapop.models.base.parameters.entries import Entry
from metapop.models.base.parameters.predictors import Predictors
from metapop.models.base.parameters.table import Parameters
from metapop.models.ifm.geography import Geography
from metapop.models.ifm.observations import Observations, refuse_impossible_arrivals
from metapop.models.ifm.settings import EMIGRATION, NEUTRAL, SCALARS, SIDES, Settings, has_areas
from metapop.models.ifm.sources import LOG_AREA, by_site_and_year, checked_areas, with_log_area
from metapop.models.interface.protocol import Arrays, Encodings, Landscape, Variable
from metapop.models.parts.formula import Level, SurveyCells
from metapop.models.parts.links import LINKS
from metapop.models.parts.patches.availability import Availability
from metapop.models.parts.scalars import Scalar
from metapop.priors import Prior
from metapop.survey import check_survey

LEAST_S = 1e-30
NO_AREAS = (
    "The sites have no areas, so the model leaves out beta and chi, and treats all sites as equal "
    "in size. To use areas, give polygons or mp.read_sites(..., area='column')."
)
DERIVED = {
    "dispersal_index": Variable("dispersal distance, 1 / alpha", units="km", role="derived"),
    "min_area": Variable("area below which extinction is sure", units="ha", role="derived"),
}
FINITE_SAMPLE = {
    "psi_fs": Variable("share of the sites that are occupied", ("year",), "probability", "derived"),
    "colonizations": Variable("sites colonized", ("transition",), "sites", "derived"),
    "extinctions": Variable("sites gone extinct", ("transition",), "sites", "derived"),
    "turnover": Variable(
        "share of the occupied sites that are newly so", ("transition",), "probability", "derived"
    ),
}


def derived(draws: Mapping[str, np.ndarray]) -> Arrays:
    with np.errstate(all="ignore"):
        quantities = {"dispersal_index": 1 / draws["alpha"]}
        if "mu" in draws and "chi" in draws:
            quantities["min_area"] = draws["mu"] ** (1 / draws["chi"])
    return quantities


def in_transition(values: np.ndarray, year: int | None) -> np.ndarray:
    """Return values (draw, site, transition or 1) in one transition, or else in all."""
    return values if year is None else values[:, :, min(year, values.shape[2] - 1), None]


class Setup(FormulaBound):
    """All of a bound model that its sampler, its estimators and its dynamics build on."""

    description: Settings
    predicts_every_site, has_dispersal = False, True

    def __init__(
        self, model: Settings, survey: xr.DataArray, encodings: Encodings | None = None
    ) -> None:
        self.model = self.description = model
        survey = model.select(check_survey(survey))
        self.sized = has_areas(survey)
        if model.target_area and not self.sized:
            raise InputError("target_area=True needs the sites' areas, and they have none.")
        self.stand_on(lay_out(model, survey, self._cells_of, encodings))
        survey, transitions = self.survey, self.ground.cells["transition"]
        self.observations = Observations.of(
            survey, model.variant, self.availability, model.observation
        )
        years = survey["year"].values
        # The fixed, all-occupied year and the pre-years each start a transition.
        self.pre_transitions = model.pre_years + 1 if model.first_year == "stationary" else 0
        self.rows = np.maximum(np.arange(-self.pre_transitions, len(years) - 1), 0)
        areas = self.areas_on(survey, transitions)
        self.area = areas[:, 0] if areas.shape[1] == 1 else np.exp(np.log(areas).mean(axis=1))
        self.predictors = Predictors.of(model, self.cells, encodings)
        self.encodings = {**self.predictors.encodings, **self.ground.encodings}
        self.scalars = model.scalars(self.sized)
        # What a source's strength follows, if more than a fixed area; and the formulas with those.
        self.traits, self.with_traits = list[str](), self.predictors
        yearly = self.sized and "year" in survey["area_ha"].dims
        if yearly or (self.sized and "area_ha" in transitions.imputed) or EMIGRATION in model.rates:
            unit = model.unit_of_area if self.sized else None
            self.traits = [LOG_AREA, *[EMIGRATION] * (EMIGRATION in model.rates)]
            self.with_traits = with_log_area(self.predictors, transitions, unit)
        self.parameters = self._parameters()
        self.variables, self.coords = self._describe(years)
        self.has_capacity, self.barriers = model.transitions == "incidence", model.barriers
        self.has_inflow = bool(self.parameters.values[[INFLOW, BACKGROUND]].any())
        self.area_exponents = tuple(n for n in ("beta", "chi", "zeta") if n in self.scalars)

    def _cells_of(
        self, survey: xr.DataArray, availability: Availability | None
    ) -> dict[Level, SurveyCells]:
        model, needed = self.description, None
        level: Level = "transition" if survey.sizes["year"] > 1 else "first_year"
        if model.variant == "naive" and level == "transition":  # it leaves the others out
            needed = Observations.of(survey, model.variant, availability).sending
        modeled = any(model.rates[name].link != "identity" for name in model.observation.rates)
        return {
            "transition": SurveyCells(survey, level, needed),
            "first_year": SurveyCells(survey, "first_year"),
            "visit": SurveyCells(survey, "visit", survey.notnull().values if modeled else None),
        }

    def areas_on(self, survey: xr.DataArray, cells: SurveyCells) -> np.ndarray:
        """Return the areas (site, transition or 1), as connectivity takes them."""
        if not self.sized:
            return np.ones((cells.shape[0], 1))
        return checked_areas(survey, cells) / self.description.unit_of_area

    def _parameters(self) -> Parameters:
        priors = dict(self.description.priors or {})
        least = priors.pop("min_area", None)
        if least is not None and (isinstance(least, Prior) or least <= 0 or "mu" in priors):
            raise InputError("priors['min_area'] must be a number of ha above 0, in place of mu.")
        if least is not None and not self.sized:
            raise InputError("priors['min_area'] needs the sites' areas, and they have none.")
        self.min_area, entries = least, [Entry("", Scalar("", value)) for value in NEUTRAL]
        for name, kind in self.scalars.items():
            if name in SCALARS:
                entries[SCALARS[name][0]] = Entry(name, kind)
            else:  # a resistance
                entries.append(Entry(name, kind))
        shared, gaps = Shared(self.description.shared), self.ground.gaps
        areas = self.with_traits.designs[LOG_AREA].fillings if self.traits else ()
        return Parameters(
            self.predictors, shared, priors, entries, self.pre_transitions, gaps, areas, bool(gaps)
        )

    def _describe(self, years: np.ndarray) -> tuple[dict[str, Variable], Arrays]:
        described, coords = self.parameters.describe(lambda root, axis, _: f"{root}_{axis}")
        coords |= {"year": years, "transition": years[:-1]}
        variables = {name: described[name] for name in self.scalars}
        variables |= {name: DERIVED[name] for name in derived(dict.fromkeys(variables, np.ones(1)))}
        for name in self.modeled:
            rate, dims = self.predictors.rates[name], ("year",) * (name != "psi1")
            variables[name] = Variable(f"mean {rate.meaning}", dims, rate.units, "derived")
        counted = {k: v for k, v in FINITE_SAMPLE.items() if len(coords[v.dims[0]])}
        return variables | described | counted, coords

    def variables_at(self, thetas: np.ndarray) -> Arrays:
        draws = self.parameters.split(thetas)
        rates, made = self.predictors.probabilities(draws), self.survey.notnull().values
        means = {}
        for name in self.modeled:
            values = rates[name]
            if values.shape[3] > 1:  # it varies by visit, so the visits made count
                values = np.where(self.effort.get(name, made), values, np.nan)
            with warnings.catch_warnings(action="ignore"):  # a year without visits has no mean
                mean = np.nanmean(values, axis=(1, 3))
            years = len(thetas), made.shape[1]
            means[name] = mean[:, 0] if name == "psi1" else np.broadcast_to(mean, years)
        return means | draws | derived(draws)

    @property
    def modeled(self) -> list[str]:
        """The rates of the first year and of the visits."""
        return [name for name in ("psi1", *self.observation.rates) if name in self.predictors.rates]

    @property
    def surveyed_years(self) -> np.ndarray:
        return self.observations.visits.sum(axis=0) > 0

    @cached_property
    def geography(self) -> Geography:
        model = self.description
        possible = self.observations.possible(model.background or "inflow" in self.scalars)
        return Geography(model, Landscape(self.survey), self.area, possible)

    @property
    def costly(self) -> list[int]:
        """The indices in theta that change connectivity."""
        emigration = self.parameters.coefficients.get(EMIGRATION, ())
        return [*range(BETA + 1), *self.geography.resistances, *emigration]

    def check_detections(self, needs_turnover: bool, needs_sources: bool = True) -> None:
        seen, model = self.observations, self.description
        if not seen.detected.any():
            raise InputError(
                "The survey has no detection at all, so there is nothing to fit. Check that the "
                "right column and species were read."
            )
        if needs_turnover and self.surveyed_years.sum() < 2:
            year = self.coords["year"][self.surveyed_years][0]
            raise InputError(
                f"The survey has a single year ({year}), and turnover needs two or more. Check "
                "that the years were read; to fit a snapshot, use first_year='stationary' "
                "(--first-year stationary), or mp.estimate with method='snapshot'."
            )
        if needs_turnover and not seen.counted.any():
            raise InputError(
                "No site was surveyed in two consecutive years, which variant='naive' needs. "
                "Use mp.sample with variant='missing', or mp.estimate with method='monte_carlo'."
            )
        if needs_sources and not model.background and model.transitions != "logistic":
            refuse_impossible_arrivals(self.survey, model.variant, self.geography.gaps)

    def etas(self, draws: Arrays) -> list[np.ndarray]:
        """Return the formulas' parts of colonization and extinction, (draw, site, transition)."""
        return [by_site_and_year(self.predictors, side, draws) for side in SIDES]

    def areas(self, draws: Arrays) -> np.ndarray:
        """Return the areas (draw or 1, site or 1, transition or 1), imputed where need be."""
        if not self.traits:
            return self.area[None, :, None]
        return np.exp(by_site_and_year(self.with_traits, LOG_AREA, draws))

    def connectivity(
        self, thetas: np.ndarray, z: np.ndarray, year: int | None = None
    ) -> np.ndarray:
        """Return S of states (draw, site, transition), or of several states in one transition."""
        if self.traits:
            draws, beta = self.parameters.split(thetas), thetas[:, BETA, None, None]
            logs = beta * np.log(self.areas(draws) / self.area[:, None])
            if EMIGRATION in self.traits:
                logs = logs + by_site_and_year(self.with_traits, EMIGRATION, draws)
            z = z * np.exp(in_transition(logs, year).clip(max=arrays.STRONGEST))
        return self.geography.connectivity(thetas, z)

    def turnover(
        self,
        thetas: np.ndarray,
        s: np.ndarray,
        area: np.ndarray,
        etas: Sequence[np.ndarray],
        fitting: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the probabilities of colonization and of extinction, (draw, site, transition).

        Without a source there is no colonist, unless `fitting`: a likelihood must stay finite.
        """
        theta, log_area = thetas[:, : arrays.SCALARS].T[..., None, None], np.log(area)
        model, inverse = self.description, self.predictors.inverse
        with np.errstate(divide="ignore", over="ignore"):
            if model.transitions == "logistic":
                log_s = np.log(np.maximum(s + theta[INFLOW], LEAST_S))
            else:
                log_s = np.log(s, dtype=float) + theta[ZETA] * log_area - np.log(theta[DELTA])
            eta = theta[EXPONENT] * log_s + etas[0]
            if model.transitions == "logistic" and not fitting:
                eta = np.where(s + theta[INFLOW] < LEAST_S, -np.inf, eta)
            unreached = LINKS[self.predictors.rates["colonization"].link].complement(eta)
            colonization = inverse("colonization", eta) + unreached * theta[BACKGROUND]
            if model.transitions == "logistic":
                eta = theta[arrays.EXTINCTION_SLOPE] * log_s + etas[1]
                return colonization, inverse("extinction", eta)
            intrinsic = np.exp(np.minimum(np.log(theta[MU]) - theta[CHI] * log_area + etas[1], 0))
        unrescued = unreached * (1 - theta[BACKGROUND]) if model.rescue else np.ones_like(unreached)
        return colonization, intrinsic * unrescued

    def kernel_rates(self, geography: Geography, linear: Linear) -> arrays.Rates:
        model, logistic = self.description, self.description.transitions == "logistic"
        first, second = (self.predictors.rates[side].link == "cloglog" for side in SIDES)
        form = arrays.LOGISTIC if logistic else arrays.RESCUE if model.rescue else arrays.NO_RESCUE
        squared = bool(not (logistic or first or second) and self.parameters.values[EXPONENT] == 2)
        return arrays.Rates(form, squared, (first, second), geography.log_area, linear)
