import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

import metapop as mp
from metapop.models.hmm import likelihood as likelihood_module
from tests.models.hmm import oracle

KINDS = list(oracle.PARAMETERS)


def case(kind, seed, missing=0.3, spread=1.0):
    rng = np.random.default_rng(seed)
    survey = oracle.random_survey(kind, rng, missing=missing)
    bound = oracle.covariate_model(kind).bind(survey)
    given = oracle.random_draw(kind, rng, spread)
    return survey, bound, bound.as_draw(given, rng), oracle.covariate_rates(kind, survey, given)


def assert_matches_enumeration(kind, survey, bound, draw, rate):
    loglik, presence = oracle.enumerated(kind, survey, rate)
    draws = draw.expand_dims("sample")
    assert bound.log_likelihood(draws).sum() == pytest.approx(loglik, abs=1e-9)
    np.testing.assert_allclose(bound.predict(draws, None)["z"][0], presence, atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(seed=st.integers(0, 10_000), missing=st.sampled_from([0, 0.3, 0.7]))
def test_any_pattern_of_missed_visits_matches_enumeration(kind, seed, missing):
    assert_matches_enumeration(kind, *case(kind, seed, missing))


@pytest.mark.parametrize("kind", ["DynamicOccupancy", "DynamicTwoSpecies"])
def test_a_skipped_year_and_late_or_unsurveyed_sites_match_enumeration(kind):
    survey, _, draw, rate = case(kind, 1, missing=0.1)
    survey[..., 1, :] = np.nan
    survey[..., 0, 0, :] = np.nan
    survey[..., 1, :, :] = np.nan
    assert_matches_enumeration(kind, survey, oracle.covariate_model(kind).bind(survey), draw, rate)


@pytest.mark.parametrize("tie", [{}, {"rBa": "rBA"}, {"rBa": "pB", "rA": "pA", "psiBa": "psiBA"}])
def test_merged_sites_and_summed_visits_match_enumeration(tie):
    rng = np.random.default_rng(2)
    survey = oracle.random_survey("TwoSpecies", rng, sites=150, years=1)
    names = oracle.PARAMETERS["TwoSpecies"]
    values = {name: rng.uniform(0.2, 0.8) for name in names if name not in tie}
    bound = oracle.model("TwoSpecies", **tie).bind(survey)
    assert bound.likelihood.pattern.max() < 81
    draw = bound.as_draw(values, rng)
    assert_matches_enumeration(
        "TwoSpecies", survey, bound, draw, lambda n, *_: values[tie.get(n, n)]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_is_the_likelihoods(kind):
    rng = np.random.default_rng(3)
    first, second, *_, last = oracle.PARAMETERS[kind] * 2
    formulas = {first: "~ x + w", second: "~ x + (1|year)", last: "~ x + day + (1|site)"}
    model = oracle.model(kind, **formulas, shared={"x": [first, last]})
    bound = model.bind(oracle.random_survey(kind, rng, sites=40))
    objective, theta = bound.likelihood.objective(), rng.normal(size=bound.parameters.size)
    numerical = approx_fprime(theta, lambda point: objective(point)[0], 1e-7)
    np.testing.assert_allclose(objective(theta)[1], numerical, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_extreme_logits_stay_accurate_and_finite(kind):
    survey, bound, draw, rate = case(kind, 4, spread=4)
    loglik = bound.log_likelihood(draw.expand_dims("sample")).sum()
    assert loglik == pytest.approx(oracle.enumerated(kind, survey, rate)[0], rel=1e-7)
    theta = np.random.default_rng(0).normal(0, 1000, bound.parameters.size)
    value, gradient = bound.likelihood.objective()(theta)
    assert value < 0 and np.isfinite([value, *gradient]).all()


def test_blocks_of_a_lazy_survey_give_the_same_fit(monkeypatch):
    survey = mp.example()
    model = mp.DynamicOccupancy(phi="~ log(area_ha)", gamma="~ 1", p="~ 1")
    whole = mp.estimate(model, survey)
    monkeypatch.setattr(likelihood_module, "_BLOCKS_A_TASK", 1)
    monkeypatch.setattr("metapop.models.parts.observation.structure._CELLS_A_READ", 500)
    split = mp.estimate(model, survey.chunk(site=20))
    assert split.attrs["loglik"] == pytest.approx(whole.attrs["loglik"], abs=1e-8)
    np.testing.assert_allclose(split["z"], whole["z"], atol=1e-5)


def test_a_gap_matters_only_where_it_is_used():
    survey = oracle.random_survey("DynamicOccupancy", np.random.default_rng(5), sites=60, missing=0)
    survey[3, 1, 0] = np.nan
    model = mp.DynamicOccupancy(
        phi="~ 1", gamma="~ 1", p="~ scale(day)", priors={"psi1": 0.9, "phi": 0.8, "gamma": 0.5}
    )
    before = mp.estimate(model, survey)
    survey["day"][3, 1, 0] = survey["x"][0] = np.nan
    np.testing.assert_array_equal(mp.estimate(model, survey)["p"], before["p"])
    survey["day"][7, 2, 1] = np.nan
    with pytest.raises(mp.InputError, match=r"'day'.*site 's7' in year 2003"):
        mp.estimate(model, survey)
