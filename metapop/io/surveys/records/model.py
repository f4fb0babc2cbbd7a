"""What every format of records comes down to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from metapop.io.tables.cells.moments import Moments
from metapop.io.tables.table import Column, Table


@dataclass
class Effort:
    """A row for each deployment, which has an `end`, or for each visit."""

    table: Table  # its columns are the covariates
    links: dict[str, Column]  # what a record may share with its row: site, and perhaps more
    start: Moments | None
    end: Moments | None = None
    outages: list[tuple[Moments, Moments]] = field(default_factory=list)
    unusable: dict[str, np.ndarray] = field(default_factory=dict)  # rows, by reason
    same_as: np.ndarray | None = None  # the row that stands for each, where several are one visit
    stands_in: np.ndarray | None = None  # rows that are only a part of that one, and no copy
    lasts: np.ndarray | None = None  # each visit's seconds, or NaN
    day_start: int = 0  # seconds after midnight

    @property
    def unit(self) -> str:
        return "visit" if self.end is None else "deployment"

    @property
    def usable(self) -> np.ndarray:
        return ~np.any([np.zeros(len(self.table), bool), *self.unusable.values()], axis=0)


@dataclass
class Records:
    table: Table  # with the further columns that a format asked for
    links: dict[str, Column]
    names: dict[str, Column]  # of species, as in `taxa.NAMES`
    when: Moments | None = None
    scores: Column | None = None
    counts: list[Column] = field(default_factory=list)  # of individuals, if counts are kept
    void: dict[str, np.ndarray] = field(default_factory=dict)  # no detections, by reason
    doubts: dict[str, np.ndarray] = field(default_factory=dict)  # rows that count, by warning
    unexamined: np.ndarray | None = None  # rows of pictures that nobody classified
    aliases: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by scientific name


@dataclass(frozen=True)
class Observed:
    records: Records
    effort: Effort
