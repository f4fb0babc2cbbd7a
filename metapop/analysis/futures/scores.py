"""Scores and calibration of forecast probabilities against what was detected."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

BINS = 10
_SCORES = {
    "log_score": "mean of minus the log of the chance given to what happened",
    "brier": "mean squared error of the chance of a detection",
}


def scores(probability: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
    """`probability` is (model, ..., site, year), and `observed` is NaN where nobody looked."""
    cells = [dim for dim in probability.dims if dim != "model"]
    within_site = [dim for dim in cells if dim != "site"]
    with np.errstate(divide="ignore"):
        losses = -np.log(abs(1 - observed - probability)), (probability - observed) ** 2
    result, seen = xr.Dataset(), observed.count(within_site)
    for (name, meaning), loss in zip(_SCORES.items(), losses, strict=True):
        loss = xr.DataArray(loss).transpose(*probability.dims)
        result[name] = loss.mean(cells).assign_attrs(long_name=meaning)
        excess = loss - loss.isel(model=int(result[name].argmin("model")), drop=True)
        difference = excess.mean(cells)
        # A site's years go together, so the site is the unit.
        residuals = excess.sum(within_site) - difference * seen
        sites = int((seen > 0).sum())
        spread = (residuals**2).sum("site", skipna=False) * sites / (sites - 1 or np.nan)
        result[f"{name}_difference"] = difference.assign_attrs(long_name="less the best model's")
        result[f"{name}_difference_se"] = spread**0.5 / seen.sum()
        result[f"{name}_by_year"] = loss.mean([dim for dim in cells if dim != "year"])
    return result.assign(_calibration(probability.where(observed.notnull()), observed, cells))


def _calibration(
    probability: xr.DataArray, observed: xr.DataArray, cells: list[Hashable]
) -> dict[str, xr.DataArray]:
    places = np.minimum(np.floor(probability * BINS), BINS - 1)

    def by_bin(values: xr.DataArray) -> xr.DataArray:
        sums = xr.concat([values.where(places == k).sum(cells) for k in range(BINS)], "bin")
        return sums.assign_coords(bin=(np.arange(BINS) + 0.5) / BINS).transpose("model", "bin")

    count = by_bin(observed.notnull()).astype(int)
    expected, found = (
        by_bin(values) / count.where(count > 0) for values in (probability, observed)
    )
    error = (abs(expected - found) * count).sum("bin") / count.sum("bin")
    return {
        "calibration_error": error.assign_attrs(long_name="mean gap of forecast and observed"),
        "calibration_count": count,
        "calibration_forecast": expected.assign_attrs(long_name="mean chance in the bin"),
        "calibration_observed": found.assign_attrs(long_name="share detected in the bin"),
    }
