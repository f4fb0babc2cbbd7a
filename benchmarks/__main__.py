"""Run the benchmarks that are not yet saved, then rewrite the table in docs/benchmarks.md.

Each module's rows are saved as it ends, for this source, machine and set of peers. So a run that
was stopped goes on where it was, and a table never mixes runs.
"""

import argparse
import contextlib
import hashlib
import json
import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from importlib import import_module, metadata
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import HERE, Row, numpyro_python, publish
from benchmarks.unmarked import find_rscript

MODULES = (
    "recommended",
    "first_result",
    "ifm",
    "large_networks",
    "million",
    "workers",
    "ranking",
    "choosing",
    "dynamic",
    "effects",
    "communities",
    "unmarked",
    "counts",
    "selection",
    "many_sites",
    "readers",
    "records",
    "landscapes",
)
ON_REQUEST = ("releases",)  # and never in the manual
HEADER = "| Case | Measure | Ours | Against | Ratio | Target |\n|---|---|--:|---|--:|---|"


def number(value: float) -> str:
    """Three significant digits."""
    if np.isnan(value):
        return ""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 1000 else f"{rounded:g}"


def lines(rows: Iterable[Row]) -> Iterator[str]:
    """Name each case once, in the first of its rows."""
    last = None
    for row in rows:
        limits = {"≥": row.at_least, "≤": row.at_most}
        target = ", ".join(f"{sign}{at:g}" for sign, at in limits.items() if at is not None)
        cells = (
            row.case * (row.case != last),
            row.measure,
            number(row.ours),
            row.peer and f"{row.peer}: {number(row.theirs)}",
            number(row.ratio),
            target + " **missed**" * (not row.met),
        )
        last = row.case
        yield f"| {' | '.join(cells)} |"


def setting() -> str:
    """Describe the machine, the libraries and the peers that are installed."""
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        info = Path("/proc/cpuinfo").read_text()
        processor = re.findall(r"model name\s*: (.*)", info)[0]
        processor += " with AVX-512" if "avx512f" in info else " without AVX-512"
    versions = [f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in ("numpy", "numba", "pandas")]
    peers = []
    if shutil.which("jags"):
        peers += [(["jags"], r"JAGS [\d.]+")]
    if python := numpyro_python():
        peers += [([python, "-c", "import numpyro as n; print('NumPyro', n.__version__)"], r".+")]
    if rscript := find_rscript():
        peers += [([rscript, "-e", "cat('unmarked', format(packageVersion('unmarked')))"], r".+")]
    for command, pattern in peers:
        printed = subprocess.run(command, input="exit\n", capture_output=True, text=True).stdout
        versions += re.findall(pattern, printed)[:1]
    return (
        f"metapop {metadata.version('metapop-toolkit')} on {os.cpu_count()} cores ({processor}); "
        f"{', '.join(versions)}."
    )


def folder_of(described: str) -> Path:
    digest = hashlib.sha256(described.encode())
    for path in sorted((HERE.parent / "metapop").rglob("*.py")):
        digest.update(path.read_bytes())
    return HERE.parent / ".benchmarks" / digest.hexdigest()[:12]


def rows_of(name: str, folder: Path, again: bool) -> list[Row]:
    saved = folder / f"{name}.json"
    if saved.exists() and not again:
        return [Row(**row) for row in json.loads(saved.read_text())]
    rows = list(import_module(f"benchmarks.{name}").measure())
    folder.mkdir(parents=True, exist_ok=True)
    saved.write_text(json.dumps([asdict(row) for row in rows], default=float))
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    known = ", ".join(MODULES + ON_REQUEST)
    parser.add_argument("only", nargs="*", metavar="MODULE", help=f"measure these anew: {known}")
    only = parser.parse_args().only
    if unknown := set(only) - {*MODULES, *ON_REQUEST}:
        parser.error(f"there is no benchmark {min(unknown)!r}")
    described, rows = setting(), list[Row]()
    folder = folder_of(described)
    print(HEADER)
    with threadpool_limits(1):
        for name in only or MODULES:
            found = rows_of(name, folder, again=bool(only))
            print(*lines(found), sep="\n", flush=True)
            rows += found
    if not only:
        publish("benchmarks.md", "\n".join([HEADER, *lines(rows), "", described]))
    return int(not all(row.met for row in rows))


if __name__ == "__main__":
    sys.exit(main())
