"""What 2% of false detections do to a forecast, with and without the correction.

It rewrites the table in docs/validation.md.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor

import dask
import numpy as np
import pandas as pd
import xarray as xr

import metapop as mp
from benchmarks.harness import publish
from validation.cases import design

TRUTH = {"alpha": 0.7, "beta": 0.5, "delta": 9.0, "mu": 0.2, "chi": 0.4, "psi1": 0.35, "p": 0.6}
FALSE, YEARS = {"fp": 0.02, "b": 0.3}, 50
PRIORS = {"beta": 0.5, "alpha": mp.priors.LogNormal(0, 1), "chi": mp.priors.LogNormal(-1, 1)}
SOURCE = mp.IFM(p="~ 1", fp="~ 1", certain="confirmed")
FITS = {
    "no false detections to begin with": {},
    "ignored": {},
    '`fp="~ 1"`': {"fp": "~ 1"},
    "and `certain=`, for 30% of the true ones": {"fp": "~ 1", "certain": "confirmed"},
}


def outlook(model: mp.IFM, survey: xr.DataArray, seed: int) -> dict[str, float]:
    fit = mp.sample(model, survey, chains=2, seed=seed)
    future = mp.forecast(fit, years=YEARS, replicates=2000, seed=seed).isel(year=-1)
    return {
        "colonizations": float(fit.posterior["colonizations"].mean()),
        "risk": float(future["extinction_probability"]),
        "occupied": float(future["occupied"].mean()),
        "converged": fit.attrs["converged"],
    }


def one_survey(seed: int) -> pd.DataFrame:
    warnings.simplefilter("ignore", mp.MetapopWarning)
    survey = mp.simulate(SOURCE, design(150, 10, 3, gaps=0), TRUTH | FALSE, seed=seed)
    z = survey["z"]
    known = z.astype(float).expand_dims(visit=[1]).assign_coords(z.coords)
    with dask.config.set(num_workers=1):
        fixed = {name: value for name, value in TRUTH.items() if name != "p"}
        rows = {
            "the true parameters and states": outlook(mp.IFM("missing", priors=fixed), known, seed)
        }
        for k, (name, arguments) in enumerate(FITS.items()):
            model = mp.IFM(p="~ 1", priors=PRIORS, **arguments)
            rows[name] = outlook(model, survey if k else survey * z, seed)
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=int, default=20)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    with ProcessPoolExecutor(args.workers) as pool:
        tables = list(pool.map(one_survey, range(args.surveys)))
    usable = [table for table in tables if table["converged"].all()]
    means = sum(usable) / len(usable)
    errors = np.mean([abs(table["risk"] - table["risk"].iloc[0]) for table in usable], axis=0)
    lines = [
        f"| Fit | Colonizations a year | Occupied in {YEARS} years | Risk | Its mean error |",
        "|---|--:|--:|--:|--:|",
        *(
            f"| {name} | {row.colonizations:.1f} | {row.occupied:.1f} | {row.risk:.0%} | "
            f"{100 * error:.0f} points |"
            for (name, row), error in zip(means.iterrows(), errors, strict=True)
        ),
        "",
        f"Means over the {len(usable)} of {len(tables)} surveys whose fits all converged.",
    ]
    print(text := "\n".join(lines))
    publish("validation.md", text, "false detections")


if __name__ == "__main__":
    main()
