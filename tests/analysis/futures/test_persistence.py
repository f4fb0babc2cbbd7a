import numpy as np
import pytest
import xarray as xr

import metapop as mp


def test_four_futures_by_hand():
    counts = [[3, 0, 0, 0], [3, 1, 0, 2], [3, 1, 2, 2], [3, 3, 3, 3]]
    future = xr.Dataset({"occupied": (("replicate", "year"), counts)}, {"year": range(2020, 2024)})
    found = mp.persistence(future, threshold=2)
    np.testing.assert_allclose(found.extinction_probability, [0, 0.25, 0.5, 0.25])
    np.testing.assert_allclose(found.extinct_by, [0, 0.25, 0.5, 0.5])
    np.testing.assert_allclose(found.threshold_probability, [0, 0.75, 0.75, 0.75])
    np.testing.assert_allclose(found.extinct_by_se[-1], 0.25)
    np.testing.assert_array_equal(found.time_to_extinction, [1, 2, np.nan, np.nan])
    np.testing.assert_array_equal(found.time_quantile, [1, 1, 2, np.inf, np.inf])
    assert (found.censored, found.restricted_mean_time) == (0.5, 2.25)
    assert found.extinct_by_upper[0] == pytest.approx(0.4899, abs=1e-4)  # Wilson's, for 0 of 4


def test_anything_else_is_refused(rail):
    with pytest.raises(mp.InputError, match="Expected a forecast"):
        mp.persistence(rail)
