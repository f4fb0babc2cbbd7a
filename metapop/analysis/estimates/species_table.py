"""A row for each species of a community."""

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.estimates.fit_view import SUFFIXES, FitView


def species_table(view: FitView, forecast: xr.Dataset | None = None) -> pd.DataFrame:
    """The last surveyed year's `occupancy` with its limits, and the end of any forecast."""
    shares = view.shares.sel(year=view.shares["naive"].notnull().any("species")).isel(year=-1)
    group, p = (
        "all" if "all" in shares else "surveyed",
        view.parameters[view.bound.detection_rates[0]],
    )
    columns = {
        "sites_detected": (view.tallies["detections"] > 0).any("year").sum("site").values,
        **{f"occupancy{suffix}": shares[group + suffix].values for suffix in SUFFIXES},
        "p": np.nanmedian(
            p.transpose("species", ...).values.reshape(len(view.species), -1), axis=1
        ),
    }
    if forecast is not None:
        last = forecast.isel(year=-1)
        columns["occupancy_future"] = last["occupancy"].mean("site").values
        columns["extinct_by"] = (forecast["occupied"] == 0).any("year").mean("replicate").values
    return pd.DataFrame(columns, pd.Index(view.species, name="species"))
