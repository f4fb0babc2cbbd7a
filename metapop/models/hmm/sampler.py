"""The chain: its start, the tuning of its moves in warm-up, and its draws."""

import math
from collections.abc import Mapping

import numpy as np

from metapop.kernels.hmm import layout
from metapop.models.hmm.beliefs import Beliefs, is_partition
from metapop.models.hmm.likelihood import NO_DETAILS, NO_INFORMATION, Likelihood
from metapop.models.hmm.quantities import Quantities
from metapop.models.protocol import Arrays, Block, Variable
from metapop.priors import Prior

_MOST_DENSE = 120  # with more places than this, random effects have only their own variances
_WINDOWS = (0.07, 0.15, 0.28, 0.5, 0.9, 1.0)  # where each stage of warm-up ends
_LAST_RECENTERED = 3


def _kernel_prior(likelihood: Likelihood, quantities: Quantities, beliefs: Beliefs) -> layout.Prior:
    structure, predictors = quantities.structure, quantities.predictors
    coefficients, packed = quantities.coefficients, beliefs.packed()
    count, places = coefficients.count, coefficients.places
    conjugate = (packed[:count, 0] == layout.BETA) & np.isinf(packed[:count, 3:]).all(axis=1)
    blended = list(structure.detection)[2:] if len(likelihood.problem.blends) else []
    for name, root in predictors.roots.items():
        if name in blended or not is_partition(predictors.designs[root]):
            conjugate[places[root]] = False
    users = np.bincount(np.concatenate(list(places.values())), minlength=count)
    shifts = np.zeros((len(coefficients.effects), count))
    for shift, effect in zip(shifts, coefficients.effects, strict=True):
        for part in predictors.designs[effect.root].parts:
            own, sums = places[effect.root][part.columns], part.values.sum(axis=-1)
            if ((sums == 1) | np.isnan(sums)).all() and (users[own] == 1).all():
                shift[own] = not beliefs.fixed[own].any()
                break
    groups = [(e.scale, e.levels.start, e.levels.stop) for e in coefficients.effects]
    return layout.Prior(packed, conjugate, np.array(groups, np.int64).reshape(-1, 3), shifts)


class Chain:
    """See `kernels.occupancy.chain` for an iteration. The state holds a position and a tuning."""

    warmup = 1000

    def __init__(self, likelihood: Likelihood, quantities: Quantities, beliefs: Beliefs) -> None:
        self.likelihood, self.quantities, self.beliefs = likelihood, quantities, beliefs
        self.prior = _kernel_prior(likelihood, quantities, beliefs)
        self.variables: Mapping[str, Variable] = quantities.variables | quantities.counted
        self.coords: Mapping[str, np.ndarray] = quantities.coords
        problem, size, free = likelihood.problem, quantities.coefficients.size, ~beliefs.fixed
        # Which of the first places, those with a full covariance, are free.
        self._dense = np.append(free, np.ones((size - len(free)) * (size <= _MOST_DENSE), bool))
        cells, states = problem.weights.size * len(problem.starts), math.prod(likelihood.shape)
        seconds = 3e-9 * cells * (30 if len(self.prior.groups) else 5) + 2e-8 * states
        self.block = max(n for n in (1, 5, 25, 100, 250, 1000) if n == 1 or n * seconds < 2)
        held = sum(array.nbytes for array in problem[:5])
        self.memory = held + self.block * (24 * size + 3 * states) + 24 * cells + 10_000_000

    def start(self, rng: np.random.Generator) -> Arrays:
        coefficients, packed = self.quantities.coefficients, self.prior.packed
        count, dense = coefficients.count, self._dense
        free = np.flatnonzero(~self.beliefs.fixed[:count])
        position = np.zeros(coefficients.size)
        position[: len(packed)] = self.beliefs.values
        sizes = self.likelihood.sizes()[free]
        position[free] = rng.normal(size=len(free)) / sizes / 2
        precision, covariance = np.diag(coefficients.scales[free] ** 2 / 3), np.empty((0, 0))
        # A few rounds of scoring bring any start near the data and give the moves their scale.
        for _ in range(10 if len(free) else 0):
            gradient, information = self.likelihood.information(position)
            covariance = np.linalg.inv(information[np.ix_(free, free)] + precision)
            move = covariance @ (gradient[free] - precision @ position[free])
            position[free] += move / max(1, abs(move * sizes).max() / 2)
        root = np.diag(np.where(dense, 1.0, 0.0))
        root[np.ix_(free, free)] = 1.4 * np.linalg.cholesky((covariance + covariance.T) / 2)
        position[free] += 1.5 * root[np.ix_(free, free)] @ rng.normal(size=len(free))
        low, high = packed[free, 3:].T
        margin = np.minimum(high - low, 1 / sizes) * rng.uniform(0.05, 0.4, len(free))
        position[free] = np.clip(position[free], low + margin, high - margin)
        for effect in coefficients.effects:
            position[effect.levels] = rng.normal(size=len(effect.group.levels)) / 2
            if isinstance(belief := self.beliefs.items[effect.scale], Prior):
                position[effect.scale] = _first_scale(belief, rng)
                root[effect.scale, effect.scale] = position[effect.scale] / 5
        return {
            "position": position,
            "root": root,
            "spread": np.ones(len(position) - len(dense)),
            "centering": np.zeros(len(coefficients.effects)),
            "step": _fresh_step(0.3),
        } | self._empty_window()

    def _empty_window(self) -> Arrays:
        size, dense = self.quantities.coefficients.size, len(self._dense)
        return {
            "count": np.zeros(1),
            "sum": np.zeros(size),
            "squares": np.zeros(size),
            "products": np.zeros((dense, dense)),
            "origin": np.zeros(size),
        }

    def _run(
        self, state: Arrays, rng: np.random.Generator, keep: np.ndarray, adapting: bool
    ) -> tuple[np.ndarray, ...]:
        """Change `state` in place; return theta, statistics, counts of moves, and kept states."""
        from metapop.kernels.hmm.chain import run

        likelihood, count = self.likelihood, len(keep)
        times, states = likelihood.problem.steps.shape[:2]
        # Correlations that the metric leaves out take longer paths to cross.
        length = 4.5 if len(self.prior.groups) else 1.7
        tuning = layout.Tuning(
            state["root"], state["spread"], state["centering"], state["step"], length
        )
        results = (
            np.empty((count, len(state["position"]))),
            np.empty((count, 5)),
            np.zeros((count, likelihood.shape[1], states, states), np.int32),
            np.empty((keep.sum(), len(likelihood.pattern), times), np.int8),
        )
        arguments = likelihood.problem, likelihood.units, self.prior, tuning
        work = layout.workspace(likelihood.problem, likelihood.count)
        trial, momentum, gradient, theta = np.empty((4, len(state["position"])))
        z, outcomes = np.empty(results[3].shape[1:], np.int8), np.empty((likelihood.count, 2))
        scratch = layout.Scratch(
            trial, momentum, gradient, theta, z, outcomes, NO_INFORMATION, NO_DETAILS
        )
        run(*arguments, work, scratch, adapting, state["position"], rng, keep, *results)
        return results

    def warm(
        self, state: Arrays, rng: np.random.Generator, done: int, count: int, total: int
    ) -> Arrays:
        state, stop = {name: np.array(values) for name, values in state.items()}, done + count
        for stage, share in enumerate(_WINDOWS):
            end = round(share * total)
            if done >= min(end, stop):
                continue
            thetas = self._run(state, rng, np.zeros(min(end, stop) - done, bool), True)[0]
            self._observe(state, thetas)
            if (done := min(end, stop)) == end:
                step = math.exp(state["step"][3])
                if 0 < stage < len(_WINDOWS) - 1 and state["count"][0] >= 10:
                    self._retune(state, recenter=stage <= _LAST_RECENTERED)
                state |= self._empty_window() | {"step": _fresh_step(step)}
        return state

    def _observe(self, state: Arrays, thetas: np.ndarray) -> None:
        for (scale, first, last), centering in zip(
            self.prior.groups, state["centering"], strict=True
        ):
            thetas[:, first:last] /= np.maximum(thetas[:, scale, None], 1e-300) ** (1 - centering)
        if not state["count"][0]:
            state["origin"] = thetas[0].copy()
        offsets, dense = thetas - state["origin"], len(self._dense)
        state["count"] += len(offsets)
        state["sum"] += offsets.sum(axis=0)
        state["squares"] += (offsets**2).sum(axis=0)
        state["products"] += offsets[:, :dense].T @ offsets[:, :dense]

    def _retune(self, state: Arrays, recenter: bool) -> None:
        """Fit the metric to the last window, and center the groups that the data pin down."""
        count, dense = state["count"][0], len(self._dense)
        mean = state["sum"] / count
        variance = np.maximum(state["squares"] / count - mean**2, 0)
        covariance = state["products"] / count - np.outer(mean[:dense], mean[:dense])
        free = np.ix_(self._dense, self._dense)
        state["root"][free] = _refined(state["root"][free], covariance[free], count)
        state["spread"] = np.sqrt(
            (count * variance[dense:] + 10 * state["spread"] ** 2) / (count + 10)
        )
        for g, (scale, first, last) in enumerate(self.prior.groups if recenter else ()):
            sd, old = state["origin"][scale] + mean[scale], state["centering"][g]
            if sd <= 2 * math.sqrt(variance[scale]):
                new = 0.0  # the scale may vanish, which only uncentered effects can follow
            else:
                new = float(np.clip(1 - variance[first:last].mean() / sd ** (2 * old), 0, 1))
                new *= new > 0.2
            state["centering"][g] = new
            state["position"][first:last] *= abs(state["position"][scale]) ** (new - old)
            state["root"][first:last] *= sd ** (new - old)
            state["spread"][max(first - dense, 0) : max(last - dense, 0)] *= sd ** (new - old)

    def draw(
        self, state: Arrays, rng: np.random.Generator, keep: np.ndarray
    ) -> tuple[Arrays, Block]:
        state = {name: np.array(values) for name, values in state.items()}
        thetas, stats, moves, z = self._run(state, rng, np.array(keep, bool), False)
        posterior = self.quantities.at(thetas) | self.quantities.finite_sample(moves)
        named = dict(zip(("lp", "acceptance_rate", "step_size"), stats.T, strict=False))
        named |= {"n_steps": stats[:, 3].astype(np.int32), "diverging": stats[:, 4] > 0}
        return state, Block(posterior, named, self.likelihood.by_species(z))


def _fresh_step(size: float) -> np.ndarray:
    return np.array([size, 0, 0, math.log(size), 2 * size])


def _first_scale(belief: Prior, rng: np.random.Generator) -> float:
    """A modest standard deviation that the prior allows."""
    low, high = max(getattr(belief, "low", 0), 0), getattr(belief, "high", math.inf)
    margin = min(high - low, 1) * rng.uniform(0.05, 0.4)
    return float(np.clip(rng.uniform(0.3, 1.2), low + margin, high - margin))


def _refined(root: np.ndarray, covariance: np.ndarray, count: float) -> np.ndarray:
    """The root of a sample covariance, less what is only noise as seen through the old root."""
    size = len(root)
    if not size:
        return root
    seen = np.linalg.solve(root, np.linalg.solve(root, covariance).T)
    seen = (count * seen + 3 * np.eye(size)) / (count + 3)
    sd = np.sqrt(np.diag(seen))
    correlations = seen / np.outer(sd, sd) - np.eye(size)
    noise = 1.5 * size * (size - 1) / count
    kept = 1 - noise / max((correlations**2).sum(), noise, 1e-9)
    return root @ (sd[:, None] * np.linalg.cholesky(np.eye(size) + kept * correlations))
