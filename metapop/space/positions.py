"""Where a survey's sites are: their plane in km, and their original shapes.

Sites with a CRS are laid on an azimuthal equidistant plane around the network's center, whose
definition is `x_km.attrs["crs"]`. Coordinates without a CRS are meters on a plane of their own.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from metapop.common.projections import to_km
from metapop.errors import InputError, listing
from metapop.survey import covariate_names, is_gap, latest_areas, none_where, site_values

if TYPE_CHECKING:
    import geopandas as gpd


def positions_km(survey: xr.DataArray) -> np.ndarray:
    """Return each site's centroid on the survey's plane, (site, 2)."""
    if "x_km" not in survey.coords or "y_km" not in survey.coords:
        raise InputError(
            "The sites have no locations. Give mp.read_sites a GIS file or a table with x and y "
            "or lon and lat, or give the model a distance matrix with distances=."
        )
    positions = np.column_stack([site_values(survey, "x_km"), site_values(survey, "y_km")])
    lost = ~np.isfinite(positions).all(axis=1)
    if lost.any():
        raise InputError(
            f"Site {listing(survey['site'].values[lost])} has no location. "
            "Add its coordinates or leave it out."
        )
    return positions


def sites_of(survey: xr.DataArray) -> "gpd.GeoDataFrame":
    """Return the sites as `read_sites` does: areas, site covariates and the original geometry."""
    import geopandas as gpd

    index = pd.Index(survey["site"].values.tolist(), name="site")
    has_areas = "area_ha" in survey.coords
    columns = {"area_ha": latest_areas(survey) if has_areas else np.nan}
    for name in covariate_names(survey):
        if survey[name].dims == ("site",):
            values = survey[name].values
            text = values.dtype.kind in "OUT"
            columns[name] = none_where(is_gap(values), values.astype(object)) if text else values
    shapes, crs = np.full(len(index), None), None
    if "geometry" in survey.coords:
        encoded = survey["geometry"].values.astype(object)
        shapes = shapely.from_wkb(none_where(is_gap(encoded), encoded))
        crs = survey["geometry"].attrs.get("crs")
    elif "x_km" in survey.coords and "y_km" in survey.coords:
        x, y = site_values(survey, "x_km"), site_values(survey, "y_km")
        crs = survey["x_km"].attrs.get("crs")
        scale = 1 if crs else 1000
        shapes = none_where(~np.isfinite(x + y), shapely.points(x * scale, y * scale))
    sites = gpd.GeoDataFrame(pd.DataFrame(columns, index=index), geometry=shapes, crs=crs or None)
    sites.attrs["notes"] = ""  # marks the frame as read, so that `read_sites` takes it as it is
    if not crs:
        sites.attrs["coordinate_unit"] = "m"
    return sites


def to_survey_km(survey: xr.DataArray, geometries: "gpd.GeoSeries") -> np.ndarray:
    """Lay other shapes, such as barriers or new sites, on the plane of `x_km` and `y_km`.

    Where the sites have a CRS the shapes need one too. Where they have none, neither may the
    shapes, which are then in meters on the sites' own grid.
    """
    positions_km(survey)
    plane = survey["x_km"].attrs.get("crs")
    shapes = np.asarray(geometries.geometry.array, dtype=object)
    if plane and geometries.crs is None:
        raise InputError(
            "The shapes have no CRS, but the sites do. Say which they are in, for example with "
            "shapes.set_crs('EPSG:32610')."
        )
    if not plane and geometries.crs is not None:
        raise InputError(
            f"The shapes are in {geometries.crs.name}, but the sites have no CRS. "
            "Read the sites with crs=."
        )
    moved = to_km(shapes, geometries.crs, plane)
    if plane and not np.isfinite(shapely.get_coordinates(moved)).all():
        raise InputError(f"Some shapes lie outside their CRS, {geometries.crs.name}. Is it right?")
    return moved
