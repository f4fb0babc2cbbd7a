"""The incidence function model, and the checks that need no survey."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import ClassVar, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from metapop.common.arguments import one_of, whole_number
from metapop.errors import InputError
from metapop.io.sites.barriers import as_barriers
from metapop.io.sites.matrix import as_distances
from metapop.models.base.description import GapsArgument, Shared, SharedArgument
from metapop.models.ifm.bound import BoundIFM
from metapop.models.ifm.dispersal import AreaDispersal, PairKernel
from metapop.models.ifm.settings import (
    EMIGRATION,
    PLAIN,
    FirstYear,
    Kernel,
    Matrix,
    Settings,
    Transitions,
    Variant,
)
from metapop.models.interface.protocol import (
    BoundModel,
    Dispersal,
    Encodings,
    FirstYears,
    KernelMatrix,
    Landscape,
    Sentence,
)
from metapop.models.interface.serialize import ByValue
from metapop.models.parts.formula import parse
from metapop.models.parts.observation.detection import NO_FALSE_DETECTIONS, ONE_METHOD
from metapop.models.parts.scalars import Setting


def _of_area(text: str, area: float | None = None) -> Sentence:
    """Return a finding on an area, by default the estimated one, for surveys that span it."""

    def sentence(survey: xr.DataArray, rows: pd.DataFrame) -> str:
        areas = pd.Series(np.ravel(survey.coords.get("area_ha", np.nan)))
        return text * bool(areas[areas > 0].min() <= (area or rows["center"].max()) <= areas.max())

    return sentence


@dataclass(frozen=True, eq=False, repr=False)
class IFM(ByValue, Settings):
    """Hanski's incidence function model, as fitted by Risk, de Valpine and Beissinger (2011).

    Parameters
    ----------
    variant
        What is allowed for: "robust" missed detections and unsurveyed site-years, "missing" the
        latter alone, and "naive" neither.
    p
        The formula for detection on a visit, or with `source` a dict of them.
    psi1
        The formula for occupancy in the first year.
    colonization
        The formula for colonization. It adds to delta, and so has no intercept of its own.
    extinction
        The formula for extinction, which likewise adds to mu; or "colonization", to tie the two.
    emigration
        The formula for a source's strength, which it multiplies by its exponential.
    distances
        "centroids", "edges", or a labeled matrix in km: from `least_cost`, a table or a file.
    barriers
        A labeled matrix from 0 (closed) to 1 (open), or GIS lines and polygons. The matrix has a
        row for each destination and a column for each origin; shapes may have a `permeability`.
    rescue
        Let immigration lower the risk of extinction.
    exponent
        The power of connectivity in colonization: a number, or "estimate".
    kernel
        How dispersal falls with distance.
    background
        Allow colonization from outside the network.
    target_area
        Scale connectivity by the site's own area.
    transitions
        With "logistic", both rates are logistic regressions on log connectivity and their
        formulas. Those then keep their intercepts.
    first_year
        Whether first states are independent, taken as given, or at equilibrium.
    pre_years
        The unseen years that lead up to a stationary first year.

    Examples
    --------
    >>> import metapop as mp
    >>> mp.IFM("missing", extinction="~ water + (1|year)", priors={"beta": 0.5})
    IFM(variant='missing', extinction='~ water + (1|year)', priors={'beta': 0.5})
    """

    variant: Variant = "robust"
    _: KW_ONLY
    p: str | Mapping[str, str] = PLAIN["p"]
    psi1: str = PLAIN["psi1"]
    colonization: str = "~ 1"
    extinction: str = "~ 1"
    emigration: str = "~ 1"
    distances: Literal["centroids", "edges"] | Matrix = "centroids"
    barriers: Matrix | pd.Series | None = None
    rescue: bool = True
    exponent: float | Literal["estimate"] | None = 2
    kernel: Kernel = "exponential"
    background: bool = False
    target_area: bool = False
    transitions: Transitions = "incidence"
    first_year: FirstYear = "bernoulli"
    pre_years: int = 25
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

    title = "Incidence function model"
    sentences = Settings.sentences | {
        "Dispersal": {
            "dispersal_index": "The dispersal distance, 1 / alpha, is {}.",
        },
        "Area": {
            "mu": _of_area(
                "Without immigrants, a population on 1 ha has a yearly extinction risk of {}.", 1
            ),
            "min_area": _of_area("Below {}, a population cannot last a year by itself."),
        },
    }
    restates: ClassVar = {"dispersal_index": ("alpha",), "min_area": ("mu", "chi")}
    dispersal_scale = "alpha", "dispersal_index"
    citations = (
        "Risk, B. B., P. de Valpine, and S. R. Beissinger. 2011. A robust-design formulation of "
        "the incidence function model of metapopulation dynamics applied to two species of rails. "
        "Ecology 92:462-474.",
        "Etienne, R. S., C. J. F. ter Braak, and C. C. Vos. 2004. Application of stochastic patch "
        "occupancy models to real metapopulations. In Ecology, Genetics, and Evolution of "
        "Metapopulations (I. Hanski and O. E. Gaggiotti, editors).",
    )

    def __post_init__(self) -> None:
        settled = {
            "distances": as_distances(self.distances),
            "barriers": as_barriers(self.barriers),
            "kernel": str(self.kernel).lower().replace("-", "_"),
            "exponent": "estimate" if self.exponent is None else self.exponent,
            "pre_years": whole_number("pre_years", self.pre_years),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        one_of("variant", self.variant, get_args(Variant))
        one_of("kernel", self.kernel, get_args(Kernel))
        one_of("first_year", self.first_year, get_args(FirstYear))
        one_of("transitions", self.transitions, get_args(Transitions))
        for name in ("rescue", "background", "target_area"):
            if getattr(self, name) not in (True, False):
                raise InputError(
                    f"{name}={getattr(self, name)!r} must be True or False. To fix a parameter's "
                    "value, use priors=."
                )
        is_number = isinstance(self.exponent, Real) and 0 < float(self.exponent) < math.inf
        if not is_number and self.exponent != "estimate":
            raise InputError(f"exponent={self.exponent!r} must be above 0, or 'estimate'.")
        self._refuse_idle_options()
        self._check_emigration()
        super().__post_init__()

    def _check_emigration(self) -> None:
        formula = parse(self.emigration, EMIGRATION)
        sharing = (name for sets in Shared(self.shared).values() for name in sum(sets, ()))
        if EMIGRATION in (self.colonization, self.extinction, *sharing):
            raise InputError("emigration cannot be tied or shared. Give it a formula of its own.")
        if formula.effects or "year" in formula.fixed_covariates:
            raise InputError(
                f"emigration={self.emigration!r} may have only fixed terms of covariates. Put "
                "years, splines and random effects in colonization instead."
            )

    def _refuse_idle_options(self) -> None:
        logistic, changed = self.transitions == "logistic", self.changed()
        reasons = {
            **dict.fromkeys(
                ("p", "fp", *ONE_METHOD),
                (self.variant != "robust", "only variant='robust' models detection"),
            ),
            "first_year": (
                self.variant == "naive" and self.first_year == "stationary",
                "variant='naive' has no unseen states; use variant='missing'",
            ),
            "psi1": (
                self.variant == "naive" or self.first_year != "bernoulli",
                "this model has no first-year probability",
            ),
            "pre_years": (self.first_year != "stationary", "it needs first_year='stationary'"),
            "exponent": (logistic, "logistic transitions estimate their own slopes"),
            "target_area": (logistic, "put log(area_ha) in the colonization formula"),
        }
        for name, (idle, reason) in reasons.items():
            if idle and name in changed:
                raise InputError(f"{name}={changed[name]!r} would have no effect: {reason}.")

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.variant})"

    def _without(self, *rates: str) -> dict[str, object]:
        """Return the arguments that remove all mention of some rates from the model."""
        plain: dict[str, object] = {name: PLAIN[name] for name in rates}
        if "p" in rates:
            plain, rates = (
                plain | NO_FALSE_DETECTIONS | ONE_METHOD,
                (*rates, *self.observation.rates),
            )
        shared = {
            term: [kept for names in sets if len(kept := [n for n in names if n not in rates]) > 1]
            for term, sets in Shared(self.shared).items()
        }
        return {
            **plain,
            "shared": {term: sets for term, sets in shared.items() if sets},
            "link": {name: link for name, link in (self.link or {}).items() if name not in rates},
        }

    def variants(self) -> Mapping[str, Mapping[str, object]]:
        first_year = "conditional" if self.first_year == "stationary" else self.first_year
        seen_only = {"pre_years": IFM.pre_years, "first_year": first_year}
        return {
            "naive": {"variant": "naive", **seen_only, **self._without("p", "psi1")},
            "missing": {"variant": "missing", **self._without("p")},
            "robust": {"variant": "robust"},
        }

    def first_years(self) -> FirstYears:
        if self.variant == "naive":
            raise InputError("variant='naive' has no unseen years to be stationary. Use 'missing'.")
        stationary = {"first_year": "stationary", **self._without("psi1")}
        turnover = stationary | {"first_year": "conditional", "pre_years": IFM.pre_years}
        return FirstYears(stationary, turnover, self.pre_years)

    def dispersal(self, landscape: Landscape) -> Dispersal:
        return AreaDispersal(self, landscape)

    def kernel_matrix(self, landscape: Landscape) -> KernelMatrix:
        return PairKernel(self, landscape)

    def bind(self, survey: xr.DataArray, encodings: Encodings | None = None) -> BoundModel:
        return BoundIFM(self, survey, encodings)
