import numpy as np
import pytest
import xarray as xr

import metapop as mp
from tests.forecasting import exact
from tests.forecasting.fits import (
    MAIN_KINDS,
    MOSTLY_PRIOR,
    UNCONVERGED,
    example,
    fit_of,
    tolerating,
    warns_of_misses,
)
from tests.models.ifm import plain

QUICK = {"chains": 1, "draws": 100, "replicates": 400, "seed": 1}
RATES = {"psi1": 0.5, "phi": 0.8, "gamma": 0.15}


@pytest.fixture(scope="module")
def tiny():
    survey = plain.tiny_survey(["10 11 01 ..", "00 10 0. 00", "11 01 00 10", "01 10 .. 1."])
    model = mp.IFM(priors=exact.THETA | {"psi1": 0.5, "p[2001]": 0.3, "p[2002]": 0.7})
    return survey, mp.hindcast(model, survey, last_year=2002, **QUICK | {"replicates": 10_000})


def test_chances_match_the_exact_chain_and_allow_for_misses(tiny):
    survey, result = tiny
    chain = exact.run_chain(np.ones(4), 2, lambda _, z: exact.ifm_step(survey, z))
    visits = survey.count("visit").values[:, 2:]
    expected = exact.all_states(4) @ chain[1:].T * (1 - (0.7**visits + 0.3**visits) / 2)
    np.testing.assert_array_equal(result.probability[0].isnull(), visits == 0)
    exact.assert_probabilities(result.probability[0].fillna(0), expected, 10_000)


def test_scores_and_references_by_hand(tiny):
    _, result = tiny
    seen = result.observed.notnull().values
    found, chance = result.observed.values[seen], result.probability.values[0][seen]
    assert found.tolist() == [1, 0, 0, 0, 1, 1]
    assert result.log_score[0] == pytest.approx(-np.log(np.where(found, chance, 1 - chance)).mean())
    assert result.brier[0] == pytest.approx(((chance - found) ** 2).mean())
    last = result.sel(model="last survey")
    assert (last.brier, last.log_score, last.calibration_error) == (0.5, np.inf, 0.5)
    assert result.probability.sel(model="site average")[1, 0] == pytest.approx((1 + 7.5 / 9) / 3)
    assert result.total_observed.values.tolist() == [1, 2]


@pytest.mark.parametrize("removal", [pytest.param(False, marks=pytest.mark.slow), True])
def test_the_true_model_is_calibrated_and_wins(removal):
    """In a removal design, the visits that were made would give the outcome away."""
    blank = plain.blank_survey(2500, 6, visits=3, gaps=0.1)
    model = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ day")
    survey = mp.simulate(model, blank, RATES | {"p_coef": [-5, 0.03]}, seed=1)
    survey = survey.where(survey.cumsum("visit") == survey) if removal else survey
    blind = mp.DynamicOccupancy(phi="gamma", gamma="~ 1", p="~ 1")
    fits = {k: mp.estimate(m, survey[:, :4]) for k, m in {"true": model, "blind": blind}.items()}
    result = mp.hindcast(fits, survey, replicates=500, seed=1)
    assert result.attrs["last_year"] == 2004
    assert ("removal design" in result.attrs["notes"]) == removal
    assert result.calibration_error[0] < 0.03
    assert abs(result.total_forecast[0].sum() / result.total_observed.sum() - 1) < 0.07
    assert (result.brier_difference[1:] > 2 * result.brier_difference_se[1:]).all()


@tolerating(UNCONVERGED, MOSTLY_PRIOR)
def test_later_detections_do_not_reach_the_forecast():
    survey = example("two_rails").sel(species="black")
    flipped = survey.where(survey.year <= 2022, 1 - survey)
    one, other = (
        mp.hindcast(mp.IFM(), data, last_year=2022, **QUICK) for data in (survey, flipped)
    )
    xr.testing.assert_equal(one.probability, other.probability)
    assert one.brier[0] < other.brier[0]


@pytest.mark.parametrize("kind", MAIN_KINDS)
@tolerating(UNCONVERGED, MOSTLY_PRIOR)
def test_a_fit_of_all_years_is_repeated_on_the_early_ones(kind):
    fit = fit_of(kind)
    with warns_of_misses(kind == "ifm estimate"):
        result = mp.hindcast(fit, last_year=2022, **QUICK)
    assert result.year.values.tolist() == [2023, 2024]
    assert result.brier[0] < result.brier.sel(model="last survey")


def test_species_are_matched_by_name():
    survey = example("two_rails")
    one, other = (
        mp.hindcast(fit_of("two species"), data, **QUICK) for data in (survey, survey[::-1])
    )
    xr.testing.assert_allclose(one.probability, other.probability.sel(species=one.species))


@pytest.mark.slow
@tolerating(UNCONVERGED)
def test_an_observer_who_is_new_in_the_later_years(rail):
    survey = rail.assign_coords(observer=("year", list("aabbccddee")))
    model = mp.DynamicOccupancy(p="~ trend + (1|observer)")
    brier = mp.hindcast(model, survey, last_year=2020, **QUICK).brier
    assert brier[0] < 0.9 * brier[1:].min()
    with pytest.raises(mp.InputError, match=r"Model 'fixed'.*observer is .* in year 202"):
        mp.hindcast({"fixed": mp.IFM(p="~ observer")}, survey, last_year=2020, **QUICK)


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        (mp.IFM(), {"last_year": 2024}, "from 2015 to 2023"),
        (mp.IFM(), {"last_year": 2015}, "single year"),
        (mp.IFM(), {"survey": None}, "needs a survey"),
        ({"static": mp.Occupancy()}, {}, "'static' does not link years"),
        ({"a": mp.IFM(), "b": mp.IFM(p="~ wind")}, {}, "Model 'b'.*'wind'"),
        ({"a": "ifm"}, {}, "'a' must be a model"),
        ({}, {}, "no model"),
        (mp.IFM, {}, "'IFM' must be a model"),
        ({"a": lambda survey: "ifm"}, {}, "Model 'a'.*must return a model"),
        (mp.IFM(), {"last_year": [2020, 2024]}, "last_year=2024 leaves"),
        (mp.IFM(), {"last_year": [2020, 2020]}, "each of them once"),
        (mp.IFM(), {"last_year": []}, "one year or more"),
        (mp.IFM(), {"last_year": "2020"}, "whole number"),
        (mp.IFM(), {"horizon": 0}, "horizon=0"),
    ],
)
def test_refusals(rail, models, options, message):
    with pytest.raises(mp.InputError, match=message):
        mp.hindcast(models, **{"survey": rail} | options)
