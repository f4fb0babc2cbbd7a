"""Records and effort as one species' survey: against pandas reading the columns used."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import SECONDS, Row, memory

SIZES, SITES, DAYS, SPECIES, REPEATS = (500_000, 5_000_000), 1000, 180, 40, 5

# A fresh process for each reading, so that the peak memory is that reading's alone.
PROBE = """
import json, sys, time, warnings
import pandas as pd
import metapop as mp

warnings.simplefilter("ignore", mp.MetapopWarning)
used = ["site", "timestamp", "species", "confidence"]
options = {"effort": sys.argv[2], "species": "species 7", "min_confidence": 0.5}
read = {
    "ours": lambda path: mp.read_survey(path, **options),
    "pandas": lambda path: pd.read_csv(path, usecols=used),
}[sys.argv[1]]
read(sys.argv[3])
start = time.process_time()
read(sys.argv[4])
seconds = time.process_time() - start
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(json.dumps([seconds, peak / 1e3]))
"""


def write_records(path: Path, rows: int) -> Path:
    """In no order, with times to the second, and with two columns that are of no use."""
    rng = np.random.default_rng(1)
    seconds = rng.integers(DAYS * 86_400, size=rows)
    columns = {
        "id": np.arange(rows),
        "site": pa.array([f"C{k}" for k in range(SITES)]).take(rng.integers(SITES, size=rows)),
        "timestamp": np.datetime64("2023-03-01", "s") + seconds,
        "species": pa.array([f"species {k}" for k in range(SPECIES)]).take(
            rng.integers(SPECIES, size=rows)
        ),
        "confidence": rng.random(rows).round(4),
        "temperature": rng.integers(30, size=rows),
    }
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))
    return path


def cost(reader: str, *paths: Path) -> list[float]:
    """CPU seconds and peak megabytes."""
    return json.loads(
        subprocess.check_output([sys.executable, "-c", PROBE, reader, *map(str, paths)])
    )


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        effort, small = Path(folder, "effort.csv"), write_records(Path(folder, "small.csv"), 400)
        sites = {"site": [f"C{k}" for k in range(SITES)]}
        pd.DataFrame(sites).assign(start="2023-03-01", end="2023-08-27").to_csv(effort, index=False)
        less, more = (write_records(Path(folder, f"{rows}.csv"), rows) for rows in SIZES)
        turns = [("ours", less), ("ours", more), ("pandas", more)]  # so that all meet the same load
        costs = [[cost(who, effort, small, path) for who, path in turns] for _ in range(REPEATS)]
    (tenth, _), (ours, peak), (theirs, _) = np.median(costs, axis=0).tolist()
    case = f"`read_survey`, {SIZES[-1]:,} records"
    yield Row(case, SECONDS, ours, "pandas", theirs, ours / theirs, at_most=5)
    yield Row(case, SECONDS, ours, "a tenth", tenth, ours / tenth, at_most=12)
    yield memory(case, peak, 1000)
