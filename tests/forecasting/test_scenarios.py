import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import metapop as mp
from tests.forecasting import exact
from tests.forecasting.fits import KINDS, fit_of, ponds

SHORT = {"years": 8, "replicates": 60, "seed": 1}


@pytest.mark.parametrize("kind", KINDS)
def test_an_empty_scenario_is_the_baseline_exactly(kind):
    fit = fit_of(kind)
    plain = mp.forecast(fit, keep_states=True, **SHORT)
    assert mp.forecast(fit, scenario=mp.Scenario(), keep_states=True, **SHORT).identical(plain)
    scenarios = {"empty": mp.Scenario(), "idle": mp.Scenario(area_factor=1, habitat_loss=0)}
    with pytest.warns(mp.MetapopWarning, match="has no effect"):
        both = mp.compare_scenarios(fit, scenarios | {"more": mp.Scenario(add=ponds())}, **SHORT)
    for name in ("baseline", *scenarios):
        one = both.sel(scenario=name)
        np.testing.assert_array_equal(one.occupied, plain.occupied)
        for end in ("", "_se", "_lower", "_upper"):
            assert (one[f"extinction_probability_difference{end}"] == 0).all()


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_takes_a_scenario_from_its_year(kind):
    fit, two = fit_of(kind), kind == "two species"
    scenario = mp.Scenario(
        remove="W091",
        add=ponds(),
        area_factor={"W001": 2},
        covariates={"water": {"W002": "spring"}},
        reintroduce={"black": ["P1"]} if two else ["P1"],
        habitat_loss={"W105": 1},
        year=2028,
    )
    plain = mp.forecast(fit, keep_states=True, **SHORT).z
    future = mp.forecast(fit, scenario=scenario, keep_states=True, **SHORT)
    before, after = future.z.sel(year=slice(2027)), future.z.sel(year=slice(2028, None))
    np.testing.assert_array_equal(before.drop_sel(site=["P1", "P2"]), plain.sel(year=slice(2027)))
    assert not before.sel(site=["P1", "P2"]).any()
    assert not after.sel(site=["W091", "W105"]).any()
    assert after.sel(site="P1", year=2028, **{"species": "black"} if two else {}).all()
    assert after.sel(site="P2").any()
    shift = future.x_km.sel(site="P1") - future.x_km.sel(site="W091")
    assert shift == pytest.approx(0.3, abs=0.01)
    compared = mp.compare_scenarios(fit, scenario, **SHORT).occupied[1]
    np.testing.assert_array_equal(compared, future.occupied)


@pytest.mark.parametrize("kind", ["ifm", "dynamic"])
def test_pairing_cuts_the_variance_for_every_tenth_site(rail, kind):
    scenarios = [mp.Scenario(remove=site) for site in rail.site.values[4::10]]
    both = mp.compare_scenarios(fit_of(kind), scenarios, years=25, replicates=300, seed=1)
    last = both.occupied.isel(year=-1)
    unpaired = last[1:].var("replicate") + last[0].var()
    paired = (last[1:] - last[0]).var("replicate")
    assert (unpaired >= 5 * paired).all() and paired.median() > 0


def test_pairing_is_the_tightest_possible_even_for_the_best_site():
    """Its loss changes so many futures that no pairing gains 5 times over a century.

    No future does better without it, and so the difference in risk has the least variance that
    two events of these probabilities can have.
    """
    both = mp.compare_scenarios(fit_of("ifm"), mp.Scenario(remove="W091"), replicates=500, seed=1)
    change = both.occupied[1] - both.occupied[0]
    assert change.max() == 0 and change.mean() < -1


def test_a_barrier_from_gis_features_equals_its_matrix(rail):
    x, y = ponds().to_crs(32610).centroid.get_coordinates().iloc[0]
    road = gpd.GeoDataFrame(geometry=[shapely.LineString([(x, y - 3e4), (x, y + 3e4)])], crs=32610)
    scenarios = [mp.Scenario(barriers=b) for b in (road, mp.barrier_matrix(rail, road))]
    found = mp.compare_scenarios(fit_of("ifm"), scenarios, **SHORT)
    np.testing.assert_array_equal(found.occupied[1], found.occupied[2])
    assert found.mean_occupied_difference_upper[1, -1] < 0


@pytest.mark.parametrize("values", [[1, 2, 3], [True, False], ["a", "b"]])
def test_categories_of_any_type_keep_their_levels(rail, values):
    survey = rail.assign_coords(kind=("site", np.resize(values, 150)))
    fit = mp.estimate(mp.DynamicOccupancy(phi="~ C(kind)", gamma="~ kind"), survey)
    same = mp.Scenario(covariates={"kind": {"W001": values[0]}})
    more = mp.Scenario(add=ponds().assign(kind=values[1]))
    with pytest.warns(mp.MetapopWarning, match="leaves 'kind' as it is"):
        found = mp.compare_scenarios(fit, [same, more], **SHORT)
    np.testing.assert_array_equal(found.occupied[0], found.occupied[1])
    assert found.occupancy[2].sel(site="P1").any()


@pytest.mark.parametrize("kind", ["ifm", "dynamic estimate"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"remove": ["W001", "W999"]}, "remove= names the unknown site 'W999'"),
        (lambda: {"area": {"W999": 1}}, "area= names the unknown site 'W999'"),
        (lambda: {"reintroduce": "W999"}, "unknown site 'W999'"),
        (lambda: {"habitat_loss": {"W999": 0.1}}, "unknown site 'W999'"),
        (lambda: {"covariates": {"water": {"W999": "spring"}}}, "unknown site 'W999'"),
        (lambda: {"add": ponds().rename({"P2": "W007"})}, "reuses the id 'W007'"),
        (lambda: {"add": ponds().drop(columns="water")}, "'water'.*'P1'"),
        (lambda: {"add": ponds().assign(water=["spring", None])}, "'water'.*'P2'"),
        (lambda: {"add": ponds().assign(water="tap")}, "'tap'"),
        (lambda: {"covariates": {"depth": 1}}, "'depth', which the survey lacks"),
        (lambda: {"covariates": {"elevation": 1}}, "'elevation', on which"),
        (lambda: {"remove": "W001", "reintroduce": "W001"}, "'W001', which in 2025 is already"),
        (lambda: {"remove": "W001", "year": 5}, "write 2029"),
        (lambda: {"remove": "W001", "year": 2090}, "past the forecast's end"),
        (lambda: {"lift_barriers": True}, "barrier"),
    ],
)
def test_refusals_name_the_culprit(kind, arguments, message):
    with pytest.raises(mp.InputError, match=f"Scenario 'bad': .*{message}"):
        mp.compare_scenarios(fit_of(kind), {"bad": mp.Scenario(**arguments())}, **SHORT)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"area": {"W001": 0}}, "0 for site 'W001'"),
        ({"area": 2}, "names no site"),
        ({"area_factor": [1, 2]}, "needs site ids"),
        ({"habitat_loss": 5}, "from 0 to 1"),
        ({"remove": [True, False]}, "not True and False"),
        ({"remove": {"W001": 2030}}, "takes a list of ids"),
        ({"covariates": {"area_ha": 2}}, "Use area="),
        ({"year": 2030.5}, "calendar year"),
    ],
)
def test_refusals_that_need_no_fit(arguments, message):
    with pytest.raises(mp.InputError, match=message):
        mp.Scenario(**arguments)


def test_an_id_may_not_be_added_twice_but_scenarios_may_share_it():
    new, fit = mp.Scenario(add=ponds()), fit_of("ifm")
    with pytest.raises(mp.InputError, match="reuses the id 'P1'"):
        mp.forecast(fit, scenario=new + new, **SHORT)
    with pytest.raises(mp.InputError, match="unknown site 'P1'"):
        mp.compare_scenarios(fit, [new, mp.Scenario(remove="P1")], **SHORT)
    found = mp.compare_scenarios(fit, [new, new, mp.Scenario(add=ponds()[1:])], **SHORT)
    np.testing.assert_array_equal(found.occupied[1], found.occupied[2])
    assert not found.occupancy[3].sel(site="P1").any()


def test_a_new_site_needs_its_distances():
    survey = exact.network(5)
    ids, between = survey.site.values, exact.plain.distances(survey)
    new = mp.Scenario(add=exact.as_table(survey[4:]))
    whole = pd.DataFrame(between, ids, ids)
    with pytest.raises(mp.InputError, match="'S004' cannot be placed"):
        mp.forecast(exact.known(survey[:4], distances=whole.iloc[:4, :4]), scenario=new)
    by_matrix, by_place = (
        mp.forecast(exact.known(survey[:4], distances=distances), scenario=new, **SHORT)
        for distances in (whole, "centroids")
    )
    np.testing.assert_array_equal(by_matrix.occupied, by_place.occupied)


def test_a_stored_forecast_extends_under_its_own_scenario_alone(tmp_path):
    fit, store = fit_of("ifm"), tmp_path / "future.zarr"
    given = {"years": 8, "seed": 1, "scenario": mp.Scenario(add=ponds(), habitat_loss=0.05)}
    mp.forecast(fit, replicates=25, store=store, **given)
    with pytest.raises(mp.InputError, match="another scenario"):
        mp.forecast(fit, years=8, store=store, resume=True)
    mp.forecast(fit, replicates=60, store=store, resume=True, **given)
    whole = mp.forecast(fit, replicates=60, **given)
    xr.testing.assert_equal(mp.open(store).occupancy, whole.occupancy)
