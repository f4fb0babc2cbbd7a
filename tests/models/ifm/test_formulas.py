"""Priors and predictions of the IFM's formulas."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import metapop as mp
from metapop.analysis.estimates.fit_view import FitView
from metapop.narrative import methods
from tests.models.ifm.plain import TRUTH, blank_survey
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

pytestmark = [SHORT_CHAINS, WEAK_DATA]


def test_a_years_detection_moves_under_a_prior_that_conflicts_with_the_data():
    """Every site is found at each of its visits, so the posterior is a known beta."""
    model = mp.IFM(priors=TRUTH | {"p[2002]": mp.priors.Beta(20, 180)})
    fit = mp.sample(model, blank_survey(50, 3) + 1, chains=1, draws=1000, seed=1)
    draws, exact = fit.posterior["p"].sel(year=2002).values, stats.beta(120, 180)
    assert draws.mean() == pytest.approx(exact.mean(), abs=0.008)
    assert draws.std() == pytest.approx(exact.std(), rel=0.2)


def test_a_trend_is_predicted_beyond_the_survey():
    priors = TRUTH | {"p_coef[Intercept]": 0.5, "p_coef[trend]": -0.1, "extinction_coef": -0.2}
    model = mp.IFM(p="~ trend", extinction="~ trend", priors=priors)
    fit = mp.sample(model, blank_survey(5, 3) + 1, chains=1, draws=4, warmup=0, seed=1)
    rows, trend = {"year": [2002, 2011], "area_ha": 1}, np.array([1, 10])
    found = mp.predict(fit, rows, variables=["p", "intrinsic_extinction"])
    np.testing.assert_allclose(found["p"], expit(0.5 - 0.1 * trend))
    np.testing.assert_allclose(found["intrinsic_extinction"], TRUTH["mu"] * np.exp(-0.2 * trend))


def test_an_intercept_is_judged_where_its_prior_applies():
    """The first year is not surveyed and says nothing of the next, so psi1 keeps its prior."""
    survey = blank_survey(10, 2)
    survey = (survey + 1).where(survey.year > 2001).assign_coords(quality=survey.quality + 100)
    priors = {"alpha": 1, "beta": 0, "colonization_slope": 0, "extinction_slope": 0, "p": 0.5}
    priors |= {"colonization_coef": 0, "extinction_coef": 0}
    model = mp.IFM(transitions="logistic", psi1="~ quality", priors=priors)
    fit, row = mp.sample(model, survey, chains=1, draws=2000, seed=1), "psi1_coef[Intercept]"
    assert fit.posterior["psi1_coef"][..., 0].std() > 50
    assert row in fit.attrs["mostly_prior"].split()
    text = methods.paragraph(FitView(fit), {}, None, None)
    assert f"For {row}, the prior applied at the covariates' means." in text
    ax = mp.plot.prior_posterior(fit, row)
    assert ax.get_xlabel().endswith("at the covariates' means") and np.ptp(ax.get_xlim()) < 40
