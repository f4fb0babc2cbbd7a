"""Two species over several years: the subordinate's turnover depends on the dominant's presence."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from metapop.models.base.description import GapsArgument, SharedArgument
from metapop.models.catalog import two_species
from metapop.models.catalog.dynamic import DynamicOccupancy
from metapop.models.hmm.description import TwoSpeciesModel
from metapop.models.hmm.structure import Derived, Process, in_year
from metapop.models.parts.rates import Rates
from metapop.models.parts.scalars import Setting

_TRANSITION = {
    "gammaA": "colonization probability of the dominant species",
    "phiA": "survival probability of the dominant species",
    "gammaBa": "colonization probability of the subordinate species, without the dominant",
    "gammaBA": "colonization probability of the subordinate species, with the dominant",
    "phiBa": "survival probability of the subordinate species, without the dominant",
    "phiBA": "survival probability of the subordinate species, with the dominant",
}


def _yearly(rates: Rates, years: int) -> dict[str, np.ndarray]:
    a, both = [rates["psiA1"]], [rates["psiA1"] * rates["psiBA1"]]
    b = [both[0] + (1 - a[0]) * rates["psiBa1"]]
    for year in range(years - 1):
        gamma_a, phi_a, *of_b = (in_year(rates[name], year) for name in _TRANSITION)
        # The probability of each state this year and of B's presence in the next.
        from_neither = (1 - a[-1] - b[-1] + both[-1]) * of_b[0]
        from_a, from_b, from_both = (
            (a[-1] - both[-1]) * of_b[1],
            (b[-1] - both[-1]) * of_b[2],
            both[-1] * of_b[3],
        )
        a.append(gamma_a + a[-1] * (phi_a - gamma_a))
        b.append(from_neither + from_a + from_b + from_both)
        both.append((from_neither + from_b) * gamma_a + (from_a + from_both) * phi_a)
    psi_a, psi_b, psi_both = (np.concatenate(np.broadcast_arrays(*x), axis=2) for x in (a, b, both))
    return {"psiA": psi_a, "psiB": psi_b, "psi_both": psi_both, "SIF": psi_both / (psi_a * psi_b)}


@dataclass(frozen=True)
class DynamicTwoSpecies(TwoSpeciesModel):
    """`TwoSpecies` over several years. B's turnover depends on A in the year in which it starts.

    Parameters
    ----------
    dominant
        The name of species A in the survey.
    subordinate
        The name of species B.
    psiA1
        The formula for A's occupancy in the first year.
    psiBA1, psiBa1
        The formula for B's occupancy in the first year, with A (psiBA1) or without it.
    phiA
        The formula for A's survival.
    phiBA, phiBa
        The formula for B's survival, with A (phiBA) or without it.
    gammaA
        The formula for A's colonization.
    gammaBA, gammaBa
        The formula for B's colonization, with A (gammaBA) or without it.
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
    >>> mp.DynamicTwoSpecies("owl", "vole", phiBA="~ cover", gammaBA="gammaBa").phiBA
    '~ cover'
    """

    dominant: str
    subordinate: str
    _: KW_ONLY
    psiA1: str = "~ 1"
    psiBA1: str = "~ 1"
    psiBa1: str = "~ 1"
    phiA: str = "~ 1"
    phiBA: str = "~ 1"
    phiBa: str = "~ 1"
    gammaA: str = "~ 1"
    gammaBA: str = "~ 1"
    gammaBa: str = "~ 1"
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

    title = "Dynamic two-species occupancy model"
    citations = (two_species.CITATION, *DynamicOccupancy.citations)
    observation = two_species.DETECTION
    headline = two_species.TwoSpecies.headline
    sentences = two_species.TwoSpecies.sentences | {
        "Turnover": {
            "phiBA": "Where {A} is present, {B} persists with a chance of {}.",
            "phiBa": "Without {A}, that chance is {}.",
            "gammaBA": "Where {A} is present, {B} colonizes with a chance of {}.",
            "gammaBa": "Without {A}, that chance is {}.",
        },
    }
    process = Process(
        states=two_species.STATES,
        meanings={f"{name}1": f"first-year {text}" for name, text in two_species.OCCUPANCY.items()}
        | _TRANSITION,
        initial=("psiA1", ("psiBa1", "psiBA1")),
        transitions={
            "neither": ("gammaA", "gammaBa"),
            "A only": ("phiA", "gammaBA"),
            "B only": ("gammaA", "phiBa"),
            "both": ("phiA", "phiBA"),
        },
        derived={
            "psiA": Derived(two_species.OCCUPANCY["psiA"], "season"),
            **{name: replace(item, needs=()) for name, item in two_species.JOINT.items()},
        },
        counted=two_species.COUNTED,
        yearly=_yearly,
        finite_sample=two_species.finite_sample,
    )
