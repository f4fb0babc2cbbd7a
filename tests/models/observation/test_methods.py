"""Sources, samples and waiting times, in both engines, against enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import metapop as mp
from metapop.analysis.pointwise import OneYearAhead
from tests.models.abundance.plain import design
from tests.models.enumeration import PSI1, STATES, coupled, independent, prior_of_states
from tests.models.marks import WEAK_DATA

# Replicates of one sample need not follow each other.
METHODS = ["edna", "camera", "edna", "edna", "audio", "edna"]
SOURCES = {
    "source": "method",
    "p": {"edna": "~ wind", "camera": "~ 1", "audio": "~ 1"},
    "sample": "bottle",
    "waited": {"audio": "waited"},
    "duration": "minutes",
}
KNOWN = {"psi1": PSI1, "p_camera": 0.25, "p_audio": 0.3, "p_edna_coef": 0.3}
INDEPENDENT = mp.DynamicOccupancy(
    phi="~ 1", gamma="~ 1", priors=KNOWN | {"phi": 0.7, "gamma": 0.2}, **SOURCES
)
COUPLED = mp.Metapopulation(
    **dict.fromkeys(("colonization", "extinction", "psi1"), "~ 1"),
    priors=KNOWN
    | {"alpha": 0.8, "inflow": 0.1, "colonization_coef": 0.2, "colonization_slope": 0.9}
    | {"extinction_coef": -1, "extinction_slope": -0.3},
    **SOURCES,
)


def with_methods(survey):
    """Each site orders its bottles in its own way, and only eDNA has wind."""
    rng, is_edna = np.random.default_rng(1), np.equal(METHODS, "edna")
    bottles = np.full(survey.shape, np.nan)
    bottles[..., is_edna] = rng.permuted(np.tile([1, 1, 2, 2], (*survey.shape[:2], 1)), axis=2)
    return survey.assign_coords(
        method=("visit", np.array(METHODS, object)),
        bottle=(survey.dims, bottles),
        wind=survey["wind"].where(is_edna),
        area_ha=("site", np.ones(len(survey))),
    )


@pytest.fixture(scope="module")
def tiny():
    survey = with_methods(design(3, 3, 6, seed=4).drop_vars("geometry", errors="ignore"))
    return mp.simulate(INDEPENDENT, survey, {"theta": 0.4}, seed=5).drop_vars("z")


def given_presence(survey, thetas):
    """P(a site-year's results | occupied) by (theta, site, year)."""
    result = np.ones((len(thetas), *survey.shape[:2]))
    for site, year in np.ndindex(survey.shape[:2]):
        rows = survey[site, year].to_dataframe("y").dropna(subset="y")
        camera, audio = (rows[rows["method"] == name] for name in ("camera", "audio"))
        product = stats.bernoulli.pmf(camera["y"], 0.25).prod()
        waits = stats.expon(scale=1 / 0.3)
        product *= np.where(
            audio["y"], waits.pdf(audio["waited"]), waits.sf(audio["minutes"])
        ).prod()
        for _, bottle in rows.groupby("bottle"):
            held = stats.bernoulli.pmf(bottle["y"], expit(0.3 + 0.3 * bottle["wind"])).prod()
            product = product * (thetas * held + (1 - thetas) * (not bottle["y"].any()))
        result[:, site, year] = product
    return result


def joint(survey, next_year, thetas):
    """P(states, data) by (theta, states)."""
    data = np.where(STATES, given_presence(survey, thetas)[:, None], ~(survey.values == 1).any(2))
    return prior_of_states(survey, next_year) * data.prod(axis=(2, 3))


@WEAK_DATA
def test_the_estimate_is_the_peak_of_the_enumerated_likelihood(tiny):
    assert (tiny == 1).groupby("method").any(...).all()
    fit, grid = mp.estimate(INDEPENDENT, tiny), np.linspace(0, 1, 1001)
    likelihood = joint(tiny, independent, grid).sum(axis=1)
    assert fit["theta"].values[0] == pytest.approx(grid[likelihood.argmax()], abs=0.002)
    assert fit.attrs["loglik"] == pytest.approx(np.log(likelihood.max()), abs=1e-4)


@WEAK_DATA
@pytest.mark.parametrize(("model", "next_year"), [(INDEPENDENT, independent), (COUPLED, coupled)])
def test_the_posterior_is_the_enumerated_one(tiny, model, next_year):
    fit, grid = mp.sample(model, tiny, chains=2, draws=5000, seed=1), np.linspace(0, 1, 101)
    weights = joint(tiny, next_year, grid)
    weights /= weights.sum()
    mean, draws = weights.sum(axis=1) @ grid, fit.posterior["theta"].values[..., 0]
    assert draws.mean() == pytest.approx(mean, abs=0.012)
    assert draws.var() == pytest.approx(weights.sum(axis=1) @ (grid - mean) ** 2, rel=0.1)
    exact = np.tensordot(weights.sum(axis=0), STATES, 1)
    np.testing.assert_allclose(fit.latent["z"].mean(["chain", "draw"]), exact, atol=0.04)
    edna = expit(0.3 + 0.3 * tiny["wind"].where(tiny.notnull())).mean(["site", "visit"])
    np.testing.assert_allclose(fit.posterior["p_edna"][0, 0], edna, rtol=1e-4)


def test_the_visits_conditionals_multiply_to_the_likelihood(tiny):
    bound = INDEPENDENT.bind(tiny)
    draw = bound.as_draw({"theta": 0.4}, None).assign(z=(("site", "year"), np.ones((3, 3), int)))
    exact = joint(tiny, independent, np.array([0.4])).sum()
    assert OneYearAhead(bound).filtered(draw)[0].prod() == pytest.approx(exact, rel=1e-5)


@pytest.fixture(scope="module")
def large():
    model = replace(INDEPENDENT, priors=None, theta="~ quality")
    truth = KNOWN | {"p_edna_coef": [0.3, 0.6], "theta_coef": [-0.5, 0.7], "phi": 0.7, "gamma": 0.2}
    survey = mp.simulate(model, with_methods(design(300, 4, 6)), truth, seed=1)
    return mp.estimate(model, survey, seed=1), survey


def test_simulated_rates_are_recovered_and_pass_the_check(large):
    table = mp.summary(large[0])
    truths = {"p_edna_coef[wind]": 0.6, "theta_coef[quality]": 0.7}
    for name, truth in (truths | {"p_audio_coef[Intercept]": np.log(0.3)}).items():
        assert abs(table.loc[name, "estimate"] - truth) < 3 * table.loc[name, "se"]
    assert mp.check(large[0], replicates=200, seed=1).passed


def test_a_forecast_of_detections_knows_that_replicates_go_together(large):
    survey = large[1]
    model = mp.DynamicOccupancy(
        phi="~ 1",
        gamma="~ 1",
        p="~ 1",
        sample="bottle",
        priors={"psi1": 1, "phi": 1, "gamma": 1, "p": 0.9, "theta": 0.3},
    )
    edna = mp.simulate(model, survey.isel(visit=[0, 2, 3, 5]).fillna(0), {}, seed=1)
    scores = mp.hindcast(mp.estimate(model, edna), replicates=1000, seed=1)
    np.testing.assert_allclose(scores["probability"][0], 1 - (1 - 0.3 * 0.99) ** 2, atol=1e-3)


def test_recommend_uses_sources_and_samples(large, tmp_path):
    survey = large[1][:40].rename(method="source", bottle="sample")
    model = mp.recommend(survey)
    assert (model.source, model.sample, set(model.p)) == ("source", "sample", set(METHODS))
    assert mp.recommend(survey[:, :1]).sample == "sample"
    mp.sample(model, survey, chains=1, draws=20, warmup=20, seed=1, store=tmp_path / "fit.zarr")
    fit = mp.open(tmp_path / "fit.zarr")
    assert {"theta", "sd_p_edna_year", "loading_p_camera_spatial_site"} <= set(fit.posterior)
    assert mp.forecast(fit, years=3, replicates=20, seed=1)["occupied"].max() > 0


def changed(survey, **values):
    survey = survey.fillna(0).copy(deep=True)
    survey.values[1, 1] = 1
    survey["waited"].values[1, 1] = 0.1
    for name, value in values.items():
        column = survey[name].broadcast_like(survey).transpose(*survey.dims).copy()
        column[1, 1, 4] = value
        survey = survey.assign_coords({name: column.variable})
    return survey


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"method": "net"}, "source 'net' has no formula"),
        ({"method": ""}, "has no value"),
        ({"waited": 9.0}, "longer than the visit"),
        ({"waited": -1.0}, "negative"),
        ({"waited": np.nan}, "no value for the detection"),
        ({"minutes": 0.0}, "not above 0"),
    ],
)
def test_a_bad_visit_is_named(tiny, values, message):
    with pytest.raises(mp.InputError, match=message) as error:
        mp.estimate(INDEPENDENT, changed(tiny, **values))
    assert f"{tiny['site'].values[1]!r} in year {tiny['year'].values[1]}, visit 5" in str(
        error.value
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sample": "visit"}, "a sample of its own, as at site"),
        ({"sample": "bottle"}, "has no value for site"),
        ({"sample": "method", "theta": "~ minutes"}, "differs between the replicates"),
        ({"source": "method", "p": dict.fromkeys([*METHODS, "net"], "~ 1")}, "which no visit has"),
        ({"source": "method"}, "a formula for each"),
        ({"p": {"camera": "~ 1"}}, "source="),
        ({"theta": "~ wind"}, "sample="),
        ({"waited": "waited"}, "go together"),
        ({"sample": "bottle", "fp": "~ 1"}, "cannot go with"),
    ],
)
def test_a_design_that_cannot_be_fitted_is_refused(tiny, arguments, message):
    with pytest.raises(mp.InputError, match=message):
        mp.estimate(mp.Occupancy(**arguments), tiny)
