"""The detection of one species, which may be false (Royle and Link 2006; Miller et al. 2011)."""

from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from metapop.models.parts.observation.marks import Certain
from metapop.models.parts.observation.structure import FALSE, Observation

DETECTION = Observation(
    {"p": "detection probability on a visit"}, {"empty": (0,), "occupied": ("p",)}
)
PERFECT = Observation({}, {"empty": (0,), "occupied": (1,)})
NO_FALSE_DETECTIONS = {"fp": None, "certain": None, "b": "~ 1", "exact": None}
ONE_METHOD = {"source": None, "sample": None, "theta": "~ 1", "waited": None, "duration": None}
CITATIONS = (
    "Royle, J. A., and W. A. Link. 2006. Generalized site occupancy models allowing for false "
    "positive and false negative errors. Ecology 87:835-841.",
    "Miller, D. A., J. D. Nichols, B. T. McClintock, E. H. Campbell Grant, L. L. Bailey and L. A. "
    "Weir. 2011. Improving occupancy estimation when two types of observational error occur: "
    "non-detection and species misidentification. Ecology 92:1422-1428.",
)
_MEANINGS = {
    FALSE: "false detection probability on a visit",
    "b": "probability that a true detection is certain",
}
SENTENCES: dict = {
    "Detection": {
        "p": "One visit to an occupied site finds the species with a chance of {}.",
        "b": "A true detection is certain with a chance of {}.",
        "fp": "A visit to an empty site reports the species with a chance of {}.",
    },
}
_WIDE = 0.2  # an interval of fp that is this wide says little


@cache
def with_false_detections(certain: str | None, exact: str | None) -> Observation:
    marked = certain is not None
    return Observation(
        {**DETECTION.meanings, **{name: _MEANINGS[name] for name in [FALSE, *["b"] * marked]}},
        {"empty": (FALSE, *[0] * marked), "occupied": ("p", *[(0, "b")] * marked)},
        Certain("certain", certain) if certain else None,
        exact,
        usual={"p": 0.5, FALSE: -3.0},
    )


def doubts(
    limits: Mapping[str, np.ndarray], anchored: bool, most_visits: int, dynamic: bool
) -> Iterator[str]:
    """Yield a warning if the 95% `limits` of their means cannot tell `fp` from `p`.

    Certain detections and exact visits are the *anchors* that do so at once.
    """
    (p_low, p_high), (low, high) = limits["p"], limits[FALSE]
    if not anchored and most_visits < (2 if dynamic else 3):
        visits = "one visit" if most_visits == 1 else "two visits"
        reason = f"no site had more than {visits} in a year"
    elif not high < p_low and not (anchored and high - low < _WIDE):
        reason = f"fp may be {low:.2f} to {high:.2f}, and p {p_low:.2f} to {p_high:.2f}"
    else:
        return
    yield (
        f"The data cannot tell fp from p, and so false detections from true ones: {reason}. Mark "
        "confirmed detections with certain=, or visits of a sure method with exact=, or give fp a "
        "value or a prior from other studies with priors=."
    )
