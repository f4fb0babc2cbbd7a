"""Arguments that say yes or no of each cell: a covariate's name, or a condition on covariates."""

import ast
from contextlib import suppress

import numpy as np
import pandas as pd

from metapop.errors import InputError
from metapop.models.parts.formula.cells import Cells
from metapop.models.parts.formula.expressions import Evaluator
from metapop.models.parts.formula.factors import Factor

_WORDS = {"true": 1.0, "yes": 1.0, "1": 1.0, "false": 0.0, "no": 0.0, "0": 0.0}
_WANTED = {
    "available": ("is 0 in the years without a patch", "wet", "depth > 5"),
    "certain": ("is 1 for a detection beyond doubt", "confirmed", "score > 0.9"),
    "exact": ("is 1 on visits that make no false detections", "trapped", "method == 2"),
}


def condition(argument: str, text: object, cells: Cells | None = None) -> Factor:
    """Read an argument as a covariate's name, whatever its letters, or else as an expression."""
    if not isinstance(text, str) or not text.strip("~ "):
        meaning, name, example = _WANTED[argument]
        raise InputError(
            f"{argument}={text!r} must name a covariate that {meaning}, as in "
            f"{argument}={name!r}, or be a condition, as in {argument}={example!r}."
        )
    if cells is None or not cells.has(text):
        with suppress(ValueError, SyntaxError):
            return Factor.of(text.strip("~ "))
    return Factor(text, ast.Name(text))


def values_of(argument: str, factor: Factor, cells: Cells) -> np.ndarray:
    """Return a condition as numbers (site, year, visit), with NaN at gaps."""
    context = f"{argument}={factor.label!r}"
    with np.errstate(all="ignore"):
        values = Evaluator(cells.allowing_gaps(), {}, context, learning=True).value(factor.tree)
    if values.dtype.kind in "fiub":
        return values.astype(float)
    codes, distinct = pd.factorize(values.ravel())
    if unknown := [word for word in map(str, distinct) if word.lower() not in _WORDS]:
        raise InputError(
            f"{context} holds {unknown[0]!r}, which is neither a number nor yes or no. "
            f"Write a condition, such as {argument}=\"{factor.label} == '{unknown[0]}'\"."
        )
    numbers = np.array([*(_WORDS[str(word).lower()] for word in distinct), np.nan])
    return numbers[codes].reshape(values.shape)
