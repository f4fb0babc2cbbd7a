"""The end of theta, where a model has what it imputes: see `layout.Gaps`."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from metapop.errors import InputError, listing
from metapop.kernels import layout
from metapop.models.interface.protocol import Arrays, Variable
from metapop.models.parts.formula import Filling, Gaps


class Slots:
    """Indices in theta for each gap's choice, then each gap's value, then each filling's cells."""

    def __init__(self, gaps: Sequence[Gaps], fillings: Sequence[Filling], first: int) -> None:
        self.gaps, self.first = {each.variable: each for each in gaps}, first
        if len(self.gaps) < len(gaps):
            raise InputError(f"Two of {listing(g.name for g in gaps)} read alike. Rename one.")
        self.count, self.numbers = 0, dict[str, np.ndarray]()
        for name, each in self.gaps.items():
            self.numbers[name] = self.count + np.arange(len(each))
            self.count += len(each)
        self.indices = {name: first + self.count + at for name, at in self.numbers.items()}
        self.end, self.of_filling = first + 2 * self.count, dict[Filling, np.ndarray]()
        for filling in fillings:
            shape = len(filling.starts), filling.options.shape[1]
            self.of_filling[filling] = self.end + np.arange(np.prod(shape)).reshape(shape)
            self.end += self.of_filling[filling].size

    def fill(self, thetas: np.ndarray, draws: Mapping[str, np.ndarray]) -> None:
        """Write imputed values into rows of theta; those that `draws` lacks are at stand-ins."""
        values = {}
        for name, gaps in self.gaps.items():
            choices = gaps.choices(draws[name]) if name in draws else gaps.stand_ins
            thetas[:, self.first + self.numbers[name]] = choices
            thetas[:, self.indices[name]] = gaps.numbers[choices]
            values[name] = thetas[:, self.indices[name]]
        for filling, indices in self.of_filling.items():
            thetas[:, indices] = filling.at(values)

    def from_prior(self, rng: np.random.Generator) -> Arrays:
        return {name: g.numbers[g.drawn(rng.random(len(g)))] for name, g in self.gaps.items()}

    def start(self, theta: np.ndarray, rng: np.random.Generator) -> None:
        """Draw starting covariates into theta. Every patch starts as there, as detections need."""
        draws = self.from_prior(rng)
        draws.get("imputed_availability", np.empty(0))[:] = 1
        self.fill(theta[None], draws)

    def describe(self) -> tuple[dict[str, Variable], Arrays]:
        variables, coords = {}, {}
        for name, gaps in self.gaps.items():
            dim, key = f"{name}_gap", ", ".join(f"{k} = {v}" for k, v in enumerate(gaps.values, 1))
            meaning = f"imputed {gaps.name}" + ("" if gaps.is_numeric else f" ({key})")
            variables[name] = Variable(meaning, (dim,), role="effect")
            cells = zip(*gaps.labels.values(), strict=True)
            coords[dim] = np.array([", ".join(map(str, cell)) for cell in cells], object)
        return variables, coords

    def gaps_at(self, filling: Filling) -> np.ndarray:
        """Return a filling's gaps (cell, covariate) as theta numbers them, or -1 for none."""
        firsts = [self.numbers[gaps.variable][0] for gaps in filling.covariates]
        return np.where(filling.strides > 0, filling.gaps + firsts, -1)

    @cached_property
    def packed(self) -> layout.Gaps:
        widest = max((len(filling.covariates) for filling in self.of_filling), default=1)
        depends = np.zeros((self.end - self.first - self.count, widest, 2), np.int64)
        starts, options = np.zeros(len(depends), np.int64), [np.empty(0)]
        table, probabilities = np.zeros((self.count + 1, 4), np.int64), [np.empty(0)]
        for name, gaps in self.gaps.items():
            numbers, size = self.numbers[name], gaps.probabilities[0].size
            taken = sum(map(len, probabilities))
            table[numbers, layout.PROBABILITIES_AT] = taken + size * np.arange(len(gaps))
            table[numbers, layout.CHOICES] = len(gaps.values)
            table[numbers, layout.FOLLOWS] = gaps.follows
            depends[numbers, 0, 0], depends[numbers, 0, 1] = numbers, 1
            starts[numbers] = sum(map(len, options))
            probabilities.append(gaps.probabilities.ravel())
            options.append(gaps.numbers)
        for filling, indices in self.of_filling.items():
            slots, width = indices - self.first - self.count, indices.shape[1]
            pairs = np.stack([self.gaps_at(filling).clip(0), filling.strides * width], axis=-1)
            depends[slots, : len(filling.covariates)] = pairs[:, None]
            taken = sum(map(len, options))
            starts[slots] = taken + filling.starts[:, None] * width + np.arange(width)
            options.append(filling.options.ravel())
        slot, which = np.nonzero(depends[..., 1])
        order, table[:, layout.SLOTS_AT] = by_gap(depends[slot, which, 0], self.count)
        probability, option = np.concatenate(probabilities), np.concatenate(options)
        return layout.Gaps(self.first, table, probability, slot[order], depends, starts, option)


def by_gap(gaps: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the order that sorts items by their gap, and where each gap's items then start."""
    order = np.argsort(gaps, kind="stable")
    return order, np.searchsorted(gaps[order], np.arange(count + 1))
