import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.regression.linear_model import yule_walker

import metapop as mp
from metapop.analysis.estimates import stationarity as tests
from tests.forecasting.fits import UNCONVERGED, tolerating
from validation.check_rates import dynamic_bayesian, single_season


def autoregression(chains, draws, weights=(0.6,)):
    noise = np.random.default_rng(1).normal(size=(chains, draws + 200))
    return lfilter([1], [1, *-np.array(weights)], noise)[:, 200:]


@pytest.mark.filterwarnings("ignore:yule_walker currently returns")
def test_the_spectrum_is_that_of_the_best_yule_walker_fit():
    series, n = autoregression(3, 500, (0.5, 0.3, -0.2)), 500
    for row, ours in zip(series, tests.spectrum_at_zero(series), strict=True):
        fits = [tuple(yule_walker(row, order, method="mle"))[:2] for order in range(1, 27)]
        weights, sd = min(fits, key=lambda fit: n * np.log(fit[1] ** 2) + 2 * len(fit[0]))
        assert ours == pytest.approx(sd**2 * n / (n - len(weights) - 1) / (1 - weights.sum()) ** 2)
    assert tests.spectrum_at_zero(autoregression(1, 100_000)) == pytest.approx(6.25, rel=0.1)


def test_the_cramer_von_mises_tail_has_the_published_critical_values():
    found = tests.cramer_von_mises_tail(np.array([0.34730, 0.46136, 0.74346, 1.16786, 0, 1e9]))
    assert found == pytest.approx([0.1, 0.05, 0.01, 0.001, 1, 0], abs=1e-5)


def test_stationary_chains_are_rejected_at_the_stated_level():
    series = autoregression(600, 2000)
    assert tests.geweke(series).std() == pytest.approx(1, abs=0.1)
    p, discard, halfwidth = tests.heidelberger_welch(series + 2)
    assert 0.02 < (p < 0.05).mean() < 0.09 and (discard[p > 0.05] == 0).all()
    assert np.nanmedian(halfwidth) == pytest.approx(1.96 * (6.25 / 2000) ** 0.5 / 2, rel=0.05)


def test_a_slow_start_a_late_jump_and_a_constant_are_told_apart():
    draws = np.repeat(autoregression(2, 2000)[..., None], 4, axis=2)
    draws[0, :380, 1] += 3
    draws[1, :950, 2] += 3
    draws[..., 3] = 7
    found = tests.stationarity(draws)
    for name in ("geweke_p", "heidelberger_p"):
        assert (
            found[name][0] > 0.05 and (found[name][1:3] < 0.001).all() and np.isnan(found[name][3])
        )
    assert found["heidelberger_discard"][1] == 0.2 and np.isnan(found["heidelberger_discard"][2])


@tolerating(UNCONVERGED)
def test_summary_adds_the_tests_on_request():
    fit = dynamic_bayesian(1)
    table = mp.summary(fit, variables="p_coef", stationarity=True)
    assert table["geweke_z"].item() == tests.geweke(fit.posterior["p_coef"].values[..., 0]).item()
    assert "geweke_z" not in mp.summary(fit, variables="p_coef")
    with pytest.raises(mp.InputError, match="has none"):
        mp.summary(single_season(1), stationarity=True)
