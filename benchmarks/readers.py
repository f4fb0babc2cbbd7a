"""`read_survey` on a clean long CSV: against `pandas.read_csv`, and against a tenth of the rows."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import SECONDS, Row

SIZES = (50_000, 500_000, 5_000_000)
YEARS, VISITS = 10, 4
REPEATS = 7

# A fresh process for each reading, so that the peak memory is that reading's alone.
PROBE = """
import json, resource, sys, time
import pandas as pd, psutil
import metapop as mp

read = {"ours": mp.read_survey, "pandas": pd.read_csv}[sys.argv[1]]
read(sys.argv[2])
before, start = psutil.Process().memory_info().rss, time.process_time()
read(sys.argv[3])
seconds = time.process_time() - start
if sys.platform == "linux":  # there, ru_maxrss starts at the parent's size
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([seconds, (peak - before) / 1e6]))
"""


def write_visits(path: Path, rows: int) -> Path:
    rng, row = np.random.default_rng(1), np.arange(rows)
    sites = [f"W{number}" for number in range(rows // (YEARS * VISITS))]
    columns = {
        "site": pd.Categorical.from_codes(row // (YEARS * VISITS), sites),
        "year": 2001 + row // VISITS % YEARS,
        "visit": 1 + row % VISITS,
        "detected": rng.integers(2, size=rows),
        "day": rng.integers(120, 240, size=rows),
    }
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def cost(reader: str, warm_up: Path, path: Path) -> np.ndarray:
    """The median CPU seconds and added megabytes."""
    command = [sys.executable, "-c", PROBE, reader, str(warm_up), str(path)]
    return np.median([json.loads(subprocess.check_output(command)) for _ in range(REPEATS)], axis=0)


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        warm_up, earlier = write_visits(Path(folder, "small.csv"), 400), None
        for rows in SIZES:
            path = write_visits(Path(folder, "visits.csv"), rows)
            case, ours = f"`read_survey`, {rows:,} visits", cost("ours", warm_up, path)
            theirs = cost("pandas", warm_up, path)[0]
            yield Row(case, SECONDS, ours[0], "pandas", theirs, ours[0] / theirs, at_most=5)
            if earlier is not None:
                for name, now, then in zip((SECONDS, "added MB"), ours, earlier, strict=True):
                    yield Row(case, name, now, "a tenth", then, now / then, at_most=12)
            earlier = ours
