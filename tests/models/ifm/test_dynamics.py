"""Simulations and forecasts against a plain NumPy patch occupancy model."""

import numpy as np
import pytest

import metapop as mp
from tests.models.ifm import plain
from tests.models.ifm.plain import TRUTH, blank_survey
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

REPLICATES, YEARS = 6000, 12


def assert_matches(future, survey, start, theta, sd_year=0.0, **options):
    rng, z = np.random.default_rng(0), np.tile(start[:, None], REPLICATES)
    for _ in range(YEARS):
        eta_e = rng.normal(0, sd_year, REPLICATES)
        z = rng.random(z.shape) < plain.next_year(survey, z, theta, eta_e=eta_e, **options)
    last = future.isel(year=-1)
    np.testing.assert_allclose(last.occupancy, z.mean(axis=1), atol=4.5 * np.sqrt(0.5 / REPLICATES))
    assert last.occupied.std() == pytest.approx(z.sum(axis=0).std(), rel=0.06)
    assert last.extinction_probability == pytest.approx((~z.any(axis=0)).mean(), abs=0.035)


@pytest.mark.parametrize(
    ("arguments", "extra", "options"),
    [
        ({}, {"delta": 3.0}, {}),
        ({"rescue": False, "kernel": "gaussian"}, {}, {"rescue": False, "kernel": "gaussian"}),
        ({"exponent": "estimate"}, {"exponent": 0.3, "alpha": 30.0}, {}),
        ({"background": True, "target_area": True}, {"background": 0.1, "zeta": 0.5}, {}),
    ],
)
@pytest.mark.parametrize("on_tree", [False, True])
def test_forecasts(survey, request, on_tree, arguments, extra, options):
    if on_tree:
        request.getfixturevalue("tree")
    survey = survey.isel(year=[0]).fillna(0)
    fit = mp.sample(mp.IFM("naive", priors=TRUTH | extra, **arguments), survey, draws=5, warmup=0)
    future = mp.forecast(fit, years=YEARS, replicates=REPLICATES, seed=1)
    assert_matches(future, survey, survey.max(["year", "visit"]).values, TRUTH | extra, **options)


def test_year_effects_are_drawn_afresh(survey):
    survey = survey.fillna(0)
    fixed = TRUTH | {"sd_extinction_year": 1.0, "colonization_coef": 0.8}
    model = mp.IFM("naive", colonization="~ quality", extinction="~ (1|year)", priors=fixed)
    future = mp.forecast(
        mp.sample(model, survey, draws=50), years=YEARS, replicates=REPLICATES, seed=1
    )
    start, eta_c = survey.isel(year=-1).max("visit").values, 0.8 * survey.quality.values[:, None]
    assert_matches(future, survey, start, TRUTH, sd_year=1.0, eta_c=eta_c)


@SHORT_CHAINS
@WEAK_DATA
def test_a_forecast_takes_parameters_and_states_of_the_same_draw(survey):
    fit = mp.sample(mp.IFM(priors={"chi": 0}), survey, chains=2, draws=20, seed=1)
    alive = np.random.default_rng(0).random((2, 20)) < 0.5
    fit["latent"]["z"] = (
        fit.latent.z * 0
        + np.where(alive, 1, np.arange(45)[:, None, None] == 0).transpose(1, 2, 0)[..., None]
    )
    fit["posterior"]["mu"] = fit.posterior.mu * 0 + np.where(alive, 1e-12, 1e6)
    occupied = mp.forecast(fit, years=1, replicates=200, seed=1).occupied.values
    assert (occupied[occupied[:, 0] == 45, 1] == 45).all()
    assert occupied[occupied[:, 0] == 1, 1].max() < 20


@SHORT_CHAINS
@WEAK_DATA
def test_naive_starts_from_each_last_observed_state():
    survey = plain.tiny_survey(["10 10 ..", "10 00 ..", "00 01 10", ".. .. .."])
    fit = mp.sample(mp.IFM("naive"), survey, draws=20)
    assert mp.forecast(fit, years=1, replicates=9).occupancy[:, 0].values.tolist() == [1, 0, 1, 0]


def test_simulate_keeps_the_visits_and_follows_the_model():
    blank = blank_survey(900, 4, visits=3, extent=30, gaps=0.2)
    values = TRUTH | {"psi1": 0.4, "p": [0.9, 0.5, 0.2, 0.7], "colonization_coef": {"rain": 1.0}}
    model = mp.IFM(colonization="~ rain")
    survey = mp.simulate(model, blank, values, seed=3)
    z = survey.z.values
    assert survey.identical(mp.simulate(model, blank, values, seed=3))
    np.testing.assert_array_equal(survey.isnull(), blank.isnull())
    assert survey.where(survey.z == 0).sum() == 0
    np.testing.assert_allclose(
        survey.where(survey.z == 1).mean(["site", "visit"]), values["p"], atol=0.05
    )
    chance = plain.next_year(blank, z[:, :-1], TRUTH, eta_c=blank.rain.values[:-1])
    score = (z[:, 1:] - chance).sum(axis=0) / np.sqrt((chance * (1 - chance)).sum(axis=0))
    assert abs(score).max() < 3.5


def test_simulate_names_what_is_wrong_with_the_parameters(survey):
    with pytest.raises(mp.InputError, match="lacks 'psi1', 'p'"):
        mp.simulate(mp.IFM(), survey, TRUTH)
    with pytest.raises(mp.InputError, match="'phi', which this model lacks"):
        mp.simulate(mp.IFM("missing"), survey, TRUTH | {"psi1": 0.5, "phi": 1})
    with pytest.raises(mp.InputError, match=r"parameters\['psi1'\]"):
        mp.simulate(mp.IFM("missing"), survey, TRUTH | {"psi1": 2})


def test_predictions_follow_the_formulas(survey):
    fit = mp.sample(mp.IFM("naive", priors=TRUTH), survey, draws=5)
    found = mp.predict(fit, {"area_ha": [0.01, 4], "connectivity": [0, 3], "distance": 2})
    np.testing.assert_allclose(found.kernel, np.exp(-1.6))
    np.testing.assert_allclose(found.colonization, [0, 0.8])
    np.testing.assert_allclose(found.extinction, [1, 0.2 * 0.35 / 4**0.4])
    expected = np.minimum(1, 0.35 / survey.area_ha**0.4)
    np.testing.assert_allclose(mp.predict(fit).intrinsic_extinction, expected)


def test_a_constant_detection_formula_takes_a_probability(survey):
    model, truth = mp.IFM(p="~ 1"), TRUTH | {"psi1": 0.6}
    by_chance = mp.simulate(model, survey, truth | {"p": 0.5}, seed=1)
    assert by_chance.equals(mp.simulate(model, survey, truth | {"p_coef": [0.0]}, seed=1))
