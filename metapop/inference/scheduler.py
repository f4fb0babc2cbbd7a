"""Running tasks on Dask: local threads, or the workers of a `dask.distributed` client."""

import contextlib
import errno
import functools
import itertools
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import (
    TYPE_CHECKING,
    Generic,
    Protocol,
    TypeAlias,
    TypedDict,
    TypeVar,
    runtime_checkable,
)

from metapop.common import cores
from metapop.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Future
    from tqdm import tqdm

ClientLike: TypeAlias = "Client | Scheduler | str | None"  # str is an address; None is threads
T = TypeVar("T")
Join: TypeAlias = Callable[[T, T], T]
ATTEMPTS = 3
PATIENCE_SECONDS = 10


@runtime_checkable
class Scheduler(Protocol):
    threads: int  # tasks that run at once
    memory_per_thread: float | None  # a cluster's limit; None on local threads

    def map(self, task: Callable[..., T], common: object, rows: Sequence[tuple]) -> list[T]:
        """Return `task(common, *row)` for each row. `common` is sent to a worker only once."""

    def reduce(
        self, task: Callable[..., T], common: object, rows: Sequence[tuple], join: Join[T]
    ) -> T:
        """Join the results of `map` in order, on the workers that made them."""


class _Threads:
    memory_per_thread: float | None = None

    def __init__(self, pool: ThreadPoolExecutor, threads: int) -> None:
        self.pool, self.threads = pool, threads

    def map(self, task: Callable[..., T], common: object, rows: Sequence[tuple]) -> list[T]:
        from dask.threaded import get

        graph = {
            ("metapop", k): (partial(self._run, task, common, *row),) for k, row in enumerate(rows)
        }
        return list(get(graph, list(graph), pool=self.pool))

    def reduce(
        self, task: Callable[..., T], common: object, rows: Sequence[tuple], join: Join[T]
    ) -> T:
        return functools.reduce(join, self.map(task, common, rows))

    def _run(self, task: Callable[..., T], *arguments: object) -> T:
        with cores.among(self.threads):
            return task(*arguments)


class _Opaque(Generic[T]):
    """Hides an object from Dask, which would otherwise look inside lists and dataclasses."""

    def __init__(self, content: T) -> None:
        self.content = content


def _call(task: Callable[..., T], common: _Opaque, row: _Opaque[tuple]) -> T:
    from distributed import get_worker

    with cores.among(get_worker().state.nthreads):
        return task(common.content, *row.content)


def _keep(common: _Opaque) -> _Opaque:
    return common


class _Worker(TypedDict):
    nthreads: int
    memory_limit: int | None


class _Cluster:
    def __init__(self, client: "Client") -> None:
        self.client = client
        workers = self._workers().values()
        self.threads = sum(worker["nthreads"] for worker in workers)
        limits = [w["memory_limit"] / w["nthreads"] for w in workers if w["memory_limit"]]
        self.memory_per_thread: float | None = min(limits, default=float("inf"))
        self._sent: tuple[object, Future] | None = None
        self._copies: dict[str, Future] = {}  # by worker

    def _workers(self) -> dict[str, _Worker]:
        while not (workers := self.client.scheduler_info(n_workers=-1)["workers"]):
            task = self.client.submit(int, pure=False)  # an adaptive cluster grows only for tasks
            try:
                task.result(timeout=PATIENCE_SECONDS)
            except TimeoutError:
                print("Waiting for the cluster to start a worker.", file=sys.stderr)
                task.result()
        return dict(workers)

    def _copy_for_each_thread(self, common: object) -> list["Future"]:
        """Give each worker a copy with its own key, as Dask would drop a broadcast between maps."""
        workers = self._workers()
        if self._sent is None or self._sent[0] is not common:
            self._sent = common, self.client.scatter(_Opaque(common), hash=False)
            self._copies = {}
        keep = partial(
            self.client.submit, _keep, self._sent[1], allow_other_workers=True, pure=False
        )
        self._copies = {name: self._copies.get(name) or keep(workers=[name]) for name in workers}
        slots = [(k, name) for name, worker in workers.items() for k in range(worker["nthreads"])]
        return [self._copies[name] for _, name in sorted(slots)]

    def reduce(
        self, task: Callable[..., T], common: object, rows: Sequence[tuple], join: Join[T]
    ) -> T:
        return self.map(task, common, rows, join)[0]

    def map(
        self,
        task: Callable[..., T],
        common: object,
        rows: Sequence[tuple],
        join: Join[T] | None = None,
    ) -> list[T]:
        for _ in range(ATTEMPTS - 1):
            try:
                return self._map(task, common, rows, join)
            except (CancelledError, TimeoutError):  # the workers that were to hold `common` left
                self._sent = None
        return self._map(task, common, rows, join)

    def _map(
        self, task: Callable[..., T], common: object, rows: Sequence[tuple], join: Join[T] | None
    ) -> list[T]:
        copies, submit = itertools.cycle(self._copy_for_each_thread(common)), self.client.submit
        futures = [submit(_call, task, next(copies), _Opaque(row), pure=False) for row in rows]
        try:
            while join and len(futures) > 1:
                pairs = zip(futures[::2], futures[1::2], strict=False)
                odd = futures[len(futures) // 2 * 2 :]
                futures = [*(submit(join, *pair, pure=False) for pair in pairs), *odd]
            return list(self.client.gather(futures))
        finally:
            for future in futures:
                future.release()


@contextlib.contextmanager
def scheduler(client: ClientLike = None, threads: int | None = None) -> Iterator[Scheduler]:
    """Yield local threads for None, and else the workers of a client or a scheduler's address."""
    import dask
    from dask.system import CPU_COUNT
    from threadpoolctl import threadpool_limits

    if isinstance(client, Scheduler):  # a verb within a verb shares its workers
        yield client
        return
    with contextlib.ExitStack() as stack:
        if client is None:
            threads = threads or dask.config.get("num_workers", None) or CPU_COUNT
            pool = ThreadPoolExecutor(threads)
            stack.enter_context(threadpool_limits(1))
            # Waiting keeps an interrupted run's last tasks from writing into a resumed one.
            stack.callback(pool.shutdown, wait=True, cancel_futures=True)
            yield _Threads(pool, threads)
            return
        connected = stack.enter_context(_connect(client)) if isinstance(client, str) else client
        if not hasattr(connected, "scatter"):
            raise InputError(
                f"client={client!r} must be a dask.distributed Client or a scheduler's address."
            )
        yield _Cluster(connected)


def _connect(address: str) -> "Client":
    from distributed import Client

    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from error


def progress_bar(label: str, total: int, done: int, show: bool | None) -> "tqdm":
    """Return a bar, which by default shows only in a terminal or a notebook."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # a text bar then serves
        from tqdm.auto import tqdm

    if show is None:
        show = "ipykernel" in sys.modules or sys.stderr.isatty()
    layout = "{desc}: {percentage:3.0f}%|{bar}| {n}/{total} [{elapsed}<{remaining}]"
    return tqdm(
        desc=label, total=total, initial=done, disable=not show, leave=False, bar_format=layout
    )


@contextlib.contextmanager
def resumable(url: str | None) -> Iterator[None]:
    """Say how to continue when a run is interrupted or the disk fills."""
    try:
        yield
    except (KeyboardInterrupt, OSError) as error:
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        if url is not None and (full or isinstance(error, KeyboardInterrupt)):
            first = "Free some disk space. " if full else ""
            error.add_note(
                f"The work so far is saved in {url}. {first}To continue, repeat the call with "
                "resume=True or the command with --resume."
            )
        raise
