"""Two workers or threads against one. These are wall times, so they need two idle cores."""

import time
import warnings
from collections.abc import Iterator

import xarray as xr
from distributed import Client, LocalCluster

import metapop as mp
from benchmarks.harness import SECONDS, Row, job
from benchmarks.large_networks import SIZES, compile_kernels, network


def seconds_on(workers: int, survey: xr.DataArray) -> dict[str, float]:
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        assert len(client.nthreads()) == workers
        client.run(compile_kernels)  # loads them
        start = time.perf_counter()
        fit = mp.sample(mp.IFM(), survey, warmup=300, draws=300, seed=1, client=client)
        fitted = time.perf_counter()
        mp.forecast(fit, replicates=200, seed=1, client=client)
        return {"4 chains": fitted - start, "200 futures": time.perf_counter() - fitted}


def thread_rows() -> Iterator[Row]:
    one, two = (job("large_fit", SIZES[1], 70, 70, threads) for threads in (1, 2))
    assert one["last"] == two["last"]
    case, wall = "IFM, 100,000 sites, one chain, two threads", two["wall"]
    yield Row(case, "wall s", wall, "one thread", one["wall"], one["wall"] / wall, at_least=1.6)
    two = job("large_fit", SIZES[1], 20, 5, 2, "Metapopulation")
    case, busy = "`Metapopulation()`, the same", two["seconds"] / two["wall"]
    yield Row(case, SECONDS, two["seconds"], "wall s", two["wall"], busy, at_least=1.6)


def measure() -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore", category=mp.MetapopWarning):
        compile_kernels()
        alone, together = (seconds_on(workers, network(SIZES[0])) for workers in (1, 2))
    for work, one in alone.items():
        case, two = f"IFM, 10,000 sites, {work}, two workers", together[work]
        yield Row(case, "wall s", two, "one worker", one, one / two, at_least=1.7)
    yield from thread_rows()
