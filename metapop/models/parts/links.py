"""Link functions, between a linear predictor and a rate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]
CERTAIN = 37.0  # the logit that stands for a probability of 1


@dataclass(frozen=True)
class Link:
    function: Function
    inverse: Function  # it may overwrite its argument
    complement: Function  # 1 less the inverse, without the rounding
    derivative: Function  # of the rate along the predictor, given the rate
    limits: tuple[float, float] = (0.0, 1.0)  # of the rate

    def of(self, probability: np.ndarray | float) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.clip(self.function(np.asarray(probability, float)), -CERTAIN, CERTAIN)


def _expit(logit: np.ndarray) -> np.ndarray:
    """Several times faster than SciPy's, since NumPy's exp is vectorized."""
    odds = np.negative(logit, out=logit)
    with np.errstate(over="ignore"):
        np.exp(odds, out=odds)
    odds += 1
    return np.reciprocal(odds, out=odds)


def _hazard(probability: np.ndarray) -> np.ndarray:
    return -np.log1p(-probability.clip(max=1 - 2**-53))


LINKS = {
    "logit": Link(
        lambda p: np.log(p) - np.log1p(-p), _expit, lambda x: _expit(-x), lambda p: p * (1 - p)
    ),
    "cloglog": Link(
        lambda p: np.log(_hazard(p)),
        lambda eta: -np.expm1(-np.exp(eta.clip(max=CERTAIN))),
        lambda eta: np.exp(-np.exp(eta.clip(max=CERTAIN))),
        lambda p: (1 - p) * _hazard(p),
    ),
    "log": Link(np.log, np.exp, lambda eta: -np.expm1(eta), np.asarray, (0.0, np.inf)),
    "identity": Link(np.asarray, np.asarray, lambda p: 1 - p, np.ones_like),
}
