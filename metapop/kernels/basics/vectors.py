"""Linear algebra too small to be worth a call of BLAS."""

import numpy as np

from metapop.kernels.basics.jit import inner


@inner
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total
