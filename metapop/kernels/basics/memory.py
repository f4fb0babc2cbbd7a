"""Arrays laid out for `simd`. Importing this does not import numba."""

import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

SINGLES, DOUBLES = 16, 32  # lanes of a float32 vector and of a float64 one
_CACHE_LINE = 64


def aligned(*shape: int, fill: ArrayLike = 0.0, dtype: DTypeLike = np.float32) -> np.ndarray:
    """Return an array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer = np.empty(size + SINGLES, dtype)
    start = -buffer.ctypes.data % _CACHE_LINE // buffer.itemsize
    array = buffer[start : start + size].reshape(shape)
    array[...] = fill
    return array
