"""Every term in every model, through the verbs and the stores."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import metapop as mp
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

pytestmark = [SHORT_CHAINS, WEAK_DATA]
FIRST = "~ spatial(site) + ar1(year) + s(depth) + offset(log(area_ha))"
SECOND = "~ spatial(site) + spatial(site, by=year) + (1 + depth||region) + (1|region:year)"
SECOND += " + ar1(year, by=site)"
VISITS = "~ s(day) + (1|region/site)"


def arguments(first, second, detection):
    return {
        first: FIRST,
        second: SECOND,
        detection: VISITS,
        "shared": {"spatial(site)": [first, second]},
        "link": {first: "cloglog", detection: "cloglog"},
    }


PAIR, COUPLED = ("virginia", "black"), arguments("colonization", "extinction", "p")
MODELS = {
    "dynamic": mp.DynamicOccupancy(**arguments("phi", "gamma", "p")),
    "ifm": mp.IFM(**COUPLED),
    "logistic": mp.IFM(transitions="logistic", **COUPLED),
    "pre-years": mp.IFM(first_year="stationary", pre_years=2, **COUPLED),
    "occupancy": mp.Occupancy(
        psi=FIRST + SECOND.replace("~", " +"), p=VISITS, link={"psi": "cloglog"}
    ),
    "two species": mp.TwoSpecies(*PAIR, **arguments("psiA", "psiBA", "pA")),
    "dynamic two species": mp.DynamicTwoSpecies(*PAIR, **arguments("phiA", "gammaBA", "pA")),
}


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.slow] * (name != "ifm")) for name in MODELS],
)
def case(request, tmp_path_factory):
    survey = mp.example("two_rails" if "two" in request.param else "rail")
    survey = survey.isel(site=slice(21), year=slice(4)).assign_coords(
        region=("site", list("abc") * 7), depth=("site", np.random.default_rng(0).normal(size=21))
    )
    model, store = MODELS[request.param], tmp_path_factory.mktemp("fit") / "fit.zarr"
    mp.sample(model, survey, chains=1, draws=20, warmup=30, seed=1, store=store)
    return model, survey, mp.open(store).load()


def test_stores_keep_what_predictions_and_forecasts_need(case, tmp_path):
    model, survey, fit = case
    mp.write(fit, tmp_path / "fit.nc")
    fresh = mp.sample(model, survey, chains=1, draws=20, warmup=30, seed=1)
    expected = mp.predict(fresh)
    assert all(np.isfinite(values).any() for values in expected.values())
    for stored in fit, mp.open(tmp_path / "fit.nc"):
        for name, values in mp.predict(stored).items():
            np.testing.assert_allclose(values, expected[name], err_msg=name)
        if model.has_dynamics:
            ours, theirs = (mp.forecast(f, years=3, replicates=9, seed=1) for f in (stored, fresh))
            xr.testing.assert_equal(ours["occupied"], theirs["occupied"])
    mp.write(fit, tmp_path / "fit.csv")
    table = pd.read_csv(tmp_path / "fit.csv", low_memory=False).query("group == 'posterior'")
    counts = {name: values.size for name, values in fit.posterior.items()}
    assert table["variable"].value_counts().to_dict() == counts


def test_a_draw_can_be_simulated_from(case):
    model, survey, fit = case
    draw = fit.posterior.to_dataset().isel(chain=0, draw=-1)
    effects = [name for name in draw if "_effect_" in name]
    first, again, other = (
        mp.simulate(model, survey, given, seed=1) for given in (draw, draw, draw.drop_vars(effects))
    )
    assert first.identical(again) and not first.equals(other)
    np.testing.assert_array_equal(first.isnull(), survey.isnull())


@pytest.mark.slow
def test_the_report_and_its_checks(case, tmp_path):
    mp.write_report(case[2], tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "spatial_year" in text and "cloglog" in text and "judge it by its curve" in text
    assert "odds" not in text


@pytest.mark.parametrize("term", ["spatial(site)", "ar1(year)", "ar1(year, by=site)", "s(day)"])
def test_estimate_refuses_random_terms_by_name(rail, term):
    survey = rail.assign_coords(day=rail.elevation)
    for model in mp.DynamicOccupancy(phi=f"~ {term}"), mp.IFM(extinction=f"~ {term}"):
        with pytest.raises(mp.InputError, match=f"random effect {re.escape(term)}.*mp.sample"):
            mp.estimate(model, survey)
