"""spatial(site) and spatial(site, by=year): Gaussian fields with an exponential covariance.

Each site is drawn given its nearest earlier sites (Datta et al. 2016), so cost is linear in sites.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from metapop.errors import InputError
from metapop.models.parts.formula.cells import Rows
from metapop.models.parts.formula.effects.base import Effect, Levels, axis_of
from metapop.models.parts.formula.expressions import Evaluator
from metapop.models.parts.formula.factors import Factor
from metapop.models.parts.scalars import POSITIVE, Scalar
from metapop.priors import LogUniform
from metapop.space.neighbors import earlier_neighbors, spacing_and_extent

NEIGHBORS = 12
_NUGGET = 1e-6  # lets two sites share a location
_SITES_AT_ONCE = 4096
_COORDINATES = "x_km", "y_km"


class Spatial(Effect):
    forms: ClassVar = {
        "spatial(site)": ("spatial", ("site",), False),
        "spatial(site, by=year)": ("spatial_year", ("site",), True),
    }
    shape_name = "range"

    def on(self, evaluator: Evaluator, known: dict[str, list[str]], extend: bool) -> Levels:
        cells = evaluator.cells
        located, new_rows = all(map(cells.has, _COORDINATES)), isinstance(cells, Rows)
        if not (located or new_rows):
            raise InputError(
                f"{evaluator.context} needs the sites' locations, and the survey has none. Give "
                "mp.read_sites a GIS file, or a table with x and y or lon and lat."
            )
        if located and new_rows and cells.has("site"):  # new sites, but no new years
            known["site"] = list(axis_of(self.groups, evaluator, known, extend=True)[0])
        levels = super().on(evaluator, known, extend)
        if located and not cells.has("site"):
            unit = len(levels.units) + np.arange(cells.shape[0]).reshape(-1, 1, 1)
            levels = replace(levels, units=(*levels.units, *["new"] * unit.size), unit=unit)
        positions = np.full((len(levels.units), 2), np.nan)
        for axis, name in enumerate(_COORDINATES if located else ()):
            values = evaluator.measurement(Factor.of(name))
            if not np.isfinite(values).all() or values.size != levels.unit.size:
                raise InputError(f"{evaluator.context} needs one {name} for every site.")
            positions[levels.unit.ravel(), axis] = values.ravel()
        if "spatial" not in evaluator.state:
            if not np.ptp(positions, axis=0).any():
                raise InputError(f"{evaluator.context} needs sites at two or more locations.")
            evaluator.state["spatial"] = list(spacing_and_extent(positions))
        spacing, extent = evaluator.state["spatial"]
        default = LogUniform(spacing, max(extent, 2 * spacing))
        meaning = "distance at which correlation falls to 0.37"
        shape = Scalar(meaning, default, "km", POSITIVE, logged=True, may_be_zero=False)
        return replace(levels, shape=shape, positions=positions)

    def links(self, levels: Levels, first: int, count: int, jointly: bool) -> np.ndarray:
        # A shuffled order goes from coarse to fine, and is far more exact (Guinness 2018).
        order = np.arange(count) if first else np.random.default_rng(0).permutation(count)
        earlier = earlier_neighbors(levels.positions[order], NEIGHBORS, first, jointly)
        return order[np.column_stack([np.arange(first, count), earlier])]

    def weights(self, levels: Levels, links: np.ndarray, shape: float) -> np.ndarray:
        weights, identity = np.empty(links.shape), np.eye(links.shape[1])
        for first in range(0, len(links), _SITES_AT_ONCE):
            these = slice(first, first + _SITES_AT_ONCE)
            x, y = np.moveaxis(levels.positions[links[these]], -1, 0) / np.exp(shape)
            squares = (x[:, None] - x[..., None]) ** 2 + (y[:, None] - y[..., None]) ** 2
            near = np.exp(-np.sqrt(squares))  # hypot is slow
            real = (links[these] != links[these, :1]) | (identity[0] > 0)
            near = np.where(real[:, None] & real[..., None], near, identity) + _NUGGET * identity
            weights[these, 1:] = np.linalg.solve(near[:, 1:, 1:], near[:, 1:, :1])[..., 0]
            explained = (weights[these, 1:] * near[:, 0, 1:]).sum(axis=1)
            weights[these, 0] = np.sqrt(np.maximum(1 + _NUGGET - explained, _NUGGET))
        return weights
