"""Labeled matrices of sites by sites. A row is a destination and a column an origin.

Least-cost distances may have further dimensions in front, one for each unknown resistance.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing

RESISTANCE = "resistance"  # starts the name of such a dimension


def site_matrix(values: np.ndarray, sites: np.ndarray, name: str | None = None) -> xr.DataArray:
    return xr.DataArray(values, {"site": sites, "source": sites}, ("site", "source"), name)


def for_sites(name: str, matrix: xr.DataArray, survey: xr.DataArray) -> np.ndarray:
    """Return a matrix's values in the survey's order of sites."""
    sites = survey["site"].values
    rows, columns = (matrix.get_index(dim).get_indexer(sites) for dim in matrix.dims[-2:])
    if (rows < 0).any():
        raise InputError(
            f"{name}= lacks site {listing(sites[rows < 0])}. Give it a row and a column."
        )
    return matrix.values[..., rows[:, None], columns]


def resistance_nodes(distances: object) -> dict[str, np.ndarray]:
    """Return each unknown resistance, with the values at which the distances were worked out."""
    if not isinstance(distances, xr.DataArray):
        return {}
    return {str(dim): distances[dim].values for dim in distances.dims[:-2]}


def interpolated(
    routes: np.ndarray, nodes: Iterable[np.ndarray], at: Iterable[float]
) -> np.ndarray:
    """Interpolate `routes` (*nodes, site, source) linearly, at a value of each resistance."""
    for grid, value in zip(nodes, at, strict=True):
        below = int(np.clip(np.searchsorted(grid, value) - 1, 0, len(grid) - 2))
        share = np.clip((value - grid[below]) / (grid[below + 1] - grid[below]), 0, 1)
        routes = routes[below] * (1 - share) + routes[below + 1] * share
    return routes
