import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_hess

import metapop as mp
from tests.io.helpers import NO_YEARS, warns
from tests.models.hmm import oracle

CASES = {
    "crossbill": ["2001_2004", "constant", "by_year", "covariates"],
    "railsims": ["independent", "all_free", "covariates"],
}


@pytest.mark.parametrize(("data", "name"), [(d, n) for d, names in CASES.items() for n in names])
def test_published_fits(shared, reference, data, name):
    case, folder = reference["maximum_likelihood"][data][name], shared / "data" / data
    visits = pd.read_csv(folder / "visits.csv")
    with warns(*[NO_YEARS] * (data == "railsims")):
        survey = mp.read_survey(
            visits.query(case.get("rows", "site == site")), sites=folder / "sites.csv"
        )
    on_boundary = (data, name) == ("crossbill", "covariates")
    with warns(*[r"'gamma_coef\[year\[1999\]\]' is on the boundary"] * on_boundary):
        fit = mp.estimate(getattr(mp, case["model"])(**case["arguments"]), survey)
    assert -2 * fit.attrs["loglik"] == pytest.approx(case["minus_2_loglik"], abs=0.05)
    assert (fit.attrs["k"], fit.attrs["converged"]) == (case["k"], 1)


@pytest.fixture(scope="module")
def survey():
    template = oracle.random_survey("Occupancy", np.random.default_rng(0), 120, 1, 3, missing=0.1)
    truth = {"psi_coef": [0.3, 1], "p_coef": [0, -0.7]}
    return mp.simulate(oracle.covariate_model("Occupancy"), template, truth, seed=1)


@pytest.fixture(scope="module")
def fit(survey):
    return mp.estimate(oracle.covariate_model("Occupancy"), survey)


def test_estimates_and_errors_match_a_plain_likelihood(survey, fit):
    y, day, w = survey.values[:, 0], survey["day"].values[:, 0], survey["w"].values[:, 0]

    def occupancy(theta):
        return 1 / (1 + np.exp(-theta[0] - theta[1] * w))

    def deviance(theta):
        psi, p = occupancy(theta), 1 / (1 + np.exp(-theta[2] - theta[3] * day))
        if_present = np.nanprod(y * p + (1 - y) * (1 - p), axis=1)
        return -np.log(psi * if_present + (1 - psi) * ~(y == 1).any(axis=1)).sum()

    best = minimize(deviance, np.zeros(4))
    covariance = np.linalg.inv(approx_hess(best.x, deviance))
    np.testing.assert_allclose(fit["estimate"], best.x, atol=1e-4)
    np.testing.assert_allclose(fit["covariance"], covariance, atol=1e-5)
    assert fit.attrs["aic"] == pytest.approx(2 * best.fun + 8)
    psi = occupancy(best.x)
    slope = np.array([np.mean(psi * (1 - psi)), np.mean(psi * (1 - psi) * w), 0, 0])
    assert fit["psi_se"] == pytest.approx(np.sqrt(slope @ covariance @ slope), rel=1e-3)


def test_mean_detection_and_its_error_are_over_the_visits_made(survey, fit):
    day = survey["day"].values[survey.notnull().values]
    p = 1 / (1 + np.exp(-np.polyval(fit["p_coef"].values[::-1], day)))
    slope = np.array([0, 0, np.mean(p * (1 - p)), np.mean(p * (1 - p) * day)])
    assert fit["p"] == pytest.approx(p.mean())
    assert fit["p_se"] == pytest.approx(np.sqrt(slope @ fit["covariance"].values @ slope))


def test_a_fit_repeats_and_is_a_sound_dataset(survey, fit, tmp_path):
    xr.testing.assert_identical(fit, mp.estimate(oracle.covariate_model("Occupancy"), survey))
    xr.testing.assertions._assert_internal_invariants(fit, check_default_indexes=True)
    fit.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with xr.open_dataset(tmp_path / "fit.nc", engine="h5netcdf") as stored:
        np.testing.assert_allclose(mp.predict(stored)["psi"], mp.predict(fit)["psi"])


def test_a_covariates_unit_and_origin_do_not_matter(survey):
    model = mp.Occupancy(psi="~ w + I(w**2)", p="~ day")
    plain = mp.estimate(model, survey)
    moved = mp.estimate(
        model, survey.assign_coords(w=survey["w"] * 10 + 2000, day=survey["day"] / 1e6)
    )
    assert moved.attrs["loglik"] == pytest.approx(plain.attrs["loglik"], abs=1e-5)
    assert moved["psi_se"] == pytest.approx(float(plain["psi_se"]), rel=0.01)
    assert moved.attrs["warnings"] == ""


def test_a_boundary_is_named(survey):
    survey = survey.assign_coords(kind=("site", ["dry"] * 20 + ["wet"] * 100))
    with pytest.warns(mp.MetapopWarning, match=r"'psi_coef\[kind\[dry\]\]' is on the boundary"):
        fit = mp.estimate(mp.Occupancy(psi="~ 0 + kind"), survey * (survey["kind"] == "wet"))
    assert fit["psi_coef_se"].sel(psi_term="kind[wet]") < 1


def test_a_singular_hessian_is_named(survey):
    with pytest.warns(
        mp.MetapopWarning, match=r"singular.* 'psi_coef\[w\]', 'psi_coef\[I\(2 \* w\)\]'\."
    ):
        fit = mp.estimate(mp.Occupancy(psi="~ w + I(2 * w)"), survey)
    simple = mp.estimate(mp.Occupancy(psi="~ w"), survey)
    assert fit["psi_se"] == pytest.approx(float(simple["psi_se"]), rel=0.01)
    with pytest.warns(mp.MetapopWarning, match=r"singular.*psi_coef.*p_coef"):
        mp.estimate(mp.Occupancy(), survey.isel(visit=[0]))


def test_a_skipped_years_detection_is_named_and_not_counted():
    survey = mp.example().isel(year=slice(4)).assign_coords(year=[1, 2, 4, 5])
    with pytest.warns(mp.MetapopWarning, match=r"determine 'p_coef\[year\[3\]\]'\."):
        fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1"), survey)
    assert fit.attrs["k"] == 7


def test_fixed_values_are_not_estimated(survey):
    fit = mp.estimate(mp.Occupancy(priors={"p": 1}), survey.isel(visit=[0]))
    assert fit["psi"] == pytest.approx(float(survey.isel(visit=0).mean()), abs=1e-5)
    assert (fit.attrs["k"], fit["p_se"]) == (1, 0)
    assert mp.estimate(mp.Occupancy(priors={"p": 0.5, "psi": 0.5}), survey).attrs["k"] == 0


def test_an_unsurveyed_site_year_may_lack_a_covariate(survey, fit):
    more = survey.drop_vars("z").reindex(site=[*survey["site"].values, "new"])
    wider = mp.estimate(oracle.covariate_model("Occupancy"), more)
    assert wider["psi"] == pytest.approx(float(fit["psi"]), abs=1e-5)
    assert wider["z"].sel(site="new").isnull().all()


def test_what_cannot_be_estimated_is_refused(survey):
    with pytest.raises(mp.InputError, match=r"ar1\(year\).*mp.sample"):
        mp.estimate(mp.Occupancy(p="~ ar1(year)"), survey)
    with pytest.raises(mp.InputError, match="method='turnover' is unknown"):
        mp.estimate(mp.Occupancy(), survey, method="turnover")
    with pytest.raises(mp.InputError, match="no visit"):
        mp.estimate(mp.Occupancy(), survey * np.nan)
