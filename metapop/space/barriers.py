"""How much dispersal gets past the barriers between two sites."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import shapely
import xarray as xr

from metapop.space.matrices import for_sites
from metapop.space.positions import positions_km, to_survey_km

if TYPE_CHECKING:
    import geopandas as gpd

# A labeled matrix, or lines and polygons with a column `permeability`.
Barriers: TypeAlias = "xr.DataArray | gpd.GeoDataFrame"
SEGMENTS_AT_ONCE = 200_000


def resolve_barriers(survey: xr.DataArray, barriers: Barriers) -> np.ndarray:
    """Return the share of dispersal that passes a model's `barriers`, (site, source)."""
    if isinstance(barriers, xr.DataArray):
        return for_sites("barriers", barriers, survey)
    positions, shapes = positions_km(survey), to_survey_km(survey, barriers)
    permeability = barriers["permeability"].to_numpy()
    first, second = np.triu_indices(len(positions), 1)
    passing = np.ones(len(first))
    for start in range(0, len(first), SEGMENTS_AT_ONCE):
        pairs = slice(start, start + SEGMENTS_AT_ONCE)
        ends = np.stack([positions[first[pairs]], positions[second[pairs]]], 1)
        feature, path = shapely.STRtree(shapely.linestrings(ends)).query(shapes, "intersects")
        np.multiply.at(passing, start + path, permeability[feature])
    values = np.ones((len(positions), len(positions)))
    values[first, second] = values[second, first] = passing
    return values
