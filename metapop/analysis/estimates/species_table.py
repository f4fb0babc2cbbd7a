"""A row for each species of a community."""

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.estimates.fit_view import SUFFIXES, FitView
from metapop.forecasting.results import extinct_by


def species_table(view: FitView, forecast: xr.Dataset | None = None) -> pd.DataFrame:
    """Return each species' last surveyed `occupancy` with limits, and the end of any forecast."""
    shares = view.shares.sel(year=view.shares["naive"].notnull().any("species")).isel(year=-1)
    group = "all" if "all" in shares else "surveyed"
    p = view.parameters[view.bound.detection_rates[0]].transpose("species", ...)
    columns = {
        "sites_detected": (view.tallies["detections"] > 0).any("year").sum("site").values,
        **{f"occupancy{suffix}": shares[group + suffix].values for suffix in SUFFIXES},
        "p": np.nanmedian(p.values.reshape(len(view.species), -1), axis=1),
    }
    if forecast is not None:
        last = forecast.isel(year=-1)
        columns["occupancy_future"] = last["occupancy"].mean("site").values
        columns["extinct_by"] = extinct_by(forecast["occupied"].values)[:, -1]
    return pd.DataFrame(columns, pd.Index(view.species, name="species"))
