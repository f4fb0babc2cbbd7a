"""Run the benchmarks. A full run rewrites the table in docs/benchmarks.md."""

import argparse
import contextlib
import json
import os
import platform
import re
import subprocess
import sys
from dataclasses import asdict
from importlib import import_module, metadata
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import Row, publish

MODULES = (
    "ifm",
    "large_networks",
    "release",
    "recommended",
    "million",
    "workers",
    "first_result",
    "dynamic",
    "unmarked",
    "counts",
    "effects",
    "communities",
    "selection",
    "many_sites",
    "ranking",
    "choosing",
    "readers",
    "records",
    "landscapes",
)
HEADER = (
    "| Case | Measure | Ours | Against | Theirs | Ratio | Target |\n|---|---|--:|---|--:|--:|---|"
)


def number(value: float) -> str:
    """Three significant digits."""
    if np.isnan(value):
        return ""
    if value >= 1000:
        return f"{float(f'{value:.3g}'):,.0f}"
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def line(row: Row) -> str:
    limits = {"at least": row.at_least, "at most": row.at_most}
    target = ", ".join(f"{word} {limit:g}" for word, limit in limits.items() if limit is not None)
    cells = row.case, row.measure, number(row.ours), row.peer, number(row.theirs), number(row.ratio)
    return f"| {' | '.join(cells)} | {target}{'' if row.met else ': **missed**'} |"


def rows_of(name: str, jags: bool, keep: Path | None) -> list[Row]:
    saved = keep / f"{name}.json" if keep else None
    if saved and saved.exists():
        return [Row(**row) for row in json.loads(saved.read_text())]
    rows = list(import_module(f"benchmarks.{name}").measure(jags))
    if saved:
        saved.parent.mkdir(parents=True, exist_ok=True)
        saved.write_text(json.dumps([asdict(row) for row in rows], default=float))
    return rows


def setting(jags: bool) -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        info = Path("/proc/cpuinfo").read_text()
        processor = re.findall(r"model name\s*: (.*)", info)[0] + " with AVX-512" * (
            "avx512f" in info
        )
    versions = [f"Python {platform.python_version()}"]
    versions += [
        f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "numba", "pandas")
    ]
    if jags:
        banner = subprocess.run(["jags"], input="exit\n", capture_output=True, text=True).stdout
        versions += re.findall(r"JAGS [\d.]+", banner)[:1]
    return f"Measured on {os.cpu_count()} virtual cores of an {processor}; {', '.join(versions)}."


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("only", nargs="*", metavar="MODULE", help=f"of {', '.join(MODULES)}")
    parser.add_argument("--jags", action="store_true", help="run JAGS too, for up to an hour")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="save rows, and reuse them")
    args = parser.parse_args()
    if unknown := set(args.only) - set(MODULES):
        parser.error(f"there is no benchmark {min(unknown)!r}")
    print(HEADER)
    rows: list[Row] = []
    with threadpool_limits(1):
        for name in args.only or MODULES:
            found = rows_of(name, args.jags, args.keep)
            print(*map(line, found), sep="\n", flush=True)
            rows += found
    if not args.only:
        publish("benchmarks.md", "\n".join([HEADER, *map(line, rows), "", setting(args.jags)]))
    return int(not all(row.met for row in rows))


if __name__ == "__main__":
    sys.exit(main())
