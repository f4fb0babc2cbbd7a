import numpy as np
import pytest
import xarray as xr

import metapop as mp
from metapop.analysis.futures import origins
from metapop.analysis.futures.track_record import ATTRIBUTE, TrackRecord, track_record
from metapop.inference import convergence
from metapop.models.fitted import Fitted
from metapop.narrative.track_record import paragraph
from tests.forecasting.fits import UNCONVERGED, fit_of, tolerating

RATES = {"phi": "~ 1", "gamma": "~ 1"}
STEADY = mp.DynamicOccupancy(**RATES, p="~ 1")


def record_of(survey, model=STEADY, **options):
    return track_record(Fitted(mp.estimate(model, survey)), **options)


def test_it_is_a_hindcast_and_is_stored_whole(rail):
    fit = mp.estimate(STEADY, rail[:60])
    record = track_record(Fitted(fit))
    past = mp.hindcast(fit, last_year=[2019, 2021, 2022], horizon=5, replicates=1800, seed=0)
    assert record.scores.skill == past.skill[0]
    text = paragraph(record, 100)
    assert f"{float(past.skill[0]):.0%} smaller" in text and "--model auto" not in text
    assert f"held {round(float(past.coverage[0]) * 10)} of 10" in text
    assert "covers the forecast" in paragraph(record, 5)
    stored = TrackRecord.stored_in(Fitted(fit.assign_attrs({ATTRIBUTE: record.to_json()})))
    xr.testing.assert_identical(stored.scores, record.scores)


def test_a_short_survey_says_so(rail):
    assert "too short to test" in paragraph(record_of(rail[:, :3]), 100)
    text = paragraph(record_of(rail[:, :4]), 100)
    assert "tested up to one year ahead" in text and "too few years" in text


def test_the_horizon_spans_a_gap(rail):
    survey = rail.where((rail.year <= 2017) | (rail.year == 2024))
    assert "tested up to 7 years ahead" in paragraph(record_of(survey), 100)


@pytest.mark.parametrize(
    ("crews", "tested"), [("ababacacac", [2021, 2022]), ("abababaccc", [2022])]
)
def test_an_origin_that_fails_is_left_out_and_named(rail, crews, tested):
    survey = rail[:60].assign_coords(crew=("year", list(crews)))
    record = record_of(survey, mp.DynamicOccupancy(**RATES, p="~ crew"))
    assert record.scores.origin.values.tolist() == tested
    assert "From 2019: p='~ crew': crew is 'c'" in paragraph(record, 100)


def test_any_error_leaves_a_record_that_says_so(rail):
    def broken(survey):
        raise np.linalg.LinAlgError("Singular matrix")

    text = paragraph(record_of(rail[:60], choose=broken), 100)
    assert "could not be tested" in text and "Singular matrix" in text


@tolerating(UNCONVERGED)
def test_a_choice_is_repeated_and_its_loss_does_not_name_auto(rail):
    blind, seen = mp.DynamicOccupancy(phi="gamma", gamma="~ 1", p="~ 1"), []
    fit = mp.sample(blind, rail[:60], chains=1, draws=20, warmup=100, seed=1)

    def choose(survey):
        seen.append(int(survey.year[-1]))
        return blind

    text = paragraph(track_record(Fitted(fit), choose), 100)
    assert seen == [2019, 2021, 2022]
    assert "WORSE than the site average" in text and "--model auto" not in text
    assert "Of the 3 quick refits, 3 had not converged" in text


def test_two_species_are_scored_together():
    record = track_record(Fitted(fit_of("two species")))
    assert record.scores.total_observed.sizes["species"] == 2
    assert "better than the site average" in paragraph(record, 100)


@tolerating(UNCONVERGED)
def test_it_is_judged_by_its_forecasts(rail, monkeypatch):
    model = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1")
    fit = mp.sample(model, rail[:, :5], chains=2, draws=1200, warmup=100, seed=1)
    monkeypatch.setattr(convergence, "MIN_ESS", 10**6)  # which no parameter reaches
    assert track_record(Fitted(fit)).scores["converged"].all()

    lengths, refit = [], origins.refit

    def with_chains_apart(entry, early, settings, workers):
        fitted = refit(entry, early, settings, workers)
        fitted.fit["posterior"]["phi_coef"].values[0] -= 1
        lengths.append(settings.draws)
        return fitted

    monkeypatch.setattr(origins, "refit", with_chains_apart)
    record = track_record(Fitted(fit))
    assert not record.scores["converged"].any() and set(lengths) == {300, 1200}
    assert "had not converged" in paragraph(record, None)


@tolerating(UNCONVERGED)
def test_fewer_futures_than_chains_are_still_scored(rail):
    past = mp.hindcast(STEADY, rail, last_year=2022, replicates=2, chains=4, draws=10, seed=1)
    assert np.isfinite(past["log_score"].sel(model="DynamicOccupancy"))
