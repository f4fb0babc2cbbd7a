"""When each site was watched, for the timelines of `inspect` and the report."""

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError


def effort_days(survey: xr.DataArray) -> xr.DataArray | None:
    """Return the active days that the reader counted; a user's `effort` may be in any unit."""
    effort = survey.coords.get("effort")
    return effort if effort is not None and effort.attrs.get("units") == "days" else None


def spells(survey: xr.DataArray) -> pd.DataFrame:
    """Return a row for each dated visit: its `site`'s index, `start`, `days` and `detected`."""
    values = survey.variable.max("species") if "species" in survey.dims else survey.variable
    dated = [c.variable for c in survey.coords.values() if c.dtype.kind == "M"]
    dated.sort(key=lambda dates: ("visit" not in dates.dims, -dates.ndim))
    if "date" in survey.coords and survey["date"].dtype.kind == "M":
        dated.insert(0, survey["date"].variable)
    if not dated:
        raise InputError(
            "The survey has no dates. Read it from records, or with a column of dates."
        )
    effort = effort_days(survey)
    days = xr.Variable((), 1.0) if effort is None else effort.variable
    starts, lengths = (part.set_dims(values.sizes).values for part in (dated[0], days))
    made = ~np.isnan(values.values) & ~np.isnat(starts)
    return pd.DataFrame(
        {
            "site": np.nonzero(made)[0],
            "start": starts[made].astype("datetime64[D]"),
            "days": np.nan_to_num(lengths[made], nan=1).astype(int),
            "detected": values.values[made] == 1,
        }
    )


def timeline(survey: xr.DataArray, most_steps: int) -> tuple[np.ndarray, np.datetime64, int]:
    """Return a grid (site, step), 1 if watched and 2 if detected, its first day and its step."""
    visits = spells(survey)
    if visits.empty:
        raise InputError("No visit of the survey has a date.")
    starts = visits["start"].to_numpy("datetime64[D]")
    first, offsets = starts.min(), (starts - starts.min()).astype(int)
    ends, sites = offsets + visits["days"].to_numpy(), visits["site"].to_numpy()
    step = -(-int(ends.max()) // most_steps)
    edges = np.zeros((2, survey.sizes["site"], -(-int(ends.max()) // step) + 1), np.int32)
    kinds = visits["detected"].to_numpy(int)
    np.add.at(edges, (kinds, sites, offsets // step), 1)
    np.add.at(edges, (kinds, sites, (ends - 1) // step + 1), -1)
    watched, detected = edges.cumsum(axis=2)[..., :-1] > 0
    return np.where(detected, 2, watched).astype(np.int8), first, step
