"""Weights from held-out years."""

import json

import dask
import numpy as np
import pytest
import xarray as xr

import metapop as mp
from metapop.analysis.fitting import sample as sampling
from metapop.analysis.fitting.stacking import stack

pytestmark = pytest.mark.filterwarnings("ignore:.*have not converged:metapop.ConvergenceWarning")
STEADY = mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1")
BY_AREA = mp.DynamicOccupancy(phi="~ log(area_ha)", gamma="~ log(area_ha)", p="~ 1")
MODEL = mp.Ensemble({"steady": STEADY, "area": BY_AREA})
SHORT = {"chains": 1, "draws": 20, "warmup": 20, "seed": 1}


@pytest.fixture(scope="module")
def survey(rail):
    slopes = {"Intercept": 0, "log(area_ha)": 1.5}
    truth = {"psi1": 0.5, "phi_coef": slopes, "gamma_coef": slopes | {"Intercept": -1}, "p": 0.8}
    return mp.simulate(BY_AREA, rail, truth, seed=1)


@pytest.fixture(scope="module")
def fit(survey):
    return mp.sample(MODEL, survey, **SHORT)


def weights(fit):
    return json.loads(fit.attrs["weights"])


def test_the_best_mixture_is_the_one_behind_the_outcomes():
    rng = np.random.default_rng(1)
    chances = rng.random((3, 40_000))
    happened = rng.random(40_000) < np.array([0.7, 0.3, 0]) @ chances
    found = stack(np.where(happened, chances, 1 - chances))
    np.testing.assert_allclose(found, [0.7, 0.3, 0], atol=0.02)
    np.testing.assert_allclose(stack(chances[[0, 0]]), 0.5)


def test_the_true_model_is_favored_but_not_to_the_exclusion_of_the_other(fit):
    # Three years are held out, against one year's worth of equal weights.
    assert 0.75 < weights(fit)["area"] < (3 + 1 / 2) / (3 + 1)
    assert "forecasts of 2022 to 2024, fitted up to 2021" in fit.attrs["weighting"]
    assert list(fit.posterior["weight"].values[0, 0]) == list(weights(fit).values())


@pytest.mark.slow
def test_weights_repeat_on_any_scheduler_and_are_not_sought_again(
    survey, fit, tmp_path, monkeypatch
):
    with dask.config.set(num_workers=1):
        mp.sample(MODEL, survey, store=tmp_path / "fit.zarr", **SHORT | {"draws": 10})
    monkeypatch.delattr(sampling, "weigh")
    resumed = mp.resume(tmp_path / "fit.zarr", draws=20)
    assert resumed.attrs["weighting"] == fit.attrs["weighting"]
    xr.testing.assert_equal(resumed.posterior.to_dataset(), fit.posterior.to_dataset())


def test_a_hindcast_stacks_within_its_own_years(survey, fit):
    options = {"chains": 1, "draws": 50, "seed": 1}
    early = mp.sample(MODEL, survey.sel(year=slice(2021)), **options)
    assert abs(weights(early)["area"] - weights(fit)["area"]) > 0.02
    scores = mp.hindcast({"all": fit, "early": early}, survey, replicates=100, **options)
    np.testing.assert_array_equal(*scores["probability"][:2])


def test_weights_are_equal_where_years_cannot_be_held_out(survey):
    short = mp.sample(MODEL, survey.isel(year=slice(4)), **SHORT)
    assert weights(short) == {"steady": 0.5, "area": 0.5}
    assert "needs 5 surveyed years" in short.attrs["weighting"]
    method = ("year", np.where(survey["year"] < 2024, np.tile(["call", "walk"], 5), "tape"))
    model = mp.Ensemble({"steady": STEADY, "method": mp.DynamicOccupancy(p="~ method")})
    with pytest.warns(mp.MetapopWarning, match=r"could not be held out. Member 'method'.*tape"):
        fit = mp.sample(model, survey.assign_coords(method=method), **SHORT)
    assert weights(fit) == {"steady": 0.5, "method": 0.5}
