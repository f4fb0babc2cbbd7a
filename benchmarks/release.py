"""This version beside the first release, which is taken from git. The jobs are in `workloads`."""

import io
import json
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.harness import HERE, RATE, SHARED, Row, in_new_process

RELEASE, OURS = "8300f3f", HERE.parent
CAP_MB, SITES = 2000, 100_000
# Chains and draws, enough that the slower side has some tens of effective draws.
NETWORKS = {"74": (4, 2000), "2": (4, 2000), "all": (2, 1500)}
THEIR_ITERATIONS, TIMED_ITERATIONS = 2000, 200


def unpack(folder: Path, commit: str = RELEASE) -> Path:
    archive = subprocess.check_output(["git", "archive", commit, "metapop"], cwd=OURS)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def job(tree: Path, *arguments: Any) -> dict[str, Any]:
    used = in_new_process(HERE / "workloads.py", *arguments, PYTHONPATH=str(tree))
    found = json.loads(used.output.splitlines()[-1])
    return found | {"megabytes": used.megabytes, "rate": found.get("ess", 0) / found["seconds"]}


def faster(case: str, measure: str, ours: float, theirs: float, target: float) -> Row:
    return Row(case, measure, ours, RELEASE, theirs, ours / theirs, at_least=target)


def capped(case: str, measure: str, ours: float, cap: float) -> Row:
    return Row(case, measure, ours, "cap", cap, ours / cap, at_most=1)


def memory(case: str, megabytes: float) -> Row:
    return capped(case, "peak memory, MB", megabytes, CAP_MB)


def effects_rows(old: Path) -> Iterator[Row]:
    for network, lengths in NETWORKS.items():
        ours, theirs = (job(tree, "aland", network, *lengths) for tree in (OURS, old))
        where = "All of Aland" if network == "all" else f"Aland network {network}"
        yield faster(f"{where}, with effects", RATE, ours["rate"], theirs["rate"], 5)


def large_rows(old: Path) -> Iterator[Row]:
    case, ours = "100,000 sites, robust IFM", job(OURS, "large_fit", SITES, 100, 900, 1)
    half = TIMED_ITERATIONS // 2
    timed = job(old, "large_fit", SITES, half, half, 1)["seconds"]
    theirs = timed * THEIR_ITERATIONS / TIMED_ITERATIONS
    yield Row(case, "effective draws", ours["ess"], "floor", 200, ours["ess"] / 200, at_least=1)
    peer, seconds = f"{THEIR_ITERATIONS:,} iterations of {RELEASE}", ours["seconds"]
    yield Row(case, "CPU seconds for those", seconds, peer, theirs, seconds / theirs, at_most=1)
    yield memory(case, ours["megabytes"])


def thread_rows(old: Path) -> Iterator[Row]:
    one, two = (job(OURS, "large_fit", SITES, 100, 100, threads) for threads in (1, 2))
    assert one["last"] == two["last"]
    case, wall = "100,000 sites, one chain on two threads", two["wall"]
    yield Row(case, "wall seconds", wall, "one thread", one["wall"], one["wall"] / wall, 1.6)


def forecast_rows(old: Path) -> Iterator[Row]:
    ours, theirs = (16 / job(tree, "large_forecast", SITES, 16)["seconds"] for tree in (OURS, old))
    case = "100,000 sites, 16 replicates of 100 years"
    yield faster(case, "replicates a CPU second", ours, theirs, 5)


def measure(jags: bool) -> Iterator[Row]:
    parts = [large_rows, thread_rows, forecast_rows]
    with tempfile.TemporaryDirectory() as folder:
        old = unpack(Path(folder))
        for part in [effects_rows] * (SHARED / "aland").is_dir() + parts:
            yield from part(old)
