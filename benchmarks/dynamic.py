"""The dynamic occupancy sampler beside JAGS and NumPyro, and its likelihood fit beside SciPy.

Every sampler's time includes its warm-up, and none includes compilation by numba or JAX.
"""

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize
from scipy.special import expit

import metapop as mp
from benchmarks.harness import (
    HERE,
    RATE,
    SECONDS,
    SHARED,
    Row,
    cpu_seconds,
    numpyro_python,
    worst_rate,
)
from benchmarks.jags import jags_rate
from metapop.survey import counts

SITE_EFFECTS = "~ 0 + year + (1|site)"


def crossbills(rows: str) -> xr.DataArray:
    visits = pd.read_csv(SHARED / "crossbill" / "visits.csv").query(rows)
    return mp.read_survey(visits, sites=mp.read_sites(SHARED / "crossbill" / "sites.csv"))


def wood_thrushes() -> xr.DataArray:
    edge = pd.read_csv(SHARED / "wood_thrush" / "sites.csv").query("edge == 1")["site"]
    table = pd.read_csv(SHARED / "wood_thrush" / "counts.csv")
    return mp.read_survey(table[table["site"].isin(edge) & (table["year"] <= 2005)])


def ours(model: mp.DynamicOccupancy, survey: xr.DataArray, draws: int) -> float:
    mp.sample(mp.DynamicOccupancy(), mp.example(), seed=0, progress=False)  # compiles
    with warnings.catch_warnings(action="ignore", category=mp.ConvergenceWarning):  # one chain
        fit, seconds = cpu_seconds(
            lambda: mp.sample(model, survey, chains=1, draws=draws, seed=1, progress=False)
        )
    posterior = fit["posterior"].dataset
    names = [name for name in posterior if name.endswith("_coef") or name.startswith("sd_")]
    return worst_rate({name: posterior[name].values for name in names}, seconds)


def in_jags(model: str, survey: xr.DataArray, monitors: str, warmup: int, draws: int) -> float:
    visits, detections = counts(survey)
    data = {"n": len(visits), "T": visits.shape[1], "q": visits, "s": detections}
    return jags_rate(model, data, {"z": (detections > 0).astype(int)}, monitors, warmup, draws)


def in_numpyro(survey: xr.DataArray, draws: int, site_effects: bool) -> tuple[str, float] | None:
    if (python := numpyro_python()) is None:
        return None
    with tempfile.TemporaryDirectory() as name:
        source, target = Path(name) / "counts.npz", Path(name) / "draws.npz"
        visits, detections = counts(survey)
        np.savez(source, visits=visits, detections=detections)
        script = HERE / "peers" / "numpyro_dynamic.py"
        arguments = [python, script, source, target, 1000, draws, int(site_effects)]
        subprocess.run(list(map(str, arguments)), check=True)
        result = dict(np.load(target))
    seconds = float(result.pop("seconds"))
    del result["version"]
    return "NumPyro", worst_rate({name: values[None] for name, values in result.items()}, seconds)


def plain_fit(survey: xr.DataArray) -> float:
    """The 30-parameter model by BFGS with numerical gradients; returns the log-likelihood."""
    y, years = survey.values, survey.sizes["year"]
    # Standardized, or BFGS would stall and flatter us.
    forest, day = (
        np.nan_to_num(((x - x.mean()) / x.std()).broadcast_like(survey).transpose(*survey.dims))
        for x in (survey["forest"], survey["day"])
    )
    hit, missed, unseen = y == 1, y == 0, ~(y == 1).any(axis=2)

    def deviance(theta: np.ndarray) -> float:
        psi, phi, gamma, by_year, slopes = np.split(
            theta, np.cumsum([2, years - 1, years - 1, years])
        )
        phi, gamma = expit(phi), expit(gamma)
        p = expit(by_year[:, None] + slopes[0] * day + slopes[1] * day**2 + slopes[2] * forest)
        if_present = np.where(hit, p, np.where(missed, 1 - p, 1)).prod(axis=2)
        present = expit(psi[0] + psi[1] * forest[:, 0, 0])
        absent = 1 - present
        for t in range(years):
            present, absent = present * if_present[:, t], absent * unseen[:, t]
            if t < years - 1:
                present, absent = (
                    present * phi[t] + absent * gamma[t],
                    present * (1 - phi[t]) + absent * (1 - gamma[t]),
                )
        return -np.log(present + absent).sum()

    return -minimize(deviance, np.zeros(30), method="BFGS").fun


def likelihood_row() -> Row:
    survey = crossbills("day.notna()")
    model = mp.DynamicOccupancy(psi1="~ forest", p="~ year + day + I(day**2) + forest")
    warnings.filterwarnings("ignore", "The estimate of 'gamma_coef.*1999.*boundary")
    fit = mp.estimate(model, survey)
    rounds = []
    for _ in range(9):  # in turn, so that both meet the same load
        loglik, theirs = cpu_seconds(lambda: plain_fit(survey))
        assert abs(loglik - fit.attrs["loglik"]) < 0.01
        rounds += [(cpu_seconds(lambda: mp.estimate(model, survey))[1], theirs) for _ in range(9)]
    seconds, theirs = np.median(rounds, axis=0).tolist()
    case, peer = "Crossbills, 30 parameters", "SciPy"
    return Row(case, SECONDS, seconds, peer, theirs, theirs / seconds, at_least=30)


def sampler_rows() -> Iterator[Row]:
    case, survey = "Crossbills, dynamic occupancy", crossbills("2001 <= year <= 2004")
    rate = ours(mp.DynamicOccupancy(), survey, 50_000)
    if jags := shutil.which("jags"):
        theirs = in_jags("dynamic.jags", survey, "psi1 phi gamma p", 1000, 50_000)
        yield Row(case, RATE, rate, "JAGS", theirs, rate / theirs, at_least=30)
    if peer := in_numpyro(survey, 50_000, site_effects=False):
        yield Row(case, RATE, rate, *peer, rate / peer[1], at_least=1)

    case, survey = "Wood thrushes, site effects", wood_thrushes()
    model = mp.DynamicOccupancy(phi=SITE_EFFECTS, gamma=SITE_EFFECTS, p=SITE_EFFECTS)
    rate = ours(model, survey, 4000)
    if jags:
        monitors = "psi1 a b c sd_gamma_site sd_p_site"  # it sticks on sd_phi_site
        theirs = in_jags("dynamic_site_effects.jags", survey, monitors, 1000, 4000)
        yield Row(case, RATE, rate, "JAGS", theirs, rate / theirs, at_least=100)
    if peer := in_numpyro(survey, 4000, site_effects=True):
        yield Row(case, RATE, rate, *peer, rate / peer[1], at_least=1)


def measure() -> Iterator[Row]:
    yield likelihood_row()
    yield from sampler_rows()
