"""Jobs that this version and a release can both run. `harness.job` runs each in a process.

It is run by its path, so that `metapop` is the one on PYTHONPATH. It prints JSON.
"""

import json
import pickle
import sys
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from peers.large_network import TRUTH, large_network

import metapop as mp

ALAND = Path(__file__).parents[2] / "shared" / "data" / "aland"
EFFECTS = "~ log(area_ha) + (1|site) + (1|year)"


def aland_tables(network: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    sites, visits = (pd.read_csv(ALAND / f"{name}.csv") for name in ("sites", "visits"))
    sites = sites if network == "all" else sites[sites["network"] == int(network)]
    return sites, visits[visits["site"].isin(sites["site"])]


def write_aland(network: str, folder: str) -> None:
    for name, table in zip(("sites", "visits"), aland_tables(network), strict=True):
        table.to_csv(Path(folder, f"{name}.csv"), index=False)


def with_effects() -> mp.IFM:
    priors = {"alpha": mp.priors.LogNormal(0, 1)}
    sides = {"colonization": EFFECTS, "extinction": EFFECTS}
    return mp.IFM("missing", transitions="logistic", **sides, priors=priors)


def timed(model: mp.IFM, survey: xr.DataArray, seed: int = 1, **lengths: int) -> dict[str, object]:
    """A short fit of a part compiles first; past 1,000 sites, that takes a tree too."""
    mp.sample(model, survey[:3100, :5], chains=1, draws=2, warmup=40, seed=0)
    started, wall = time.process_time(), time.perf_counter()
    fit = mp.sample(model, survey, seed=seed, **lengths)
    seconds, wall = time.process_time() - started, time.perf_counter() - wall
    free = {k: v.values for k, v in fit.posterior.items() if v.attrs["role"] == "parameter"}
    sizes = {
        k: float(np.min(array_stats.ess(v, chain_axis=0, draw_axis=1))) for k, v in free.items()
    }
    errors = [abs(free[k].mean() - TRUTH[k]) / free[k].std() for k in TRUTH if k in free]
    return {
        "seconds": seconds,
        "wall": wall,
        "ess": min(sizes.values()),
        "worst": min(sizes, key=sizes.__getitem__),
        "error": float(max(errors)),
        "converged": int(fit.attrs["converged"]),
        "last": float(free["alpha"][0, -1]),
    }


def aland(network: str, chains: str, draws: str) -> dict[str, object]:
    sites, visits = aland_tables(network)
    survey = mp.read_survey(visits, sites=mp.read_sites(sites))
    return timed(with_effects(), survey, chains=int(chains), draws=int(draws))


def until_converged(path: str, seed: str) -> dict[str, object]:
    return timed(mp.Metapopulation(), pickle.loads(Path(path).read_bytes()), int(seed))


def large_fit(
    sites: str, warmup: str, draws: str, threads: str, model: str = "IFM"
) -> dict[str, object]:
    with dask.config.set(num_workers=int(threads)):
        lengths = {"chains": 1, "warmup": int(warmup), "draws": int(draws)}
        return timed(getattr(mp, model)(), large_network(int(sites)), **lengths)


def large_forecast(sites: str, replicates: str) -> dict[str, object]:
    model, survey = mp.IFM(priors=TRUTH | {"p": 0.7, "psi1": 0.5}), large_network(int(sites))
    small, fit = (mp.sample(model, s, chains=1, draws=4, warmup=4) for s in (survey[:1100], survey))
    mp.forecast(small, years=2, replicates=2)
    started = time.process_time()
    future = mp.forecast(fit, years=100, replicates=int(replicates), seed=1)
    seconds = time.process_time() - started
    return {"seconds": seconds, "occupied": float(future["occupied"][:, -1].mean())}


if __name__ == "__main__":
    warnings.simplefilter("ignore", mp.MetapopWarning)
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
