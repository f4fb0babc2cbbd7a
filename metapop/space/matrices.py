"""Labeled matrices of sites by sites. A row is a destination and a column an origin."""

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing


def site_matrix(values: np.ndarray, sites: np.ndarray, name: str | None = None) -> xr.DataArray:
    return xr.DataArray(values, {"site": sites, "source": sites}, ("site", "source"), name)


def for_sites(name: str, matrix: xr.DataArray, survey: xr.DataArray) -> np.ndarray:
    """The matrix in the survey's order of sites."""
    sites = survey["site"].values
    rows, columns = (matrix.get_index(dim).get_indexer(sites) for dim in matrix.dims)
    if (rows < 0).any():
        raise InputError(
            f"{name}= lacks site {listing(sites[rows < 0])}. Give it a row and a column."
        )
    return matrix.values[np.ix_(rows, columns)]
