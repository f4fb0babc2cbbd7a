"""Trajectories on a stand-in for connectivity leave the posterior exact, however poor it is."""

import numpy as np
import pytest

import metapop as mp
from metapop.kernels.ifm.arrays import ALPHA, ANCHORED, EXACT
from metapop.priors import LogNormal, Normal, Uniform
from tests.models.ifm import plain

FIXED = {"extinction_slope": -0.6, "colonization_coef": 0, "extinction_coef": -0.5, "psi1": 0.5}
FREE = {
    "alpha": LogNormal(0, 0.8),
    "beta": Uniform(0.05, 1.5),
    "colonization_slope": Normal(1, 0.5),
    "sd_colonization_year": Uniform(0, 1),
}


@pytest.fixture(scope="module")
def case():
    blank, rng = plain.blank_survey(20, 4, 1, extent=5), np.random.default_rng(0)
    model = mp.IFM(
        "missing", transitions="logistic", colonization="~ (1|year)", priors=FIXED | FREE
    )
    truth = {"alpha": 1.5, "beta": 0.8, "colonization_slope": 1, "sd_colonization_year": 0.3}
    survey = mp.simulate(model, blank, truth, seed=1)
    prior = {name: own.distribution.rvs(8000, rng) for name, own in FREE.items()}
    years = prior["sd_colonization_year"][:, None] * rng.normal(size=(8000, 3))
    thetas = (FIXED | dict(zip(prior, x, strict=True)) for x in zip(*prior.values(), strict=True))
    logliks = [
        plain.transition_loglik(survey, survey["z"].values > 0, theta, eta_c=own, eta_e=-0.5)
        for theta, own in zip(thetas, years, strict=True)
    ]
    return model.bind(survey), prior, np.exp(logliks - np.max(logliks))


@pytest.mark.parametrize(("mode", "astray"), [(ANCHORED, 0), (ANCHORED, -1.5), (EXACT, 0)])
def test_against_importance_sampling(case, mode, astray):
    bound, prior, weights = case
    sampler, rng = bound.sampler(), np.random.default_rng(1)
    state = sampler.warm(sampler.start(rng), rng, 0, 300, 300)
    assert state["mode"] == ANCHORED
    state |= {"mode": np.array(mode), "anchor": state["anchor"] + [astray, 0], "tests": np.zeros(2)}
    # Without the other moves, which would hide an error in this one.
    sampler.proposals.free, sampler.proposals.costly = sampler.proposals.free[:0], 0
    sampler.proposals.basis, sampler.proposals.shears = np.empty((0, 0)), {}
    state, block = sampler.draw(state | sampler.proposals.unlearned(), rng, np.zeros(12_000, bool))
    made, passed = state["tests"]
    assert (passed > 0.99 * made) == (mode == EXACT)
    for name, values in prior.items():
        draws = np.log(block.posterior[name]) if name == "alpha" else block.posterior[name]
        values = np.log(values) if name == "alpha" else values
        spread = np.sqrt(np.cov(values, aweights=weights))
        assert abs(draws.mean() - np.average(values, weights=weights)) < 0.1 * spread, name
        assert draws.std() == pytest.approx(spread, rel=0.08), name


def test_it_follows_connectivity_that_bends_upward(monkeypatch):
    """As it does where a site has one neighbor nearby and a crowd far off."""
    survey = plain.blank_survey(32, 2, 1, extent=0.3)
    survey = survey.copy(data=np.ones(survey.shape))
    survey["x_km"].values[:2] += 3.5
    survey["area_ha"].values[:] = np.linspace(1, 1.1, 32)
    priors = FIXED | FREE | {"beta": 0.5}
    model = mp.IFM("missing", transitions="logistic", colonization="~ (1|year)", priors=priors)
    sampler, rng = model.bind(survey).sampler(), np.random.default_rng(0)
    anchoring, seen = sampler.hmc.anchoring, []
    opened = anchoring.opened
    monkeypatch.setattr(anchoring, "opened", lambda *a: seen.append(opened(*a)) or seen[-1])
    state = sampler.start(rng) | {"mode": np.array(ANCHORED), "spacing": np.array([0.1])}
    state["theta"][ALPHA] = 1
    sampler.draw(state, rng, np.zeros(1, bool))
    here, slope, bend = sampler.geography.restore(seen[0].tables)
    assert bend[:2].min() > 0
    for away in (-0.2, 0.2):
        theta = {"alpha": np.exp(away), "beta": 0.5}
        exact = np.log(plain.connectivity(survey, np.ones((32, 1)), theta))[:, 0]
        found = here + slope * away + bend * (np.expm1(away) - away)
        np.testing.assert_allclose(found, exact, atol=0.01)
