"""Single precision and the tree against plain float64, out to the priors' extremes."""

import itertools
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metapop as mp
from metapop.models.ifm import geography, review
from tests.models.ifm import plain

LOW, HIGH = np.exp(-10), np.exp(10)


@pytest.mark.parametrize("kernel", ["exponential", "gaussian", "fat_tailed"])
@pytest.mark.parametrize("alpha", [LOW, 0.05, 1, 20, HIGH])
def test_connectivity_over_all_pairs(kernel, alpha):
    survey = plain.blank_survey(70, 5, seed=1)
    survey = survey.copy(data=np.random.default_rng(0).random(survey.shape) < 0.3)
    for beta, shape in [(LOW, 0.5), (1, 10)]:
        theta = {"alpha": alpha, "beta": beta} | (
            {"shape": shape} if kernel == "fat_tailed" else {}
        )
        found = mp.connectivity(survey, model=mp.IFM(kernel=kernel), **theta)
        exact = plain.connectivity(survey, survey.max("visit").values, theta, kernel)
        np.testing.assert_allclose(found, exact, rtol=3e-5, atol=1e-30)


@pytest.mark.parametrize("exponent", [2, np.exp(-1.5), np.exp(2)])
def test_the_likelihood_at_the_corners_of_the_prior(exponent):
    """Within 2e-5 a cell, relative or absolute, wherever every transition is representable."""
    survey = plain.blank_survey(40, 4, visits=1, extent=3)
    survey = survey.copy(data=np.random.default_rng(0).random(survey.shape) < 0.5)
    z, compared = survey.values[..., 0], 0
    sampler = mp.IFM("naive", exponent=exponent, priors=plain.TRUTH).bind(survey).sampler()
    state = sampler.start(np.random.default_rng(0))
    corners = itertools.product([LOW, 1, 30], [LOW, 1], [LOW, 2, HIGH], [LOW, 0.3, HIGH], [LOW, 3])
    for corner in corners:
        theta = dict(zip(plain.TRUTH, corner, strict=True)) | {"exponent": exponent}
        state["theta"] = sampler.parameters.join(theta, 1)[0]
        found = sampler.draw(state, np.random.default_rng(0), np.zeros(1, bool))[1]
        s, area = plain.connectivity(survey, z[:, :-1], theta), survey.area_ha.values[:, None]
        u = (s / theta["delta"]) ** exponent
        a = np.where(z[:, :-1], np.minimum(1, theta["mu"] / area ** theta["chi"]), 1)
        chance = np.where(z[:, 1:], u + (1 - a), a) / (1 + u)
        if chance.min() > 1e-30 and u.max() < 1e15:
            exact, compared = np.log(chance), compared + 1
            assert abs(found.stats["transition_loglik"][0] - exact.sum()) < 2e-5 * (1 - exact).sum()
        else:
            assert found.stats["transition_loglik"][0] < -30
    assert compared >= 25


@pytest.mark.parametrize("kernel", ["exponential", "gaussian", "fat_tailed"])
@given(
    log_alpha=st.floats(-10, 4),
    shape=st.floats(0.5, 10),
    clustered=st.booleans(),
    seed=st.integers(0, 100),
)
def test_the_tree_stays_within_its_tolerance(kernel, log_alpha, shape, clustered, seed):
    rng, survey = np.random.default_rng(seed), plain.blank_survey(1500, 1, visits=1, extent=40)
    if clustered:
        x, y = rng.uniform(0, 60, (2, 12)).repeat(125, axis=1) + rng.normal(0, 1, (2, 1500))
        survey = survey.assign_coords(x_km=("site", x), y_km=("site", y))
    bound = mp.IFM(kernel=kernel).bind(survey)
    assert bound.geography.tree is not None
    theta = bound.parameters.join({"alpha": np.exp(log_alpha), "beta": 1, "shape": shape}, 1)[0]
    error = review.connectivity_error(bound, theta, rng.random((1500, 2)) < 0.5)
    assert error < review.TOLERANCE


@pytest.mark.slow
def test_the_tree_reaches_a_colonization_beyond_its_cutoff(monkeypatch):
    monkeypatch.setattr(geography, "MOST_SITES_FOR_ALL_PAIRS", 0)
    survey = plain.blank_survey(64, 2, visits=1, extent=1)
    survey.coords["x_km"] = survey.x_km + 20 * (np.arange(64) >= 32)
    survey[:32], survey[40, 1] = 1, 1
    with pytest.warns(mp.MetapopWarning, match="'S040' was colonized in 2002, 19.9 km"):
        fit = mp.sample(mp.IFM("naive", priors=plain.TRUTH), survey, draws=1, warmup=0)
    exact = plain.transition_loglik(survey, survey.values[..., 0], plain.TRUTH)
    assert fit.sample_stats.transition_loglik[0, 0] == pytest.approx(exact, abs=0.01)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
@pytest.mark.parametrize("cpu", ["haswell", "x86-64"])
def test_without_avx512(cpu, tmp_path):
    """The same bounds with AVX2 alone, and with neither AVX nor fused multiplication."""
    settings = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    command.append(str(Path(__file__).parents[1] / "test_simd.py"))
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
