"""The sampler against enumeration, on networks small enough for it."""

import numpy as np
import pandas as pd
import pytest

import metapop as mp
from metapop.models.ifm import tree as tree_module
from tests.models.ifm import plain
from tests.models.ifm.plain import TRUTH, enumerate_states, tiny_survey
from tests.models.marks import WEAK_DATA

SURVEY = tiny_survey(["10 00 01", ".. 11 0.", "00 .. 10", "01 .. .."])
FIXED = TRUTH | {"delta": 0.7, "psi1": 0.55, "p": 0.6}
ONE_WAY = np.array([[1, 0, 1, 0.2], [1, 1, 0.5, 1], [0.1, 1, 1, 1], [1, 0.3, 0, 1]])


def assert_exact(model, theta, survey=SURVEY, draws=10_000, **options):
    states, weights = enumerate_states(survey, theta, model.variant, **options)
    z = mp.sample(model, survey, draws=draws, seed=1).latent.z.values.reshape(-1, states[0].size)
    states, weights = states.reshape(len(states), -1) * 1.0, weights / weights.sum()
    # Products of pairs, since ignoring a state's effect on the others shows most in those.
    exact = states.T @ (states * weights[:, None])
    np.testing.assert_allclose(z.T @ (z / len(z)), exact, atol=0.015)


@pytest.mark.parametrize(
    ("arguments", "extra", "options"),
    [
        ({}, {}, {}),
        ({"rescue": False}, {}, {"rescue": False}),
        ({"kernel": "gaussian"}, {}, {"kernel": "gaussian"}),
        ({"kernel": "fat_tailed"}, {"shape": 3.0}, {"kernel": "fat_tailed"}),
        ({"exponent": "estimate"}, {"exponent": 0.4}, {}),
        ({"background": True, "target_area": True}, {"background": 0.2, "zeta": 0.7}, {}),
        ({"barriers": pd.DataFrame(ONE_WAY, SURVEY.site, SURVEY.site)}, {}, {"barrier": ONE_WAY}),
    ],
    ids=["plain", "no rescue", "gaussian", "fat tail", "exponent", "background", "barriers"],
)
def test_states_of_the_robust_variant(arguments, extra, options):
    assert_exact(mp.IFM(priors=FIXED | extra, **arguments), FIXED | extra, **options)


def test_states_of_the_missing_variant():
    theta = TRUTH | {"psi1": 0.3}
    assert_exact(mp.IFM("missing", priors=theta), theta)


def test_conditioning_on_the_first_year_leaves_its_unseen_states_flat():
    assert_exact(mp.IFM("missing", first_year="conditional", priors=TRUTH), TRUTH)


def test_pre_years_start_all_occupied():
    theta, survey = TRUTH | {"p": 0.4}, tiny_survey(["10", "00", ".."])
    model = mp.IFM(first_year="stationary", pre_years=2, priors=theta)
    assert_exact(model, theta, survey, draws=3000, pre_years=2)


def test_logistic_transitions():
    theta = {"alpha": 0.8, "beta": 0.5, "colonization_slope": 0.9, "extinction_slope": -0.6}
    theta |= {"psi1": 0.55, "p": 0.6}
    model = mp.IFM(
        transitions="logistic", priors=theta | {"colonization_coef": 0.3, "extinction_coef": -1}
    )
    assert_exact(model, theta, eta_c=0.3, eta_e=-1)


def test_formulas_for_first_states_and_detection():
    fixed = {"psi1_coef[Intercept]": 0.2, "psi1_coef[quality]": 1.5, "p_coef": 0.4}
    psi1 = 1 / (1 + np.exp(-0.2 - 1.5 * SURVEY.quality.values))
    model = mp.IFM(psi1="~ quality", p="~ 1", priors=TRUTH | fixed)
    assert_exact(model, TRUTH | {"psi1": psi1, "p": 1 / (1 + np.exp(-0.4))})


@pytest.mark.parametrize("pass_cost", [10**9, 0], ids=["single flips", "batches"])
def test_states_on_a_tree(tree, monkeypatch, pass_cost):
    monkeypatch.setattr(tree_module, "PASS_COST", pass_cost)
    assert_exact(mp.IFM(priors=FIXED), FIXED)


@WEAK_DATA
def test_parameters_against_a_grid():
    survey = tiny_survey(["10 .. 01", "00 11 00", "00 00 10", "01 10 ..", "11 00 00"])
    priors = {"alpha": mp.priors.LogNormal(0, 1), "delta": mp.priors.Gamma(2, 2)}
    model = mp.IFM("missing", priors=TRUTH | priors | {"psi1": 0.5})
    posterior = mp.sample(model, survey, draws=8000, seed=1).posterior
    shares = (np.arange(24) + 0.5) / 24
    grid = {name: prior.distribution.ppf(shares) for name, prior in priors.items()}
    weights = np.array(
        [
            [
                enumerate_states(survey, TRUTH | {"alpha": a, "delta": d}, "missing")[1].sum()
                for d in grid["delta"]
            ]
            for a in grid["alpha"]
        ]
    )
    for axis, (name, prior) in enumerate(priors.items()):
        exact = np.cumsum(weights.sum(axis=1 - axis)) / weights.sum()
        edges = prior.distribution.ppf(shares + 0.5 / 24)
        found = (posterior[name].values.reshape(-1, 1) < edges).mean(axis=0)
        np.testing.assert_allclose(found, exact, atol=0.02)


@WEAK_DATA
def test_a_prior_on_detection_that_is_not_conjugate():
    model = mp.IFM(priors=FIXED | {"p[2002]": mp.priors.Uniform(0.1, 0.5)})
    found = mp.sample(model, SURVEY, draws=8000, seed=1).posterior.p.sel(year=2002).mean()
    grid = np.linspace(0.125, 0.475, 8)
    weights = [
        enumerate_states(SURVEY, FIXED | {"p": np.array([0.6, p, 0.6])})[1].sum() for p in grid
    ]
    assert found == pytest.approx(np.average(grid, weights=weights), abs=0.006)


@WEAK_DATA
def test_year_effects_against_importance_sampling():
    survey = tiny_survey(["10 00 01", "00 11 00", "00 00 10", "01 10 11", "11 00 10"])
    theta = TRUTH | {"psi1": 0.5}
    free = {"delta": mp.priors.LogNormal(0, 1), "sd_colonization_year": mp.priors.HalfNormal(2)}
    model = mp.IFM("missing", colonization="~ (1|year)", priors=theta | free)
    posterior = mp.sample(model, survey, draws=8000, seed=1).posterior
    rng, z = np.random.default_rng(0), survey.max("visit").values > 0
    log_delta, sd = rng.normal(size=200_000), abs(rng.normal(0, 2, 200_000))
    eta = (rng.normal(size=(2, 200_000)) * sd).T
    chance = plain.next_year(
        survey, z[:, :-1], theta | {"delta": np.exp(log_delta)[:, None, None]}, eta_c=eta[:, None]
    )
    weights = np.where(z[:, 1:], chance, 1 - chance).prod(axis=(1, 2))
    found = [np.log(posterior.delta), posterior.sd_colonization_year]
    found.append(posterior.colonization_effect_year[..., 0])
    for draws, values in zip(found, [log_delta, sd, eta[:, 0]], strict=True):
        assert draws.mean() == pytest.approx(np.average(values, weights=weights), abs=0.04)
