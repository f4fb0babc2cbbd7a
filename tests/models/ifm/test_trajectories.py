"""The ready-made model's moves: centered intercepts, rough gradients, carried momentum, leaps."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.special import expit

import metapop as mp
from metapop.models.ifm import geography
from metapop.models.ifm.sampling import helpers, large
from metapop.priors import HalfNormal, LogNormal, LogUniform, Normal
from tests.models.effects import dense
from tests.models.effects.test_posteriors import DRAWS, drawn, ifm_weights
from tests.models.ifm import plain
from tests.models.marks import SHORT_CHAINS, WEAK_DATA

pytestmark = [SHORT_CHAINS, WEAK_DATA]
QUALITY = "spatial(site) + (1|site)"
PRIORS = {
    "alpha": LogNormal(0, 1.5),
    "beta": LogNormal(-1, 0.6),
    "inflow": LogNormal(-2, 1),
    "colonization_slope": Normal(1, 0.5),
    "extinction_slope": Normal(-0.5, 0.5),
    "range_colonization_spatial": LogUniform(0.2, 5),
    "loading_extinction_spatial_site": Normal(-1, 0.4),
    "loading_p_spatial_site": Normal(0.5, 0.3),
    **dict.fromkeys(["colonization_coef", "extinction_coef", "p_coef"], Normal(0, 0.8)),
    **{f"sd_colonization_{name}": HalfNormal(0.8) for name in ("spatial", "site", "year")},
}
MODEL = mp.Metapopulation(
    colonization=f"~ {QUALITY} + (1|year)",
    extinction=f"~ {QUALITY}",
    p=f"~ {QUALITY}",
    shared={QUALITY: ["colonization", "extinction", "p"]},
    priors=PRIORS | {"psi1": 0.5},
)


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(geography, "MOST_SITES_FOR_ALL_PAIRS", 0)
    monkeypatch.setattr(large, "FEWEST_SITES", 0)
    monkeypatch.setattr(helpers, "FEWEST_CELLS", 0)


@pytest.mark.parametrize("is_large", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_against_the_weighted_prior(is_large, request):
    if is_large:
        request.getfixturevalue("as_if_large")
    survey = plain.tiny_survey(["10 00 01", "00 11 11", "01 10 ..", "11 10 11", "11 00 10"])
    rng = np.random.default_rng(0)
    at = drawn(PRIORS, rng)
    of = {name: values[:, None, None] for name, values in at.items()}
    field = dense.field(
        rng, survey, at["sd_colonization_spatial"], at["range_colonization_spatial"]
    )
    own = rng.normal(0, of["sd_colonization_site"], (DRAWS, 5, 1))
    years = rng.normal(0, of["sd_colonization_year"], (DRAWS, 1, 2))
    areas = survey.area_ha.values / np.median(survey.area_ha)
    reach = np.exp(-of["alpha"] * plain.distances(survey)) * (1 - np.eye(5)) * areas ** of["beta"]

    def next_year(z):
        log_s = np.log(reach @ z + of["inflow"])
        colonized = of["colonization_coef"] + of["colonization_slope"] * log_s + field + own + years
        lost = of["extinction_coef"] + of["extinction_slope"] * log_s
        lost += of["loading_extinction_spatial_site"] * (field + own)
        return expit(np.where(z, -lost, colonized))

    p = expit(of["p_coef"] + of["loading_p_spatial_site"] * (field + own))
    prior = {(name, ()): values for name, values in at.items()} | {
        ("colonization_effect_spatial", (2,)): field[:, 2, 0],
        ("colonization_effect_site", (2,)): own[:, 2, 0],
        ("colonization_effect_year", (1,)): years[:, 0, 1],
    }
    with dask.config.set(num_workers=1):
        fit = mp.sample(MODEL, survey, chains=1, draws=6000, seed=1)
    # A wrong gradient would leave the draws exact, but only with far smaller steps.
    assert fit.sample_stats["step_size"].mean() > 0.25
    dense.assert_weighted_prior(fit.posterior, prior, ifm_weights(next_year, p, 0.5, survey))


@pytest.mark.slow
def test_helping_threads_change_no_draw(as_if_large):
    survey, fits = mp.example()[:, :5], []
    for threads in 1, 3:
        with dask.config.set(num_workers=threads):
            fits.append(mp.sample(mp.Metapopulation(), survey, chains=1, draws=20, seed=1))
    alone, helped = fits
    assert (alone.posterior["alpha"].diff("draw") != 0).mean() > 0.3
    xr.testing.assert_equal(helped.posterior.to_dataset(), alone.posterior.to_dataset())
    np.testing.assert_array_equal(helped.latent.z, alone.latent.z)


@pytest.mark.slow
def test_a_helpers_error_is_not_lost(as_if_large, monkeypatch):
    monkeypatch.setattr(large.Team, "flip_states", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        mp.sample(mp.Metapopulation(), mp.example()[:, :5], chains=1, draws=2, warmup=2, seed=1)
