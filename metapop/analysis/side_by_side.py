"""Several fits at once on one scheduler.

A fit is a loop that hands tasks to the scheduler and waits. As a task itself it would hold a worker
that its own tasks need. So each loop waits in a thread here, and all share the same workers.
"""

import copy
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from importlib import import_module
from typing import TypeVar

from metapop.errors import MetapopWarning
from metapop.inference.scheduler import ClientLike, Join, Scheduler, progress_bar, scheduler

T = TypeVar("T")


class _Share:
    """A scheduler for one job, which refuses further tasks once another job has failed."""

    def __init__(self, workers: Scheduler, stopped: threading.Event) -> None:
        self.workers = copy.copy(workers)  # a cluster remembers what it last sent
        self.threads, self.memory_per_thread = workers.threads, workers.memory_per_thread
        self.stopped = stopped

    def map(self, task: Callable[..., T], common: object, rows: Sequence[tuple]) -> list[T]:
        return self._unless_stopped().map(task, common, rows)

    def reduce(
        self, task: Callable[..., T], common: object, rows: Sequence[tuple], join: Join[T]
    ) -> T:
        return self._unless_stopped().reduce(task, common, rows, join)

    def _unless_stopped(self) -> Scheduler:
        if self.stopped.is_set():
            raise CancelledError
        return self.workers


def side_by_side(
    jobs: Sequence[Callable[[Scheduler], T]],
    client: ClientLike,
    progress: bool | None,
    label: str = "Hindcasting",
) -> list[T]:
    """Return each `job(scheduler)`, with our warnings silenced. A failure stops the rest."""
    with scheduler(client) as workers, warnings.catch_warnings():
        warnings.simplefilter("ignore", MetapopWarning)
        if len(jobs) < 2 or isinstance(workers, _Share):
            return [job(workers) for job in jobs]
        # Threads that enter one of these by different modules can find it half imported.
        for library in ("numba", "scipy.stats"):
            import_module(library)
        loops, stopped, results = ThreadPoolExecutor(workers.threads), threading.Event(), []
        try:
            with progress_bar(label, len(jobs), 0, progress) as bar:
                for result in loops.map(lambda job: job(_Share(workers, stopped)), jobs):
                    results.append(result)
                    bar.update()
        finally:
            stopped.set()
            loops.shutdown(cancel_futures=True)
        return results
