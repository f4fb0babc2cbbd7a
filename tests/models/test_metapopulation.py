"""The ready-made model on every kind of survey, and through every verb."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import metapop as mp
from metapop.analysis.estimates.fit_view import FitView
from metapop.models.interface.protocol import bind
from metapop.narrative import cautions, findings, methods
from tests.models.ifm.plain import distances
from tests.models.marks import SHORT_CHAINS

pytestmark = SHORT_CHAINS
SHORT = {"chains": 1, "draws": 10, "warmup": 20, "seed": 1}
FUTURES = {"years": 3, "replicates": 20, "seed": 1}
PLACES, SIDES = ["x_km", "y_km", "geometry"], ["colonization", "extinction"]
SURVEY = mp.example()[:30, :4]
IDS = SURVEY.site.values.tolist()
MATRIX = pd.DataFrame(distances(SURVEY), IDS, IDS)
POND = pd.DataFrame({"site": ["P1"], "lon": [-121.385], "lat": [39.16], "area": [3]})
# What each survey lacks, and the parameters that go with it.
LACKING = {
    "nothing": [],
    "areas": ["beta"],
    "repeats": ["sd_p_year"],
    "locations": ["alpha", "beta", "inflow", "sd_colonization_spatial"],
    "all but a matrix": ["beta", "sd_colonization_spatial"],
    "all": ["alpha", "beta", "inflow", "sd_colonization_spatial", "sd_p_year"],
}


def lacking(what, **arguments):
    places = PLACES if what.startswith(("all", "locations")) else []
    survey = SURVEY.drop_vars(places + ["area_ha"] * what.startswith(("all", "areas")))
    arguments |= {"distances": MATRIX} if "matrix" in what else {}
    return mp.Metapopulation(**arguments), survey[..., :1] if what in ("repeats", "all") else survey


def written_out(**arguments):
    return mp.Metapopulation(**arguments).bind(SURVEY).written_out


def said(fit):
    view = FitView(fit)
    parts = [*findings.findings(view).values(), methods.paragraph(view, {}, None, None)]
    return " ".join([*parts, *cautions.forecast_limits(view), *methods.citations(view)])


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(what, marks=[pytest.mark.slow] * (what not in ("nothing", "all")))
        for what in LACKING
    ],
)
def case(request, tmp_path_factory):
    (model, survey), store = lacking(request.param), tmp_path_factory.mktemp("fit") / "fit.zarr"
    mp.sample(model, survey, **SHORT | {"draws": 6}, store=store)
    return request.param, model, survey, mp.resume(store, draws=10).load()


@pytest.mark.parametrize("what", LACKING)
def test_it_uses_what_the_survey_has(what):
    model, survey = lacking(what)
    bound = model.bind(survey)
    assert set(LACKING["all"]) - set(bound.priors()) == set(LACKING[what])
    assert ("log(area_ha)" in bound.written_out.extinction) == ("area_ha" in survey.coords)
    with pytest.raises(mp.InputError, match=r"fit Metapopulation.*\(1\|site\).*mp.sample"):
        mp.estimate(model, survey)


def test_quality_drifts_only_in_a_survey_long_enough_to_show_it():
    assert "ar1(year, by=site)" in written_out().colonization
    assert "ar1" not in mp.Metapopulation().bind(SURVEY[:, :3]).written_out.colonization


def test_without_repeat_visits_quality_drifts_only_if_that_is_named():
    for priors in {}, {"sd_colonization_site_year": 0.5}:
        model, survey = lacking("repeats", priors=priors)
        assert ("ar1(year, by=site)" in model.bind(survey).written_out.extinction) == bool(priors)


def test_the_past_counts_only_in_a_survey_long_enough_to_show_it():
    long, short = (mp.Metapopulation().bind(SURVEY[:, :n]).written_out for n in (3, 2))
    for term in "recent_detections", "never_detected", "slow(year)":
        assert term in long.colonization and term not in short.colonization


def test_a_term_of_history_can_be_dropped_or_given_another_prior():
    key = "colonization_coef[never_detected]"
    assert key in written_out().priors
    assert key not in mp.Metapopulation(colonization="~ . - never_detected").bind(SURVEY).priors()
    assert key not in written_out(priors={"colonization_coef": mp.priors.Normal(0, 1)}).priors
    assert mp.Metapopulation(priors={key: 0}).bind(SURVEY).priors()[key] == 0


def test_a_fit_keeps_the_terms_that_it_was_made_with():
    older = mp.Metapopulation(**dict.fromkeys(SIDES, "~ ar1(year, by=site)")).bind(SURVEY)
    again = mp.Metapopulation().bind(SURVEY, older.encodings)
    assert again.written_out.colonization == "~ ar1(year, by=site)"
    assert again.priors() == older.priors()


def test_a_resumed_store_is_the_uninterrupted_fit(case):
    _, model, survey, fit = case
    fresh = mp.sample(model, survey, **SHORT)
    assert FitView(fit).model == model
    xr.testing.assert_equal(fit.posterior.to_dataset(), fresh.posterior.to_dataset())
    ours, theirs = (mp.forecast(own, **FUTURES)["occupied"] for own in (fit, fresh))
    xr.testing.assert_equal(ours, theirs)


def test_predictions_and_simulation(case):
    _, model, survey, fit = case
    assert np.isfinite(mp.summary(fit).loc["sd_colonization_slow", "median"])
    rates = mp.predict(fit, {"area_ha": [0.5, 5], "connectivity": 1}, variables=SIDES)
    assert all(((rates[side] > 0) & (rates[side] < 1)).all() for side in SIDES)
    assert (np.ptp(rates["extinction"].values) > 0) == ("area_ha" in survey.coords)
    draw = fit.posterior.to_dataset().isel(chain=0, draw=-1)
    again = mp.simulate(model, survey, draw, seed=1)
    np.testing.assert_array_equal(again.isnull(), survey.isnull())
    assert again.sum() > 0 and not (again > again.z).any()


def test_planning(case):
    what, _, _, fit = case
    ranked = mp.rank_sites(fit, sites=IDS[:2], **FUTURES)
    assert set(ranked.index) == set(IDS[:2])
    shares = mp.split_variance(fit, draws=5, **FUTURES | {"replicates": 3})
    assert shares.sizes["source"] == 3
    if "alpha" in LACKING[what]:
        with pytest.raises(mp.InputError, match="no locations"):
            mp.connectivity(fit)
    else:
        s = mp.connectivity(fit).compute()
        # An isolated site's can underflow in a draw of very short dispersal.
        assert (s >= 0).all() and (s.max("draw") > 0).all()
    if "matrix" not in what:
        added = mp.forecast(fit, scenario=mp.Scenario(add=POND), **FUTURES | {"replicates": 200})
        assert added["occupancy"].sel(site="P1")[-1] > 0


def test_what_is_said_suits_the_model(case):
    what, _, survey, fit = case
    text, coupled = said(fit), "alpha" not in LACKING[what]
    assert ("from outside" in text) == ("cannot tell how far" in text) == coupled
    assert ("understates the risk" in text) == ("An empty site is colonized" in text) != coupled
    assert ("Datta" in text) == ("x_km" in survey.coords)
    assert ("assumes none is missed" in text) == (survey.sizes["visit"] == 1)
    assert ("We fixed p at 1," in text) == (what == "all")
    assert not re.search("see the warnings|usual_area", text)
    assert all(side in findings.estimates_text(fit).split("sd_")[0] for side in SIDES)


@pytest.mark.slow
def test_the_check_the_budget_and_the_report(case, tmp_path):
    fit = case[3]
    checked = mp.check(fit, replicates=200, seed=1)
    assert checked.sizes["test"] > 2 and np.isfinite(checked["p_adjusted"]).all()
    chosen = mp.choose_sites(fit, budget=1, protect=dict.fromkeys(IDS[:3], 1), **FUTURES)
    assert chosen["chosen"].sum() <= 1 and set(chosen.index) == set(IDS[:3])
    page, future = tmp_path / "report.html", mp.forecast(fit, **FUTURES)
    mp.write_report(fit, page, forecast=future, check=False, track_record=False)
    assert "slow(year)" in page.read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def closed():
    """A network without immigrants, in which neighbors and areas surely matter."""
    priors = {"alpha": 1, "beta": 1, "inflow": 0, "colonization_slope": 1, "extinction_slope": -1}
    priors |= {f"{side}_coef[log(area_ha)]": 0 for side in SIDES}
    return mp.sample(mp.Metapopulation(priors=priors), SURVEY, **SHORT)


def test_a_patch_matters_to_its_neighbors(closed):
    def neighbors(**change):
        scenario = mp.Scenario(**change)
        future = mp.forecast(closed, years=5, replicates=400, seed=1, scenario=scenario)
        return future["occupancy"].sel(site=near)[..., 1:].mean().item()

    last = closed.latent["z"][..., -1].mean(["chain", "draw"])
    source = (last * SURVEY.area_ha).idxmax().item()
    near = MATRIX[source].nsmallest(4).index[1:].tolist()
    baseline = neighbors()
    assert neighbors(remove=[source]) < neighbors(area_factor={source: 0.3}) < baseline
    assert neighbors(area_factor={source: 3}) > baseline


def test_without_inflow_an_empty_network_stays_empty(closed):
    pond = mp.Scenario(remove=IDS) + mp.Scenario(add=POND, year=2021)
    future = mp.forecast(closed, years=20, replicates=100, seed=1, scenario=pond)
    assert not future["occupied"][:, 1:].any()
    assert "dispersal distance" in said(closed) and not FitView(closed).bound.has_inflow


def test_years_have_a_slow_level_unless_runs_or_independent_ones_are_asked_for():
    assert written_out().shared["slow(year)"] == (tuple(SIDES),)
    runs = written_out(priors={"rho_colonization_year": 0.5})
    assert runs.shared["ar1(year)"] == (tuple(SIDES),) and "(1|year)" in runs.p
    assert "slow(year)" not in runs.colonization
    independent = mp.Metapopulation(shared={"(1|year)": SIDES}).bind(mp.example())
    assert not {"rho_colonization_year", "rho_colonization_slow"} & set(independent.priors())
    assert "loading_extinction_year" in independent.priors()


def test_a_dot_stands_for_the_ready_made_terms():
    usual = written_out()
    extended = written_out(extinction="~ . + water")
    assert extended.extinction == f"{usual.extinction} + water"
    assert (extended.shared, extended.priors) == (usual.shared, usual.priors)
    replaced = written_out(extinction="~ water")
    assert (replaced.extinction, replaced.colonization) == ("~ water", usual.colonization)
    assert not [name for name in replaced.priors if "loading_extinction" in name]
    runs = written_out(colonization="~ . + ar1(year)")
    assert "(1|year)" not in runs.colonization and "(1|year)" in runs.extinction


@pytest.mark.parametrize(
    "what", [pytest.param(what, marks=pytest.mark.slow) for what in ("nothing", "locations")]
)
@pytest.mark.parametrize(
    ("arguments", "has", "lacks"),
    [
        (
            {"extinction": "~ . + water"},
            "extinction_coef[water[T.spring]]",
            "rho_colonization_year",
        ),
        ({"colonization": "~ 1"}, "sd_extinction_site", "sd_colonization_site"),
        ({"extinction": "colonization"}, "sd_colonization_site", "loading_extinction_year"),
        ({"link": {"colonization": "cloglog"}}, "sd_colonization_site", "sd_extinction_site"),
        ({"shared": {"(1|year)": [*SIDES, "p"]}}, "loading_p_year", "sd_p_year"),
        ({"priors": {"p": 0.8}}, "p[2016]", "sd_p_year"),
        ({"colonization": "~ . + ar1(year)"}, "rho_colonization_year", "loading_extinction_year"),
    ],
)
def test_adjusted_models_fit_and_forecast(what, arguments, has, lacks):
    fit = mp.sample(*lacking(what, **arguments), **SHORT)
    rows = mp.summary(fit)
    assert has in rows.index and lacks not in rows.index
    assert "priors" not in arguments or rows.loc[has, "median"] == pytest.approx(0.8)
    assert ("cloglog" in said(fit)) == ("link" in arguments)
    assert mp.forecast(fit, **FUTURES)["occupied"][:, -1].any()


def test_refusals_speak_of_what_was_written():
    with pytest.raises(mp.InputError, match=re.escape("'~ . - spatial(site)'")):
        mp.Metapopulation(extinction="~ . - spatial(site)")
    with pytest.raises(mp.InputError, match=r"one year.*mp.Occupancy"):
        mp.sample(mp.Metapopulation(), SURVEY[:, :1])
    with pytest.raises(mp.InputError, match="need the sites' locations"):
        mp.sample(*lacking("locations", kernel="gaussian"))
    fixed = dict.fromkeys([*SIDES, "psi1", "p"], "~ 1")
    with pytest.raises(mp.InputError, match=r"cannot fit Metapopulation\. Use mp.sample"):
        mp.estimate(mp.Metapopulation(**fixed), SURVEY)


@pytest.mark.parametrize("visits", [1, 3])
def test_values_without_a_history_are_simulated_as_given(visits):
    survey = mp.example().isel(visit=slice(visits))
    values = {"alpha": 1, "beta": 0.5, "inflow": 0.01, "psi1_coef": [0, 0]}
    values |= {"colonization_slope": 0, "colonization_coef": [-1, 0]}
    values |= {"extinction_slope": 0, "extinction_coef": [-1, 0]}
    values |= {f"sd_colonization_{name}": 0.01 for name in ("site", "spatial", "year", "site_year")}
    values |= {"rho_colonization_year": 0.5, "rho_colonization_site_year": 0.5}
    values |= {f"loading_extinction_{name}": -1 for name in ("spatial_site", "year", "site_year")}
    values |= {"range_colonization_spatial": 2, "loading_psi1_spatial_site": -1}
    if visits > 1:
        values |= {"p_coef": [0], "sd_p_year": 0.1, "loading_p_spatial_site": 0}
    z = mp.simulate(mp.Metapopulation(), survey, values, seed=1)["z"].values
    assert (np.diff(z) != 0).mean() == pytest.approx(1 / (1 + np.e), abs=0.04)
    with pytest.raises(mp.InputError):
        mp.simulate(mp.Metapopulation(), survey, values | {"alpha": "far"})


@pytest.mark.parametrize("term", ["log(area)", "recent_detection", "I(depth^2)"])
def test_a_term_that_cannot_be_dropped_is_named(term):
    model = mp.Metapopulation(colonization=f"~ . - never_detected - {term}")
    with pytest.warns(mp.MetapopWarning, match=re.escape(f"cannot drop '{term}', which")):
        bind(model, SURVEY)
