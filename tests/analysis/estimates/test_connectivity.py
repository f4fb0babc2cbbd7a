import numpy as np
import pytest

import metapop as mp
from tests.forecasting.fits import MOSTLY_PRIOR, UNCONVERGED, tolerating
from tests.models.ifm import plain

QUICK = {"chains": 2, "draws": 6, "warmup": 30, "seed": 1}


def test_of_a_survey(rail):
    found = mp.connectivity(rail, alpha=0.8, beta=0.5)
    expected = plain.connectivity(rail, (rail == 1).any("visit").values, plain.TRUTH)
    assert found.dims == ("site", "year")
    np.testing.assert_allclose(found, expected, rtol=2e-3)


@tolerating(UNCONVERGED, MOSTLY_PRIOR)
def test_of_a_fit_takes_states_and_parameters_of_the_same_draw(rail):
    fit = mp.sample(mp.IFM(kernel="gaussian"), rail, **QUICK)
    found, at = mp.connectivity(fit), {"chain": 1, "draw": 4}
    theta = {name: float(fit.posterior[name].sel(at)) for name in ("alpha", "beta")}
    expected = plain.connectivity(rail, fit.latent.z.sel(at).values, theta, "gaussian")
    assert found.chunks
    np.testing.assert_allclose(found.sel(at), expected, rtol=5e-3, atol=1e-6)


@tolerating(UNCONVERGED)
def test_a_fit_without_a_kernel_needs_one(rail):
    fit = mp.sample(mp.DynamicOccupancy(), rail, **QUICK)
    with pytest.raises(mp.InputError, match="Give alpha="):
        mp.connectivity(fit)
    assert mp.connectivity(fit, alpha=1, beta=0).sizes["draw"] == 6
