"""Distances along the cheapest routes over a raster."""

import math
import os
from collections.abc import Mapping
from numbers import Real

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from metapop.analysis.tasks import in_waves
from metapop.errors import InputError, listing, warn
from metapop.inference.resources import require_memory
from metapop.inference.scheduler import ClientLike, Scheduler, scheduler
from metapop.io.rasters.resistance import NODE_RATIO, read_surfaces
from metapop.io.sites.raster import laid_over
from metapop.io.sites.read import read_sites
from metapop.io.tables.files import TableLike
from metapop.space.positions import sites_of
from metapop.space.routes.lattice import Lattice
from metapop.space.routes.surface import Surface
from metapop.space.routes.tiles import Tiling, over_gates
from metapop.survey import check_survey

MOST_CELLS_IN_ONE_GRAPH = 500_000
_SOURCES_A_TASK = 64


def least_cost(
    sites: TableLike | xr.DataArray,
    raster: str | os.PathLike[str] | xr.DataArray,
    *,
    resistance: Mapping[int, float | tuple[float, float] | None]
    | TableLike
    | pd.Series
    | tuple[float, float]
    | None = None,
    cutoff_km: float | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> xr.DataArray:
    """Return the cost of the cheapest route between every two sites, in km of open ground.

    Parameters
    ----------
    sites
        A survey, the result of `read_sites`, or anything that it reads. Routes run between the
        sites' centers.
    raster
        A file in any CRS, which needs rasterio, or a DataArray along `y` and `x`. It holds
        resistances, with 1 for open ground. No-data is impassable.
    resistance
        For a raster of classes, each one's resistance: a dict, or a table with `class` and
        `resistance`. A range such as `(1, 50)` leaves it for the model to estimate. A range alone
        is for a raster from 0 to 1, whose cells then have that resistance to their power.
    cutoff_km
        Stop searching at this cost. Pairs beyond it are infinitely far apart.
    client, progress
        As for `sample`.

    Returns
    -------
    xarray.DataArray
        By `site` and `source`, for a model's or a scenario's `distances=`. Each range adds a
        dimension.

    Examples
    --------
    >>> import metapop as mp
    >>> import numpy as np, pandas as pd, xarray as xr
    >>> meters = np.arange(5, 1000, 10)
    >>> cover = xr.DataArray(np.ones((100, 100)), {"y": meters, "x": meters})
    >>> cover[:, 50] = 2  # a road
    >>> ponds = pd.DataFrame({"site": ["A", "B"], "x": [200, 800], "y": [500, 500]})
    >>> km = mp.least_cost(ponds, cover, resistance={1: 1, 2: 41})
    >>> round(km.sel(site="A", source="B").item(), 2)
    1.0
    """
    if cutoff_km is not None and not (isinstance(cutoff_km, Real) and cutoff_km > 0):
        raise InputError(f"cutoff_km={cutoff_km!r} must be a distance in km, above 0.")
    table = sites_of(check_survey(sites)) if isinstance(sites, xr.DataArray) else read_sites(sites)
    if (lost := table.geometry.isna()).any():
        raise InputError(f"Site {listing(table.index[lost])} has no location. Add its coordinates.")
    (surfaces, nodes), count = read_surfaces(raster, resistance), len(table)
    require_memory(16 * len(surfaces) * count**2, "Give fewer sites, or fewer ranges.")
    places = _positions(table, surfaces[0])
    # A pair within the cutoff at one resistance is interpolated toward its cost at the next.
    limit = (cutoff_km or math.inf) * (NODE_RATIO if nodes else 1)
    with scheduler(client) as workers:
        if math.prod(surfaces[0].grid.shape) <= MOST_CELLS_IN_ONE_GRAPH:
            batches = np.array_split(np.arange(count), math.ceil(count / _SOURCES_A_TASK))
            rows = [(k, few) for k in range(len(surfaces)) for few in batches]
            common = surfaces, places, limit
            parts = in_waves(workers, _at_once, common, rows, len(rows), "Routes", progress)
        else:
            parts = [_by_tiles(Tiling.of(s, places, limit), workers, progress) for s in surfaces]
    costs = np.concatenate(parts).reshape(*map(len, nodes.values()), count, count)
    costs = np.minimum(costs, costs.swapaxes(-1, -2))
    costs[costs > limit], costs[..., np.eye(count, dtype=bool)] = np.inf, 0
    reached = np.isfinite(costs.reshape(-1, count, count)[0]).sum(axis=1)
    if cutoff_km is None and (cut_off := reached <= count / 2).any() and count > 1:
        warn(
            f"No route leads from site {listing(table.index[cut_off])} to most of the others, as "
            "impassable cells lie between. Those distances are infinite."
        )
    ids = table.index.to_numpy(object)
    coords = {**nodes, "site": ids, "source": ids}
    attrs = {"long_name": "least-cost distance", "units": "km"}
    return xr.DataArray(costs, coords, tuple(coords), "distance", attrs)


def _positions(sites: gpd.GeoDataFrame, surface: Surface) -> np.ndarray:
    """Return the row and the column of each site's center on the grid, (site, 2)."""
    grid = surface.grid
    middle = grid.edges[1] + grid.steps[1] * grid.shape[1] / 2
    centers = shapely.centroid(laid_over(sites, grid.crs, "the raster", middle))
    places = (shapely.get_coordinates(centers)[:, ::-1] - grid.edges) / grid.steps
    if (outside := ~((places >= 0) & (places <= grid.shape)).all(axis=1)).any():
        raise InputError(
            f"Site {listing(sites.index[outside])} lies outside the raster. Check both CRSs, or "
            "give a raster that covers every site."
        )
    places = np.minimum(places, np.subtract(grid.shape, 1e-9))
    under = [surface.resistance(r, r + 1, c, c + 1)[0, 0] for r, c in places.astype(int).tolist()]
    if (stuck := np.isinf(under)).any():
        raise InputError(
            f"Site {listing(sites.index[stuck])} lies on a cell that is impassable or no-data. "
            "Give the sites' own cells a resistance, such as 1, or correct the location."
        )
    return np.asarray(places)


def _at_once(
    common: tuple[list[Surface], np.ndarray, float], k: int, sources: np.ndarray
) -> np.ndarray:
    surfaces, places, limit = common
    height, width = surfaces[k].grid.shape
    lattice = Lattice(surfaces[k], 0, height, 0, width)
    return lattice.from_sites(places[sources], places, np.empty(0, int), limit)[0]


def _by_tiles(tiling: Tiling, workers: Scheduler, progress: bool | None) -> np.ndarray:
    tiles, count = tiling.tiles(), len(tiling.places)
    sites = [(site,) for site in range(count)]
    edges = in_waves(workers, Tiling.across_tile, tiling, tiles, len(tiles), "Tiles", progress)
    edges += in_waves(workers, Tiling.around_site, tiling, sites, count, "Sites", progress)
    sources = np.array_split(np.arange(count), math.ceil(count / 8))
    rows, graph = [(few, count, tiling.limit) for few in sources], tiling.graph(edges)
    return np.concatenate(in_waves(workers, over_gates, graph, rows, len(rows), "Routes", progress))
