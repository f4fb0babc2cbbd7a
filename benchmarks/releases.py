"""This version beside the earlier releases, which are taken from git. It takes about an hour."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import recommended
from benchmarks.harness import HERE, RATE, SECONDS, SHARED, Row, job
from benchmarks.large_networks import SIZES

FIRST, SECOND, OURS = "8300f3f", "18eebf4", HERE.parent
# Chains and draws, enough that the slower side has some tens of effective draws.
NETWORKS = {"74": (4, 2000), "2": (4, 2000), "all": (2, 1500)}
THEIR_ITERATIONS, TIMED_ITERATIONS = 2000, 200


def unpack(folder: Path, commit: str) -> Path:
    archive = subprocess.check_output(["git", "archive", commit, "metapop"], cwd=OURS)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / commit, filter="data")
    return folder / commit


def effects_rows(old: Path) -> Iterator[Row]:
    for network, lengths in NETWORKS.items():
        ours, theirs = (job("aland", network, *lengths, tree=tree)["rate"] for tree in (OURS, old))
        where = "All of Aland" if network == "all" else f"Aland network {network}"
        yield Row(f"{where}, with effects", RATE, ours, FIRST, theirs, ours / theirs, at_least=5)


def large_rows(old: Path) -> Iterator[Row]:
    case, ours = "100,000 sites, IFM", job("large_fit", SIZES[1], 100, 900, 1)
    half = TIMED_ITERATIONS // 2
    timed = job("large_fit", SIZES[1], half, half, 1, tree=old)["seconds"]
    theirs = timed * THEIR_ITERATIONS / TIMED_ITERATIONS
    yield Row(case, "ESS", ours["ess"], "floor", 200, ours["ess"] / 200, at_least=1)
    peer, seconds = f"{THEIR_ITERATIONS:,} iterations of {FIRST}", ours["seconds"]
    yield Row(case, SECONDS, seconds, peer, theirs, seconds / theirs, at_most=1)
    seconds, theirs = (job("large_forecast", SIZES[1], 16, tree=t)["seconds"] for t in (OURS, old))
    yield Row(f"{case}, 16 futures", SECONDS, seconds, FIRST, theirs, theirs / seconds, at_least=5)


def recommended_rows(old: Path) -> Iterator[Row]:
    for name, case in recommended.surveys_and_seeds().items():
        ours, theirs = (recommended.rate(recommended.fits(*case, tree)) for tree in (OURS, old))
        yield Row(f"`Metapopulation()`, {name}", RATE, ours, SECOND, theirs, ours / theirs, 3)
    with tempfile.TemporaryDirectory() as folder:
        theirs, ours = (recommended.whole_run(Path(folder), tree) for tree in (old, OURS))
    case = "`run --model auto`, Aland network 2"
    yield Row(case, SECONDS, ours, SECOND, theirs, ours / theirs, at_most=0.5)


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        first, second = (unpack(Path(folder), commit) for commit in (FIRST, SECOND))
        if (SHARED / "aland").is_dir():
            yield from recommended_rows(second)
            yield from effects_rows(first)
        yield from large_rows(first)
