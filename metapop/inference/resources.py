"""Whether a run fits in memory and on disk, settled before it starts."""

import contextlib
import shutil
import sys
from pathlib import Path

import psutil

from metapop.errors import InputError
from metapop.inference.scheduler import Scheduler
from metapop.io.location import Location

WORTH_A_NOTICE = 200e6  # bytes
KERNELS = 200e6  # numba and the compiled code, which may be yet to load
# States are zeros and ones, which never take more than this share of their size in a store.
STATE_COMPRESSION = 0.3


def memory_limit() -> float:
    """Return the bytes that this process may hold, by the machine, a container or a job."""
    limits = [float(psutil.virtual_memory().total)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(float(Path("/sys/fs/cgroup", name).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):  # as `ulimit -v` and some batch systems set
        process = psutil.Process()
        if (most := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(most - process.memory_info().vms + process.memory_info().rss)
    return min(limits)


def free_disk(location: Location) -> float:
    if not location.local:
        return float("inf")
    path = Path(location.path)
    return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free


def size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"


def require_memory(further: float, remedy: str) -> float:
    """Refuse work that needs so many further bytes, if they are not there. Return the total."""
    memory = further + psutil.Process().memory_info().rss + KERNELS
    if memory > memory_limit():
        raise InputError(
            f"This run needs about {size(memory)} of memory, and there is {size(memory_limit())}. "
            f"{remedy}"
        )
    return float(memory)


def require(
    workers: Scheduler,
    location: Location | None,
    *,
    tasks: int,
    task_bytes: float,
    held_bytes: float,
    disk_bytes: float,
    remedy: str,
    announce: bool,
) -> None:
    """Refuse what cannot fit, and state the needs of a large or long run."""
    memory = held_bytes
    if workers.memory_per_thread is None:
        memory += task_bytes * min(tasks, workers.threads)
    elif task_bytes > workers.memory_per_thread:
        raise InputError(
            f"A task needs about {size(task_bytes)}, but a worker has "
            f"{size(workers.memory_per_thread)} a thread. Give them more memory or fewer threads."
        )
    large = max(memory, disk_bytes) > WORTH_A_NOTICE
    memory = require_memory(memory, remedy)
    if location is not None and disk_bytes > free_disk(location):
        raise InputError(
            f"This run needs up to {size(disk_bytes)} at {location.url}, and "
            f"{size(free_disk(location))} is free. Free some space or choose another disk. {remedy}"
        )
    if announce or large:
        disk = f" and up to {size(disk_bytes)} of disk" if location is not None else ""
        print(f"Expect about {size(memory)} of memory{disk}.", file=sys.stderr)
