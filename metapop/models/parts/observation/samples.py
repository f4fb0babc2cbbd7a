"""Which visits are replicates of one sample. `kernels.observation.samples` has the likelihood."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from metapop.errors import InputError
from metapop.models.parts.formula import Cells, Rows
from metapop.models.parts.rates import SCRATCH_A_ROW, outcomes
from metapop.models.parts.tables.parts import Tables

_MODULE = "metapop.kernels.observation.samples"


@dataclass(frozen=True)
class Samples:
    """The arrays are shaped like the visits, and an index is a flat one among those."""

    rank: np.ndarray  # how many replicates of its sample came before a visit; -1 for no replicate
    previous: np.ndarray  # the index of the last of those
    leader: np.ndarray  # the index of its sample's first replicate

    @classmethod
    def of(cls, column: str, cells: Cells, made: np.ndarray, sources: np.ndarray) -> "Samples":
        """Group the visits by site, year, source and label. Rows without the column stand alone."""
        indices = np.arange(made.size).reshape(made.shape)
        seasons, labels = indices // made.shape[-1], indices
        if not isinstance(cells, Rows) or cells.has(column):
            labels = np.broadcast_to(cells.column(column, f"sample={column!r}"), made.shape)
        if isinstance(cells, Rows) and cells.table.index.nlevels > 1:  # the last is the visit
            seasons = cells.table.index.droplevel(-1).factorize()[0].reshape(made.shape)
        chosen = made & pd.notna(labels)
        keys = [seasons[chosen], sources[chosen], pd.factorize(labels[chosen])[0]]
        groups = pd.Series(indices[chosen]).groupby(keys)
        rank, previous, leader = np.full(made.shape, -1), indices.copy(), indices.copy()
        rank[chosen], previous[chosen] = groups.cumcount(), groups.shift(fill_value=0)
        leader[chosen] = groups.transform("first")
        return cls(rank, previous, leader)

    @property
    def is_replicate(self) -> np.ndarray:
        return self.rank >= 0

    def require_replicates(self, column: str, cells: Cells) -> None:
        if not self.is_replicate.any():
            raise InputError(f"sample={column!r} has no value on any visit. Name another column.")
        if self.rank.max() < 1:
            cells.refuse(
                self.is_replicate,
                lambda at: (
                    f"sample={column!r} gives each visit a sample of its own, as at {at}, so theta "
                    "cannot be told from p. Give a sample's replicates one label, or leave "
                    "sample= out."
                ),
            )

    def lay_out(self, tables: Tables, p: str, theta: str, codes: np.ndarray, cells: Cells) -> None:
        """Add the part for the occupied state. `codes` are the replicates' results, or -1."""
        visits, leads = codes.shape[-1], (codes >= 0) & (self.rank == 0)
        hits = np.bincount(self.leader[codes == 1], minlength=codes.size).reshape(codes.shape)
        data = codes == 1, codes == 0, self.leader % visits, leads, leads & (hits == 0)
        self._require_constant(tables, theta, codes >= 0, cells)
        fields = [tables.lines(1)[:, 0], visits]
        for successes in outcomes(tables, p), outcomes(tables, theta):
            fields += [successes[:, 0], 2 * (successes.shape[1] > 1)]
        fields += [tables.columns(values)[:, 0] for values in data]
        kernels = f"{_MODULE}:add_log_likelihood", f"{_MODULE}:add_gradient"
        tables.add_part(
            kernels, np.broadcast(*fields), SCRATCH_A_ROW, scratch=tables.times * (visits + 1)
        )

    def _require_constant(self, tables: Tables, theta: str, made: np.ndarray, cells: Cells) -> None:
        for term in tables.formulas[theta].terms:
            for values in (
                x for x in (term.values, term.levels) if x is not None and not term.imputed
            ):
                values = np.broadcast_to(values, made.shape)
                cells.refuse(
                    made & (values != values.ravel()[self.leader]),
                    lambda at: (
                        f"A covariate of theta differs between the replicates of one sample, as at "
                        f"{at}. Give them one value, or put it in p."
                    ),
                )

    def holds(self, theta: np.ndarray, p: np.ndarray, detected: np.ndarray) -> np.ndarray:
        """Return the probability that a visit's sample holds the species, given earlier replicates.

        The rates have the draws first. It is 1 for a visit that is no replicate.
        """
        shape = max(len(theta), len(p)), *self.rank.shape
        theta, p = (np.broadcast_to(rate, shape).reshape(shape[0], -1) for rate in (theta, p))
        rank, detected = self.rank.ravel(), np.broadcast_to(detected, shape[1:]).ravel()
        holds = np.where(rank == 0, theta, 1.0)
        for k in range(1, rank.max() + 1):
            before = self.previous.ravel()[rank == k]
            missed = holds[:, before] * (1 - p[:, before])
            after_a_miss = missed / (missed + 1 - holds[:, before]).clip(1e-300)
            holds[:, rank == k] = np.where(detected[before], 1, after_a_miss)
        return holds.reshape(shape)

    def draw(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw whether each visit's sample holds the species. Any other visit's does."""
        holds = rng.random(self.rank.shape) < theta
        return np.asarray(holds.ravel()[self.leader] | ~self.is_replicate)
