"""Distances and barriers between pairs of sites. A row is a destination and a column an origin."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.space.geometry import positions_km, to_survey_km
from metapop.survey import as_labels

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet")
SEGMENTS_AT_ONCE = 200_000


def as_distances(given: Any) -> str | xr.DataArray:
    if given is None or (isinstance(given, str) and given in ("centroids", "edges")):
        return given or "centroids"
    if isinstance(given, str) and not Path(given).suffix:
        raise InputError(f"distances={given!r} is unknown. Use 'centroids', 'edges' or a matrix.")
    return _labeled_matrix("distances", given, np.inf, "a distance in km, 0 or more")


def as_barriers(given: Any) -> Any:
    """None, a labeled matrix, or features with their permeability."""
    if given is None:
        return None
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() not in TABLE_SUFFIXES:
        import geopandas
        from pyogrio.errors import DataSourceError

        try:
            given = geopandas.read_file(given)
        except DataSourceError as error:
            raise InputError(f"Cannot read the barriers in {given}: {error}") from error
    if hasattr(given, "crs") and hasattr(given, "geom_type"):
        return _features(given)
    return _labeled_matrix("barriers", given, 1, "from 0 (closed) to 1 (open)")


def _features(given: Any) -> Any:
    import geopandas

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
    return geopandas.GeoDataFrame(
        {"permeability": numbers}, geometry=shapes.to_numpy(), crs=shapes.crs
    )


def _labeled_matrix(name: str, given: Any, most: float, meaning: str) -> xr.DataArray:
    if isinstance(given, str | os.PathLike):
        import metapop

        given = metapop.read_matrix(given)
    if isinstance(given, xr.DataArray) and given.ndim == 2 and set(given.dims) <= set(given.coords):
        given = given.to_pandas()
    if not isinstance(given, pd.DataFrame):
        raise InputError(
            f"{name}= needs site ids on its rows and columns, since order alone is easy to get "
            "wrong. Give pd.DataFrame(matrix, index=ids, columns=ids) or a CSV file."
        )
    if "site" in given.columns and given.shape[1] == len(given) + 1:
        given = given.set_index("site")
    rows, columns = pd.Index(as_labels(given.index)), pd.Index(as_labels(given.columns))
    for labels in (rows, columns):
        if labels.has_duplicates:
            raise InputError(f"{name}= repeats site {listing(labels[labels.duplicated()])}.")
    if len(unmatched := rows.symmetric_difference(columns)):
        raise InputError(
            f"{name}= has site {listing(unmatched)} on one axis only. Rows and columns need the "
            "same ids; mp.read_matrix reads a file with its ids as written."
        )
    order = rows.sort_values()
    table = given.iloc[rows.get_indexer(order), columns.get_indexer(order)]
    values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float, copy=True)
    np.fill_diagonal(values, 0)  # a site is no source of its own
    if len(wrong := np.argwhere(~((values >= 0) & (values <= most)))):
        row, column = wrong[0]
        raise InputError(
            f"{name}= has {str(table.iat[row, column])!r} in row {order[row]!r}, column "
            f"{order[column]!r}. Each entry must be {meaning}."
        )
    labels = order.to_numpy(object)
    return xr.DataArray(values, {"site": labels, "source": labels}, ("site", "source"))


def for_sites(name: str, matrix: xr.DataArray, survey: xr.DataArray) -> np.ndarray:
    """The matrix in the survey's order of sites."""
    sites = survey["site"].values
    rows, columns = (matrix.get_index(dim).get_indexer(sites) for dim in matrix.dims)
    if (rows < 0).any():
        raise InputError(
            f"{name}= lacks site {listing(sites[rows < 0])}. Give it a row and a column."
        )
    return matrix.values[np.ix_(rows, columns)]


def barrier_matrix(survey: xr.DataArray, barriers: Any) -> xr.DataArray:
    """The share of dispersal that gets from each `source` to each `site`.

    With GIS features, it is the product of the permeabilities of those that the straight line
    between two centroids crosses. `barriers` is as for `IFM`.
    """
    barriers, sites = as_barriers(barriers), survey["site"].values
    if isinstance(barriers, xr.DataArray):
        values = for_sites("barriers", barriers, survey)
    else:
        values = _crossings(positions_km(survey), to_survey_km(survey, barriers), barriers)
    return xr.DataArray(values, {"site": sites, "source": sites}, ("site", "source"), "barrier")


def _crossings(positions: np.ndarray, shapes: np.ndarray, features: Any) -> np.ndarray:
    import shapely

    first, second = np.triu_indices(len(positions), 1)
    passing, permeability = np.ones(len(first)), features["permeability"].to_numpy()
    for start in range(0, len(first), SEGMENTS_AT_ONCE):
        pairs = slice(start, start + SEGMENTS_AT_ONCE)
        paths = shapely.linestrings(
            np.stack([positions[first[pairs]], positions[second[pairs]]], 1)
        )
        feature, path = shapely.STRtree(paths).query(shapes, predicate="intersects")
        np.multiply.at(passing, start + path, permeability[feature])
    values = np.ones((len(positions), len(positions)))
    values[first, second] = values[second, first] = passing
    return values
