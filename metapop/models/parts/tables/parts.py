"""A process and a list of observations, laid out as `layout.Parts`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pkgutil import resolve_name

import numpy as np
from numpy.typing import DTypeLike

from metapop.kernels import layout
from metapop.kernels.basics.memory import aligned
from metapop.models.parts.tables.linear import LinearBuilder, Pool, Term

# A function of a `layout.Block`, or its "module:name", which spares the import of numba till then.
Kernel = Callable[[layout.Block], None] | str


@dataclass(frozen=True)
class Formula:
    """A rate's link and the terms of its linear predictor. Tied rates have the same `root`."""

    root: str
    link: str
    terms: Sequence[Term]


class Tables:
    """Collects what the kernels of a model's parts need, one part after another.

    A *unit* has a state at each of some `times`: it is a site, or with one time a site-year. A
    community's species lie one after another, as if each had sites of its own.
    """

    def __init__(
        self, formulas: Mapping[str, Formula], sites: int, years: int, times: int, states: int
    ) -> None:
        self.formulas, self.sites, self.years = formulas, sites, years
        self.times, self.states, self.units = times, states, sites * years // times
        self.linear, self.data = LinearBuilder(self.units), Pool(self.units)
        self.visited = np.ones((1, 1), bool)  # (site, year), where a process needs to know
        self.kernels: list[tuple[Kernel, Kernel]] = []
        self.rows_of: dict[str, np.ndarray] = {}  # each root's, among those of all parts
        self.not_binomial: set[str] = set()  # roots whose likelihood, given the states, is not
        self._predictors: dict[str, tuple[int, tuple[int, int]]] = {}
        self._part_rows: dict[str, np.ndarray] = {}  # those of the part that is being added
        self._rows: list[tuple[int, int, bool]] = []
        self._entries: list[tuple[int, ...]] = []
        self._starts = [(0, 0, 0)]

    def along_units(self, values: np.ndarray, expand: bool = True) -> np.ndarray:
        """Turn (site, year, ...) into (time, ..., unit); unless expanded, a constant stays one."""
        dynamic = self.times > 1
        if 1 < len(values) < self.sites:
            values = np.concatenate([values] * (self.sites // len(values)))
        wanted = self.sites, values.shape[1] if dynamic else self.years
        varies = values.shape[0] > 1 or (values.shape[1] > 1 and not dynamic)
        if (expand or varies) and values.shape[:2] != wanted:
            values = np.broadcast_to(values, (*wanted, *values.shape[2:]))
        if not dynamic:
            values = values.reshape(-1, 1, *values.shape[2:])
        return values.transpose(*range(1, values.ndim), 0)

    def lines(self, state: int) -> np.ndarray:
        """Return a state's lines in an observation's `values`, (time, 1)."""
        return np.arange(self.times)[:, None] * self.states + state

    def columns(self, values: np.ndarray) -> np.ndarray:
        """Add data (site, year, visit), and return their columns in `data`, (time, visit)."""
        return self.data.add(self.along_units(values))

    def rows(self, rate: str) -> np.ndarray:
        """Return a rate's rows in this part's `eta`, (time, visit), of length 1 where constant."""
        formula = self.formulas[rate]
        if formula.root not in self._part_rows:
            which, shape = self._predictor(formula)
            rows = len(self._rows) + np.arange(shape[0] * shape[1]).reshape(shape)
            self._rows += [(which, row, formula.link == "cloglog") for row in range(rows.size)]
            self.rows_of[formula.root] = rows
            self._part_rows[formula.root] = rows - self._starts[-1][layout.FIRST_RATE]
        return self._part_rows[formula.root]

    def _predictor(self, formula: Formula) -> tuple[int, tuple[int, int]]:
        if formula.root not in self._predictors:
            terms = [self._term_along_units(term) for term in formula.terms]
            shapes = [x.shape for t in terms for x in (t.values, t.levels) if x is not None]
            times, visits, _ = map(max, zip((1, 1, 1), *shapes, strict=True))
            self._predictors[formula.root] = (
                self.linear.add((times, visits), terms),
                (times, visits),
            )
        return self._predictors[formula.root]

    def _term_along_units(self, term: Term) -> Term:
        values = term.values
        if (gaps := np.isnan(values)).any():
            # Only cells without data have gaps. Their states are drawn at the average covariates.
            values = np.where(gaps, np.nansum(values) / max((~gaps).sum(), 1), values)
        levels = None if term.levels is None else self.along_units(term.levels, expand=False)
        return replace(term, values=self.along_units(values, expand=False), levels=levels)

    def add_part(
        self,
        kernels: tuple[Kernel, Kernel],
        entries: Iterable[Sequence[int]],
        scratch_a_row: int = 0,
        binomial: Iterable[str] = (),
        scratch: int = 0,
    ) -> None:
        """Finish a part, with the `entries` of its table.

        Its scratch has so many vectors for each row and one more, and `scratch` besides. Given the
        states, the rates in `binomial` have a binomial likelihood, and so a conjugate draw.
        """
        self.kernels.append(kernels)
        self._entries += map(tuple, entries)
        self.not_binomial |= self._part_rows.keys() - {
            self.formulas[rate].root for rate in binomial
        }
        _, first_row, earlier = self._starts[-1]
        scratch += earlier + scratch_a_row * (len(self._rows) - first_row + 1)
        self._starts.append((len(self._entries), len(self._rows), scratch))
        self._part_rows = {}

    def arranged(self, order: np.ndarray, dtype: DTypeLike) -> layout.Parts:
        """Lay the units out in an `order` (block, lane). `with_kernels` makes the result usable."""
        width, data = max(map(len, self._entries), default=0), self.data.arranged(order, dtype)
        table = [entry + (0,) * (width - len(entry)) for entry in self._entries]
        return layout.Parts(
            rows=np.array(self._rows, np.int64).reshape(-1, 3),
            starts=np.array(self._starts, np.int64),
            table=np.array(table, np.int64).reshape(len(table), width),
            data=data,
            kernels=np.empty((0, 2), np.int64),
            room=data[:0],
            scratch=data[0, :0],
        )


def with_kernels(parts: layout.Parts, kernels: Sequence[tuple[Kernel, Kernel]]) -> layout.Parts:
    """Add the kernels' addresses in this process, and room for one thread."""
    from metapop.kernels.parts import address_of

    dtype, lanes = parts.data.dtype, parts.data.shape[2]
    functions = (resolve_name(f) if isinstance(f, str) else f for pair in kernels for f in pair)
    return parts._replace(
        kernels=np.array([address_of(f, dtype) for f in functions], np.int64).reshape(-1, 2),
        room=aligned(layout.ROW_SUMS + 1, len(parts.rows), lanes, dtype=dtype),
        scratch=aligned(parts.starts[-1, layout.FIRST_SCRATCH], lanes, dtype=dtype),
    )
