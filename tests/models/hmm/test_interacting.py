"""Interacting species, against a plain sum over the sets of species."""

import itertools

import numpy as np
import pytest
from scipy import stats

import metapop as mp
from tests.models.abundance.plain import design

SPECIES = ["fox", "brown hare", "mink"]
MODEL = mp.Interacting(
    {"fox": "~ quality", "brown hare": "~ 1", "mink": "~ 1"},
    {("mink", "fox"): "~ 1", "fox & brown hare": "~ 1"},
)
TRUTH = {"alone_fox_coef": [0.2, 0.8], "alone_brown_hare": 1.5, "alone_mink": 0.7}
TRUTH |= {
    "pairs_fox_mink": 0.3,
    "pairs_fox_brown_hare": 3,
    "p_fox": 0.4,
    "p_brown_hare": 0.6,
    "p_mink": 0.5,
}
SETS = np.array([*itertools.product([0, 1], repeat=3)])


def blank(sites):
    return design(sites, 1).expand_dims(species=SPECIES)


def prior(quality, fox_mink=0.3):
    """P(set of species) by (site, set)."""
    fox, hare, mink = SETS.T
    odds = np.exp(0.2 + 0.8 * quality[:, None]) ** fox * 1.5**hare * 0.7**mink
    weights = odds * fox_mink ** (fox * mink) * 3 ** (fox * hare)
    return weights / weights.sum(axis=1, keepdims=True)


def joint(survey, fox_mink=0.3):
    p = SETS[:, :, None, None] * np.array([0.4, 0.6, 0.5])[:, None, None]
    y = survey.values[:, :, 0]
    data = np.where(np.isnan(y), 1, np.where(y == 1, p, 1 - p)).prod(axis=(1, 3))
    return prior(survey["quality"].values, fox_mink) * data.T


def test_the_likelihood_and_all_occupancies_are_the_plain_ones():
    survey = mp.simulate(MODEL, blank(30), TRUTH, seed=1)
    bound = MODEL.bind(survey)
    draws, exact = bound.as_draw(TRUTH, None).expand_dims("sample"), joint(survey)
    assert bound.log_likelihood(draws).sum() == pytest.approx(np.log(exact.sum(axis=1)).sum())
    at, before = bound.predict(draws, None).isel(sample=0), prior(survey["quality"].values)
    np.testing.assert_allclose(at["z"][..., 0].T, exact @ SETS / exact.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(at["psi_mink"], before @ SETS[:, 2])
    no_fox = before * (1 - SETS[:, 0])
    np.testing.assert_allclose(at["psi_mink_without_fox"], no_fox @ SETS[:, 2] / no_fox.sum(axis=1))


def test_the_posterior_is_the_one_on_a_grid():
    survey, grid = mp.simulate(MODEL, blank(25), TRUTH, seed=1), np.linspace(-8, 5, 131)
    known = {
        name: value
        for name, value in TRUTH.items()
        if name not in ("pairs_fox_mink", "alone_fox_coef")
    }
    known |= {"alone_fox_coef[Intercept]": 0.2, "alone_fox_coef[quality]": 0.8}
    fit = mp.sample(
        mp.Interacting(MODEL.alone, MODEL.pairs, priors=known), survey, chains=2, draws=4000, seed=1
    )
    joints = np.array([joint(survey, np.exp(x)) for x in grid])
    weights = joints.sum(axis=2).prod(axis=1) * stats.logistic.pdf(grid)
    weights /= weights.sum()
    assert fit.posterior["pairs_fox_mink_coef"].mean() == pytest.approx(weights @ grid, abs=0.05)
    present = np.tensordot(weights, joints / joints.sum(axis=2, keepdims=True), 1) @ SETS
    np.testing.assert_allclose(
        fit.latent["z"].mean(["chain", "draw"])[..., 0].T, present, atol=0.05
    )


def test_a_simulated_survey_is_recovered_checked_stored_and_reported(tmp_path):
    survey = mp.simulate(MODEL, blank(600), TRUTH, seed=1)
    fit = mp.estimate(MODEL, survey, seed=1)
    assert fit["pairs_fox_mink_lower"] < 0.3 < fit["pairs_fox_mink_upper"] < 1
    assert mp.check(fit, replicates=200, seed=1).passed
    apart = mp.estimate(mp.Interacting(MODEL.alone, "~ 0"), survey, seed=1)
    assert mp.compare({"pairs": fit, "apart": apart}).index[0] == "pairs"
    mp.write(fit, tmp_path / "fit.zarr")
    mp.write_report(mp.open(tmp_path / "fit.zarr"), tmp_path / "report.html")
    assert "odds ratio of fox and mink" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_eight_species_are_fitted_and_nine_refused():
    many = design(60, 1).expand_dims(species=list("abcdefghi"))
    survey = many + (np.random.default_rng(0).random(many.shape) < 0.3)
    fit = mp.sample(mp.Interacting(), survey[:8], chains=1, draws=20, warmup=20, seed=1)
    assert (fit.latent["z"] >= survey[:8].max("visit").fillna(0)).all()
    with pytest.raises(mp.InputError, match="2 to 8 species"):
        mp.estimate(mp.Interacting(), survey)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alone": {"fox": "~ 1"}}, "Give one for each"),
        ({"pairs": {("fox", "wolf"): "~ 1"}}, "unknown or repeated"),
        ({"pairs": {("fox", "mink"): "~ 1", "mink:fox": "~ 1"}}, "unknown or repeated"),
    ],
)
def test_formulas_that_do_not_fit_the_species_are_refused(arguments, message):
    with pytest.raises(mp.InputError, match=message):
        mp.estimate(mp.Interacting(**arguments), blank(5))
