"""What one family of models accepts, the other accepts with the same meaning."""

import numpy as np
import pytest
from scipy.special import expit, logit

import metapop as mp
from tests.models.ifm import plain
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

pytestmark = [SHORT_CHAINS, WEAK_DATA]
SURVEY = mp.simulate(
    mp.IFM(), plain.blank_survey(30, 4), plain.TRUTH | {"psi1": 0.6, "p": 0.7}, seed=1
).drop_vars("z")


@pytest.fixture(params=[mp.IFM, mp.DynamicOccupancy])
def model(request):
    return request.param


@pytest.fixture
def sides(model):
    return ("colonization", "extinction") if model is mp.IFM else ("gamma", "phi")


def sample(model, draws=30):
    return mp.sample(model, SURVEY, chains=1, draws=draws, warmup=200, seed=1)


@pytest.mark.parametrize("formula", ["~ 0 + year", "~ 1"])
@pytest.mark.parametrize("link", [None, {"p": "cloglog"}])
def test_a_number_for_p_is_a_probability(model, formula, link):
    fit = sample(model(p=formula, link=link, priors={"p": 0.8}))
    np.testing.assert_allclose(fit.posterior["p"], 0.8, rtol=1e-6)


def test_a_prior_for_a_yearly_coefficient_is_on_the_logit(model):
    priors = {"p_coef": mp.priors.Normal(-1, 0.01), "p_coef[year[2002]]": 2}
    posterior = sample(model(priors=priors), 300).posterior
    np.testing.assert_allclose(posterior["p"], expit(posterior["p_coef"].values), rtol=1e-5)
    np.testing.assert_allclose(posterior["p_coef"].mean("draw")[0], [-1, 2, -1, -1], atol=0.01)
    np.testing.assert_allclose(posterior["p_coef"].std("draw")[0], [0.01, 0, 0.01, 0.01], rtol=0.25)


def test_a_prior_for_one_year_is_on_the_probability(model):
    p = sample(model(priors={"p[2002]": mp.priors.Uniform(0.5, 0.7)}), 100).posterior["p"]
    assert 0.5 < p.sel(year=2002).min() < p.sel(year=2002).max() < 0.7 < p.sel(year=2003).max()


def test_a_scale_of_zero_removes_an_effect(model):
    known = plain.TRUTH if model is mp.IFM else {}  # they mix slowly on so few sites
    without, fixed = (
        sample(model(p=formula, priors=priors | known), 1500).posterior
        for formula, priors in [("~ 1", {}), ("~ (1|site)", {"sd_p_site": 0})]
    )
    assert not fixed["p_effect_site"].any() and not fixed["sd_p_site"].any()
    spread = without["p_coef"].std().item()
    assert fixed["p_coef"].mean() == pytest.approx(
        without["p_coef"].values.mean(), abs=0.15 * spread
    )
    assert fixed["p_coef"].std() == pytest.approx(spread, rel=0.15)


def test_a_trend_is_predicted_from_the_year_or_from_itself(model, sides):
    priors = {"p_coef[Intercept]": -1, "p_coef[trend]": 0.5}
    fit = sample(model(p="~ trend", **dict.fromkeys(sides, "~ 1"), priors=priors))
    for newdata in {"year": [2001, 2003, 2010]}, {"trend": [0, 2, 9]}:
        np.testing.assert_allclose(
            logit(mp.predict(fit, newdata, variables="p")["p"]), [-1, 0, 3.5]
        )
    at_sites = mp.predict(fit)["p"].transpose(..., "year").values.reshape(-1, 4)
    np.testing.assert_allclose(logit(at_sites[0]), [-1, -0.5, 0, 0.5], atol=1e-9)


def test_a_shared_term_has_one_coefficient(model, sides):
    formulas = dict.fromkeys([*sides, "p"], "~ rain + quality")
    fit = sample(model(**formulas, shared={"quality": [sides[0], "p"]}))
    first, second, detection = (fit.posterior[f"{name}_coef"].values[0] for name in formulas)
    assert np.ptp(first[:, -1]) > 0
    np.testing.assert_array_equal(first[:, -1], detection[:, -1])
    assert (first[:, -1] != second[:, -1]).all() and (first[:, -2] != detection[:, -2]).all()


def test_a_tie_follows_the_others_formula(model, sides):
    tied = model(**{sides[0]: "~ quality + (1|year)", sides[1]: sides[0]}).bind(SURVEY)
    assert not [name for name in tied.parameters.indices if sides[1] in name]
    draws = tied.parameters.split(np.random.default_rng(0).normal(size=(1, tied.parameters.size)))
    coefficients, years = draws[f"{sides[0]}_coef"][0], draws[f"{sides[0]}_effect_year"][0]
    expected = coefficients[:-1].sum() + coefficients[-1] * SURVEY.quality.values[:, None] + years
    np.testing.assert_allclose(tied.predictors.linear(sides[1], draws)[0, ..., 0], expected)


def test_the_ifms_chain_obeys_a_tie():
    fit = sample(mp.IFM(colonization="~ quality", extinction="colonization", priors={"chi": 0.4}))
    theta = {name: values.values[0, -1] for name, values in fit.posterior.items()}
    eta = theta["colonization_coef"] * SURVEY.quality.values[:, None]
    z = fit.latent.z.values[0, -1]
    expected = plain.transition_loglik(SURVEY, z, theta, eta_c=eta, eta_e=eta)
    assert fit.sample_stats.transition_loglik[0, -1] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": "~ day", "priors": {"p": 0.8}}, "is a sum of terms.*'p_coef'"),
        ({"priors": {"p": 1.5}}, "does not suit a probability"),
        ({"p": "~ (1|site)", "priors": {"sd_p_site": -1}}, "does not suit a standard deviation"),
        ({"p": "~ ar1(year)", "priors": {"rho_p_year": 2}}, "between -1 and 1"),
        ({"p": "~ spatial(site)", "priors": {"range_p_spatial": 0}}, "above 0"),
        ({"p": "psi1"}, "is (not|neither) a formula"),
        ({"p": "~ (1|site)", "shared": {"(1|site)": ["p", "psi1"]}}, r"psi1.*lacks \(1\|site\)"),
        ({"link": {"p": "probit"}}, "Use 'logit' or 'cloglog'"),
        ({"link": "cloglog"}, "must be a dict"),
    ],
)
def test_mistakes_have_one_answer(model, arguments, message):
    with pytest.raises(mp.InputError, match=message):
        model(**arguments).bind(SURVEY)
