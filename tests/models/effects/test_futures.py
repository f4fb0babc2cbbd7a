"""Effects at new places and in the years to come, in both families."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import metapop as mp
from metapop.analysis.estimates import predict as predict_module
from metapop.space.positions import sites_of
from tests.models.effects import dense
from tests.models.ifm.plain import blank_survey
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

# The fits only hold effects that the tests set.
pytestmark = [SHORT_CHAINS, WEAK_DATA, pytest.mark.filterwarnings("ignore:Every visit is a")]
FAMILIES = pytest.mark.parametrize("family", ["dynamic", "ifm"])
RATE = {"dynamic": "gamma", "ifm": "colonization"}
NORMALS = np.random.default_rng(0).normal(size=100_000)
FIELD = np.array([1.5, -1, 0.5, 2, -2, 0])
SPATIAL = {"sd_{}_spatial": 1.5, "range_{}_spatial": 4}


def fit_with(family, survey, term, scalars, effect=None, draws=2):
    """A fit in which next year's occupancy is expit(term), whatever the state."""
    first, name = RATE[family], "_".join(next(iter(scalars)).split("_")[2:])
    priors = {key.format(first): value for key, value in scalars.items()} | {f"{first}_coef": 0}
    if family == "dynamic":
        model = mp.DynamicOccupancy(gamma=f"~ {term}", phi="gamma", priors=priors)
    else:
        priors |= {"extinction_coef": 0, "colonization_slope": 0, f"loading_extinction_{name}": -1}
        priors |= {"extinction_slope": 0, "inflow": 1, "alpha": 5, "beta": 0}
        model = mp.Metapopulation(
            **dict.fromkeys(["colonization", "extinction"], f"~ {term}"),
            psi1="~ 1",
            shared={term: ["colonization", "extinction"]},
            priors=priors,
        )
    fit = mp.sample(model, survey * 0 + 1, chains=1, draws=draws, warmup=0, seed=1)
    if effect is not None:
        key = f"{first}_effect_{name}"
        fit["posterior"][key] = fit.posterior[key] * 0 + effect
    return fit


def ponds(survey, shift):
    """Two new sites beside the first, and the survey's positions followed by theirs."""
    new = sites_of(survey).iloc[[0, 0]].set_axis(pd.Index(["P1", "P2"], name="site"))
    new.geometry = [new.geometry.translate(meters, 0).iloc[0] for meters in shift]
    both = survey.isel(site=[*range(survey.sizes["site"]), 0, 0]).copy(deep=True)
    both.x_km[-2:] += np.divide(shift, 1000)
    return new, both


def logits(fit, years, replicates, **options):
    """Each site's mean state over the years, (replicate, site), on the logit scale."""
    future = mp.forecast(
        fit, years=years, replicates=replicates, keep_states=True, seed=1, **options
    )
    return logit(future["z"].isel(year=slice(1, None)).mean("year").values.clip(1e-3, 1 - 1e-3))


@FAMILIES
@pytest.mark.parametrize(("term", "name"), [("ar1(year)", "year"), ("slow(year)", "slow")])
def test_ar1_goes_on_from_its_last_value(family, term, name):
    scalars = {f"sd_{{}}_{name}": 0.8, f"rho_{{}}_{name}": 0.7}
    fit = fit_with(family, blank_survey(900, 4), term, scalars, np.array([-3, -3, 1.5]))
    future = mp.forecast(fit, years=5, replicates=1000, seed=1)
    found, kept = logit(future["occupied"].values[:, 1:] / 900), 0.7 ** np.arange(1, 6)
    np.testing.assert_allclose(found.mean(axis=0), 1.5 * kept, atol=0.09)
    np.testing.assert_allclose(found.std(axis=0), 0.8 * np.sqrt(1 - kept**2), rtol=0.1)
    assert np.corrcoef(found[:, -2:].T)[0, 1] == pytest.approx(0.7, abs=0.05)


@FAMILIES
def test_each_site_drifts_on_from_its_own_last_value(family):
    survey, scalars = blank_survey(6, 3), {"sd_{}_site_year": 1.5, "rho_{}_site_year": 0.7}
    fit = fit_with(family, survey, "ar1(year, by=site)", scalars, np.column_stack([-FIELD, FIELD]))
    scenario = mp.Scenario(add=ponds(survey, [700, 1200])[0], year=2004)
    future = mp.forecast(fit, years=4, replicates=4000, keep_states=True, seed=1, scenario=scenario)
    z = future["z"].transpose("site", "year", "replicate").values[:, 1:]
    kept = 0.7 ** np.arange(1, 5)[:, None]
    levels = FIELD[:, None, None] * kept + 1.5 * np.sqrt(1 - kept**2) * NORMALS
    np.testing.assert_allclose(z[:6].mean(axis=-1), expit(levels).mean(axis=-1), atol=0.03)
    # An added site starts afresh. Every site's luck lasts, and is its own.
    np.testing.assert_allclose(z[6:, -1].mean(axis=-1), 0.5, atol=0.03)
    together = np.corrcoef([z[5, -2], z[5, -1], z[6, -2], z[6, -1], z[7, -1]])
    assert min(together[0, 1], together[2, 3]) > 0.13
    assert abs(together[[1, 3], [3, 4]]).max() < 0.05


def test_a_year_effect_that_detection_has_seen_is_not_drawn_again():
    model = mp.DynamicOccupancy(
        gamma="~ (1|year)",
        phi="gamma",
        p="~ (1|year)",
        shared={"(1|year)": ["gamma", "p"]},
        priors={"gamma_coef": 0, "sd_gamma_year": 0.8},
    )
    fit = mp.sample(model, blank_survey(900, 3) + 1, chains=1, draws=2, warmup=0, seed=1)
    fit["posterior"]["gamma_effect_year"] = fit.posterior.gamma_effect_year * 0 + [0, 0, 1.2]
    found = logit(mp.forecast(fit, years=2, replicates=500, seed=1)["occupied"].values[:, 1:] / 900)
    np.testing.assert_allclose(found.mean(axis=0), [1.2, 0], atol=0.12)
    np.testing.assert_allclose(found.std(axis=0), [0.08, 0.8], rtol=0.15)


@FAMILIES
def test_a_field_lasts_and_added_sites_draw_theirs_given_it(family):
    survey = blank_survey(6, 2)
    fit, (new, both) = (
        fit_with(family, survey, "spatial(site)", SPATIAL, FIELD),
        ponds(survey, [700, 1200]),
    )
    found = logits(fit, 1000, 600, scenario=mp.Scenario(add=new))
    mean, correlation = dense.kriged(both, 4, FIELD)
    np.testing.assert_allclose(found[:, :6].mean(axis=0), FIELD, atol=0.03)
    assert found[:, :6].std(axis=0).max() < 0.12
    np.testing.assert_allclose(found[:, 6:].mean(axis=0), mean, atol=0.12)
    np.testing.assert_allclose(np.cov(found[:, 6:].T), 1.5**2 * correlation, rtol=0.2)


@FAMILIES
def test_each_year_has_a_new_field_which_added_sites_join(family):
    survey, scalars = blank_survey(6, 2), {"sd_{}_spatial_year": 300, "range_{}_spatial_year": 4}
    fit = fit_with(family, survey, "spatial(site, by=year)", scalars)
    new, both = ponds(survey, [700, 1200])
    alone, joined = (
        mp.forecast(fit, years=100, replicates=100, keep_states=True, seed=1, scenario=scenario)[
            "z"
        ]
        .transpose("site", "replicate", "year")
        .values[..., 1:]
        for scenario in (None, mp.Scenario(add=new))
    )
    # At this scale a state is the field's sign, and signs have a known correlation.
    expected = np.arcsin(dense.exponential(both, 4)) * 2 / np.pi
    np.testing.assert_allclose(np.corrcoef(joined.reshape(8, -1)), expected, atol=0.04)
    assert abs(np.corrcoef(joined[0, :, 1:].ravel(), joined[0, :, :-1].ravel())[0, 1]) < 0.04
    np.testing.assert_array_equal(joined[:6], alone)


@FAMILIES
def test_a_slope_and_a_spline_follow_a_changed_covariate(family):
    survey, scenario = blank_survey(6, 2), mp.Scenario(covariates={"quality": 0.5})
    fit = fit_with(family, survey, "(0 + quality|site)", {"sd_{}_quality_site": 1}, FIELD)
    np.testing.assert_allclose(logits(fit, 500, 40).mean(0), FIELD * survey.quality, atol=0.08)
    np.testing.assert_allclose(
        logits(fit, 500, 40, scenario=scenario).mean(0), FIELD / 2, atol=0.08
    )
    fit = fit_with(family, survey, "s(quality)", {"sd_{}_s_quality": 1}, FIELD[:4])
    curve = logit(
        mp.predict(fit, {"quality": 0.5, "connectivity": 1}, variables=RATE[family])[
            RATE[family]
        ].item()
    )
    assert abs(curve) > 0.3
    np.testing.assert_allclose(logits(fit, 500, 40, scenario=scenario).mean(0), curve, atol=0.08)


@FAMILIES
def test_predictions_at_new_places_are_kriged(family, rail):
    survey, rate = rail.isel(site=slice(6), year=slice(2)), RATE[family]
    fit, (new, both) = (
        fit_with(family, survey, "spatial(site)", SPATIAL, FIELD, 4000),
        ponds(survey, [300, 9000]),
    )

    def predicted(table):
        return mp.predict(fit, table.assign(connectivity=1), variables=rate)

    mean, correlation = dense.kriged(both, 4, FIELD)
    chances = expit(mean + 1.5 * np.sqrt(np.diag(correlation)) * NORMALS[:, None])
    centers = new.geometry.centroid
    degrees = centers.to_crs(4326)
    tables = [
        pd.DataFrame({"x_km": both.x_km[-2:], "y_km": both.y_km[-2:]}),
        pd.DataFrame({"x": centers.x, "y": centers.y}),
        pd.DataFrame({"lon": degrees.x, "lat": degrees.y}).reset_index(drop=True),
        gpd.GeoDataFrame(geometry=new.geometry.to_crs(4326)),
    ]
    for found in map(predicted, tables):
        np.testing.assert_allclose(found[rate], chances.mean(axis=0), atol=0.015)
        np.testing.assert_allclose(found[f"{rate}_se"], chances.std(axis=0), rtol=0.06)
    assert predicted(tables[0][1:])[rate].item() == pytest.approx(predicted(tables[0])[rate][1])
    known = predicted(pd.DataFrame({"site": survey.site[[3, 1, 3]]}))
    np.testing.assert_allclose(known[rate], expit(FIELD[[3, 1, 3]]))
    assert predicted(pd.DataFrame(index=[0]))[rate] == 0.5
    with pytest.raises(mp.InputError, match=r"site is 'P1'.*never saw"):
        predicted(pd.DataFrame({"site": ["P1"]}))


def test_a_yearly_field_is_kriged_within_its_year():
    survey, scalars = blank_survey(6, 3), {"sd_{}_spatial_year": 1.5, "range_{}_spatial_year": 4}
    fields = np.column_stack([FIELD, -FIELD])
    fit = fit_with("dynamic", survey, "spatial(site, by=year)", scalars, fields, 50)
    spot = {"site": "new", "x_km": survey.x_km.values[3], "y_km": survey.y_km.values[3]}
    found = mp.predict(fit, spot | {"year": [2001, 2002]}, variables="gamma")
    np.testing.assert_allclose(found["gamma"], expit(fields[3]), atol=0.002)
    with pytest.raises(mp.InputError, match="year is '2030'"):
        mp.predict(fit, spot | {"year": 2030}, variables="gamma")


def test_predictions_in_blocks_of_sites(monkeypatch):
    fit = fit_with("dynamic", blank_survey(6, 2), "spatial(site)", SPATIAL, FIELD)
    monkeypatch.setattr(predict_module, "_NUMBERS_A_BLOCK", 1)
    np.testing.assert_allclose(mp.predict(fit)["gamma"].values.ravel(), expit(FIELD))
