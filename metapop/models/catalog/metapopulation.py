"""The ready-made model for real networks, which uses whatever a survey has."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError
from metapop.models.base.description import (
    FormulaModel,
    GapsArgument,
    SharedArgument,
    SingleSpecies,
    freeze_options,
)
from metapop.models.base.site_groups import site_groups
from metapop.models.catalog.dynamic import DynamicOccupancy
from metapop.models.catalog.ifm import IFM
from metapop.models.catalog.ready_made.terms import RATES, READY_MADE, Network, fill_in, with_terms
from metapop.models.history.bound import Transition, WithHistory
from metapop.models.hmm.bound import Bound
from metapop.models.hmm.description import IndependentModel
from metapop.models.ifm.bound import BoundIFM
from metapop.models.ifm.settings import SCALARS, SIDES, Kernel, Matrix
from metapop.models.ifm.setup import in_transition
from metapop.models.interface.protocol import Arrays, BoundModel, Dispersal, Encodings, Landscape
from metapop.models.interface.serialize import ByValue, from_plain, to_plain
from metapop.models.parts.formula import parse
from metapop.models.parts.observation.structure import OtherData
from metapop.models.parts.rates import Rates
from metapop.models.parts.scalars import Scalar, Setting
from metapop.survey import check_survey


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Metapopulation(ByValue):
    """A network whose sites differ in quality and whose years differ in fortune.

    It is the model to forecast with. Areas, locations and repeat visits are used where the survey
    has them. In a formula, a dot stands for the ready-made terms: `"~ . + water"` extends them.

    Parameters
    ----------
    colonization
        The formula for colonization.
    extinction
        The formula for extinction.
    psi1
        The formula for occupancy in the first year.
    p
        The formula for detection on a visit, or with `source` a dict of them. Without repeat
        visits, detection is taken as sure.
    emigration
        The formula for a source's strength, which it multiplies by its exponential.
    distances
        "centroids", "edges", or a labeled matrix in km: from `least_cost`, a table or a file.
    barriers
        A labeled matrix from 0 (closed) to 1 (open), or GIS lines and polygons.
    kernel
        How dispersal falls with distance.
    group
        A site covariate that divides a region into networks. Each gets its own level and its own
        good and bad years, drawn about the region's.

    Examples
    --------
    >>> import metapop as mp
    >>> model = mp.Metapopulation(extinction="~ . + water")
    >>> fit = mp.sample(model, mp.example()[:40, :3], chains=1, draws=20, warmup=20, seed=1)
    >>> fit["posterior"]["extinction_term"].values.tolist()[:2]
    ['Intercept', 'log(area_ha)']
    """

    colonization: str = READY_MADE
    extinction: str = READY_MADE
    psi1: str = READY_MADE
    p: str | Mapping[str, str] = READY_MADE
    emigration: str = "~ 1"
    distances: Literal["centroids", "edges"] | Matrix = "centroids"
    barriers: Matrix | pd.Series | None = None
    kernel: Kernel = "exponential"
    fp: str | None = None
    certain: str | None = None
    b: str = "~ 1"
    exact: str | None = None
    source: str | None = None
    sample: str | None = None
    theta: str = "~ 1"
    waited: str | Mapping[str, str] | None = None
    duration: str | None = None
    shared: SharedArgument | None = None
    link: Mapping[str, str] | None = None
    priors: Mapping[str, Setting] | None = None
    available: str | None = None
    gaps: GapsArgument = "refuse"
    group: str | None = None

    title = "Metapopulation model"
    citations = IFM.citations
    other_data: ClassVar[Sequence[OtherData]] = ()

    def __post_init__(self) -> None:
        arguments = self.arguments
        if not isinstance(group := arguments.pop("group"), str | None):
            raise InputError(f"group={group!r} must name a site covariate, as in group='network'.")
        arguments.update({name: with_terms(arguments[name], ["1"]) for name in RATES})
        try:
            checked = _Coupled(transitions="logistic", other_data=self.other_data, **arguments)
        except InputError as error:  # quote the formulas as they were written, with their dots
            text = str(error)
            for name in RATES:
                text = text.replace(
                    f"{name}={arguments[name]!r}", f"{name}={getattr(self, name)!r}"
                )
            raise InputError(text) from None
        for name in arguments.keys() - RATES:
            object.__setattr__(self, name, getattr(checked, name))
        freeze_options(self)

    def bind(self, survey: xr.DataArray, encodings: Encodings | None = None) -> BoundModel:
        survey = self.select(check_survey(survey))
        if survey.sizes["year"] < 2:
            raise InputError(
                "The survey has one year, and Metapopulation needs two or more. Use mp.Occupancy "
                "or mp.recommend(survey), or check that the years were read."
            )
        # A fit keeps what was filled in, so that no later release can change its model.
        filled = from_plain(encodings["ready-made"]) if encodings else self._filled_in(survey)
        bound = self._with(filled).bind(survey, encodings)
        bound.model, bound.encodings = self, {**bound.encodings, "ready-made": to_plain(filled)}
        return bound

    def bind_former(self, survey: xr.DataArray) -> BoundModel:
        survey = self.select(check_survey(survey))
        network = Network.of(survey, self.distances).without_history()
        bound = self._with(fill_in(self.arguments, network)).bind(survey)
        bound.model = self
        return bound

    def dispersal(self, landscape: Landscape) -> Dispersal:
        return self._with(self._filled_in(landscape.survey)).dispersal(landscape)

    def _filled_in(self, survey: xr.DataArray) -> dict[str, object]:
        if self.group is not None:
            site_groups(survey, self.group)
        return fill_in(self.arguments, Network.of(survey, self.distances))

    def _with(self, filled: Mapping[str, object]) -> FormulaModel:
        arguments = self.arguments
        arguments.update(filled, other_data=self.other_data)
        del arguments["group"]
        if "variant" in filled:
            return _Coupled(transitions="logistic", **arguments)
        if self.changed().keys() & {"barriers", "kernel", "distances", "emigration"}:
            raise InputError(
                "emigration, barriers, kernel and distances='edges' need the sites' locations."
            )
        return _Separate(**{item.name: arguments[item.name] for item in fields(_Separate)})


def _no_estimate(model: FormulaModel) -> InputError:
    formulas = (parse(model.formula(root)) for root in model.roots.values())
    terms = dict.fromkeys(effect.label for formula in formulas for effect in formula.effects)
    which = f", with the random effects {' + '.join(terms)}" * bool(terms)
    return InputError(f"mp.estimate cannot fit Metapopulation{which}. Use mp.sample.")


class _BoundCoupled(WithHistory, BoundIFM):
    def transition(self, draws: Arrays) -> Transition:
        thetas, areas = self.parameters.join(draws), self.areas(draws)

        def next_year(z: np.ndarray, year: int, etas: np.ndarray) -> np.ndarray:
            s = self.connectivity(thetas, z[None, :, None], year)
            colonized, lost = self.turnover(
                thetas, s, in_transition(areas, year), [*etas[..., None]]
            )
            return np.where(z, 1 - lost.ravel(), colonized.ravel())

        return next_year


class _BoundSeparate(WithHistory, Bound):
    def transition(self, draws: Arrays) -> Transition:
        def next_year(z: np.ndarray, year: int, etas: np.ndarray) -> np.ndarray:
            colonized, lost = map(self.predictors.inverse, SIDES, etas)
            return np.where(z, 1 - lost, colonized)

        return next_year


@dataclass(frozen=True, eq=False, repr=False)
class _Coupled(IFM):
    """A logistic IFM with colonists from outside, whose unit of connectivity is a usual site."""

    usual_area: float = field(
        default=1.0, kw_only=True, metadata={"label": "unit of area in connectivity (ha)"}
    )
    other_data: Sequence[OtherData] = field(default=(), kw_only=True)

    title = Metapopulation.title
    iterations_a_draw = 4
    priors_are_meant = True

    def bind(self, survey: xr.DataArray, encodings: Encodings | None = None) -> BoundModel:
        return _BoundCoupled(self, survey, encodings)

    def _lacks(self, what: str) -> InputError:
        return InputError(f"Metapopulation has no {what}.")

    def refuse_effects(self) -> None:
        raise _no_estimate(self)

    def scalars(self, sized: bool) -> dict[str, Scalar]:
        return super().scalars(sized) | {"inflow": SCALARS["inflow"][1]}

    @property
    def unit_of_area(self) -> float:
        return self.usual_area


def _as_dynamic(derive: Callable[..., Mapping], rates: Rates, *more: int) -> Mapping:
    return derive({**rates, "gamma": rates["colonization"], "phi": 1 - rates["extinction"]}, *more)


_DYNAMIC = DynamicOccupancy.process


@dataclass(frozen=True, kw_only=True)
class _Separate(SingleSpecies, IndependentModel):
    """Dynamic occupancy under the same names, for sites without locations."""

    colonization: str = "~ 1"
    extinction: str = "~ 1"
    psi1: str = "~ 1"
    p: str | Mapping[str, str] = "~ 1"
    fp: str | None
    certain: str | None
    b: str
    exact: str | None
    source: str | None
    sample: str | None
    theta: str = "~ 1"
    waited: str | Mapping[str, str] | None
    duration: str | None
    shared: SharedArgument | None
    link: Mapping[str, str] | None
    priors: Mapping[str, Setting] | None
    available: str | None
    gaps: GapsArgument
    other_data: Sequence[OtherData] = ()

    def _lacks(self, what: str) -> InputError:
        return InputError(f"Without locations or distances=, Metapopulation has no {what}.")

    def refuse_effects(self) -> None:
        raise _no_estimate(self)

    title, citations = Metapopulation.title, DynamicOccupancy.citations
    bound_class = _BoundSeparate
    sentences = SingleSpecies.sentences | {
        "Turnover": {
            "colonization": "An empty site is colonized with a chance of {}.",
            "extinction": "An occupied site is empty a year later with a chance of {}.",
        },
    }
    process = replace(
        _DYNAMIC,
        meanings={"psi1": _DYNAMIC.meanings["psi1"]} | {s: f"{s} probability" for s in SIDES},
        transitions={"empty": ("colonization",), "occupied": ("1 - extinction",)},
        derived={**_DYNAMIC.derived, "psi_eq": replace(_DYNAMIC.derived["psi_eq"], needs=SIDES)},
        pointwise=partial(_as_dynamic, _DYNAMIC.pointwise),
        yearly=partial(_as_dynamic, _DYNAMIC.yearly),
    )
