"""The network of sites as the kernels see it, and the choice between all pairs and a tree."""

import copy
from functools import cached_property
from typing import get_args

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from metapop.kernels.basics.memory import aligned
from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import ALPHA, BETA, LANES, SHAPE, TILE
from metapop.models.ifm.settings import Kernel, Settings
from metapop.models.ifm.tree import build_tree
from metapop.models.interface.protocol import Landscape
from metapop.space.barriers import resolve_barriers
from metapop.space.distances import (
    FAR_KM,
    MOST_SITES_IN_A_MATRIX,
    resolve_distances,
    resolve_routes,
)
from metapop.space.matrices import resistance_nodes
from metapop.space.positions import positions_km

MOST_SITES_FOR_ALL_PAIRS = 1000
# Within this radius the plane on which a tree works stretches distances by under 0.2%.
FLAT_ENOUGH_KM = 700


def dispersal(
    kernel: str, distance: np.ndarray, alpha: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Return the dispersal kernel, in plain float64."""
    x = alpha * distance
    if kernel == "fat_tailed":
        return 1 / (1 + x**shape)
    return np.exp(-x if kernel == "exponential" else -x * x)


class Geography:
    """The sites' distances and barriers. Kernels have the sites in `order`, padded to `padded`."""

    def __init__(
        self,
        model: Settings,
        landscape: Landscape,
        area: np.ndarray,
        possible: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """`possible` has, by (site, transition), the possible sources and the sure arrivals."""
        self.kernel, self.area, survey = model.kernel, area, landscape.survey
        self.sites = len(self.area)
        self.padded = -(-self.sites // TILE) * TILE
        distances, barriers = model.geometry(landscape)
        self.tree, self.order = None, np.arange(self.sites)
        self.distance = self.barrier = aligned(0, 0)
        self.positions = self._plane(distances, survey) if barriers is None else None
        if self.positions is None:
            self.distance = self._square(resolve_distances(survey, distances))
            if barriers is not None:
                self.barrier = self._square(resolve_barriers(survey, barriers))
        self.routes, self.nodes = self._routes(survey, distances)
        self.resistances = arrays.SCALARS + np.arange(len(self.nodes))  # indices in theta
        self.width = arrays.SCALARS + len(self.resistances)  # how much of theta the network needs
        self.gaps = self._gaps(*possible) if possible else np.zeros((self.sites, 0))
        if self.positions is not None:
            reach = np.where(np.isfinite(self.gaps), self.gaps, 0).max(axis=1, initial=0)
            self.tree, self.order = build_tree(self.positions, reach)
        self.log_area = self.arrange(np.log(area)[None])

    def among(self, sites: np.ndarray) -> "Geography":
        """Return the kernels' view of only these sites, of a network that has no tree."""
        part = copy.copy(self)
        part.order, part.sites, part.padded = sites, len(sites), -(-len(sites) // TILE) * TILE
        part.log_area = part.arrange(self.log_area)
        part.distance, part.barrier, part.routes = (
            part._square(pairs[..., sites, sites[:, None]]) if pairs.size else pairs
            for pairs in (self.distance, self.barrier, self.routes)
        )
        return part

    def _routes(self, survey: xr.DataArray, distances: object) -> tuple[np.ndarray, np.ndarray]:
        each = list(resistance_nodes(distances).values())
        nodes = np.full((len(each), max(map(len, each), default=0)), np.inf)
        if not (each and isinstance(distances, xr.DataArray)):
            return aligned(0, 0, 0), nodes
        for row, values in zip(nodes, each, strict=True):
            row[: len(values)] = values
        routes = resolve_routes(survey, distances).reshape(-1, self.sites, self.sites)
        return self._square(routes), nodes

    def network(
        self, years: int, traits: np.ndarray | None = None, indices: ArrayLike = (BETA,)
    ) -> arrays.Network:
        """Return the arrays for one thread. Without `traits`, a source has only its fixed area."""
        traits = self.log_area[None] if traits is None else traits
        sources, nodes = (len(self.tree.x), len(self.tree.box)) if self.tree else (self.padded, 0)
        return arrays.Network(
            kernel=get_args(Kernel).index(self.kernel),
            sites=self.padded,
            traits=traits,
            indices=np.array(indices, np.int64),
            distance=aligned(*self.distance.shape) if self.routes.size else self.distance,
            barrier=self.barrier,
            not_self=aligned(TILE, fill=np.arange(TILE) != LANES),
            routes=self.routes,
            nodes=self.nodes,
            tree=self.tree,
            emigrants=aligned(*traits.shape[1:]),
            resistances=np.zeros(len(self.resistances)),
            weight=aligned(whole_rows(years), sources),
            active=np.arange(sources + 1, dtype=np.int32),
            rank=np.zeros(self.padded + 1, np.int32),
            tile=aligned(arrays.SOURCES_AT_ONCE * TILE),
            runs=np.zeros((2, nodes + 1, 2), np.int64),
            ready=np.zeros(nodes, bool),
        )

    def _plane(self, distances: object, survey: xr.DataArray) -> np.ndarray | None:
        """Return the sites' positions, if a tree is to be used."""
        by_centroids = isinstance(distances, str) and distances == "centroids"
        if self.sites <= MOST_SITES_FOR_ALL_PAIRS or not by_centroids:
            return None
        positions = positions_km(survey)
        curved = survey["x_km"].attrs.get("crs") and np.hypot(*positions.T).max() > FLAT_ENOUGH_KM
        return None if curved and self.sites <= MOST_SITES_IN_A_MATRIX else positions

    def _square(self, matrix: np.ndarray) -> np.ndarray:
        square = aligned(*matrix.shape[:-2], self.padded, self.padded)
        square[..., : self.sites, : self.sites] = matrix.swapaxes(-1, -2)
        return square

    def _gaps(self, sources: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """Return each sure arrival's distance to its nearest possible source, and 0 elsewhere."""
        gaps = np.zeros(arrivals.shape)
        for year in range(arrivals.shape[1]):
            targets = np.flatnonzero(arrivals[:, year] & ~sources[:, year])
            if not len(targets):
                continue
            if self.positions is None:
                open_ways = sources[:, year] & (self.passage(targets) > 0)
                nearest = np.where(open_ways, self.distances(targets), np.inf).min(axis=1)
            else:
                from scipy.spatial import KDTree

                nearest = KDTree(self.positions[sources[:, year]]).query(self.positions[targets])[0]
            gaps[targets, year] = np.where(nearest < FAR_KM / 2, nearest, np.inf)
        return gaps

    def distances(self, targets: np.ndarray) -> np.ndarray:
        """Return the distances (target, source) from every site to some, in the survey's order."""
        if self.positions is None:
            return self.distance[: self.sites, targets].T.astype(float)
        x, y = self.positions.T
        return np.sqrt((x[targets, None] - x) ** 2 + (y[targets, None] - y) ** 2)  # hypot is slow

    def passage(self, targets: np.ndarray) -> np.ndarray:
        """Return the share (target, source) that barriers let pass; 0 from a site to itself."""
        others = targets[:, None] != np.arange(self.sites)
        return others * self.barrier[: self.sites, targets].T if self.barrier.size else others

    def exact_connectivity(
        self, theta: np.ndarray, z: np.ndarray, targets: np.ndarray
    ) -> np.ndarray:
        """Return the plain sum over all sources, (target, year), for states (site, year)."""
        emigrants = z * self.area[:, None] ** theta[BETA]
        sums = [
            dispersal(self.kernel, self.distances(few), theta[ALPHA], theta[SHAPE])
            * self.passage(few)
            @ emigrants
            for few in np.array_split(targets, -(-len(targets) * self.sites // 1_000_000))
        ]
        return np.concatenate(sums)

    def some_sites(self, count: int) -> np.ndarray:
        """Return about `count` sites, spread over the network."""
        return self.order[np.unique(np.linspace(0, self.sites - 1, count).astype(int))]

    def arrange(self, values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """Return values (..., site) as the kernels take them."""
        arranged = aligned(*values.shape[:-1], self.padded, fill=fill)
        arranged[..., : self.sites] = values[..., self.order]
        return arranged

    @cached_property
    def rank(self) -> np.ndarray:
        """Each site's index in the `order`."""
        return np.argsort(self.order)

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Return arranged values (..., site) in the survey's order."""
        if self.tree is None:
            return values[..., : self.sites]
        return np.take(values, self.rank, axis=-1, mode="clip")

    def connectivity(self, thetas: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return S of the states (draw, site, year), each year's from that same year."""
        from metapop.kernels.ifm.connectivity import connectivity

        years, result = z.shape[-1], np.empty(z.shape, np.float32)
        net, out = self.network(years), aligned(whole_rows(years), self.padded)
        for k, theta in enumerate(np.array(thetas[:, : self.width], float, order="C")):
            connectivity(net, theta, self.arrange(z[k].T), years, out)
            result[k] = self.restore(out[:years]).T
        return result

    @property
    def neighborhood_km(self) -> float:
        """The usual distance to the tenth neighbor, or half the longest that a colonist came."""
        nearest = np.sort(self.distances(self.some_sites(32)))[:, min(10, self.sites - 1)]
        longest = self.gaps[np.isfinite(self.gaps)].max(initial=0)
        usual = float(np.median(nearest[nearest < FAR_KM / 2].tolist() or [1]))
        return max(usual, longest / 2, 1e-4)

    @property
    def pairs(self) -> int:
        """About how many pairs of sites one pass takes."""
        return self.padded * min(self.padded, 2500)


def whole_rows(years: int) -> int:
    return max(-(-years // arrays.YEARS_AT_ONCE), 1) * arrays.YEARS_AT_ONCE
