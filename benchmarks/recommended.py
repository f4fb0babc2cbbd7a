"""`Metapopulation()` and `run --model auto`, beside the second release and on large networks."""

import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

import metapop as mp
from benchmarks.harness import HERE, RATE, SHARED, Row, in_new_process
from benchmarks.release import OURS, SITES, capped, job, memory, unpack
from metapop.analysis.futures.track_record import TrackRecord
from metapop.models.fitted import Fitted
from validation import surveys

RELEASE = "18eebf4"
ALAND_SECONDS, LARGE_SECONDS, LARGE_MB, LARGE_SIZE = 240, 1800, 4000, 100
LARGE_WARMUP, LARGE_DRAWS = 70, 340


def aland(network: str) -> xr.DataArray:
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(HERE / "workloads.py", "write_aland", network, folder)
        return mp.read_survey(Path(folder, "visits.csv"), sites=Path(folder, "sites.csv"))


def fits(tree: Path, survey: xr.DataArray, seeds: int) -> list[dict]:
    """Return default fits, which run until they converge."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "survey.pickle")).write_bytes(pickle.dumps(survey))
        results = [job(tree, "until_converged", path, seed + 1) for seed in range(seeds)]
    assert all(result["converged"] for result in results)
    return results


def rate(results: list[dict]) -> float:
    return sum(one["ess"] for one in results) / sum(one["seconds"] for one in results)


def rate_rows(old: Path) -> Iterator[Row]:
    species = surveys.seventeen()
    cases = {  # the quick ones are pooled over some seeds
        "Aland network 2": (aland("2"), 3),
        "Lowland frogs": (surveys.as_survey(*species["frog"][0][:2]), 2),
        "Green woodpeckers": (surveys.as_survey(*species["green_woodpecker"][0][:2]), 1),
        "*Daphnia magna*": (surveys.as_survey(*species["daphnia_magna"][0][:2]), 1),
    }
    for name, case in cases.items():
        ours, theirs = (rate(fits(tree, *case)) for tree in (OURS, old))
        yield Row(f"{name}, `Metapopulation()`", RATE, ours, RELEASE, theirs, ours / theirs, 3)


def command_rows(old: Path) -> Iterator[Row]:
    def seconds(tree: Path) -> float:
        files = "--sites", Path(folder, "sites.csv"), "--survey", Path(folder, "visits.csv")
        run = "-m", "metapop", "run", *files, "--out", Path(folder, "out"), "--overwrite"
        flags = "--model", "auto", "--seed", 1
        # The first compiles, and a user's later runs find Python's own cache too.
        cached = {"folder": tree, "PYTHONDONTWRITEBYTECODE": ""}
        return [in_new_process(*run, *flags, **cached) for _ in range(2)][1].cpu_seconds

    with tempfile.TemporaryDirectory() as folder:
        in_new_process(HERE / "workloads.py", "write_aland", 2, folder)
        theirs, ours = seconds(old), seconds(OURS)
        converged = TrackRecord.stored_in(Fitted(mp.open(Path(folder, "out", "fit.zarr")))).scores
    case, good = "Aland network 2, `run --model auto`", int(converged["converged"].sum())
    yield Row(case, "CPU seconds", ours, RELEASE, theirs, ours / theirs, at_most=0.5)
    origins = converged.sizes["origin"]
    yield Row(
        case, "converged forecasts in its track record", good, "all", origins, good / origins, 1
    )


def all_of_aland_rows(old: Path) -> Iterator[Row]:
    case, (ours,) = "All of Aland, `Metapopulation()`", fits(OURS, aland("all"), 1)
    yield capped(case, "CPU seconds to converge", ours["seconds"], ALAND_SECONDS)
    yield memory(case, ours["megabytes"])


def large_rows(old: Path) -> Iterator[Row]:
    case = f"100,000 sites, `Metapopulation()`, {LARGE_WARMUP} + {LARGE_DRAWS} draws"
    ours = job(OURS, "large_fit", SITES, LARGE_WARMUP, LARGE_DRAWS, 1, "Metapopulation")
    measure, size = f"effective draws, worst parameter (`{ours['worst']}`)", ours["ess"]
    yield Row(case, measure, size, "floor", LARGE_SIZE, size / LARGE_SIZE, at_least=1)
    yield capped(case, "CPU seconds", ours["seconds"], LARGE_SECONDS)
    yield capped(case, "peak memory, MB", ours["megabytes"], LARGE_MB)


def thread_rows(old: Path) -> Iterator[Row]:
    ours = job(OURS, "large_fit", SITES, 20, 5, 2, "Metapopulation")
    case, busy = "100,000 sites, `Metapopulation()`, one chain", ours["seconds"] / ours["wall"]
    yield Row(case, "CPU seconds", ours["seconds"], "wall seconds", ours["wall"], busy, 1.6)


def measure(jags: bool) -> Iterator[Row]:
    real = [rate_rows, command_rows, all_of_aland_rows] * (SHARED / "aland").is_dir()
    with tempfile.TemporaryDirectory() as folder:
        old = unpack(Path(folder), RELEASE)
        for part in [*real, large_rows, thread_rows]:
            yield from part(old)
