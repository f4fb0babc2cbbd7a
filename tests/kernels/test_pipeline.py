import gc

import numba
import numpy as np
import pytest

from metapop.kernels.basics.jit import OPTIONS, inline, inner


@inner
def twice(x):
    return 2 * x


@inline
def squared(x):
    return x * x


@inner
def deep(x):
    return twice(x) + squared(x)


@inner
def shallow(x):
    return squared(x) - 1


def test_a_function_that_several_callers_share_is_linked():
    @numba.njit(**OPTIONS)
    def whole(values):
        return shallow(values[0]) + deep(values[1])

    assert whole(np.array([3.0, 5.0])) == 8 + 35
    assert gc.isenabled()


def test_a_failed_compilation_leaves_garbage_collection_on():
    with pytest.raises(numba.TypingError):
        numba.njit(**OPTIONS)(lambda x: deep(x).absent)(1.0)
    assert gc.isenabled()
