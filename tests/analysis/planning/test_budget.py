import itertools

import numpy as np
import pandas as pd
import pytest

import metapop as mp
from metapop.analysis.planning import subsets
from tests.analysis.planning.dense import landscape_matrix, leading
from tests.forecasting import exact
from tests.forecasting.fits import KINDS, fit_of, ponds
from validation.budget import CASES, trial

SURVEY, COSTS, BUDGET = exact.network(8), np.array([3, 1, 2, 2.5, 1.5, 1]), 5


def choose(**options):
    """The last six sites are candidates: four to protect and two to restore."""
    new = exact.as_table(SURVEY[6:]).assign(price=COSTS[4:])
    old = dict(zip(SURVEY.site.values[2:6], COSTS[:4], strict=True))
    table = mp.choose_sites(
        exact.known(SURVEY[:6]), protect=old, restore=new, cost="price", budget=BUDGET, **options
    )
    assert table.sort_index().action.tolist() == ["protect"] * 4 + ["restore"] * 2
    sets = [s for s in itertools.product([False, True], repeat=6) if COSTS @ s <= BUDGET]
    return table, tuple(table.chosen.sort_index()), sets


def test_capacity_against_every_set():
    table, chosen, sets = choose()
    matrix = landscape_matrix(SURVEY, exact.THETA)
    values = {s: leading(matrix, np.array([True, True, *s])) / leading(matrix) for s in sets}
    assert chosen == max(values, key=values.get)
    assert table.attrs["value"] == pytest.approx(values[chosen])
    assert table.attrs["value_none"] == pytest.approx(values[sets[0]])
    assert table.attrs["exhaustive"]
    assert (table.support == table.chosen).all()


@pytest.mark.parametrize("by", ["occupancy", pytest.param("persistence", marks=pytest.mark.slow)])
def test_simulation_against_the_exact_chain_of_every_set(by):
    table, chosen, sets = choose(by=by, years=6, replicates=2000, seed=1)
    start, values = SURVEY.values[:, 0, 0] * (np.arange(8) < 6), {}
    for s in sets:
        chain = exact.run_chain(start, 6, lambda _, z, s=s: exact.ifm_step(SURVEY, z, [1, 1, *s]))
        occupied = chain[1:] @ exact.all_states(8).sum(axis=0)
        values[s] = occupied.mean() if by == "occupancy" else 1 - chain[-1, 0]
    assert values[chosen] >= 0.98 * max(values.values())
    found = table.attrs
    error = (found["gain_upper"] - found["gain"]) / 1.96
    assert abs(found["gain"] - (values[chosen] - values[sets[0]])) < 4 * error < 0.2 * found["gain"]


@pytest.mark.parametrize(("others", "alpha"), CASES[1:3])
def test_the_search_against_exhaustive_search(others, alpha):
    shares, exhaustive = np.transpose([trial(seed, others, alpha) for seed in range(2)])
    assert not exhaustive.all()
    assert shares.min() > 0.99


def test_a_sum_is_solved_as_a_knapsack():
    from scipy.optimize import LinearConstraint, milp

    rng = np.random.default_rng(0)
    costs = rng.integers(1, 40, 60).astype(float)
    worth = costs + rng.uniform(0, 10, 60)
    chosen = subsets.Search(lambda masks: masks @ worth[:, None], costs, 300).best(None)
    best = milp(-worth, integrality=1, bounds=(0, 1), constraints=LinearConstraint(costs, ub=300))
    assert chosen @ costs <= 300
    assert chosen @ worth >= -best.fun - 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit(kind):
    given = {"draws": 6} if kind.startswith("ifm") else {"years": 5, "replicates": 20}
    given |= {"seed": 1}
    given |= {"species": "black"} if kind == "two species" else {}
    protect = pd.DataFrame({"site": ["W091", "W002"], "Cost": [0.1, 0]})
    table = mp.choose_sites(
        fit_of(kind), protect=protect, restore=ponds().assign(cost=0.2), budget=0.3, **given
    )
    assert table.chosen["W002"]
    assert table.chosen[["W091", "P1", "P2"]].tolist() in ([1, 1, 0], [1, 0, 1])
    assert table.attrs["value_none"] < table.attrs["value"] < table.attrs["value_all"]


def test_a_choice_that_changes_nothing_says_so():
    far = exact.as_table(SURVEY[6:]).assign(x=[1e6, 2e6], cost=1)
    with pytest.warns(match="from the nearest"), pytest.warns(mp.MetapopWarning, match="arbitrary"):
        mp.choose_sites(exact.known(SURVEY[:6]), restore=far, budget=1)


def test_a_budget_for_nothing_or_for_everything():
    given = {"protect": {"W091": 5, "W105": 7}, "draws": 2}
    with pytest.warns(mp.MetapopWarning, match="the cheapest is 5"):
        assert not mp.choose_sites(fit_of("ifm"), budget=1, **given).chosen.any()
    assert mp.choose_sites(fit_of("ifm"), budget=99, **given).chosen.all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict, "no candidate"),
        (lambda: {"protect": {"W999": 1}}, "protect= names the unknown site 'W999'"),
        (lambda: {"protect": ["W001"]}, "needs a cost"),
        (lambda: {"protect": {"W001": -1}}, "'W001' has the cost -1"),
        (lambda: {"protect": {"W001": 1}, "budget": np.nan}, "budget=nan"),
        (lambda: {"restore": ponds()}, "no column 'cost'"),
        (lambda: {"restore": ponds().assign(cost=["5", "tbd"])}, "'P2' has the cost 'tbd'"),
        (lambda: {"restore": ponds().assign(cost=1).rename({"P1": "W001"})}, "restore= reuses"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(mp.InputError, match=message):
        mp.choose_sites(fit_of("ifm"), **{"budget": 5} | arguments())


@pytest.mark.filterwarnings("ignore::metapop.MetapopWarning")
@pytest.mark.parametrize("by", ["occupancy", "survival"])
@pytest.mark.parametrize("share", [0.7, 1])
def test_support_is_the_share_of_draws_in_which_a_site_is_the_better(by, share):
    survey = (mp.example()[:2, :3] * 0 + 1).fillna(1).assign_coords(wet=("site", [1.0, -1.0]))
    model = mp.DynamicOccupancy(phi="~ wet", gamma="~ 1", priors={"gamma": 0.1, "p": 1})
    fit = mp.sample(model, survey, chains=1, draws=40, warmup=20, seed=1)
    slopes = np.where(np.arange(40) < 40 * share, 1.5, -1.5)
    fit.posterior["phi_coef"].values[0] = np.column_stack([np.ones(40), slopes])
    costs = dict.fromkeys(survey.site.values, 1)
    table = mp.choose_sites(fit, budget=1, protect=costs, by=by, years=5, seed=1)
    assert table.chosen.iloc[0] and table.index[0] == survey.site.values[0]
    np.testing.assert_allclose(table.support, [share, 1 - share], atol=0.05)
