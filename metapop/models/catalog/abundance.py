"""The number of animals at each site, in one season or over several."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import ClassVar, Literal, get_args

import numpy as np

from metapop.common.arguments import one_of, whole_number
from metapop.errors import InputError
from metapop.models.abundance.bound import LARGEST_DYNAMIC_UPPER, LARGEST_UPPER, BoundAbundance
from metapop.models.abundance.counts import COUNTED, Counts
from metapop.models.abundance.process import DYNAMICS, MIXTURES, Animals, occupancy
from metapop.models.base.description import GapsArgument, SharedArgument
from metapop.models.hmm.description import IndependentModel
from metapop.models.hmm.structure import Derived
from metapop.models.parts.rates import Rates
from metapop.models.parts.scalars import Setting

Observed = Literal["counts", "detections", "removal"]
Mixture = Literal["poisson", "negative binomial", "zero-inflated"]
Dynamics = Literal["constant", "autoreg", "trend", "ricker", "gompertz"]

_PAPERS = {
    "counts": "Royle, J. A. 2004. N-mixture models for estimating population size from spatially "
    "replicated counts. Biometrics 60:108-115.",
    "detections": "Royle, J. A., and J. D. Nichols. 2003. Estimating abundance from repeated "
    "presence-absence data or point counts. Ecology 84:777-790.",
    "removal": "Royle, J. A. 2004. Generalized estimators of avian abundance from count survey "
    "data. Animal Biodiversity and Conservation 27:375-386.",
}
_ASSUMES = (
    " Abundance from unmarked animals leans hard on its assumptions: that none come or go between "
    "visits, that none is counted twice in one, and that all are equally easy to find. Small "
    "departures can change it several times over, so trust comparisons more than the number."
)


def _pointwise(rates: Rates) -> dict[str, np.ndarray]:
    return {"psi": occupancy(rates)}


def _finite_sample(moves: np.ndarray) -> dict[str, np.ndarray]:
    sites = moves.sum(axis=2)
    total = np.where(sites.any(axis=2), sites @ np.arange(sites.shape[2]), np.nan)
    return {"psi_fs": 1 - sites[..., 0] / sites.sum(axis=2), "total_abundance": total}


class AbundanceModel(IndependentModel):
    observed: Observed
    mixture: Mixture
    duration: str | None
    upper: int | None

    size = zero = "~ 1"  # the mixtures' own formulas
    bound_class, single_season = BoundAbundance, "Abundance"
    headline: ClassVar = {"psi": "psi_fs", "lam": "total_abundance"}
    sentences: ClassVar = {
        "Abundance": {"lam": "A site is expected to hold {}." + _ASSUMES},
        "Detection": {"p": "One animal is found with a chance of {}."},
    }

    def __post_init__(self) -> None:
        one_of("observed", self.observed, get_args(Observed))
        one_of("mixture", self.mixture, MIXTURES)
        if self.upper is not None:
            object.__setattr__(self, "upper", upper := whole_number("upper", self.upper))
            if upper > (limit := LARGEST_DYNAMIC_UPPER if self.has_dynamics else LARGEST_UPPER):
                raise InputError(f"upper={upper} is past this model's limit of {limit:,}.")
        object.__setattr__(self, "citations", (_PAPERS[self.observed], *type(self).citations))
        super().__post_init__()

    @cached_property
    def observation(self) -> Counts:
        when = "in a unit of time" if self.duration else "on a visit"
        return Counts(
            {"p": f"detection probability of an animal {when}"},
            {},
            None if self.observed == "detections" else COUNTED,
            removes=self.observed == "removal",
            duration=self.duration,
        )

    def _process(self, **dynamics: object) -> Animals:
        sites = "sites" if dynamics else "surveyed sites"
        needs = (
            "lam",
            *({"negative binomial": ["size"], "zero-inflated": ["zero"]}.get(self.mixture, ())),
        )
        psi = Derived("occupancy probability", "season", needs=needs)
        return Animals(
            counted={
                "psi_fs": Derived(f"share of the {sites} that are occupied", "season"),
                "total_abundance": Derived(
                    f"number of animals at the {sites}", "season", "animals"
                ),
            },
            finite_sample=_finite_sample,
            mixture=self.mixture,
            **dynamics or {"derived": {"psi": psi}, "pointwise": _pointwise},  # type: ignore[arg-type]
        )


@dataclass(frozen=True, repr=False)
class Abundance(AbundanceModel):
    """The animals at each site in one season, from repeated counts, removals or detections.

    Each site-year is a unit of its own. Read a survey of counts with `counts=True`.

    Parameters
    ----------
    lam
        The formula for the mean number of animals at a site, on the log scale.
    p
        The formula for detecting one animal on a visit.

    Examples
    --------
    >>> import metapop as mp
    >>> blank = mp.example().sel(year=[2024])
    >>> survey = mp.simulate(mp.Abundance(), blank, {"lam": 3, "p": 0.6}, seed=1)
    >>> round(mp.estimate(mp.Abundance(), survey)["lam"].item())
    3
    """

    lam: str = "~ 1"
    p: str = "~ 1"
    observed: Observed = "counts"
    mixture: Mixture = "poisson"
    duration: str | None = None
    upper: int | None = None
    _: KW_ONLY
    shared: SharedArgument | None = None
    link: Mapping[str, str] | None = None
    priors: Mapping[str, Setting] | None = None
    gaps: GapsArgument = "refuse"

    title, citations = "Abundance model", ()

    @cached_property
    def process(self) -> Animals:  # type: ignore[override]
        return self._process()


@dataclass(frozen=True, repr=False)
class DynamicAbundance(AbundanceModel):
    """`Abundance` over several years, in which each site's animals die, breed and arrive.

    Parameters
    ----------
    lam
        The formula for the mean number of animals at a site in the first year, on the log scale.
    gamma
        The formula for recruits or for growth, as `dynamics` has it, on the log scale.
    omega
        The formula for an animal's survival; with "ricker" and "gompertz", for the log of the
        equilibrium number. "trend" has none.
    p
        The formula for detecting one animal on a visit.
    iota
        The formula for immigrants, on the log scale. By default there are none.
    dynamics
        Survivors plus a "constant" number of recruits, or so many for each animal ("autoreg");
        exponential growth ("trend"); or growth that crowding slows ("ricker", "gompertz").

    Examples
    --------
    >>> import metapop as mp
    >>> truth = {"lam": 3, "gamma": 0.9, "p": 0.6}
    >>> model = mp.DynamicAbundance(dynamics="trend")
    >>> survey = mp.simulate(model, mp.example(), truth, seed=1)
    >>> mp.trend(mp.estimate(model, survey))["verdict"].item()
    'decline'
    """

    lam: str = "~ 1"
    gamma: str = "~ 1"
    omega: str = "~ 1"
    p: str = "~ 1"
    iota: str | None = None
    dynamics: Dynamics = "constant"
    upper: int | None = None
    _: KW_ONLY
    observed: Observed = "counts"
    mixture: Mixture = "poisson"
    duration: str | None = None
    shared: SharedArgument | None = None
    link: Mapping[str, str] | None = None
    priors: Mapping[str, Setting] | None = None
    gaps: GapsArgument = "refuse"

    title = "Dynamic abundance model"
    citations = (
        "Dail, D., and L. Madsen. 2011. Models for estimating abundance from repeated counts of an "
        "open metapopulation. Biometrics 67:577-587.",
        "Hostetler, J. A., and R. B. Chandler. 2015. Improved state-space models for inference "
        "about spatial and temporal variation in abundance from count data. Ecology 96:1713-1723.",
    )

    def __post_init__(self) -> None:
        one_of("dynamics", self.dynamics, DYNAMICS)
        if self.dynamics == "constant" and self.iota is not None:
            raise InputError(
                "With dynamics='constant', iota cannot be told from gamma, whose recruits include "
                "the immigrants. Leave it out, or use dynamics='autoreg'."
            )
        if self.dynamics == "trend" and "omega" in self.changed():
            raise InputError(
                f"omega={self.omega!r} would have no effect: dynamics='trend' has none."
            )
        super().__post_init__()
        turnover = {
            name: f"The {self.rates[name].meaning} is {{}}."
            for name in ("gamma", "omega", "iota")
            if name in self.rates
        }
        first = {"lam": "In the first year, a site is expected to hold {}." + _ASSUMES}
        object.__setattr__(
            self, "sentences", self.sentences | {"Abundance": first, "Turnover": turnover}
        )

    @cached_property
    def process(self) -> Animals:  # type: ignore[override]
        return self._process(dynamics=self.dynamics, immigration=self.iota is not None)
