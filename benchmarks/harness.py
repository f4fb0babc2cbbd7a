"""What every benchmark shares. A benchmark module has `measure() -> Iterator[Row]`."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

HERE = Path(__file__).parent
SHARED = HERE.parents[1] / "shared" / "data"
sys.path.insert(0, str(HERE / "peers"))  # the peers import each other by bare name

RATE, SECONDS = "ESS/s", "CPU s"  # the least effective sample size, for each CPU second
CAP_MB = 2000

Result = TypeVar("Result")


@dataclass(frozen=True)
class Row:
    """One line of the table: our figure beside a peer's or a limit, from the same run."""

    case: str
    measure: str
    ours: float
    peer: str = ""
    theirs: float = np.nan
    ratio: float = np.nan
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.ratio >= self.at_least) and (
            self.at_most is None or self.ratio <= self.at_most
        )


def capped(case: str, measure: str, ours: float, cap: float) -> Row:
    return Row(case, measure, ours, "cap", cap, ours / cap, at_most=1)


def memory(case: str, megabytes: float, cap: float = CAP_MB) -> Row:
    return capped(case, "peak MB", megabytes, cap)


def cpu_seconds(work: Callable[[], Result]) -> tuple[Result, float]:
    """Run `work`; return its result and the CPU time of all this process's threads."""
    start = time.process_time()
    result = work()
    return result, time.process_time() - start


def worst_rate(draws: Mapping[str, np.ndarray], seconds: float) -> float:
    """The least bulk ESS a second among arrays of (chain, draw, ...)."""
    from arviz_stats.base import array_stats

    sizes = [array_stats.ess(values, chain_axis=0, draw_axis=1) for values in draws.values()]
    return min(float(np.min(size)) for size in sizes) / seconds


@dataclass(frozen=True)
class Usage:
    output: str
    cpu_seconds: float
    megabytes: float


# On Linux a child's peak memory starts at its parent's, so a small process stands between.
_METER = """
import resource, subprocess, sys
subprocess.run([sys.executable, *sys.argv[1:]], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / (1e6 if sys.platform == "darwin" else 976.6))
"""


def in_new_process(*arguments: Any, folder: Path = HERE.parent, **environment: str) -> Usage:
    """Run Python with these arguments, and with two threads for Dask whatever the machine has."""
    output = subprocess.check_output(
        [sys.executable, "-c", _METER, *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"DASK_NUM_WORKERS": "2"} | environment,
        text=True,
    )
    printed, _, used = output.rstrip().rpartition("\n")
    return Usage(printed, *map(float, used.split()))


def job(*arguments: Any, tree: Path = HERE.parent) -> dict[str, Any]:
    """Run a function of `workloads` with the `metapop` in `tree`, and return its figures."""
    used = in_new_process(HERE / "workloads.py", *arguments, PYTHONPATH=str(tree))
    found = json.loads(used.output.splitlines()[-1])
    return found | {"megabytes": used.megabytes, "rate": found.get("ess", 0) / found["seconds"]}


def numpyro_python() -> str | None:
    return os.environ.get("NUMPYRO_PYTHON", sys.executable if find_spec("numpyro") else None)


def publish(page: str, text: str, part: str = "generated") -> None:
    """Replace a generated part of a page in docs/."""
    path, start, end = HERE.parent / "docs" / page, f"<!-- {part} -->\n", "<!-- end -->\n"
    before, _, rest = path.read_text().partition(start)
    path.write_text(f"{before}{start}{text}\n{end}{rest.partition(end)[2]}")
