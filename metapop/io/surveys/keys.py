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
    """Number the rows that share all of these codes, from 1."""
    return pd.Series(codes[0]).groupby(list(codes), sort=False).cumcount().to_numpy() + 1
