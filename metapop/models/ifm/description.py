"""The model as users write it, and the checks that need no survey."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any

import xarray as xr

from metapop.arguments import one_of, whole_number
from metapop.errors import InputError
from metapop.io.sites.barriers import as_barriers
from metapop.io.sites.matrix import as_distances
from metapop.models.formula import parse
from metapop.models.protocol import (
    BoundModel,
    Dispersal,
    FirstYears,
    KernelMatrix,
    Landscape,
    Model,
)
from metapop.models.serialize import model_to_json
from metapop.priors import Priors

VARIANTS = ("robust", "missing", "naive")
KERNELS = ("exponential", "gaussian", "fat_tailed")
FIRST_YEARS = ("bernoulli", "conditional", "stationary")
YEARLY_DETECTION = "~ 0 + year"


@dataclass(frozen=True, eq=False, repr=False)
class IFM(Model):
    """Hanski's incidence function model, as fitted by Risk, de Valpine and Beissinger (2011).

    Parameters
    ----------
    variant
        "robust" allows for missed detections and unsurveyed site-years, "missing" for the latter
        alone, and "naive" for neither.
    p, psi1, colonization, extinction
        Formulas. The last two add to delta and mu, so they have no intercept of their own.
    distances
        "centroids", "edges", or a labeled matrix in km: a DataFrame, a DataArray or a CSV file.
    barriers
        A labeled matrix from 0 (closed) to 1 (open), with a row for each destination and a column
        for each origin; or GIS lines and polygons, with an optional column `permeability`.
    rescue
        Whether immigration lowers the risk of extinction.
    exponent
        The power of connectivity in colonization: a number, or "estimate".
    kernel
        "exponential", "gaussian" or "fat_tailed".
    background, target_area
        Colonization from outside the network; connectivity scaled by the site's own area.
    transitions
        "logistic" makes colonization and extinction logistic regressions on log connectivity and
        their formulas, which then keep their intercepts.
    first_year, pre_years
        "bernoulli", "conditional" (turnover only), or "stationary" after `pre_years` unseen years.
    priors
        For a parameter's name, one of `mp.priors`, or a number that fixes it.
    """

    variant: str = "robust"
    _: KW_ONLY
    p: str = YEARLY_DETECTION
    psi1: str = "~ 1"
    colonization: str = "~ 1"
    extinction: str = "~ 1"
    distances: Any = "centroids"
    barriers: Any = None
    rescue: bool = True
    exponent: float | str | None = 2
    kernel: str = "exponential"
    background: bool = False
    target_area: bool = False
    transitions: str = "incidence"
    first_year: str = "bernoulli"
    pre_years: int = 25
    priors: Mapping[str, Any] | None = None

    title = "Incidence function model"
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
            "priors": Priors(self.priors),
            "distances": as_distances(self.distances),
            "barriers": as_barriers(self.barriers),
            "kernel": str(self.kernel).lower().replace("-", "_"),
            "exponent": "estimate" if self.exponent is None else self.exponent,
            "pre_years": whole_number("pre_years", self.pre_years),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        one_of("variant", self.variant, VARIANTS)
        one_of("kernel", self.kernel, KERNELS)
        one_of("first_year", self.first_year, FIRST_YEARS)
        one_of("transitions", self.transitions, ("incidence", "logistic"))
        for name in ("p", "psi1", "colonization", "extinction"):
            parse(getattr(self, name), name)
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

    def _refuse_idle_options(self) -> None:
        logistic, changed = self.transitions == "logistic", self._changed()
        reasons = {
            "p": (self.variant != "robust", "only variant='robust' models detection"),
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

    def _changed(self) -> dict[str, Any]:
        values = {field.name: (getattr(self, field.name), field.default) for field in fields(self)}
        return {
            name: value
            for name, (value, default) in values.items()
            if hasattr(value, "shape") or (value != default and value != {})
        }

    def __repr__(self) -> str:
        shown = {
            name: f"<{' x '.join(map(str, value.shape))}>"
            if hasattr(value, "shape")
            else repr(value)
            for name, value in ({"variant": self.variant} | self._changed()).items()
        }
        return f"IFM({', '.join(f'{name}={value}' for name, value in shown.items())})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, IFM):
            return NotImplemented
        (text, arrays), (other_text, other_arrays) = model_to_json(self), model_to_json(other)
        return text == other_text and arrays.equals(other_arrays)

    def __hash__(self) -> int:
        return hash(model_to_json(self)[0])

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.variant})"

    def variants(self) -> Mapping[str, Mapping[str, object]]:
        first_year = "conditional" if self.first_year == "stationary" else self.first_year
        seen_only = {"psi1": IFM.psi1, "pre_years": IFM.pre_years, "first_year": first_year}
        return {
            "naive": {"variant": "naive", "p": IFM.p, **seen_only},
            "missing": {"variant": "missing", "p": IFM.p},
            "robust": {"variant": "robust"},
        }

    def first_years(self) -> FirstYears:
        if self.variant == "naive":
            raise InputError("variant='naive' has no unseen years to be stationary. Use 'missing'.")
        stationary = {"first_year": "stationary", "psi1": IFM.psi1}
        turnover = {"first_year": "conditional", "psi1": IFM.psi1, "pre_years": IFM.pre_years}
        return FirstYears(stationary, turnover, self.pre_years)

    def dispersal(self, landscape: Landscape) -> Dispersal:
        from metapop.models.ifm.dispersal import AreaDispersal

        return AreaDispersal(self, landscape)

    def kernel_matrix(self, landscape: Landscape) -> KernelMatrix:
        from metapop.models.ifm.dispersal import PairKernel

        return PairKernel(self, landscape)

    def bind(self, survey: xr.DataArray, encodings: Mapping[str, Any] | None = None) -> BoundModel:
        from metapop.models.ifm.bound import BoundIFM

        return BoundIFM(self, survey, encodings)
