"""trend(year) and shock(year), against their definitions in plain NumPy."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit

import metapop as mp
from tests.models.effects import dense
from tests.models.effects.test_futures import FAMILIES, RATE, fit_with
from tests.models.ifm.plain import blank_survey
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

pytestmark = [SHORT_CHAINS, WEAK_DATA, pytest.mark.filterwarnings("ignore:Every visit is a")]
LOWER_MASS, UPPER_MASS = (
    integrate.quad(density, 0, np.inf)[0]
    for density in (lambda x: (1 + x * x / 2) ** -1.5, lambda x: np.exp(-x * x / 2))
)


def blows(rng, shape):
    below = rng.random(shape) < LOWER_MASS / (LOWER_MASS + UPPER_MASS)
    return np.where(below, -abs(rng.standard_t(2, shape)), abs(rng.normal(size=shape)))


def shock(rng, sd, rho, years, start=0):
    levels = [start]
    for _ in range(years):
        levels.append(rho * levels[-1] + sd * blows(rng, len(sd)))
    return np.column_stack(levels[1:])


def trend(rng, sd, rho, years):
    return np.column_stack([rng.normal(0, sd), dense.ar1(rng, sd, rho, years - 1)]).cumsum(axis=1)


@pytest.mark.parametrize("term", [shock, trend])
def test_the_posterior_is_the_prior_weighted_by_the_likelihood(term):
    rng, count, name = np.random.default_rng(1), 300_000, term.__name__
    found = np.array([3, 2, 0, 0])
    survey = blank_survey(4, 4)[..., :1]
    survey = survey.copy(data=(np.arange(4)[:, None] < found)[..., None].astype("f4"))
    priors = {"p": 1, "psi_coef": mp.priors.Normal(0, 1), "sd_psi_year": mp.priors.HalfNormal(0.5)}
    priors |= {
        f"sd_psi_{name}": mp.priors.HalfNormal(1),
        f"rho_psi_{name}": mp.priors.Uniform(0, 1),
    }
    model = mp.Occupancy(psi=f"~ (1|year) + {name}(year)", priors=priors)
    fit = mp.sample(model, survey, chains=2, draws=4000, seed=1)
    mean, sd, rho = rng.normal(size=count), abs(rng.normal(size=count)), rng.random(count)
    levels, passing = term(rng, sd, rho, 4), abs(rng.normal(0, 0.5, (count, 1)))
    psi = expit(mean[:, None] + levels + passing * rng.normal(size=(count, 4)))
    prior = {("psi_coef", (0,)): mean, (f"sd_psi_{name}", ()): sd, (f"rho_psi_{name}", ()): rho}
    prior |= {(f"psi_effect_{name}", (year,)): levels[:, year] for year in range(4)}
    dense.assert_weighted_prior(fit.posterior, prior, stats.binom.pmf(found, 4, psi).prod(axis=1))


@FAMILIES
def test_a_trend_is_carried_on_and_damped(family):
    scalars = {"sd_{}_trend": 1e-3, "rho_{}_trend": 0.5}
    fit = fit_with(family, blank_survey(40, 4), "trend(year)", scalars, [2, 1.6, 0.6])
    future = mp.forecast(fit, years=4, replicates=1000, seed=1)
    expected = expit(0.6 - np.cumsum(0.5 ** np.arange(1, 5)))
    np.testing.assert_allclose(future["occupancy"].mean("site")[1:], expected, atol=0.01)


@FAMILIES
def test_shocks_to_come_have_a_heavy_lower_tail(family):
    scalars = {"sd_{}_shock": 1, "rho_{}_shock": 0.5}
    fit = fit_with(family, blank_survey(40, 3), "shock(year)", scalars, [0, 2])
    assert f"{RATE[family]}_effect_shock" in fit.posterior
    occupied = mp.forecast(fit, years=3, replicates=10_000, seed=1)["occupied"].values[:, 1:]
    rng = np.random.default_rng(2)
    plain = rng.binomial(40, expit(shock(rng, np.ones(200_000), 0.5, 3, start=2)))
    for most in 0, 10, 30:
        np.testing.assert_allclose((occupied <= most).mean(0), (plain <= most).mean(0), atol=0.015)


def test_simulate_leaves_them_out_unless_they_are_given():
    survey, values = blank_survey(30, 6), {"psi_coef": [0], "p": 1}
    plain = mp.simulate(mp.Occupancy(), survey, values, seed=1)
    model = mp.Occupancy(psi="~ trend(year) + shock(year)")
    assert mp.simulate(model, survey, values, seed=1).equals(plain)
    given = values | {"sd_psi_trend": 3, "rho_psi_trend": 0.9}
    assert not mp.simulate(model, survey, given, seed=1).equals(plain)
    with pytest.raises(mp.InputError, match="lacks 'rho_psi_shock'"):
        mp.simulate(model, survey, values | {"sd_psi_shock": 1})
