"""`metapop demo`, which is a whole `metapop run`: with no compiled kernels, then with them."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import SECONDS, Row, in_new_process, memory


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        demo = ("-m", "metapop", "demo", "--overwrite", "--out", Path(folder, "demo"))
        first, *others = (in_new_process(*demo, NUMBA_CACHE_DIR=folder) for _ in range(4))
    later, peak = sorted(run.cpu_seconds for run in others)[1], first.megabytes
    case, seconds = "The first `metapop demo`", first.cpu_seconds
    yield Row(case, SECONDS, seconds, "a later one", later, seconds / later, at_most=2)
    yield memory(case, peak, 1000)
