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
        The formula for detection on a visit.
    fp
        The formula for a false detection, on a visit to an empty site. By default there are none.
    certain
        A covariate of the visits that is 1 for a detection beyond doubt, or a condition.
    b
        The formula for a true detection's being marked as certain.
    exact
        A covariate that is 1 on visits whose method makes no false detections, or a condition.
    shared
        For a term or a random effect, the parameters that have it in common.
    link
        For a parameter, "cloglog" in place of the logit.
    priors
        For a name such as "p_coef[day]", one of `mp.priors`, or a number that fixes it.
    available
        A covariate that is 0 in the years in which a patch does not exist, or a condition.
    gaps
        Where a covariate is missing: "refuse", "drop" those records, or "impute" it in `sample`.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.Occupancy(psi="~ log(area_ha)"), mp.example().sel(year=[2019]))
    >>> fit["psi_term"].values.tolist()
    ['Intercept', 'log(area_ha)']
    """

    psi: str = "~ 1"
    p: str = "~ 1"
    fp: str | None = None
    certain: str | None = None
    b: str = "~ 1"
    exact: str | None = None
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
