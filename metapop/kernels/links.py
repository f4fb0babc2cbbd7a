"""Link functions on vectors of either precision."""

from metapop.kernels.basics.jit import inline
from metapop.kernels.basics.simd import Vector, exp, if_less, log, maximum, minimum

_LEAST, _MOST = -60.0, 4.5  # beyond these, a logit is continued as a straight line


@inline
def expm1(x: Vector) -> Vector:
    series = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    return if_less(x * x, 1e-3, series, exp(x) - 1)


@inline
def cloglog_as_logit(eta: Vector) -> tuple[Vector, Vector]:
    """Return the logit of the probability 1 - exp(-exp(eta)), and its derivative in eta."""
    within = minimum(maximum(eta, _LEAST), _MOST)
    hazard = exp(within)
    probability = 0 - expm1(0 - hazard)
    derivative = hazard / probability
    return hazard + log(probability) + derivative * (eta - within), derivative
