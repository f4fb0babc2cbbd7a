"""Locations as a GPS gives them: a little different each time, and now and then far off."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from metapop.common.projections import directions
from metapop.errors import listing
from metapop.io.notes import Notes

DRIFT_M = 100  # fixes within this of their middle are one place
_M_A_DEGREE = 111_200
_FAR_M = 5000


def in_meters(points: np.ndarray, m_a_unit: float | None) -> np.ndarray:
    """Return coordinates between which distances are about true. Degrees have no `m_a_unit`."""
    if m_a_unit is None:
        return directions(points).T * np.degrees(_M_A_DEGREE)
    return points * m_a_unit


def centers_in_meters(shapes: gpd.GeoSeries) -> np.ndarray:
    bounds, crs = shapely.bounds(shapes.to_numpy()), shapes.crs
    unit = 1 if crs is None else crs.axis_info[0].unit_conversion_factor
    centers = (bounds[:, :2] + bounds[:, 2:]) / 2
    return in_meters(centers, None if crs and crs.is_geographic else unit)


def drift(meters: np.ndarray, sites: np.ndarray) -> pd.Series:
    """Return, by site, how far its farthest fix lies from the median of its fixes."""
    offsets = meters - pd.DataFrame(meters).groupby(sites).transform("median").to_numpy()
    return pd.Series(np.linalg.norm(offsets, axis=1)).groupby(sites).max()


def doubt_far_sites(shapes: gpd.GeoSeries, notes: Notes) -> None:
    """Name the few sites that lie many times farther from the middle than all the rest."""
    located = shapes[shapes.notna()]
    if len(located) < 4:
        return
    meters = centers_in_meters(located)
    radii = np.linalg.norm(meters - np.median(meters, axis=0), axis=1)
    order, times = np.argsort(-radii), 5 if len(located) >= 10 else 15
    for count in range(int(np.clip(len(located) // 5, 1, 3)), 0, -1):
        nearest, rest = radii[order[count - 1]], radii[order[count]]
        if nearest > max(times * rest, _FAR_M) and rest > 0:
            notes.warn(
                f"site {listing(located.index[order[:count]])} lies {nearest / 1000:,.0f} km from "
                f"the middle of the others, which are all within {rest / 1000:,.3g} km of it. Is "
                "its location mistyped?"
            )
            return
