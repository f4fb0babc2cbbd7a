"""Both samplers against draws from the prior, weighted by an enumerated likelihood."""

import itertools
from functools import cache, partial

import numba
import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import expit
from scipy.stats import kstest

import metapop as mp
from metapop.kernels.basics.jit import OPTIONS
from metapop.kernels.sampling import posterior as kernels
from metapop.kernels.sampling.invariant import update_invariant
from metapop.kernels.sampling.priors import log_prior
from metapop.models.base.parameters.values import drawn as drawn_levels
from metapop.priors import HalfNormal, LogUniform, Normal
from tests.models.effects import dense
from tests.models.hmm import oracle
from tests.models.ifm import plain
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

DRAWS = 200_000
GROUPS = np.array([0, 1, 1, 0, 1])
SURVEY = plain.tiny_survey(["10 00 01", "00 11 ..", "00 00 00", "11 10 11", "11 00 10"])
SURVEY = SURVEY.assign_coords(region=("site", np.array(["a", "b"])[GROUPS]))
QUALITY = SURVEY.quality.values[:, None]
SCALE, REACH, LOADING = HalfNormal(1.2), LogUniform(0.2, 5), Normal(0.5, 1)


def drawn(priors, rng):
    return {name: prior.distribution.rvs(DRAWS, rng) for name, prior in priors.items()}


def test_the_independent_sites_sampler():
    priors = dict.fromkeys(["psi1_coef", "phi_coef", "gamma_coef", "p_coef"], Normal(0, 0.6))
    priors |= dict.fromkeys(["sd_psi1_spatial", "sd_gamma_spatial_year", "sd_phi_year"], SCALE)
    priors |= dict.fromkeys(["sd_gamma_quality_region", "sd_p_region_visit"], SCALE)
    priors |= dict.fromkeys(["range_psi1_spatial", "range_gamma_spatial_year"], REACH)
    priors |= {"loading_phi_spatial": LOADING, "loading_p_year": Normal(0, 0.5)}
    model = mp.DynamicOccupancy(
        psi1="~ spatial(site)",
        phi="~ spatial(site) + ar1(year) + offset(quality)",
        gamma="~ spatial(site, by=year) + (0 + quality|region)",
        p="~ ar1(year) + (1|region:visit)",
        shared={"spatial(site)": ["psi1", "phi"], "ar1(year)": ["phi", "p"]},
        link={"phi": "cloglog", "p": "cloglog"},
        priors=priors,
    )
    rng = np.random.default_rng(0)
    at = drawn(priors, rng) | {"rho_phi_year": rng.uniform(-1, 1, DRAWS)}
    lasting = dense.field(rng, SURVEY, at["sd_psi1_spatial"], at["range_psi1_spatial"])[..., 0].T
    yearly = dense.field(
        rng, SURVEY, at["sd_gamma_spatial_year"], at["range_gamma_spatial_year"], 2
    )
    runs = dense.ar1(rng, at["sd_phi_year"], at["rho_phi_year"], 3).T
    slopes = rng.normal(0, at["sd_gamma_quality_region"], (2, DRAWS))
    pairs = rng.normal(0, at["sd_p_region_visit"], (2, 2, DRAWS))
    rates = {
        "psi1": lambda i, _: expit(at["psi1_coef"] + lasting[i]),
        "phi": lambda i, t: dense.cloglog(
            at["phi_coef"] + at["loading_phi_spatial"] * lasting[i] + runs[t] + QUALITY[i]
        ),
        "gamma": lambda i, t: expit(
            at["gamma_coef"] + yearly[:, i, t] + slopes[GROUPS[i]] * QUALITY[i]
        ),
        "p": lambda i, t, j: dense.cloglog(
            at["p_coef"] + at["loading_p_year"] * runs[t] + pairs[GROUPS[i], j]
        ),
    }
    rate = cache(lambda name, *where: rates[name](*where))
    with np.errstate(divide="ignore", invalid="ignore"):
        loglik = oracle.enumerated("DynamicOccupancy", SURVEY, rate)[0]
    prior = {(name, ()): values for name, values in at.items()} | {
        ("psi1_effect_spatial", (2,)): lasting[2],
        ("gamma_effect_spatial_year", (1, 0)): yearly[:, 1, 0],
        ("phi_effect_year", (1,)): runs[1],
        ("gamma_effect_quality_region", (1,)): slopes[1],
        ("p_effect_region_visit", (0,)): pairs[0, 0],
    }
    fit = mp.sample(model, SURVEY, chains=2, draws=4000, seed=1)
    dense.assert_weighted_prior(fit.posterior, prior, np.exp(loglik))


def with_twins():
    """Loadings differ between the yearly twins, and are common to the sites' twins."""
    priors = dict.fromkeys(["phi_coef", "gamma_coef"], Normal(0, 0.6))
    priors |= {f"sd_phi_{name}": SCALE for name in ("year", "slow", "site", "spatial")}
    priors |= {f"loading_gamma_{name}": LOADING for name in ("year", "slow", "spatial_site")}
    priors |= {"range_phi_spatial": REACH, "rho_phi_slow": mp.priors.Uniform(0.8, 1)}
    terms = ["(1|year)", "slow(year)", "spatial(site) + (1|site)"]
    model = mp.DynamicOccupancy(
        **dict.fromkeys(["phi", "gamma"], "~ " + " + ".join(terms)),
        shared={term: ["phi", "gamma"] for term in terms},
        priors=priors | {"psi1": 0.5, "p": 0.8},
    )
    return model, priors


def test_the_unseen_updates_keep_the_likelihood_and_the_prior():
    @numba.njit(**OPTIONS)
    def update(model, theta, rng):
        for _ in range(30):
            update_invariant(model, theta, rng)

    (model, priors), rng = with_twins(), np.random.default_rng(0)
    bound = model.bind(SURVEY)
    sampler, parameters, objective = bound.sampler(), bound.parameters, bound.likelihood.objective()
    posterior = sampler.move.opened(sampler.start(rng))[0]
    assert len(posterior.ridges.trades) == 4
    places = {name: parameters.indices[name].item() for name in priors}
    thetas = np.tile(
        parameters.join(bound.as_arrays(bound.as_draw(dict.fromkeys(priors, 0.9), rng))),
        (1500, 1),
    )
    for name, place in places.items():
        thetas[:, place] = priors[name].distribution.rvs(len(thetas), rng)
    moved = 0
    for theta in thetas:
        for name, effect in parameters.effects.items():
            theta[effect.indices] = drawn_levels(parameters, name, theta, 0, rng)
        before, loading = objective(theta)[0], theta[places["loading_gamma_slow"]]
        update(posterior, theta, rng)
        assert objective(theta)[0] == pytest.approx(before, abs=1e-8)
        moved += theta[places["loading_gamma_slow"]] != loading
    assert moved > 0.9 * len(thetas)
    for name, place in places.items():
        assert kstest(thetas[:, place], priors[name].distribution.cdf).pvalue > 1e-4, name


@WEAK_DATA
def test_twin_effects_that_trade_their_levels():
    (model, priors), rng = with_twins(), np.random.default_rng(0)
    at = drawn(priors, rng)
    field = dense.field(rng, SURVEY, at["sd_phi_spatial"], at["range_phi_spatial"])[..., 0].T
    own, years = (
        rng.normal(0, at[f"sd_phi_{n}"], (k, DRAWS)) for n, k in [("site", 5), ("year", 2)]
    )
    slow = dense.ar1(rng, at["sd_phi_slow"], at["rho_phi_slow"], 2).T
    rates = {
        "psi1": lambda *_: 0.5,
        "p": lambda *_: 0.8,
        "phi": lambda i, t: expit(at["phi_coef"] + field[i] + own[i] + years[t] + slow[t]),
        "gamma": lambda i, t: expit(
            at["gamma_coef"]
            + at["loading_gamma_spatial_site"] * (field[i] + own[i])
            + at["loading_gamma_year"] * years[t]
            + at["loading_gamma_slow"] * slow[t]
        ),
    }
    rate = cache(lambda name, *where: rates[name](*where))
    with np.errstate(divide="ignore", invalid="ignore"):
        loglik = oracle.enumerated("DynamicOccupancy", SURVEY, rate)[0]
    prior = {(name, ()): values for name, values in at.items()}
    prior |= {("phi_effect_site", (2,)): own[2], ("phi_effect_slow", (1,)): slow[1]}
    fit = mp.sample(model, SURVEY, chains=2, draws=4000, seed=1)
    dense.assert_weighted_prior(fit.posterior, prior, np.exp(loglik))


def ifm_weights(next_year, p, first, survey, pre_years=None):
    """The likelihood of each draw, summed over the states that the survey leaves open."""
    visits, hits = survey.count("visit").values, survey.sum("visit").values
    before = 0 if pre_years is None else pre_years + 1
    unknown = np.pad(hits == 0, ((0, 0), (before, 0)), constant_values=True)
    unknown[:, 0] &= pre_years is None
    total, seen = 0, p**hits * (1 - p) ** (visits - hits)
    for values in itertools.product([False, True], repeat=unknown.sum()):
        z = np.ones(unknown.shape, bool)
        z[unknown] = values
        chance = next_year(z[:, :-1])
        weight = np.where(z[:, 1:], chance, 1 - chance).prod(axis=(1, 2))
        weight *= np.where(z[:, before:], seen, 1).prod(axis=(-2, -1))
        total += weight * (1 if before else np.where(z[:, 0], first, 1 - first).prod(axis=-1))
    return total


@WEAK_DATA
@pytest.mark.parametrize("transitions", ["incidence", "logistic"])
def test_the_ifm_sampler(transitions):
    histories = ["10 00 01", "00 11 11", "01 10 ..", "11 10 11", "11 00 10"]
    survey = SURVEY.copy(data=plain.tiny_survey(histories).values)
    priors = dict.fromkeys(["sd_colonization_spatial", "sd_extinction_spatial_year"], SCALE)
    priors |= dict.fromkeys(["sd_colonization_year", "sd_extinction_quality_region"], SCALE)
    priors |= dict.fromkeys(["range_colonization_spatial", "range_extinction_spatial_year"], REACH)
    priors |= {"loading_extinction_spatial": LOADING, "loading_psi1_spatial": LOADING}
    priors |= dict.fromkeys(["psi1_coef", "p_coef"], Normal(0, 0.6)) | {"loading_p_year": LOADING}
    fixed, links = {"alpha": 0.8, "beta": 0.5}, ["colonization", "psi1", "p"]
    if logistic := transitions == "logistic":
        fixed |= {"colonization_slope": 0.7, "extinction_slope": -0.4}
        priors |= dict.fromkeys(["colonization_coef", "extinction_coef"], Normal(-0.5, 0.6))
    else:
        fixed["chi"] = 0.4
        priors |= {"delta": mp.priors.LogNormal(0.3, 0.5), "mu": mp.priors.LogNormal(-0.7, 0.5)}
    model = mp.IFM(
        transitions=transitions,
        colonization="~ spatial(site) + ar1(year) + offset(quality)",
        extinction="~ spatial(site) + spatial(site, by=year) + (0 + quality|region)",
        psi1="~ spatial(site)",
        p="~ ar1(year)",
        shared={
            "spatial(site)": ["colonization", "extinction", "psi1"],
            "ar1(year)": ["colonization", "p"],
        },
        link=dict.fromkeys(links + ["extinction"] * logistic, "cloglog"),
        priors=priors | fixed,
    )
    rng = np.random.default_rng(0)
    at = drawn(priors, rng) | {"rho_colonization_year": rng.uniform(-1, 1, DRAWS)}
    of = {name: values[:, None, None] for name, values in at.items()}
    lasting, yearly = (
        dense.field(rng, survey, at[f"sd_{name}"], at[f"range_{name}"], years)
        for name, years in [("colonization_spatial", 1), ("extinction_spatial_year", 2)]
    )
    runs = dense.ar1(rng, at["sd_colonization_year"], at["rho_colonization_year"], 3)[:, None]
    slopes = rng.normal(0, of["sd_extinction_quality_region"], (DRAWS, 2, 1))
    eta_c = lasting + runs[..., :2] + QUALITY
    eta_e = of["loading_extinction_spatial"] * lasting + yearly + slopes[:, GROUPS] * QUALITY

    def next_year(z):
        log_s = np.log(plain.connectivity(survey, z, fixed))
        if logistic:
            colonized = dense.cloglog(of["colonization_coef"] + 0.7 * log_s + eta_c)
            return np.where(
                z, np.exp(-np.exp(of["extinction_coef"] - 0.4 * log_s + eta_e)), colonized
            )
        colonized = dense.cloglog(2 * (log_s - np.log(of["delta"])) + eta_c)
        alone = np.minimum(1, of["mu"] * np.exp(eta_e) / survey.area_ha.values[:, None] ** 0.4)
        return np.where(z, 1 - alone * (1 - colonized), colonized)

    p = dense.cloglog(of["p_coef"] + of["loading_p_year"] * runs)
    first = dense.cloglog(of["psi1_coef"] + of["loading_psi1_spatial"] * lasting)[..., 0]
    prior = {(name, ()): values for name, values in at.items()} | {
        ("colonization_effect_spatial", (2,)): lasting[:, 2, 0],
        ("extinction_effect_spatial_year", (4, 0)): yearly[:, 4, 0],
        ("colonization_effect_year", (2,)): runs[:, 0, 2],
        ("extinction_effect_quality_region", (1,)): slopes[:, 1, 0],
    }
    fit = mp.sample(model, survey, chains=2, draws=5000, seed=1)
    dense.assert_weighted_prior(fit.posterior, prior, ifm_weights(next_year, p, first, survey))


@pytest.mark.slow
@WEAK_DATA
@SHORT_CHAINS
def test_yearly_effects_run_through_the_pre_years():
    survey, theta = plain.tiny_survey(["10 00", "00 11", "00 10"]), plain.TRUTH | {"p": 0.7}
    priors = {"sd_extinction_year": HalfNormal(2), "rho_extinction_year": mp.priors.Beta(4, 1)}
    priors |= {"sd_colonization_spatial_year": SCALE, "range_colonization_spatial_year": REACH}
    model = mp.IFM(
        first_year="stationary",
        pre_years=1,
        colonization="~ spatial(site, by=year)",
        extinction="~ ar1(year)",
        priors=priors | theta,
    )
    rng = np.random.default_rng(0)
    at = drawn(priors, rng)
    runs = dense.ar1(rng, at["sd_extinction_year"], at["rho_extinction_year"], 3)[:, None]
    scales = (at[f"{name}_colonization_spatial_year"] for name in ("sd", "range"))
    yearly = dense.field(rng, survey, *scales, 3)
    weights = ifm_weights(
        lambda z: plain.next_year(survey, z, theta, eta_c=yearly, eta_e=runs), 0.7, None, survey, 1
    )
    prior = {(name, ()): values for name, values in at.items()} | {
        ("extinction_effect_year", (0,)): runs[:, 0, 2],
        ("colonization_effect_spatial_year", (1, 0)): yearly[:, 1, 2],
    }
    fit = mp.sample(model, survey, chains=2, draws=2500, warmup=200, seed=1)
    dense.assert_weighted_prior(fit.posterior, prior, weights)


@pytest.mark.slow
@WEAK_DATA
@SHORT_CHAINS
def test_each_sites_drift_runs_through_the_pre_years():
    survey, theta = plain.tiny_survey(["10 00", "00 11", "00 10"]), plain.TRUTH | {"p": 0.7}
    priors = {"sd_extinction_site_year": HalfNormal(2)}
    priors |= {"rho_extinction_site_year": mp.priors.Beta(4, 1)}
    model = mp.IFM(
        first_year="stationary",
        pre_years=1,
        extinction="~ ar1(year, by=site)",
        priors=priors | theta,
    )
    rng = np.random.default_rng(0)
    at = drawn(priors, rng)
    runs = np.stack([dense.ar1(rng, *at.values(), 3) for _ in range(3)], axis=1)
    weights = ifm_weights(
        lambda z: plain.next_year(survey, z, theta, eta_e=runs), 0.7, None, survey, 1
    )
    prior = {(name, ()): values for name, values in at.items()}
    prior |= {("extinction_effect_site_year", (site, 0)): runs[:, site, 2] for site in range(3)}
    fit = mp.sample(model, survey, chains=2, draws=2500, warmup=200, seed=1)
    dense.assert_weighted_prior(fit.posterior, prior, weights)


def with_every_term():
    formula = "~ s(quality, k=4) + spatial(site) + ar1(year) + offset(rain)"
    return mp.DynamicOccupancy(
        phi=formula,
        gamma=formula + " + spatial(site, by=year) + ar1(year, by=site)",
        p="~ s(day) + (1 + day||region) + (1|region/site)",
        shared={"spatial(site) + ar1(year)": ["phi", "gamma"]},
        link={"gamma": "cloglog", "p": "cloglog"},
    ).bind(SURVEY.assign_coords(day=SURVEY.day / 100))


def test_the_likelihoods_gradient():
    bound = with_every_term()
    objective = bound.likelihood.objective()
    theta = np.random.default_rng(0).normal(0, 0.3, bound.parameters.size)
    theta[bound.parameters.one] = 1
    numerical = approx_fprime(theta, lambda point: objective(point)[0], 1e-7)
    np.testing.assert_allclose(objective(theta)[1], numerical, atol=1e-4)


@pytest.mark.slow
def test_the_gradient_along_the_samplers_own_coordinates():
    @numba.njit(**OPTIONS)
    def density(model, position, tilt, gradient):
        """With a log-likelihood that is linear in theta."""
        total = kernels._lower(model, position, np.bool_(True))
        for j in range(len(tilt)):
            total, model.theta_gradient[j] = total + tilt[j] * model.theta[j], tilt[j]
        total += log_prior(model.priors, model.theta, model.theta_gradient)
        kernels._fill_gradient(model, position, gradient)
        return total

    rng, sampler = np.random.default_rng(0), with_every_term().sampler()
    state = sampler.start(rng)
    model, _, path = sampler.move.opened(state)
    model.theta[:], tilt = state["theta"], rng.normal(size=len(model.theta))
    position = rng.uniform(0.1, 0.6, len(path.position))
    numerical = approx_fprime(position, lambda x: density(model, x, tilt, path.gradient), 1e-7)
    density(model, position, tilt, path.gradient)
    np.testing.assert_allclose(path.gradient, numerical, atol=1e-3)


@WEAK_DATA
@pytest.mark.parametrize("model", [mp.DynamicOccupancy, partial(mp.IFM, priors=plain.TRUTH)])
def test_a_covariates_zero_does_not_matter(model):
    """With so few data, a prior for the intercept at day 0 would hold the slope near 0."""
    near, far = (
        mp.sample(model(p="~ day"), survey, chains=2, draws=4000, seed=1).posterior.p_coef.values
        for survey in (SURVEY.assign_coords(day=SURVEY.day + zero) for zero in (-150, 1000))
    )
    far[..., 0] += 1150 * far[..., 1]
    points = np.quantile(near, [0.1, 0.5, 0.9], axis=(0, 1))
    shares = (far[:, :, None] < points).mean(axis=(0, 1))
    np.testing.assert_allclose(shares.T, [[0.1, 0.5, 0.9]] * 2, atol=0.035)
