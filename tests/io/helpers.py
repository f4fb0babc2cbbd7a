import re
import warnings
from contextlib import contextmanager

import numpy as np
import xarray as xr

import metapop as mp

NO_YEARS = "no years are named"
NO_IDS = "there are no ids"
NO_HEADER = "there is no header"
NO_NAMES = "the covariates have no names"
NO_VISITS = "there is no visit column"
NO_ZEROS = "every visit is a detection"
RUN_TOGETHER = "the last digit was read as the visit"


@contextmanager
def warns(*patterns):
    """Expect a warning of the package's for each pattern. Any other is still an error."""
    with warnings.catch_warnings(record=True) as caught:
        for pattern in patterns:
            warnings.filterwarnings("always", f".*(?:{pattern})", mp.MetapopWarning)
        yield
    messages = [str(one.message) for one in caught if issubclass(one.category, mp.MetapopWarning)]
    for pattern in patterns:
        assert any(re.search(pattern, text) for text in messages), f"No warning says {pattern!r}"


def assert_same(actual, expected):
    """Identical but for the reader's notes."""
    xr.testing.assert_identical(actual.drop_attrs(deep=False), expected.drop_attrs(deep=False))


def histories(survey):
    """Each site's detections as text, with '.' for no visit and a space between years."""
    text = np.where(survey.isnull(), ".", survey.fillna(0).astype(int).astype(str))
    return {
        site: " ".join(map("".join, years))
        for site, years in zip(survey["site"].values, text, strict=True)
    }


def made(survey):
    """As `histories`, without the gaps."""
    return {site: text.replace(".", "") for site, text in histories(survey).items()}


def lines(*rows):
    return "\n".join(rows) + "\n"
