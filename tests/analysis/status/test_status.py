"""Trends, indicators, Red List figures and surprises, against plain computations."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy.optimize import minimize

import metapop as mp
from metapop.analysis.status.slopes import Slopes
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

pytestmark = [SHORT_CHAINS, WEAK_DATA]
SHORT = {"chains": 1, "draws": 30, "warmup": 30, "seed": 1}
SURE = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1", priors={"p": 1})
STEADY = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1")
FALLING = [40, 38, 30, 31, 24, 20, 19, 14, 13, 10]


def complete(counts, sites=50):
    """A survey without a doubt about any state."""
    survey = mp.example()[:sites, : len(counts), :1]
    return survey.copy(data=(np.arange(sites)[:, None] < counts)[..., None].astype("f4"))


def poisson_slope(counts):
    time = np.arange(len(counts))
    deviance = lambda b: np.exp(b[0] + b[1] * time).sum() - counts @ (b[0] + b[1] * time)  # noqa: E731
    return minimize(deviance, [3, 0], method="Nelder-Mead", tol=1e-9).x[1]


@pytest.fixture(scope="module")
def falling():
    return mp.sample(SURE, complete(FALLING), **SHORT)


def test_the_trend_is_that_of_a_poisson_regression(falling):
    whole, late = (mp.trend(falling, years).iloc[0] for years in (None, (2020, 2024)))
    assert whole["annual"] == pytest.approx(np.expm1(poisson_slope(FALLING)), abs=1e-6)
    assert late["change"] == pytest.approx(np.expm1(4 * poisson_slope(FALLING[5:])), abs=1e-5)
    assert whole["change_lower"] < whole["change"] < whole["change_upper"] < 0
    assert whole["verdict"] == "decline" and whole["probability_decline"] > 0.975


@pytest.mark.parametrize("rho", [0.2, 0.6])
def test_its_limits_hold_the_slope_under_runs_of_years(rho):
    rng, levels = np.random.default_rng(1), [0]
    for _ in range(35):
        levels.append(rho * levels[-1] + 0.25 * rng.normal(size=2000))
    chances = Slopes.of(rng.poisson(60 * np.exp(np.transpose(levels[-15:])))).probability_decline()
    assert 0.01 < np.mean(abs(chances - 0.5) > 0.475) < 0.08


def test_groups_without_a_trend_say_why(falling):
    labels = pd.Categorical(["a"] * 40 + ["b"] * 10, ["a", "b", "empty"])
    table = mp.trend(falling, group=pd.Series(labels, mp.example()["site"].values[:50]))
    assert table["verdict"].tolist() == ["decline", "never occupied", "no sites"]
    assert mp.trend(falling, group="water").index.name == "group"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"years": (2010, 2020)}, "from 2015 to 2024"),
        ({"years": (2020, 2017)}, "run forward"),
        ({"years": 10}, "a first and a last"),
        ({"group": {"nowhere": "a"}}, "'nowhere'"),
    ],
)
def test_refusals(falling, arguments, message):
    with pytest.raises(mp.InputError, match=message):
        mp.trend(falling, **arguments)


def test_unsurveyed_years_are_no_crash_in_a_model_that_cannot_estimate_them(rail):
    survey = rail.max("visit").where(rail["year"] != 2023)
    naive, missing = (mp.sample(mp.IFM(own), survey, **SHORT) for own in ("naive", "missing"))
    assert mp.trend(naive)["annual"].item() == pytest.approx(
        mp.trend(missing)["annual"].item(), abs=0.025
    )


def test_the_indicator_is_the_geometric_mean(falling):
    rising = mp.sample(SURE, complete(FALLING[:1:-1]), **SHORT)
    with pytest.warns(mp.MetapopWarning, match="only 2015 to 2022"):
        result = mp.indicator({"down": falling, "up": rising}, base_year=2017)
    product = np.multiply(FALLING[:8], FALLING[:1:-1])
    np.testing.assert_allclose(result["index"], 100 * np.sqrt(product / product[2]))
    assert result["smoothed"].sel(year=2017) == 100
    assert (
        abs(result["smoothed"].diff("year", 2)).max() < abs(result["index"].diff("year", 2)).max()
    )


def test_red_list_figures(falling):
    table = mp.red_list(falling, generation_years=4, replicates=4000, seed=1)
    assert table.index.tolist() == ["A2", "A3", "B1", "B2", "E"]
    assert table.loc["A2", "value"] == pytest.approx(-np.expm1(12 * poisson_slope(FALLING)), 1e-4)
    assert table.loc["A2", "category"] == "CR" and "from 9 years to 12" in table.loc["A2", "note"]
    points = np.column_stack([mp.example()[name][:10] for name in ("x_km", "y_km")])
    shifts = product(np.arange(0, 2, 0.05), repeat=2)
    cells = min(len({*map(tuple, (points + shift) // 2)}) for shift in shifts)
    assert table.loc["B2", "value"] == 4 * cells
    hull = shapely.MultiPoint(points).convex_hull.area
    assert table.loc["B1", "value"] == pytest.approx(max(hull, 4 * cells))
    future = mp.forecast(falling, replicates=4000, seed=2)
    risk = future["extinct_by"][int(table.loc["E", "years"])].item()
    assert table.loc["E", "value"] == pytest.approx(risk, abs=0.04)
    fall = 1 - future["occupied"][:, 12].median().item() / 10
    assert table.loc["A3", "value"] == pytest.approx(fall, abs=0.11)
    np.testing.assert_allclose(table.filter(like="probability").sum(axis=1), 1)


def test_red_list_rows_that_cannot_be_had_say_why(rail):
    season = mp.estimate(mp.Occupancy(), rail[:, :1])
    table = mp.red_list(season, 2)
    assert table["value"].notna().tolist() == [False, False, True, True, False]
    assert "one year" in table.loc["A2", "note"] and "forecast" in table.loc["E", "note"]
    bare = mp.red_list(mp.estimate(STEADY, rail.reset_coords(drop=True)), 2, replicates=80)
    assert "coordinates" in bare.loc["B1", "note"] and bare["value"].count() == 3
    with pytest.raises(mp.InputError, match="generation_years=0"):
        mp.red_list(season, 0)


@pytest.mark.parametrize("from_forecast", [False, True])
def test_a_crash_surprises_and_a_usual_year_does_not(rail, from_forecast):
    earlier = mp.estimate(STEADY, rail.sel(year=slice(2022)))
    earlier = mp.forecast(earlier, years=2, seed=1) if from_forecast else earlier
    crashed = rail.where((rail["year"] < 2024) | (rail["site"] < "W020"), rail * 0)
    result = mp.surprise(earlier, crashed[::-1], replicates=500, seed=1)
    assert result["flagged"].values.tolist() == [False, True]
    np.testing.assert_array_equal(result["observed"], crashed[:, -2:].max("visit").sum("site"))
    assert result["expected"][0] == pytest.approx(result["observed"][0].item(), rel=0.25)
    last = result.isel(year=1)
    chances = xr.where(last["detected"] > 0, last["probability"], 1 - last["probability"])
    assert chances.sel(site=last["surprising_sites"][0].item()) == chances.min()
    with pytest.raises(mp.InputError, match="no visit after 2022"):
        mp.surprise(earlier, rail[:, :8])


MODELS = {
    "ensemble": mp.Ensemble({"a": mp.IFM(), "b": mp.Metapopulation()}, {"a": 0.5, "b": 0.5}),
    "community": mp.DynamicCommunity(),
    "two species": mp.DynamicTwoSpecies(dominant="virginia", subordinate="black"),
    "states": mp.DynamicMultiState(),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_that_links_years(name):
    example = "rail" if name in ("ensemble", "states") else "two_rails"
    survey = mp.example(example).isel(site=slice(25), year=slice(4))
    if name == "states":
        survey = survey.assign_coords(state=survey.variable * (1 + (survey["water"] == "spring")))
    fit = mp.sample(MODELS[name], survey.isel(year=slice(3)), **SHORT)
    count = survey.sizes.get("species", 1)
    assert mp.trend(fit)["change"].count() == mp.indicator(fit).sizes["species"] == count
    assert mp.red_list(fit, 1, replicates=80, seed=1)["value"].count() == 5 * count
    assert mp.power(fit, years=4, simulations=50, seed=1)["power"].count() == count
    assert mp.plan_visits(fit, 30, seed=1)["visits"].sum() == 30
    assert mp.surprise(fit, survey, replicates=50, seed=1)["expected"].count() == count
