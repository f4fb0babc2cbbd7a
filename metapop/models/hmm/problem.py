"""From a survey and its designs to the arrays that the kernels take."""

from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from metapop.kernels.hmm.layout import LANES, Problem, Units
from metapop.models.hmm.coefficients import Coefficients
from metapop.models.hmm.likelihood import Likelihood
from metapop.models.hmm.predictors import Predictors
from metapop.models.hmm.structure import Structure

_CELLS_A_READ = 8_000_000


def read_codes(survey: xr.DataArray) -> np.ndarray:
    """Detections as bytes (species, site, year, visit), -1 for no visit, read block by block."""
    codes, sites = np.empty(survey.shape, np.int8), survey.sizes["site"]
    step = max(1, _CELLS_A_READ * sites // survey.size)
    for start in range(0, sites, step):
        block = (
            survey.variable if step >= sites else survey.variable[..., start : start + step, :, :]
        )
        codes[..., start : start + step, :, :] = np.fmax(block.values, -1)
    return codes.reshape(-1, *survey.shape[-3:])


class _Pool:
    """Vectors along the units, numbered as they are added."""

    def __init__(self, dtype: type) -> None:
        self.dtype, self.size = dtype, 0
        self.pieces: list[np.ndarray] = []

    def add(self, values: np.ndarray) -> np.ndarray:
        """Add (..., unit); return the numbers (...)."""
        self.pieces.append(values.reshape(-1, values.shape[-1]))
        first, self.size = self.size, self.size + len(self.pieces[-1])
        return np.arange(first, self.size).reshape(values.shape[:-1])

    def stacked(self, units: int) -> np.ndarray:
        return np.concatenate(
            self.pieces or [np.empty((0, units))], dtype=self.dtype, casting="unsafe"
        )


class _Builder:
    def __init__(self, structure: Structure, codes: np.ndarray) -> None:
        self.structure, self.codes = structure, codes
        self.sites, self.years = codes.shape[1:3]
        self.times = self.years if structure.transition else 1
        self.units = self.sites * self.years // self.times
        self.vectors, self.levels, self.counts = _Pool(float), _Pool(np.int32), _Pool(np.float32)
        self.vectors.add(np.ones(self.units))
        self.rows: dict[str, np.ndarray] = {}  # each parameter's (time, visit), or of length 1
        self.row_count = self.state_rows = 0
        self.terms: list[tuple[int, int, int, float]] = []
        self.effects: list[tuple[int, int]] = []

    def along_units(self, values: np.ndarray, expand: bool = True) -> np.ndarray:
        """From (site, year, ...) to (time, ..., unit); unless expanded, a constant has one unit."""
        dynamic = self.times > 1
        wanted = self.sites, values.shape[1] if dynamic else self.years
        varies = values.shape[0] > 1 or (values.shape[1] > 1 and not dynamic)
        if (expand or varies) and values.shape[:2] != wanted:
            values = np.broadcast_to(values, (*wanted, *values.shape[2:]))
        if not dynamic:
            values = values.reshape(-1, 1, *values.shape[2:])
        return values.transpose(*range(1, values.ndim), 0)

    def add_designs(self, predictors: Predictors, coefficients: Coefficients) -> None:
        for root in sorted(predictors.designs, key=self.structure.detection.__contains__):
            design = predictors.designs[root]
            times, visits = design.shape[1] if self.times > 1 else 1, design.shape[2]
            rows = self.row_count + np.arange(times * visits).reshape(times, visits)
            self.rows[root], self.row_count = rows, self.row_count + rows.size
            if root not in self.structure.detection:
                self.state_rows = self.row_count
            for part in design.parts:
                self._add_terms(rows, coefficients.places[root][part.columns], part.values)
        for effect in coefficients.effects:
            places = effect.levels.start + np.maximum(self.along_units(effect.group.index), 0)
            pairs = np.broadcast(self.rows[effect.root], self.levels.add(places))
            self.effects += pairs  # type: ignore[arg-type]
        self.rows = {name: self.rows[root] for name, root in predictors.roots.items()}

    def _add_terms(self, rows: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
        if (gaps := np.isnan(values)).any():
            # Only cells without data have gaps. Their states are drawn at the average covariates.
            known = np.maximum((~gaps).sum(axis=(0, 1, 2)), 1)
            values = np.where(gaps, np.nansum(values, axis=(0, 1, 2)) / known, values)
        values = self.along_units(values, expand=False)
        vectors = np.zeros(values.shape[:-1], int)
        if values.shape[-1] == 1:
            factors: Any = values[..., 0]
        else:
            factors = values.any(axis=-1)
            vectors[factors] = self.vectors.add(values[factors])
        cells = np.broadcast(rows[..., None], places, vectors, factors)
        self.terms += [cell for cell in cells if cell[3]]

    def steps(self) -> np.ndarray:
        states = np.arange(2**self.structure.species)
        bits = states[:, None] >> np.arange(self.structure.species) & 1
        steps = np.zeros((self.times, len(states), *bits.shape), np.int64)
        initial = [self.rows[name][0, 0] for name in self.structure.initial]
        later = [self.rows[name][:, :1] for name in self.structure.transition]
        steps[0, ..., 0] = initial[0]
        if len(initial) > 1:
            steps[0, ..., 1] = initial[1:] * 2
        for state in states if later else ():
            for j in range(self.structure.species):
                steps[1:, state, :, j] = later[2 + state if j else state & 1]
        return 2 * steps + bits

    def trials(self) -> tuple[list[Any], list[Any]]:
        rows = [self.rows[name] for name in self.structure.detection]
        a, b = self.codes[0], self.codes[-1]
        cases, blends = [(1, rows[0], a)], []
        if len(rows) > 1:
            p_b, r_a, missed_a, found_a = rows[1:]
            cases += [(2, p_b, b), (3, r_a, a)]
            if missed_a is found_a:
                cases.append((3, found_a, b))
            else:
                cases += [(3, row, np.where(a == k, b, -1)) for k, row in enumerate(rows[3:])]
                for k in range(2):
                    if (made := (a < 0) & (b == k)).any():
                        blends += self._count(3, [r_a, 2 * found_a + k, 2 * missed_a + k], [made])
        trials = [self._count(s, [row], [codes == 1, codes >= 0]) for s, row, codes in cases]
        return list(chain(*trials)), blends

    def _count(self, state: int, rows: list[np.ndarray], events: list[np.ndarray]) -> Any:
        """(line, *rows, *counts) for each time, and for each visit if a row varies by visit."""
        if all(row.shape[1] == 1 for row in rows):
            events = [np.einsum("ijk->ij", event, dtype=np.int32)[..., None] for event in events]
        counts = [self.counts.add(self.along_units(event)) for event in events]
        lines = np.arange(self.times)[:, None] * 2**self.structure.species + state
        return np.broadcast(lines, *rows, *counts)


def _patterns(tables: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """One unit of each pattern, and each unit's pattern."""
    key = sum(
        np.cos(np.arange(len(t)) + k / 3).astype(float) @ t for k, t in enumerate(tables) if len(t)
    )
    _, first, pattern = np.unique(key, return_index=True, return_inverse=True)
    twins = np.flatnonzero(first[pattern] != np.arange(len(pattern)))
    if all((table[:, twins] == table[:, first[pattern[twins]]]).all() for table in tables):
        return first, pattern
    return np.arange(len(pattern)), np.arange(len(pattern))


def build_likelihood(
    structure: Structure, codes: np.ndarray, predictors: Predictors, coefficients: Coefficients
) -> Likelihood:
    built = _Builder(structure, codes)
    built.add_designs(predictors, coefficients)
    trials, blends = built.trials()
    highest = built.along_units(codes.transpose(3, 0, 1, 2).copy().max(axis=0).transpose(1, 2, 0))
    seen = sum((highest[:, j] == 1).view(np.int8) << j for j in range(structure.species))
    absent = ~np.arange(2**structure.species, dtype=np.int8)[:, None]
    barred = (seen[:, None] & absent > 0).view(np.int8).reshape(-1, built.units)  # type: ignore[index]
    surveyed = (highest >= 0).any(axis=(0, 1))
    tables = [pool.stacked(built.units) for pool in (built.vectors, built.levels, built.counts)]
    first, pattern = _patterns(tables)
    padded = np.append(first, np.zeros(-len(first) % LANES, int)).reshape(-1, LANES)
    vectors, levels, counts, barred = (
        np.ascontiguousarray(table.take(padded, axis=1).transpose(1, 0, 2))
        for table in (*tables, barred)
    )
    terms = np.array(built.terms, float).reshape(-1, 4)
    terms = terms[np.argsort(terms[:, 0], kind="stable")]
    effects = np.array(sorted(built.effects), np.int64).reshape(-1, 2)
    rows = np.arange(built.row_count + 1)
    constant = np.ones(built.row_count, bool)
    constant[terms[terms[:, 2] > 0, 0].astype(int)] = constant[effects[:, 0]] = False
    problem = Problem(
        vectors=vectors,
        levels=levels,
        counts=counts,
        barred=barred,
        weights=np.bincount(pattern, surveyed, padded.size).reshape(padded.shape),
        terms=terms[:, :3].astype(np.int64, order="C"),
        factors=terms[:, 3].copy(),
        effects=effects,
        starts=np.column_stack([table[:, 0].searchsorted(rows) for table in (terms, effects)]),
        constant=constant,
        steps=built.steps(),
        trials=np.array(trials, np.int64).reshape(-1, 4),
        blends=np.array(blends, np.int64).reshape(-1, 5),
        state_rows=built.state_rows,
    )
    periods = np.zeros(built.units, np.int64)
    if built.times == 1:
        periods = np.where(surveyed, np.arange(built.units) % built.years, -1)
    starts = np.concatenate([[0], np.bincount(pattern, minlength=padded.size).cumsum()])
    order = np.argsort(pattern, kind="stable")
    units = Units(np.column_stack([order, pattern[order] % LANES]), starts, periods)
    return Likelihood(problem, units, pattern, (built.sites, built.years), coefficients.count)
