"""Random effects summed out by Laplace's approximation (Skaug and Fournier 2006).

    f(x, v) = log P(data | coefficients x, levels sd * v) - v'v / 2
    log P(data | x) = f at its mode in v - log det(H) / 2, where H is minus its Hessian in v

All derivatives of f past the first are differences of its gradient. Levels that share no site do
not meet in H, so one difference serves all such *blocks* at once.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from metapop.errors import InputError
from metapop.models.base.parameters.table import Parameters
from metapop.models.hmm.likelihood import Likelihood

MOST_PROBES = 300
_STEP, _WIDE_STEP = 1e-4, 3e-3  # of first differences, and of second ones
# H is 1 where the data say nothing. As it nears 0, the approximation rises without bound.
_FLATTEST, _MOST_FAILURES = 0.1, 12
_NEWTON_STEPS = 60


def _blocks(parameters: Parameters, sites: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the levels as blocks (block, level or -1), and those that cross the blocks.

    The smallest effects are taken to cross, as far as that saves differences.
    """
    first, count = len(parameters.entries), parameters.size - len(parameters.entries)
    uses = []
    for term in (t for root in parameters.coefficients for t in parameters.terms(root)):
        if term.levels is not None:
            shape = np.broadcast_shapes(term.levels.shape, term.values.shape, (sites, 1, 1))
            acts = np.broadcast_to(np.nan_to_num(term.values) != 0, shape)
            uses.append([np.broadcast_to(term.levels, shape)[acts] - first, acts.nonzero()[0]])
    level, site = np.hstack(uses)
    options = []
    for crossing in sorted(effect.indices.min() - first for effect in parameters.effects.values()):
        local = level >= crossing
        graph = coo_array(
            (np.ones(local.sum()), (level[local], count + site[local])), (count + sites,) * 2
        )
        labels = connected_components(graph, directed=False)[1][crossing:count]
        options.append((crossing + np.bincount(labels).max(), crossing, labels))
    probes, crossing, labels = min(options, key=lambda option: option[0])
    if probes > MOST_PROBES:
        raise InputError(
            f"mp.estimate takes {MOST_PROBES} levels of random effects that are linked by their "
            f"sites, and this model has {probes:,}. Use mp.sample."
        )
    block, order = np.unique(labels, return_inverse=True)[1], np.argsort(labels, kind="stable")
    within = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    blocks = np.full((block.max() + 1, probes - crossing), -1)
    blocks[block[order], within] = crossing + order
    return blocks, np.arange(crossing)


@dataclass(frozen=True)
class Root:
    """A square root of H's inverse: each block's own, and directions that cross the blocks."""

    blocks: np.ndarray
    local: np.ndarray  # (block, level, direction)
    crossing: np.ndarray  # (direction, level)
    log_determinant: float  # of H; NaN where it is too flat in some direction

    def times(self, local: np.ndarray, crossing: np.ndarray) -> np.ndarray:
        """Return levels (row, level) from amounts (row, block, direction) and (row, direction)."""
        levels = np.zeros((len(local), self.crossing.shape[1] + 1))  # the last takes the padding
        levels[:, self.blocks] = np.einsum("bij,rbj->rbi", self.local, local)
        return levels[:, :-1] + crossing @ self.crossing

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """Return each row times the inverse of H."""
        by_block = rows[:, self.blocks] * (self.blocks >= 0)
        return self.times(np.einsum("bij,rbi->rbj", self.local, by_block), rows @ self.crossing.T)

    def directions(self, signs: np.ndarray) -> np.ndarray:
        """Return the root's columns as rows, with all blocks at once at some signs (set, block)."""
        local = signs[:, None, :, None] * np.eye(self.blocks.shape[1])[:, None] / len(signs) ** 0.5
        local = local.reshape(-1, *self.blocks.shape)
        return np.vstack(
            [self.times(local, np.zeros((len(local), len(self.crossing)))), self.crossing]
        )


def _inverse_root(matrices: np.ndarray) -> tuple[np.ndarray, float]:
    """Return roots of the inverses, as if each were positive, and their summed log determinant."""
    values, vectors = np.linalg.eigh((matrices + matrices.swapaxes(-1, -2)) / 2)
    log_determinant = np.log(values).sum() if (values > _FLATTEST).all() else np.nan
    return vectors / np.sqrt(np.maximum(abs(values), _FLATTEST))[..., None, :], log_determinant


class Laplace:
    """A *point* has the free parameters, among which a standard deviation may have either sign."""

    def __init__(self, likelihood: Likelihood, parameters: Parameters) -> None:
        self.parameters, self.objective = parameters, likelihood.objective()
        self.free, self.first = np.flatnonzero(~parameters.fixed), len(parameters.entries)
        self.scales = np.empty(parameters.size - self.first, int)  # each level's, in theta
        for effect in parameters.effects.values():
            self.scales[effect.indices - self.first] = parameters.scalars[effect.names.sd]
        self.blocks, self.crossing = _blocks(parameters, likelihood.shape[0])
        self.mode, self._failures = np.zeros(len(self.scales)), 0
        self._last_root: Root | None = None

    def thetas(self, points: np.ndarray, standard: np.ndarray) -> np.ndarray:
        """Return rows of theta, from rows of points and of v."""
        thetas = np.tile(self.parameters.values, (len(points), 1))
        thetas[:, self.free] = points
        thetas[:, self.first :] = thetas[:, self.scales] * standard
        return thetas

    def _joint(self, points: np.ndarray, standard: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return f and its gradients in the point and in v, for rows of both."""
        thetas = self.thetas(np.broadcast_to(points, (len(standard), len(self.free))), standard)
        values, gradients = map(np.array, zip(*map(self.objective, thetas), strict=True))
        by_level = gradients[:, self.first :]
        for scale in np.unique(self.scales):
            gradients[:, scale] = (by_level * standard) @ (self.scales == scale)
        values = values - (standard**2).sum(axis=1) / 2
        return values, gradients[:, self.free], by_level * thetas[:, self.scales] - standard

    def _differences(self, point: np.ndarray, moves: np.ndarray) -> list[np.ndarray]:
        """Return the derivatives of f's two gradients along some moves of v."""
        near = self._joint(point, self.mode + _STEP * np.vstack([moves, -moves]))[1:]
        return [np.subtract(*np.split(gradients, 2)) / (2 * _STEP) for gradients in near]

    def _root(self, point: np.ndarray) -> Root:
        width, crossing = self.blocks.shape[1], self.crossing
        moves = np.zeros((width + len(crossing), len(self.mode) + 1))
        moves[np.arange(width), self.blocks] = moves[width + crossing, crossing] = 1
        rows, is_level = -self._differences(point, moves[:, :-1])[1], self.blocks >= 0
        both = is_level[:, None] & is_level[..., None]
        local, of_blocks = _inverse_root(
            np.where(both, rows[:width, self.blocks].swapaxes(0, 1), np.eye(width))
        )
        within = Root(self.blocks, local, np.empty((0, len(self.mode))), of_blocks)
        # A crossing level moves with the blocks' response to it, which leaves Schur's complement.
        responding = moves[width:, :-1] - within.solve(rows[width:])
        root, of_crossing = _inverse_root(responding @ rows[width:].T)
        return Root(self.blocks, local, root.T @ responding, of_blocks + of_crossing)

    def settle(self, point: np.ndarray) -> tuple[Root, float, np.ndarray]:
        """Move `mode` to the point's by Newton's method; return H's root, f and its gradient."""
        (value,), (by_point,), by_levels = self._joint(point, self.mode[None])
        root, last = self._last_root or self._root(point), np.inf
        for _ in range(_NEWTON_STEPS):
            step = root.solve(by_levels)[0]
            if (size := abs(step).max()) > last / 8:  # the root is too old to serve
                step = (root := self._root(point)).solve(by_levels)[0]
            if not (last := size) > 1e-9:
                break
            for share in 0.5 ** np.arange(12) / max(abs(step).max(), 1):
                trial = self._joint(point, self.mode[None] + share * step)
                if trial[0][0] > value - 1e-9:
                    break
            self.mode, ((value,), (by_point,), by_levels) = self.mode + share * step, trial
        self._last_root = root = self._root(point)
        return root, value, by_point

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the approximate log-likelihood and its gradient."""
        start, (root, value, by_point) = self.mode, self.settle(point)
        if not np.isfinite(value := value - root.log_determinant / 2):
            self.mode, self._failures = start, self._failures + 1
            if self._failures > _MOST_FAILURES:
                raise InputError(
                    "Laplace's approximation fails for these random effects, as it can where many "
                    "sites may be either empty or hard to survey. Use mp.sample, which is exact."
                )
            return -np.inf, np.zeros_like(point)
        # The gradient of -log det(H) / 2 is half the sum of f's third derivatives along the root.
        moves = _WIDE_STEP * root.directions(np.ones((1, len(self.blocks))))
        near = self._joint(point, self.mode + np.vstack([moves, -moves, 0 * self.mode]))[1:]
        directly, by_levels = ((g[:-1] - g[-1]).sum(axis=0) / (2 * _WIDE_STEP**2) for g in near)
        through_mode = self._differences(point, root.solve(by_levels[None]))[0][0]
        return float(value), by_point + directly + through_mode

    def around(self, point: np.ndarray) -> tuple[Root, Callable[..., np.ndarray]]:
        """Return H's root at an estimate, and theta as a function of nearby points and moves."""
        root = self.settle(point)[0]
        mode, moves = self.mode, _STEP * np.eye(len(point))
        slopes = [
            np.subtract(*(self._joint(point + h, mode[None])[2] for h in (m, -m))) for m in moves
        ]
        drift = root.solve(np.reshape(slopes, (len(point), len(mode))) / (2 * _STEP))

        def thetas(points: np.ndarray, moves: np.ndarray | float = 0.0) -> np.ndarray:
            thetas = self.thetas(points, mode + (points - point) @ drift + moves)
            thetas[:, self.scales] = abs(thetas[:, self.scales])
            return thetas

        return root, thetas
