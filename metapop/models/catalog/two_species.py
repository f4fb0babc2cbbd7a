"""The conditional two-species occupancy model of Richmond, Hines and Beissinger (2010)."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from metapop.models.hmm import Derived, Rates, Structure, TwoSpeciesModel
from metapop.models.hmm.structure import share

CITATION = (
    "Richmond, O. M. W., J. E. Hines and S. R. Beissinger. 2010. Two-species occupancy models: a "
    "new parameterization applied to co-occurrence of secretive rails. Ecological Applications "
    "20:2036-2046."
)
OCCUPANCY = {
    "psiA": "occupancy probability of the dominant species",
    "psiBa": "occupancy probability of the subordinate species, without the dominant",
    "psiBA": "occupancy probability of the subordinate species, with the dominant",
}
DETECTION = {
    "pA": "detection probability of the dominant species, alone",
    "pB": "detection probability of the subordinate species, alone",
    "rA": "detection probability of the dominant species, with both present",
    "rBa": "detection probability of the subordinate species, with the dominant present but missed",
    "rBA": "detection probability of the subordinate species, with the dominant detected",
}
JOINT = {
    "psiB": Derived(
        "occupancy probability of the subordinate species", "season", needs=(*OCCUPANCY,)
    ),
    "psi_both": Derived(
        "probability that both species are present", "season", needs=("psiA", "psiBA")
    ),
    "SIF": Derived("species interaction factor", "season", "ratio", needs=(*OCCUPANCY,)),
}
COUNTED = {
    "psiA_fs": Derived("share of the sites that have the dominant species", "season"),
    "psiB_fs": Derived("share of the sites that have the subordinate species", "season"),
}


def joint(rates: Rates) -> dict[str, np.ndarray]:
    both = rates["psiA"] * rates["psiBA"]
    subordinate = both + (1 - rates["psiA"]) * rates["psiBa"]
    return {"psiB": subordinate, "psi_both": both, "SIF": rates["psiBA"] / subordinate}


def finite_sample(moves: np.ndarray) -> dict[str, np.ndarray]:
    return {name: share(moves, bit) for bit, name in enumerate(COUNTED)}


@dataclass(frozen=True)
class TwoSpecies(TwoSpeciesModel):
    """Occupancy and detection of a `dominant` species, A, and a `subordinate` one, B.

    In a parameter's name, a second letter A means "with A" and a means "without": present for
    `psiB.`, detected on that visit for `rB.`. `p` is detection alone and `r` with both present.
    Each is a formula, or another's name to tie them: `rBa="rBA"`. `shared` maps a term to the
    parameters that have one coefficient for it, as in `{"day": ["pB", "rBA"]}`. Each site-year is
    a unit of its own. `priors` is as for `DynamicOccupancy`.
    """

    dominant: str
    subordinate: str
    _: KW_ONLY
    psiA: str = "~ 1"
    psiBA: str = "~ 1"
    psiBa: str = "~ 1"
    pA: str = "~ 1"
    pB: str = "~ 1"
    rA: str = "~ 1"
    rBA: str = "~ 1"
    rBa: str = "~ 1"
    shared: Mapping[str, Any] | None = None
    priors: Mapping[str, Any] | None = None

    title = "Two-species occupancy model"
    citations = (CITATION,)
    structure = Structure(
        initial=OCCUPANCY,
        detection=DETECTION,
        derived=JOINT,
        counted=COUNTED,
        pointwise=joint,
        finite_sample=finite_sample,
    )
