"""The joint move of a model's parameters and random effects: its arrays, start and tuning."""

import math
from dataclasses import dataclass

import numpy as np

from metapop.errors import InputError
from metapop.kernels import layout
from metapop.kernels.basics.memory import DOUBLES, aligned
from metapop.models.base.fitting import warmup
from metapop.models.base.parameters.ridges import find_splits
from metapop.models.base.parameters.table import Parameters, Placed
from metapop.models.base.parameters.values import drawn
from metapop.models.interface.protocol import Arrays
from metapop.models.parts.formula.effects.base import Packing, pack
from metapop.priors import Prior

MOST_DENSE = 120  # indices with a full covariance; larger effects have only their own variances
_TRIES_AT_ORDER = 50
MOST_LEARNED = 8.0  # in one stage of warm-up, as a multiple of a level's information
MANY_LEVELS, LEAST_SHARE = 200, 0.2  # see `_marginal`
MOST_SHRINKING = 2.0  # of the step in the last stage, from that of the stage before
TAIL = 1e-4  # of a shape's prior, beyond which its weights no longer change
WIDEST_SHAPES = 8.0  # either side of the prior's median, on the linear scale


@dataclass
class Hamiltonian:
    """The move of `kernels.sampling.posterior`. `marginal` is as in `warmup`."""

    parameters: Parameters
    priors: layout.Priors
    ridges: layout.Ridges
    moving: np.ndarray
    cells: int
    length: float
    marginal: float
    persistence: float = 0.0

    def __post_init__(self) -> None:
        effects, self.head = self.parameters.effects.values(), len(self.parameters.entries)
        self.end = self.parameters.slots.first  # of the levels
        self.effects = pack([self._packing(effect) for effect in effects])
        self.splits = find_splits(self.ridges.trades, self.effects)
        ends = [effect.indices.max() + 1 - self.head + len(self.moving) for effect in effects]
        self.dense = max([len(self.moving), *(end for end in ends if end <= MOST_DENSE)])

    def _packing(self, effect: Placed) -> Packing:
        parameters, levels = self.parameters, effect.levels
        sd, shape = parameters.scalars[effect.names.sd], parameters.scalars.get(effect.names.shape)
        span = effect.indices.min(), effect.indices.max() + 1
        if shape is None:
            return sd, -1, *span, 1, levels.effect.skewed, None
        entry = parameters.entries[shape]
        if parameters.fixed[shape]:
            low = high = entry.linear(parameters.values[shape])
        elif hasattr(entry.prior, "low"):
            low, high = map(entry.linear, entry.bounds)
        else:
            low, high = (entry.linear(entry.quantile(share)) for share in (TAIL, 1 - TAIL))
        middle = (low + high) / 2
        low, high = max(low, middle - WIDEST_SHAPES), min(high, middle + WIDEST_SHAPES)
        units, years = effect.indices.shape[:2]
        count, copies = (years, units) if levels.effect.links_years else (units, years)
        recursion = levels.recursion(0, count, low, high)
        return sd, shape, *span, copies * parameters.species, levels.effect.skewed, recursion

    def prior_precision(self) -> np.ndarray:
        """Return roughly the default priors' precision, for all parameters but the levels."""
        weights = np.diag([entry.kind.size for entry in self.parameters.entries])
        for intercept, index, mean in self.priors.centers:
            weights[int(intercept), int(index)] += mean
        return weights.T @ weights / 3

    def start(self, theta: np.ndarray, precision: np.ndarray, rng: np.random.Generator) -> Arrays:
        """Draw starting effects into theta, and return a tuning from the others' `precision`."""
        parameters, entries = self.parameters, self.parameters.entries
        information, precision = np.zeros(self.end), precision.copy()
        for j in (j for j in parameters.scalars.values() if j > parameters.one):
            wanted, kind = rng.uniform(0.3, 1) / entries[j].kind.size, entries[j].kind
            if kind.logged and isinstance(kind.default, Prior):
                wanted = math.exp(np.log(kind.default.support) @ rng.dirichlet([4, 4]))
            elif kind.limits[0] < 0 and isinstance(entries[j].given, Prior):
                # A loading's sign can be a mode of its own, so it starts where a prior puts it.
                wanted = entries[j].quantile(rng.uniform(0.3, 0.7))
            elif kind.limits[0] < 0:
                wanted = rng.uniform(-0.3, 0.3)
            theta[j], precision[j, j] = entries[j].near(wanted, rng), 50 * kind.size**2
        for name, effect in parameters.effects.items():
            theta[effect.indices] = drawn(parameters, name, theta, effect.hidden, rng) / 2
            # Many levels that do not fit the data yet would throw their scale to zero.
            scale = parameters.scalars[effect.names.sd]
            precision[scale, scale] += 4 * effect.indices.size * entries[scale].kind.size ** 2
            cells = self.cells / effect.indices.size
            information[effect.indices] = 0.05 * effect.levels.size**2 * cells
        return self.untuned(precision) | {"information": information[self.head :]}

    def put_in_order(self, theta: np.ndarray, rng: np.random.Generator) -> None:
        """Move a start into `layout.Priors.order`, as far as the parameters' priors allow."""
        indices, weights = self.priors.order[:, 0].astype(int), self.priors.order[:, 1]
        free, entries = ~self.parameters.fixed[indices], self.parameters.entries
        for _ in range(_TRIES_AT_ORDER):
            if (total := theta[indices] @ weights) >= 0:
                return
            wanted = theta[indices] + (1 - total) * weights / (weights[free] @ weights[free])
            for index, value in zip(indices[free], wanted[free], strict=True):
                theta[index] = entries[index].near(value, rng)
        raise InputError(
            "The priors put fp above p, where a site with fewer detections would be the occupied "
            "one. Give fp a lower prior, or p a higher one."
        )

    def untuned(self, precision: np.ndarray) -> Arrays:
        root, count = np.eye(self.dense), len(self.moving)
        covariance = np.linalg.inv(precision[np.ix_(self.moving, self.moving)])
        root[:count, :count] = np.linalg.cholesky((covariance + covariance.T) / 2)
        spread = np.ones(count + self.end - self.head - self.dense)
        return warmup.begin(root, spread) | {
            "information": np.zeros(self.end - self.head),
            "variances": np.zeros(len(self.parameters.effects) + 1),  # sums, then their count
        }

    def opened(self, state: Arrays) -> tuple[layout.Posterior, layout.Tuning, layout.Path]:
        """Return the move as the kernel takes it, which then writes to the state's arrays."""
        ridges = self.ridges._replace(absorbed=np.zeros(self.head))
        room = np.zeros((6, self.parameters.size))
        fixed = self.priors, self.effects, ridges, self.splits, self.cells, self.moving
        padded = self.dense + -self.dense % DOUBLES
        root = aligned(2, self.dense, padded, dtype=float)
        root[..., : self.dense] = state["root"]
        vectors = [*np.zeros((5, state["moments"].shape[-1])), np.zeros(padded)]
        sums = state["moments"], state["products"]
        return (
            layout.Posterior(*fixed, state["information"], *room),
            layout.Tuning(
                root, state["spread"], state["step"], self.length, self.persistence, *sums
            ),
            layout.Path(*vectors),
        )

    def learn(self, state: Arrays, thetas: np.ndarray, stage: int | None) -> None:
        """Take in a stretch of warm-up, and tune the move anew if a `stage` ends with it."""
        scales = thetas[:, self.effects.table[:-1, layout.SD]]
        state["variances"] += [*(scales**2).sum(axis=0), len(scales)]
        if stage is None:
            return
        root, spread, count = state["root"][0], state["spread"], state["step"][layout.TRIES]
        if 0 < stage < len(warmup.STAGE_ENDS) - 1 and count >= warmup.FEWEST:
            root, spread = warmup.metric(state, self.marginal)
            stretch = np.append(np.ones(len(self.moving)), self._inform(state, count))
            root, spread = root * stretch[: self.dense, None], spread * stretch[self.dense :]
        step = math.exp(state["step"][layout.MEAN_LOG_STEP])
        if stage == len(warmup.STAGE_ENDS) - 1 and count >= warmup.FEWEST:
            # This stage is short, and one visit to a narrow region could set the step for good.
            step = max(step, state["step"][layout.FIRST_STEP] / MOST_SHRINKING)
        state |= warmup.begin(root, spread, step)
        state["variances"][:] = 0

    def _inform(self, state: Arrays, count: float) -> np.ndarray:
        """Update the data's information on each level; return how that stretches its position."""
        variance, unit = np.empty((2, self.end))
        effects = self.parameters.effects.values()
        for effect, total in zip(effects, state["variances"], strict=False):
            variance[effect.indices] = max(total / state["variances"][-1], 1e-12)
            unit[effect.indices] = effect.levels.size**2
        old = 1 + state["information"] * variance[self.head :]
        spread, precision = warmup.variances(state)[:, len(self.moving) :]
        new = np.maximum(old * (count * precision + 10) / (count + 10 + math.sqrt(count)), 1)
        for effect in effects:
            if (levels := effect.indices.ravel() - self.head).size >= MANY_LEVELS:
                new[levels] = _marginal(new[levels], float((spread / old)[levels].mean()))
        # Beside a scale near zero, all of the excess is noise, and would hold the scale there.
        most = MOST_LEARNED * np.maximum(state["information"], unit[self.head :])
        state["information"] = np.minimum((new - 1) / variance[self.head :], most)
        new = 1 + state["information"] * variance[self.head :]
        return np.sqrt(new / old)


def _marginal(precisions: np.ndarray, variance: float) -> np.ndarray:
    """Scale levels' conditional precisions to fit their mean variance; the prior's is 1.

    Where another effect can stand in for them, the data say less of them than it seems. Their scale
    mixes best with just that much.
    """
    shares = np.geomspace(1, LEAST_SHARE, 12)
    variances = [(1 / (1 + share * (precisions - 1))).mean() for share in shares]
    return 1 + np.interp(variance, variances, shares) * (precisions - 1)


def named_statistics(stats: np.ndarray) -> Arrays:
    """Return rows of `layout.STATISTICS` as arrays by name."""
    named = dict(zip(layout.STATISTICS, stats.T, strict=True))
    return named | {
        "n_steps": named["n_steps"].astype(np.int32),
        "diverging": named["diverging"] > 0,
    }
