"""A survey's visits as rows of covariates, for the chance of detection outside the fit."""

import numpy as np
import pandas as pd
import xarray as xr

from metapop.models.parts.formula import Rows
from metapop.survey import DIMS


def visit_table(survey: xr.DataArray, cells: tuple[np.ndarray, ...]) -> pd.DataFrame:
    """A row for each (site, year, visit) of `cells`, indexed by those three."""
    at = {dim: xr.Variable("row", places) for dim, places in zip(DIMS[1:], cells, strict=True)}
    table = pd.DataFrame(
        {
            name: np.broadcast_to(values.isel(at, missing_dims="ignore").values, len(cells[0]))
            for name, values in survey.coords.variables.items()
            if set(values.dims) <= set(at) and name not in ("geometry", "z")
        }
    )
    return table.set_index([table[dim].rename(f"_{dim}") for dim in at])


def surveyed_years(survey: xr.DataArray) -> np.ndarray:
    others = [dim for dim in survey.dims if dim != "year"]
    return survey["year"].values[survey.notnull().any(others).values]


class Visits(Rows):
    """Rows that an error names by their site, year and visit."""

    def describe(self, index: tuple[int, ...]) -> str:
        site, year, visit = self.table.index[index[0]]
        return f"site {site!r} in year {year}, visit {visit}"
