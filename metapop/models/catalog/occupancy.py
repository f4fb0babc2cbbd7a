"""The single-season occupancy model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from metapop.models.base.description import GapsArgument, SharedArgument, SingleSpecies
from metapop.models.hmm.description import IndependentModel
from metapop.models.hmm.structure import Derived, Process, share
from metapop.models.parts.scalars import Setting

STATES = {"empty": (0,), "occupied": (1,)}


def _finite_sample(moves: np.ndarray) -> dict[str, np.ndarray]:
    return {"psi_fs": share(moves, [1])}


@dataclass(frozen=True, kw_only=True, repr=False)
class Occupancy(SingleSpecies, IndependentModel):
    """The single-season occupancy model. Each site-year is a unit of its own.

    Parameters
    ----------
    psi
        The formula for occupancy.
    p
        The formula for detection on a visit, or with `source` a dict of them.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.Occupancy(psi="~ log(area_ha)"), mp.example().sel(year=[2019]))
    >>> fit["psi_term"].values.tolist()
    ['Intercept', 'log(area_ha)']
    """

    psi: str = "~ 1"
    p: str | Mapping[str, str] = "~ 1"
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

    title = "Single-season occupancy model"
    citations = (
        "MacKenzie, D. I., J. D. Nichols, G. B. Lachman, S. Droege, J. A. Royle and C. A. "
        "Langtimm. 2002. Estimating site occupancy rates when detection probabilities are less "
        "than 1. Ecology 83:2248-2255.",
    )
    process = Process(
        states=STATES,
        meanings={"psi": "occupancy probability"},
        initial=("psi",),
        counted={"psi_fs": Derived("share of the surveyed sites that are occupied", "season")},
        finite_sample=_finite_sample,
    )
