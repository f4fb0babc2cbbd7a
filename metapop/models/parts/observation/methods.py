"""Detections by several methods, by replicates of samples, and with the time that they took.

Each source's visits have their own rate. A visit with a sample's label is a replicate of that
sample, and one of a timed source detects at a constant rate over its duration.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.models.parts.formula import Cells, Rows, SurveyCells
from metapop.models.parts.formula.expressions import level_name
from metapop.models.parts.observation.marks import Mark, durations, measurements
from metapop.models.parts.observation.samples import Samples
from metapop.models.parts.observation.structure import NO_VISITS, Effort, Observation, effort_of
from metapop.models.parts.observation.trials import Trials
from metapop.models.parts.rates import Rate, Rates, Tree
from metapop.models.parts.tables.parts import Tables

THETA = "theta"
_PAPERS = {
    "source": "Miller, D. A. W., K. Pacifici, J. S. Sanderlin and B. J. Reich. 2019. The recent "
    "past and promising future for data integration methods to estimate species' distributions. "
    "Methods in Ecology and Evolution 10:22-37.",
    "sample": "Nichols, J. D., et al. 2008. Multi-scale occupancy estimation and modelling using "
    "multiple detection methods. Journal of Applied Ecology 45:1321-1329.",
    "timed": "Garrard, G. E., S. A. Bekessy, M. A. McCarthy and B. A. Wintle. 2008. When have we "
    "looked hard enough? A novel method for setting minimum survey effort protocols for flora "
    "surveys. Austral Ecology 33:986-998.",
}
_WAITS = "metapop.kernels.observation.waits"


def _fault_at(text: str, at: str) -> str:
    return text.replace("{}", at)


@dataclass(frozen=True)
class Waited(Mark):
    """The time to a visit's first detection. Only the visits of `Methods.timed` need one."""

    is_measured = True

    def read(self, survey: xr.DataArray) -> np.ndarray:
        waits = measurements("waited", self.coordinate, SurveyCells(survey, "visit"))
        return np.where(survey.values == 1, np.nan_to_num(waits), 0)

    def as_coordinate(self, results: np.ndarray) -> np.ndarray:
        return np.where(results[0] == 1, results[1], np.nan)


@dataclass(frozen=True, kw_only=True)
class Methods(Observation):
    """`meanings` has each source's rate. The other fields name covariates of the visits."""

    source: str | None
    labels: tuple[str, ...]  # of the sources, in the order of their rates
    sample: str | None
    duration: str | None
    timed: tuple[str, ...]  # the rates of the sources with waiting times

    @property
    def links_visits(self) -> bool:  # type: ignore[override]
        return bool(self.sample or self.timed)

    @cached_property
    def rates(self) -> dict[str, Rate]:
        rates = {
            name: Rate(meaning, "visit", "log", units="per unit of time")
            if name in self.timed
            else Rate(meaning, "visit")
            for name, meaning in self.meanings.items()
        }
        if self.sample:
            rates[THETA] = Rate("probability that a sample holds the species", "visit")
        return rates | self.other_rates

    @property
    def citations(self) -> list[str]:
        return [paper for field, paper in _PAPERS.items() if getattr(self, field)]

    @property
    def sentences(self) -> dict[str, str]:
        """Return what a report says of each rate."""
        texts = {
            name: rate.meaning.replace("{", "{{").replace("}", "}}")
            for name, rate in self.rates.items()
        }
        return {name: f"The {text} is {{}}." for name, text in texts.items()}

    def effort(self, cells: Cells, made: np.ndarray) -> Effort:
        """Return the visits of each rate, and their `duration` and their `samples`."""
        sources = self._sources(cells, made)
        effort: dict = {name: made & (sources == k) for k, name in enumerate(self.meanings)}
        is_timed = np.any([np.zeros_like(made), *(effort[name] for name in self.timed)], axis=0)
        if self.duration:
            remedy = " If only some sources are timed, write waited={source: column}."
            effort["duration"] = durations(
                self.duration, cells, is_timed, remedy * bool(self.source)
            )
        if self.sample:
            effort["samples"] = Samples.of(self.sample, cells, made & ~is_timed, sources)
            effort[THETA] = effort["samples"].is_replicate
            if not (self.source or isinstance(cells, Rows)):
                cells.refuse(
                    made & ~effort[THETA],
                    lambda at: f"sample={self.sample!r} has no value for {at}. Name its sample.",
                )
        return effort

    def _sources(self, cells: Cells, made: np.ndarray) -> np.ndarray:
        """Return the number of each visit's source."""
        if self.source is None:
            return np.zeros(made.shape, int)
        column = np.broadcast_to(cells.column(self.source, f"source={self.source!r}"), made.shape)
        codes, values = pd.factorize(column.ravel())
        names, codes = [level_name(value) for value in values], codes.reshape(made.shape)
        cells.refuse(
            made & (codes < 0),
            lambda at: f"source={self.source!r} has no value for {at}. Name the visit's source.",
        )
        numbers = np.append(pd.Index(self.labels).get_indexer(names), -1)[codes]
        unknown = [names[code] for code in np.unique(codes[made & (numbers < 0)])]
        cells.refuse(
            made & (numbers < 0),
            lambda at: (
                f"The source {listing(unknown)} has no formula, as at {at}. Add it to p, which has "
                f"{listing(self.labels, 20)}."
            ),
        )
        return numbers

    def lay_out(self, tables: Tables, survey: xr.DataArray, codes: np.ndarray) -> None:
        effort = effort_of(self, survey)
        self._require_evidence(survey, effort)
        for name in self.meanings:
            visits = effort[name]
            replicates = visits & effort.get(THETA, False)
            # In these the occupied state has a part of its own, and the trials rule out the other.
            special = visits if name in self.timed else replicates
            for some, states in (visits & ~special, 2), (special, 1):
                if some.any():
                    trees: list[Tree] = [(0,), (name,)]
                    Trials(tables, np.where(some, codes, -1), NO_VISITS).add(trees[:states])
            if name in self.timed:
                watched = np.where(codes[0] == 1, self._waits(survey, effort), effort["duration"])
                columns = (tables.columns(x * visits) for x in (codes[0] == 1, watched))
                kernels = f"{_WAITS}:add_log_likelihood", f"{_WAITS}:add_gradient"
                tables.add_part(kernels, np.broadcast(tables.lines(1), tables.rows(name), *columns))
            elif replicates.any():
                effort["samples"].lay_out(
                    tables,
                    name,
                    THETA,
                    np.where(replicates, codes[0], -1),
                    SurveyCells(survey, "visit"),
                )
        for data in self.others:
            data.lay_out(tables, survey)

    def _require_evidence(self, survey: xr.DataArray, effort: Effort) -> None:
        for name, label in zip(self.meanings, self.labels, strict=False):
            if not effort[name].any():
                raise InputError(
                    f"p has a formula for the source {label!r}, which no visit has in "
                    f"{self.source!r}. Check its spelling, or leave it out."
                )
        if self.sample:
            effort["samples"].require_replicates(self.sample, SurveyCells(survey, "visit"))

    def _waits(self, survey: xr.DataArray, effort: Effort) -> np.ndarray:
        """Return the waiting times, once each is known to fit its visit."""
        assert self.mark is not None
        cells, column = SurveyCells(survey, "visit"), self.mark.coordinate
        waits, duration = measurements("waited", column, cells), effort["duration"]
        is_timed, detected = duration > 0, survey.values == 1
        faults = {
            "has no value for the detection at {}. Fill it in": detected & np.isnan(waits),
            "is negative at {}. Correct it": waits < 0,
            f"is longer than the visit's {self.duration!r} at {{}}. Give both in one unit": (
                waits > duration
            ),
            "has a time for {}, which has no detection. Correct the one or the other": (
                ~detected & (waits > 0) & (waits < duration)
            ),
        }
        for fault, bad in faults.items():
            cells.refuse(bad & is_timed, partial(_fault_at, f"waited={column!r} {fault}."))
        return np.nan_to_num(waits)

    def starts(self, survey: xr.DataArray) -> Mapping[str, float]:
        """Start a timed source at its plain rate, since the unit of time is the user's."""
        effort = effort_of(self, survey)
        return {
            name: np.log(
                (1 + survey.values[effort[name]].sum())
                / (1 + effort["duration"][effort[name]].sum())
            )
            for name in self.timed
        }

    def acting(self, rates: Rates, effort: Effort) -> Rates:
        """Return each visit's `rate`, and its `p` of a detection if there is anything to find."""
        p = rate = np.zeros(1)
        for name in self.meanings:
            if name in self.timed:
                rate = np.where(effort[name], rates[name], rate)
            else:
                p = np.where(effort[name], rates[name], p)
        p = p - np.expm1(-rate * effort.get("duration", 0))
        return {**effort, "p": p, "rate": rate} | ({THETA: rates[THETA]} if self.sample else {})

    def first_detection(self, rates: Rates, state: int, layer: int = 0) -> np.ndarray:
        return self._given(rates, np.zeros(1)) * state

    def _given(self, rates: Effort, detected: np.ndarray) -> np.ndarray:
        """Return each visit's probability of a detection, given its sample's earlier results."""
        if not self.sample:
            return rates["p"]
        return rates["p"] * rates["samples"].holds(rates[THETA], rates["p"], detected)

    def conditionals(self, rates: Rates, states: np.ndarray, results: np.ndarray) -> np.ndarray:
        probabilities = np.full(results.shape, np.nan)
        probabilities[0] = self._given(rates, results[0] == 1)[0] * states[..., None]
        return np.where(np.isnan(results), np.nan, probabilities)

    def densities(self, rates: Rates, results: np.ndarray) -> np.ndarray:
        rate, p = rates["rate"][0], rates["p"][0]
        is_timed = (results[0] == 1) & (rate > 0)
        return np.where(is_timed, rate * np.exp(-rate * results[1]) / p.clip(1e-300), 1).prod(
            axis=-1
        )

    def simulate(
        self, rates: Effort, states: np.ndarray, visits: int, rng: np.random.Generator
    ) -> np.ndarray:
        uniforms, present = rng.random((*states.shape, visits)), states[..., None] > 0
        if self.sample:
            present = present & rates["samples"].draw(rates[THETA][0], rng)
        detected = present & (uniforms < rates["p"][0])
        if not self.timed:
            return detected[None].astype(np.float32)
        rate = rates["rate"][0]
        waits = np.minimum(-np.log1p(-uniforms) / rate.clip(1e-300), rates["duration"] * (1 - 1e-6))
        return np.array([detected, np.where(detected, waits, 0)], np.float32)
