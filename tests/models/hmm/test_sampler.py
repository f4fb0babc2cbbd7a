import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import metapop as mp
from tests.models.hmm import oracle
from tests.models.marks import SHORT_CHAINS

PRIOR_DRAWS = 200_000


def assert_is_the_posterior(model, kind, survey, prior, rate):
    """Compare with draws from the prior, weighted by the enumerated likelihood."""
    loglik, presence = oracle.enumerated(kind, survey, rate)
    weights = np.exp(loglik - loglik.max())
    weights /= weights.sum()
    assert 1 / (weights**2).sum() > 2000
    fit = mp.sample(model, survey, chains=2, draws=6000, seed=1)
    for (name, index), values in prior.items():
        points = np.quantile(values, [0.1, 0.5, 0.9], weights=weights, method="inverted_cdf")
        draws = fit.posterior[name].values[(..., *index)].reshape(-1, 1)
        np.testing.assert_allclose(
            (draws < points).mean(0), [0.1, 0.5, 0.9], atol=0.035, err_msg=name
        )
    np.testing.assert_allclose(fit.latent.z.mean(["chain", "draw"]), presence @ weights, atol=0.035)
    return fit


@pytest.mark.parametrize(
    "kind",
    [
        "Occupancy",
        "DynamicOccupancy",
        "TwoSpecies",
        pytest.param("DynamicTwoSpecies", marks=pytest.mark.slow),
    ],
)
def test_conjugate_models_match_importance_sampling(kind):
    rng = np.random.default_rng(0)
    survey = oracle.random_survey(kind, rng, sites=3 if "Two" in kind else 8, years=2)
    names = oracle.PARAMETERS[kind]
    prior = {name: rng.random(PRIOR_DRAWS) for name in names}
    prior[names[0]] = rng.beta(0.7, 2, PRIOR_DRAWS)
    prior[names[1]] = rng.uniform(0.3, 0.9, PRIOR_DRAWS)
    priors = {names[0]: mp.priors.Beta(0.7, 2), names[1]: mp.priors.Uniform(0.3, 0.9)}
    model = oracle.model(kind, **dict.fromkeys(names, "~ 1"), priors=priors)
    coefficients = {(f"{name}_coef", (0,)): logit(values) for name, values in prior.items()}
    assert_is_the_posterior(model, kind, survey, coefficients, lambda name, *_: prior[name])


def test_covariates_and_random_effects_match_importance_sampling():
    rng = np.random.default_rng(1)
    survey = oracle.random_survey("DynamicOccupancy", rng, sites=5, years=3, visits=2)
    survey["x"] = survey["x"] * 100
    x, n = survey["x"].values, PRIOR_DRAWS
    first, survival, slope, detection = rng.logistic(size=(4, n))
    slope /= x.std(ddof=1)
    survival -= slope * x.mean()
    colonization = rng.normal(-1, 0.5, n)
    sd_site, sd_year = abs(rng.normal(0, 2.5, n)), rng.gamma(3, 1 / 2, n) ** -0.5
    by_site, by_year = sd_site * rng.normal(size=(5, n)), sd_year * rng.normal(size=(2, n))
    rates = {
        "psi1": lambda *_: first,
        "phi": lambda site, _: survival + slope * x[site],
        "gamma": lambda _, year: colonization + by_year[year],
        "p": lambda site, *_: detection + by_site[site],
    }
    model = mp.DynamicOccupancy(
        phi="~ x",
        gamma="~ (1|year)",
        p="~ (1|site)",
        priors={
            "gamma_coef": mp.priors.Normal(-1, 0.5),
            "sd_gamma_year": mp.priors.InverseGamma(3, 2),
        },
    )
    prior = {
        ("phi_coef", (0,)): survival,
        ("phi_coef", (1,)): slope,
        ("gamma_coef", (0,)): colonization,
        ("p_coef", (0,)): detection,
        ("sd_p_site", ()): sd_site,
        ("sd_gamma_year", ()): sd_year,
        ("p_effect_site", (2,)): by_site[2],
        ("gamma_effect_year", (1,)): by_year[1],
    }
    rate = lambda name, *where: expit(rates[name](*where))  # noqa: E731
    assert_is_the_posterior(model, "DynamicOccupancy", survey, prior, rate)


def test_centered_effects_match_quadrature():
    """Effects that the data pin down are sampled in other coordinates."""
    rng = np.random.default_rng(2)
    survey = oracle.random_survey("Occupancy", rng, sites=12, years=1, visits=60, missing=0)
    survey[:] = rng.random(survey.shape) < expit(rng.normal(size=(12, 1, 1)))
    model = mp.Occupancy(p="~ (1|site)", priors={"psi": 1})
    sampler = model.bind(survey).sampler()
    assert sampler.warm(sampler.start(rng), rng, 0, 1000, 1000)["information"].min() > 2
    mean, sd = np.meshgrid(np.linspace(-2.5, 2.5, 201), np.linspace(0.2, 3.5, 331), indexing="ij")
    logits, hits = np.linspace(-7, 7, 281), survey.values.sum(axis=(1, 2))
    density = np.exp(-0.5 * ((logits - mean[..., None]) / sd[..., None]) ** 2) / sd[..., None]
    data = expit(logits)[:, None] ** hits * expit(-logits)[:, None] ** (60 - hits)
    weights = (density @ data).prod(axis=-1) * expit(mean) * expit(-mean) * np.exp(-(sd**2) / 12.5)
    posterior = mp.sample(model, survey, chains=2, draws=5000, seed=3).posterior
    for draws, grid in (posterior["p_coef"], mean), (posterior["sd_p_site"], sd):
        expected = np.average(grid, weights=weights)
        spread = np.average((grid - expected) ** 2, weights=weights) ** 0.5
        assert draws.mean() == pytest.approx(expected, abs=0.06 * spread)
        assert draws.std() == pytest.approx(spread, rel=0.06)


def test_whole_histories_are_drawn_with_their_exact_chances():
    rng, kind = np.random.default_rng(3), "DynamicTwoSpecies"
    survey, given = (
        oracle.random_survey(kind, rng, sites=2, visits=1),
        oracle.random_draw(kind, rng),
    )
    bound = oracle.covariate_model(kind).bind(survey)
    draws = {name: values[None].repeat(10_000, axis=0) for name, values in given.items()}
    z = bound.redraw_states(draws, np.empty(0), rng)[:, :, 1]
    histories, joint = zip(
        *oracle.histories(kind, survey, oracle.covariate_rates(kind, survey, given), 1), strict=True
    )
    shares = [(z == history.T).all(axis=(1, 2)).mean() for history in histories]
    np.testing.assert_allclose(shares, np.divide(joint, sum(joint)), atol=0.015)


@pytest.fixture(scope="module")
def site_effects():
    model = mp.DynamicOccupancy(phi="~ log(area_ha) + (1|site)", p="~ 0 + year + (1|site)")
    return model, mp.example().isel(site=slice(30), year=slice(4))


@SHORT_CHAINS
def test_derived_quantities_follow_from_each_draw(site_effects):
    model, survey = site_effects
    fit = mp.sample(model, survey, chains=1, draws=20, seed=0)
    draw, z = fit.posterior.isel(chain=0, draw=7), fit.latent.z.values[0, 7]
    at = {name: values.values for name, values in draw.items()}
    typical = at["phi_coef"][0] + at["phi_coef"][1] * np.log(survey["area_ha"].values)
    phi, gamma = expit(typical + at["phi_effect_site"])[:, None], expit(at["gamma_coef"])
    psi = np.full((30, 4), at["psi1"])
    for year in range(3):
        psi[:, year + 1] = psi[:, year] * phi[:, 0] + (1 - psi[:, year]) * gamma[year]
    expected = {
        "phi": phi.mean(),
        "phi_typical": expit(typical).mean(),
        "psi": psi.mean(0),
        "growth": psi.mean(0)[1:] / psi.mean(0)[:-1],
        "turnover": gamma * (1 - psi.mean(0)[:-1]) / psi.mean(0)[1:],
        "psi_eq": (gamma / (gamma + 1 - phi)).mean(0),
        "psi_fs": z.mean(0),
        "growth_fs": z.sum(0)[1:] / z.sum(0)[:-1],
        "turnover_fs": (z[:, 1:] > z[:, :-1]).sum(0) / z.sum(0)[1:],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(at[name], values, err_msg=name)
    new = expit(at["p_coef"] + np.random.default_rng(0).normal(0, at["sd_p_site"], (200_000, 1)))
    visits = survey.sizes["visit"]
    np.testing.assert_allclose(
        at["detection_new_site"], 1 - (1 - new.mean(0)) ** visits, atol=0.005
    )
    np.testing.assert_allclose(
        at["detection_new_site_exact"], 1 - ((1 - new) ** visits).mean(0), atol=0.005
    )


def test_the_first_draws_depend_on_nothing_later(site_effects):
    model, survey = site_effects
    sampler = model.bind(survey).sampler()
    state = sampler.warm(
        sampler.start(np.random.default_rng(0)), np.random.default_rng(1), 0, 60, 60
    )
    short = sampler.draw(state, np.random.default_rng(2), np.array([False, True]))[1]
    long = sampler.draw(state, np.random.default_rng(2), np.ones(300, bool))[1]
    np.testing.assert_array_equal(short.z[0], long.z[1])
    for name, values in short.posterior.items():
        np.testing.assert_array_equal(values, long.posterior[name][:2])


def test_fixed_values_stay_as_constants(site_effects):
    fixed = {"psi1": 0.4, "phi": 0.8, "gamma": 0.1, "p[2003]": 1}
    survey = site_effects[1].assign_coords(year=[2001, 2002, 2003, 2004])
    fit = mp.sample(mp.DynamicOccupancy(priors=fixed), survey, seed=0)
    np.testing.assert_allclose(fit.posterior["phi"], 0.8)
    np.testing.assert_allclose(fit.posterior["p"].sel(year=2003), 1)
    assert fit.posterior["p"].sel(year=2002).std() > 0.01
    assert fit.attrs["converged"]


@SHORT_CHAINS
def test_a_species_never_detected_is_reported():
    survey = oracle.random_survey("Occupancy", np.random.default_rng(0)) * 0
    with pytest.warns(mp.MetapopWarning, match="never detected"):
        fit = mp.sample(mp.Occupancy(), survey, draws=50, seed=0)
    assert "never detected" in fit.attrs["warnings"]


def assert_agrees(fit, case):
    for label, points in case["quantiles"].items():
        name, _, year = label.rstrip("]").partition("[")
        draws = fit.posterior[name]
        draws = draws.sel({draws.dims[-1]: int(year)}) if year else draws
        shares = (draws.values.reshape(-1, 1) < points).mean(axis=0)
        np.testing.assert_allclose(shares, [0.1, 0.5, 0.9], atol=case["tolerance"], err_msg=label)


def test_crossbills_match_jags_and_royle_and_kerys_table(shared, reference):
    case = reference["dynamic"]["crossbill"]
    survey = mp.read_survey(pd.read_csv(shared / "data/crossbill/visits.csv").query(case["rows"]))
    fit = mp.sample(mp.DynamicOccupancy(), survey, draws=5000, seed=1)
    assert_agrees(fit, case)
    table, posterior = reference["royle_kery_table_1"], fit.posterior.to_dataset()
    for name, means in table["means"].items():
        tolerance = 0.02 if name == "growth" else 0.01
        np.testing.assert_allclose(
            posterior[name].mean(["chain", "draw"]), means, atol=tolerance, rtol=0
        )
    for name, sds in table["sd"].items():
        np.testing.assert_allclose(posterior[name].std(["chain", "draw"]), sds, rtol=0.12)


@pytest.mark.slow
def test_wood_thrushes_match_jags_and_converge(shared, reference):
    folder, case = shared / "data/wood_thrush", reference["dynamic"]["wood_thrush"]
    counts = pd.read_csv(folder / "counts.csv").merge(pd.read_csv(folder / "sites.csv"))
    survey = mp.read_survey(counts.query(case["rows"])[["site", "year", "detections", "visits"]])
    formulas = dict.fromkeys(["phi", "gamma", "p"], "~ 0 + year + (1|site)")
    fit = mp.sample(mp.DynamicOccupancy(**formulas), survey, seed=1)
    assert fit.attrs["converged"]
    assert_agrees(fit, case)
