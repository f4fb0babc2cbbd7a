"""Maximum likelihood for any model: several starts, the Hessian, and what to warn about."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from metapop.errors import listing
from metapop.kernels.layout import FAR, JOINED, STAGE, VALUE, BfgsState

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
_End = tuple[np.ndarray, float, np.ndarray]  # a point, its value and its whitened gradient

FEWEST_STARTS, FEWEST_ON_RUGGED_GROUND, MOST_STARTS = 3, 12, 25
# Simulated surveys with several peaks had less curvature than this, relative and absolute.
_WEAK, _WEAK_DATA = 0.06, 25.0
_FLAT, _FLATTEST = 1e-5, 1e-9  # curvatures, relative to the information given
_SAME = 1e-3  # log-likelihoods this close belong to one maximum


@dataclass(frozen=True)
class Optimum:
    """The highest point found. Along a flat direction the variance is huge but finite."""

    point: np.ndarray
    loglik: float
    covariance: np.ndarray
    converged: bool
    warnings: tuple[str, ...]
    ends: tuple[tuple[np.ndarray, float], ...] = ()  # the point and value of each distinct peak


@dataclass(frozen=True)
class Hints:
    """What a model knows of its likelihood's peaks."""

    rivalry: np.ndarray  # a move from the start, with perhaps a peak on either side
    has_slopes: bool  # whether there are covariates, with which weak data can give many peaks
    rugged: bool = False  # whether even strong data leave false peaks
    side: tuple[np.ndarray, float] | None = None  # (a, b), where the peak must have a @ x + b >= 0
    enough: int = MOST_STARTS  # starts that agree, however weak the data

    def within(self, count: int) -> "Hints":
        """Return the hints for the first `count` parameters alone."""
        side = self.side and (self.side[0][:count], self.side[1])
        return replace(self, rivalry=self.rivalry[:count], side=side)

    def allow(self, point: np.ndarray) -> bool:
        return self.side is None or bool(self.side[0] @ point + self.side[1] >= 0)


def maximize(
    objective: Objective,
    names: Sequence[str],
    *,
    information: np.ndarray,
    rng: np.random.Generator,
    start: np.ndarray | None = None,
    sizes: np.ndarray | None = None,
    hints: Hints | None = None,
    run_bfgs: Callable[[BfgsState], None] | None = None,
) -> Optimum:
    """Maximize a log-likelihood that returns its value and gradient.

    `information` is a rough, positive guess at the negative Hessian: it preconditions the search
    and is the yardstick of flatness. `sizes` says how far a unit of each parameter can move the
    link scale. There are more starts when the first ones disagree, or when the data say little
    in some direction. `run_bfgs` optimizes this same objective without Python's overhead.
    """
    count = len(names)
    start = np.zeros(count) if start is None else start
    if not count:
        return Optimum(start, objective(start)[0], np.empty((0, 0)), True, ())
    sizes = np.ones(count) if sizes is None else sizes
    search = _Search(objective, run_bfgs or partial(_run_bfgs, objective), information, sizes)
    best = search.peak(*search.optimize(start, None))
    hints = hints or Hints(np.zeros(count), has_slopes=True)
    agreed, move, ends = True, np.zeros(count), [(best.point, best.value)]
    fewest = min(FEWEST_ON_RUGGED_GROUND if hints.rugged else FEWEST_STARTS, hints.enough)
    for tried in range(1, MOST_STARTS):
        if (
            tried >= fewest
            and agreed
            and (tried >= hints.enough or not search.invites_rivals(best, hints))
        ):
            break
        # Rival peaks tend to lie on opposite sides, so starts come in pairs, near and far in turn.
        # The first pair stays about as far from the start however many coefficients there are.
        width = min(1, 2 / math.sqrt(count)) if tried == 1 else 1 if tried % 4 == 1 else 2
        move = search.scatter(rng, width) if tried % 2 else -move
        if tried == 1 and hints.rivalry.any():
            move = hints.rivalry + move / 4
        point, value, whitened = search.optimize(start + move, best)
        agreed &= abs(value - best.value) < _SAME
        if not (math.isfinite(value) and hints.allow(point)):
            continue
        if not any(abs(value - known) < _SAME and hints.allow(at) for at, known in ends):
            ends.append((point, value))
        if not (value <= best.value + 1e-6 and hints.allow(best.point)):
            best = search.peak(point, value, whitened)
    allowed = tuple(end for end in ends if hints.allow(end[0]))
    return replace(search.conclude(best, names), ends=allowed)


def _run_bfgs(objective: Objective, state: BfgsState) -> None:
    from metapop.kernels.bfgs import take_evaluation

    while True:
        value, state.gradient[:] = objective(state.trial.copy())
        if not take_evaluation(state, float(value)):
            return


@dataclass(frozen=True)
class _Peak:
    """The end of a run of BFGS. Its gradient and directions are in whitened coordinates."""

    point: np.ndarray
    value: float
    whitened: np.ndarray
    curvatures: np.ndarray
    directions: np.ndarray
    hessian: np.ndarray  # negated, in the parameters' own coordinates
    inverse: np.ndarray  # a cautious inverse, whitened, with which further runs start


class _Search:
    """Runs BFGS in coordinates in which the given information is the identity."""

    def __init__(
        self,
        objective: Objective,
        run_bfgs: Callable[[BfgsState], None],
        information: np.ndarray,
        sizes: np.ndarray,
    ) -> None:
        spread = np.sqrt(np.diag(information))
        spread = np.where(spread > 0, spread, 1)
        values, vectors = np.linalg.eigh(information / np.outer(spread, spread))
        roots = np.sqrt(np.where(values > 1e-13, values, 1))
        self.unwhiten = np.ascontiguousarray(vectors / roots / spread[:, None])
        self.whiten = (vectors * roots * spread[:, None]).T
        self.objective, self.run_bfgs, self.sizes = objective, run_bfgs, sizes
        # Coefficients that bear on the same cells share one scale, or their trade-offs would break.
        weights, linked = np.maximum(np.diag(information) / sizes**2, 0), information != 0
        for _ in range(2):
            weights = np.where(linked, weights, 0).max(axis=1)
        self.weight = max(float(weights.max()), 1.0)
        self._scatter = self.unwhiten * np.sqrt(weights)[:, None]

    def scatter(self, rng: np.random.Generator, width: float) -> np.ndarray:
        """Draw a move of about `width` for each coefficient of a centered and scaled covariate."""
        return self._scatter @ rng.normal(0, width, len(self.sizes))

    def invites_rivals(self, peak: _Peak, hints: Hints) -> bool:
        """Return whether a peak is weak enough for rivals. One flat direction alone is harmless."""
        flat = peak.curvatures < _FLAT
        weak = ~flat & (peak.curvatures < min(_WEAK, _WEAK_DATA / self.weight))
        return bool(flat.sum() > 1 or (hints.has_slopes and weak.any()))

    def optimize(self, point: np.ndarray, known: _Peak | None) -> _End:
        inverse = np.eye(len(point)) if known is None else known.inverse.copy()
        peak = (known.value, known.point, known.hessian) if known else (math.nan, point, inverse)
        room = np.zeros((9, len(point)))
        room[5] = point
        state = BfgsState(
            self.unwhiten, self.sizes, *peak, inverse, np.zeros(8), room[:5], *room[5:]
        )
        self.run_bfgs(state)
        if known and state.numbers[STAGE] == JOINED:
            return known.point, known.value, known.whitened
        return state.point, float(state.numbers[VALUE]), state.whitened

    def peak(self, point: np.ndarray, value: float, whitened: np.ndarray) -> _Peak:
        moved = np.array([self.objective(near)[1] for near in point + 1e-5 * self.unwhiten.T])
        hessian = np.nan_to_num((whitened - moved @ self.unwhiten) * 1e5)
        hessian = (hessian + hessian.T) / 2
        curvatures, directions = np.linalg.eigh(hessian)
        inverse = directions / np.maximum(curvatures, 0.05) @ directions.T
        unwhitened = self.whiten.T @ hessian @ self.whiten
        return _Peak(point, value, whitened, curvatures, directions, unwhitened, inverse)

    def conclude(self, peak: _Peak, names: Sequence[str]) -> Optimum:
        curvatures = np.maximum(abs(peak.curvatures), _FLATTEST)
        axes, flat = self.unwhiten @ peak.directions, peak.curvatures < _FLAT
        shares = axes**2 / curvatures
        loose = shares[:, flat].sum(axis=1) > 100 * shares[:, ~flat].sum(axis=1)
        remaining = (peak.whitened @ peak.directions) ** 2 / np.maximum(curvatures, 1e-3)
        converged = bool(remaining.sum() < 1e-4 and peak.curvatures[0] > -10 * _FLAT)
        converged &= math.isfinite(peak.value)
        along_flat = axes[:, flat] @ (self.whiten @ peak.point @ peak.directions[:, flat])
        far = loose & (abs(along_flat) * self.sizes > FAR)
        labels, warnings = np.array(names, dtype=object), []
        if not converged:
            warnings.append(
                "The optimizer stopped short of a maximum. Simplify the model, or use mp.sample."
            )
        if far.any():
            warnings.append(
                f"The estimate of {listing(labels[far], 10)} is on the boundary, so its standard "
                "error and interval mean nothing. Simplify the model, or use mp.sample."
            )
        if (loose & ~far).any():
            warnings.append(
                "The Hessian is singular: the data do not determine "
                f"{listing(labels[loose & ~far], 10)}. Drop or fix a term, or use mp.sample."
            )
        covariance = axes / curvatures @ axes.T
        return Optimum(peak.point, peak.value, covariance, converged, tuple(warnings))
