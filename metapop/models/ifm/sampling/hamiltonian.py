"""Which parameters Hamiltonian Monte Carlo moves, beside the effects, and how it is tuned."""

import numpy as np

from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import BETA, DELTA, EXPONENT, MU
from metapop.kernels.layout import HIGH, SHARPNESS
from metapop.models.base.parameters.hamiltonian import Hamiltonian
from metapop.models.base.parameters.ridges import find_ridges
from metapop.models.ifm.sampling.anchoring import Anchoring
from metapop.models.ifm.sampling.centering import centering
from metapop.models.ifm.sampling.formulas import Formulas
from metapop.models.ifm.sampling.proposal import WEIGHT, columns
from metapop.models.ifm.settings import SIDES
from metapop.models.ifm.setup import Setup
from metapop.models.interface.protocol import Arrays

# With connectivity to tabulate first, a longer path costs little more.
LENGTH, LONG, MARGINAL = 3.0, 6.0, 0.5
# Where a draw has several iterations, their trajectories are parts of one.
PART, PART_ON_A_TREE, PERSISTENCE = 3.0, 4.0, 0.8
BETA_STRETCH = 6.0
MOST_LEAPS, SITES_OF_LEAPS = 4, 1000  # see `kernels.ifm.metropolis`


class HmcStep:
    """The step that moves the formulas' parameters, for a model that needs one."""

    def __init__(self, bound: Setup, formulas: Formulas, imputing: arrays.Imputing) -> None:
        self.imputing, self.width = imputing, bound.geography.width
        parameters, predictors, self.formulas = bound.parameters, bound.predictors, formulas
        self.cells = bound.observations.visits.size
        roots = [predictors.roots[side] for side in SIDES]
        modeled = [root for root in predictors.designs if root in formulas.modeled]
        seen = {term.index for root in modeled for term in parameters.terms(root)}
        seen.discard(parameters.one)
        self.transitions = any(
            term.levels is not None or term.index in seen
            for root in roots
            for term in parameters.terms(root)
        )
        moving = [*range(parameters.one, len(parameters.entries))]
        self.precision = np.zeros((len(parameters.entries),) * 2)
        for root in modeled + roots * self.transitions:
            indices, values = parameters.coefficients[root], columns(bound, root)
            share = bound.survey.sizes["year"] if root == "psi1" else 2
            weight = WEIGHT * self.cells / values.shape[1] / share
            self.precision[np.ix_(indices, indices)] += weight * values @ values.T
            moving += indices.tolist()
        dispersal = list[int]()
        if self.transitions:
            logistic = bound.description.transitions == "logistic"
            levels = [EXPONENT, arrays.EXTINCTION_SLOPE] if logistic else [DELTA, MU]
            if logistic:  # site effects can mimic much of connectivity, so they move with it
                dispersal = [j for j in (*bound.costly, arrays.INFLOW) if not parameters.fixed[j]]
                levels += dispersal
            sizes = np.array([parameters.entries[j].kind.size for j in levels])
            self.precision[levels, levels] += WEIGHT * self.cells * 2 * sizes**2
            moving += levels
        self.anchoring = Anchoring(bound, dispersal)
        stand_ins = {"extinction": {MU: 1.0}}
        if parameters.values[EXPONENT] > 0:
            stand_ins["colonization"] = {DELTA: -1 / parameters.values[EXPONENT]}
        ridges = find_ridges(parameters, stand_ins)
        free = np.array([j for j in sorted(set(moving)) if not parameters.fixed[j]], np.int64)
        thin, is_large = bound.description.iterations_a_draw, bound.geography.tree is not None
        self.in_parts = thin > 1 and bool(dispersal) and not bound.pre_transitions
        self.schedule, length = arrays.Schedule(1, 1, 1), LONG if dispersal else LENGTH
        if self.in_parts:
            # Passes over the pairs take much of an iteration that moves dispersal or the states.
            period, length = (thin, PART_ON_A_TREE) if is_large else (2, PART)
            leading = list(self.anchoring.indices) == list(free[: len(self.anchoring.indices)])
            is_hidden = bound.description.variant == "robust"
            self.schedule = arrays.Schedule(
                thin, period if leading else 1, 1 if is_hidden else period
            )
        has_alpha = arrays.ALPHA in dispersal
        self.leaps = min(MOST_LEAPS, SITES_OF_LEAPS // bound.geography.sites) * has_alpha
        priors = bound.packed_priors._replace(table=bound.packed_priors.table.copy())
        # Log S is linear in beta, so its logarithm is stiffest at the bound. Stretch that end.
        if np.isfinite(priors.table[BETA, HIGH]) and parameters.entries[BETA].kind.logged:
            priors.table[BETA, SHARPNESS] /= BETA_STRETCH
        self.move = Hamiltonian(
            parameters,
            priors,
            ridges,
            free,
            self.cells,
            length,
            MARGINAL,
            PERSISTENCE * self.in_parts,
        )
        self.precision += self.move.prior_precision()
        self.centering = centering(bound, formulas.linear, free)

    def start(self, theta: np.ndarray, rng: np.random.Generator) -> Arrays:
        entries = self.move.parameters.entries
        for j in (j for j in self.move.moving if j >= self.width):
            wanted = theta[j] + 2 * rng.normal() / self.precision[j, j] ** 0.5
            theta[j] = entries[j].near(wanted, rng)
        self.move.put_in_order(theta, rng)
        return self.move.start(theta, self.precision, rng) | self.anchoring.start()

    def untuned(self) -> Arrays:
        return self.move.untuned(self.precision) | self.anchoring.start()

    def learn(self, state: Arrays, thetas: np.ndarray, stage: int | None) -> None:
        self.move.learn(state, thetas, stage)
        self.anchoring.learn(state, thetas, stage)

    def opened(self, state: Arrays, warming: bool) -> arrays.Hmc:
        surrogate, observed = self.anchoring.opened(state, warming), self.formulas.observed()
        move = self.move.opened(state)
        return arrays.Hmc(
            self.transitions,
            self.schedule,
            surrogate,
            observed,
            self.centering,
            *move,
            self.imputing,
        )
