"""Likelihood fits beside R's unmarked, which $RSCRIPT or `Rscript` runs. Skipped without it."""

import os
import shutil
import subprocess
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

import metapop as mp
from benchmarks.dynamic import crossbills
from benchmarks.harness import HERE, SECONDS, SHARED, Row, cpu_seconds
from metapop.models.interface.protocol import Model

ROUNDS = 5


def _survey(name: str, states: bool = False) -> xr.DataArray:
    sites = SHARED / name / "sites.csv"
    return mp.read_survey(
        SHARED / name / "visits.csv", sites=sites if sites.exists() else None, states=states
    )


def crossbill() -> tuple[Model, xr.DataArray]:
    model = mp.DynamicOccupancy(psi1="~ forest", p="~ year + day + I(day**2) + forest")
    return model, crossbills("day.notna()")


def lynx() -> tuple[Model, xr.DataArray]:
    return mp.Occupancy(psi="~ forest", fp="~ 1", certain="confirmed"), _survey("lynx2015")


def northern_owl() -> tuple[Model, xr.DataArray]:
    return mp.MultiState(), _survey("northern_owl", states=True)


def eagle_owl() -> tuple[Model, xr.DataArray]:
    """The sites with a visit in every year, since occuMS drops the others."""
    survey = _survey("eagle_owl", states=True)
    return mp.DynamicMultiState(), survey[survey.notnull().any("visit").all("year")]


def site_effects() -> tuple[Model, xr.DataArray]:
    return mp.Occupancy(psi="~ (1|site)"), crossbills("day.notna()")


def week_effects() -> tuple[Model, xr.DataArray]:
    """Weeks cut across the sites as observers do, whom this survey does not name."""
    survey = crossbills("day.notna()")
    return mp.Occupancy(p="~ (1|week)"), survey.assign_coords(week=survey["day"] // 7)


CASES = {
    crossbill: ("Crossbills, 30 parameters", "colext"),
    lynx: ("Lynx, false detections", "occuFP"),
    northern_owl: ("Northern spotted owls, three states", "occuMS"),
    eagle_owl: ("Eagle owls, three states, dynamic", "occuMS"),
    site_effects: ("Crossbills, site effects", "occu"),
    week_effects: ("Crossbills, week effects", "occu"),
}


def find_rscript() -> str | None:
    program = os.environ.get("RSCRIPT", shutil.which("Rscript"))
    if (
        program
        and not subprocess.run([program, "-e", "library(unmarked)"], capture_output=True).returncode
    ):
        return program
    return None


def time_in_r(rscript: str, script: str, *arguments: str) -> list[str]:
    """Return unmarked's version, deviance and seconds, on one thread, since idle ones spin."""
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [rscript, str(HERE / "peers" / script), *arguments]
    return subprocess.check_output(command, text=True, env=one_thread).split()


def _round(rscript: str, case: Callable[[], tuple[Model, xr.DataArray]]) -> Row:
    title, function = CASES[case]
    _, deviance, theirs = time_in_r(rscript, "unmarked.R", str(SHARED), case.__name__)
    with warnings.catch_warnings(action="ignore", category=mp.MetapopWarning):
        job = case()
        fits = [cpu_seconds(lambda: mp.estimate(*job)) for _ in range(21)]
    assert -2 * fits[0][0].attrs["loglik"] < float(deviance) + 0.05
    ours, peer = float(np.median([fit[1] for fit in fits])), f"`{function}`"
    target = 5 if case in (site_effects, week_effects) else 10
    return Row(title, SECONDS, ours, peer, float(theirs), float(theirs) / ours, target)


def measure() -> Iterator[Row]:
    """The middle one of several rounds, since a shared core's speed changes within seconds."""
    if rscript := find_rscript():
        for case in CASES:
            rows = sorted((_round(rscript, case) for _ in range(ROUNDS)), key=lambda row: row.ratio)
            yield rows[ROUNDS // 2]
