"""Running one of the peers' models in JAGS."""

import resource
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import HERE, worst_rate

SEED = '".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1\n'


def _dump(arrays: Mapping[str, Any]) -> str:
    lines = []
    for name, values in arrays.items():
        cells, shape = ",".join(map(str, np.ravel(values, order="F"))), np.shape(values)
        text = f"structure(c({cells}), .Dim=c{shape})" if len(shape) > 1 else f"c({cells})"
        lines.append(f"{name} <- {text}\n")
    return "".join(lines)


def jags_rate(
    model: str,
    data: Mapping[str, Any],
    start: Mapping[str, Any],
    monitors: str,
    warmup: int,
    draws: int,
    at_best: bool = False,
) -> float:
    """The least ESS a CPU second among the monitored names, from one chain.

    A chain too short to converge is judged `at_best`, as if every iteration were effective.
    """
    script = [
        f'model in "{HERE / "peers" / model}"',
        "data in data.R\ncompile, nchains(1)\nparameters in start.R\ninitialize",
        f"update {warmup}",
        *(f"monitor {name}" for name in monitors.split()),
        f"update {draws}\ncoda *\nexit\n",
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "data.R").write_text(_dump(data))
        (folder / "start.R").write_text(SEED + _dump(start))
        (folder / "run.cmd").write_text("\n".join(script))
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(["jags", "run.cmd"], cwd=folder, check=True, capture_output=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        trace = np.loadtxt(folder / "CODAchain1.txt")[:, 1].reshape(-1, draws)
    return (warmup + draws) / seconds if at_best else worst_rate({"all": trace.T[None]}, seconds)
