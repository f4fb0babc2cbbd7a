"""Both samplers on changing ponds, against enumeration."""

import numpy as np
import pytest

import metapop as mp
from metapop.models.ifm import geography
from tests.models.changing.ponds import (
    SLOPES,
    THETA,
    _,
    ifm_step,
    joint,
    ponds,
    posterior,
    separate_step,
)

FORMULAS = dict.fromkeys(SLOPES, "~ reeds")
FIXED = THETA | {f"{name}_coef": value for name, value in SLOPES.items()}
SEPARATE = {"phi": "~ log(area_ha) + reeds", "gamma": "~ reeds", "p": "~ 1", "available": "wet"}
COEFFICIENTS = {
    "psi1": THETA["psi1"],
    "p": THETA["p"],
    **{"phi_coef[Intercept]": 0.4, "phi_coef[log(area_ha)]": 0.7, "phi_coef[reeds]": -1.0},
    **{"gamma_coef[Intercept]": -0.3, "gamma_coef[reeds]": 1.2},
}
GAPS = {
    "nothing": {},
    "availability": {
        "wet": [[1, 1, 0, 1], [_, 1, _, _], [0, _, 1, 0]],
        "reeds": [[0.5, -1.0, _, 0.9], [-0.4, 0.7, -0.8, 0.1], [_, 1.1, -0.3, _]],
    },
    "a covariate": {"reeds": [[1, _, _, 1], [-1, _, -1, 0], [_, _, 0, _]]},
    "areas": {"area_ha": [[4, 0.4, 0, _], [0.4, _, 0.4, 1], [_, 1, _, 0]]},
}


def sampled(model, survey, draws=30_000):
    bound = model.bind(survey)
    sampler, rng = bound.sampler(), np.random.default_rng(1)
    state = sampler.warm(sampler.start(rng), rng, 0, 50, 50)
    block = sampler.draw(state, rng, np.ones(draws, bool))[1]
    imputed = [block.posterior[own.variable].mean(axis=0, dtype=float) for own in bound.ground.gaps]
    return bound.ground.gaps, block.z.mean(axis=0), np.concatenate([[], *imputed])


def check(model, step, survey, draws=30_000):
    gaps, z, imputed = sampled(model, survey, draws)
    exact_z, exact_imputed = posterior(survey, step, gaps)
    np.testing.assert_allclose(z, exact_z, atol=0.015)
    spreads = np.array([np.ptp(own.values) for own in gaps for _ in range(len(own))])
    assert (abs(imputed - exact_imputed) < 0.015 * spreads).all(), (imputed, exact_imputed)
    assert (z[survey["wet"].values == 0] == 0).all()


@pytest.mark.parametrize("gaps", GAPS)
def test_coupled_sites(gaps):
    model = mp.IFM(**FORMULAS, available="wet", gaps="impute", priors=FIXED)
    # With gaps in availability one state mixes slowly: 30,000 draws leave it an error of 0.03.
    check(model, ifm_step, ponds(**GAPS[gaps]), 900_000 if gaps == "availability" else 30_000)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", GAPS)
def test_coupled_sites_in_a_tree(gaps, monkeypatch):
    monkeypatch.setattr(geography, "MOST_SITES_FOR_ALL_PAIRS", 0)
    model = mp.IFM(**FORMULAS, available="wet", gaps="impute", priors=FIXED)
    check(model, ifm_step, ponds(**GAPS[gaps]), 900_000 if gaps == "availability" else 30_000)


@pytest.mark.parametrize("gaps", GAPS)
def test_independent_sites(gaps):
    model = mp.DynamicOccupancy(**SEPARATE, gaps="impute", priors=COEFFICIENTS)
    check(model, separate_step, ponds(**GAPS[gaps]))


def test_the_likelihood_of_independent_sites():
    fit = mp.estimate(mp.DynamicOccupancy(**SEPARATE, priors=COEFFICIENTS), ponds())
    z, weight = joint(ponds(), separate_step)
    assert fit.attrs["loglik"] == pytest.approx(np.log(weight.sum()), abs=1e-9)
    np.testing.assert_allclose(fit["z"], np.tensordot(weight, z, 1) / weight.sum(), atol=1e-9)
    assert (mp.predict(fit)["psi"].values[ponds()["wet"].values == 0] == 0).all()


@pytest.mark.parametrize(
    ("model", "step"),
    [
        (mp.IFM(**FORMULAS, available="wet", priors=FIXED), ifm_step),
        (mp.DynamicOccupancy(**SEPARATE, priors=COEFFICIENTS), separate_step),
    ],
)
def test_simulations_and_conditionals(model, step):
    blank = ponds() * np.nan
    histories, weight = joint(blank, step)
    bound, rng = model.bind(ponds()), np.random.default_rng(2)
    draw = bound.as_draw({}, rng)
    states = np.array([bound.simulate(draw, rng)[0] for _ in range(1500)])
    np.testing.assert_allclose(states.mean(axis=0), np.tensordot(weight, histories, 1), atol=0.04)
    for z in states[:20]:
        chance = bound.conditionals(draw, z, bound.results())[0][0]
        expected = weight[(histories == z).all(axis=(1, 2))].item()
        assert np.where(z, chance, 1 - chance).prod() == pytest.approx(expected, rel=1e-4)


def test_the_turnover_likelihood_leaves_out_a_lost_patch():
    z = np.array([[1, 1, 0, 1], [0, 1, 1, 1], [0, 1, 0, 0]])
    survey = ponds().isel(visit=[0]).copy(data=z[..., None].astype(np.float32))
    survey = survey.where(survey["wet"] == 1)  # a dry pond needs no visit to be known empty
    priors = {name: value for name, value in FIXED.items() if name not in ("p", "psi1", "mu")}
    fit = mp.estimate(mp.IFM("naive", **FORMULAS, available="wet", priors=priors), survey)
    theta, wet, loglik = THETA | {"mu": fit["mu"].item()}, survey["wet"].values > 0, 0
    for t in range(3):
        own = (np.where(wet[:, t], v[:, t], v[:, t + 1]) for v in (survey.area_ha, survey.reeds))
        chance = ifm_step(z[:, t], *own, theta)
        loglik += np.log(np.where(z[:, t + 1], chance, 1 - chance))[wet[:, t + 1]].sum()
    assert fit.attrs["loglik"] == pytest.approx(loglik, abs=1e-4)
