"""Read barriers to dispersal: GIS features, or a matrix of sites by sites."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.io.sites.matrix import MatrixLike, labeled_matrix
from metapop.io.tables.files import existing_path
from metapop.io.tables.formats.gis import plainly_named
from metapop.space.barriers import Barriers, resolve_barriers
from metapop.space.matrices import site_matrix

if TYPE_CHECKING:
    import geopandas as gpd

BarriersLike: TypeAlias = "MatrixLike | gpd.GeoDataFrame | gpd.GeoSeries"
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet")


def barrier_matrix(survey: xr.DataArray, barriers: BarriersLike) -> xr.DataArray:
    """Return the share of dispersal that gets from each site to each other one.

    With GIS features, it is the product of the permeabilities of those that the straight line
    between two centroids crosses.

    Parameters
    ----------
    survey
        The survey whose sites are wanted.
    barriers
        Lines or polygons, as a GIS file or a GeoDataFrame, with an optional column `permeability`
        from 0 (closed, the default) to 1 (open). Or a matrix of such shares, labeled by site.

    Returns
    -------
    xarray.DataArray
        Shares from 0 to 1, with dims `site` (the destination) and `source`.

    Examples
    --------
    >>> import metapop as mp
    >>> import geopandas as gpd
    >>> survey = mp.example().isel(site=[0, 1, 2])
    >>> first = gpd.GeoSeries.from_wkb(survey["geometry"].values[:1], crs=survey["geometry"].crs)
    >>> fence = gpd.GeoDataFrame({"permeability": [0.2]}, geometry=first.boundary)
    >>> mp.barrier_matrix(survey, fence).sel(source="W001").values
    array([1. , 0.2, 0.2])
    """
    if (checked := as_barriers(barriers)) is None:
        raise InputError("barriers= is None. Give GIS features or a matrix.")
    return site_matrix(resolve_barriers(survey, checked), survey["site"].values, "barrier")


def as_barriers(given: "BarriersLike | None") -> "Barriers | None":
    """Check `barriers=`, and return None, a labeled matrix, or features with a permeability."""
    if given is None:
        return None
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() not in TABLE_SUFFIXES:
        import geopandas
        from pyogrio.errors import DataSourceError

        try:
            with plainly_named(existing_path(given)) as path:
                given = geopandas.read_file(path)
        except DataSourceError as error:
            raise InputError(f"Cannot read the barriers in {given}: {error}") from error
    if hasattr(given, "crs") and hasattr(given, "geom_type"):
        return _features(given)
    return labeled_matrix("barriers", given, 1, "from 0 (closed) to 1 (open)")


def _features(given: "gpd.GeoDataFrame | gpd.GeoSeries") -> "gpd.GeoDataFrame":
    columns = [c for c in getattr(given, "columns", []) if str(c).lower().startswith("permeabili")]
    values = given[columns[0]] if columns else pd.Series(0.0, given.index)
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float)
    shapes = given.geometry
    if (wrong := ~((numbers >= 0) & (numbers <= 1))).any():
        raise InputError(
            f"Barrier {given.index[wrong][0]} has the permeability {str(values[wrong].iloc[0])!r}. "
            "Give each a number from 0 (closed) to 1 (open)."
        )
    usable = shapes.geom_type.str.contains("Line|Polygon", na=False) & ~shapes.is_empty
    if not usable.all():
        raise InputError(
            f"Barrier {listing(given.index[~usable])} is no line or polygon. Correct or remove it."
        )
    return shapes.reset_index(drop=True).to_frame("geometry").assign(permeability=numbers)
