"""Hindcasts of the Glanville fritillary in the largest networks of Aland, fitted up to 2012.

The survey has one visit a year, so no model can tell a miss from an absence, and all take
detection as certain. Every IFM allows colonization from outside its network.
"""

import argparse
import warnings
from pathlib import Path

import xarray as xr

import metapop as mp
from benchmarks.harness import SHARED

LAST_YEAR = 2012
YEARS = "~ (1|year)"
AREA_AND_YEARS = "~ log(area_ha) + (1|year)"
CERTAIN = {"p": "~ 1", "priors": {"p": 0.9999}}
MODELS = {
    "IFM": mp.IFM("missing", background=True),
    "IFM, year effects": mp.IFM("missing", background=True, colonization=YEARS, extinction=YEARS),
    "dynamic": mp.DynamicOccupancy(**CERTAIN),
    "dynamic, area": mp.DynamicOccupancy(phi=AREA_AND_YEARS, gamma=AREA_AND_YEARS, **CERTAIN),
}


def pooled(results: list[xr.Dataset]) -> None:
    from metapop.analysis.futures.scores import scores

    chance, observed = (
        xr.concat([r[n] for r in results], "site") for n in ("probability", "observed")
    )
    found = scores(chance, observed)
    coverage = xr.concat([result["coverage"] for result in results], "network").mean("network")
    print(f"\n{observed.sizes['site']} meadows, {int(observed.count()):,} surveyed site-years\n")
    print("| Forecast | Log score | Behind the best | Brier | Calibration error | Totals covered |")
    print("|---|---|---|---|---|---|")
    for name in found["model"].values:
        one, covered = found.sel(model=name), float(coverage.sel(model=name))
        behind = f"{one.log_score_difference:.3f} ± {one.log_score_difference_se:.3f}"
        print(
            f"| {name} | {one.log_score:.3f} | {behind if one.log_score_difference_se > 0 else ''} "
            f"| {one.brier:.3f} | {one.calibration_error:.3f} | "
            f"{f'{covered:.0%}' if covered >= 0 else ''} |"
        )
    print("\nBrier score by year:", found["brier_by_year"].to_pandas().round(3), sep="\n")
    print("\nMeadows occupied:", observed.sum("site").values, "forecast:", sep="\n")
    print(chance.sum("site").to_pandas().round(0))


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.hindcast", description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "aland", help="the survey's folder")
    parser.add_argument("--networks", type=int, default=8, help="how many of the largest (8)")
    args = parser.parse_args(argv)
    warnings.simplefilter("ignore", mp.MetapopWarning)
    sites = mp.read_sites(args.data / "sites.csv", crs="EPSG:3067")
    survey = mp.read_survey(args.data / "visits.csv", sites=sites)
    results, names = [], [*MODELS, "last survey", "site average"]
    print(f"Brier scores\n\n| Network | Meadows | {' | '.join(names)} |\n{'|---' * 8}|")
    for network in sites["network"].value_counts().index[: args.networks]:
        part = survey.sel(site=survey["network"] == network)
        results.append(mp.hindcast(MODELS, part, last_year=LAST_YEAR, seed=1, progress=False))
        cells = " | ".join(f"{score:.3f}" for score in results[-1]["brier"].values)
        print(f"| {network:g} | {part.sizes['site']} | {cells} |", flush=True)
    pooled(results)
    print("\nWarnings, network by network:", *(r.attrs["warnings"] for r in results), sep="\n\n")


if __name__ == "__main__":
    main()
