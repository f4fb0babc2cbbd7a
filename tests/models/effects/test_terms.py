"""Each term's spelling, columns and covariance, against its definition."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import metapop as mp
from metapop.models.parts.formula import Rows, SurveyCells, build_design, parse
from tests.models.effects import dense
from tests.models.ifm.plain import blank_survey

SURVEY = blank_survey(12, 4).assign_coords(
    {
        "region": ("site", list("abc") * 4),
        "soil type": ("site", ["clay", "peat"] * 6),
        "dist.m": ("site", np.arange(12.0)),
        "patchy": ("site", [np.nan, *range(11)]),
    }
)


def design(text, survey=SURVEY):
    return build_design(text, SurveyCells(survey, "season"), parameter="psi")


def covariance(text, survey, shape):
    """Of an effect's levels: they are linear in the innovations, so unit ones give a root."""
    (levels,) = design(text, survey).effects
    count = len(levels.units) * len(levels.years)
    units = np.eye(count).reshape(count, len(levels.units), -1)
    root = levels.draw(units, np.empty((count, 0, 0)), np.full(count, shape)).reshape(count, -1)
    return root.T @ root


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("~ (1|region/site)", ["region", "region_site"]),
        ("~ (1|region) + (1 | region:year)", ["region", "region_year"]),
        ("~ (1 + rain||site) + (0 + rain|site)", ["site", "rain_site"]),
        ("~ (rain - 1|site) + (0 + log(area_ha)|year)", ["rain_site", "log_area_ha_year"]),
        ("~ spatial( site, by = year ) + spatial(site)", ["spatial_year", "spatial"]),
        ("~ s(dist.m, k = 5) + s(`tree cover`) + ar1(year)", ["s_dist_m", "s_tree_cover", "year"]),
        ("~ slow( year ) + (1|year)", ["slow", "year"]),
        ("~ ar1( year, by = site ) + ar1(year)", ["site_year", "year"]),
        ("~ s + offset + spatial", []),
    ],
)
def test_spellings(text, names):
    assert [effect.name for effect in parse(text).effects] == names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("~ rain + 1|site", "needs its brackets"),
        ("~ (1|factor(region))", "a group is a plain name"),
        ("~ rain * s(quality)", "a term of its own"),
        ("~ (0 + rain*quality||site)", r"not one slope.*I\(a \* b\)"),
        ("~ (0 + rain:quality|site)", "not one slope"),
        ("~ (0 + region|site)", "does not hold numbers"),
        ("~ (0 + year|site)", "year is a category.*write trend"),
        ("~ s(year)", "year is a category.*write trend"),
        ("~ s(quality, bs='cr')", r"should read s\(x\) or"),
        ("~ s(quality, rain)", "with one covariate"),
        ("~ s(quality, k=2)", "k from 3"),
        ("~ s(I(quality > 0))", "3 distinct values"),
        ("~ s(patchy)", "no value for site 'S000'"),
        ("~ offset(log(dist.m))", "infinite or undefined for site 'S000'"),
        ("~ 1 - offset(rain)", "cannot be subtracted"),
        ("~ ar1(year + 0|site)", r"should read ar1\(year\)"),
        ("~ slow(site)", r"should read slow\(year\)"),
        ("~ ar1(year, by=region)", r"or ar1\(year, by=site\)"),
        ("~ ar1(year, by=site) + (1|site:year)", "cannot stand together"),
        ("~ ar1(year) + (1|year)", "cannot stand together"),
        ("~ spatial(x_km, y_km)", r"should read spatial\(site\)"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(mp.InputError, match=message):
        design(text)


def test_a_field_needs_locations():
    cases = {
        "needs the sites' locations": SURVEY.drop_vars("x_km"),
        "no value for site 'S000'": SURVEY.assign_coords(x_km=SURVEY.patchy),
        "two or more locations": SURVEY.assign_coords(x_km=SURVEY.x_km * 0, y_km=SURVEY.y_km * 0),
    }
    for message, survey in cases.items():
        with pytest.raises(mp.InputError, match=message):
            design("~ spatial(site)", survey)


def test_slopes_and_combinations_reach_their_cells():
    slope, both = design("~ (0 + rain|region) + (1|`soil type`:region:year)").effects
    found = slope.at_cells(np.array([[[1.0], [2], [3]]]))[0, ..., 0]
    np.testing.assert_allclose(found, np.outer([1, 2, 3] * 4, SURVEY.rain))
    assert both.units == ("clay:a", "clay:b", "clay:c", "peat:a", "peat:b", "peat:c")
    values = np.arange(24.0).reshape(1, 6, 4)
    np.testing.assert_array_equal(
        both.at_cells(values)[0, ..., 0], values[0, [0, 4, 2, 3, 1, 5] * 2]
    )


@pytest.mark.parametrize("reach", [0.3, 2.1, 9])
def test_a_small_field_has_the_exponential_covariance(reach):
    """Up to 13 sites, each is drawn given all before it. Two of these are at one spot."""
    survey = blank_survey(13, 1)
    survey.x_km[1], survey.y_km[1] = survey.x_km[0], survey.y_km[0]
    found = covariance("~ spatial(site)", survey, reach)
    np.testing.assert_allclose(found, dense.exponential(survey, reach), atol=0.005)


@pytest.mark.parametrize("reach", [0.3, 2.1, 9])
def test_a_large_field_is_close_to_it(reach):
    survey = blank_survey(400, 1)
    found, exact = covariance("~ spatial(site)", survey, reach), dense.exponential(survey, reach)
    ratio = np.linalg.solve(found, exact)
    divergence = (np.trace(ratio) - 400 - np.linalg.slogdet(ratio)[1]) / 2
    assert divergence / 400 < 0.004
    assert np.sqrt(((found - exact) ** 2).mean()) < 0.02 and abs(found - exact).max() < 0.12


def test_yearly_fields_are_independent():
    expected = np.kron(dense.exponential(SURVEY, 2), np.eye(4))
    found = covariance("~ spatial(site, by=year)", SURVEY, 2)
    np.testing.assert_allclose(found, expected, atol=0.005)


@pytest.mark.parametrize("rho", [-0.95, 0, 0.37, 0.99])
def test_ar1_has_a_geometric_covariance(rho):
    lags = abs(np.arange(4)[:, None] - np.arange(4))
    np.testing.assert_allclose(covariance("~ ar1(year)", SURVEY, rho), rho**lags, atol=0.005)


def test_ar1_counts_a_skipped_year():
    bound = mp.Occupancy(psi="~ ar1(year)").bind(SURVEY.isel(year=[0, 3]))
    assert bound.predictors.designs["psi"].effects[0].years == ("2001", "2002", "2003", "2004")


def test_a_splines_prior_is_the_penalty_on_its_second_derivative():
    survey = blank_survey(200, 1)
    fitted, x = design("~ s(area_ha)", survey), survey.area_ha.values

    def curves(x):
        rows = Rows(pd.DataFrame({"area_ha": x}))
        built = build_design("~ s(area_ha)", rows, parameter="psi", encoding=fitted.encoding)
        return built.effects[0].multipliers[:, 0, 0]

    assert fitted.terms == ("Intercept", "area_ha")
    np.testing.assert_allclose(np.vander(x, 2).T @ curves(x), 0, atol=1e-8)
    assert (curves(x) ** 2).sum(axis=1).mean() == pytest.approx(1)
    grid = np.linspace(x.min(), x.max(), 20_000)
    bending = CubicSpline(grid, curves(grid))(grid, 2)
    penalty = bending.T @ bending
    np.testing.assert_allclose(penalty / penalty[0, 0], np.eye(8), atol=1e-3)
    np.testing.assert_allclose(np.diff(curves(x.max() + np.arange(4)), 2, axis=0), 0, atol=1e-8)


def test_a_shared_spline_leaves_each_its_own_slope():
    """Its bends have a loading, and one slope for both would not follow that."""
    formulas = dict.fromkeys(["phi", "gamma"], "~ rain + s(quality)")
    model = mp.DynamicOccupancy(**formulas, shared={"rain + s(quality)": ["phi", "gamma"]})
    places = model.bind(SURVEY).parameters.indices
    assert (places["phi_coef"] == places["gamma_coef"]).tolist() == [False, True, False]
    assert "loading_gamma_s_quality" in places and "sd_gamma_s_quality" not in places
