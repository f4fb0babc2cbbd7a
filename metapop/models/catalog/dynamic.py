"""The dynamic occupancy model of Royle and Kéry (2007)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from metapop.models.base.description import GapsArgument, SharedArgument, SingleSpecies
from metapop.models.catalog.occupancy import STATES
from metapop.models.hmm.description import IndependentModel
from metapop.models.hmm.structure import Derived, Process, Ratio, in_year, share
from metapop.models.parts.rates import Rates
from metapop.models.parts.scalars import Setting


def _pointwise(rates: Rates) -> dict[str, np.ndarray]:
    return {"psi_eq": rates["gamma"] / (rates["gamma"] + 1 - rates["phi"])}


def _yearly(rates: Rates, years: int) -> dict[str, np.ndarray | Ratio]:
    start, phi, gamma = (rates[name] for name in ("psi1", "phi", "gamma"))
    draws, sites = np.broadcast_shapes(start.shape[:2], phi.shape[:2], gamma.shape[:2])
    # One allocation with the sites innermost, since every draw and every error passes through.
    psi, new = np.empty((2, years, draws, sites, 1, 1))
    psi[0] = start
    for year in range(years - 1):
        new[year] = in_year(gamma, year) * (1 - psi[year])
        psi[year + 1] = new[year] + in_year(phi, year) * psi[year]
    psi, new = (values[..., 0].transpose(1, 2, 0, 3) for values in (psi, new[:-1]))
    before, after = psi[:, :, :-1], psi[:, :, 1:]
    return {"psi": psi, "growth": (after, before), "turnover": (new, after)}


def _finite_sample(moves: np.ndarray) -> dict[str, np.ndarray]:
    psi, later = share(moves, [1]), moves[:, 1:]
    return {
        "psi_fs": psi,
        "growth_fs": psi[:, 1:] / psi[:, :-1],
        "turnover_fs": later[..., 0, 1] / (later[..., 0, 1] + later[..., 1, 1]),
    }


@dataclass(frozen=True, kw_only=True)
class DynamicOccupancy(SingleSpecies, IndependentModel):
    """Sites that are colonized and go extinct independently, as in unmarked's `colext`.

    Parameters
    ----------
    psi1
        The formula for occupancy in the first year.
    phi
        The formula for survival, or "gamma" to tie the two.
    gamma
        The formula for colonization.
    p
        The formula for detection on a visit, or with `source` a dict of them.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> fit["parameter"].values.tolist()[:2]
    ['psi1_coef[Intercept]', 'phi_coef[Intercept]']
    """

    psi1: str = "~ 1"
    phi: str = "~ 0 + year"
    gamma: str = "~ 0 + year"
    p: str | Mapping[str, str] = "~ 0 + year"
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

    title = "Dynamic occupancy model"
    citations = (
        "Royle, J. A., and M. Kéry. 2007. A Bayesian state-space formulation of dynamic "
        "occupancy models. Ecology 88:1813-1823.",
    )
    sentences = SingleSpecies.sentences | {
        "Turnover": {
            "phi": "An occupied site stays occupied from one year to the next with a chance of {}.",
            "gamma": "An empty site is colonized with a chance of {}.",
        },
    }
    process = Process(
        states=STATES,
        meanings={
            "psi1": "occupancy probability in the first year",
            "gamma": "colonization probability",
            "phi": "survival probability",
        },
        initial=("psi1",),
        transitions={"empty": ("gamma",), "occupied": ("phi",)},
        derived={
            "psi": Derived("occupancy probability", "season"),
            "growth": Derived("growth rate of occupancy", "transition", "ratio", is_ratio=True),
            "turnover": Derived(
                "probability that an occupied site is newly so", "transition", is_ratio=True
            ),
            "psi_eq": Derived("equilibrium occupancy", "transition", needs=("phi", "gamma")),
        },
        counted={
            "psi_fs": Derived("share of the sites that are occupied", "season"),
            "growth_fs": Derived("growth rate of the occupied sites", "transition", "ratio"),
            "turnover_fs": Derived("share of the occupied sites that are newly so", "transition"),
        },
        pointwise=_pointwise,
        yearly=_yearly,
        finite_sample=_finite_sample,
    )
