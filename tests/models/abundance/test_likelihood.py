"""The kernels of abundance, against the textbook."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import metapop as mp
from tests.models.abundance import plain


def single(observed, mixture, duration=None):
    model = mp.Abundance("~ quality", "~ wind", observed, mixture, duration, upper=25)
    return model, {name: [value] for name, value in plain.SHAPES[mixture].items()}


def dynamic(dynamics, by_site=True, **more):
    rates = plain.STEPS[dynamics]
    formulas = dict.fromkeys(rates, "~ quality" if by_site else "~ 1")
    model = mp.DynamicAbundance(
        "~ quality", p="~ wind", dynamics=dynamics, upper=25, **formulas, **more
    )
    shape = {name: [value] for name, value in plain.SHAPES[model.mixture].items()}
    return model, shape | {name: [value, 0.15][: 1 + by_site] for name, value in rates.items()}


CASES = {
    "N-mixture": single("counts", "poisson"),
    "negative binomial": single("counts", "negative binomial", "minutes"),
    "zero-inflated": single("counts", "zero-inflated"),
    "Royle-Nichols": single("detections", "negative binomial", "minutes"),
    "removal": single("removal", "zero-inflated", "minutes"),
    **{name: dynamic(name) for name in plain.STEPS},
    "steady removal": dynamic("autoreg", False, observed="removal", mixture="negative binomial"),
    "steady detections": dynamic("ricker", False, observed="detections"),
}


def made_up(case, sites=8):
    model, coef = CASES[case]
    coef = coef | {"lam": [0.8, 0.3], "p": [-0.2, 0.5]}
    given = {f"{name}_coef": values for name, values in coef.items()}
    survey = mp.simulate(model, plain.design(sites, 3), given, seed=2)
    bound = model.bind(survey)
    return (
        model,
        coef,
        survey,
        bound,
        bound.parameters.join({k: np.array([v]) for k, v in given.items()}),
    )


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_and_the_smoothed_animals_are_the_textbooks(case):
    model, coef, survey, bound, thetas = made_up(case)
    logliks, smoothed = zip(*(plain.site(model, coef, site) for site in survey), strict=True)
    assert bound.likelihood.objective()(thetas[0])[0] == pytest.approx(sum(logliks), abs=1e-8)
    animals = bound.predict(bound.as_draws(thetas), None)["abundance"].values[0]
    np.testing.assert_allclose(animals, np.array(smoothed) @ np.arange(26), rtol=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_the_gradient_is_that_of_the_likelihood(case):
    *_, bound, (theta,) = made_up(case, sites=40)
    objective, steps = bound.likelihood.objective(), 1e-5 * np.eye(len(theta))
    slopes = [(objective(theta + step)[0] - objective(theta - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(objective(theta)[1], slopes, atol=1e-5)


@pytest.mark.parametrize("case", ["removal", "constant", "autoreg", "gompertz"])
def test_drawn_animals_follow_their_exact_distribution(case):
    model, coef, survey, bound, thetas = made_up(case)
    drawn = bound.likelihood.draw_states(thetas.repeat(3000, axis=0), np.random.default_rng(0))
    exact = np.array([plain.site(model, coef, site)[1] for site in survey])
    np.testing.assert_allclose((drawn[..., None] == np.arange(26)).mean(axis=0), exact, atol=0.04)


def test_the_posterior_is_the_one_on_a_grid():
    priors = {"lam": mp.priors.Gamma(3, 1), "p": mp.priors.Beta(4, 4)}
    model = mp.Abundance(upper=40, priors=priors)
    survey = mp.simulate(model, plain.design(6, 1), {"lam": 3, "p": 0.5}, seed=1)
    lam, p, n = np.linspace(0.2, 14, 140), np.linspace(0.02, 0.98, 97), np.arange(41)
    weights = np.outer(priors["lam"].distribution.pdf(lam), priors["p"].distribution.pdf(p))
    for counts in survey["count"].values[:, 0]:
        data = stats.binom.pmf(counts[~np.isnan(counts), None, None], n[:, None], p).prod(axis=0)
        weights *= stats.poisson.pmf(n, lam[:, None]) @ data
    weights /= weights.sum()
    posterior = mp.sample(model, survey, chains=2, draws=4000, seed=1).posterior
    assert posterior["lam"].mean() == pytest.approx(weights.sum(axis=1) @ lam, abs=0.08)
    assert posterior["p"].mean() == pytest.approx(weights.sum(axis=0) @ p, abs=0.01)


@pytest.mark.parametrize(("dynamics", "more"), [("constant", {"omega": 0.6}), ("trend", {})])
def test_autoreg_holds_the_constant_and_the_trend(dynamics, more):
    model = mp.DynamicAbundance(dynamics=dynamics, upper=30)
    survey = mp.simulate(
        model, plain.design(60, 4), {"lam": 3, "gamma": 0.9, "p": 0.6} | more, seed=1
    )
    without = {"gamma": 0} if dynamics == "constant" else {"omega": 0, "iota": 0}
    wider = replace(model, dynamics="autoreg", iota="~ 1", priors=without)
    fits = [mp.estimate(one, survey, seed=1) for one in (model, wider)]
    assert fits[1].attrs["loglik"] == pytest.approx(fits[0].attrs["loglik"], abs=1e-4)


@pytest.mark.parametrize("dynamics", ["constant", "trend"])
def test_counts_in_the_hundreds_have_the_textbooks_likelihood(dynamics):
    model = mp.DynamicAbundance(dynamics=dynamics, upper=1100)
    coef = {"lam": [6.7], "gamma": [5.8], "omega": [0.4], "p": [0.3]}
    coef = coef if dynamics == "constant" else {"lam": [6.7], "gamma": [0.05], "p": [0.3]}
    given = {f"{name}_coef": values for name, values in coef.items()}
    survey = mp.simulate(model, plain.design(1, 2), given, seed=1)
    bound = model.bind(survey)
    loglik = bound.log_likelihood(bound.as_draw(given, None).expand_dims("sample")).sum()
    assert loglik == pytest.approx(plain.log_likelihood(model, coef, survey), abs=1e-6)


@pytest.mark.parametrize(
    ("dynamics", "lam"), [*((name, 3) for name in plain.STEPS), ("constant", 90)]
)
def test_a_forecast_takes_the_textbooks_step(dynamics, lam):
    rates = {
        name: [value + 3.5 * (lam > 3 and name == "gamma")]
        for name, value in plain.STEPS[dynamics].items()
    }
    priors = {f"{name}_coef": value for name, (value,) in rates.items()} | {"lam": lam, "p": 1}
    model = mp.DynamicAbundance(
        iota="~ 1" if "iota" in rates else None, dynamics=dynamics, priors=priors
    )
    survey = mp.simulate(model, plain.design(3, 2).fillna(0), {}, seed=1)
    future = mp.forecast(
        mp.estimate(model, survey), years=1, replicates=20_000, keep_states=True, seed=1
    )
    n = np.arange(200)
    exact = plain.step(model, rates, 0, n)[survey["z"].values[:, -1]]
    drawn = future["z"].values[..., -1]
    np.testing.assert_allclose(
        (drawn[..., None] <= n).mean(axis=0), exact.cumsum(axis=1), atol=0.015
    )
    np.testing.assert_array_equal(future["abundance"][:, -1], drawn.sum(axis=1))
    np.testing.assert_allclose(future["site_abundance"][:, -1], drawn.mean(axis=0))
    np.testing.assert_array_equal(future["occupied"][:, -1], (drawn > 0).sum(axis=1))
