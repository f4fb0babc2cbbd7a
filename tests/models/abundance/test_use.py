"""Models of abundance as a user meets them: verbs, doubts and refusals."""

import numpy as np
import pytest

import metapop as mp
from tests.models.abundance import plain

SHORT = {"chains": 2, "draws": 150, "warmup": 150, "seed": 1}


@pytest.fixture(scope="module")
def season():
    truth = {"lam_coef": [1, 0.5], "p": 0.5}
    return mp.simulate(mp.Abundance("~ quality"), plain.design(150, 1), truth, seed=1)


@pytest.fixture(scope="module")
def declining():
    model = mp.DynamicAbundance(dynamics="trend")
    survey = mp.simulate(model, plain.design(60, 6), {"lam": 6, "gamma": 0.8, "p": 0.6}, seed=1)
    return mp.estimate(model, survey, seed=1), survey


def test_the_upper_that_is_found_is_as_good_as_a_far_larger_one():
    survey = mp.simulate(mp.Abundance(), plain.design(200, 1, 6), {"lam": 150, "p": 0.2}, seed=1)
    fit, wide = (mp.estimate(mp.Abundance(upper=upper), survey, seed=1) for upper in (None, 3000))
    assert fit.attrs["loglik"] == pytest.approx(wide.attrs["loglik"], abs=1e-3)
    assert fit["lam_lower"] < 150 < fit["lam_upper"] < 1000
    with pytest.warns(mp.MetapopWarning, match="upper=90 is too small"):
        mp.estimate(mp.Abundance(upper=90), survey, seed=1)


def test_counts_that_are_poisson_whatever_the_site_lie_on_the_ridge():
    survey = plain.design(60, 1).fillna(0)
    counts = np.tile([[0, 1, 3], [3, 1, 0], [2, 0, 2]], (20, 1))[:, None].astype(float)
    survey = survey.copy(data=counts.clip(max=1)).assign_coords(count=(survey.dims, counts))
    with pytest.warns(mp.MetapopWarning) as caught:
        mp.estimate(mp.Abundance(), survey, seed=1)
    assert any("ridge of high abundance" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("count", "message"),
    [(-1, "whole number"), (1.5, "whole number"), (np.nan, "whole number"), (31, "than upper=30")],
)
def test_a_bad_count_is_named(season, count, message):
    survey = season.fillna(0).assign_coords(count=season["count"].fillna(0).copy())
    survey["count"].values[4, 0, 1], survey.values[4, 0, 1] = count, 1
    with pytest.raises(mp.InputError, match=message) as error:
        mp.estimate(mp.Abundance(upper=30), survey)
    assert repr(survey["site"].values[4]) in str(error.value)
    assert "visit 2" in str(error.value)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mp.estimate(mp.Abundance(), mp.example()), "counts=True"),
        (lambda: mp.DynamicAbundance(iota="~ 1"), "cannot be told from gamma"),
        (lambda: mp.DynamicAbundance(omega="~ x", dynamics="trend"), "no effect"),
        (lambda: mp.DynamicAbundance(upper=5000), "limit of 3,000"),
        (lambda: mp.Abundance(mixture="NB"), "negative binomial"),
    ],
)
def test_what_cannot_be_fitted_is_refused(make, message):
    with pytest.raises(mp.InputError, match=message):
        make()


def test_check_passes_the_true_model_and_flags_clumped_animals(season):
    assert mp.check(mp.estimate(mp.Abundance("~ quality"), season), replicates=300, seed=1).passed
    truth = {"lam": 4, "size": 0.7, "p": 0.5}
    clumped = mp.simulate(mp.Abundance(mixture="negative binomial"), season, truth, seed=1)
    flagged = mp.check(mp.estimate(mp.Abundance(), clumped), replicates=500, seed=1)["flagged"]
    assert flagged.sel(test="spread of counts between sites")


def test_check_flags_animals_that_are_seen_in_flocks(season):
    doubled = season.assign_coords(count=3 * season["count"])
    model = mp.Abundance("~ quality", mixture="negative binomial", priors={"p": 0.5})
    flagged = mp.check(mp.estimate(model, doubled), replicates=500, seed=1)["flagged"]
    assert flagged.sel(test="spread of counts between visits")


def test_compare_and_predict_find_the_slope(season):
    fits = {text: mp.estimate(mp.Abundance(text), season) for text in ("~ 1", "~ quality")}
    assert mp.compare(fits).index[0] == "~ quality"
    at = mp.predict(fits["~ quality"], {"quality": [-1.0, 1.0]})
    assert (at["lam_lower"] < np.exp([0.5, 1.5])).all() & (
        np.exp([0.5, 1.5]) < at["lam_upper"]
    ).all()
    np.testing.assert_allclose(at["psi"], -np.expm1(-at["lam"]))


def test_a_store_keeps_more_animals_than_a_byte_holds(tmp_path):
    model = mp.Abundance("~ (1|site)", priors={"p": 0.9})
    survey = mp.simulate(
        model, plain.design(12, 1).fillna(0), {"lam_coef": [5.5], "sd_lam_site": 0.3}, seed=1
    )
    mp.sample(model, survey, store=tmp_path / "fit.zarr", groups=["log_likelihood"], **SHORT)
    fit = mp.open(tmp_path / "fit.zarr")
    np.testing.assert_allclose(fit.latent["z"].mean(["chain", "draw"]), survey["z"], rtol=0.06)
    total = fit.latent["z"].sum(["site", "year"])
    np.testing.assert_array_equal(fit.posterior["total_abundance"].sel(draw=total["draw"]), total)


def test_the_trend_and_the_red_list_are_of_animals(declining):
    fit, survey = declining
    row, totals = mp.trend(fit).iloc[0], survey["z"].sum("site").values
    slope = np.polyfit(range(6), np.log(totals), 1, w=totals**0.5)[0]
    assert row["change"] == pytest.approx(np.expm1(5 * slope), abs=0.06)
    assert row["change"] < row["occupied_change"] < 0
    table = mp.red_list(fit, generation_years=2, replicates=400, seed=1)
    assert table.loc["A3", "value"] == pytest.approx(1 - fit["gamma"].values[0] ** 10, abs=0.03)
    assert "mature" in table.loc["A2", "note"]


def test_a_hindcast_expects_the_detections_that_came(declining):
    scores = mp.hindcast(declining[0], replicates=300, seed=1).isel(model=0)
    assert scores["coverage"] == 1
    assert scores["skill"] > 0


def test_a_population_that_explodes_is_said_to_be_held(declining):
    model = mp.DynamicAbundance(dynamics="trend", upper=400, priors={"gamma": 1.5, "p": 0.9})
    fit = mp.estimate(model, mp.simulate(model, plain.design(5, 2), {"lam": 5}, seed=1))
    with pytest.warns(mp.MetapopWarning, match="limit of 32,767"):
        assert mp.forecast(fit, years=40, replicates=20, seed=1)["abundance"].min() > 0


def test_the_report_gives_animals_and_says_once_what_they_rest_on(declining, tmp_path):
    future = mp.forecast(declining[0], years=5, replicates=100, seed=1)
    mp.write_report(declining[0], tmp_path / "report.html", forecast=future)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("leans hard on its assumptions") == 1
    assert "the trend in animals" in page
