"""Linear algebra too small to be worth a call of BLAS."""

import numpy as np

from metapop.kernels.basics.jit import inner
from metapop.kernels.basics.memory import DOUBLES
from metapop.kernels.basics.simd import filled, load, total


@inner
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return the dot product of two contiguous float64 arrays, over the length of the first."""
    whole, sums = len(a) - len(a) % DOUBLES, filled(0)
    for at in range(0, whole, DOUBLES):
        sums += load(a, at) * load(b, at)
    result = total(sums) if whole else 0.0
    for j in range(np.uint64(whole), np.uint64(len(a))):
        result += a[j] * b[j]
    return result
