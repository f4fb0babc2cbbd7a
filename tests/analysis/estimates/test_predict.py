import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import metapop as mp
from metapop.analysis.estimates import predict as predict_module
from tests.forecasting.fits import UNCONVERGED, tolerating
from tests.models.hmm import oracle

MODEL = mp.DynamicOccupancy(psi1="~ scale(x)", phi="~ soil + w", p="~ poly(day, 2) + trend")
TRUTH = {"psi1_coef": [0, 1], "phi_coef": [1, -1, 0.5], "gamma": 0.3, "p_coef": [0.5, 9, 0, 0]}


@pytest.fixture(scope="module")
def survey():
    template = oracle.random_survey("DynamicOccupancy", np.random.default_rng(0), 120, 3, 3, 0.1)
    template = template.assign_coords(soil=("site", ["clay", "peat"] * 60))
    return mp.simulate(MODEL, template, TRUTH, seed=1).drop_vars("z")


@pytest.fixture(scope="module")
def fits(survey):
    return {
        "estimate": mp.estimate(MODEL, survey),
        "sample": mp.sample(MODEL, survey, chains=2, draws=1500, seed=1),
    }


@pytest.fixture(params=["estimate", "sample"])
def fit(request, fits):
    return fits[request.param]


def test_one_training_row_alone_gives_its_fitted_value(survey, fit):
    fitted, table = mp.predict(fit), survey.to_dataframe()
    for year, names in (2001, ["psi1", "phi", "psi_eq", "p"]), (2003, ["p"]):
        alone = mp.predict(fit, table.loc[[("s5", year, 2)]])
        there = fitted.sel(site="s5", year=year, visit=2, transition=2001)
        for name in (name + suffix for name in names for suffix in ("", "_se", "_lower", "_upper")):
            assert alone[name].item() == pytest.approx(there[name].item(), rel=1e-6)
    assert alone["gamma"].isnull()  # no transition starts in the last year


def test_the_delta_method_gives_the_usual_interval(fits):
    fit, row = fits["estimate"], np.array([1, 1, 0.7])
    found = mp.predict(fit, {"soil": "peat", "w": 0.7}, variables="phi")
    terms = [label for label in fit["parameter"].values if label.startswith("phi")]
    center = row @ fit["phi_coef"].values
    se = np.sqrt(row @ fit["covariance"].sel(parameter=terms, parameter_2=terms).values @ row)
    assert list(found) == ["phi", "phi_se", "phi_lower", "phi_upper"]
    limits = [found["phi_lower"].item(), found["phi_upper"].item()]
    np.testing.assert_allclose(limits, expit(center + np.array([-1.96, 1.96]) * se), rtol=1e-4)


def test_a_posterior_gives_means_and_quantiles(fits):
    fit = fits["sample"]
    found = mp.predict(fit, pd.DataFrame({"soil": "peat", "w": [0.7, 2]}), variables=["phi"])
    draws = expit(fit.posterior["phi_coef"].values @ [1, 1, 0.7])
    ours = [found[name].values[0] for name in ("phi", "phi_lower", "phi_upper")]
    np.testing.assert_allclose(ours, [draws.mean(), *np.quantile(draws, [0.025, 0.975])])
    assert list(found["w"]) == [0.7, 2]
    np.testing.assert_allclose(
        mp.predict(fit)["z"], fit.latent.z.mean(["chain", "draw"]), atol=0.07
    )


def test_mistakes_in_newdata_are_named(fit):
    with pytest.raises(mp.InputError, match=r"soil is 'rock' for row 0 of newdata.*never saw"):
        mp.predict(fit, {"soil": "rock", "w": 0})
    with pytest.raises(mp.InputError, match="'phi': newdata lacks 'w'"):
        mp.predict(fit, {"soil": "clay"}, variables="phi")
    with pytest.raises(mp.InputError, match=r"psi1 \(newdata lacks 'x'\)"):
        mp.predict(fit, {"X": 1})
    with pytest.raises(mp.InputError, match=r"is infinite.*row 1"):
        mp.predict(fit, {"x": [1, np.inf]})
    with pytest.raises(mp.InputError, match="no prediction 'alpha'"):
        mp.predict(fit, variables="alpha")
    with pytest.raises(mp.InputError, match="DataFrame"):
        mp.predict(fit, [1, 2])
    with pytest.warns(mp.MetapopWarning, match="Not predicted: phi"):
        assert "psi1" in mp.predict(fit, {"x": [0, 1]})


def test_blocks_of_sites_give_the_same_predictions(fit, monkeypatch):
    whole = mp.predict(fit)
    monkeypatch.setattr(predict_module._Job, "block", lambda *_: 59)
    xr.testing.assert_allclose(mp.predict(fit), whole, atol=1e-7)


def test_a_lazy_survey_gives_lazy_predictions(survey, monkeypatch):
    monkeypatch.setattr(predict_module._Job, "block", lambda *_: 30)
    monkeypatch.setattr(predict_module, "_CELLS_A_TASK", 50 * 9)
    found = mp.predict(mp.estimate(MODEL, survey.chunk(site=40)), variables="psi")
    assert found["psi"].chunks == ((50, 50, 20), (3,))
    np.testing.assert_allclose(found["psi"].mean("site"), mp.estimate(MODEL, survey)["psi"])


@tolerating(UNCONVERGED)
def test_a_random_effect_is_zero_unless_its_group_is_given(survey):
    fit = mp.sample(mp.Occupancy(p="~ (1|site)"), survey[:20], chains=1, draws=100, seed=1)
    assert mp.predict(fit, {"x": 0})["p"].item() == pytest.approx(fit.posterior["p_typical"].mean())
    assert mp.predict(fit, {"site": "s3"})["p"].item() == pytest.approx(mp.predict(fit)["p"][3, 0])


def test_two_species_along_a_covariate():
    model = mp.TwoSpecies("virginia", "black", psiA="~ log(area_ha)", psiBA="~ log(area_ha)")
    fit = mp.estimate(model, mp.example("two_rails"))
    curve = mp.predict(fit, {"area_ha": [0.1, 1, 10]})
    psi_b = curve["psiA"] * curve["psiBA"] + (1 - curve["psiA"]) * curve["psiBa"]
    np.testing.assert_allclose(curve["psiB"], psi_b)
    np.testing.assert_allclose(curve["SIF"], curve["psi_both"] / curve["psiA"] / psi_b)
    assert (curve["SIF_lower"] < curve["SIF"]).all() and (curve["SIF"] < curve["SIF_upper"]).all()
    states = mp.predict(fit)["state_probability"]
    np.testing.assert_allclose(states.sum("state"), 1)
    np.testing.assert_allclose(
        states.sel(state=["A only", "both"]).sum("state"), fit["z"].sel(species="virginia")
    )
