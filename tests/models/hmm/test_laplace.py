"""Point estimates with random effects, against Laplace's approximation by brute force."""

import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit

import metapop as mp
from tests.models.abundance.plain import design

TRUTH = {"psi_coef": [0.3], "p_coef": [0.2, 0.5], "sd_psi_site": 1.3, "sd_p_observer": 0.8}
TRUTH["p_effect_observer"] = [-1.2, -0.5, 0.0, 0.6, 1.1]


def made_up(model, sites, years=6):
    blank = design(sites, years)
    observers = np.array([*"abcde"], object)[np.random.default_rng(0).integers(5, size=blank.shape)]
    blank = blank.assign_coords(observer=(blank.dims, observers))
    names = model.bind(blank).variables
    return mp.simulate(model, blank, {k: v for k, v in TRUTH.items() if k in names}, seed=3)


def brute_force(survey, values):
    """The approximate log-likelihood, and the levels' mode and covariance."""
    sites, y, who = (
        len(survey),
        survey.values,
        np.searchsorted([*"abcde"], survey["observer"].values),
    )
    scales = np.repeat([values.get("sd_psi_site", 0), values.get("sd_p_observer", 0)], [sites, 5])

    def cost(v):
        u = v * scales
        psi = expit(values["psi_coef[Intercept]"] + u[:sites, None])
        p = expit(
            values["p_coef[Intercept]"]
            + values["p_coef[wind]"] * survey["wind"].values
            + u[sites:][who]
        )
        held = np.nanprod(y * p + (1 - y) * (1 - p), axis=2)
        return v @ v / 2 - np.log(psi * held + (1 - psi) * ~(y == 1).any(axis=2)).sum()

    mode = optimize.minimize(cost, np.zeros(sites + 5), jac="3-point", tol=1e-9).x
    steps = 1e-3 * np.eye(len(mode))
    hessian = [
        [
            cost(mode + a + b) - cost(mode + a - b) - cost(mode - a + b) + cost(mode - a - b)
            for a in steps
        ]
        for b in steps
    ]
    hessian = np.array(hessian) / 4e-6
    spread = np.sqrt(np.diag(np.linalg.inv(hessian)))
    return -cost(mode) - np.linalg.slogdet(hessian)[1] / 2, mode * scales, spread * scales


@pytest.mark.parametrize(
    ("psi", "p"), [("(1|site)", "1"), ("1", "(1|observer)"), ("(1|site)", "(1|observer)")]
)
def test_the_estimate_is_the_peak_of_the_brute_force_approximation(psi, p):
    model = mp.Occupancy(psi=f"~ {psi}", p=f"~ wind + {p}")
    fit = mp.estimate(model, survey := made_up(model, 16))
    values = fit["estimate"].to_series()
    loglik, levels, _ = brute_force(survey, values)
    assert fit.attrs["loglik"] == pytest.approx(loglik, abs=1e-4)
    assert fit.attrs["k"] == len(values)
    for name, part in {"psi_effect_site": levels[:16], "p_effect_observer": levels[16:]}.items():
        np.testing.assert_allclose(fit.get(name, 0), part, atol=1e-4)
    step = 0.01 * fit["covariance"].values.sum(axis=0) / fit["covariance"].values.sum() ** 0.5
    up, down = (brute_force(survey, values + 10 * sign * step)[0] for sign in (1, -1))
    assert up - down == pytest.approx(0, abs=1e-3)
    assert 2 * loglik - up - down == pytest.approx(0.01, rel=0.05)


def test_a_sites_error_has_its_levels_own_doubt():
    known = {"psi_coef": 0.3, "p_coef[Intercept]": 0.2, "p_coef[wind]": 0.5}
    known |= {"sd_psi_site": 1.3, "sd_p_observer": 0.8}
    model = mp.Occupancy(psi="~ (1|site)", p="~ wind + (1|observer)", priors=known)
    fit = mp.estimate(model, survey := made_up(model, 16))
    _, levels, spread = brute_force(survey, known | {"psi_coef[Intercept]": 0.3})
    psi = expit(0.3 + levels[:16])
    errors = mp.predict(fit, variables="psi")["psi_se"].isel(year=0)
    np.testing.assert_allclose(errors, psi * (1 - psi) * spread[:16], rtol=1e-3)
    drawn = model.bind(survey).draws_from_estimate(fit, 4000, np.random.default_rng(0))
    np.testing.assert_allclose(drawn["psi_effect_site"].std("sample"), spread[:16], rtol=0.06)


def test_every_verb_takes_such_a_fit(tmp_path):
    model = mp.DynamicOccupancy(phi="~ (1|year)", gamma="~ 1", p="~ (1|observer)")
    blank = made_up(mp.Occupancy(p="~ wind"), 150, 8)
    truth = {"psi1": 0.5, "phi_coef": [1], "sd_phi_year": 1, "gamma": 0.3, "p_coef": [0.5]}
    observers = {k: v for k, v in TRUTH.items() if "observer" in k}
    survey = mp.simulate(model, blank, truth | observers, seed=1)
    mp.write(mp.estimate(model, survey), tmp_path / "fit.zarr")
    fit = mp.open(tmp_path / "fit.zarr")
    row = mp.summary(fit).loc["sd_phi_year"]
    assert 0 < row["lower"] < 1 < row["upper"]
    plain = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), survey)
    fits = {"effects": fit, "plain": plain}
    assert mp.compare(fits).index[0] == mp.compare(fits, folds=2, seed=1).index[0] == "effects"
    spreads = [mp.forecast(one, years=5, seed=1)["occupied"][:, -1].std() for one in fits.values()]
    assert spreads[0] > 1.5 * spreads[1]
    assert mp.check(fit, replicates=200, seed=1).passed


def test_an_effect_that_is_not_there_is_said_to_be_zero():
    survey = design(1, 6).fillna(0)
    survey[:, ::2, 0] = survey[:, ::4, 1] = 1
    alike = survey.isel(site=[0] * 20).assign_coords(site=[f"S{k}" for k in range(20)])
    with pytest.warns(mp.MetapopWarning, match="'sd_psi_site' is 0"):
        mp.estimate(mp.Occupancy(psi="~ (1|site)"), alike)


def test_an_approximation_that_has_no_peak_is_refused():
    model = mp.Occupancy(p="~ (1|site)")
    truth = {"psi": 0.6, "p_coef": [0], "sd_p_site": 1.5}
    with pytest.raises(mp.InputError, match=r"Laplace's approximation fails.*mp.sample"):
        mp.estimate(model, mp.simulate(model, design(300, 1, 6).fillna(0), truth, seed=1))
