"""A new kind of data is a kernel and a description, and then works in both engines."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import metapop as mp
from metapop.kernels.basics.simd import exp, get, put
from metapop.models import fitted
from metapop.models.parts.rates import Rate
from tests.models.enumeration import PSI1, STATES, coupled, independent, prior_of_states
from tests.models.ifm import plain
from tests.models.marks import WEAK_DATA

LINE, ROW, CALLS, MADE = range(4)


def add_log_likelihood(block):
    for entry in block.table:
        eta, line = get(block.eta, entry[ROW]), entry[LINE]
        term = get(block.data, entry[CALLS]) * eta - get(block.data, entry[MADE]) * exp(eta)
        put(block.values, line, get(block.values, line) + term)


def add_gradient(block):
    for entry in block.table:
        row, weight = entry[ROW], get(block.weights, entry[LINE])
        expected = get(block.data, entry[MADE]) * exp(get(block.eta, row))
        residual = get(block.data, entry[CALLS]) - expected
        put(block.gradient, row, get(block.gradient, row) + weight * residual)


@dataclass(frozen=True)
class Calls:
    """Poisson counts of calls on each visit, which are more where the species is."""

    noise: str = "~ 1"
    calling: str = "~ 1"

    @property
    def rates(self):
        meanings = {"noise": "calls at an empty site", "calling": "calls at an occupied site"}
        return {name: Rate(text, "visit", "log", units="calls") for name, text in meanings.items()}

    def lay_out(self, tables, survey):
        made = survey.notnull().values
        calls, made = tables.columns(np.where(made, survey["calls"], 0)), tables.columns(made)
        entries = []
        for state, rate in enumerate(self.rates):
            entries += np.broadcast(tables.lines(state), tables.rows(rate), calls, made)
        tables.add_part((add_log_likelihood, add_gradient), entries)


class Independent(mp.DynamicOccupancy):
    other_data = (Calls(calling="~ quality"),)


class Coupled(mp.Metapopulation):
    other_data = Independent.other_data


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(fitted, "MODELS", (*fitted.MODELS, Independent, Coupled))


@pytest.fixture
def survey():
    survey = plain.tiny_survey(["10 00 0.", "00 .. 01", "00 00 00"])
    calls = [[[3, 2], [0, 1], [2, 0]], [[0, 0], [0, 0], [4, 1]], [[1, 2], [0, 0], [1, 0]]]
    return survey.assign_coords(
        calls=(survey.dims, np.array(calls, float)), area_ha=("site", np.ones(3))
    )


P, NOISE, SLOPE = 0.3, -0.7, 0.4
KNOWN = {"psi1": PSI1, "p": P, "noise_coef": NOISE, "calling_coef[quality]": SLOPE}


def joint(survey, next_year, intercepts):
    """P(states, data) by (intercept of calling, states), without the counts' factorials."""
    z, made, calls = STATES[..., None], survey.notnull().values, survey["calls"].values
    calling = intercepts[:, None, None, None, None] + SLOPE * survey.quality.values[:, None, None]
    mean = np.exp(np.where(z, calling, NOISE))
    seen = np.where(survey.values == 1, z * P, 1 - z * P) * mean**calls * np.exp(-mean)
    return prior_of_states(survey, next_year) * np.where(made, seen, 1).prod(axis=(2, 3, 4))


INDEPENDENT = Independent(
    phi="~ 1", gamma="~ 1", p="~ 1", priors=KNOWN | {"phi": 0.7, "gamma": 0.2}
)
COUPLED = Coupled(
    **dict.fromkeys(("colonization", "extinction", "psi1", "p"), "~ 1"),
    priors=KNOWN
    | {"alpha": 0.8, "inflow": 0.1, "colonization_coef": 0.2, "colonization_slope": 0.9}
    | {"extinction_coef": -1, "extinction_slope": -0.3},
)


@WEAK_DATA
def test_the_estimate_is_the_peak_of_the_enumerated_likelihood(survey):
    fit, grid = mp.estimate(INDEPENDENT, survey), np.linspace(0, 1.2, 241)
    likelihood = joint(survey, independent, grid).sum(axis=1)
    assert fit["calling_coef"].values[0] == pytest.approx(grid[likelihood.argmax()], abs=0.005)
    assert fit.attrs["loglik"] == pytest.approx(np.log(likelihood.max()), abs=1e-3)


@WEAK_DATA
@pytest.mark.parametrize(("model", "next_year"), [(INDEPENDENT, independent), (COUPLED, coupled)])
def test_the_posterior_is_the_enumerated_one(survey, model, next_year):
    fit = mp.sample(model, survey, chains=2, draws=5000, seed=1)
    grid = np.linspace(-4, 3, 141)
    weights = joint(survey, next_year, grid) * stats.logistic.pdf(grid)[:, None]
    weights /= weights.sum()
    mean = weights.sum(axis=1) @ grid
    draws = fit.posterior["calling_coef"].values[..., 0]
    assert draws.mean() == pytest.approx(mean, abs=0.02)
    assert draws.var() == pytest.approx(weights.sum(axis=1) @ (grid - mean) ** 2, rel=0.1)
    exact = np.tensordot(weights.sum(axis=0), STATES, 1)
    np.testing.assert_allclose(fit.latent["z"].mean(["chain", "draw"]), exact, atol=0.04)
    rate = np.exp(draws[..., None] + SLOPE * survey.quality.values).mean(axis=-1)
    np.testing.assert_allclose(fit.posterior["calling"].values[..., 0], rate, rtol=1e-4)
