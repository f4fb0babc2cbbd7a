import json
from dataclasses import dataclass

import numpy as np
import pytest

import metapop as mp
from benchmarks import richmond, selection

PAIR = mp.TwoSpecies("virginia", "black")

# Table 2 of Richmond, Hines and Beissinger (2010), in its order. All have conditional occupancy.
C1, C2, U1 = "Area x Species(C)", "Area x Species(C), Area2 x Species(C)", "Area x Species(U)"
TABLE_2 = [
    (C2, "pB", 15),
    (f"{C2}, Year", "pB", 16),
    (C2, "pB rB", 16),
    (f"{C2}, Year", "pB rB", 17),
    (f"{C2}, Year x Species(U)", "pB", 17),
    (C1, "pB", 12),
    (C2, "pB rBA rBa", 17),
    (f"{C1}, Year", "pB", 13),
    (f"{C2}, Year", "pB rBA rBa", 18),
    (f"{C2}, Year x Species(U)", "pB rB", 18),
    (C1, "pB rB", 13),
    (U1, "pB", 11),
    (f"{C1}, Year", "pB rB", 14),
    (f"{C1}, Year x Species(U)", "pB", 14),
    (f"{U1}, Year", "pB", 12),
    (f"{C2}, Year x Species(U)", "pB rBA rBa", 19),
    (U1, "pB rB", 12),
    (C1, "pB rBA rBa", 14),
    (f"{C1}, Year", "pB rBA rBa", 15),
    (f"{U1}, Year", "pB rB", 13),
]


@pytest.fixture(scope="module")
def rails():
    return richmond.simulated_survey()


@pytest.fixture(scope="module")
def fits(rails):
    return mp.estimate_all(richmond.two_species_models(), rails)


def test_the_papers_models_have_its_numbers_of_parameters(fits):
    table = mp.compare(fits).set_index(["occupancy", "covariates", "detection"])
    assert len(table) == 108 and not fits.failures
    assert [table.loc[("conditional", c, d), "k"] for c, d, _ in TABLE_2] == [
        k for *_, k in TABLE_2
    ]
    assert sorted(mp.compare(fits, by="covariates")["models"]) == [3] * 6 + [6] * 15  # Table 4


def test_every_candidate_has_the_likelihood_of_a_plain_numpy_one(fits, rails):
    from scipy.optimize import minimize

    models = richmond.two_species_models()
    for name in list(models)[::25]:
        deviance, k = selection.plain_deviance(models[name], rails)
        assert k == fits[name].attrs["k"]
        assert -minimize(deviance, [0.0] * k).fun == pytest.approx(fits[name].loglik, abs=1e-3)


@pytest.mark.slow
def test_the_two_step_analysis_finds_the_simulated_association(rails):
    assert rails.notnull().any(["species", "visit"]).sum("site").values.tolist() == [166, 192]
    tables = richmond.analyze(rails)
    assert len(tables["Detection, virginia"]) == 16 and len(tables["Detection, black"]) == 8
    assert tables["Weight by structure"].loc["conditional", "weight"].sum() > 0.95
    for name in ("psiA", "psiB", "SIF"):
        curve = tables[f"Averaged {name}, 2006"]
        assert (abs(curve[name] - curve["true"]) < 3 * curve[f"{name}_se"]).all()
        assert (curve[f"{name}_se"] / curve["true"]).median() < 0.2


def test_a_set_is_the_product_of_its_factors():
    models = mp.candidates(mp.Occupancy(), psi=["~ 1", "~ x"], p={"flat": "~ 1", "day": "~ day"})
    assert list(models) == [
        "psi(1); p(flat)",
        "psi(1); p(day)",
        "psi(x); p(flat)",
        "psi(x); p(day)",
    ]
    assert models["psi(x); p(day)"] == mp.Occupancy(psi="~ x", p="~ day")


def test_a_tie_overrides_a_formula_and_shared_terms_add_up():
    ties = {"tied": {"psiBa": "psiBA", "shared": {"x": ["pA", "pB"]}}}
    slopes = {"x": {"psiBa": "~ x", "psiBA": "~ x", "shared": {"x": ["psiA", "psiBA"]}}}
    for factors in ({"a": ties, "b": slopes}, {"b": slopes, "a": ties}):
        (model,) = mp.candidates(PAIR, **factors).values()
        assert (model.psiBa, model.psiBA) == ("psiBA", "~ x")
        assert set(model.shared["x"]) == {("pA", "pB"), ("psiA", "psiBA")}


def test_a_repeated_model_is_left_out_openly():
    with pytest.warns(mp.MetapopWarning, match="count twice"):
        models = mp.candidates(PAIR, psiBa=["~ 1", "~ x"], tie={"yes": {"psiBa": "psiBA"}})
    assert len(models) == 1


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        ({}, "at least one factor"),
        ({"psi": ["~ 1"]}, "no argument 'psi'"),
        ({"pA": []}, "no options"),
        ({"own": {"a": {"pC": "~ 1"}}}, "sets 'pC'"),
        ({"pA": ["~ x"], "own": {"a": {"pA": "~ y"}}}, "Let one factor"),
        ({"pA": ["pB"], "pB": ["pA"]}, r"pA\(pB\); pB\(pA\).*circular"),
        ({"pA": ["~ 1"], "keep": lambda pA: False}, "every combination"),
    ],
)
def test_bad_factors_are_named(factors, message):
    with pytest.raises(mp.InputError, match=message):
        mp.candidates(PAIR, **factors)


@dataclass(frozen=True, kw_only=True)
class Broken(mp.Occupancy):
    def bind(self, survey, encodings=None):
        raise FloatingPointError("overflow")


def test_a_failure_loses_no_other_fit(rails):
    models = mp.candidates(mp.Occupancy(), psi=["~ 1", "~ depth", "~ log_area"])
    with pytest.warns(mp.MetapopWarning, match=r"Could not fit 'psi\(depth\)', 'odd'"):
        fits = mp.estimate_all(models | {"odd": Broken()}, rails.sel(species="black"))
    assert list(fits) == ["psi(1)", "psi(log_area)"]
    assert fits.failures["odd"] == "FloatingPointError: overflow"
    table = mp.compare(fits)
    assert table["weight"].isna().tolist() == [False, False, True, True]
    assert "'depth'" in table.loc["psi(depth)", "warnings"]
    with pytest.raises(mp.InputError, match=r"No model could be fitted.*several species"):
        mp.estimate_all(models, rails)


@pytest.mark.slow
def test_a_cluster_gives_the_fits_of_estimate(rails):
    from distributed import Client

    survey = rails.sel(species="virginia")
    models = mp.candidates(mp.Occupancy(), p=["~ 1", "~ visit"])
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        fits = mp.estimate_all(models, survey, client=client)
        checked = mp.check(fits["p(1)"], replicates=200, seed=1, bootstrap=False, client=client)
    assert json.loads(fits["p(visit)"].attrs.pop("candidate")) == {"p": "visit"}
    assert fits["p(visit)"].identical(mp.estimate(models["p(visit)"], survey))
    assert checked.identical(mp.check(fits["p(1)"], replicates=200, seed=1, bootstrap=False))


def test_work_shared_within_a_set_changes_no_fit_and_outlives_no_call():
    survey = mp.example().isel(year=slice(3)).copy()
    survey = survey.assign_coords(x=survey["elevation"].copy())
    models = [
        mp.Occupancy(psi="~ scale(x)", p="~ scale(x)"),
        mp.DynamicOccupancy(psi1="~ scale(x)", phi="~ scale(x)", p="~ scale(x)"),
        mp.Occupancy(psi="~ scale(x)"),
    ]
    before = mp.estimate_all(models, survey)
    survey.values[:40] = np.nan
    survey["x"].values[:] **= 2
    for name, fit in mp.estimate_all(models, survey).items():
        alone = mp.estimate(models[int(name) - 1], survey.copy())
        assert fit.equals(alone) and fit.data_fingerprint != before[name].data_fingerprint
