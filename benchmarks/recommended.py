"""`Metapopulation()` and `run --model auto`, on real surveys and on a large simulated network."""

import pickle
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

import metapop as mp
from benchmarks.harness import (
    HERE,
    RATE,
    SECONDS,
    SHARED,
    Row,
    capped,
    cpu_seconds,
    in_new_process,
    job,
    memory,
)
from benchmarks.large_networks import SIZES
from metapop.analysis.futures.track_record import TrackRecord
from metapop.models.fitted import Fitted
from validation import surveys

ALAND_SECONDS, LARGE_SECONDS, LARGE_MB, LARGE_SIZE = 240, 1800, 4000, 100
LARGE_WARMUP, LARGE_DRAWS = 70, 340


def aland(network: str) -> xr.DataArray:
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(HERE / "workloads.py", "write_aland", network, folder)
        return mp.read_survey(Path(folder, "visits.csv"), sites=Path(folder, "sites.csv"))


def surveys_and_seeds() -> dict[str, tuple[xr.DataArray, int]]:
    """Return four real surveys, each with the number of seeds over which it is pooled."""
    species = surveys.seventeen()
    return {
        "Aland network 2": (aland("2"), 3),
        "lowland frogs": (surveys.as_survey(*species["frog"][0][:2]), 2),
        "green woodpeckers": (surveys.as_survey(*species["green_woodpecker"][0][:2]), 1),
        "*Daphnia magna*": (surveys.as_survey(*species["daphnia_magna"][0][:2]), 1),
    }


def fits(survey: xr.DataArray, seeds: int, tree: Path = HERE.parent) -> list[dict]:
    """Return default fits, which run until they converge."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "survey.pickle")).write_bytes(pickle.dumps(survey))
        results = [job("until_converged", path, seed + 1, tree=tree) for seed in range(seeds)]
    assert all(result["converged"] for result in results)
    return results


def rate(results: list[dict]) -> float:
    return sum(one["ess"] for one in results) / sum(one["seconds"] for one in results)


def whole_run(folder: Path, tree: Path = HERE.parent) -> float:
    """Return the CPU seconds of `run --model auto` on Aland network 2, into `folder / "out"`."""
    in_new_process(HERE / "workloads.py", "write_aland", 2, folder)
    files = "--sites", folder / "sites.csv", "--survey", folder / "visits.csv"
    run = "-m", "metapop", "run", *files, "--out", folder / "out", "--overwrite"
    flags = "--model", "auto", "--seed", 1
    # The first compiles, and a user's later runs find Python's own cache too.
    cached = {"folder": tree, "PYTHONDONTWRITEBYTECODE": ""}
    return [in_new_process(*run, *flags, **cached) for _ in range(2)][1].cpu_seconds


def example_rows() -> Iterator[Row]:
    costs = []
    for model in mp.Metapopulation(), mp.IFM():
        with (
            tempfile.TemporaryDirectory() as folder,
            warnings.catch_warnings(action="ignore", category=mp.MetapopWarning),
        ):
            mp.sample(model, mp.example(), chains=1, draws=5, warmup=5)  # compiles
            run = {"chains": 2, "draws": 400, "seed": 1, "store": Path(folder, "fit.zarr")}
            seconds = cpu_seconds(lambda m=model, run=run: mp.sample(m, mp.example(), **run))[1]
            size = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
        costs.append((seconds, size / 1e6))
    case = "`Metapopulation()`, the example, 800 draws"
    for what, ours, plain in zip((SECONDS, "store, MB"), *costs, strict=True):
        yield Row(case, what, ours, "`IFM()`", plain, ours / plain)


def real_rows() -> Iterator[Row]:
    for name, (survey, seeds) in surveys_and_seeds().items():
        case, results = f"`Metapopulation()`, {name}", fits(survey, seeds)
        yield Row(case, RATE, rate(results))
        yield Row(case, SECONDS, sum(one["seconds"] for one in results) / seeds)
    case, (ours,) = "`Metapopulation()`, all of Aland", fits(aland("all"), 1)
    yield capped(case, SECONDS, ours["seconds"], ALAND_SECONDS)
    yield memory(case, ours["megabytes"])
    with tempfile.TemporaryDirectory() as folder:
        case, seconds = "`run --model auto`, Aland network 2", whole_run(Path(folder))
        scores = TrackRecord.stored_in(Fitted(mp.open(Path(folder, "out", "fit.zarr")))).scores
    good, origins = int(scores["converged"].sum()), scores.sizes["origin"]
    yield Row(case, SECONDS, seconds)
    yield Row(case, "hindcasts converged", good, "all", origins, good / origins, at_least=1)


def large_rows() -> Iterator[Row]:
    case = f"`Metapopulation()`, 100,000 sites, {LARGE_DRAWS} draws"
    ours = job("large_fit", SIZES[1], LARGE_WARMUP, LARGE_DRAWS, 1, "Metapopulation")
    size = ours["ess"]
    yield Row(case, f"ESS, `{ours['worst']}`", size, "floor", LARGE_SIZE, size / LARGE_SIZE, 1)
    yield capped(case, SECONDS, ours["seconds"], LARGE_SECONDS)
    yield memory(case, ours["megabytes"], LARGE_MB)


def measure() -> Iterator[Row]:
    yield from example_rows()
    if (SHARED / "aland").is_dir():
        yield from real_rows()
    yield from large_rows()
