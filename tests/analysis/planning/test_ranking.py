import geopandas as gpd
import numpy as np
import pytest

import metapop as mp
from tests.forecasting import exact
from tests.forecasting.fits import KINDS, fit_of


def test_removal_matches_the_exact_chain():
    survey = exact.network(7)
    table = mp.rank_sites(exact.known(survey), by="removal", years=10, replicates=4000, seed=1)
    base, *without = (
        exact.run_chain(
            survey.values[:, 0, 0],
            10,
            lambda _, z, k=k: exact.ifm_step(survey, z, np.arange(7) != k),
        )
        for k in range(-1, 7)
    )
    change, table = np.array(without) - base, table.sort_index()
    loss = -(change[:, 1:] @ exact.all_states(7).sum(axis=0)).mean(axis=1)
    assert (abs(table.occupancy_loss - loss) < 4 * table.occupancy_loss_se).all()
    assert (
        abs(table.extinction_increase - change[:, -1, 0]) < 4 * table.extinction_increase_se
    ).all()
    assert (table.occupancy_loss_se < 0.05 * loss).all()
    assert (table.extinction_increase_se < 0.5 / 4000**0.5).all()  # the most that a share can have
    assert (table.removal_rank_upper - table.removal_rank_lower).max() <= 2
    true_ranks = (-loss).argsort().argsort() + 1
    assert (table.removal_rank_lower <= true_ranks).all()
    assert (true_ranks <= table.removal_rank_upper).all()


def test_ranks_carry_the_posteriors_uncertainty():
    table = mp.rank_sites(fit_of("ifm"), by="capacity", draws=40)
    assert isinstance(table, gpd.GeoDataFrame)
    assert table.crs.to_epsg() == 32610
    assert table.capacity_rank.tolist() == list(range(1, 151))
    assert table.capacity_rank.between(table.capacity_rank_lower, table.capacity_rank_upper).all()
    assert (table.capacity_rank_upper - table.capacity_rank_lower).median() > 3


@pytest.mark.parametrize("kind", KINDS)
def test_a_removal_is_that_scenario(kind):
    given, species = {"years": 6, "replicates": 30, "seed": 2}, {}
    if kind == "two species":
        species = {"species": "black"}
    draws = 4 if kind.startswith("ifm") else None
    table = mp.rank_sites(fit_of(kind), sites=["W105", "W001"], draws=draws, **given, **species)
    assert ("capacity_rank" in table) == kind.startswith("ifm")
    both = mp.compare_scenarios(fit_of(kind), mp.Scenario(remove="W105"), **given).sel(species)
    loss = -both.mean_occupied_difference[1, 1:].mean()
    assert loss > 0 and table.occupancy_loss["W105"] == pytest.approx(loss)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("ifm", {"sites": ["W999"]}, "unknown site 'W999'"),
        ("ifm", {"by": "area"}, "by='area' is unknown"),
        ("dynamic", {"by": "capacity"}, "Capacity needs"),
        ("two species", {}, "Name one of 'virginia', 'black'"),
    ],
)
def test_refusals(kind, arguments, message):
    with pytest.raises(mp.InputError, match=message):
        mp.rank_sites(fit_of(kind), **arguments)
