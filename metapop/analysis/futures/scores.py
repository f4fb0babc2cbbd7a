"""Scores and calibration of forecast probabilities against what was detected."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from metapop.analysis.futures.origins import SITE_AVERAGE

BINS = 10
FLOOR = 5e-4  # for skill, so that one sure forecast that fails cannot outweigh all the others
_SCORES = {
    "log_score": "mean of minus the log of the chance given to what happened",
    "brier": "mean squared error of the chance of a detection",
}


def scores(probability: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
    """Score forecasts (model, ..., site, year) against outcomes, which are NaN if unsurveyed."""
    probability, observed = probability.drop_attrs(deep=False), observed.drop_attrs(deep=False)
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


def skill(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the share of the site average's log loss that each model saves, and its error."""
    given = abs(1 - data["observed"] - data["probability"].clip(FLOOR, 1 - FLOOR))
    # Origins that score the same site-year, and its species, share one outcome: they go together.
    others = [dim for dim in given.dims if dim not in ("model", "site", "year")]
    table = xr.DataArray(-np.log(given)).fillna(0).sum(others).transpose("model", "site", "year")
    losses, base = table.values, table.sel(model=SITE_AVERAGE).values
    with np.errstate(invalid="ignore"):
        saved = 1 - losses.sum(axis=(1, 2)) / base.sum()
    meaning = f"share of the {SITE_AVERAGE}'s log score that is saved"
    return {
        "skill": xr.DataArray(saved, dims="model", attrs={"long_name": meaning}),
        "skill_se": xr.DataArray([ratio_error(one, base) for one in losses], dims="model"),
    }


def ratio_error(loss: np.ndarray, base: np.ndarray) -> float:
    """Return the standard error of `loss.sum() / base.sum()`. Both are (site, year), 0 at gaps.

    A jackknife clustered both ways: the variance over sites plus that over years, less that over
    site-years, which both hold. It is kept from falling below either of the first two.
    """

    def jackknife(top: np.ndarray, bottom: np.ndarray) -> float:
        top, bottom = top[bottom > 0], bottom[bottom > 0]
        if len(top) < 2:
            return np.nan
        return float((len(top) - 1) * np.var((top.sum() - top) / (bottom.sum() - bottom)))

    sites, years = (jackknife(loss.sum(axis=axis), base.sum(axis=axis)) for axis in (1, 0))
    return float(np.sqrt(np.max([sites + years - jackknife(loss, base), sites, years])))


def within_limits(data: xr.Dataset) -> xr.DataArray:
    """Return 1 where a yearly total is within its limits, 0 where not, and NaN without limits."""
    lower, total = data["total_lower"], data["total_observed"]
    return ((lower <= total) & (total <= data["total_upper"])).where(lower.notnull())


def coverage(data: xr.Dataset) -> dict[str, xr.DataArray]:
    share = within_limits(data).mean(data["total_observed"].dims)
    meaning = "share of yearly totals within their 95% limits"
    return {"coverage": share.assign_attrs(long_name=meaning)}


def breakdowns(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return skill and coverage by the years since the origin, and by the origin."""
    lead = (data["year"] - data["origin"]).where(data["total_observed"].notnull())
    groups = {
        "lead": (lead, np.arange(1, int(lead.max()) + 1)),
        "origin": (data["origin"], data["origin"].values),
    }
    variables: dict[str, xr.DataArray] = {}
    for dim, (key, labels) in groups.items():
        rows = []
        for label in labels:
            kept = {name: data[name].where(key == label) for name in ("observed", "total_lower")}
            part = data.assign(kept)
            rows.append(xr.Dataset(coverage(part) | skill(part)))
        table = xr.concat(rows, dim).assign_coords({dim: labels}).transpose("model", dim)
        variables |= {f"{name}_by_{dim}": table[name] for name in table}
    return variables


def _calibration(
    probability: xr.DataArray, observed: xr.DataArray, cells: list[Hashable]
) -> dict[str, xr.DataArray]:
    bins = np.minimum(np.floor(probability * BINS), BINS - 1)

    def by_bin(values: xr.DataArray) -> xr.DataArray:
        sums = xr.concat([values.where(bins == k).sum(cells) for k in range(BINS)], "bin")
        return sums.assign_coords(bin=(np.arange(BINS) + 0.5) / BINS).transpose("model", "bin")

    count = by_bin(observed.notnull()).astype(int)
    expected, detected = (
        by_bin(values) / count.where(count > 0) for values in (probability, observed)
    )
    error = (abs(expected - detected) * count).sum("bin") / count.sum("bin")
    return {
        "calibration_error": error.assign_attrs(long_name="mean gap of forecast and observed"),
        "calibration_count": count,
        "calibration_forecast": expected.assign_attrs(long_name="mean chance in the bin"),
        "calibration_observed": detected.assign_attrs(long_name="share detected in the bin"),
    }
