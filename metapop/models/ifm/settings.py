"""What describes a model of coupled sites, and which parameters that gives it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.kernels.ifm import arrays
from metapop.models.base.description import Shared, SingleSpecies
from metapop.models.interface.protocol import Landscape
from metapop.models.parts.formula import parse
from metapop.models.parts.observation.detection import PERFECT
from metapop.models.parts.observation.structure import Observation
from metapop.models.parts.rates import Rate
from metapop.models.parts.scalars import POSITIVE, PROBABILITY, Scalar
from metapop.priors import Logistic, LogUniform, Uniform
from metapop.space.barriers import Barriers
from metapop.space.matrices import resistance_nodes

Variant = Literal["robust", "missing", "naive"]
Kernel = Literal["exponential", "gaussian", "fat_tailed"]
Transitions = Literal["incidence", "logistic"]
FirstYear = Literal["bernoulli", "conditional", "stationary"]
Matrix: TypeAlias = str | PathLike | pd.DataFrame | xr.DataArray
SIDES, EMIGRATION = ("colonization", "extinction"), "emigration"
PLAIN = {"psi1": "~ 1", "p": "~ 0 + year"}  # with these formulas, a fit has the probabilities alone


def _slope(side: str) -> Scalar:
    return Scalar(f"effect of log connectivity on {side}", Logistic(), "logit")


def _logged(meaning: str, low: float, high: float, units: str = "", zero: bool = True) -> Scalar:
    prior = LogUniform(math.exp(low), math.exp(high))
    return Scalar(meaning, prior, units, POSITIVE, logged=True, may_be_zero=zero)


# Each with its index in theta.
SCALARS = {
    "alpha": (arrays.ALPHA, _logged("decay of dispersal with distance", -10, 10, "1/km")),
    "shape": (
        arrays.SHAPE,
        Scalar("power of the fat-tailed kernel", LogUniform(0.5, 10), "", POSITIVE, True, False),
    ),
    "beta": (arrays.BETA, _logged("scaling of emigration with area", -10, 0)),
    "delta": (
        arrays.DELTA,
        _logged("connectivity at which colonization is even", -10, 10, "", False),
    ),
    "mu": (arrays.MU, _logged("intrinsic extinction risk at 1 ha", -10, 10, "1/year")),
    "chi": (arrays.CHI, _logged("decline of extinction with area", -10, 10)),
    "exponent": (arrays.EXPONENT, _logged("power of connectivity", -1.5, 2, zero=False)),
    "zeta": (arrays.ZETA, Scalar("scaling of immigration with area", Uniform(0, 1))),
    "background": (
        arrays.BACKGROUND,
        replace(_logged("colonization from outside", -10, 0, "probability"), limits=PROBABILITY),
    ),
    "colonization_slope": (arrays.EXPONENT, _slope("colonization")),
    "extinction_slope": (arrays.EXTINCTION_SLOPE, _slope("extinction")),
    "inflow": (arrays.INFLOW, _logged("connectivity to sources outside the network", -5, 2)),
}
# Values at which the parameters that a model lacks drop out.
NEUTRAL = np.zeros(arrays.SCALARS)
NEUTRAL[[arrays.SHAPE, arrays.DELTA, arrays.MU, arrays.EXPONENT]] = 1, 1, 1, 2


def has_areas(survey: xr.DataArray) -> bool:
    return "area_ha" in survey.coords and not pd.isna(survey["area_ha"].values).all()


class Settings(SingleSpecies):
    """The fields of `mp.IFM`."""

    variant: Variant
    psi1: str
    colonization: str
    extinction: str
    emigration: str
    distances: Literal["centroids", "edges"] | Matrix
    barriers: Matrix | pd.Series | None
    rescue: bool
    exponent: float | Literal["estimate"] | None
    kernel: Kernel
    background: bool
    target_area: bool
    transitions: Transitions
    first_year: FirstYear
    pre_years: int

    iterations_a_draw: ClassVar[int] = 1
    priors_are_meant: ClassVar[bool] = False  # to carry what the data cannot tell, without warning

    @property
    def observation(self) -> Observation:
        return super().observation if self.variant == "robust" else PERFECT

    def declared_rates(self) -> Mapping[str, Rate]:
        logistic = self.transitions == "logistic"
        links = "logit", "logit" if logistic else "log"
        rates = {
            side: Rate(f"{side} probability", "transition", link, whole=False, intercept=logistic)
            for side, link in zip(SIDES, links, strict=True)
        }
        if self.variant != "naive" and self.first_year == "bernoulli":
            meaning = "occupancy probability in the first year"
            rates["psi1"] = Rate(meaning, "first_year", self._link("psi1"))
        if self.variant == "robust":
            rates |= self.observation.rates
            if not (self.source or self.waited):
                link = self._link("p") if len(self.observation.rates) == 1 else "logit"
                rates["p"] = Rate("detection probability", "visit", link)
        if isinstance(self.emigration, str) and self.emigration.replace(" ", "") != "~1":
            meaning = "factor on a source's strength"
            rates[EMIGRATION] = Rate(meaning, "transition", "log", whole=False, intercept=False)
        return rates

    def _link(self, name: str) -> str:
        """Return "identity" where p or psi1 is a plain probability, without coefficients."""
        formula, plain = parse(getattr(self, name), name), parse(PLAIN[name])
        named = [key.partition("[")[0].strip() for key in self.priors or ()]
        sharing = [member for sets in Shared(self.shared).values() for member in sum(sets, ())]
        as_coefficients = f"{name}_coef" in named or name in (*sharing, *(self.link or ()))
        is_plain = replace(formula, text=plain.text) == plain and not as_coefficients
        return "identity" if is_plain else "logit"

    def scalars(self, sized: bool) -> dict[str, Scalar]:
        """Return the parameters outside the formulas, on sites that have areas or not."""
        logistic = self.transitions == "logistic"
        optional = {
            "shape": self.kernel == "fat_tailed",
            "beta": sized,
            "chi": sized and not logistic,
            "exponent": not logistic and (self.exponent != 2 or "exponent" in (self.priors or {})),
            "zeta": self.target_area,
            "background": self.background,
            "colonization_slope": logistic,
            "extinction_slope": logistic and self.rescue,
            "inflow": False,
        } | dict.fromkeys(("delta", "mu"), not logistic)
        kinds = {name: kind for name, (_, kind) in SCALARS.items() if optional.get(name, True)}
        if "exponent" in kinds and self.exponent is not None and self.exponent != "estimate":
            kinds["exponent"] = replace(kinds["exponent"], default=float(self.exponent))
        for name, nodes in resistance_nodes(self.distances).items():
            limits, meaning = (float(nodes[0]), float(nodes[-1])), name.replace("_", " of ", 1)
            kinds[name] = Scalar(meaning, LogUniform(*limits), "", limits, True, False)
        return kinds

    def uses_areas(self, survey: xr.DataArray) -> bool:
        return has_areas(survey)

    @property
    def unit_of_area(self) -> float:
        """The area in ha that counts as 1 in connectivity."""
        return 1.0

    def geometry(self, landscape: Landscape) -> tuple[str | xr.DataArray, "Barriers | None"]:
        """Return the distances and barriers as read, or the landscape's if it has any."""
        read: Any = self
        old, new = (resistance_nodes(d) for d in (read.distances, landscape.distances))
        if landscape.distances is not None and not (
            list(old) == list(new) and all(np.array_equal(old[k], new[k]) for k in old)
        ):
            raise InputError(
                f"The fit estimated {listing(old) or 'no resistance'}, and the new distances have "
                f"ranges for {listing(new) or 'none'}. Give mp.least_cost the same ranges for both."
            )
        return (
            read.distances if landscape.distances is None else landscape.distances,
            read.barriers if landscape.barriers is None else landscape.barriers,
        )
