import re

import numba
import numpy as np

from metapop.kernels.basics.jit import OPTIONS
from metapop.kernels.basics.memory import DOUBLES, SINGLES
from metapop.kernels.basics.simd import (
    exp,
    get,
    least,
    load,
    log,
    product,
    put,
    rough_decay,
    rough_log1p,
    store,
    total,
)


@numba.njit(**OPTIONS)
def in_singles(x, y):
    for at in range(0, len(x), SINGLES):
        store(x, at, exp(load(x, at)))
        store(y, at, log(load(y, at)))


@numba.njit(**OPTIONS)
def in_doubles(x, y):
    for line in range(len(x)):
        put(x, line, exp(get(x, line)))
        put(y, line, log(get(y, line)))


@numba.njit(**OPTIONS)
def reduced(x):
    values = load(x, 0)
    return total(values * values + 1), least(values), product(values)


def test_exp_and_log_in_single_precision():
    x = np.linspace(-80, 80, 2**16, dtype=np.float32)
    y = np.exp(x)
    found_exp, found_log = x.copy(), y.copy()
    in_singles(found_exp, found_log)
    exact_log = np.log(y, dtype=float)
    assert abs(found_exp / np.exp(x, dtype=float) - 1).max() < 6e-7
    assert (abs(found_log - exact_log) / np.maximum(abs(exact_log), 1)).max() < 2e-7


def test_the_rough_functions_have_four_digits():
    @numba.njit(**OPTIONS)
    def roughly(x, decay, softplus):
        for at in range(0, len(x), SINGLES):
            store(decay, at, rough_decay(load(x, at)))
            store(softplus, at, rough_log1p(load(decay, at)))

    x = np.linspace(-39, 39, 2**14, dtype=np.float32)
    x[[0, -1]] = -np.inf, 1e30
    decay, softplus = np.empty((2, len(x)), np.float32)
    roughly(x, decay, softplus)
    np.testing.assert_allclose(decay, np.exp(-abs(x)), rtol=1.2e-4, atol=1e-17)
    np.testing.assert_allclose(softplus, np.log1p(np.exp(-abs(x))), atol=2e-4)


def test_exp_and_log_in_double_precision():
    x = np.append(np.linspace(-700, 700, 500 * DOUBLES), np.linspace(-2, 2, 500 * DOUBLES))
    x = x.reshape(-1, DOUBLES)
    exps, logs = x.copy(), np.exp(x)
    in_doubles(exps, logs)
    assert (abs(exps / np.exp(x) - 1) < 1e-14 + 1.5e-16 * abs(x)).all()
    np.testing.assert_allclose(logs, np.log(np.exp(x)), atol=2e-15, rtol=4e-16)


def test_reductions_leave_the_compiler_no_choice_of_rounding():
    x = np.arange(SINGLES, 0, -1, dtype=np.float32)
    assert reduced(x) == ((x**2 + 1).sum(), 1, x.prod(dtype=float))
    code = reduced.inspect_llvm(reduced.signatures[0])
    assert "llvm.fmuladd" in code
    assert not re.search(r"\b(fast|reassoc|contract|arcp|afn|nsz)\b", code)
