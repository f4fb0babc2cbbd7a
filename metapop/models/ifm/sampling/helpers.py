"""Answering the requests of a large chain's kernel, with a `Team` of threads."""

import ctypes
import math
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from metapop.common import cores
from metapop.kernels.ifm import arrays
from metapop.models.ifm.sampling.team import Team

FEWEST_CELLS = 300_000  # with fewer, handing over a part of a gradient takes as long as doing it
_Callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_int64)


@contextmanager
def with_helpers(team: Team, hmc: arrays.Hmc) -> Iterator[arrays.Hmc]:
    """Yield the arrays of a step whose kernel sends its jobs to the team."""
    from metapop.kernels.ifm.hamiltonian import side_job

    surrogate, started, errors = hmc.surrogate, list[Future](), list[BaseException]()

    def answer(job: int, flags: int) -> float:
        if job == arrays.RESULT:
            return float(started.pop().result())
        if job == arrays.SWEEP:
            team.flip_states()
        elif job == arrays.CONNECT:
            team.logliks(surrogate.trial[None], [1 - team.slot], [True])
        else:
            own = surrogate._replace(mode=arrays.HELD) if flags & arrays.IS_HELD else surrogate
            context = *team.chain[:3], hmc.transitions, own, hmc.observed, hmc.centering
            exact = bool(flags & arrays.IS_EXACT)
            started.append(team.pool.submit(side_job, context, job, hmc.posterior.theta, exact))
        return 0.0

    def guarded(job: int, flags: int) -> float:
        try:
            return answer(job, flags)
        except BaseException as error:  # which cannot pass through the kernel
            errors.append(error)
            return math.nan

    callback = _Callback(guarded)
    is_worthwhile = team.states.counted.size >= FEWEST_CELLS and cores.share() > 1
    # An exact stand-in sums connectivity anew, which takes the team itself.
    helpers = arrays.Helpers(
        ctypes.cast(callback, ctypes.c_void_p).value or 0,
        is_worthwhile and surrogate.mode != arrays.EXACT,
    )
    yield hmc._replace(surrogate=surrogate._replace(helpers=helpers))
    if errors:
        raise errors[0]
