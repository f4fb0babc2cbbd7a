"""A survey's visits as rows of covariates, to predict detection outside the fit."""

import numpy as np
import pandas as pd
import xarray as xr

from metapop.models.interface.protocol import Arrays, BoundModel
from metapop.models.parts.formula import Rows
from metapop.survey import DIMS


def visit_table(survey: xr.DataArray, cells: tuple[np.ndarray, ...]) -> pd.DataFrame:
    """Return the covariates of each (site, year, visit) of `cells`, indexed by those three."""
    at = {dim: xr.Variable("row", indices) for dim, indices in zip(DIMS[1:], cells, strict=True)}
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


def visits_made(survey: xr.DataArray) -> np.ndarray:
    """Flag each (site, year, visit) that has a result for any species."""
    return survey.notnull().values.reshape(-1, *survey.shape[-3:]).max(axis=0)


def detection_at_every_site(
    bound: BoundModel, draws: Arrays, year: int, rng: np.random.Generator
) -> np.ndarray:
    """Return p (draw, species, presence, site) of one visit to each site, as in a surveyed year.

    A visit is like one that was made to the site, or else like one that was made to another.
    """
    survey = bound.survey.compute()
    made = visits_made(survey)
    # One visit of a year, or those that failed and were repeated would count for more.
    years = (made.any(axis=2) * rng.uniform(1, 2, made.shape[:2])).argmax(axis=1)
    sites, visited = np.arange(len(made)), made.any(axis=(1, 2))
    visits = (made[sites, years] * rng.uniform(1, 2, made[:, 0].shape)).argmax(axis=1)
    like = np.where(visited, sites, rng.choice(sites[visited], len(sites)))
    table = visit_table(survey, (like, years[like], visits[like]))
    if "trend" not in table:
        table["trend"] = float(np.ptp(survey["year"].values))
    return bound.detection(draws, Visits(table.assign(year=year)), rng)
