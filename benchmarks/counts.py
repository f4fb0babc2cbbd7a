"""Abundance, interacting species and samples: beside unmarked if it is there, and by size."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import metapop as mp
from benchmarks.harness import SECONDS, SHARED, Row, cpu_seconds
from benchmarks.unmarked import find_rscript, time_in_r
from metapop.models.interface.protocol import Model

SLOW = 0.5  # seconds of unmarked, from which a reference case has a target
SPECIES = {
    "woodthrush": "Wood thrushes",
    "mallard": "Mallards",
    "warbler": "Warblers",
    "tits": "Tits",
}
WOODPECKERS: dict[str, Any] = {"lam": "~ elev", "p": "~ date", "upper": 40}


def _fit(model: Model, survey: xr.DataArray) -> tuple[xr.Dataset, float]:
    """Return the estimate and the median time of five fits, or the time of one that is slow."""
    with warnings.catch_warnings(action="ignore", category=mp.MetapopWarning):
        fit, seconds = cpu_seconds(lambda: mp.estimate(model, survey))
        if seconds < 10:
            seconds = np.median(
                [cpu_seconds(lambda: mp.estimate(model, survey))[1] for _ in range(5)]
            )
    return fit, float(seconds)


def _beside(rscript: str, title: str, model: Model, data: str, call: str, target: int) -> Row:
    folder = SHARED / "counts" / data
    _, deviance, theirs = time_in_r(rscript, "counts.R", str(folder), call)
    with warnings.catch_warnings(action="ignore", category=mp.MetapopWarning):
        survey = mp.read_survey(
            folder / "visits.csv", sites=folder / "sites.csv", counts=call.startswith("pcount")
        )
    fit, ours = _fit(model, survey)
    assert abs(-2 * fit.attrs["loglik"] - float(deviance)) < 0.05, (title, fit.attrs, deviance)
    peer, seconds = f"`{call.partition('(')[0]}`", float(theirs)
    at_least = target if seconds > SLOW else None
    return Row(title, SECONDS, ours, peer, seconds, seconds / ours, at_least)


def _against_unmarked(rscript: str) -> Iterator[Row]:
    """Leave out the reference's removals, sources, samples and waits, which take under 0.2 s."""
    reference = json.loads((SHARED.parent / "reference_counts.json").read_text())
    by_function: dict[str, list[Row]] = {}
    for name, case in reference["likelihoods"].items():
        if (case["unmarked_cpu_seconds"] or 0) > 0.2:
            model = getattr(mp, case["model"])(**case["arguments"])
            row = _beside(rscript, name, model, case["data"], case["unmarked"], 20)
            by_function.setdefault(row.peer, []).append(row)
    for rows in by_function.values():
        rows = [row for row in rows if row.at_least] or rows
        least = min(rows, key=lambda row: row.ratio)
        species = SPECIES[least.case.split("_")[1]]
        yield replace(least, case=species + f", the least lead of {len(rows)}" * (len(rows) > 1))
    woodpeckers = {
        "constant": (mp.DynamicAbundance(**WOODPECKERS), "dynamics='constant'"),
        "Gompertz with immigration": (
            mp.DynamicAbundance(**WOODPECKERS, dynamics="gompertz", iota="~ 1"),
            "dynamics='gompertz', immigration=TRUE",
        ),
    }
    for name, (model, options) in woodpeckers.items():
        call = f"pcountOpen(~elev, ~1, ~1, ~date, umf, K=40, {options})"
        yield _beside(rscript, f"Green woodpeckers, {name}", model, "green_woodpecker", call, 50)


def _simulated(
    model: Model, truth: dict[str, Any], sites: int, years: int = 1, visits: int = 3
) -> xr.DataArray:
    """Every site has a covariate of its own, so that no two share their work."""
    levels = {"site": range(sites), "year": 2001 + np.arange(years), "visit": range(1, visits + 1)}
    table = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    table["x"] = np.random.default_rng(1).normal(size=sites)[table["site"]]
    with warnings.catch_warnings(action="ignore", category=mp.MetapopWarning):
        blank = mp.read_survey(table.assign(detected=0))
    blank = blank.assign_coords(bottle=("visit", np.arange(visits) // 3))
    return mp.simulate(model, blank, truth, seed=1)


def _by_size() -> Iterator[Row]:
    counted = {"lam_coef": [1, 0.3], "p": 0.5}
    dynamic = counted | {"gamma": 1, "omega": 0.6}
    sampled = {"psi_coef": [0, 0.5], "theta_coef": [-1, 0.5], "p": 0.5}
    edna = mp.Occupancy(psi="~ x", sample="bottle", theta="~ x")
    cases: dict[str, tuple[Model, dict[str, Any], dict[str, int], str]] = {
        "N-mixture, 20,000 sites": (
            mp.Abundance("~ x", upper=40),
            counted,
            {"sites": 2000},
            "sites",
        ),
        "Dynamic abundance, 2,000 sites": (
            mp.DynamicAbundance("~ x", upper=40),
            dynamic,
            {"sites": 200, "years": 5},
            "sites",
        ),
        "eDNA, 100 samples a site": (
            edna,
            sampled,
            {"sites": 500, "visits": 30},
            "visits",
        ),
    }
    for title, (model, truth, sizes, grown) in cases.items():
        small, large = (
            _fit(model, _simulated(model, truth, **sizes | {grown: times * sizes[grown]}))[1]
            for times in (1, 10)
        )
        yield Row(title, SECONDS, large, "a tenth", small, large / small, at_most=12)


def _hundreds() -> Iterator[Row]:
    truth = {"lam_coef": [np.log(400), 0.2], "p": 0.6}
    cases = {
        "N-mixture, 200 sites": (mp.Abundance("~ x"), truth, 200, 1),
        "Dynamic abundance, 50 sites": (
            mp.DynamicAbundance("~ x"),
            truth | {"gamma": 120, "omega": 0.7},
            50,
            5,
        ),
    }
    for title, (model, *design) in cases.items():
        survey = _simulated(model, *design)
        most = int(survey["count"].max())
        yield Row(f"{title}, counts to {most}", SECONDS, _fit(model, survey)[1])


def measure() -> Iterator[Row]:
    if rscript := find_rscript():
        yield from _against_unmarked(rscript)
    yield from _by_size()
    yield from _hundreds()
