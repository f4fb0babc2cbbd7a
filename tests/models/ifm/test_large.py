"""The moves, threads and running sums of large networks, on small ones made to take that path."""

from threading import Barrier

import dask
import numpy as np
import pytest
import xarray as xr

import metapop as mp
from metapop.common import cores
from metapop.inference.scheduler import scheduler
from metapop.models.ifm import geography
from metapop.models.ifm.sampling import large
from metapop.priors import LogNormal
from tests.models.ifm import plain
from tests.models.ifm.plain import TRUTH
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

pytestmark = [SHORT_CHAINS, WEAK_DATA]


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setattr(geography, "MOST_SITES_FOR_ALL_PAIRS", 0)
    monkeypatch.setattr(large, "FEWEST_SITES", 0)


def near_the_truth(*names):
    return TRUTH | {name: LogNormal(np.log(TRUTH[name]), 0.1) for name in names}


def chain(model, survey, draws):
    sampler, rng = model.bind(survey).sampler(), np.random.default_rng(1)
    state = sampler.warm(sampler.start(rng), rng, 0, 150, 150)
    return state["phase"], sampler.draw(state, rng, np.ones(draws, bool))[1]


def simulated(sites, years, gaps=0.0):
    blank = plain.blank_survey(sites, years, extent=2 * sites**0.5, gaps=gaps)
    return mp.simulate(mp.IFM(), blank, TRUTH | {"psi1": 0.5, "p": 0.8}, seed=1)


def test_parameters_against_importance_sampling():
    survey, names = simulated(70, 8), ["alpha", "beta", "delta", "mu"]
    z, rng = survey.max("visit").values > 0, np.random.default_rng(0)
    model = mp.IFM("missing", background=True, priors=near_the_truth(*names) | {"background": 0.05})
    phase, block = chain(model, survey, 1500)
    logs = np.log([TRUTH[name] for name in names]) + 0.1 * rng.normal(size=(6000, 4))
    thetas = (TRUTH | {"background": 0.05} | dict(zip(names, x, strict=True)) for x in np.exp(logs))
    weights = np.array([plain.transition_loglik(survey, z, theta) for theta in thetas])
    weights = np.exp(weights - weights.max())
    draws = np.log([block.posterior[name] for name in names])
    spread = np.sqrt(np.diag(np.cov(logs.T, aweights=weights)))
    assert phase == large.SCORING
    assert (abs(draws.mean(axis=1) - np.average(logs, 0, weights)) < 0.15 * spread).all()
    np.testing.assert_allclose(draws.std(axis=1), spread, rtol=0.12)


def test_states_against_enumeration():
    survey = plain.tiny_survey(["10 00 01 ..", ".. 11 0. 10", "01 .. 10 00"])
    fixed = TRUTH | {"psi1": 0.55, "p": 0.6}
    priors = fixed | {"mu": LogNormal(np.log(TRUTH["mu"]), 0.01)}
    phase, block = chain(mp.IFM(priors=priors), survey, 5000)
    states, weights = plain.enumerate_states(survey, fixed)
    states, z = states.reshape(len(states), -1) * 1.0, block.z.reshape(5000, -1) * 1.0
    assert phase == large.SCORING
    pairs = states.T @ (states * weights[:, None]) / weights.sum()
    np.testing.assert_allclose(z.T @ z / 5000, pairs, atol=0.03)


@pytest.mark.slow
def test_a_wide_posterior_goes_on_as_a_small_networks():
    phase, block = chain(mp.IFM(), simulated(70, 5), 300)
    assert phase == large.AS_IF_SMALL and np.log(block.posterior["beta"]).std() > 1


def test_threads_and_resuming_change_no_draw(tmp_path):
    model, survey = mp.IFM(priors=near_the_truth(*TRUTH)), simulated(200, 6, gaps=0.1)
    run = {"chains": 1, "warmup": 60, "seed": 1}
    with dask.config.set(num_workers=1):
        alone = mp.sample(model, survey, draws=40, **run)
    with dask.config.set(num_workers=3):
        mp.sample(model, survey, draws=15, store=tmp_path / "fit.zarr", **run)
        shared = mp.resume(tmp_path / "fit.zarr", draws=40)
    assert (alone.posterior["alpha"].diff("draw") != 0).mean() > 0.6
    xr.testing.assert_equal(shared.posterior.to_dataset(), alone.posterior.to_dataset())
    np.testing.assert_array_equal(shared.latent.z, alone.latent.z)


@pytest.mark.parametrize(("threads", "tasks", "each"), [(4, 1, 4), (4, 2, 2), (4, 4, 1), (1, 1, 1)])
def test_tasks_share_only_the_idle_threads(threads, tasks, each):
    def measure(together):
        together.wait(10)
        share = cores.share()
        together.wait(10)
        return share

    with scheduler(threads=threads) as workers:
        assert workers.map(measure, Barrier(tasks), [()] * tasks) == [each] * tasks
    assert cores.share() == 1


@pytest.mark.parametrize("mu", [0.2, 0.9], ids=["steady", "dying out"])
def test_a_forecasts_running_sums_stay_true(mu, monkeypatch):
    """With the same random numbers, a tree and the sum over all pairs play out the same future."""
    fixed = TRUTH | {"mu": mu, "delta": 0.5 + 4 * (mu > 0.5), "psi1": 0.5}
    bound = mp.IFM("missing", priors=fixed).bind(simulated(300, 3))
    futures = []
    for most in (0, 1000):
        monkeypatch.setattr(geography, "MOST_SITES_FOR_ALL_PAIRS", most)
        z = np.ones((20, 60, 300), np.int8)
        keys, until = np.arange(20, dtype="u8") << 32, np.full((20, 300), 99)
        bound.dynamics(bound.landscape).advance({"alpha": np.full(20, 0.8)}, keys, 0, until, z)
        futures.append(z)
    assert (futures[0] != futures[1]).mean() < 1e-4
    assert futures[0][:, -1].any() == (mu < 0.5)
