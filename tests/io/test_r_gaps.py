"""R's integers: NA as reticulate hands it over, and sequences as saveRDS packs them."""

from pathlib import Path

import numpy as np
import pandas as pd

import metapop as mp

WITH_NA = np.array([1, -(2**31), 0], np.int32)


def test_it_is_a_gap_in_a_survey():
    table = pd.DataFrame({"site": [*"abc"], "year": 2020, "detected": WITH_NA})
    np.testing.assert_array_equal(mp.read_survey(table).values.ravel(), [1, np.nan, 0])


def test_it_is_a_gap_in_a_site_covariate():
    sites = mp.read_sites(pd.DataFrame({"site": [*"abc"], "fish": WITH_NA}))
    np.testing.assert_array_equal(sites["fish"], [1, np.nan, 0])


def test_a_descending_sequence_is_whole():
    """The file has data.frame(site = "a", year = 2020:2017, detected = c(1, 0, 0, 1))."""
    survey = mp.read_survey(Path(__file__).parent / "r/descending.rds")
    assert survey["year"].values.tolist() == [2017, 2018, 2019, 2020]
    assert survey.values.ravel().tolist() == [1, 0, 0, 1]
