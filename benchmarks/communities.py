"""The community model beside NumPyro, and its cost as the species grow."""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

import metapop as mp
from benchmarks.effects import DRAWS, in_numpyro
from benchmarks.harness import (
    RATE,
    SECONDS,
    SHARED,
    Row,
    cpu_seconds,
    in_new_process,
    memory,
    worst_rate,
)

MODEL = mp.Community(psi="~ elev", p="~ day")
SPECIES, SITES, VISITS = (50, 200), 1000, 4
TRUTH = {"psi_mean": [-0.5, 0], "psi_sd": [1.5, 0.8], "p_mean": [-0.7, 0.1], "p_sd": [0.8, 0.3]}


def simulated(species: int) -> xr.DataArray:
    rng = np.random.default_rng(1)
    blank = xr.DataArray(np.zeros((species, SITES, VISITS)), dims=("species", "site", "visit"))
    covariates = {
        "elev": ("site", rng.normal(size=SITES)),
        "day": (("site", "visit"), rng.normal(size=(SITES, VISITS))),
    }
    return mp.simulate(MODEL, blank.assign_coords(covariates), TRUTH, seed=1).drop_vars("z")


def rate(survey: xr.DataArray, **lengths: int) -> tuple[float, float, int]:
    """Of the means and spreads, which are what the peer judges; CPU seconds; convergence."""
    with warnings.catch_warnings(action="ignore", category=mp.MetapopWarning):
        mp.sample(MODEL, survey[:2, :20], chains=1, draws=5, warmup=5)  # compiles
        fit, seconds = cpu_seconds(lambda: mp.sample(MODEL, survey, seed=1, **lengths))
    draws = {name: fit["posterior"][name].values for name in TRUTH}
    return worst_rate(draws, seconds), seconds, fit.attrs["converged"]


def measure() -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore", category=mp.MetapopWarning):
        folder = SHARED / "hbef2015"
        birds = mp.read_survey(folder / "visits.csv", sites=folder / "sites.csv")
    ours = rate(birds, draws=DRAWS)[0]
    if peer := in_numpyro("numpyro_community.py", "community", [1, 1, 1, 1]):
        yield Row("Hubbard Brook, 12 birds", RATE, ours, *peer, ours / peer[1], at_least=3)
    few, many = (in_new_process("-m", __spec__.name, count) for count in SPECIES)
    case = f"{SPECIES[1]} species at {SITES:,} sites, 500 draws"
    small, large = (float(run.output) for run in (few, many))
    most = 1.3 * SPECIES[1] / SPECIES[0]  # linear, with the large networks' allowance
    peer_name = f"{SPECIES[0]} species"
    yield Row(case, SECONDS, large, peer_name, small, large / small, at_most=most)
    yield memory(case, many.megabytes)


if __name__ == "__main__":
    print(rate(simulated(int(sys.argv[1])), chains=1, draws=500)[1])
