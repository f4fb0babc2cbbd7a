"""The levels of a category or a group, and each cell's index among them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from metapop.errors import listing
from metapop.models.parts.formula.expressions import Evaluator, level_name


def levels_of(values: np.ndarray, order: Sequence[object] | None) -> list[str]:
    distinct = pd.unique(values.ravel())
    distinct = distinct[~pd.isna(distinct)]
    if order is not None:
        present = set(distinct)
        return [level_name(level) for level in order if level in present]
    numeric = distinct.dtype.kind in "fiub"
    ordered = np.sort(distinct) if numeric else sorted(distinct, key=level_name)
    return list(dict.fromkeys(map(level_name, ordered)))


def codes_of(
    values: np.ndarray, levels: Sequence[str], label: str, evaluator: Evaluator
) -> np.ndarray:
    """-1 stands for a gap or an unknown level, where that does no harm."""
    codes, distinct = pd.factorize(values.ravel())
    position = {level: k for k, level in enumerate(levels)}
    codes = np.array([position.get(level_name(value), -1) for value in distinct] + [-1])[codes]
    codes, cells = codes.reshape(values.shape), evaluator.cells
    cells.refuse(
        codes < 0,
        lambda at: (
            f"{evaluator.context}: {label} is "
            f"{level_name(values[(codes < 0) & cells.used(codes.shape)][0])!r} for {at}, a "
            f"category that the fit never saw. It knows {listing(levels, 20)}."
        ),
    )
    return codes
