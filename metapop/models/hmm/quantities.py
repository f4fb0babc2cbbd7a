"""The posterior's variables: their names and dimensions, and their values given theta."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from metapop.models.base.parameters.table import Parameters
from metapop.models.hmm.absence import Absence
from metapop.models.hmm.structure import Derived, Process, Ratio
from metapop.models.interface.protocol import Arrays, Variable
from metapop.models.parts.delta import EDGE
from metapop.models.parts.formula import Effect, Level
from metapop.models.parts.links import LINKS
from metapop.models.parts.rates import Rates

_CELLS_A_BATCH = 120_000
NEW_SITE = {
    "p_new_site": "mean detection probability on a visit to a new occupied site",
    "detection_new_site": "chance of a detection in all visits to a new site, at p_new_site",
    "detection_new_site_exact": "chance of a detection in all visits, averaged over new sites",
}


def _of_all(effect: Effect) -> bool:
    """Return whether all sites share the effect's levels, as with years or a spline."""
    return not effect.groups


class Quantities:
    """The reported variables. Rates are averaged over sites, and over the visits made."""

    def __init__(
        self,
        process: Process,
        parameters: Parameters,
        years: np.ndarray,
        visited: np.ndarray,
        masks: Mapping[str, np.ndarray],
        absence: Absence | None = None,
    ) -> None:
        self.absence = absence
        self.process, self.parameters, self.predictors = process, parameters, parameters.predictors
        self.effects = list(parameters.effects)
        self.years, self.visits = visited.shape[1:]
        self.coords = {"year": years, "transition": years[:-1]}
        designs, rates, roots = (
            self.predictors.designs,
            self.predictors.rates,
            self.predictors.roots,
        )
        self._weights = {
            root: made.sum(axis=0, keepdims=True) if design.shape[0] == 1 else made
            for root, design in designs.items()
            if design.shape[2] > 1
            for made in [masks.get(root, visited)]
        }
        self._typical = [
            n for n in roots if not all(map(_of_all, designs[roots[n]].formula.effects))
        ]
        is_plain = "p" in designs and not (masks or process.filters_itself)
        self._new_site = is_plain and any(
            e.groups == ("site",) for e in designs["p"].formula.effects
        )
        self.variables: dict[str, Variable] = {}
        for name, root in roots.items():
            constant = (
                parameters.fixed[parameters.coefficients[root]].all() and not designs[root].effects
            )
            dims, role = self.dims(rates[name].level), "fixed" if constant else "derived"
            self.variables[name] = Variable(rates[name].meaning, dims, rates[name].units, role)  # type: ignore[arg-type]
        derived = dict(process.derived)
        for name in self._typical:
            meaning = f"{rates[name].meaning}, at a zero random effect"
            derived[f"{name}_typical"] = Derived(meaning, rates[name].level, rates[name].units)
        if self._new_site:
            derived |= {name: Derived(meaning, "season") for name, meaning in NEW_SITE.items()}
        of_parameters, coords = parameters.describe(self._effect_dim)
        self.variables |= self._described(derived) | of_parameters
        self.counted, self.coords = self._described(process.counted), coords | self.coords
        sites = len(visited) if absence else max(design.shape[0] for design in designs.values())
        self._cells = sites * self.years
        self.batch = self._batch_size(
            max(self._cells, *(math.prod(d.shape) for d in designs.values()))
        )

    def on_patches(self, rates: Rates, draws: Arrays) -> Rates:
        """Return the rates, forced to leave a site empty where it has no patch."""
        return self.absence.applied(rates, draws) if self.absence else rates

    @staticmethod
    def _batch_size(cells: int) -> int:
        return min(max(_CELLS_A_BATCH // cells, 1), 250)

    def dims(self, level: Level) -> tuple[str, ...]:
        if level == "first_year" or self.years == 1:
            return ()
        return ("transition",) if level == "transition" else ("year",)

    def _described(self, derived: Mapping[str, Derived]) -> dict[str, Variable]:
        return {
            name: Variable(item.long_name, self.dims(item.level), item.units, "derived")
            for name, item in derived.items()
        }

    def _effect_dim(self, root: str, axis: str, labels: tuple[str, ...]) -> str:
        for dim in (
            (*self.dims(self.predictors.rates[root].level), "year") if axis == "year" else ()
        ):
            if len(labels) == len(self.coords[dim]) > (dim == "year"):
                return dim
        return axis if axis == "site" else f"{root}_{axis}_level"

    def at(self, thetas: np.ndarray) -> Arrays:
        """Return every variable but the finite-sample ones, for rows of theta.

        All batches have one size, so that not even a draw's last bit depends on how many follow.
        """
        rows = -(-len(thetas) // self.batch) * self.batch
        variables = self._in_batches(np.resize(thetas, (rows, thetas.shape[1])), self.batch, {})
        return {name: values[: len(thetas)] for name, values in variables.items()}

    def near(self, thetas: np.ndarray) -> Arrays:
        """Return what `at` does at a `Delta`'s points, to first order, sparing arrays by visit."""
        draws, known = self.parameters.split(thetas), {}
        first = {name: values[:1] for name, values in draws.items()}
        for root in () if self.effects else self._weights:
            rate = self.predictors.inverse(root, self.predictors.linear(root, first))
            offsets = (thetas - thetas[0])[:, self.parameters.coefficients[root]]
            with np.errstate(all="ignore"):
                gradients = self._gradients(root, rate[0])
                known[root] = self._mean(rate, root) + offsets @ gradients
            if (np.minimum(known[root][0], 1 - known[root][0]) < EDGE).any():
                far = self.predictors.linear(root, {name: v[-1:] for name, v in draws.items()})
                known[root][-1:] = self._mean(self.predictors.inverse(root, far), root)
            else:
                known[root][-1] = known[root][0]
        return self._in_batches(thetas, self._batch_size(self._cells), known)

    def _gradients(self, root: str, rate: np.ndarray) -> np.ndarray:
        """Return the gradient (coefficient, year) of a rate's mean over the visits made."""
        gaps = np.isnan(rate)
        weights = np.where(gaps, 0, self._weights[root])
        pull = np.where(gaps, 0, LINKS[self.predictors.rates[root].link].derivative(rate)) * weights
        pull, gradients = (
            pull / weights.sum(axis=(0, 2))[:, None],
            [np.empty((0, weights.shape[1]))],
        )
        for part in self.predictors.designs[root].parts:
            flat = tuple(axis for axis in (0, 2) if part.values.shape[axis] == 1)
            values = np.where(np.isnan(part.values), 0, part.values)
            gradients.append(np.einsum("stv,stvk->kt", pull.sum(axis=flat, keepdims=True), values))
        return np.concatenate(gradients)

    def _in_batches(self, thetas: np.ndarray, size: int, known: Arrays) -> Arrays:
        batches = []
        for rows in (slice(first, first + size) for first in range(0, len(thetas), size)):
            with np.errstate(all="ignore"):
                batches.append(self._batch(thetas[rows], {k: v[rows] for k, v in known.items()}))
        if len(batches) == 1:
            return batches[0]
        return {name: np.concatenate([batch[name] for batch in batches]) for name in self.variables}

    def _batch(self, thetas: np.ndarray, known: Arrays) -> Arrays:
        """Return the variables for a few rows of theta. `known` has means already worked out."""
        draws, roots = self.parameters.split(thetas), self.predictors.roots
        designs = {root: d for root, d in self.predictors.designs.items() if root not in known}
        rates = replace(self.predictors, designs=designs).probabilities(draws)
        by_root = known | {root: self._mean(rates[root], root) for root in designs}
        means = {name: by_root[root] for name, root in roots.items()}
        yearly = self.process.yearly(self.on_patches(rates, draws), self.years)
        derived = {**self.process.pointwise(rates), **yearly}
        means |= {name: self._pooled(values) for name, values in derived.items()}
        for name in self._typical:
            typical = self.predictors.inverse(name, self.predictors.linear(name, draws, _of_all))
            means[f"{name}_typical"] = self._mean(typical, roots[name])
        if self._new_site:
            means |= self._at_a_new_site(draws)
        return draws | {name: self._shaped(name, values) for name, values in means.items()}

    def _shaped(self, name: str, values: np.ndarray) -> np.ndarray:
        dims = (self.variables.get(name) or self.counted[name]).dims
        if not dims:
            return values[:, 0]
        length = len(self.coords[dims[0]])
        return values if values.shape[1] == length else values.repeat(length, axis=1)

    def _pooled(self, values: np.ndarray | Ratio) -> np.ndarray:
        if isinstance(values, tuple):
            return self._mean(values[0]) / self._mean(values[1])
        return self._mean(values)

    def _mean(self, values: np.ndarray, root: str = "") -> np.ndarray:
        """Average (draw, site, year, visit) to (draw, year), leaving out gaps."""
        _, sites, _, visits = values.shape
        if sites == visits == 1:
            return values[:, 0, :, 0]
        gaps = np.isnan(values[0])
        if visits == 1 and not gaps.any():
            return np.full(sites, 1 / sites) @ values[..., 0]
        weights = self._weights[root] if visits > 1 else np.ones((1, 1, 1))
        if sites == 1:
            weights = weights.sum(axis=0, keepdims=True)
        weights = np.where(gaps, 0.0, weights)
        if visits == 1:
            values = np.where(gaps, 0, values)
        else:  # nothing is derived from detection, so its large array can be spared a copy
            np.moveaxis(values, 0, -1)[np.nonzero(gaps)] = 0
        totals = np.einsum("dstv,stv->dtv", values, weights)
        return totals.sum(axis=2) / weights.sum(axis=0).sum(axis=1)

    def _at_a_new_site(self, draws: Arrays) -> Arrays:
        """Return detection at a site of average covariates, integrated over its random effects."""
        center = self._mean(self.predictors.linear("p", draws, _of_all), "p")
        scales = [
            self.predictors.loaded(
                "p", levels, draws, draws[self.predictors.names["p", levels.effect.label].sd]
            )
            * np.sqrt(np.nanmean(levels.multipliers**2) if levels.effect.covariate else 1)
            for levels in self.predictors.designs["p"].effects
            if levels.effect.groups
        ]
        sd = np.linalg.norm(scales, axis=0)
        # A plain grid, since Gauss-Hermite is poor when the effects are wide.
        nodes = np.linspace(-6, 6, 61)
        weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
        probabilities = self.predictors.inverse("p", center[..., None] + sd[:, None, None] * nodes)
        mean = probabilities @ weights
        values = (
            mean,
            1 - (1 - mean) ** self.visits,
            1 - (1 - probabilities) ** self.visits @ weights,
        )
        return dict(zip(NEW_SITE, values, strict=True))

    def finite_sample(self, moves: np.ndarray) -> Arrays:
        with np.errstate(all="ignore"):
            counted = self.process.finite_sample(moves)
        return {
            name: self._shaped(name, np.where(np.isinf(values), np.nan, values))
            for name, values in counted.items()
        }
