"""A million sites, fitted and forecast, each streaming to a store in a process of its own."""

import json
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

import metapop as mp
from benchmarks.harness import Row, cpu_seconds, in_new_process, memory
from benchmarks.large_networks import compile_kernels, network

SITES, WARMUP, DRAWS, REPLICATES = 1_000_000, 70, 30, 16


def fit(folder: str) -> dict[str, float]:
    survey = xr.open_zarr(Path(folder, "survey.zarr"), consolidated=False)["detected"]
    run = {"chains": 1, "warmup": WARMUP, "draws": DRAWS, "store": Path(folder, "fit.zarr")}
    fitted, seconds = cpu_seconds(lambda: mp.sample(mp.IFM(), survey, seed=1, **run))
    assert fitted.attrs["connectivity_error"] < fitted.attrs["connectivity_tolerance"]
    return {"CPU s an iteration": seconds / (WARMUP + DRAWS)}


def forecast(folder: str) -> dict[str, float]:
    fitted, store = mp.open(Path(folder, "fit.zarr")), Path(folder, "future.zarr")
    run = {"years": 100, "replicates": REPLICATES, "store": store, "seed": 2}
    return {"CPU s a future": cpu_seconds(lambda: mp.forecast(fitted, **run))[1] / REPLICATES}


def measure() -> Iterator[Row]:
    compile_kernels()
    jobs = {"fit": f"{WARMUP + DRAWS} iterations", "forecast": f"{REPLICATES} futures"}
    with tempfile.TemporaryDirectory() as folder:
        network(SITES).to_zarr(Path(folder, "survey.zarr"), consolidated=False)
        for job, size in jobs.items():
            used = in_new_process("-m", __spec__.name, job, folder)
            found = json.loads(used.output.splitlines()[-1])
            case, peak = f"IFM, a million sites, {size}", used.megabytes
            yield from (Row(case, name, value) for name, value in found.items())
            yield memory(case, peak) if job == "forecast" else Row(case, "peak MB", peak)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mp.MetapopWarning)  # of a short single chain
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2])))
