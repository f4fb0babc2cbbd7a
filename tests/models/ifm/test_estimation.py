import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize

import metapop as mp
from metapop.models.ifm.estimation import likelihoods
from tests.models.ifm import plain
from tests.models.ifm.plain import TRUTH, blank_survey, enumerate_states, tiny_survey

KERNEL = {"alpha": 0.8, "beta": 0.5}
STEADY = TRUTH | {"delta": 3.8}


@pytest.fixture(scope="module")
def steady():
    blank = blank_survey(200, 5, visits=1, extent=15)
    return mp.simulate(mp.IFM("missing", first_year="stationary"), blank, STEADY, seed=2)


def logistic_regression(y, *columns, offset=None):
    design = sm.add_constant(np.column_stack(columns))
    return sm.GLM(y, design, sm.families.Binomial(), offset=offset).fit()


def test_snapshot_regression_is_logistic_regression_with_an_offset(steady):
    z = steady.z.values[:, :1]
    offset = 2 * np.log(plain.connectivity(steady, z, KERNEL)[:, 0])
    expected = logistic_regression(z[:, 0], np.log(steady.area_ha), offset=offset)
    with pytest.warns(mp.MetapopWarning, match="identifies only mu"):
        fit = mp.estimate(mp.IFM(priors=KERNEL), steady.isel(year=[0]), method="snapshot")
    np.testing.assert_allclose([-np.log(fit.mu_delta2), fit.chi], expected.params, atol=1e-4)
    np.testing.assert_allclose(fit.se, expected.bse, rtol=1e-3)
    assert fit.attrs["pseudo_loglik"] == pytest.approx(expected.llf, abs=1e-4)
    assert "aic" not in fit.attrs
    with pytest.raises(mp.InputError, match="min_area"):
        mp.forecast(fit)


def test_a_minimum_area_separates_mu_from_delta(steady):
    snapshot = steady.isel(year=[0])
    with pytest.warns(mp.MetapopWarning, match="identifies only mu|'beta' is on the boundary"):
        joined = mp.estimate(mp.IFM(), snapshot, method="snapshot")
    with pytest.warns(mp.MetapopWarning, match="'beta' is on the boundary"):
        fit = mp.estimate(mp.IFM(priors={"min_area": 0.07}), snapshot, method="snapshot")
    assert fit.mu * fit.delta**2 == pytest.approx(float(joined.mu_delta2), rel=0.02)
    assert fit.min_area == pytest.approx(0.07)
    assert mp.forecast(fit, years=3, replicates=20).occupied[:, 0].mean() == snapshot.sum()


def test_logistic_turnover_is_two_logistic_regressions(steady):
    z = steady.z.values > 0
    log_s, was, now = np.log(plain.connectivity(steady, z[:, :-1], KERNEL)), z[:, :-1], z[:, 1:]
    log_area = np.log(steady.area_ha.values)[:, None] + 0 * log_s
    gains = logistic_regression(now[~was], log_s[~was])
    losses = logistic_regression(~now[was], log_area[was], log_s[was])
    fit = mp.estimate(mp.IFM(priors=KERNEL), steady, method="logistic")
    np.testing.assert_allclose(
        [*fit.colonization_coef, fit.colonization_slope], gains.params, atol=1e-3
    )
    np.testing.assert_allclose(
        [*fit.extinction_coef, fit.extinction_slope], losses.params, atol=1e-3
    )
    assert fit.attrs["aic"] == pytest.approx(gains.aic + losses.aic, abs=1e-3)
    last = np.log(plain.connectivity(steady, z[:, -1:], KERNEL))[:, 0]
    table = sm.add_constant(np.column_stack([log_area[:, 0], last]))
    expected = np.where(z[:, -1], 1 - losses.predict(table), gains.predict(table[:, [0, 2]]))
    future = mp.forecast(fit, years=1, replicates=2000, seed=1)
    np.testing.assert_allclose(future.occupancy[:, 1], expected, atol=0.05)


def test_logistic_turnover_takes_an_offset_and_a_link(steady):
    z = steady.z.values > 0
    log_s, empty = np.log(plain.connectivity(steady, z[:, :-1], KERNEL)), ~z[:, :-1]
    offset = (0.3 * steady.quality.values[:, None] + 0 * log_s)[empty]
    family = sm.families.Binomial(sm.families.links.CLogLog())
    gains = sm.GLM(z[:, 1:][empty], sm.add_constant(log_s[empty]), family, offset=offset).fit()
    arguments = {"colonization": "~ offset(0.3 * quality)", "link": {"colonization": "cloglog"}}
    fit = mp.estimate(mp.IFM(**arguments, priors=KERNEL), steady, method="logistic")
    found = [*fit.colonization_coef, fit.colonization_slope]
    np.testing.assert_allclose(found, gains.params, atol=1e-3)


def test_nonlinear_turnover_finds_the_plain_maximum(steady):
    def cost(logs):
        return -plain.transition_loglik(
            steady, steady.z.values, dict(zip(names, np.exp(logs), strict=True)) | {"beta": 0.5}
        )

    names = ["alpha", "delta", "mu", "chi"]
    best = minimize(cost, np.log([STEADY[name] for name in names]), method="Nelder-Mead")
    fit = mp.estimate(mp.IFM(priors={"beta": 0.5}), steady, method="turnover")
    assert fit.attrs["loglik"] == pytest.approx(-best.fun, abs=2e-3)
    np.testing.assert_allclose([fit[name] for name in names], np.exp(best.x), rtol=0.01)


def test_combined_adds_the_first_snapshot_to_the_turnover(steady):
    model = mp.IFM(priors=STEADY)
    with pytest.warns(mp.MetapopWarning, match="Snapshot regression used 2001 alone"):
        parts = [
            mp.estimate(model, steady, method=m).attrs for m in ("snapshot", "turnover", "combined")
        ]
    assert parts[2]["pseudo_loglik"] == pytest.approx(
        parts[0]["pseudo_loglik"] + parts[1]["loglik"]
    )


@pytest.mark.parametrize("pre_years", [None, 2])
def test_the_monte_carlo_likelihood_approaches_the_exact_one(monkeypatch, pre_years):
    monkeypatch.setattr(likelihoods, "PARTICLES", 20_000)
    monkeypatch.setattr(likelihoods, "RUNS_TO_EQUILIBRIUM", 20_000)
    survey, theta = tiny_survey(["10 .. 10", "00 .. 10", "10 .. .."]), TRUTH | {"mu": 0.1}
    first = (
        {"first_year": "stationary", "pre_years": 2} if pre_years else {"first_year": "conditional"}
    )
    with pytest.warns(mp.MetapopWarning, match="missed detections"):
        fit = mp.estimate(mp.IFM(priors=theta, **first), survey, method="monte_carlo")
    exact = enumerate_states(survey, theta, "missing", pre_years)[1].sum() * (1 if pre_years else 8)
    assert fit.attrs["loglik"] == pytest.approx(np.log(exact), abs=0.03)


@pytest.mark.slow
def test_monte_carlo_recovers_the_parameters(steady):
    survey = steady.where(steady.year != 2003)
    fit = mp.estimate(mp.IFM(priors=KERNEL), survey, method="monte_carlo")
    truth = [np.log(STEADY["delta"]), np.log(STEADY["mu"]), STEADY["chi"]]
    assert (abs(fit.estimate - truth) < 3 * fit.se).all()
    assert (fit.se < 0.3).all()


def test_what_no_estimator_can_do_is_refused(steady):
    with pytest.raises(mp.InputError, match="method='best'"):
        mp.estimate(mp.IFM(), steady, method="best")
    with pytest.raises(mp.InputError, match="random effect"):
        mp.estimate(mp.IFM(extinction="~ (1|year)"), steady)
    with pytest.raises(mp.InputError, match="method='snapshot'"):
        mp.estimate(mp.IFM(), steady.isel(year=[0]))


def test_missed_detections_are_pointed_out(survey):
    with pytest.warns(mp.MetapopWarning, match="missed detections"):
        mp.estimate(mp.IFM(priors=KERNEL), survey)
