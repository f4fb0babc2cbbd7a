import numpy as np
import pytest

import metapop as mp
from metapop.forecasting.replicates import parameters_of
from metapop.models.fitted import Fitted
from tests.forecasting import exact
from tests.forecasting.fits import MAIN_KINDS, UNCONVERGED, fit_of, tolerating
from tests.models.ifm import plain

SURVEY = plain.tiny_survey(["10 0.", "0. ..", "01 ..", ".. 00"])
VALUES = exact.THETA | {"p": 0.4, "psi1": 0.6}


def test_the_three_parts_match_enumeration():
    """Half of the draws have one mu and half another, each with its own exact states."""
    fit = mp.sample(mp.IFM(priors=VALUES), SURVEY, chains=2, draws=2000, warmup=0, seed=1)
    rng, states, years, moments = np.random.default_rng(0), exact.all_states(4), 3, []
    outcomes = np.array([states.sum(axis=0), ~states.any(axis=0)]).T
    for chain, mu in enumerate((0.15, 0.7)):
        theta = VALUES | {"mu": mu}
        histories, weights = plain.enumerate_states(SURVEY, theta)
        weights /= weights.sum()
        fit["posterior"]["mu"].values[chain] = mu
        fit["latent"]["z"].values[chain] = rng.choice(histories, 2000, p=weights)
        moves = exact.transition_matrix(exact.ifm_step(SURVEY, states, theta=theta))
        last = histories[:, :, -1] @ [8, 4, 2, 1]
        ahead = np.array([np.linalg.matrix_power(moves, k)[last] for k in range(years + 1)])
        mean, square = ahead @ outcomes, ahead @ outcomes**2
        center = weights @ mean
        moments.append([center, weights @ mean**2 - center**2, weights @ (square - mean**2)])
    moments = np.array(moments)
    expected = np.array([moments[:, 0].var(axis=0), *moments[:, 1:].mean(axis=0)])
    found = mp.split_variance(fit, years=years, draws=2000, seed=1)
    for k, name in enumerate(["occupied", "extinction"]):
        error = abs(found[f"{name}_variance"] - expected[..., k])
        assert (error <= 4 * found[f"{name}_variance_se"] + 1e-12).all()
    assert (found.occupied_variance_se[:, 1] < 0.15 * found.occupied_variance[:, 1]).all()


@pytest.mark.parametrize(
    ("arguments", "values"),
    [
        (
            {"p": "~ quality", "psi1": "~ quality", "extinction": "~ (1|site)"},
            {"p_coef": -0.7, "psi1_coef": 0.9, "sd_extinction_site": 2.0},
        ),
        ({"variant": "missing", "first_year": "conditional"}, {}),
        pytest.param(
            {"first_year": "stationary", "pre_years": 2}, {"p": 0.4}, marks=pytest.mark.slow
        ),
    ],
)
@tolerating(UNCONVERGED)
def test_redrawn_states_keep_the_joint_posterior(arguments, values):
    model = mp.IFM(priors=exact.THETA | values, **arguments)
    fitted = Fitted(mp.sample(model, SURVEY, chains=1, draws=6000, warmup=300, seed=1))
    rng = np.random.default_rng(0)
    every, pool = (fitted.draws(count, rng, states=True) for count in (None, 600))
    start = pool.z.values | fitted.bound.observations.unknown
    z = fitted.bound.redraw_states(parameters_of(pool), start, rng)
    exact.assert_probabilities(z.mean(axis=0), every.z.mean("sample").values, 500)
    if "extinction_effect_site" in pool:
        joint = [
            np.corrcoef(draws.extinction_effect_site[:, 2], states[:, 2, 1])[0, 1]
            for draws, states in ((pool, z), (every, every.z))
        ]
        assert joint[0] == pytest.approx(joint[1], abs=0.15)
        assert joint[1] < -0.3


@pytest.mark.parametrize("kind", MAIN_KINDS)
def test_the_parts_add_up_to_the_forecasts_variance(kind):
    given = {"years": 5, "scenario": mp.Scenario(habitat_loss=0.05), "seed": 1}
    split = mp.split_variance(fit_of(kind), draws=200, **given).isel(year=-1)
    total = mp.forecast(fit_of(kind), replicates=2000, **given).occupied[..., -1].var("replicate")
    np.testing.assert_allclose(split.occupied_variance.sum("source"), total, rtol=0.2)
    np.testing.assert_allclose(split.occupied_share, split.occupied_variance / total, rtol=0.25)
