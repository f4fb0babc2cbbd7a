"""Dispersal as the verbs ask for it: connectivity, and the kernel between all pairs of sites."""

from collections.abc import Mapping

import numpy as np

from metapop.kernels.ifm.arrays import ALPHA, BETA, SCALARS, SHAPE
from metapop.models.ifm.geography import Geography
from metapop.models.ifm.observations import Observations
from metapop.models.ifm.settings import Settings, has_areas
from metapop.models.ifm.sources import yearly_areas
from metapop.models.interface.protocol import Arrays, Landscape
from metapop.priors import Prior
from metapop.space.barriers import resolve_barriers
from metapop.space.distances import resolve_distances, resolve_routes
from metapop.space.matrices import RESISTANCE, interpolated, resistance_nodes


class AreaDispersal:
    """Sources send in proportion to a power of their area; distant ones may be merged."""

    def __init__(self, model: Settings, landscape: Landscape) -> None:
        beta, shape = has_areas(landscape.survey), model.kernel == "fat_tailed"
        names = "alpha", *["beta"] * beta, *["shape"] * shape, *resistance_nodes(model.distances)
        given = {name: (model.priors or {}).get(name, np.nan) for name in names}
        self.parameters = {k: np.nan if isinstance(v, Prior) else v for k, v in given.items()}
        possible = Observations.of(landscape.survey, "robust").possible(False)
        areas = yearly_areas(model, landscape.survey)
        self.geography = Geography(model, landscape, areas[:, -1], possible)
        self.growth = areas / areas[:, -1:]

    @property
    def symmetric(self) -> bool:
        matrices = self.geography.distance, self.geography.barrier
        return all(np.allclose(m, m.T, 1e-6, 0) for m in matrices)

    def connectivity(self, draws: Arrays, z: np.ndarray) -> np.ndarray:
        if self.growth.shape[1] > 1:
            z = z * self.growth[:, : z.shape[2]] ** np.reshape(draws["beta"], (-1, 1, 1))
        return self._received(draws, z)

    def _received(self, draws: Arrays, z: np.ndarray) -> np.ndarray:
        thetas = np.zeros((len(z), self.geography.width))
        for index, name in enumerate((n for n in self.parameters if RESISTANCE in n), SCALARS):
            thetas[:, index] = draws[name]
        thetas[:, ALPHA], thetas[:, BETA] = draws["alpha"], draws.get("beta", 0)
        thetas[:, SHAPE] = draws.get("shape", 1)
        return self.geography.connectivity(thetas, z)

    def product(self, draw: Mapping[str, float], sent: np.ndarray) -> np.ndarray:
        draws = {name: np.array([value]) for name, value in {**draw, "beta": 0}.items()}
        parts = np.stack([sent.clip(min=0), (-sent).clip(min=0)], axis=1)  # states are >= 0
        received = self._received(draws, parts[None])[0].astype(float)
        return np.subtract(received[:, 0], received[:, 1])


class PairKernel:
    """The kernel between all pairs of sites, in double precision, for metapopulation capacity."""

    def __init__(self, model: Settings, landscape: Landscape) -> None:
        survey, self.kernel = landscape.survey, model.kernel
        distances, barriers = model.geometry(landscape)
        self.nodes = resistance_nodes(distances)
        self.parameters = "alpha", *["shape"] * (self.kernel == "fat_tailed"), *self.nodes
        self.routes = self.distance = resolve_distances(survey, distances)
        if self.nodes and not isinstance(distances, str):
            self.routes = resolve_routes(survey, distances)
        passage = np.ones_like(self.distance)
        if barriers is not None:
            passage = resolve_barriers(survey, barriers)
        self.symmetric = all(np.allclose(m, m.T, 1e-12, 0) for m in (self.distance, passage))
        with np.errstate(divide="ignore"):
            self.log_passage = np.log(passage)
        np.fill_diagonal(self.log_passage, -np.inf)

    def log(self, draw: Mapping[str, float]) -> np.ndarray:
        distance = interpolated(self.routes, self.nodes.values(), (draw[n] for n in self.nodes))
        decay = draw["alpha"] * np.asarray(distance, float)
        if self.kernel == "gaussian":
            decay *= decay
        elif self.kernel == "fat_tailed":
            decay = np.log1p(decay ** draw["shape"])
        return np.subtract(self.log_passage, decay, out=decay)
