"""The single-season occupancy model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from metapop.models.hmm import Derived, IndependentModel, Structure
from metapop.models.hmm.structure import share

DETECTION = {"p": "detection probability on a visit"}


def _finite_sample(moves: np.ndarray) -> dict[str, np.ndarray]:
    return {"psi_fs": share(moves, 0)}


@dataclass(frozen=True, kw_only=True)
class Occupancy(IndependentModel):
    """Occupancy `psi` and detection `p`, each a formula. Each site-year is a unit of its own.

    `shared` and `priors` are as for `DynamicOccupancy`.
    """

    psi: str = "~ 1"
    p: str = "~ 1"
    shared: Mapping[str, Any] | None = None
    priors: Mapping[str, Any] | None = None

    title = "Single-season occupancy model"
    citations = (
        "MacKenzie, D. I., J. D. Nichols, G. B. Lachman, S. Droege, J. A. Royle and C. A. "
        "Langtimm. 2002. Estimating site occupancy rates when detection probabilities are less "
        "than 1. Ecology 83:2248-2255.",
    )
    structure = Structure(
        initial={"psi": "occupancy probability"},
        detection=DETECTION,
        counted={"psi_fs": Derived("share of the surveyed sites that are occupied", "season")},
        finite_sample=_finite_sample,
    )
