"""The gaps in a covariate that a model imputes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from metapop.survey import is_gap


@dataclass(frozen=True)
class Gaps:
    """A covariate's gaps. Each takes one of the `values`, and is located by its `labels`."""

    name: str
    values: np.ndarray  # numbers in ascending order, or categories
    labels: Mapping[str, np.ndarray]  # by dimension
    probabilities: np.ndarray  # (gap, the choice of the gap before or 1, value), from the prior
    follows: np.ndarray  # (gap,): whether its probabilities depend on that choice

    def __len__(self) -> int:
        return len(self.probabilities)

    @property
    def variable(self) -> str:
        """Return the name of the imputed values in the posterior."""
        return "imputed_" + re.sub(r"\W+", "_", self.name).strip("_")

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind == "f"

    @property
    def numbers(self) -> np.ndarray:
        """Return the values as the posterior has them: a category as its index, from 1."""
        return self.values if self.is_numeric else np.arange(1.0, len(self.values) + 1)

    @property
    def encoding(self) -> dict[str, Any]:
        labels = {dim: values.tolist() for dim, values in self.labels.items()}
        return {"values": self.values.tolist(), "labels": labels}

    def choices(self, numbers: np.ndarray) -> np.ndarray:
        """Return the index of the possible value that is nearest to each number."""
        return np.searchsorted((self.numbers[1:] + self.numbers[:-1]) / 2, numbers)

    def drawn(self, uniforms: np.ndarray) -> np.ndarray:
        """Turn one uniform number for each gap into a choice from its prior."""
        below = self.probabilities.cumsum(axis=2)[..., :-1]
        each = (uniforms[:, None, None] > below).sum(axis=2)
        choices = each[:, 0].copy()
        for gap in np.flatnonzero(self.follows):
            choices[gap] = each[gap, choices[gap - 1]]
        return choices

    @cached_property
    def stand_ins(self) -> np.ndarray:
        """Return the choices at which a design is first built, spread as by the prior."""
        return self.drawn((0.5 + np.arange(len(self)) * (5**0.5 - 1) / 2) % 1)

    def locate(self, variable: xr.Variable, coords: Mapping[Any, xr.Variable]) -> np.ndarray:
        """Return the number of each cell's gap, or -1 for a value or another survey's gap."""
        numbers = np.full(variable.shape, -1)
        if not set(self.labels) <= set(variable.dims):
            return numbers
        indices = [pd.Index(coords[d].values).get_indexer(at) for d, at in self.labels.items()]
        present = np.flatnonzero(np.all([np.zeros(len(self)) == 0, *(p >= 0 for p in indices)], 0))
        axes = [variable.dims.index(dim) for dim in self.labels]
        view = np.moveaxis(numbers, axes, range(-len(axes), 0))
        view[(..., *(index[present] for index in indices))] = present
        return np.where(is_gap(np.asarray(variable.values)), numbers, -1)
