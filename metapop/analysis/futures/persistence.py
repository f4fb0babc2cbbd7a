"""Risks and times of extinction in a forecast, each with its Monte Carlo error."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from metapop.common.arguments import whole_number
from metapop.errors import InputError
from metapop.forecasting.results import BY_GROUP, EXTINCT_BY

Z_95 = float(ndtri(0.975))
QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
MILESTONES = (10, 20, 50, 100)  # years ahead, at which a risk is stated
QUASI_EXTINCT = 0.2  # of today's occupied sites


def persistence(forecast: xr.Dataset, *, threshold: int | None = None) -> xr.Dataset:
    """The risks and times of extinction in a forecast.

    Parameters
    ----------
    forecast
        What `forecast` or `compare_scenarios` returned.
    threshold
        Adds `threshold_probability`, that of having had fewer occupied sites than this.

    Returns
    -------
    xarray.Dataset
        `extinct_by` is the risk of having been empty by a year, and `extinction_probability` that
        of being empty in it; they differ where the species can return. `time_to_extinction` is NaN
        where the species outlasts the forecast, and `time_quantile` is infinite where it lies past
        the end. `restricted_mean_time` counts survivors up to the end, so the true mean is longer.
        `_se`, `_lower` and `_upper` (95%) are Monte Carlo errors. A forecast with a `group` adds
        each group's risks, as `group_extinct_by` and so on.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> future = mp.forecast(fit, years=10, replicates=100, seed=1)
    >>> last = mp.persistence(future).sel(year=2034)
    >>> last["extinct_by"].item(), round(last["extinct_by_upper"].item(), 3)
    (0.0, 0.037)
    """
    occupied = _occupied(forecast)
    count, elapsed = occupied.sizes["replicate"], occupied["year"] - occupied["year"].values[0]
    result, events = xr.Dataset(attrs={"replicates": count}), risks(occupied, threshold)
    if BY_GROUP in forecast:
        of_groups = risks(forecast[BY_GROUP].compute().drop_attrs(deep=False), threshold)
        events |= {f"group_{name}": event for name, event in of_groups.items()}
    for name, (event, meaning) in events.items():
        result.update(_proportion(name, event.mean("replicate"), count, meaning))
    time = elapsed.where(events["extinct_by"][0]).min("year").transpose(*occupied.isel(year=0).dims)
    result["time_to_extinction"] = time.assign_attrs(long_name="time to extinction", units="year")
    meaning = "share of the replicates that outlast the forecast"
    result["censored"] = time.isnull().mean("replicate").assign_attrs(long_name=meaning)
    restricted = time.fillna(elapsed.values[-1])
    result["restricted_mean_time"] = restricted.mean("replicate").assign_attrs(
        long_name="mean years of persistence within the forecast", units="year"
    )
    result["restricted_mean_time_se"] = standard_error(restricted)
    # The year in which the risk, or a limit of it, first reaches each level.
    levels = xr.DataArray(list(QUANTILES), {"quantile": list(QUANTILES)})
    for suffix, curve in {"": "", "_lower": "_upper", "_upper": "_lower"}.items():
        reached = elapsed.where(result[f"extinct_by{curve}"] >= levels).min("year").fillna(np.inf)
        result[f"time_quantile{suffix}"] = reached.assign_attrs(units="year")
    return result if threshold is None else result.assign_attrs(threshold=int(threshold))


def _occupied(forecast: xr.Dataset) -> xr.DataArray:
    occupied = forecast.get("occupied") if isinstance(forecast, xr.Dataset) else None
    if occupied is None or not {"replicate", "year"} <= set(occupied.dims):
        raise InputError(
            "Expected a forecast, with `occupied` by replicate and year. Pass what mp.forecast or "
            "mp.compare_scenarios returned."
        )
    return occupied.compute().drop_attrs(deep=False)


def risks(occupied: xr.DataArray, threshold: int | None) -> dict[str, tuple[xr.DataArray, str]]:
    """Return each event, by replicate and year, and the meaning of its mean."""
    events = {
        "extinct_by": (fallen_under(occupied, 1), EXTINCT_BY),
        "extinction_probability": (occupied == 0, "probability that no site is occupied"),
    }
    if threshold is not None:
        meaning = f"probability of having had fewer than {threshold} occupied sites"
        events["threshold_probability"] = fallen_under(occupied, threshold), meaning
    return events


def milestones(forecast: xr.Dataset) -> list[int]:
    """Return the years ahead at which to state a risk, up to and with the forecast's last."""
    last = forecast.sizes["year"] - 1
    return [*(step for step in MILESTONES if step < last), last]


def threshold_of(forecast: xr.Dataset) -> int:
    """Return the quasi-extinction threshold: the user's, or a fifth of today's sites, or 2."""
    today = float(np.median(forecast["occupied"].isel(year=0)))
    return int(forecast.attrs.get("threshold") or max(np.ceil(QUASI_EXTINCT * today), 2))


def group_table(forecast: xr.Dataset) -> pd.DataFrame:
    """Return each group's occupied sites today and its risks, the most threatened first."""
    occupied = forecast[BY_GROUP].reset_coords(drop=True).compute()
    extinct = risk_by_year(occupied)
    columns = {"occupied today": occupied.isel(year=0, drop=True).median("replicate")}
    for step in milestones(forecast):
        columns[f"extinct by {forecast['year'].values[step]}"] = extinct.isel(year=step, drop=True)
    table = xr.Dataset(columns).to_dataframe()
    table = table.sort_values(list(columns)[:0:-1], ascending=False)
    return table.round({"occupied today": 0}).astype({"occupied today": int})


def risk_by_year(occupied: xr.DataArray, threshold: int = 1) -> xr.DataArray:
    """Return the risk of having had fewer than `threshold` occupied sites, by each year."""
    return fallen_under(occupied, threshold).mean("replicate")


def fallen_under(occupied: xr.DataArray, threshold: int) -> xr.DataArray:
    """Flag each replicate's years from the first with fewer than `threshold` occupied sites on."""
    under = occupied.values < whole_number("threshold", threshold)
    return occupied.copy(data=np.logical_or.accumulate(under, occupied.get_axis_num("year")))


def standard_error(values: xr.DataArray) -> xr.DataArray:
    """Return the Monte Carlo standard error of the mean over replicates."""
    count = values.sizes["replicate"]
    spread = values.std("replicate", keep_attrs=False)
    return spread / np.sqrt(count - 1) if count > 1 else spread * np.nan


def _proportion(
    name: str, share: xr.DataArray, count: int, meaning: str
) -> dict[str, xr.DataArray]:
    """Return a share with Wilson's interval, which has a width even where the share is 0."""
    variance, pull = share * (1 - share) / count, Z_95**2 / count
    center = (share + pull / 2) / (1 + pull)
    half = Z_95 * (variance + pull / (4 * count)) ** 0.5 / (1 + pull)
    return {
        name: share.assign_attrs(long_name=meaning),
        f"{name}_se": variance**0.5,
        f"{name}_lower": (center - half).clip(0, share),
        f"{name}_upper": (center + half).clip(share, 1),
    }
