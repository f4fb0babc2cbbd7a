"""Forecasts, scenarios and capacity on the changing ponds, against their exact chances."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import metapop as mp
from metapop.models.fitted import Fitted
from tests.models.changing.ponds import SLOPES, THETA, X, Y, ifm_step, ponds, separate_step
from tests.models.changing.test_exact import COEFFICIENTS, FIXED, FORMULAS, SEPARATE

STATES = np.array(list(product((0, 1), repeat=3)))
AREAS, REEDS = np.array([3.0, 1.0, 3.5]), np.array([0.5, -0.4, 0.8])  # the latest of each
MODELS = {
    "coupled": (mp.IFM(**FORMULAS, available="wet", priors=FIXED), ifm_step),
    "separate": (mp.DynamicOccupancy(**SEPARATE, priors=COEFFICIENTS), separate_step),
}
pytestmark = pytest.mark.filterwarnings(
    "ignore::metapop.ConvergenceWarning", "ignore:.*far outside the"
)


def fitted(model):
    survey = ponds().assign_coords(reeds=("site", REEDS))
    survey[1, -1, 0] = 1  # so that every last state is known
    return mp.sample(model, survey, chains=1, draws=20, warmup=20, seed=1)


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    model, step = MODELS[request.param]
    return fitted(model), step


@pytest.fixture(scope="module")
def fit():
    return fitted(MODELS["coupled"][0])


def exact(step, steps):
    """Occupancy (site, year), for each step's areas, reeds and the patches that it ends with."""
    shares, found = np.all(STATES == [1, 1, 0], axis=1) * 1.0, []
    for area, reeds, wet in steps:
        chance = (step(STATES, area, reeds) * wet)[:, None]
        shares = shares @ np.where(STATES, chance, 1 - chance).prod(axis=2)
        found.append(shares @ STATES)
    return np.transpose(found)


def check(case, scenario, steps):
    future = mp.forecast(case[0], years=len(steps), replicates=12_000, scenario=scenario, seed=1)
    expected = exact(case[1], steps)
    np.testing.assert_allclose(future["occupancy"][:, 1:], expected, atol=0.015)
    assert (future["occupancy"].values[:, 1:][expected == 0] == 0).all()


def test_a_forecast_keeps_the_last_landscape(case):
    check(case, None, [(AREAS, REEDS, [1, 1, 0])] * 3)


def test_a_pond_is_restored_and_another_dries(case):
    scenario = mp.Scenario(covariates={"wet": {"C": 1}}, year=2006)
    scenario += mp.Scenario(covariates={"wet": {"A": 0}}, area_factor=0.5, year=2007)
    patches = [1, 1, 0], [1, 1, 1], [0, 1, 1], [0, 1, 1]
    areas = AREAS, AREAS, AREAS / 2, AREAS / 2
    check(case, scenario, [(area, REEDS, wet) for area, wet in zip(areas, patches, strict=True)])


def test_projected_covariates_act_on_the_step_from_their_year(case):
    years = {"year": [2005, 2006, 2007]}
    reeds = xr.DataArray([[-2, 1.5, 0], [2, -1, 1]], {"site": ["A", "B"], **years})
    wet = xr.DataArray([[0, 1, 1]], {"site": ["C"], **years})
    steps = [
        (AREAS, np.array([*own, 0.8]), [1, 1, c])
        for own, c in zip([REEDS[:2], *reeds.values.T], [0, 1, 1, 1], strict=True)
    ]
    check(case, mp.Scenario(covariates={"reeds": reeds, "wet": wet}), steps)


def test_a_projection_comes_in_many_forms(fit, tmp_path):
    table = pd.DataFrame({"year": [2004, 2005], "reeds": [1.0, 2.0]})
    table.to_csv(tmp_path / "climate.csv", index=False)
    (tmp_path / "plans.toml").write_text('[warm]\ncovariates = "climate.csv"')
    warm = mp.read_scenarios(tmp_path / "plans.toml")["warm"]
    by_year = table.set_index("year")
    for form in table, by_year, by_year.to_xarray(), {"reeds": by_year["reeds"]}:
        assert mp.Scenario(covariates=form) == warm
    stepwise = mp.Scenario(covariates={"reeds": 1}) + mp.Scenario(
        covariates={"reeds": 2}, year=2006
    )
    with pytest.warns(mp.MetapopWarning, match="ends in 2005, and keeps"):
        both = mp.compare_scenarios(
            fit, {"a": warm, "b": stepwise}, years=5, replicates=200, seed=1
        )
    assert (
        both["occupied"]
        .sel(scenario="a", drop=True)
        .equals(both["occupied"].sel(scenario="b", drop=True))
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariates": pd.DataFrame({"year": [1, 2], "reeds": 1})}, "outside the forecast"),
        (
            {"covariates": pd.DataFrame({"year": [2005, 2005], "reeds": 1})},
            "two values for year 2005",
        ),
        ({"covariates": pd.DataFrame({"year": [2005], "reeds": np.nan})}, "a gap for year 2005"),
        (
            {"covariates": pd.DataFrame({"year": [2005], "site": "Z", "reeds": 1})},
            "unknown site 'Z'",
        ),
        (
            {"covariates": pd.DataFrame({"year": [2005], "rain": 1})},
            "'rain', which the survey lacks",
        ),
        ({"reintroduce": "C"}, "'C', which has no patch in 2005"),
        ({"distances": pd.DataFrame(1.0, ["A", "B"], ["A", "B"])}, "lacks site 'C'"),
    ],
)
def test_refusals(fit, arguments, message):
    with pytest.raises(mp.InputError, match=message):
        mp.forecast(fit, years=2, replicates=2, scenario=mp.Scenario(**arguments))


def test_drying_goes_on_at_the_surveys_rates():
    rng = np.random.default_rng(1)
    wet = [rng.random(150) < 0.6]
    for _ in range(9):
        wet.append(rng.random(150) < np.where(wet[-1], 0.8, 0.3))
    wet = xr.DataArray(np.transpose(wet), dims=("site", "year"))
    sure = {"phi": 1.0, "gamma": 1.0, "p": 1.0}  # so that a pond is occupied while it is wet
    model = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1", available="wet", priors=sure)
    fit = mp.sample(model, wet.assign_coords(wet=wet), chains=1, draws=20, warmup=20, seed=1)
    future = mp.forecast(fit, years=30, replicates=200, scenario=mp.Scenario(drying=True), seed=1)
    wet_before = future["occupied"][:, :-1].sum()
    assert future["extinctions"].sum() / wet_before == pytest.approx(0.2, abs=0.03)
    assert future["colonizations"].sum() / (200 * 30 * 150 - wet_before) == pytest.approx(
        0.3, abs=0.04
    )
    assert (mp.forecast(fit, years=3, replicates=5)["occupied"] == wet[:, -1].sum()).all()


def test_a_new_cost_surface_replaces_the_distances(fit):
    km = pd.DataFrame(np.hypot(X[:, None] - X, Y[:, None] - Y), list("ABC"), list("ABC"))

    def step(z, area, reeds):
        return ifm_step(z, area, reeds, THETA | {"alpha": 2 * THETA["alpha"]})

    check((fit, step), mp.Scenario(distances=2 * km), [(AREAS, REEDS, [1, 1, 0])] * 2)


def capacity(areas, reeds, wet):
    kernel = np.exp(-THETA["alpha"] * np.hypot(X[:, None] - X, Y[:, None] - Y)) * (1 - np.eye(3))
    sent = areas ** THETA["beta"] * np.exp(SLOPES["emigration"] * reeds) * wet
    return np.linalg.eigvals((areas ** THETA["chi"] * wet)[:, None] * kernel * sent).real.max()


def test_capacity_ranking_and_connectivity_honor_emigration_and_the_last_landscape(fit):
    assert mp.capacity(fit)[0, 0] == pytest.approx(capacity(AREAS, REEDS, [1, 1, 0]))
    restored = mp.Scenario(covariates={"wet": 1, "reeds": {"B": 2.0}})
    expected = capacity(AREAS, np.array([0.5, 2, 0.8]), 1)
    assert mp.capacity(fit, scenario=restored)[0, 0] == pytest.approx(expected)
    losses = mp.rank_sites(fit, by="capacity")["capacity_loss"]
    assert losses.to_dict() == pytest.approx({"A": 1, "B": 1, "C": 0})
    sent = AREAS ** THETA["beta"] * np.exp(SLOPES["emigration"] * REEDS) * [1, 1, 0]
    reached = np.exp(-THETA["alpha"] * np.hypot(X[2] - X, Y[2] - Y))
    assert mp.connectivity(fit).values[0, 0, 2, -1] == pytest.approx(sent @ reached, rel=1e-5)


@pytest.mark.parametrize("by", ["capacity", "occupancy"])
def test_enlarging_is_a_choice_within_a_budget(fit, by):
    offers = pd.DataFrame({"site": ["A", "B"], "area_ha": [3.3, 4], "cost": 5})
    years = {} if by == "capacity" else {"years": 5}
    plan = mp.choose_sites(fit, budget=6, enlarge=offers, by=by, seed=1, **years)
    assert plan["chosen"].to_dict() == {"B": True, "A": False}
    assert set(plan["action"]) == {"enlarge"} and plan.loc["B", "new_area_ha"] == 4
    if by == "capacity":
        values = [
            capacity(np.array([a, b, 1]), REEDS, [1, 1, 0]) for a, b in ((3, 4), (3.3, 4), (3, 1))
        ]
        assert plan.attrs["value"] == pytest.approx(values[0] / values[1])
        assert plan.attrs["value_today"] == pytest.approx(values[2] / values[1])
    with pytest.raises(mp.InputError, match="site 'A' no area above its present one"):
        mp.choose_sites(fit, budget=6, enlarge=offers.assign(area_ha=2))


@pytest.mark.filterwarnings("ignore::metapop.MetapopWarning")
def test_each_future_takes_its_own_draw_of_an_unknown_resistance():
    survey = ponds().assign_coords(area_ha=("site", AREAS))
    km = xr.DataArray(
        np.hypot(X[:, None] - X, Y[:, None] - Y), {"site": [*"ABC"], "source": [*"ABC"]}
    )
    routes = xr.DataArray([1.0, 2.0, 4.0], {"resistance_2": [1.0, 2.0, 4.0]}) * km
    fit = mp.sample(mp.IFM(distances=routes, priors=THETA), survey, chains=1, draws=300, seed=1)
    drawn = fit["posterior"]["resistance_2"].values.ravel()
    assert 1 < drawn.min() < 1.2 and 3 < drawn.max() < 4
    assert "cannot tell resistance_2" in fit.attrs["warnings"]
    bound, z = Fitted(fit).bound, np.ones((20_000, 2, 3), np.int8)
    draws = {"resistance_2": np.tile([1.5, 3.7], 10_000)}
    bound.dynamics(bound.landscape).advance(
        draws, np.arange(len(z), dtype="u8") << 32, 0, np.full((len(z), 3), 9), z
    )
    for k, value in enumerate([1.5, 3.7]):
        expected = ifm_step(np.ones(3), AREAS, 0, THETA | {"alpha": value * THETA["alpha"]})
        np.testing.assert_allclose(z[k::2, 1].mean(axis=0), expected, atol=0.015)
    assert np.corrcoef(mp.capacity(fit).values.ravel(), drawn)[0, 1] < -0.9
    with pytest.raises(mp.InputError, match="same ranges"):
        mp.forecast(fit, scenario=mp.Scenario(distances=km))


def test_a_later_change_takes_a_site_from_a_projection(case):
    climate = pd.DataFrame({"year": [2004, 2005, 2006], "reeds": [1.0, -1.0, -2.0]})
    scenario = mp.Scenario(covariates=climate) + mp.Scenario(
        covariates={"reeds": {"A": 2}}, year=2006
    )
    steps = [[1, 1, 1], [2, -1, -1], [2, -2, -2]]
    check(case, scenario, [(AREAS, np.array(reeds), [1, 1, 0]) for reeds in steps])


@pytest.mark.filterwarnings("ignore::metapop.MetapopWarning")
def test_a_projection_that_changes_nothing_leaves_random_effects_as_they_were():
    survey = mp.example()[:30, :5].assign_coords(heat=0.5)
    fit = mp.sample(mp.Metapopulation(extinction="~ . + heat"), survey, chains=1, draws=5, warmup=5)
    same = mp.Scenario(covariates=pd.DataFrame({"year": range(2019, 2030), "heat": 0.5}))
    futures = [mp.forecast(fit, years=8, replicates=50, scenario=s, seed=1) for s in (None, same)]
    assert (futures[0]["occupied"] == futures[1]["occupied"]).mean() > 0.98  # but for rounding
