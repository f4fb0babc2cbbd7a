from contextlib import nullcontext

import numpy as np
import pytest
from scipy.special import expit

import metapop as mp
from tests.forecasting.fits import MAIN_KINDS, fit_of
from tests.io.helpers import warns


@pytest.mark.parametrize(
    ("p", "options", "visits"),
    [
        (0.3, {}, 9),
        (0.5, {"confidence": 0.875}, 3),
        (1, {}, 1),
        (1e-5, {}, np.inf),
        (0.3, {"occupancy": 0.2}, 5),
        (0.3, {"occupancy": 0.01}, 0),
    ],
)
def test_visits_at_a_known_detection_probability(p, options, visits):
    found = mp.visits_needed(p, **options).iloc[0]
    assert found.visits == visits
    if options == {"occupancy": 0.2}:
        assert found.achieved == pytest.approx(0.8 / (0.8 + 0.2 * 0.7**5))


def test_visits_average_over_the_posterior():
    fit = fit_of("ifm")
    found, p = mp.visits_needed(fit, confidence=0.999).loc[2019], fit.posterior.p.sel(year=2019)
    assert found.achieved == pytest.approx(1 - ((1 - p) ** found.visits).mean())
    assert ((1 - p) ** (found.visits - 1)).mean() > 0.001 >= 1 - found.achieved
    assert found.visits_lower < found.visits < found.visits_upper


def test_visits_at_new_covariates_and_for_two_species():
    fit = fit_of("dynamic")
    intercept, slope = fit.posterior.p_coef.values.reshape(-1, 2).T
    expected = expit(intercept + slope * np.array([[100], [250]])).mean(axis=1)
    np.testing.assert_allclose(mp.visits_needed(fit, {"day": [100, 250]}).p, expected)
    two = fit_of("two species")
    found = mp.visits_needed(two).p["any"]
    beside = two.rA * two.rBA + (1 - two.rA) * two.rBa
    expected = [rate.mean() for rate in (two.pA, two.rA, two.pB, beside)]
    np.testing.assert_allclose(found, expected, atol=0.005)


def test_refusals_of_visits_needed():
    with pytest.raises(mp.InputError, match="assumes that no visit misses"):
        mp.visits_needed(fit_of("ifm estimate"))
    with pytest.raises(mp.InputError, match="'day'"):
        mp.visits_needed(fit_of("dynamic"), {"wind": 3})
    with pytest.raises(mp.InputError, match="year 2050"):
        mp.visits_needed(fit_of("ifm"), {"year": 2050})
    with pytest.raises(mp.InputError, match="confidence=95"):
        mp.visits_needed(0.5, confidence=95)


@pytest.mark.slow
def test_precision_matches_the_asymptotic_variance():
    """From the Fisher information of the number of detections at a site."""
    from scipy.stats import binom

    truth = {"psi": 0.5, "p": 0.4}
    table = mp.survey_precision(
        mp.Occupancy(),
        parameters=truth,
        sites=[200, 800],
        visits=[3, 6],
        simulations=25,
        method="estimate",
        seed=1,
    )
    for (sites, _, visits), found in table.xs("psi", level="parameter").iterrows():
        counts = np.arange(visits + 1)
        given = binom.pmf(counts, visits, 0.4)
        slopes = np.array([given - (counts == 0), 0.5 * given * (counts - 0.4 * visits) / 0.24])
        information = sites * slopes / (0.5 * given + 0.5 * (counts == 0)) @ slopes.T
        se = np.linalg.inv(information)[0, 0] ** 0.5
        assert found.se == pytest.approx(se, rel=0.1)
        assert found.rmse == pytest.approx(se, rel=0.45)
    assert table.coverage.mean() > 0.88


@pytest.mark.parametrize("kind", MAIN_KINDS)
def test_designs_longer_and_larger_than_the_survey(kind):
    sites = 120 if kind.startswith("ifm") else 200
    draws = {"draws": 100} if kind in ("ifm", "dynamic") else {}
    with warns("visits= has no effect") if kind == "ifm estimate" else nullcontext():
        table = mp.survey_precision(
            fit_of(kind), sites=sites, years=[3, 13], visits=4, simulations=1, seed=1, **draws
        )
    assert table.index.droplevel("parameter").unique().tolist() == [(sites, 3, 4), (sites, 13, 4)]
    name = "mu" if kind.startswith("ifm") else "pA" if kind == "two species" else "p"
    short, long = table.se.xs(name, level="parameter")
    assert long < short
    assert (table.fits == 1).all()
    assert table.coverage.mean() > 0.7


def test_later_years_and_visits_borrow_the_fitted_terms(rail):
    from metapop.analysis.design.template import Template

    model = mp.DynamicOccupancy(phi="~ year", p="~ visit + day")
    rng, fitted = np.random.default_rng(0), model.bind(rail.sel(year=slice(2018)))
    template = Template(fitted.survey, {"site": 10, "year": 7, "visit": 4}, rng)
    values = {"psi1": 0.5, "gamma": 0.1, "phi_coef": [9, 1, 2], "p_coef": [9, 1, 2, 0]}
    found = template.parameters(fitted.as_draw(values, rng), fitted, model.bind(template.survey))
    assert list(found["phi_coef"].values()) == [9, 1, 2, 2, 0, 1]
    assert list(found["p_coef"].values()) == [9, 1, 2, 2, 0]
    assert template.survey.day.notnull().all()


def test_refusals_of_survey_precision():
    with pytest.raises(mp.InputError, match="more than the network's 150"):
        mp.survey_precision(fit_of("ifm"), sites=200)
    with pytest.raises(mp.InputError, match="needs true values"):
        mp.survey_precision(mp.Occupancy(), sites=20, visits=2)
    with pytest.raises(mp.InputError, match="visits=0"):
        mp.survey_precision(fit_of("ifm"), visits=[0, 2])
    with pytest.raises(mp.InputError, match=r"No simulated survey.*single year"):
        mp.survey_precision(fit_of("ifm"), years=1, simulations=2)
    with pytest.warns(mp.MetapopWarning, match="could not be fitted.*'150 x 1 x 3'"):
        table = mp.survey_precision(fit_of("ifm estimate"), years=[1, 4], simulations=1, seed=1)
    assert table.fits.xs("mu", level="parameter").tolist() == [0, 1]


@pytest.mark.filterwarnings("ignore::metapop.ConvergenceWarning")
def test_a_fit_that_assumes_sure_visits_cannot_weigh_more_of_them():
    model = mp.Occupancy(priors={"p": 1})
    fit = mp.estimate(model, mp.example().sel(year=[2020]).isel(visit=[0]))
    with pytest.warns(mp.MetapopWarning, match="assumes that no visit misses"):
        mp.visits_needed(fit)
    with pytest.warns(mp.MetapopWarning, match="visits= has no effect"):
        mp.survey_precision(fit, visits=[1, 3], simulations=2, seed=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::metapop.MetapopWarning")
@pytest.mark.parametrize("places", [[], ["x_km", "y_km", "geometry"]], ids=["coupled", "separate"])
def test_the_ready_made_model_at_any_number_of_visits_and_years(places):
    survey = mp.example()[:30, :5].drop_vars(places)
    fit = mp.sample(mp.Metapopulation(), survey, chains=1, draws=100, warmup=150, seed=1)
    table = mp.survey_precision(fit, visits=[1, 4], years=[2, 9], simulations=4, draws=100, seed=1)
    widths = table["width"].xs("psi_fs", level="parameter").droplevel("sites")
    assert (table["fits"].groupby(["years", "visits"]).max() == 4).all()
    assert (widths.xs(1, level="visits") > widths.xs(4, level="visits")).all()
