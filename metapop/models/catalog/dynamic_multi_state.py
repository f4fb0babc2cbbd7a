"""Absent, present or breeding, over several years (MacKenzie et al. 2009)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from metapop.models.base.description import GapsArgument, SharedArgument
from metapop.models.catalog.multi_state import BREEDING, COUNTED, STATES, MultiState, finite_sample
from metapop.models.hmm.description import IndependentModel
from metapop.models.hmm.structure import Derived, Process, in_year
from metapop.models.parts.rates import Rates
from metapop.models.parts.scalars import Setting

_AFTER = ("absence", "presence without breeding", "breeding")


def _yearly(rates: Rates, years: int) -> dict[str, np.ndarray]:
    psi, breeding = [rates["psi1"]], [rates["psi1"] * rates["R1"]]
    for year in range(years - 1):
        before = 1 - psi[-1], psi[-1] - breeding[-1], breeding[-1]
        occupied = [share * in_year(rates[f"phi{k}"], year) for k, share in enumerate(before)]
        psi.append(reduce(np.add, occupied))
        bred = (share * in_year(rates[f"R_from{k}"], year) for k, share in enumerate(occupied))
        breeding.append(reduce(np.add, bred))
    both = (np.concatenate(np.broadcast_arrays(*x), axis=2) for x in (psi, breeding))
    return dict(zip(("psi", "psi_breeding"), both, strict=True))


@dataclass(frozen=True, kw_only=True, repr=False)
class DynamicMultiState(IndependentModel):
    """`MultiState` over several years. A site's next state depends on its present one.

    Parameters
    ----------
    psi1
        The formula for occupancy in the first year.
    R1
        The formula for breeding at an occupied site in the first year.
    phi0, phi1, phi2
        The formula for occupancy a year after state 0 (absent), 1 (present) or 2 (breeding).
    R_from0, R_from1, R_from2
        The formula for breeding a year after state 0, 1 or 2, if the site is then occupied.
    p1
        The formula for detection on a visit, where the species is present and not breeding.
    p2
        The formula for detection where it is breeding, or "p1" to tie the two.
    delta
        The formula for seeing the breeding, on a visit that detected a breeding species.

    Examples
    --------
    >>> import metapop as mp
    >>> mp.DynamicMultiState(phi2="~ cover", R_from1="R_from0")
    DynamicMultiState(phi2='~ cover', R_from1='R_from0')
    """

    psi1: str = "~ 1"
    R1: str = "~ 1"
    phi0: str = "~ 1"
    phi1: str = "~ 1"
    phi2: str = "~ 1"
    R_from0: str = "~ 1"
    R_from1: str = "~ 1"
    R_from2: str = "~ 1"
    p1: str = "~ 1"
    p2: str = "~ 1"
    delta: str = "~ 1"
    shared: SharedArgument | None = None
    link: Mapping[str, str] | None = None
    priors: Mapping[str, Setting] | None = None
    available: str | None = None
    gaps: GapsArgument = "refuse"

    title, single_season = "Dynamic multi-state occupancy model", "MultiState"
    citations = (
        *MultiState.citations,
        "MacKenzie, D. I., J. D. Nichols, M. E. Seamans and R. J. Gutiérrez. 2009. Modeling "
        "species occurrence dynamics with multiple states and imperfect detection. Ecology "
        "90:823-835.",
    )
    observation = MultiState.observation
    headline = MultiState.headline
    sentences = MultiState.sentences | {
        "Turnover": {
            "phi0": "An empty site is occupied a year later with a chance of {}.",
            "phi1": "A site without breeding stays occupied with a chance of {}.",
            "phi2": "After breeding, that chance is {}.",
        },
        "Breeding": {
            **MultiState.sentences["Breeding"],
            "R_from0": "At a site that was just colonized, it is {}.",
            "R_from1": "Where the species stays after a year without breeding, it is {}.",
            "R_from2": "Where it stays after breeding, it is {}.",
        },
    }
    process = Process(
        states=STATES,
        meanings={
            "psi1": "occupancy probability in the first year",
            "R1": f"{BREEDING} at an occupied site in the first year",
            **{f"phi{k}": f"occupancy probability after {text}" for k, text in enumerate(_AFTER)},
            **{
                f"R_from{k}": f"{BREEDING} at an occupied site after {text}"
                for k, text in enumerate(_AFTER)
            },
        },
        initial=("psi1", (0, "R1")),
        transitions={state: (f"phi{k}", (0, f"R_from{k}")) for k, state in enumerate(STATES)},
        derived={
            "psi": Derived("occupancy probability", "season"),
            "psi_breeding": Derived(BREEDING, "season"),
        },
        counted=COUNTED,
        yearly=_yearly,
        finite_sample=finite_sample,
    )
