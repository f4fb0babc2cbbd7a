"""Simulation-based calibration of every sampler. A full run rewrites docs/validation.md."""

import argparse
import multiprocessing
import sys
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from benchmarks.harness import HERE, publish
from validation.cases import cases, families
from validation.ranks import ignore_neighbors, ranks

LEVEL = 0.05  # the chance that a run of correct samplers fails anywhere
BROKEN = {f"Broken {name}": name for name in ("IFM, robust", "IFM, robust, few neighbors")}
STYLES = {"occupancy": "#0072b2", "log-likelihood": "#d55e00"}


def run(name: str, args: argparse.Namespace) -> pd.DataFrame:
    """Ranks, a row for each data set."""
    saved = args.keep / f"{name}.csv" if args.keep else None
    if saved and saved.exists():
        return pd.read_csv(saved)
    case, prepare = (BROKEN[name], ignore_neighbors) if name in BROKEN else (name, None)
    numbers = range(args.data_sets or cases()[case].data_sets)
    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn"), prepare) as pool:
        table = pd.DataFrame(pool.map(partial(ranks, case, seed=args.seed), numbers, chunksize=10))
    if saved:
        saved.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(saved, index=False)
    return table


def least_uniform(table: pd.DataFrame) -> tuple[str, float]:
    """The worst quantity and its p-value, allowing for the number of tests.

    Ranks show a bias; ranks folded at the middle show a posterior too narrow or too wide.
    """
    both = [table, abs(2 * table - 1)]
    p = np.min([stats.cramervonmises(part, "uniform").pvalue for part in both], axis=0)
    return str(table.columns[p.argmin()]), min(1.0, 2 * p.size * float(p.min()))


def draw(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    columns, grid = 5, np.linspace(0, 1, 51)
    rows = -(-len(tables) // columns)
    figure = Figure(figsize=(13, 1.6 * rows + 0.6), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, squeeze=False).ravel()
    for ax, (name, table) in zip(panels, tables.items(), strict=False):
        band = stats.kstwo.isf(LEVEL / table.shape[1], len(table))
        ax.axhspan(-band, band, color="0.92", label="95% band for all lines together")
        for key, values in table.items():
            gap = (values.to_numpy()[:, None] <= grid).mean(axis=0) - grid
            color, label = (STYLES[key], key) if key in STYLES else ("0.55", "parameters")
            ax.plot(grid, gap, color=color, lw=1.3 if key in STYLES else 0.5, label=label)
        ax.set_title(name.replace(": ", ":\n"), fontsize=9)
        ax.tick_params(labelsize=8)
    for ax in panels[len(tables) :]:
        ax.remove()
    handles = dict(zip(*panels[0].get_legend_handles_labels()[::-1], strict=True))
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=4, frameon=False)
    figure.supxlabel("Rank of the truth among the draws", fontsize=10)
    figure.supylabel("Share of data sets up to that rank, less the uniform share", fontsize=10)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)


def by_family(
    tables: Mapping[str, pd.DataFrame], p_values: Mapping[str, float], threshold: float
) -> str:
    lines = [
        "| Samplers | Cases | Data sets each | Least p | Cases that fail |",
        "|---|--:|--:|--:|--:|",
    ]
    for title, names in (families() | {"Broken on purpose": BROKEN}).items():
        p = np.array([p_values[name] for name in names])
        sizes = sorted(len(tables[name]) for name in names)
        span = " to ".join(dict.fromkeys(map(str, (sizes[0], sizes[-1]))))
        least = f"{p.min():.2g}" if p.min() > 1e-5 else "< 0.00001"
        lines.append(f"| {title} | {len(p)} | {span} | {least} | {(p <= threshold).sum()} |")
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.calibration", description=__doc__)
    parser.add_argument("--only", default="", metavar="TEXT", help="cases with this in their name")
    parser.add_argument("--data-sets", type=int, help="default: 200 to 1,000, by case")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, help="processes; by default one a core")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="save ranks, and reuse them")
    args = parser.parse_args()
    names, tables, p_values, as_expected = [*cases(), *BROKEN], {}, {}, True
    threshold = LEVEL / len(names)
    for name in (name for name in names if args.only in name):
        table = tables[name] = run(name, args)
        worst, p = least_uniform(table)
        p_values[name], passes = p, p > threshold
        as_expected &= passes != (name in BROKEN)
        verdict = "passes" if passes else "fails"
        print(f"{name} {verdict}: p = {p:.2g} for {worst}, in {len(table)} data sets", flush=True)
    if not (args.only or args.data_sets):
        publish("validation.md", by_family(tables, p_values, threshold), "calibration")
        draw(tables, HERE.parent / "docs" / "images" / "calibration.png")
    return int(not as_expected)


if __name__ == "__main__":
    sys.exit(main())
