"""The cores that a scheduler leaves idle, which a large task may use."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

MOST = 8  # threads of one task
_allowed: dict[int, int] = {}  # by each thread that runs a task: how many its scheduler has


@contextmanager
def among(threads: int) -> Iterator[None]:
    """Count this thread as running one of the tasks of a scheduler that has so many."""
    _allowed[threading.get_ident()] = threads
    try:
        yield
    finally:
        _allowed.pop(threading.get_ident(), None)


def share() -> int:
    """Return how many threads this task may use now, if every other task gets as many."""
    return max(1, min(_allowed.get(threading.get_ident(), 1) // max(len(_allowed), 1), MOST))


def in_turn(
    pool: ThreadPoolExecutor, job: Callable[[int, int], None], items: Sequence[int]
) -> None:
    """Call `job(thread, item)` for every item, on this thread and on any idle ones."""
    waiting = iter(items)

    def work(thread: int) -> None:
        for item in waiting:
            job(thread, item)

    others = [pool.submit(work, thread) for thread in range(1, min(share(), len(items)))]
    work(0)
    for other in others:
        other.result()
