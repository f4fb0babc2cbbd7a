import numpy as np
import pytest
import xarray as xr
from scipy.special import expit, logsumexp

import metapop as mp
from benchmarks.richmond import simulated_survey
from metapop.analysis.selection import loo
from tests.forecasting.fits import UNCONVERGED, tolerating, warns_of_misses

MODELS = mp.candidates(mp.Occupancy(), psi=["~ 1", "~ log_area"], p=["~ 1", "~ day", "~ evening"])


@pytest.fixture(scope="module")
def survey():
    return simulated_survey().sel(species="virginia")


@pytest.fixture(scope="module")
def fits(survey):
    return mp.estimate_all(MODELS, survey)


@pytest.fixture(scope="module")
@tolerating(UNCONVERGED)
def sampled(survey):
    chosen = [name for name in MODELS if name.endswith("p(1)")]
    return {name: mp.sample(MODELS[name], survey, chains=2, draws=400, seed=1) for name in chosen}


@pytest.mark.parametrize("criterion", ["aic", "aicc", "qaic", "qaicc"])
def test_criteria_and_weights_follow_their_definitions(fits, criterion):
    c_hat = 1.7 if criterion.startswith("q") else None
    table = mp.compare(fits, criterion=criterion, c_hat=c_hat)
    k = np.array([fits[name].k for name in table.index]) + bool(c_hat)
    score = np.array([-2 * fits[name].loglik for name in table.index]) / (c_hat or 1) + 2 * k
    score += criterion.endswith("cc") * 2 * k * (k + 1) / (166 + 192 - k - 1)
    assert table[criterion].values == pytest.approx(score)
    assert table["weight"].values == pytest.approx(np.exp(-score / 2 - logsumexp(-score / 2)))
    assert table["delta"].is_monotonic_increasing


def test_c_hat_comes_from_a_check_and_is_never_below_one(fits):
    checked = xr.Dataset(
        attrs={"c_hat": 2.0, "data_fingerprint": fits["psi(1); p(1)"].data_fingerprint}
    )
    assert mp.compare(fits, c_hat=checked).equals(mp.compare(fits, c_hat=2))
    with pytest.raises(mp.InputError, match="other data"):
        mp.compare(fits, c_hat=checked.assign_attrs(data_fingerprint="0"))
    with pytest.warns(mp.MetapopWarning, match="1 is used"):
        table = mp.compare(fits, c_hat=0.8)
    assert table["qaic"].equals(table["aic"])


def test_weights_are_summed_by_term_and_by_factor(fits):
    weights = mp.compare(fits)["weight"]
    with_day = weights[weights.index.str.contains("day")].sum()
    assert mp.compare(fits, by="term").loc[("p", "day")].tolist() == pytest.approx([2, with_day])
    assert mp.compare(fits, by="p").loc["day", "weight"] == pytest.approx(with_day)
    assert mp.compare(list(fits.values()), by=["psi", "p"])["models"].tolist() == [1] * 6


def test_a_tied_parameter_has_the_terms_that_it_follows():
    model = mp.TwoSpecies("virginia", "black", psiBA="~ log_area", psiBa="psiBA")
    table = mp.compare([mp.estimate(model, simulated_survey())], by="term")
    assert set(table.index) == {("psiBA", "log_area"), ("psiBa", "log_area"), ("psiBa", "= psiBA")}


def test_other_data_of_the_same_size_is_refused_but_not_another_order(survey, fits):
    fit, other = fits["psi(1); p(1)"], survey.copy()
    other[0, 0, 0] = 1 - other[0, 0, 0]
    with pytest.raises(mp.InputError, match=r"'a' and 'b'.*detections differ"):
        mp.compare({"a": fit, "b": mp.estimate(mp.Occupancy(), other)})
    table = mp.compare([fit, mp.estimate(mp.Occupancy(), survey[::-1])])
    assert table["weight"].values == pytest.approx([0.5, 0.5])


def test_what_cannot_be_compared_is_refused_by_name(fits, sampled):
    fit = fits["psi(1); p(1)"]
    pseudo = fit.copy().assign_attrs(method="snapshot")
    del pseudo.attrs["aic"]
    for other, message in [
        (pseudo, "'b' maximizes a pseudo-likelihood.*snapshot"),
        (fit.assign_attrs(likelihood_of="turnover"), "'b' covers turnover"),
        (sampled["psi(1); p(1)"], "'b' came from mp.sample"),
        (mp.Occupancy(), "Expected a fit"),
    ]:
        with pytest.raises(mp.InputError, match=message):
            mp.compare({"a": fit, "b": other})
    for options, message in [
        ({"criterion": "qaic"}, "needs c_hat"),
        ({"criterion": "loo"}, "mp.sample"),
        ({"criterion": "aic", "c_hat": 2}, "no part"),
        ({"c_hat": -1}, "positive number"),
        ({"criterion": "aicc", "n": 2}, "n above"),
        ({"by": "colour"}, "'colour'"),
    ]:
        with pytest.raises(mp.InputError, match=message):
            mp.compare(fits, **options)
    with pytest.raises(mp.InputError, match="dict of fits"):
        mp.compare(fit)


def test_loo_matches_exact_cross_validation(survey, sampled):
    """With two parameters, leaving each unit out is an integral on a grid."""
    visits, hits = (x.sum("visit").values.ravel() for x in (survey.notnull(), survey))
    visits, hits = visits[visits > 0], hits[visits > 0]
    psi, p = (axis.reshape(-1, 1) for axis in np.meshgrid(*[np.linspace(0.005, 0.995, 100)] * 2))
    each = np.log(psi * p**hits * (1 - p) ** (visits - hits) + (1 - psi) * (hits == 0))
    total = each.sum(axis=1, keepdims=True)
    exact = logsumexp(total) - logsumexp(total - each, axis=0)
    table = mp.compare(sampled)
    assert table.loc["psi(1); p(1)", "elpd_loo"] == pytest.approx(exact.sum(), abs=0.4)
    assert table.loc["psi(1); p(1)", "se"] == pytest.approx(exact.std() * len(exact) ** 0.5, 0.03)
    assert table.index[0] == "psi(log_area); p(1)" and not table["unreliable"].any()
    assert table["delta_se"].iloc[0] == 0 < table["delta_se"].iloc[1]
    assert mp.compare(sampled, by="psi").loc["log_area", "weight"] > 0.99


def test_loo_is_the_same_in_blocks_of_sites(sampled, monkeypatch):
    whole = mp.compare(sampled)["elpd_loo"]
    monkeypatch.setattr(loo, "_NUMBERS_A_BLOCK", 100_000)
    assert mp.compare(sampled)["elpd_loo"].values == pytest.approx(whole.values, abs=0.01)


@tolerating(UNCONVERGED)
def test_loo_sets_a_single_season_model_beside_a_dynamic_one(survey, sampled):
    dynamic = mp.sample(mp.DynamicOccupancy(p="~ 1"), survey, chains=2, draws=400, seed=1)
    table = mp.compare({"dynamic": dynamic, "single": sampled["psi(1); p(1)"]})
    alone = mp.compare(sampled).loc["psi(1); p(1)", "elpd_loo"]
    assert table.loc["single", "elpd_loo"] == pytest.approx(alone, abs=2)
    assert 0 < table["delta_se"].max() < table["se"].min()  # unpaired, it would be 2.8 times that


@pytest.mark.parametrize("c_hat", [None, 2.0])
def test_averages_carry_the_spread_between_models(fits, c_hat):
    new = {"day": [160, 230], "evening": 1, "log_area": 0}
    weights = mp.compare(fits, c_hat=c_hat)["weight"]
    each = [mp.predict(fits[name], new) for name in weights.index]
    values, errors = (np.array([one[key] for one in each]) for key in ("p", "p_se"))
    mean = weights.values @ values
    se = np.sqrt(weights.values @ (errors**2 * (c_hat or 1) + (values - mean) ** 2))
    averaged = mp.average(fits, new, c_hat=c_hat)
    assert averaged["p"].values == pytest.approx(mean)
    assert averaged["p_se"].values == pytest.approx(se)
    assert ((averaged["p_lower"] < mean) & (mean < averaged["p_upper"])).all()
    assert averaged["day"].values.tolist() == [160, 230]


def test_the_top_model_alone_averages_to_its_own_prediction(fits, sampled):
    best = mp.predict(fits[mp.compare(fits).index[0]])
    xr.testing.assert_allclose(mp.average(fits, top=1)["psi_upper"], best["psi_upper"])
    assert mp.average(fits)["p"].dims == ("site", "year", "visit")
    assert 0.5 < mp.average(sampled, {"log_area": 0})["psi"].item() < 0.7


def test_ifm_estimates_compare_only_where_their_likelihoods_do():
    survey = mp.example()[:80, -4:]
    kernels = mp.candidates(mp.IFM(priors={"beta": 0.4}), kernel=["exponential", "gaussian"])
    with warns_of_misses():
        fits = mp.estimate_all(kernels, survey)
        alone = mp.estimate(kernels["kernel(exponential)"], survey)
        combined = mp.estimate(mp.IFM(), survey, method="combined")
    first, second = fits.values()
    assert first.equals(alone) and first.aic != second.aic
    weight = mp.compare(fits, by="kernel").loc["exponential", "weight"]
    assert weight == pytest.approx(expit((second.aic - first.aic) / 2))
    with pytest.raises(mp.InputError, match="'both' maximizes a pseudo-likelihood"):
        mp.compare(fits | {"both": combined})
    assert "independent sites" in mp.check(first, replicates=200, seed=1).attrs["skipped"]
