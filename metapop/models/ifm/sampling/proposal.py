"""Joint proposals for the transitions' parameters: their start, basis and learned copula."""

import math

import numpy as np
from scipy.special import ndtr

from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import ALPHA, BETA, CHI, DELTA, EXPONENT, MU, SCORES, ZETA
from metapop.kernels.layout import HIGH, LOW
from metapop.models.ifm.sampling.rough_alpha import rough_alpha
from metapop.models.ifm.settings import EMIGRATION, SIDES
from metapop.models.ifm.setup import Setup
from metapop.models.interface.protocol import Arrays

WEIGHT = 0.15  # about the information of one transition or visit
FURTHER_MOVES = 3  # of connectivity in a round, for each resistance and coefficient of emigration
HEAVY_SHARE, SHELF_SHARE = 0.08, 0.08  # of a margin; see `_margin`
FEWEST = 40  # iterations from which the copula is learned


def columns(bound: Setup, root: str) -> np.ndarray:
    """Return a formula's fixed terms (term, cell), once for each cell in which they differ."""
    design = bound.predictors.designs[root]
    return design.matrix().reshape(math.prod(design.fixed_shape), len(design.terms)).T


class Proposals:
    """The fixed parts of `arrays.Proposal`. A chain's state has those that warm-up learns."""

    def __init__(self, bound: Setup) -> None:
        self.parameters, self.geography = parameters, geography = bound.parameters, bound.geography
        roots = [bound.predictors.roots[side] for side in SIDES]
        # A coefficient that p or psi1 shares is left to the move that sees their likelihoods too.
        coefficients = parameters.coefficients
        others = {j for root in coefficients if root in bound.modeled for j in coefficients[root]}
        self.emigration = coefficients.get(EMIGRATION, np.empty(0, int))
        cheap = {*range(BETA + 1, arrays.SCALARS), *(j for r in roots for j in coefficients[r])}
        moving = *bound.costly, *sorted(cheap - others)
        self.free = np.array([j for j in moving if not parameters.fixed[j]], np.int64)
        self.position = {index: j for j, index in enumerate(self.free)}
        self.costly = int(np.isin(self.free, bound.costly).sum())
        self.bounds = bound.packed_priors.table[self.free][:, [LOW, HIGH]]
        self.bounds[self.costly :] = -np.inf, np.inf  # these are sheared
        self.rough_alpha = rough_alpha(geography, bound.observations)
        self.mean_log_area = float(np.log(geography.area).mean())
        self.logistic = bound.description.transitions == "logistic"
        self.shears: dict[tuple[int, int], tuple[float, ...]] = {}
        self.basis = self._untangle(bound, roots)

    def _shear(self, target: int, source: int, by_connectivity: bool, constant: float) -> None:
        if target in self.position:
            self.shears[target, source] = self.position[target], source, by_connectivity, constant

    def _untangle(self, bound: Setup, roots: list[str]) -> np.ndarray:
        """Let each side's intercept follow what shifts its average, and return the basis."""
        self._shear(DELTA, -1, True, 1)
        self._shear(DELTA, ZETA, False, self.mean_log_area)
        self._shear(MU, CHI, False, self.mean_log_area)
        precision, cells = np.eye(len(self.free)), len(bound.rows) * self.geography.sites
        entries = self.parameters.entries
        for index in self.emigration:  # one with bounds must stay as it is, for the wide moves
            if (j := self.position.get(index)) is not None and np.isinf(self.bounds[j]).all():
                precision[j, j] = entries[index].kind.size ** 2
        for side, root in enumerate(roots):
            indices = self.parameters.coefficients[root]
            intercept, rate = ((DELTA, -2), (MU, 1))[side]
            if self.logistic and "Intercept" in bound.predictors.designs[root].terms:
                intercept, rate = indices[0], 1
                self._shear(intercept, (EXPONENT, arrays.EXTINCTION_SLOPE)[side], True, -1)
            slopes = [k for k, j in enumerate(indices) if j in self.position and j != intercept]
            values, indices = columns(bound, root)[slopes], indices[slopes]
            means = values.mean(axis=1) * (intercept in self.position)
            for index, mean in zip(indices, means, strict=True):
                self._shear(intercept, index, False, -mean / rate)
            if root in roots[:side]:  # tied, and so counted already
                continue
            values -= means[:, None]
            these = [self.position[j] for j in indices]
            precision[these, these] = [entries[j].kind.size ** 2 / 3 for j in indices]
            precision[np.ix_(these, these)] += WEIGHT * cells / values.shape[1] * values @ values.T
        return np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(precision)).T)

    def start(self, theta: np.ndarray, z: np.ndarray, rng: np.random.Generator) -> Arrays:
        """Scatter theta over plausible values, given the starting states (site, year)."""
        geography, entries, wanted = self.geography, self.parameters.entries, theta.copy()

        def settle(indices: np.ndarray) -> None:
            theta[indices] = [entries[j].near(wanted[j], rng) for j in indices]

        wanted[ALPHA] = math.exp(rng.uniform(-0.6, 0.6)) * self.rough_alpha
        wanted[arrays.SHAPE], wanted[BETA] = rng.uniform([1.5, 0.1], [4, 0.9])
        wanted[CHI], wanted[ZETA], wanted[EXPONENT] = rng.uniform([0.1, 0.1, 1], [0.8, 0.5, 2.5])
        wanted[EXPONENT] /= 1 + 2 * self.logistic
        wanted[arrays.BACKGROUND] = math.exp(rng.uniform(-5, -2))
        wanted[arrays.EXTINCTION_SLOPE] = rng.uniform(-1, 0)
        for j in geography.resistances:
            wanted[j] = math.exp(np.log(entries[j].kind.limits) @ rng.dirichlet([3, 3]))
        following = np.isin(self.free, [DELTA, MU, arrays.INFLOW])
        settle(self.free[~following])
        s = geography.exact_connectivity(theta, z, geography.some_sites(32))
        typical = max(float(s.mean()), 1e-4)
        wanted[DELTA] = typical * math.exp(rng.uniform(-0.3, 1) + theta[ZETA] * self.mean_log_area)
        wanted[MU] = rng.uniform(0.1, 0.6) * math.exp(theta[CHI] * self.mean_log_area)
        wanted[arrays.INFLOW] = typical * rng.uniform(0.05, 0.5)
        settle(self.free[following])
        return self.unlearned()

    def unlearned(self) -> Arrays:
        count = len(self.free)
        return {
            "knots": np.zeros((count, len(SCORES))),
            "factor": np.eye(count),
            "history": np.empty((0, count)),
            "steps": np.full(count + 2, 0.5),
        }

    def opened(
        self, state: Arrays, absorbed: np.ndarray, leaps: int, only_leaps: bool
    ) -> arrays.Proposal:
        return arrays.Proposal(
            free=self.free,
            costly=self.costly,
            further=FURTHER_MOVES * int((self.free[: self.costly] > BETA).sum()),
            leaps=leaps,
            only_leaps=only_leaps,
            learned=bool(state["knots"].any()),
            knots=state["knots"],
            factor=state["factor"],
            inverse_factor=np.linalg.inv(state["factor"]),
            basis=self.basis,
            inverse_basis=np.linalg.inv(self.basis),
            shears=np.array([*self.shears.values()], float).reshape(-1, 4),
            absorbed=absorbed,
            steps=state["steps"],
            work=np.zeros((6, len(self.free))),
            trial=np.empty(self.parameters.size),
        )

    def learn(self, state: Arrays) -> None:
        """Fit the margins and the scores' correlations to the later part of warm-up so far."""
        if not len(self.free) or len(history := state["history"]) < FEWEST:
            return
        recent = history[len(history) // 3 :].T
        knots = [_margin(v, *ends) for v, ends in zip(recent, self.bounds, strict=True)]
        scores = np.array([np.interp(v, k, SCORES) for v, k in zip(recent, knots, strict=True)])
        covariance = scores @ scores.T / recent.shape[1] + 1e-3 * np.eye(len(scores))
        spread = np.sqrt(np.diag(covariance))
        state["knots"] = np.array(knots)
        state["factor"] = np.linalg.cholesky(covariance / np.outer(spread, spread))


def _margin(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return quantiles of a smoothed sample, mixed with a Cauchy for the tails that it missed."""
    points = np.quantile(values, (np.arange(100) + 0.5) / 100)
    center, spread = points[50], max(float(values.std()), 1e-6)
    # Each point is smoothed by its neighbors' spacing, so a peak beside a long tail stays sharp.
    reach = np.arange(100)
    above, below = np.minimum(reach + 10, 99), np.maximum(reach - 10, 0)
    widths = np.maximum((points[above] - points[below]) * 7 / (above - below), 0.02 * spread)
    grid = center + spread * np.sinh(np.linspace(-6, 6, 281)) / 8
    grid = np.unique(np.clip(np.append(grid, low if np.isfinite(low) else center), low, high))
    body = ndtr((grid[:, None] - points) / widths).mean(axis=1)
    mass = (1 - HEAVY_SHARE) * body + HEAVY_SHARE * np.arctan((grid - center) / spread) / np.pi
    if np.isfinite(low):
        # As alpha or beta goes to 0 the likelihood levels off, leaving a long shelf of the prior.
        shelf = (np.minimum(grid, center) - low) / (center - low + 1e-12)
        mass += SHELF_SHARE * min(spread / 0.3, 1) * shelf
    return np.interp(ndtr(SCORES), (mass - mass[0]) / (mass[-1] - mass[0]), grid)
