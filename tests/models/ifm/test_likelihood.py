"""The likelihood that a running chain holds, against plain NumPy at the same draw."""

import numpy as np
import pandas as pd
import pytest

import metapop as mp
from tests.models.ifm import plain
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

pytestmark = [SHORT_CHAINS, WEAK_DATA]  # every test takes 40 draws on 45 sites
BARRIER = np.random.default_rng(0).random((45, 45))


def draws_of(model, survey):
    fit = mp.sample(model, survey, chains=1, draws=40, warmup=100, seed=1)
    for draw in (14, 30, 39):
        posterior = fit.posterior.to_dataset().isel(chain=0, draw=draw)
        loglik = fit.sample_stats.transition_loglik.values[0, draw]
        yield {n: v.values for n, v in posterior.items()}, fit.latent.z.values[0, draw], loglik


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ({}, {}),
        ({"variant": "missing", "first_year": "conditional"}, {}),
        ({"rescue": False}, {"rescue": False}),
        ({"rescue": False, "exponent": "estimate", "background": True}, {"rescue": False}),
        ({"kernel": "gaussian"}, {"kernel": "gaussian"}),
        ({"kernel": "fat_tailed"}, {"kernel": "fat_tailed"}),
        ({"exponent": 1.3}, {}),
        ({"exponent": "estimate", "target_area": True}, {}),
        ({"background": True}, {}),
    ],
    ids=str,
)
def test_options(survey, arguments, options):
    for theta, z, loglik in draws_of(mp.IFM(**arguments), survey):
        expected = plain.transition_loglik(survey, z, theta, **options)
        assert loglik == pytest.approx(expected, abs=2e-3)


def test_naive_counts_only_sites_surveyed_in_both_years(survey):
    surveyed = survey.notnull().any("visit").values
    for theta, _, loglik in draws_of(mp.IFM("naive"), survey):
        z, counted = survey.max("visit").values > 0, surveyed[:, 1:] & surveyed[:, :-1]
        assert loglik == pytest.approx(plain.transition_loglik(survey, z, theta, counted), abs=2e-3)


def test_matrices_are_matched_by_label(survey):
    ids, shuffled = survey.site.values, np.random.default_rng(1).permutation(survey.site.values)
    barriers = pd.DataFrame(BARRIER, ids, ids).loc[shuffled, ids[::-1]]
    distances = pd.DataFrame(plain.distances(survey), ids, ids).loc[ids[::-1], shuffled]
    model = mp.IFM(barriers=barriers, distances=distances)
    for theta, z, loglik in draws_of(model, survey.drop_vars(["x_km", "y_km"])):
        expected = plain.transition_loglik(survey, z, theta, barrier=BARRIER)
        assert loglik == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("on_tree", [False, True])
def test_covariates_are_those_of_the_starting_year(survey, request, on_tree):
    if on_tree:
        request.getfixturevalue("tree")
    quality, rain = survey.quality.values[:, None], survey.rain.values[:-1]
    model = mp.IFM(colonization="~ quality + rain", extinction="~ quality:rain")
    for theta, z, loglik in draws_of(model, survey):
        eta_c = theta["colonization_coef"][0] * quality + theta["colonization_coef"][1] * rain
        eta_e = theta["extinction_coef"][0] * quality * rain
        expected = plain.transition_loglik(survey, z, theta, eta_c=eta_c, eta_e=eta_e)
        assert loglik == pytest.approx(expected, abs=2e-3)


def test_random_effects(survey):
    model = mp.IFM(colonization="~ rain + (1|year)", extinction="~ (1|year) + (1|site)")
    for theta, z, loglik in draws_of(model, survey):
        eta_c = (
            theta["colonization_effect_year"] + theta["colonization_coef"] * survey.rain.values[:-1]
        )
        eta_e = theta["extinction_effect_year"] + theta["extinction_effect_site"][:, None]
        expected = plain.transition_loglik(survey, z, theta, eta_c=eta_c, eta_e=eta_e)
        assert loglik == pytest.approx(expected, abs=2e-3)


def test_logistic_transitions(survey):
    for theta, z, loglik in draws_of(
        mp.IFM(transitions="logistic", extinction="~ quality"), survey
    ):
        eta_e = (
            theta["extinction_coef"][0]
            + theta["extinction_coef"][1] * survey.quality.values[:, None]
        )
        expected = plain.transition_loglik(
            survey, z, theta, eta_c=theta["colonization_coef"], eta_e=eta_e
        )
        assert loglik == pytest.approx(expected, abs=2e-3)


def test_derived_quantities_follow_from_the_draw(survey):
    for theta, z, _ in draws_of(mp.IFM(), survey):
        colonized, lost = (np.diff(z) > 0).sum(axis=0), (np.diff(z) < 0).sum(axis=0)
        np.testing.assert_array_equal(theta["colonizations"], colonized)
        np.testing.assert_array_equal(theta["extinctions"], lost)
        np.testing.assert_allclose(theta["psi_fs"], z.mean(axis=0))
        np.testing.assert_allclose(theta["turnover"], colonized / z[:, 1:].sum(axis=0))
        assert theta["dispersal_index"] == pytest.approx(1 / theta["alpha"])
        with np.errstate(over="ignore"):
            assert theta["min_area"] == pytest.approx(theta["mu"] ** (1 / theta["chi"]))
        assert z[survey.max("visit").values == 1].all()


def test_detection_with_a_formula_averages_over_the_visits_made(survey):
    for theta, _, _ in draws_of(mp.IFM(p="~ day"), survey):
        p = 1 / (1 + np.exp(-theta["p_coef"][0] - theta["p_coef"][1] * survey.day))
        np.testing.assert_allclose(
            theta["p"], p.where(survey.notnull()).mean(["site", "visit"]), rtol=1e-4
        )
