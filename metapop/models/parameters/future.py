"""Linear predictors in the years to come."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from metapop.models.formula import Levels
from metapop.models.parameters.predictors import Names, Predictors
from metapop.models.protocol import Arrays

_CELLS_A_BATCH = 1_000_000


@dataclass(frozen=True)
class Batch:
    """For some replicates. A step's predictor is its row of `lasting` plus its own `yearly`."""

    replicates: slice
    rows: np.ndarray  # (replicate, step)
    lasting: np.ndarray  # (replicate, rate, row, site or 1)
    yearly: np.ndarray  # (replicate, rate, step, site or 1)


def stacked(predictors: Sequence[np.ndarray]) -> np.ndarray:
    """From each rate's (replicate, site, row) to (replicate, rate, row, site)."""
    return np.stack(np.broadcast_arrays(*(values.swapaxes(1, 2) for values in predictors)), axis=1)


@dataclass(frozen=True)
class Future:
    """Each year borrows the covariates and fixed year terms of one of the `borrowed` transitions.

    Lasting effects stay, and new sites draw theirs given the others. Yearly ones go on from the
    `last_year` surveyed. `purposes` has each effect's random stream, by the name of its levels.
    """

    predictors: Predictors
    rates: Sequence[str]
    borrowed: np.ndarray
    last_year: int
    purposes: Mapping[str, int]
    first_unit: int = 0  # the number in its stream of a lasting effect's first unit

    def cells(self, steps: int) -> int:
        """How many numbers a replicate takes, roughly."""
        designs = self.predictors.designs.values()
        sites, rows = np.max([design.shape[:2] for design in designs], axis=0)
        yearly = [e.cell_shape[0] for d in designs for e in d.effects if e.effect.yearly]
        return len(self.rates) * int(sites * rows + steps * max(yearly, default=1))

    @property
    def memory(self) -> int:
        return 32 * max(_CELLS_A_BATCH, self.cells(100))

    def batches(
        self, draws: Arrays, keys: np.ndarray, first_step: int, count: int
    ) -> Iterator[Batch]:
        """For `count` steps after `first_step`."""
        from metapop.kernels.streams import BORROWED_YEAR, stream, uniform

        size, steps = max(1, _CELLS_A_BATCH // self.cells(count)), first_step + 1 + np.arange(count)
        by_year = any(design.shape[1] > 1 for design in self.predictors.designs.values())
        for these in (slice(first, first + size) for first in range(0, len(keys), size)):
            own, some = {name: values[these] for name, values in draws.items()}, keys[these]
            rows = np.zeros((len(some), count), np.int64)
            if by_year:
                turn = uniform(stream(some[:, None], steps, BORROWED_YEAR), 0)  # type: ignore[arg-type]
                rows[:] = turn * len(self.borrowed)
            lasting = stacked([self._lasting(name, own, some) for name in self.rates])
            yearly = stacked([self._yearly(name, own, some, steps, rows) for name in self.rates])
            yield Batch(these, rows * (lasting.shape[2] > 1), lasting, yearly)

    def _normals(
        self, keys: np.ndarray, first_step: int, names: Names, shape: tuple[int, ...]
    ) -> np.ndarray:
        from metapop.kernels.streams import EFFECTS, fill_normals

        fill_normals(
            keys, first_step, EFFECTS + self.purposes[names.levels], out := np.empty(shape)
        )
        return out

    def _lasting(self, name: str, draws: Arrays, keys: np.ndarray) -> np.ndarray:
        def normals(names: Names, shape: tuple[int, ...]) -> np.ndarray:
            longer = len(keys), self.first_unit + shape[1], 1
            return self._normals(keys, 0, names, longer)[:, self.first_unit :]

        total = self.predictors.linear(
            name,
            draws,
            lambda effect: not effect.yearly,
            normals,
        )[..., 0]
        return total[:, :, self.borrowed] if total.shape[2] > 1 else total

    def _yearly(
        self, name: str, draws: Arrays, keys: np.ndarray, steps: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        root, total = self.predictors.roots[name], np.zeros((len(keys), 1, len(steps)))
        for levels in (e for e in self.predictors.designs[root].effects if e.effect.yearly):
            values = self._new_years(root, levels, draws, keys, steps)
            for unit, _, by in levels.columns:
                unit, by = (self._borrow(array[..., 0], rows) for array in (unit, by))
                total = total + np.take_along_axis(values, unit, axis=1) * by
        return total

    def _borrow(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """From (site, transition) to (replicate, site, step)."""
        return (
            values[:, self.borrowed[rows]].swapaxes(0, 1) if values.shape[1] > 1 else values[None]
        )

    def _new_years(
        self, root: str, levels: Levels, draws: Arrays, keys: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """An effect's levels (replicate, unit, step)."""
        predictors, fitted = self.predictors, self.predictors.levels(root, levels, draws)
        # Step 1 starts in the last year, whose level is known if detection shares the effect.
        last = int(levels.years[-1]) - self.last_year + 1
        carried = bool(last or levels.effect.links_years)
        first = last if carried else steps[0]
        shape = len(keys), len(levels.units), steps[-1] + 1 - first
        normals = self._normals(keys, first, predictors.names[root, levels.effect.label], shape)
        known = fitted[:, :, fitted.shape[2] - carried :]
        values = predictors.continued(root, levels, draws, known, normals)
        return predictors.loaded(root, levels, draws, values[:, :, steps[0] - first :])
