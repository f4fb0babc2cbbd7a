"""A million sites, fitted and forecast, each streaming to a store in a process of its own."""

import json
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

import metapop as mp
from benchmarks.harness import Row, cpu_seconds, in_new_process, worst_rate
from benchmarks.large_networks import TRUTH, compile_kernels, network
from benchmarks.release import memory

SITES, WARMUP, DRAWS, REPLICATES = 1_000_000, 70, 230, 16


def fit(folder: str) -> dict[str, float]:
    survey = xr.open_zarr(Path(folder, "survey.zarr"), consolidated=False)["detected"]
    run = {"chains": 1, "warmup": WARMUP, "draws": DRAWS, "store": Path(folder, "fit.zarr")}
    fitted, seconds = cpu_seconds(lambda: mp.sample(mp.IFM(), survey, seed=1, **run))
    assert fitted.attrs["connectivity_error"] < fitted.attrs["connectivity_tolerance"]
    size = worst_rate({name: fitted.posterior[name].values for name in TRUTH}, 1)
    return {"CPU seconds": seconds, "effective draws, worst parameter": size}


def forecast(folder: str) -> dict[str, float]:
    fitted, store = mp.open(Path(folder, "fit.zarr")), Path(folder, "future.zarr")
    run = {"years": 100, "replicates": REPLICATES, "store": store, "seed": 2}
    return {"CPU seconds": cpu_seconds(lambda: mp.forecast(fitted, **run))[1]}


def measure(jags: bool) -> Iterator[Row]:
    compile_kernels()
    jobs = {
        "fit": f"one chain of {WARMUP} + {DRAWS} iterations",
        "forecast": f"{REPLICATES} replicates of 100 years",
    }
    with tempfile.TemporaryDirectory() as folder:
        network(SITES).to_zarr(Path(folder, "survey.zarr"), consolidated=False)
        for job, size in jobs.items():
            used = in_new_process("-m", __spec__.name, job, folder)
            found = json.loads(used.output.splitlines()[-1])
            case, peak = f"A million sites, {size}", used.megabytes
            yield from (Row(case, name, value) for name, value in found.items())
            yield memory(case, peak) if job == "forecast" else Row(case, "peak memory, MB", peak)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mp.MetapopWarning)  # of a short single chain
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2])))
