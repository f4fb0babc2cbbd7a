"""Results on data that are ordinary, but far from the middle of a model's range."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize
from scipy.special import expit, log_expit

import metapop as mp

pytestmark = pytest.mark.filterwarnings(
    "ignore:The chains have not converged", "ignore:The posterior of .* is mostly prior"
)


def survey_of(found, **covariates):
    coords = {name: ("site", values) for name, values in covariates.items()}
    coords["site"] = [f"S{k}" for k in range(len(found))]
    return xr.DataArray(found.astype(float), coords, ("site", "year", "visit"))


def simulated(seed, count=80, p=0.6):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=count)
    occupied = rng.random(count) < expit(2 * x)
    return x, occupied[:, None, None] & (rng.random((count, 1, 3)) < p)


def test_a_posterior_does_not_depend_on_a_covariates_zero():
    x, found = simulated(1)
    model, slopes = mp.Occupancy(psi="~ x"), []
    for zero in (0, 300):
        fit = mp.sample(model, survey_of(found, x=x + zero), chains=2, draws=1000, seed=1)
        assert fit.attrs["converged"]
        slopes.append(fit.posterior["psi_coef"].values[..., 1])
    assert slopes[1].mean() == pytest.approx(slopes[0].mean(), abs=0.2 * slopes[0].std())


def test_an_estimate_on_a_boundary_has_no_error():
    found = np.random.default_rng(2).random((25, 1, 4)) < 0.5
    found[:, 0, 0] |= ~found.any(axis=(1, 2))
    with pytest.warns(mp.MetapopWarning, match="boundary"):
        fit = mp.estimate(mp.Occupancy(), survey_of(found))
    table = mp.summary(fit, variables=["psi", "p"])
    assert table["estimate"].tolist() == pytest.approx([1, found.mean()], abs=1e-3)
    assert np.isnan(table["se"].iloc[0]) and np.isnan(table["lower"].iloc[0])
    assert table["se"].iloc[1] == pytest.approx(np.sqrt(found.var() / found.size), rel=0.02)


@pytest.mark.filterwarnings("ignore:.*boundary", "ignore:.*cannot be told")
@pytest.mark.parametrize("seed", range(4))
def test_no_plain_search_finds_a_higher_finite_peak(seed):
    x, found = simulated(seed, p=0.2)
    hits = found.sum(axis=(1, 2))

    def loss(b):
        psi, p = b[0] + b[1] * x, b[2] + b[3] * x
        seen = log_expit(psi) + hits * log_expit(p) + (3 - hits) * log_expit(-p)
        return -np.where(hits, seen, np.logaddexp(seen, log_expit(-psi))).sum()

    peaks = [minimize(loss, b) for b in np.random.default_rng(0).normal(size=(12, 4))]
    best = max(-peak.fun for peak in peaks if abs(peak.x).max() < 15)
    fit = mp.estimate(mp.Occupancy(psi="~ x", p="~ x"), survey_of(found, x=900 + 40 * x))
    assert fit.attrs["loglik"] >= best - 1e-3


def test_a_gap_in_new_data_is_a_gap_in_that_prediction_alone():
    x, found = simulated(3)
    fit = mp.estimate(
        mp.Occupancy(psi="~ x", p="~ soil"), survey_of(found, x=x, soil=["a", "b"] * 40)
    )
    predicted = mp.predict(fit, {"x": [0.5, np.nan, 0.5], "soil": ["a", "a", None]})
    psi, p = expit(fit["psi_coef"].values @ [1, 0.5]), expit(fit["p_coef"].values[0])
    np.testing.assert_allclose(predicted["psi"], [psi, np.nan, psi])
    np.testing.assert_allclose(predicted["p"], [p, p, np.nan])


def test_a_colonization_that_no_source_explains_is_named():
    rng = np.random.default_rng(4)
    found = rng.random((13, 4, 1)) < 0.6
    found[5, :, 0] = [0, 0, 0, 1]
    x, y = rng.uniform(0, 3, (2, 13))
    y[5] = 900
    survey = survey_of(found, x_km=x, y_km=y, area_ha=rng.uniform(1, 2, 13))
    with pytest.warns(mp.MetapopWarning) as said:
        mp.estimate(mp.IFM(priors={"alpha": 2}), survey)
    assert any("'S5'" in str(w.message) and "background=True" in str(w.message) for w in said)
