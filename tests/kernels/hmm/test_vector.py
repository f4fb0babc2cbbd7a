import numba
import numpy as np

from metapop.kernels.hmm.layout import LANES
from metapop.kernels.hmm.vector import exp, get, log, put
from metapop.kernels.jit import OPTIONS


@numba.njit(**OPTIONS)
def exp_and_log(x, y):
    for line in range(len(x)):
        put(x, line, exp(get(x, line)))
        put(y, line, log(get(y, line)))


def test_exp_and_log_keep_their_stated_accuracy():
    x = np.append(np.linspace(-700, 700, 500 * LANES), np.linspace(-2, 2, 500 * LANES))
    x = x.reshape(-1, LANES)
    exps, logs = x.copy(), np.exp(x)
    exp_and_log(exps, logs)
    assert (abs(exps / np.exp(x) - 1) < 1e-14 + 1.5e-16 * abs(x)).all()
    np.testing.assert_allclose(logs, np.log(np.exp(x)), atol=2e-15, rtol=4e-16)
