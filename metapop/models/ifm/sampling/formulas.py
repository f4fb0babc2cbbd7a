"""The formulas and the observations of coupled sites, as the kernels take them."""

from dataclasses import replace

import numpy as np

from metapop.kernels.basics.memory import aligned
from metapop.kernels.ifm.arrays import LANES, Observed
from metapop.kernels.layout import IS_CLOGLOG, SUCCEEDS
from metapop.models.base.gaps.ground import visits_by_root
from metapop.models.ifm.settings import SIDES
from metapop.models.ifm.setup import Setup
from metapop.models.parts.observation.structure import read_detections
from metapop.models.parts.observation.trials import KERNELS
from metapop.models.parts.tables.linear import Term
from metapop.models.parts.tables.parts import Tables, with_kernels


def _in_years(term: Term, years: np.ndarray) -> Term:
    """Return a term's arrays as (year, 1, site). Pre-years are negative, and repeat the first."""

    def arranged(values: np.ndarray) -> np.ndarray:
        rows = values[:, years.clip(0), :1] if values.shape[1] > 1 else values[..., :1]
        return rows.transpose(1, 2, 0)

    levels = None if term.levels is None else arranged(term.levels)
    if levels is not None and term.year_step:  # but a yearly effect has levels of its own for them
        levels = levels + (years.clip(max=0) * term.year_step)[:, None, None]
    return replace(term, values=arranged(np.nan_to_num(term.values)), levels=levels)


class Formulas:
    """`linear` has the predictors of the transitions, of the first year, and then of the visits."""

    def __init__(self, bound: Setup) -> None:
        formulas, geography = bound.parameters.formulas(), bound.geography
        self.years = years = bound.survey.sizes["year"]
        tables = Tables(formulas, geography.sites, years, years, len(bound.states))
        modeled = {name for name in bound.modeled if formulas[name].link != "identity"}
        transitions = np.arange(-bound.pre_transitions, years - 1)
        for name, rows in (*((side, transitions) for side in SIDES), ("psi1", np.zeros(1, int))):
            terms = formulas[name].terms if name in (*SIDES, *modeled) else ()
            tables.linear.add((len(rows), 1), (_in_years(term, rows) for term in terms))
        is_cloglog = "psi1" in modeled and formulas["psi1"].link == "cloglog"
        self.modeled, self.first_year = modeled, ("psi1" in modeled, is_cloglog)
        self.rates = [name for name in bound.observation.rates if name in modeled]
        self.averaged, self.made = np.empty((0, 4), np.int64), dict[str, np.ndarray]()
        if self.rates:
            codes = bound.coded(read_detections(bound.survey))
            bound.observation.lay_out(tables, bound.survey, codes)
            masks = visits_by_root(bound.predictors.roots, bound.effort)
            self.made = {name: masks.get(formulas[name].root, codes[0] >= 0) for name in self.rates}
            self.averaged = self._averaged(tables)
        order = np.append(geography.order, np.full(geography.padded - geography.sites, -1))
        self.linear = tables.linear.arranged(order[None], np.float32)
        self.parts = tables.arranged(order.reshape(-1, LANES), np.float32)
        self.kernels = tables.kernels
        self.binomials = self._binomials()

    def _binomials(self) -> np.ndarray:
        """List the entries of detections, if all are trials at occupied sites on the logit link."""
        none, parts = np.empty((0, 4), np.int64), self.parts
        if list(self.kernels) != [KERNELS] or parts.rows[:, IS_CLOGLOG].any():
            return none
        line, outcome, hits, trials = parts.table[parts.table[:, 1] > SUCCEEDS, :4].T
        is_plain = (parts.table[:, 3] >= 0).all() and (line % 2).all() and (outcome % 2).all()
        return np.column_stack([line // 2, outcome // 2 - 1, hits, trials]) if is_plain else none

    def _averaged(self, tables: Tables) -> np.ndarray:
        """List what adds up to each rate's sum over a year's visits. See `Observed`."""
        entries = list[tuple]()
        for k, name in enumerate(self.rates):
            formula = tables.formulas[name]
            rows, made = tables.rows_of[formula.root], self.made[name]
            columns = tables.columns(made if rows.shape[1] > 1 else made.sum(2, keepdims=True))
            means = k * (self.years + 1) + np.arange(self.years)[:, None]
            entries += np.broadcast(rows, means, columns, formula.link == "log")
        return np.array(entries, np.int64)

    def observed(self) -> Observed:
        """Return the observations with room of their own."""
        parts, lines = with_kernels(self.parts, self.kernels), aligned(2 * self.years, LANES)
        return Observed(parts, lines, self.averaged, self.binomials, *self.first_year)
