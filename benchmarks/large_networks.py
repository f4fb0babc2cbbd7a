"""All of Aland beside the dense sampler, and growth from 10,000 to 100,000 sites."""

import json
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr

import metapop as mp
from benchmarks.harness import (
    CAP_MB,
    RATE,
    SHARED,
    Row,
    capped,
    cpu_seconds,
    in_new_process,
    memory,
    worst_rate,
)
from benchmarks.ifm import SIX, read

ALAND = SHARED / "aland"
DENSE_ITERATIONS, DENSE_YIELD = 200, 0.035  # effective draws an iteration, from a long run
TRUTH = {"alpha": 2.0, "beta": 0.4, "delta": 0.7, "mu": 0.3, "chi": 0.45, "psi1": 0.5}
SIZES, SITES_A_KM2 = (10_000, 100_000), 1.0
WARMUP, DRAWS = 200, 2000  # a shorter chain cannot show whether the truth is recovered
FORECAST = {"years": 100, "replicates": 210, "keep_states": True, "seed": 2}


def network(sites: int) -> xr.DataArray:
    """Ten years of two visits, a tenth of the site-years unsurveyed."""
    rng = np.random.default_rng(sites)
    x, y = rng.uniform(0, (sites / SITES_A_KM2) ** 0.5, (2, sites))
    coords = {"x_km": x, "y_km": y, "area_ha": rng.lognormal(0, 0.8, sites)}
    visits = np.where(rng.random((sites, 10, 1)) < 0.1, np.nan, np.zeros(2)).astype("f4")
    dims = ("site", "year", "visit")
    blank = xr.DataArray(visits, {name: ("site", v) for name, v in coords.items()}, dims)
    return mp.simulate(mp.IFM(), blank, TRUTH | {"p": 0.7}, seed=1).drop_vars("z")


def compile_kernels() -> None:
    with warnings.catch_warnings(action="ignore", category=mp.MetapopWarning):
        fit = mp.sample(mp.IFM(), network(3100), chains=1, draws=2, warmup=60)
    mp.forecast(fit, years=1, replicates=1)


def fit_aland(folder: str) -> float:
    survey, store = read(ALAND), Path(folder, "aland.zarr")
    fit, seconds = cpu_seconds(lambda: mp.sample(mp.IFM("missing"), survey, seed=1, store=store))
    assert fit.attrs["converged"]
    return worst_rate({name: fit.posterior[name].values for name in SIX}, seconds)


def fit_network(folder: str, sites: str) -> list[float]:
    """Seconds an iteration, resident MB beforehand, and the worst error in posterior SDs."""
    compile_kernels()
    before = psutil.Process().memory_info().rss / 1e6
    survey = xr.open_zarr(Path(folder, f"survey{sites}.zarr"), consolidated=False)["detected"]
    run = {"chains": 1, "warmup": WARMUP, "draws": DRAWS, "store": Path(folder, f"{sites}.zarr")}
    fit, seconds = cpu_seconds(lambda: mp.sample(mp.IFM(), survey, seed=1, **run))
    assert fit.attrs["connectivity_error"] < fit.attrs["connectivity_tolerance"]
    errors = [abs(fit.posterior[n].mean() - TRUTH[n]) / fit.posterior[n].std() for n in TRUTH]
    error = float(max(errors)) if fit.attrs["converged"] else np.nan  # which misses its target
    return [seconds / (WARMUP + DRAWS), before, error]


def forecast_network(folder: str) -> list[float]:
    """Megabytes of states written, and seconds a replicate."""
    fit = mp.open(Path(folder, f"{SIZES[-1]}.zarr"))
    store = Path(folder, "future.zarr")
    future, seconds = cpu_seconds(lambda: mp.forecast(fit, store=store, **FORECAST))
    xr.testing.assert_allclose(future["z"].mean("replicate").compute(), future["occupancy"])
    return [future["z"].nbytes / 1e6, seconds / FORECAST["replicates"]]


def step(function: Any, *arguments: Any) -> tuple[Any, float]:
    """A function's result and peak megabytes, in a process of its own."""
    used = in_new_process("-m", __spec__.name, function.__name__, *arguments)
    return json.loads(used.output.splitlines()[-1]), used.megabytes


def aland_rows(folder: str) -> Iterator[Row]:
    import dense_sampler

    case, (ours, peak) = '`IFM("missing")`, all of Aland', step(fit_aland, folder)
    seconds = dense_sampler.run(ALAND, DENSE_ITERATIONS, "missing", chains=1)[1]
    dense = DENSE_YIELD * DENSE_ITERATIONS / seconds
    yield Row(case, RATE, ours, "dense sampler", dense, ours / dense, at_least=7)
    yield memory(case, peak)


def growth_rows(folder: str) -> Iterator[Row]:
    found = []
    for sites in SIZES:
        network(sites).to_zarr(Path(folder, f"survey{sites}.zarr"), consolidated=False)
        (seconds, before, error), peak = step(fit_network, folder, sites)
        found.append((seconds, peak - before))
    case = "IFM, 100,000 sites"
    for name, small, large in zip(("CPU s an iteration", "added MB"), *found, strict=True):
        yield Row(case, name, large, "10,000 sites", small, large / small, at_most=13)
    yield memory(case, peak)
    yield capped(case, "worst error, posterior SDs", error, 3)
    (states, each), peak = step(forecast_network, folder)
    assert states > CAP_MB
    case = f"IFM, 100,000 sites, {states / 1000:.1f} GB of futures"
    yield Row(case, "CPU s a future", each)
    yield memory(case, peak)


def measure() -> Iterator[Row]:
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=mp.MetapopWarning),
    ):
        compile_kernels()
        if ALAND.is_dir():
            yield from aland_rows(folder)
        yield from growth_rows(folder)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mp.MetapopWarning)  # of short single chains
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
