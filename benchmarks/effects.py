"""Structured random effects beside NumPyro, and the cost of a spatial term as the sites grow.

NumPyro is run by the interpreter in $NUMPYRO_PYTHON, or else by this one if it has the package.
Both samplers run four chains, whose time includes warm-up and no compilation.
"""

import json
import signal
import subprocess
import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

import metapop as mp
from benchmarks.harness import (
    HERE,
    RATE,
    SHARED,
    Row,
    cpu_seconds,
    in_new_process,
    numpyro_python,
    worst_rate,
)
from metapop.models.interface.protocol import Model

DRAWS, ITERATIONS = 2000, 30
SIZES = 4292, 40_000
MOST_GROWTH = 1.3 * SIZES[1] // SIZES[0]  # linear, with the other large networks' allowance
PEER_SECONDS, PEER_CHAINS = 300, 5  # its first chain compiles
_PEER = f"""
import json, pathlib, resource, runpy, sys
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_CPU, ({PEER_SECONDS}, {2 * PEER_SECONDS}))
peer = runpy.run_path(sys.argv[1])
peer["load"].__globals__["DATA"] = pathlib.Path(sys.argv[2])
draws, seconds = peer["run"](peer[sys.argv[3]](*json.loads(sys.argv[5])), int(sys.argv[4]))
print(json.dumps([seconds, {{n: d.tolist() for n, d in draws.items()}}]))
"""


def _tables(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    return pd.read_csv(SHARED / name / "sites.csv"), pd.read_csv(SHARED / name / "visits.csv")


def _survey(sites: pd.DataFrame, visits: pd.DataFrame) -> xr.DataArray:
    return mp.read_survey(visits[visits["site"].isin(sites["site"])], sites=mp.read_sites(sites))


def spatial() -> tuple[Model, xr.DataArray]:
    sites, visits = _tables("hbef2015")
    priors = {"range_psi_spatial": mp.priors.LogUniform(0.05, 5)}
    ovenbirds = visits.query("species == 'OVEN'").drop(columns="species").assign(year=2015)
    survey = _survey(sites.sort_values(["x", "site"]).head(150), ovenbirds)
    return mp.Occupancy(psi="~ spatial(site)", priors=priors), survey


def ar1() -> tuple[Model, xr.DataArray]:
    model = mp.DynamicOccupancy(phi="~ ar1(year)", gamma="~ ar1(year)", p="~ 1")
    return model, _survey(*_tables("lowland_frog"))


def network() -> tuple[Model, xr.DataArray]:
    sites, visits = _tables("aland")
    visits = visits[visits["year"].between(2001, 2017)]
    always = visits.groupby("site")["detected"].count().loc[lambda years: years == 17].index
    model = mp.IFM(
        "naive",
        transitions="logistic",
        **dict.fromkeys(("colonization", "extinction"), "~ (1|site) + (1|year)"),
        priors={"alpha": mp.priors.LogNormal(0, 1), "beta": 0.5},
    )
    return model, _survey(sites[(sites["network"] == 74) & sites["site"].isin(always)], visits)


CASES = {
    spatial: ("Ovenbirds, a spatial field", 10),
    ar1: ("Lowland frogs, AR(1) years", 3),
    network: ("Aland network 74, site and year effects", 3),
}


def ours(model: Model, survey: xr.DataArray) -> float:
    with warnings.catch_warnings(action="ignore", category=mp.MetapopWarning):
        mp.sample(model, survey, chains=1, draws=5, warmup=5, seed=0, progress=False)  # compiles
        fit, seconds = cpu_seconds(
            lambda: mp.sample(model, survey, draws=DRAWS, seed=1, progress=False)
        )
    own = {
        str(name): draws.values
        for name, draws in fit["posterior"].items()
        if draws.attrs.get("role") not in ("effect", "derived", "fixed")
    }
    return worst_rate(own, seconds)


def in_numpyro(file: str, case: str, *given: object) -> tuple[str, float] | None:
    """A peer that is stopped is credited with all its chains, and every draw as effective."""
    if (python := numpyro_python()) is None:
        return None
    arguments = [python, "-c", _PEER, HERE / "peers" / file, SHARED, case, DRAWS, json.dumps(given)]
    ran = subprocess.run(list(map(str, arguments)), stdout=subprocess.PIPE)
    if ran.returncode == -signal.SIGXCPU:
        return "NumPyro at best", PEER_CHAINS * DRAWS / PEER_SECONDS
    ran.check_returncode()
    seconds, draws = json.loads(ran.stdout)
    return "NumPyro", worst_rate({name: np.array(draws[name]) for name in draws}, seconds)


def spatial_costs(sites: int) -> tuple[float, float]:
    """CPU seconds to set a chain up, and for each step along its trajectories."""
    rng, model = np.random.default_rng(0), mp.Occupancy(psi="~ spatial(site)")
    x, y = rng.uniform(0, sites**0.5, (2, sites))
    coords = {"site": np.arange(sites), "year": [2001], "x_km": ("site", x), "y_km": ("site", y)}
    blank = xr.DataArray(np.zeros((sites, 1, 3), "f4"), coords, ("site", "year", "visit"))
    truth = {"psi": 0.5, "p": 0.6, "sd_psi_spatial": 1.5, "range_psi_spatial": 5}
    survey = mp.simulate(model, blank, truth, seed=1).drop_vars("z")
    sampler, setting_up = cpu_seconds(lambda: model.bind(survey).sampler())
    state = sampler.warm(sampler.start(rng), rng, 0, ITERATIONS, ITERATIONS)
    (_, block), seconds = cpu_seconds(lambda: sampler.draw(state, rng, np.zeros(ITERATIONS, bool)))
    return setting_up, seconds / block.stats["n_steps"].sum()


def growth_rows() -> Iterator[Row]:
    bare, *runs = (in_new_process("-m", "benchmarks.effects", sites) for sites in (30, *SIZES))
    figures = [[*map(float, run.output.split()), run.megabytes - bare.megabytes] for run in runs]
    case, fewer = f"`spatial(site)`, {SIZES[1]:,} sites", f"{SIZES[0]:,} sites"
    measures = "CPU s to set up", "CPU s a gradient", "added MB"
    for what, small, large in zip(measures, *figures, strict=True):
        yield Row(case, what, large, fewer, small, large / small, at_most=MOST_GROWTH)


def measure() -> Iterator[Row]:
    for case, (title, target) in CASES.items():
        if peer := in_numpyro("numpyro_effects.py", case.__name__):
            rate = ours(*case())
            yield Row(title, RATE, rate, *peer, rate / peer[1], at_least=target)
    yield from growth_rows()


if __name__ == "__main__":
    print(*spatial_costs(int(sys.argv[1])))
