"""The conditional two-species occupancy model of Richmond, Hines and Beissinger (2010)."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from metapop.models.base.description import GapsArgument, SharedArgument
from metapop.models.hmm.description import TwoSpeciesModel
from metapop.models.hmm.structure import Derived, Process, share
from metapop.models.parts.observation.structure import Observation
from metapop.models.parts.rates import Rates
from metapop.models.parts.scalars import Setting

CITATION = (
    "Richmond, O. M. W., J. E. Hines and S. R. Beissinger. 2010. Two-species occupancy models: a "
    "new parameterization applied to co-occurrence of secretive rails. Ecological Applications "
    "20:2036-2046."
)
STATES = {"neither": (0, 0), "A only": (1, 0), "B only": (0, 1), "both": (1, 1)}
OCCUPANCY = {
    "psiA": "occupancy probability of the dominant species",
    "psiBa": "occupancy probability of the subordinate species, without the dominant",
    "psiBA": "occupancy probability of the subordinate species, with the dominant",
}
_DETECTION = {
    "pA": "detection probability of the dominant species, alone",
    "pB": "detection probability of the subordinate species, alone",
    "rA": "detection probability of the dominant species, with both present",
    "rBa": "detection probability of the subordinate species, with the dominant present but missed",
    "rBA": "detection probability of the subordinate species, with the dominant detected",
}
DETECTION = Observation(
    _DETECTION,
    {"neither": (0, 0), "A only": ("pA", 0), "B only": (0, "pB"), "both": ("rA", ("rBa", "rBA"))},
    # A species may be found more readily with the other, or without it.
    rivalry={"pA": -1, "rA": 1, "pB": -1.5, "rBA": 1.5, "rBa": 1.5},
)
JOINT = {
    "psiB": Derived(
        "occupancy probability of the subordinate species", "season", needs=(*OCCUPANCY,)
    ),
    "psi_both": Derived(
        "probability that both species are present", "season", needs=("psiA", "psiBA")
    ),
    "SIF": Derived("species interaction factor", "season", "ratio", (*OCCUPANCY,), is_ratio=True),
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
    return {"psiA_fs": share(moves, [1, 3]), "psiB_fs": share(moves, [2, 3])}


def _association(_: xr.DataArray, rows: pd.DataFrame) -> str:
    """Say what the interaction factor's intervals show."""
    more, less = rows["lower"] > 1, rows["upper"] < 1
    if more.all() or less.all():
        verdict = f"The two share sites {'more' if more.all() else 'less'} often than by chance"
    elif (more | less).any():
        verdict = "The two are associated in some years only"
    else:
        verdict = "There is no clear sign that the two share sites more or less than by chance"
    return verdict + ": the sites' mean interaction factor is {}."


@dataclass(frozen=True)
class TwoSpecies(TwoSpeciesModel):
    """Occupancy and detection of two species, one of which may depend on the other.

    Each site-year is a unit of its own. In place of a formula, another parameter's name ties the
    two, as in `rBa="rBA"`.

    Parameters
    ----------
    dominant
        The name of species A in the survey.
    subordinate
        The name of species B.
    psiA
        The formula for A's occupancy.
    psiBA
        The formula for B's occupancy where A is present.
    psiBa
        The formula for B's occupancy where A is absent.
    pA
        The formula for detecting A alone.
    pB
        The formula for detecting B alone.
    rA
        The formula for detecting A where both are present.
    rBA
        The formula for detecting B there, on a visit that detected A.
    rBa
        The formula for detecting B there, on a visit that missed A.

    Examples
    --------
    >>> import metapop as mp
    >>> independent = mp.TwoSpecies("owl", "vole", psiBa="psiBA", rA="pA", rBA="pB", rBa="pB")
    >>> independent.psiBa
    'psiBA'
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
    shared: SharedArgument | None = None
    link: Mapping[str, str] | None = None
    priors: Mapping[str, Setting] | None = None
    available: str | None = None
    gaps: GapsArgument = "refuse"

    title = "Two-species occupancy model"
    citations = (CITATION,)
    observation = DETECTION
    headline: ClassVar = {"psiA": "psiA_fs", "psiB": "psiB_fs"}
    sentences: ClassVar = {
        "Together": {
            "psiBA": "Averaged over the sites, {B} is present with a chance of {} where {A} is.",
            "psiBa": "Without {A}, that chance is {}.",
            "SIF": _association,
        },
        "Detection": {
            "pA": "Where {A} is alone, one visit finds it with a chance of {}.",
            "pB": "Where {B} is alone, one visit finds it with a chance of {}.",
        },
    }
    process = Process(
        states=STATES,
        meanings=OCCUPANCY,
        initial=("psiA", ("psiBa", "psiBA")),
        derived=JOINT,
        counted=COUNTED,
        pointwise=joint,
        finite_sample=finite_sample,
    )
