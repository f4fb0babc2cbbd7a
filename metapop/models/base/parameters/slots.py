"""The end of theta, where a model has what it imputes: see `layout.Gaps`."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from metapop.errors import InputError, listing
from metapop.kernels import layout
from metapop.models.interface.protocol import Arrays, Variable
from metapop.models.parts.formula import Filling, Gaps


class Slots:
    """First the choices, then a slot for each gap's value, then those of each filling."""

    def __init__(self, gaps: Sequence[Gaps], fillings: Sequence[Filling], first: int) -> None:
        self.gaps, self.first = {own.variable: own for own in gaps}, first
        if len(self.gaps) < len(gaps):
            raise InputError(f"Two of {listing(own.name for own in gaps)} read alike. Rename one.")
        self.count, self.numbers, start = sum(map(len, gaps)), dict[str, np.ndarray](), 0
        for own in gaps:
            self.numbers[own.variable], start = start + np.arange(len(own)), start + len(own)
        self.indices = {name: first + self.count + own for name, own in self.numbers.items()}
        self.end, self.of_filling = first + 2 * self.count, dict[Filling, np.ndarray]()
        for filling in fillings:
            shape = len(filling.starts), filling.options.shape[1]
            self.of_filling[filling] = self.end + np.arange(np.prod(shape)).reshape(shape)
            self.end += self.of_filling[filling].size

    def fill(self, thetas: np.ndarray, draws: Mapping[str, np.ndarray]) -> None:
        """Rows of theta from the imputed values; those that `draws` lacks are at stand-ins."""
        values = {}
        for name, own in self.gaps.items():
            choices = own.choices(draws[name]) if name in draws else own.stand_ins
            thetas[:, self.first + self.numbers[name]] = choices
            thetas[:, self.indices[name]] = own.numbers[choices]
            values[name] = thetas[:, self.indices[name]]
        for filling, indices in self.of_filling.items():
            thetas[:, indices] = filling.at(values)

    def from_prior(self, rng: np.random.Generator) -> Arrays:
        return {name: g.numbers[g.drawn(rng.random(len(g)))] for name, g in self.gaps.items()}

    def start(self, theta: np.ndarray, rng: np.random.Generator) -> None:
        """Covariates from their priors. Every patch is there, as any detection needs."""
        draws = self.from_prior(rng)
        draws.get("imputed_availability", np.empty(0))[:] = 1
        self.fill(theta[None], draws)

    def describe(self) -> tuple[dict[str, Variable], Arrays]:
        variables, coords = {}, {}
        for name, own in self.gaps.items():
            dim, key = f"{name}_gap", ", ".join(f"{k} = {v}" for k, v in enumerate(own.values, 1))
            meaning = f"imputed {own.name}" + ("" if own.is_numeric else f" ({key})")
            variables[name] = Variable(meaning, (dim,), role="effect")
            cells = zip(*own.labels.values(), strict=True)
            coords[dim] = np.array([", ".join(map(str, cell)) for cell in cells], object)
        return variables, coords

    def gaps_at(self, filling: Filling) -> np.ndarray:
        """(cell, covariate): its gaps as theta numbers them, or -1."""
        firsts = [self.numbers[own.variable][0] for own in filling.covariates]
        return np.where(filling.strides > 0, filling.gaps + firsts, -1)

    @cached_property
    def packed(self) -> layout.Gaps:
        widest = max((len(filling.covariates) for filling in self.of_filling), default=1)
        depends = np.zeros((self.end - self.first - self.count, widest, 2), np.int64)
        starts, options = np.zeros(len(depends), np.int64), [np.empty(0)]
        table, probabilities = np.zeros((self.count + 1, 4), np.int64), [np.empty(0)]
        for name, own in self.gaps.items():
            numbers, size = self.numbers[name], own.probabilities[0].size
            table[numbers, layout.PROBABILITIES_AT] = sum(
                map(len, probabilities)
            ) + size * np.arange(len(own))
            table[numbers, layout.CHOICES], table[numbers, layout.FOLLOWS] = (
                len(own.values),
                own.follows,
            )
            depends[numbers, 0, 0], depends[numbers, 0, 1] = numbers, 1
            starts[numbers] = sum(map(len, options))
            probabilities.append(own.probabilities.ravel())
            options.append(own.numbers)
        for filling, indices in self.of_filling.items():
            slots, width = indices - self.first - self.count, indices.shape[1]
            pairs = np.stack([self.gaps_at(filling).clip(0), filling.strides * width], axis=-1)
            depends[slots, : len(filling.covariates)] = pairs[:, None]
            starts[slots] = (
                sum(map(len, options)) + filling.starts[:, None] * width + np.arange(width)
            )
            options.append(filling.options.ravel())
        slot, which = np.nonzero(depends[..., 1])
        order, table[:, layout.SLOTS_AT] = by_gap(depends[slot, which, 0], self.count)
        probability, option = np.concatenate(probabilities), np.concatenate(options)
        return layout.Gaps(self.first, table, probability, slot[order], depends, starts, option)


def by_gap(gaps: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts some items by their gap, and where each gap's then start and end."""
    order = np.argsort(gaps, kind="stable")
    return order, np.searchsorted(gaps[order], np.arange(count + 1))
