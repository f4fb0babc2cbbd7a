"""Is a resistance recovered from simulated surveys, and does the fit say when it cannot be?"""

import argparse
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

import metapop as mp

SIDE, CELL, RANGE = 60, 150, (1, 32)
TRUTH = {"alpha": 1.0, "beta": 0.5, "mu": 0.4, "chi": 0.4, "psi1": 0.5, "p": 0.6}


def land(kind: str) -> tuple[xr.DataArray, object, dict[str, float]]:
    """A raster, what `least_cost` is told of it, and the true resistances."""
    noise = gaussian_filter(np.random.default_rng(1).normal(size=(2, SIDE, SIDE)), (0, 2, 2))
    meters = CELL * (np.arange(SIDE) + 0.5)
    if kind == "one layer":
        values = (noise[0] / noise[0].std() / 2 + 0.3).clip(0, 1)
        return xr.DataArray(values, {"y": meters, "x": meters}), RANGE, {"resistance": 6}
    high = noise > np.quantile(noise, 0.72)
    raster = xr.DataArray(np.select(high, [2, 3], 1), {"y": meters, "x": meters})
    return raster, {1: 1, 2: RANGE, 3: RANGE}, {"resistance_2": 2, "resistance_3": 6}


def study(kind: str, sites: int, years: int, surveys: int) -> pd.DataFrame:
    rng, (raster, ranges, truth) = np.random.default_rng(2), land(kind)
    x, y = rng.uniform(0, SIDE * CELL, (2, sites))
    table = pd.DataFrame(
        {"site": range(sites), "x_m": x, "y_m": y, "area_ha": rng.lognormal(0, 0.7, sites)}
    )
    visits = pd.MultiIndex.from_product(
        [range(sites), 2001 + np.arange(years), [1, 2]], names=["site", "year", "visit"]
    )
    blank = mp.read_survey(visits.to_frame(index=False).assign(detected=0), sites=table)
    # The surveys come from the exact distances, so the fit's interpolation is tested too.
    if kind == "one layer":
        exact = mp.least_cost(table, truth["resistance"] ** raster)
    else:
        exact = mp.least_cost(
            table, raster, resistance={1: 1, 2: truth["resistance_2"], 3: truth["resistance_3"]}
        )
    model = mp.IFM(distances=mp.least_cost(table, raster, resistance=ranges), priors={"beta": 0.5})
    delta = float(np.median(np.exp(-exact).sum("source") - 1)) * 0.7
    rows = []
    for seed in range(surveys):
        survey = mp.simulate(mp.IFM(distances=exact), blank, TRUTH | {"delta": delta}, seed=seed)
        fit = mp.sample(model, survey, chains=2, seed=seed)
        for name, value in truth.items() if fit.attrs["converged"] else ():
            low, middle, high = np.quantile(fit["posterior"][name], [0.025, 0.5, 0.975])
            untold = f"cannot tell {name}:" in fit.attrs["warnings"]
            rows.append((value, middle, high / low, low <= value <= high, untold))
    found = pd.DataFrame(rows, columns=["truth", "median", "width", "covered", "untold"])
    return found.groupby("truth").agg(
        fits=("median", "size"),
        median=("median", "median"),
        width=("width", "median"),
        covered=("covered", "mean"),
        untold=("untold", "mean"),
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.resistance", description=__doc__)
    parser.add_argument("--surveys", type=int, default=20)
    surveys = parser.parse_args().surveys
    warnings.simplefilter("ignore", mp.MetapopWarning)
    for kind, sites, years in ("one layer", 150, 15), ("classes", 150, 15), ("one layer", 30, 4):
        print(
            f"{kind}, {sites} sites, {years} years\n{study(kind, sites, years, surveys).round(2)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
