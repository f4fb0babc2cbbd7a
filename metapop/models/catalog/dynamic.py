"""The dynamic occupancy model of Royle and Kéry (2007)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from metapop.models.catalog.occupancy import DETECTION
from metapop.models.hmm import Derived, IndependentModel, Rates, Structure
from metapop.models.hmm.structure import Ratio, in_year, share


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
    psi, later = share(moves, 0), moves[:, 1:]
    return {
        "psi_fs": psi,
        "growth_fs": psi[:, 1:] / psi[:, :-1],
        "turnover_fs": later[..., 0, 1] / (later[..., 0, 1] + later[..., 1, 1]),
    }


@dataclass(frozen=True, kw_only=True)
class DynamicOccupancy(IndependentModel):
    """First-year occupancy `psi1`, survival `phi`, colonization `gamma` and detection `p`.

    Each is a formula on the logit scale; `phi="gamma"` ties one to the other. `shared` maps a
    term to the parameters that have one coefficient for it. `priors` maps a name such as "psi1",
    "p_coef", "p_coef[day]" or "sd_p_site" to a prior, or to a number that fixes it.
    """

    psi1: str = "~ 1"
    phi: str = "~ 0 + year"
    gamma: str = "~ 0 + year"
    p: str = "~ 0 + year"
    shared: Mapping[str, Any] | None = None
    priors: Mapping[str, Any] | None = None

    title = "Dynamic occupancy model"
    citations = (
        "Royle, J. A., and M. Kéry. 2007. A Bayesian state-space formulation of dynamic "
        "occupancy models. Ecology 88:1813-1823.",
    )
    structure = Structure(
        initial={"psi1": "occupancy probability in the first year"},
        transition={"gamma": "colonization probability", "phi": "survival probability"},
        detection=DETECTION,
        derived={
            "psi": Derived("occupancy probability", "season"),
            "growth": Derived("growth rate of occupancy", "transition", "ratio"),
            "turnover": Derived("probability that an occupied site is newly so", "transition"),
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
