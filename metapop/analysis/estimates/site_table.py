"""A row for each site, with its present and future occupancy."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.estimates.site_limits import limits_ahead, limits_now
from metapop.models.fitted import Fit
from metapop.space.positions import sites_of

if TYPE_CHECKING:
    import geopandas as gpd

_MOST_SPECIES = 900  # with columns of their own; a GeoPackage holds 2,000


def site_table(fit: Fit | FitView, forecast: xr.Dataset | None = None) -> "gpd.GeoDataFrame":
    """The sites with `occupancy_now`, in the last survey year, and `occupancy_future`.

    Both have 95% limits, but for a community's many. A model with a dispersal kernel adds that
    year's `connectivity`, and others their further states or `richness`.
    """
    view = FitView.of(fit)
    sites = sites_of(view.survey)
    maps = {"occupancy_now": view.occupancy.isel(year=-1)}
    if forecast is not None:
        maps["occupancy_future"] = forecast["occupancy"].isel(year=-1).sel(site=sites.index.values)
    for name in [] if view.bound.is_community else list(maps):
        is_now = name == "occupancy_now" or forecast is None
        limits = limits_now(view) if is_now else limits_ahead(view, forecast)  # type: ignore[arg-type]
        if limits is not None:
            maps[f"{name}_lower"] = maps[name].clip(max=limits[0])
            maps[f"{name}_upper"] = maps[name].clip(min=limits[1])
    maps |= {f"{name}_now": own.isel(year=-1) for name, own in view.further_states.items()}
    for name in view.further_states if forecast is not None else ():
        own = forecast["state_probability"].sel(state=name)  # type: ignore[index]
        maps[f"{name}_future"] = own.isel(year=-1).sel(site=sites.index.values)
    if view.bound.is_community:
        sums = {k.replace("occupancy", "richness"): v.sum("species") for k, v in maps.items()}
        maps = sums | (maps if len(view.species) <= _MOST_SPECIES else {})
    if view.connectivity is not None:
        maps["connectivity"] = view.connectivity.isel(year=-1)
    columns: dict[str, np.ndarray] = {}
    for name, values in maps.items():
        if "species" in values.dims:
            species = values["species"].values
            columns |= {f"{name}_{one}": values.sel(species=one).values for one in species}
        else:
            columns[name] = values.values
    return with_results(sites, columns)


def with_results(
    sites: "gpd.GeoDataFrame", columns: Mapping[str, np.ndarray], replacing: str = ""
) -> "gpd.GeoDataFrame":
    """A user's column that has the name of a result gets the suffix `_input`, or is replaced."""
    own = {name: f"{name}_input" for name in columns if name in sites and name != replacing}
    return sites.rename(columns=own).assign(**columns)
