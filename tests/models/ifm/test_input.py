"""Bad input is refused by name before any sampling, and odd but valid input works."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import metapop as mp
from tests.models.ifm.plain import TRUTH, blank_survey, distances, tiny_survey
from tests.models.marks import SHORT_CHAINS, WEAK_DATA


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variant": "best"}, "variant='best' is unknown"),
        ({"kernel": "cauchy"}, "kernel='cauchy'"),
        ({"exponent": -1}, "exponent=-1"),
        ({"background": 0.1}, "True or False"),
        ({"variant": "missing", "p": "~ day"}, "only variant='robust'"),
        ({"variant": "naive", "first_year": "stationary"}, "variant='missing'"),
        ({"pre_years": 10}, "first_year='stationary'"),
        ({"distances": np.zeros((3, 3))}, "site ids"),
        ({"distances": "edge"}, "'edges'"),
        ({"priors": {"beta": "half"}}, r"priors\['beta'\]"),
        ({"priors": {"gamma": 1}}, "'gamma', which this model lacks"),
        ({"priors": {"delta": 0}}, "gives delta 0"),
        ({"priors": {"psi1": 1.5}}, "gives psi1 1.5"),
        ({"priors": {"alpha": mp.priors.Uniform(-2, -1)}}, "gives alpha"),
        ({"priors": {"min_area": 0.1}}, "Only mp.estimate"),
        ({"colonization": "~ day"}, "varies by visit"),
        ({"extinction": "~ depth"}, "'depth', which is not in the survey"),
    ],
)
def test_bad_models(survey, arguments, message):
    with pytest.raises(mp.InputError, match=message):
        mp.sample(mp.IFM(**arguments), survey)


def test_bad_surveys_leave_no_store(survey, tmp_path):
    area = survey.area_ha
    cases = {
        "'S003' has an area of 0": survey.assign_coords(area_ha=area.where(area.site != "S003", 0)),
        "'S003' has no area": survey.assign_coords(area_ha=area.where(area.site != "S003")),
        "no locations": survey.drop_vars("x_km"),
        r"single year \(2001\)": survey.isel(year=[0]),
        "no detection at all": survey * 0,
        "several species": survey.expand_dims(species=["A", "B"]),
    }
    for message, bad in cases.items():
        with pytest.raises(mp.InputError, match=message):
            mp.sample(mp.IFM(), bad, store=tmp_path / "fit.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("variant", ["missing", "naive"])
@SHORT_CHAINS
@WEAK_DATA
def test_a_colonization_without_any_source(variant):
    survey = tiny_survey(["10 00 00", "00 00 01", "00 00 00"])
    with pytest.raises(mp.InputError, match=r"'S001' was colonized in 2003.*background=True"):
        mp.sample(mp.IFM(variant), survey)
    fit = mp.sample(mp.IFM(variant, background=True), survey, draws=200, seed=1)
    assert fit.posterior.background.median() > 0.05  # the prior's is 0.007


def test_an_unsurveyed_year_after_an_empty_one_is_no_source():
    with pytest.raises(mp.InputError, match="colonized in 2004"):
        mp.sample(mp.IFM("missing"), tiny_survey(["10 00 .. 00", "00 00 .. 01"]))


def test_a_closed_barrier_makes_a_colonization_impossible():
    survey = tiny_survey(["10 10", "00 01"])
    closed = pd.DataFrame([[1, 1], [0, 1]], survey.site, survey.site)
    with pytest.raises(mp.InputError, match="'S001' was colonized in 2002"):
        mp.sample(mp.IFM("missing", barriers=closed), survey)


def test_bad_matrices(survey):
    good = pd.DataFrame(distances(survey), survey.site, survey.site)
    negative = good.copy()
    negative.loc["S002", "S005"] = -1
    with pytest.raises(mp.InputError, match="row 'S002', column 'S005'"):
        mp.IFM(distances=negative)
    with pytest.raises(mp.InputError, match="'S001' on one axis only"):
        mp.IFM(distances=good.drop(columns="S001"))
    with pytest.raises(mp.InputError, match="lacks site 'S000'"):
        mp.sample(mp.IFM(distances=good.iloc[1:, 1:]), survey)


@WEAK_DATA
def test_two_sites_at_one_spot_and_sites_far_apart(survey):
    x, y = survey.x_km.values.copy(), survey.y_km.values.copy()
    x[1], y[1] = x[0], y[0]
    x[30:] += 1000
    fit = mp.sample(mp.IFM(), survey.assign_coords(x_km=("site", x), y_km=("site", y)), seed=1)
    assert fit.attrs["converged"]
    assert (fit.sample_stats.transition_loglik > -1000).all()


@SHORT_CHAINS
@WEAK_DATA
def test_a_colonization_from_far_away_is_obeyed_and_named():
    survey = tiny_survey(["10 10 10", "10 01 00", "00 10 10"])
    survey = survey.assign_coords(x_km=("site", [0, 1, 1000.0]))
    fit = mp.sample(mp.IFM("missing"), survey, draws=500, seed=1)
    assert fit.posterior.alpha.max() < 0.05
    with pytest.warns(mp.MetapopWarning, match="'S002' was colonized in 2002, 999 km"):
        mp.sample(mp.IFM("missing", priors={"alpha": 0.02}), survey, draws=50, seed=1)


def test_a_posterior_that_is_mostly_prior_is_named(survey):
    equal_areas = survey.assign_coords(area_ha=survey.area_ha * 0 + 1)
    with pytest.warns(mp.MetapopWarning, match="'beta'.*'chi'.*mostly prior"):
        fit = mp.sample(mp.IFM(), equal_areas, seed=1)
    assert "psi1" not in fit.attrs["mostly_prior"]


def test_published_values_forecast_from_one_year(survey):
    fit = mp.sample(mp.IFM("naive", priors=TRUTH), survey.isel(year=[-1]), seed=1)
    assert fit.attrs["converged"]
    assert (fit.posterior.beta == 0.5).all()
    start = mp.forecast(fit, years=1, replicates=5).occupancy.isel(year=0)
    np.testing.assert_array_equal(start, survey.isel(year=-1).max("visit").fillna(0))


@SHORT_CHAINS
@WEAK_DATA
def test_barriers_from_lines_and_polygons(tmp_path):
    survey = blank_survey(3, 2).assign_coords(x_km=("site", [0, 1, 2.0]), y_km=("site", [0.0] * 3))
    road, lake = shapely.LineString([(500, -99), (500, 99)]), shapely.box(1400, -9, 1600, 9)
    features = gpd.GeoDataFrame({"permeability": [0.5, 0.2]}, geometry=[road, lake])
    found = mp.barrier_matrix(survey, features)
    np.testing.assert_allclose(found, [[1, 0.5, 0.1], [0.5, 1, 0.2], [0.1, 0.2, 1]])
    model = mp.IFM(barriers=features)
    mp.sample(model, survey + 1, draws=10, warmup=10, store=tmp_path / "fit.zarr")
    assert mp.resume(tmp_path / "fit.zarr", draws=20).posterior.sizes["draw"] == 20
    with pytest.raises(mp.InputError, match=r"Barrier 1 has the permeability '2"):
        mp.IFM(barriers=features.assign(permeability=[0, 2]))


def test_edges_are_nearer_than_centroids():
    survey = mp.example().isel(site=slice(30))
    by = {
        between: mp.connectivity(survey, alpha=1, beta=0.5, model=mp.IFM(distances=between))
        for between in ("edges", "centroids")
    }
    assert (by["edges"] > by["centroids"]).all()


def test_models_are_immutable_values():
    model = mp.IFM("missing", priors={"beta": 0.5})
    assert model == mp.IFM(variant="missing", priors={"beta": 0.5}) != mp.IFM("missing")
    assert repr(model) == "IFM(variant='missing', priors={'beta': 0.5})"
    with pytest.raises(AttributeError):
        model.variant = "naive"


@SHORT_CHAINS
@WEAK_DATA
def test_tiny_sites_are_told_that_the_default_priors_may_bind(survey):
    tiny = survey.assign_coords(area_ha=survey.area_ha * 1e-9)
    with pytest.warns(mp.MetapopWarning, match="default priors may be too narrow"):
        mp.sample(mp.IFM(priors={"chi": 0.5, "beta": 0.5}), tiny, draws=100, seed=1)
