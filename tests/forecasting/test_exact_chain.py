"""Forecasts, with and without scenarios, against the exact Markov chain."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import metapop as mp
from tests.forecasting import exact
from tests.forecasting.exact import THETA, as_table, assert_matches, ifm_step, known, run_chain

YEARS, REPLICATES = 12, 20_000
TEN, EIGHT = exact.network(10), exact.network(8)


def forecast(fit, scenario=None):
    return mp.forecast(fit, years=YEARS, replicates=REPLICATES, scenario=scenario, seed=1)


def start(survey):
    return survey.values[:, -1, 0]


def test_ten_sites_as_they_are():
    chain = run_chain(start(TEN), YEARS, lambda k, z: ifm_step(TEN, z))
    assert_matches(forecast(known(TEN)), chain)


def test_ten_sites_with_changes_in_several_years():
    scenario = (
        mp.Scenario(remove="S000")
        + mp.Scenario(add=as_table(TEN[8:]), year=2004)
        + mp.Scenario(area={"S002": 0.2, "S009": 3}, year=2006)
        + mp.Scenario(reintroduce=["S008", "S001"], year=2007)
        + mp.Scenario(area_factor=0.4, remove=["S004"], year=2009)
    )

    def step(k, z):
        year, site, area = 2001 + k, np.arange(10), TEN.area_ha.values.copy()
        if year >= 2006:
            area[[2, 9]] = 0.2, 3
        area *= 0.4 if year >= 2009 else 1
        exists = (site > 0) & ((site < 8) | (year >= 2004)) & ((site != 4) | (year < 2009))
        probability = ifm_step(TEN.assign_coords(area_ha=("site", area)), z, exists)
        probability[[8, 1]] = 1 if year == 2007 else probability[[8, 1]]
        return probability

    chain = run_chain(start(TEN) * (np.arange(10) < 8), YEARS, step)
    assert_matches(forecast(known(TEN[:8]), scenario), chain)


def test_covariates():
    fit = known(EIGHT, THETA | {"extinction_coef": -0.9}, extinction="~ quality")
    scenario = mp.Scenario(covariates={"quality": {"S000": -2, "S003": 2}}, year=2003)
    scenario += mp.Scenario(covariates={"quality": -0.5}, year=2010)

    def step(k, z):
        quality = EIGHT.quality.values.copy()
        quality[[0, 3]] = (-2, 2) if k >= 2 else quality[[0, 3]]
        return ifm_step(EIGHT, z, eta_e=0.45 if k >= 9 else -0.9 * quality[:, None])

    assert_matches(forecast(fit, scenario), run_chain(start(EIGHT), YEARS, step))


def test_barriers_added_and_lifted():
    old, new = np.random.default_rng(0).random((2, 8, 8))
    ids = EIGHT.site.values
    scenario = mp.Scenario(barriers=pd.DataFrame(new, ids, ids), year=2003)
    scenario += mp.Scenario(lift_barriers=True, year=2008)

    def step(k, z):
        return ifm_step(EIGHT, z, barrier=old if k < 2 else old * new if k < 7 else 1.0)

    fit = known(EIGHT, barriers=pd.DataFrame(old, ids, ids))
    assert_matches(forecast(fit, scenario), run_chain(start(EIGHT), YEARS, step))


def test_random_habitat_loss():
    """The chain's state is which sites remain, and which are occupied."""
    survey, rates = exact.network(5, extent=1.5), np.array([0.1, 0.1, 0.3, 0.1, 0.1])
    scenario = mp.Scenario(habitat_loss=0.1, year=2004)
    scenario += mp.Scenario(habitat_loss={"S002": 0.3}, year=2007)
    states = exact.all_states(5)
    joint = np.outer(states.all(axis=0), (start(survey) == states.T).all(axis=1)).astype(float)
    moves = [exact.transition_matrix(ifm_step(survey, states) * left[:, None]) for left in states.T]
    found = [joint.sum(axis=0)]
    for k in range(1, YEARS + 1):
        loss = rates * (k >= 6) + 0.1 * (3 <= k < 6)
        joint = exact.transition_matrix(states * (1 - loss)[:, None]).T @ joint
        joint = np.einsum("hz,hzn->hn", joint, moves)
        found.append(joint.sum(axis=0))
    assert_matches(forecast(known(survey), scenario), np.array(found))


def test_a_model_of_independent_sites():
    survey = xr.concat([EIGHT, EIGHT.assign_coords(year=[2002])], "year", coords="minimal")
    fixed = {"psi1": 0.5, "p": 1 - 1e-12, "gamma": 0.05}
    fixed |= {"phi_coef[Intercept]": 0.5, "phi_coef[log(area_ha)]": 1.0}
    model = mp.DynamicOccupancy(phi="~ log(area_ha)", gamma="~ 1", p="~ 1", priors=fixed)
    fit = mp.sample(model, survey[:7], chains=1, draws=4, warmup=0)
    scenario = mp.Scenario(remove="S002", add=as_table(EIGHT[7:]), reintroduce="S007", year=2005)
    scenario += mp.Scenario(area_factor=3, year=2008)

    def step(k, z):
        phi = expit(0.5 + np.log(EIGHT.area_ha.values * (3 if k >= 6 else 1)))
        probability = np.where(z, phi[:, None], 0.05)
        probability[2] *= k < 3
        probability[7] = probability[7] if k > 3 else k == 3
        return probability

    assert_matches(forecast(fit, scenario), run_chain(start(EIGHT), YEARS, step))


def test_risks_and_times_where_the_species_can_return():
    theta = THETA | {"background": 0.01}
    future = forecast(known(EIGHT, theta, background=True))
    found, states = mp.persistence(future, threshold=3), exact.all_states(8)
    moves = exact.transition_matrix(ifm_step(EIGHT, states, theta=theta))
    risks = {}
    for name, least in {"extinct_by": 1, "threshold_probability": 3}.items():
        alive = [(start(EIGHT) == states.T).all(axis=1) * 1.0]
        for _ in range(YEARS):
            alive.append(alive[-1] @ moves * (states.sum(axis=0) >= least))
        risks[name] = 1 - np.sum(alive, axis=1)
        exact.assert_probabilities(found[name], risks[name], REPLICATES)
    assert found.extinct_by[-1] > found.extinction_probability[-1] + 0.02
    mean = (1 - risks["extinct_by"])[:-1].sum()
    assert abs(found.restricted_mean_time - mean) < 4 * found.restricted_mean_time_se


@pytest.mark.slow
def test_intervals_of_differences_cover_the_exact_ones():
    chains = [
        run_chain(start(EIGHT), YEARS, lambda k, z, e=exists: ifm_step(EIGHT, z, e))[-1]
        for exists in (True, np.arange(8) != 1)
    ]
    change = chains[1] - chains[0]
    truths = {
        "extinction_probability": change[0],
        "mean_occupied": change @ exact.all_states(8).sum(axis=0),
    }
    fit, covered = known(EIGHT), []
    for seed in range(20):
        both = mp.compare_scenarios(
            fit, mp.Scenario(remove="S001"), years=YEARS, replicates=400, seed=seed
        ).isel(scenario=1, year=-1)
        covered += [
            both[f"{name}_difference_lower"] <= truth <= both[f"{name}_difference_upper"]
            for name, truth in truths.items()
        ]
    assert np.mean(covered) >= 0.85


def test_posterior_limits_of_a_difference_hold_each_draws_own():
    """The posterior has two values of mu, so its quartiles are their two exact differences."""
    fit, mus, truths = known(EIGHT), (0.15, 0.5), []
    fit["posterior"]["mu"].values[0] = np.resize(mus, 4)
    for mu in mus:
        risks = [
            run_chain(
                start(EIGHT), 5, lambda k, z, e=e, mu=mu: ifm_step(EIGHT, z, e, THETA | {"mu": mu})
            )[-1, 0]
            for e in (True, np.arange(8) != 0)
        ]
        truths.append(risks[1] - risks[0])
    both = mp.compare_scenarios(
        fit, mp.Scenario(remove="S000"), years=5, replicates=9, draws=40, seed=1
    )
    found = both.extinction_probability_difference_posterior.isel(scenario=1, year=-1)
    assert abs(truths[0] - truths[1]) > 0.08
    np.testing.assert_allclose(found.sel(quantile=[0.25, 0.75]), sorted(truths), atol=0.03)
