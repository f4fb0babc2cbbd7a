import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import metapop as mp
from benchmarks.richmond import simulated_survey
from metapop.analysis.checks.histories import Histories
from metapop.analysis.checks.replication import misfit
from metapop.analysis.checks.visits import plan_of
from tests.forecasting.fits import MOSTLY_PRIOR, UNCONVERGED, tolerating
from validation import check_rates as cases

DIMS = ("site", "year", "visit")


def quick(fit, **options):
    return mp.check(fit, replicates=200, seed=1, **options)


def flagged(result):
    return set(result["test"].values[result["flagged"].values])


@pytest.mark.parametrize(
    "case",
    [
        cases.dynamic_bayesian,
        pytest.param(cases.dynamic_removal, marks=pytest.mark.slow),
        cases.ifm_removal,
    ],
)
@tolerating(UNCONVERGED, MOSTLY_PRIOR)
def test_a_true_model_passes(case):
    result = quick(case(1))
    assert result.attrs["passed"] and result.sizes["test"] >= 15
    assert 0.02 < result["p_value"].sel(test="deviance") < 0.98
    rates = result["by_year"].sel(quantity="occupancy")
    inside = (rates.sel(series="lower") <= rates[0]) & (rates[0] <= rates.sel(series="upper"))
    assert inside.mean() > 0.8


@pytest.mark.parametrize("case", [cases.dynamic_swings, cases.ifm_swings])
@tolerating(UNCONVERGED, MOSTLY_PRIOR)
def test_strong_year_effects_are_flagged(case):
    result = quick(case(1))
    assert any(name.endswith("by year") for name in flagged(result))
    assert not result.attrs["passed"] and "by year" in result.attrs["verdict"]


def test_a_model_without_space_is_flagged_by_connectivity():
    result = quick(mp.estimate(cases.CONSTANT, mp.example()), bootstrap=False)
    assert "colonization by connectivity" in flagged(result)
    assert "turned off" in result.attrs["skipped"] and "c_hat" not in result.attrs


@pytest.mark.slow
def test_uneven_detection_raises_c_hat_and_what_is_left_out_is_said():
    rng = np.random.default_rng(1)
    p = rng.choice([0, 0.15, 0.85], (300, 1, 1))
    fit = mp.estimate(mp.Occupancy(), xr.DataArray(rng.random((300, 1, 4)) < p, dims=DIMS))
    result = quick(fit)
    assert flagged(result) == {"MacKenzie-Bailey"} and result.attrs["c_hat"] > 2
    assert all(word in result.attrs["skipped"] for word in ("area", "location", "one year"))
    assert mp.compare([fit], c_hat=result).attrs["c_hat"] == result.attrs["c_hat"]


@pytest.mark.slow
def test_two_species_in_a_removal_design_pass():
    formulas = dict.fromkeys(["psiA", "psiBA", "psiBa"], "~ log_area")
    model = mp.TwoSpecies(
        "virginia",
        "black",
        pA="~ year + visit",
        rA="pA",
        pB="~ day",
        rBA="pB",
        rBa="pB",
        **formulas,
    )
    result = quick(mp.estimate(model, simulated_survey()))
    assert result.attrs["passed"] and 0.5 < result.attrs["c_hat"] < 1.6
    assert result["by_area"].dims == ("series", "species", "quantity", "area")


def test_the_chi_square_and_deviance_match_sums_by_hand():
    rng, values = np.random.default_rng(2), cases.RATES
    y = (rng.random((60, 2, 3)) < 0.4).astype(float)
    y[:20, :, 1] = np.nan
    bound = cases.CONSTANT.bind(xr.DataArray(y, dims=DIMS))
    draw, p, total = bound.as_draw(values, rng), values["p"], 0
    for (year, psi), cohort in itertools.product([(0, 0.5), (1, 0.475)], [y[:20, :, ::2], y[20:]]):
        for history in itertools.product((0, 1), repeat=cohort.shape[2]):
            chance = psi * np.where(history, p, 1 - p).prod() + (1 - psi) * (not any(history))
            seen = (cohort[:, year] == history).all(axis=1).sum()
            total += (seen - len(cohort) * chance) ** 2 / (len(cohort) * chance)
    plan = plan_of(bound.survey, rng)
    assert Histories.of(bound, plan).chi_square(draw, plan.observed) == pytest.approx(total)
    by_hand = 60 * np.log(0.5 * 0.7) + (y == 1).sum() * np.log(p) + (y == 0).sum() * np.log(1 - p)
    assert misfit(bound, draw, np.ones((60, 2), "i1"), y[None]).deviance == pytest.approx(
        -2 * by_hand
    )


def test_two_species_histories_have_the_chances_that_simulation_gives():
    """At the true values, the chi-square of a large survey is near its degrees of freedom."""
    blank = np.zeros((2, 20_000, 3, 2))
    blank[0, :10_000, :, 1] = np.nan
    survey = xr.DataArray(blank, {"species": ["A", "B"]}, ("species", *DIMS))
    bound, rng = mp.DynamicTwoSpecies("A", "B").bind(survey), np.random.default_rng(3)
    values = {name: rng.uniform(0.2, 0.8) for name in bound.model.rates}
    draw, plan = bound.as_draw(values, rng), plan_of(bound.survey, rng)
    recorded = plan.carry_out(bound.simulate(draw, rng)[1])
    freedom = 3 * (15 + 7)
    assert (
        abs(Histories.of(bound, plan).chi_square(draw, recorded) - freedom) < 4 * freedom**0.5 * 1.5
    )


def test_a_removal_design_is_recognized_and_its_visits_restored():
    survey = simulated_survey()
    plan = plan_of(survey, np.random.default_rng(0))
    surveyed = survey.notnull().any("visit").values
    assert plan.triggers == (1, 1) and (plan.planned == surveyed[..., None]).all()
    assert plan.survey["day"].notnull().values[surveyed[0]].all()
    assert np.array_equal(plan.carry_out(survey.values == 1), survey.values, equal_nan=True)


@given(st.integers(0, 10_000), st.integers(1, 4), st.booleans(), st.integers(1, 2))
def test_the_plan_carried_out_on_the_real_detections_gives_the_real_survey(
    seed, visits, removal, species
):
    rng = np.random.default_rng(seed)
    found = rng.random((species, 80, 3, visits)) < 0.5
    made = rng.random(found.shape) < 0.85
    if removal:
        hits = (found & made)[-1]
        made &= np.cumsum(hits, axis=-1) == hits
    y = np.where(made, found, np.nan)
    plan = plan_of(xr.DataArray(y, dims=("species", *DIMS)), rng)
    assert plan.stops.any() == (removal and visits > 1)
    assert np.array_equal(plan.carry_out(y == 1), y, equal_nan=True)


def test_counts_are_not_taken_for_histories():
    survey = mp.simulate(
        mp.Occupancy(),
        xr.DataArray(np.zeros((200, 1, 4)), dims=DIMS),
        {"psi": 0.6, "p": 0.4},
        seed=1,
    )
    counted = survey.copy(data=np.sort(survey.values)[..., ::-1])
    result = quick(mp.estimate(mp.Occupancy(), counted))
    assert result.attrs["passed"] and "counts" in result.attrs["notes"]


def test_too_few_replicates_to_flag_anything_are_refused():
    with pytest.raises(mp.InputError, match="200 or more"):
        mp.check(cases.single_season(1), replicates=20)


@pytest.mark.slow
@pytest.mark.parametrize("title", [title for title in cases.CASES if title.startswith("True")])
@tolerating(UNCONVERGED, MOSTLY_PRIOR)
def test_false_alarms_are_rare(title):
    alarms = sum(not quick(cases.CASES[title](seed)).attrs["passed"] for seed in range(100, 120))
    assert alarms <= 3  # a 5% rate exceeds this once in 60 runs
