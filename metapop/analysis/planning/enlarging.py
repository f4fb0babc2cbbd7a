"""Enlarging sites as one of the choices within a budget."""

import os
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pandas as pd

from metapop.analysis.planning.eigenvalues import leading, leading_of_subsets
from metapop.analysis.planning.landscape_matrix import DenseMatrix
from metapop.analysis.planning.ranking import site_rows
from metapop.errors import InputError, listing
from metapop.forecasting.periods import Periods
from metapop.forecasting.scenario import Scenario
from metapop.forecasting.timeline import Timeline
from metapop.io.sites.read import read_sites
from metapop.models.fitted import Fitted
from metapop.survey import latest_areas


def read_enlargements(fitted: Fitted, given: object) -> pd.DataFrame | None:
    """Return the sites that may grow, with their new `area_ha` and their other columns."""
    if given is None:
        return None
    if not isinstance(given, str | os.PathLike | pd.DataFrame):
        raise InputError("enlarge= takes a table or a GIS file with sites, new areas and costs.")
    table, survey = read_sites(given), fitted.bound.landscape.survey
    site_rows(fitted, table.index, "enlarge")
    if "area_ha" not in survey.coords:
        raise InputError("enlarge= needs a fit whose sites have areas.")
    now = pd.Series(latest_areas(survey), survey.get_index("site"))[table.index]
    if len(wrong := table.index[~(table["area_ha"] > now)]):
        raise InputError(
            f"enlarge= gives site {listing(wrong)} no area above its present one ({wrong[0]!r} "
            f"has {now[wrong[0]]:.4g} ha). Give the whole new area, in a column area_ha or as a "
            "polygon."
        )
    Periods(fitted.bound, Scenario(area=table["area_ha"])).over(None)  # does the model use areas?
    return table


def timelines(
    fitted: Fitted, scenario: Scenario, areas: pd.Series, years: int
) -> Callable[[tuple[bool, ...]], Timeline]:
    """Return a function from the enlargements that are made, or () for none, to their future."""

    @lru_cache(maxsize=4)
    def timeline(made: tuple[bool, ...]) -> Timeline:
        grown = Scenario(area=areas[list(made)]) if any(made) else Scenario()
        return Timeline.of(Periods(fitted.bound, scenario + grown), years)

    return timeline


class Enlargeable:
    """A landscape's matrix with a second, larger copy of each site that may grow."""

    def __init__(self, plain: DenseMatrix, sites: pd.Index, areas: pd.Series) -> None:
        self.plain, self.rows = plain, sites.get_indexer(areas.index)
        self.growth = np.log(areas.to_numpy(float)) - plain.log_area[self.rows]

    def _matrix(self, theta: np.ndarray) -> np.ndarray:
        matrix = self.plain.scaled(theta)[0]
        if not len(self.rows):
            return matrix
        logs = np.append(np.zeros(len(matrix)), self.plain.power(theta) / 2 * self.growth)
        order, factors = np.append(np.arange(len(matrix)), self.rows), np.exp(logs.clip(max=100))
        return np.multiply(matrix[np.ix_(order, order)] * factors, factors[:, None])

    def _copies(self, kept: np.ndarray) -> np.ndarray:
        kept = kept.copy()
        kept[:, self.rows] &= ~kept[:, self.plain.sites :]
        return kept

    def whole(self, theta: np.ndarray) -> float:
        matrix = self._matrix(theta)
        (used,) = self._copies(np.ones((1, len(matrix)), bool))
        return leading(matrix[np.ix_(used, used)], self.plain.symmetric)

    def capacities(self, theta: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Return the capacity of each mask (set, the sites and then the enlargements)."""
        return leading_of_subsets(self._matrix(theta), self.plain.symmetric, self._copies(kept))
