"""The chain: its start, its warm-up and its draws. See `kernels.hmm.chain` for an iteration."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from metapop.kernels import layout
from metapop.models.base.fitting.optimize import Hints, maximize
from metapop.models.base.fitting.warmup import stretches
from metapop.models.base.parameters.hamiltonian import Hamiltonian, named_statistics
from metapop.models.base.parameters.ridges import find_ridges
from metapop.models.hmm.likelihood import NO_DETAILS, NO_INFORMATION, Likelihood
from metapop.models.hmm.problem import build_imputing
from metapop.models.hmm.quantities import Quantities
from metapop.models.interface.protocol import Arrays, Block, Variable


@dataclass(frozen=True)
class Starts:
    origin: np.ndarray  # a theta near which chains start
    hints: Hints


class Chain:
    warmup = 1000
    # Correlations that the metric leaves out take longer paths to cross.
    length, length_with_effects, marginal = 2.0, 4.5, 0.5

    def __init__(
        self,
        likelihood: Likelihood,
        quantities: Quantities,
        priors: layout.Priors,
        starts: Starts,
        as_z: np.ndarray,
    ) -> None:
        """Set up the moves. `as_z` has what `z` stores for each state: one number a species."""
        self.likelihood, self.quantities, self.as_z = likelihood, quantities, as_z
        self.origin, self.hints = starts.origin, starts.hints
        self.variables: Mapping[str, Variable] = quantities.variables | quantities.counted
        self.coords: Mapping[str, np.ndarray] = quantities.coords
        parameters, rows = quantities.parameters, len(likelihood.parts.rows) + 2
        length = self.length_with_effects if quantities.effects else self.length
        moving = np.flatnonzero(~parameters.fixed)
        site_years, ridges = math.prod(likelihood.shape), self._ridges()
        self.move = Hamiltonian(
            parameters, priors, ridges, moving, site_years, length, self.marginal
        )
        self.conjugate = self._conjugate(priors)
        self.imputing = build_imputing(likelihood, parameters.slots)
        cells, states = likelihood.weights.size * rows, math.prod(likelihood.shape)
        seconds = 3e-9 * cells * (30 if parameters.effects else 5) + 2e-8 * states
        seconds += 1e-7 * self.move.effects.links.size
        if likelihood.filters_itself:
            steps = (likelihood.times - 1) * likelihood.states / 20
            seconds += (
                2e-7 * likelihood.weights.size * likelihood.states * (likelihood.times + steps)
            )
        seconds += 1e-7 * len(self.imputing.blocks) * rows
        self.block = max(n for n in (1, 5, 25, 100, 250, 1000) if n == 1 or n * seconds < 2)
        held = sum(
            array.nbytes
            for array in (*likelihood.linear, likelihood.parts.data, self.move.effects.weights)
        )
        self.memory = held + self.block * (24 * parameters.size + 3 * states) + 24 * cells + 10**7

    def _ridges(self) -> layout.Ridges:
        return find_ridges(self.quantities.parameters, {})

    def _conjugate(self, priors: layout.Priors) -> np.ndarray:
        """Return the indices of coefficients that are logits of beta variates, given the states."""
        parameters, table = self.quantities.parameters, priors.table
        beta = (table[:, layout.CODE] == layout.BETA) & (table[:, layout.OF] == layout.OF_LOGIT)
        beta &= np.isinf(table[:, [layout.LOW, layout.HIGH]]).all(axis=1)
        for root, design in parameters.predictors.designs.items():
            forced = self.quantities.absence and root in self.quantities.process.rates
            plain = design.is_partition and not (
                design.fillings or forced or parameters.species > 1
            )
            is_logit = parameters.predictors.rates[root].link == "logit"
            is_binomial = is_logit and root not in self.likelihood.not_binomial
            beta[parameters.coefficients[root]] &= plain and is_binomial
        beta[parameters.one :] = beta[priors.order[:, 0].astype(int)] = False
        return np.intersect1d(np.flatnonzero(beta), self.likelihood.linear.terms[:, layout.INDEX])

    def start(self, rng: np.random.Generator) -> Arrays:
        parameters, theta = self.quantities.parameters, self.origin.copy()
        parameters.slots.start(theta, rng)
        free, entries = np.flatnonzero(~parameters.fixed[: parameters.one]), parameters.entries
        among, sizes = np.ix_(free, free), self.likelihood.sizes[free]
        theta[free] += rng.normal(size=len(free)) / sizes / 2
        prior = self.move.prior_precision()
        precision = prior.copy()
        # A few rounds of scoring bring any start near the data and give the moves their scale.
        for _ in range(10 if len(free) else 0):
            gradient, information = self.likelihood.information(theta)
            precision[among] = information[among] + prior[among]
            pull = gradient[free] - prior[among] @ (theta - self.origin)[free]
            move = np.linalg.solve(precision[among], pull)
            theta[free] += move / max(1, abs(move * sizes).max() / 2)
        if self.hints.rugged and len(free):
            theta[free] = self._peak(theta, free, precision[among], prior[among], rng)
            precision[among] = self.likelihood.information(theta)[1][among] + prior[among]
        root = np.linalg.cholesky(precision[among])
        theta[free] += 2 * np.linalg.solve(root.T, rng.normal(size=len(free)))
        theta[free] = [entries[j].near(theta[j], rng) for j in free]
        self.move.put_in_order(theta, rng)
        return self.move.start(theta, precision / 2, rng) | {"theta": theta}

    def _peak(
        self,
        theta: np.ndarray,
        free: np.ndarray,
        precision: np.ndarray,
        prior: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw one of the posterior's modes by its height, as no chain would leave a false one."""
        objective, trial, origin = self.likelihood.objective(), theta.copy(), self.origin[free]

        def log_posterior(point: np.ndarray) -> tuple[float, np.ndarray]:
            trial[free], pull = point, prior @ (point - origin)
            value, gradient = objective(trial)
            return value - pull @ (point - origin) / 2, gradient[free] - pull

        best = maximize(
            log_posterior,
            [""] * len(free),
            information=precision,
            rng=rng,
            start=origin,
            sizes=self.likelihood.sizes[free],
            hints=self.hints.within(len(free)),
        )
        points, values = zip(*best.ends or [(best.point, best.loglik)], strict=True)
        return np.asarray(points[np.argmax(values + rng.gumbel(size=len(values)))])

    def _run(
        self, state: Arrays, rng: np.random.Generator, keep: np.ndarray, adapting: bool
    ) -> tuple[np.ndarray, ...]:
        """Change `state` in place; return theta, statistics, counts of moves, and kept states."""
        from metapop.kernels.hmm.chain import run

        likelihood, count = self.likelihood, len(keep)
        times, states = likelihood.times, likelihood.states
        periods = math.prod(likelihood.shape) // likelihood.shape[-2]
        results = (
            np.empty((count, len(state["theta"]))),
            np.empty((count, len(layout.STATISTICS))),
            np.zeros(
                (count, periods, 1 if likelihood.filters_itself else states, states), np.int32
            ),
            np.empty((keep.sum() + 1, len(likelihood.pattern), times), np.int16),
        )
        context = likelihood.problem(), NO_INFORMATION, NO_DETAILS
        scores = np.empty((2 * bool(len(self.conjugate)), len(state["theta"])))
        arguments = *self.move.opened(state), self.conjugate, scores
        run(
            context,
            likelihood.units,
            self.imputing,
            *arguments,
            state["theta"],
            adapting,
            rng,
            keep,
            *results,
        )
        return results

    def warm(
        self, state: Arrays, rng: np.random.Generator, done: int, count: int, total: int
    ) -> Arrays:
        state = {name: np.array(values, order="C") for name, values in state.items()}
        for first, end, stage in stretches(done, count, total):
            thetas = self._run(state, rng, np.zeros(end - first, bool), True)[0]
            self.move.learn(state, thetas, stage)
        return state

    def draw(
        self, state: Arrays, rng: np.random.Generator, keep: np.ndarray
    ) -> tuple[Arrays, Block]:
        state = {name: np.array(values, order="C") for name, values in state.items()}
        thetas, stats, moves, states = self._run(state, rng, np.array(keep, bool), False)
        posterior = self.quantities.at(thetas) | self.quantities.finite_sample(moves)
        z = as_stored(states[:-1].reshape(-1, *self.likelihood.shape), self.as_z)
        return state, Block(
            self.quantities.parameters.compact(posterior), named_statistics(stats), z
        )


def as_stored(states: np.ndarray, as_z: np.ndarray) -> np.ndarray:
    """Convert the states' numbers (draw, site, year) to `z` (draw, [species], site, year)."""
    return (
        states.astype(as_z.dtype)
        if as_z.ndim == 1
        else np.stack([presence[states] for presence in as_z.T], axis=1)
    )
