"""The formulas and random effects of a chain, as `arrays.Linear` and `arrays.Extras`."""

import numpy as np

from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import DELTA, EXPONENT, MU
from metapop.kernels.memory import aligned
from metapop.models.ifm.linear import Grid, build_linear
from metapop.models.ifm.sampling.proposal import WEIGHT, columns
from metapop.models.ifm.settings import EMIGRATION, PLAIN, SIDES
from metapop.models.ifm.setup import Setup
from metapop.models.parameters.hamiltonian import Hamiltonian
from metapop.models.parameters.ridges import find_ridges
from metapop.models.protocol import Arrays

LENGTH, MARGINAL = 3.0, 0.4


def formulas_of(bound: Setup) -> tuple[arrays.Linear, list[arrays.Regression]]:
    """The predictors, and the data of detection and of the first year where they have a formula."""
    geography, predictors = bound.geography, bound.predictors
    transitions, regressions = np.arange(-bound.pre_transitions, bound.survey.sizes["year"] - 1), []
    grids = [
        Grid(
            bound.parameters.terms(predictors.roots[side]), transitions, np.zeros_like(transitions)
        )
        for side in SIDES
    ]
    for name in ("p", "psi1"):
        link = predictors.rates[name].link if name in predictors.rates else "identity"
        made = hits = np.zeros((geography.sites, 0, 1))
        if link != "identity" and name == "psi1":
            made = hits = np.ones((geography.sites, 1, 1))
        elif link != "identity" and predictors.designs[name].shape[2] == 1:
            made, hits = bound.observations.visits[..., None], bound.observations.hits[..., None]
        elif link != "identity":
            made, hits = ~np.isnan(bound.survey.values), bound.survey.values == 1
        rows = np.indices(made.shape[1:]).reshape(2, -1)
        grids.append(Grid(bound.parameters.terms(name) if made.size else [], *rows))
        made, hits = (geography.arrange(x.reshape(len(x), rows.shape[1]).T) for x in (made, hits))
        regressions.append(arrays.Regression(link == "cloglog", made, made, hits))
    return build_linear(geography, grids), regressions


class Extras:
    """The joint move of the formulas' parameters, for a model that needs one."""

    def __init__(
        self, bound: Setup, regressions: list[arrays.Regression], imputing: arrays.Imputing
    ) -> None:
        self.imputing, self.width = imputing, bound.geography.width
        parameters, predictors, self.regressions = bound.parameters, bound.predictors, regressions
        self.cells = bound.observations.visits.size
        roots = [predictors.roots[side] for side in SIDES]
        modeled = [
            r for r in predictors.designs if r in PLAIN and predictors.rates[r].link != "identity"
        ]
        own = {term.place for root in modeled for term in parameters.terms(root)} - {parameters.one}
        self.transitions = any(
            term.levels is not None or term.place in own
            for root in roots
            for term in parameters.terms(root)
        )
        moving = [*range(parameters.one, len(parameters.entries))]
        self.precision = np.zeros((len(parameters.entries),) * 2)
        for root in modeled + roots * self.transitions:
            places, values = parameters.coefficients[root], columns(bound, root)
            weight = (
                WEIGHT
                * self.cells
                / values.shape[1]
                / (bound.survey.sizes["year"] if root == "psi1" else 2)
            )
            self.precision[np.ix_(places, places)] += weight * values @ values.T
            moving += places.tolist()
        self.dispersal = np.empty(0, np.int64)
        emigration = parameters.coefficients.get(EMIGRATION, self.dispersal)
        if self.transitions:
            logistic = bound.description.transitions == "logistic"
            levels = [EXPONENT, arrays.EXTINCTION_SLOPE] if logistic else [DELTA, MU]
            if logistic:  # site effects can mimic much of connectivity, so they move with it
                own_places = np.array([arrays.INFLOW, *bound.costly], np.int64)
                self.dispersal = own_places[~parameters.fixed[own_places]]
                levels += self.dispersal.tolist()
            sizes = np.array([parameters.entries[j].kind.size for j in levels])
            self.precision[levels, levels] += WEIGHT * self.cells * 2 * sizes**2
            moving += levels
        self.sizes = np.array(
            [parameters.entries[j].kind.size * (j in emigration) for j in self.dispersal], float
        )
        stand_ins = {"extinction": {MU: 1.0}}
        if parameters.values[EXPONENT] > 0:
            stand_ins["colonization"] = {DELTA: -1 / parameters.values[EXPONENT]}
        ridges = find_ridges(parameters, stand_ins)
        free = np.array([j for j in sorted(set(moving)) if not parameters.fixed[j]], np.int64)
        self.move = Hamiltonian(parameters, bound.packed_priors, ridges, free, LENGTH, MARGINAL)
        self.precision += self.move.prior_precision()

    def start(self, theta: np.ndarray, rng: np.random.Generator) -> Arrays:
        entries = self.move.parameters.entries
        for j in (j for j in self.move.moving if j >= self.width):
            theta[j] = entries[j].near(
                theta[j] + 2 * rng.normal() / self.precision[j, j] ** 0.5, rng
            )
        return self.move.start(theta, self.precision, self.cells, rng)

    def opened(self, state: Arrays) -> arrays.Extras:
        detection, first_year = self.regressions
        return arrays.Extras(
            self.transitions,
            self.dispersal,
            self.sizes,
            detection._replace(trials=aligned(*detection.made.shape)),
            first_year._replace(
                trials=aligned(*first_year.made.shape), hits=aligned(*first_year.made.shape)
            ),
            *self.move.opened(state),
            self.imputing,
        )
