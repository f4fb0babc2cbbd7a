"""Absent, present or breeding, in a single season (Nichols et al. 2007)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from metapop.models.base.description import GapsArgument, SharedArgument
from metapop.models.hmm.description import IndependentModel
from metapop.models.hmm.structure import Derived, Process, share
from metapop.models.parts.observation.marks import SecondState
from metapop.models.parts.observation.structure import Observation
from metapop.models.parts.rates import Rates
from metapop.models.parts.scalars import Setting
from metapop.survey import STATE

STATES = {"absent": (0, 0), "present": (1, 0), "breeding": (1, 1)}
BREEDING = "probability of breeding"
COUNTED = {
    "psi_fs": Derived("share of the sites that are occupied", "season"),
    "breeding_fs": Derived("share of the sites with breeding", "season"),
}


def finite_sample(moves: np.ndarray) -> dict[str, np.ndarray]:
    return {"psi_fs": share(moves, [1, 2]), "breeding_fs": share(moves, [2])}


def _pointwise(rates: Rates) -> dict[str, np.ndarray]:
    return {"psi_breeding": rates["psi"] * rates["R"]}


@dataclass(frozen=True, kw_only=True, repr=False)
class MultiState(IndependentModel):
    """Sites where a species is absent, present or breeding. Read the survey with `states=True`.

    A visit may miss the species, or miss its breeding. It never shows more than is there.

    Parameters
    ----------
    psi
        The formula for occupancy.
    R
        The formula for breeding at an occupied site.
    p1
        The formula for detection on a visit, where the species is present and not breeding.
    p2
        The formula for detection where it is breeding, or "p1" to tie the two.
    delta
        The formula for seeing the breeding, on a visit that detected a breeding species.

    Examples
    --------
    >>> import metapop as mp
    >>> truth = {"psi": 0.7, "R": 0.5, "p1": 0.5, "p2": 0.8, "delta": 0.6}
    >>> survey = mp.simulate(mp.MultiState(), mp.example(), truth, seed=1)
    >>> round(mp.estimate(mp.MultiState(), survey)["psi_breeding"].mean().item(), 1)
    0.4
    """

    psi: str = "~ 1"
    R: str = "~ 1"
    p1: str = "~ 1"
    p2: str = "~ 1"
    delta: str = "~ 1"
    shared: SharedArgument | None = None
    link: Mapping[str, str] | None = None
    priors: Mapping[str, Setting] | None = None
    available: str | None = None
    gaps: GapsArgument = "refuse"

    title = "Multi-state occupancy model"
    citations = (
        "Nichols, J. D., J. E. Hines, D. I. MacKenzie, M. E. Seamans and R. J. Gutiérrez. 2007. "
        "Occupancy estimation and modeling with multiple states and state uncertainty. Ecology "
        "88:1395-1400.",
    )
    headline: ClassVar = {"psi": "psi_fs", "psi_breeding": "breeding_fs"}
    sentences: ClassVar = {
        "Breeding": {
            "R": "At an occupied site, the species breeds with a chance of {}.",
            "psi_breeding": "Over all sites, the chance of breeding is {}.",
        },
        "Detection": {
            "p1": "Where the species does not breed, one visit finds it with a chance of {}.",
            "p2": "Where it breeds, that chance is {}.",
            "delta": "Such a detection shows the breeding with a chance of {}.",
        },
    }
    process = Process(
        states=STATES,
        meanings={"psi": "occupancy probability", "R": f"{BREEDING} at an occupied site"},
        initial=("psi", (0, "R")),
        derived={"psi_breeding": Derived(BREEDING, "season", needs=("psi", "R"))},
        counted=COUNTED,
        pointwise=_pointwise,
        finite_sample=finite_sample,
    )
    observation = Observation(
        {
            "p1": "detection probability on a visit, without breeding",
            "p2": "detection probability on a visit, with breeding",
            "delta": "probability that a detection shows the breeding",
        },
        {"absent": (0, 0), "present": ("p1", 0), "breeding": ("p2", (0, "delta"))},
        SecondState("breeding", STATE),
        usual={"p1": 0, "p2": 0},
    )
