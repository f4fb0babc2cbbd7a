"""Posteriors against independent samplers, on the surveys in ../shared."""

import numpy as np
import pytest

import metapop as mp
from metapop.inference.convergence import diagnose
from tests.models.marks import WEAK_DATA


def read(shared, case):
    folder = shared / "data" / case["data"]
    survey = mp.read_survey(folder / "visits.csv", sites=mp.read_sites(folder / "sites.csv"))
    return survey.sel(site=survey.network == case["network"]) if "network" in case else survey


def assert_agrees(fit, case):
    for label, points in case["quantiles"].items():
        name, _, year = label.rstrip("]").partition("[")
        draws = (fit.posterior[name].sel(year=int(year)) if year else fit.posterior[name]).values
        assert diagnose(draws)["ess_bulk"] >= 2000, label
        shares = [(draws < point).mean() for point in points]
        np.testing.assert_allclose(shares, [0.1, 0.5, 0.9], atol=case["tolerance"], err_msg=label)


@pytest.mark.parametrize(
    "name",
    [f"small60_{variant}" for variant in ("robust", "missing", "naive")]
    + [
        pytest.param(name, marks=pytest.mark.slow)
        for name in ("rail228_robust", "rail228_missing", "rail228_naive", "aland2_missing")
    ],
)
@WEAK_DATA
def test_the_three_variants(shared, reference, name):
    case = reference["ifm"][name]
    assert_agrees(
        mp.sample(mp.IFM(case["variant"]), read(shared, case), draws=10_000, seed=1), case
    )


@pytest.mark.slow
@WEAK_DATA
def test_year_effects(shared, reference):
    case = reference["ifm_extended"]["aland2_year_effects"]
    model = mp.IFM("missing", colonization="~ (1|year)", extinction="~ (1|year)")
    assert_agrees(mp.sample(model, read(shared, case), draws=16_000, seed=1), case)


@pytest.mark.slow
@WEAK_DATA
def test_all_of_aland(shared, reference):
    case = reference["ifm_large"]["aland"]
    fit = mp.sample(mp.IFM("missing"), read(shared, case), draws=9000, seed=1)
    assert fit.attrs["converged"]
    assert fit.attrs["connectivity_error"] < fit.attrs["connectivity_tolerance"]
    assert_agrees(fit, case)


@WEAK_DATA
def test_a_network_that_dies_out_and_returns_needs_background(shared):
    survey = read(shared, {"data": "aland", "network": 5})
    survey = survey.sel(site=survey.sel(year=2010, drop=True).notnull().any("visit"))
    assert survey.sizes["site"] == 41
    with pytest.raises(mp.InputError, match=r"colonized in 2011.*in 2010.*background=True"):
        mp.sample(mp.IFM("missing"), survey)
    assert mp.sample(mp.IFM("missing", background=True), survey, seed=1).attrs["converged"]


@WEAK_DATA
def test_covariates_of_a_real_network(shared):
    survey = read(shared, {"data": "aland", "network": 2})
    model = mp.IFM("missing", colonization="~ host + road", extinction="~ host")
    with pytest.raises(mp.InputError, match=r"'host', which has no value for site"):
        mp.sample(model, survey)
    host = survey.host.fillna(survey.host.mean("year")).fillna(survey.host.mean())
    fit = mp.sample(model, survey.assign_coords(host=host), seed=1)
    assert fit.attrs["converged"]
    assert mp.summary(fit).loc["colonization_coef[host]", "lower"] > 0


@WEAK_DATA
@pytest.mark.slow
def test_a_distance_matrix_without_coordinates(shared):
    model = mp.IFM(distances=shared / "data/metalandsim/distances_km.csv")
    fit = mp.sample(model, read(shared, {"data": "metalandsim"}), seed=1)
    assert fit.attrs["converged"]
    assert mp.forecast(fit, years=5, replicates=20).sizes["site"] == 100
