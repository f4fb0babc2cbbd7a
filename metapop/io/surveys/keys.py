"""Number rows by what they share, such as a site, a visit or a name."""

import numpy as np
import pandas as pd


def combined(*codes: np.ndarray) -> np.ndarray:
    """Return a code for each row's combination of these codes, in order of appearance."""
    keys = np.zeros(1, np.int64)
    for part in codes:
        keys = pd.factorize(keys * (part.max() + 1) + part)[0]
    return keys


def last_rows(codes: np.ndarray) -> np.ndarray:
    """Return the last row that has each code."""
    rows = np.zeros(codes.max() + 1, np.int32)
    rows[codes] = np.arange(len(codes))
    return rows


def ordinals(*codes: np.ndarray) -> np.ndarray:
    """Number the rows that share all of these codes, from 1. pandas' cumcount is slower."""
    keys = np.ravel_multi_index(codes, [part.max() + 1 for part in codes])
    order, index = np.argsort(keys, kind="stable"), np.arange(len(keys))
    is_first = np.diff(keys[order], prepend=-1) != 0
    numbers = np.empty(len(keys), np.int64)
    numbers[order] = index - np.maximum.accumulate(index * is_first) + 1
    return numbers
