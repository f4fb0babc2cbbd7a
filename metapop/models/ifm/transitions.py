"""The template of the parameters of colonization and extinction, with their random effects."""

import math
from typing import TYPE_CHECKING

import numpy as np

from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import ALPHA, BETA, CHI, COEF, DELTA, EXPONENT, MU, ZETA
from metapop.models.formula import Group
from metapop.models.ifm import guide
from metapop.models.ifm.blocks import EffectsBlock, Free, Grouping, ParameterBlock, whitening
from metapop.models.ifm.parameters import SCALARS, SIDES
from metapop.models.ifm.rates import kernel_rates, on_cells
from metapop.models.ifm.rough_alpha import rough_alpha
from metapop.models.protocol import Arrays
from metapop.priors import Prior

if TYPE_CHECKING:
    from metapop.models.ifm.bound import BoundIFM

NAME = "transition"


class TransitionBlock:
    def __init__(self, bound: "BoundIFM", rows: np.ndarray, pre_years: int) -> None:
        self.beliefs = beliefs = bound.beliefs
        self.geography = geography = bound.geography
        self.rates = kernel_rates(bound.model, beliefs, beliefs.designs, geography, rows)
        self.real = on_cells(geography, np.ones((1, 1, 1)), rows).ravel() > 0
        free = [
            Free(SCALARS[name].place, belief, SCALARS[name].logged, SCALARS[name].limits)
            for name, belief in beliefs.scalars.items()
            if isinstance(belief, Prior)
        ]
        coefficients = [b for name in beliefs.coefficient_places for b in beliefs.by_name[name]]
        free += [Free(COEF + k, b) for k, b in enumerate(coefficients) if isinstance(b, Prior)]
        self.rough_alpha = rough_alpha(geography, bound.observations)
        self.position = {item.place: j for j, item in enumerate(free)}
        self.costly = sum(item.place <= BETA for item in free)
        self.mean_log_area = float(np.log(geography.area).mean())
        self.shears: list[tuple[float, ...]] = []
        basis, columns = self._untangle(free)
        self.parameters = ParameterBlock(NAME, beliefs.thetas({}, 1)[0], free, basis)
        groups = [
            self._grouping(side, group, rows, pre_years)
            for side in SIDES
            for group in beliefs.designs[side].groups
        ]
        self.effects = EffectsBlock(NAME, groups, len(self.real), columns)

    def _shear(self, target: int, source: int, by_connectivity: bool, constant: float) -> None:
        if target in self.position:
            self.shears.append((self.position[target], source, by_connectivity, constant))

    def _untangle(self, free: list[Free]) -> tuple[np.ndarray, dict[int, tuple[int, np.ndarray]]]:
        """Let each side's intercept follow what shifts its average, and decorrelate the slopes.

        Returns the basis, and the column of each parameter that enters a side linearly.
        """
        basis, columns, design = np.eye(len(free)), {}, self.rates.design
        logistic, split = self.rates.form == arrays.LOGISTIC, self.rates.colonization_columns
        self._shear(DELTA, -1, True, 1)
        self._shear(DELTA, ZETA, False, self.mean_log_area)
        self._shear(MU, CHI, False, self.mean_log_area)
        for side, places in enumerate(
            [range(COEF, COEF + split), range(COEF + split, COEF + len(design))]
        ):
            intercept, slope = ((DELTA, -2), (MU, 1))[side]
            if logistic and "Intercept" in self.beliefs.designs[SIDES[side]].terms:
                intercept, slope = places[0], 1
                self._shear(intercept, (EXPONENT, arrays.EXTINCTION_SLOPE)[side], True, -1)
            if intercept in self.position:
                columns[self.position[intercept]] = side, self.real.astype(np.float32)
            terms = [place for place in places if place in self.position and place != intercept]
            if not terms:
                continue
            values = design[np.array(terms) - COEF]
            these = [self.position[place] for place in terms]
            columns |= {j: (side, column) for j, column in zip(these, values, strict=True)}
            values = values[:, self.real].astype(float)
            means = values.sum(axis=1) / max(values.shape[1], 1) * (intercept in self.position)
            for place, mean in zip(terms, means, strict=True):
                self._shear(intercept, place, False, -mean / slope)
            priors = [free[j].prior for j in these]
            basis[np.ix_(these, these)] = whitening(values - means[:, None], priors)
        return basis, columns

    def _grouping(self, side: str, group: Group, rows: np.ndarray, pre_years: int) -> Grouping:
        index = on_cells(self.geography, group.index, rows, -1).astype(np.int32)
        levels = len(group.levels)
        if group.name == "year":
            index[:pre_years, : self.geography.sites] = levels + np.arange(pre_years)[:, None]
            levels += pre_years
        sd = f"sd_{side}_{group.name}"
        effect, belief = f"{side}_effect_{group.name}", self.beliefs.by_name[sd][0]
        return Grouping(
            sd, effect, belief, SIDES.index(side), index.ravel(), levels, len(group.levels)
        )

    @property
    def sizes(self) -> dict[str, int]:
        return self.parameters.sizes | self.effects.sizes

    def start(self, live: Arrays, z: np.ndarray, rng: np.random.Generator) -> Arrays:
        """Scattered over plausible values, given the starting states (site, year)."""
        geography, wanted = self.geography, np.zeros(len(self.parameters.theta))
        targets = geography.some_sites(32)
        wanted[ALPHA] = math.exp(rng.uniform(-0.6, 0.6)) * self.rough_alpha
        wanted[arrays.SHAPE], wanted[BETA] = rng.uniform([1.5, 0.1], [4, 0.9])
        wanted[CHI], wanted[ZETA], wanted[EXPONENT] = rng.uniform([0.1, 0.1, 1], [0.8, 0.5, 2.5])
        wanted[arrays.BACKGROUND] = math.exp(rng.uniform(-5, -2))
        wanted[arrays.EXTINCTION_SLOPE] = rng.uniform(-1, 0)
        wanted[DELTA] = wanted[MU] = 1
        # Once for alpha, beta and chi as the priors allow them, and again for what follows.
        self.parameters.start(live, wanted, rng)
        theta = live[f"{NAME} theta"]
        wanted[ALPHA:DELTA] = theta[ALPHA:DELTA]
        typical = max(float(geography.exact_connectivity(theta, z, targets).mean()), 1e-4)
        wanted[DELTA] = typical * math.exp(rng.uniform(-0.3, 1) + theta[ZETA] * self.mean_log_area)
        wanted[MU] = rng.uniform(0.1, 0.6) * math.exp(theta[CHI] * self.mean_log_area)
        count = len(self.position)
        learning = {
            "knots": np.zeros((count, len(arrays.SCORES))),
            "factor": np.eye(count),
            "history": np.empty((0, count)),
        }
        return self.parameters.start(live, wanted, rng) | self.effects.start(live, rng) | learning

    def guide(self, state: Arrays) -> arrays.Guide:
        count = len(self.position)
        return arrays.Guide(
            learned=bool(state["knots"].any()),
            costly=self.costly,
            knots=state["knots"],
            factor=state["factor"],
            inverse_factor=np.linalg.inv(state["factor"]),
            inverse_basis=np.linalg.inv(self.parameters.basis),
            shears=np.array(self.shears, float).reshape(-1, 4),
            recentering=np.zeros(count),
            work=np.zeros((6, count)),
        )

    def learn(self, state: Arrays) -> None:
        """Fit the guide to the later part of warm-up so far."""
        if self.position:
            history, bounds = state["history"], np.array([f.bounds for f in self.parameters.free])
            bounds[self.costly :] = -np.inf, np.inf  # the others are sheared
            state["knots"], state["factor"] = guide.learn(history[len(history) // 3 :], bounds)

    def read(self, recorded: Arrays) -> Arrays:
        return self.beliefs.named(recorded[f"{NAME} theta"]) | self.effects.read(recorded)
