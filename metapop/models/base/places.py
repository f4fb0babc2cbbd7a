"""Where the rows of new data lie, under the headings that `read_sites` takes."""

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import warn
from metapop.io.tables.roles import NAMES, plain
from metapop.space.positions import positions_km, to_survey_km


def with_positions(table: pd.DataFrame, survey: xr.DataArray) -> pd.DataFrame:
    """Add `x_km` and `y_km` to new rows that have a geometry, lon and lat, or x and y."""
    import geopandas as gpd
    import shapely

    if {"x_km", "y_km"} <= {*table}:
        return table
    crs = survey.coords.get("geometry", survey["x_km"]).attrs.get("crs") or None
    degrees, grid = _pair(table, "lon", "lat"), _pair(table, "x", "y")
    if isinstance(table, gpd.GeoDataFrame):
        shapes = table.geometry
    elif degrees and (crs or not grid):
        shapes = gpd.GeoSeries.from_xy(*(table[name] for name in degrees), crs=4326)
    elif grid:
        meters = 1000 if plain(grid[0]) == "xkm" else 1
        shapes = gpd.GeoSeries.from_xy(*(table[name] * meters for name in grid), crs=crs)
        if crs is None and meters == 1 and _look_like_km(shapes.get_coordinates().values, survey):
            warn(
                f"The places in {grid[0]!r} and {grid[1]!r} were read as meters, but would lie "
                "among the sites as kilometers. If that is their unit, head them x_km and y_km."
            )
    else:
        return table
    centers = shapely.centroid(to_survey_km(survey, shapes))
    return table.assign(x_km=shapely.get_x(centers), y_km=shapely.get_y(centers))


def _pair(table: pd.DataFrame, east: str, north: str) -> list[str] | None:
    headings = {plain(name): name for name in table if isinstance(name, str)}
    axes = [[headings[name] for name in NAMES[role] if name in headings] for role in (east, north)]
    return [names[0] for names in axes] if all(axes) else None


def _look_like_km(points: np.ndarray, survey: xr.DataArray) -> bool:
    sites = positions_km(survey)
    center, reach = sites.mean(axis=0), np.ptp(sites, axis=0).max()
    return bool(points.any() and (np.abs(points - center) <= reach).all())
