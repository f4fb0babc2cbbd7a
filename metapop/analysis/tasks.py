"""Many small tasks on Dask, under a progress bar."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from metapop.inference.scheduler import ClientLike, progress_bar, scheduler

T = TypeVar("T")
_TASKS_A_THREAD = 8


def each_in_waves(
    client: ClientLike,
    task: Callable[..., T],
    common: object,
    rows: Iterable[tuple],
    total: int,
    label: str,
    progress: bool | None,
) -> Iterator[T]:
    """Yield `task(common, *row)` for each row, taking rows a wave at a time to bound memory."""
    waiting = iter(rows)
    with scheduler(client) as workers, progress_bar(label, total, 0, progress) as bar:
        while wave := list(itertools.islice(waiting, _TASKS_A_THREAD * workers.threads)):
            yield from workers.map(task, common, wave)
            bar.update(len(wave))


def in_waves(client: ClientLike, task: Callable[..., T], *rest: Any) -> list[T]:
    """Return all the results of `each_in_waves`, which takes the same arguments."""
    return list(each_in_waves(client, task, *rest))
