import argparse

import numpy as np
import pytest

import metapop as mp
from metapop.cli.models import add_arguments
from metapop.models.catalog import MODELS
from metapop.models.interface.serialize import model_from_json, model_to_json
from tests.models.hmm import oracle


@pytest.fixture(scope="module")
def pair():
    return oracle.random_survey("TwoSpecies", np.random.default_rng(0), sites=40, years=2, visits=3)


def test_a_model_survives_json_and_can_be_a_key():
    model = mp.TwoSpecies(
        "A",
        "B",
        pB="~ day",
        rBA="~ day",
        rBa="rBA",
        shared={"day": ["pB", "rBA"]},
        priors={"pA": mp.priors.Beta(2, 3)},
    )
    assert {model: 1}[model_from_json(model_to_json(model)[0], {}, MODELS)] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rBa": "rBA", "rBA": "pB", "pB": "rBa"}, "pB -> rBa -> rBA -> pB is circular"),
        ({"rA": "rA"}, "circular"),
        ({"rA": "psiA"}, "nor a parameter to which it can be tied"),
        ({"pA": 0.5}, "not a formula"),
        ({"shared": {"day": ["pB"]}}, "two or more"),
        ({"shared": {"day": ["pB", "q"]}}, "'q'"),
        ({"shared": {"day": ["pB", "pA"]}, "pB": "~ day"}, "pA, whose formula '~ 1' has no such"),
        (
            {"shared": {"year": ["pB", "pA"]}, "pB": "~ year", "pA": "~ 0 + year"},
            "different columns",
        ),
        ({"priors": {"alpha": 1}}, "'alpha', which this model lacks"),
        ({"priors": {"pA": 1.5}}, "does not suit a probability"),
        ({"priors": {"pA": 0.5}, "pA": "~ day"}, "pA_coef"),
        ({"priors": {"rA": 0.5}, "rA": "pA"}, "tied to pA"),
        ({"priors": {"pA_coef[day]": 0}}, "the terms of pA are 'Intercept'"),
        ({"priors": {"pA": 0.5, "pA_coef": 1}}, "disagree"),
        ({"priors": {"sd_pA_site": -1}, "pA": "~ (1|site)"}, "standard deviation"),
        ({"psiA": "~ day"}, "varies by visit"),
    ],
)
def test_mistakes_are_named(pair, arguments, message):
    with pytest.raises(mp.InputError, match=message):
        mp.TwoSpecies("A", "B", **arguments).bind(pair)


def test_the_species_must_suit_the_model(pair):
    with pytest.raises(
        mp.InputError, match="subordinate='C' is not in the survey, which has 'A', 'B'"
    ):
        mp.TwoSpecies("A", "C").bind(pair)
    with pytest.raises(mp.InputError, match="both 'A'"):
        mp.TwoSpecies("A", "A")
    with pytest.raises(mp.InputError, match=r"sel\(species='A'\)"):
        mp.Occupancy().bind(pair)
    with pytest.raises(mp.InputError, match="one year"):
        mp.DynamicTwoSpecies("A", "B").bind(pair.sel(year=2001))
    with pytest.raises(mp.InputError, match="Species 'B' was never detected"):
        mp.estimate(mp.TwoSpecies("A", "B"), pair * (pair["species"] == "A"))


def test_the_dominant_species_comes_first_whatever_the_surveys_order(pair):
    assert list(mp.TwoSpecies("B", "A").bind(pair).survey["species"]) == ["B", "A"]


@pytest.mark.parametrize(
    ("occupancy", "shared", "detection", "k"),
    [
        ("~ x + I(x**2)", {}, {"rBA": "pB", "rBa": "pB"}, 15),
        ("~ x + I(x**2) + year", {"year": ["psiA", "psiBA", "psiBa"]}, {"rBa": "rBA"}, 17),
        ("~ x + I(x^2) + year", {"year": ["psiBA", "psiBa"]}, {}, 19),
        ("~ x", {"x": ["psiBA", "psiBa"]}, {"rBA": "pB", "rBa": "pB"}, 11),
    ],
)
def test_ties_and_shared_terms_give_richmonds_counts(pair, occupancy, shared, detection, k):
    formulas = dict.fromkeys(["psiA", "psiBA", "psiBa"], occupancy)
    formulas |= dict.fromkeys(["pB", "rBA", "rBa"], "~ day") | detection
    shared = {**shared, "day": ["pB", "rBA", "rBa"]}
    model = mp.TwoSpecies("A", "B", pA="~ visit + year", rA="pA", shared=shared, **formulas)
    assert model.bind(pair).parameters.one == k


def test_the_priors_in_force_can_be_given_back(pair):
    formulas = {"pA": "~ day + (1|site)", "pB": "~ 0 + year"}
    given = {"pA_coef[day]": 0.0, "pB[2002]": mp.priors.Beta(2, 2), "psiA": 0.5}
    first = mp.TwoSpecies("A", "B", **formulas, priors=given).bind(pair)
    assert first.priors()["sd_pA_site"] == mp.priors.HalfNormal(2.5)
    again = mp.TwoSpecies("A", "B", **formulas, priors=first.priors()).bind(pair)
    np.testing.assert_array_equal(again.packed_priors.table, first.packed_priors.table)


@pytest.mark.parametrize("kind", oracle.PARAMETERS)
def test_every_parameter_has_a_flag_on_the_command_line(kind):
    add_arguments(parser := argparse.ArgumentParser())
    assert set(oracle.PARAMETERS[kind]) <= set(parser.get_default("model_flags"))
