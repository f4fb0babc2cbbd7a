"""Linear predictors in the years to come."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from metapop.kernels import layout
from metapop.models.base.parameters.predictors import Names, Predictors
from metapop.models.interface.protocol import Arrays
from metapop.models.parts.formula import Levels

_CELLS_A_BATCH = 1_000_000


@dataclass(frozen=True)
class Batch:
    """Some replicates' predictors. A step's is its row of `lasting` plus its `yearly`."""

    replicates: slice
    rows: np.ndarray  # (replicate, step)
    lasting: np.ndarray  # (replicate, rate, row, site or 1)
    yearly: np.ndarray  # (replicate, rate, step, site or 1)
    history: layout.History = field(default_factory=layout.no_history)


class Histories(Protocol):
    """The sites' detections, where predictors depend on them."""

    @property
    def cells(self) -> int: ...

    def start(
        self, rates: Sequence[str], draws: Arrays, keys: np.ndarray, earlier: np.ndarray | None
    ) -> layout.History: ...


def as_flags(available: np.ndarray | None, replicates: int) -> np.ndarray:
    """Return availability (replicate, year, site) for the kernels; None gives it no sites."""
    if available is None:
        return np.empty((replicates, 0, 0), np.int8)
    flags = np.broadcast_to(available, (replicates, *available.shape[1:]))
    return np.array(flags, np.int8, order="C")


def stacked(predictors: Sequence[np.ndarray]) -> np.ndarray:
    """Stack each rate's (replicate, site, row) to (replicate, rate, row, site)."""
    return np.stack(np.broadcast_arrays(*(values.swapaxes(1, 2) for values in predictors)), axis=1)


@dataclass(frozen=True)
class Future:
    """The linear predictors of years to come.

    Each year borrows the covariates and fixed year terms of one of the `borrowed` transitions.
    Lasting effects stay, and new sites draw theirs given the others. Yearly ones go on from the
    `last_year` surveyed. `purposes` has each effect's random stream, by the name of its levels.
    """

    predictors: Predictors
    rates: Sequence[str]
    borrowed: np.ndarray
    last_year: int
    purposes: Mapping[str, int]
    first_unit: int = 0  # the number in its stream of a lasting effect's first unit
    # From some steps on, the same formulas at other covariates.
    later: Mapping[int, Predictors] = field(default_factory=dict)
    history: Histories | None = None

    def cells(self, steps: int) -> int:
        """Return roughly how many numbers a replicate takes over so many steps."""
        periods = self.predictors, *self.later.values()
        designs = [design for period in periods for design in period.designs.values()]
        sites, rows = np.max([design.shape[:2] for design in designs], axis=0)
        yearly = [e.cell_shape[0] for d in designs for e in d.effects if e.effect.yearly]
        widest = sites if self.later else max(yearly, default=1)
        of_history = self.history.cells if self.history else 0
        return len(self.rates) * int(sites * rows + steps * widest) + of_history

    @property
    def memory(self) -> int:
        return 32 * max(_CELLS_A_BATCH, self.cells(100))

    def batches(
        self,
        draws: Arrays,
        keys: np.ndarray,
        first_step: int,
        count: int,
        earlier: np.ndarray | None = None,
    ) -> Iterator[Batch]:
        """Yield the predictors of `count` steps after `first_step`, given the `earlier` states."""
        from metapop.kernels.basics.streams import BORROWED_YEAR, stream, uniform

        size, steps = max(1, _CELLS_A_BATCH // self.cells(count)), first_step + 1 + np.arange(count)
        by_year = any(design.shape[1] > 1 for design in self.predictors.designs.values())
        for these in (slice(first, first + size) for first in range(0, len(keys), size)):
            drawn, some = {name: values[these] for name, values in draws.items()}, keys[these]
            rows = np.zeros((len(some), count), np.int64)
            if by_year:
                turn = uniform(stream(some[:, None], steps, BORROWED_YEAR), 0)  # type: ignore[arg-type]
                rows[:] = turn * len(self.borrowed)
            new = {name: self._new_levels(name, drawn, some, steps) for name in self.rates}
            history = layout.no_history()
            if self.history:
                past = None if earlier is None else earlier[these]
                history = self.history.start(self.rates, drawn, some, past)
            if self.later:
                yearly = stacked([self._in_turn(n, drawn, some, steps, rows, new[n]) for n in new])
                yield Batch(these, rows * 0, np.zeros((len(some), len(new), 1, 1)), yearly, history)
                continue
            lasting = stacked([self._lasting(name, drawn, some) for name in self.rates])
            yearly = stacked([self._yearly(name, rows, new[name]) for name in self.rates])
            yield Batch(these, rows * (lasting.shape[2] > 1), lasting, yearly, history)

    def _in_turn(
        self,
        name: str,
        draws: Arrays,
        keys: np.ndarray,
        steps: np.ndarray,
        rows: np.ndarray,
        new: Sequence[np.ndarray],
    ) -> np.ndarray:
        """Return a whole predictor (replicate, site, step), with the covariates of each step."""
        each, pieces = [self.predictors, *self.later.values()], []
        turns = np.searchsorted(list(self.later), steps, side="right")
        for turn in np.unique(turns):
            now, at = replace(self, predictors=each[turn]), turns == turn
            lasting = now._lasting(name, draws, keys)
            lasting = np.take_along_axis(lasting, rows[:, None, at] % lasting.shape[2], axis=2)
            pieces.append(lasting + now._yearly(name, rows[:, at], [x[:, :, at] for x in new]))
        sites = max(piece.shape[1] for piece in pieces)
        return np.concatenate([x.repeat(sites // x.shape[1], axis=1) for x in pieces], axis=2)

    def _normals(
        self, keys: np.ndarray, first_step: int, names: Names, shape: tuple[int, ...]
    ) -> np.ndarray:
        from metapop.kernels.basics.streams import EFFECTS, fill_normals

        normals = np.empty(shape)
        fill_normals(keys, first_step, EFFECTS + self.purposes[names.levels], normals)
        return normals

    def _lasting(self, name: str, draws: Arrays, keys: np.ndarray) -> np.ndarray:
        def normals(names: Names, shape: tuple[int, ...]) -> np.ndarray:
            longer = len(keys), self.first_unit + shape[1], 1
            return self._normals(keys, 0, names, longer)[:, self.first_unit :]

        total = self.predictors.linear(name, draws, lambda e: not e.yearly, normals)[..., 0]
        return total[:, :, self.borrowed] if total.shape[2] > 1 else total

    def _yearly_effects(self, name: str) -> list[Levels]:
        design = self.predictors.designs[self.predictors.roots[name]]
        return [levels for levels in design.effects if levels.effect.yearly]

    def _new_levels(
        self, name: str, draws: Arrays, keys: np.ndarray, steps: np.ndarray
    ) -> list[np.ndarray]:
        root = self.predictors.roots[name]
        return [self._new_years(root, e, draws, keys, steps) for e in self._yearly_effects(name)]

    def _yearly(self, name: str, rows: np.ndarray, new: Sequence[np.ndarray]) -> np.ndarray:
        total = np.zeros((len(rows), 1, rows.shape[1]))
        for levels, values in zip(self._yearly_effects(name), new, strict=True):
            for unit, _, by in levels.columns:
                unit, by = (self._borrow(array[..., 0], rows) for array in (unit, by))
                total = total + np.take_along_axis(values, unit, axis=1) * by
        return total

    def _borrow(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Pick each step's transition: from (site, transition) to (replicate, site, step)."""
        if values.shape[1] == 1:
            return values[None]
        return values[:, self.borrowed[rows]].swapaxes(0, 1)

    def _new_years(
        self, root: str, levels: Levels, draws: Arrays, keys: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """Draw a yearly effect's levels (replicate, unit, step), continuing the fitted ones."""
        predictors, fitted = self.predictors, self.predictors.levels(root, levels, draws)
        # Step 1 starts in the last year, whose level is known if detection shares the effect.
        last = int(levels.years[-1]) - self.last_year + 1
        carried = min(max(bool(last), levels.effect.lags), fitted.shape[2])
        first = last if carried else steps[0]
        shape = len(keys), len(levels.units), steps[-1] + 1 - first
        normals = self._normals(keys, first, predictors.names[root, levels.effect.label], shape)
        if carried > 1:  # room for the earlier known levels
            normals, first = np.pad(normals, [(0, 0), (0, 0), (carried - 1, 0)]), last - carried + 1
        known = fitted[:, :, fitted.shape[2] - carried :]
        values = predictors.continued(root, levels, draws, known, normals)
        return predictors.loaded(root, levels, draws, values[:, :, steps[0] - first :])
