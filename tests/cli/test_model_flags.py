"""A model's flags come from the model alone."""

import argparse
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Literal

import pytest

import metapop as mp
from metapop.cli import models
from metapop.models import catalog


@dataclass(frozen=True)
class PondModel:
    """A model that the command has never heard of.

    Parameters
    ----------
    basin : str
        Where 50% of the `ponds` lie. This sentence is for the manual.
    drying, filling
        Formulas for the water.
    """

    basin: str
    _: KW_ONLY
    drying: str = "~ 1"
    filling: str = "~ rain"
    season: Literal["wet", "dry"] = "wet"
    order: Literal[1, 2] = 1
    depth: float | Literal["estimate"] = 0.5
    lag_years: int | None = None
    background: bool = True
    stages: Sequence[str] = ()
    scales: Mapping[str, Literal["logit", "cloglog"]] | None = None
    weights: Mapping[str, float] = field(default_factory=dict)
    pools: Mapping[str, Sequence[str]] | None = None


@pytest.fixture
def parser(monkeypatch):
    monkeypatch.setattr(catalog, "MODELS", (*catalog.MODELS, PondModel))
    models.add_arguments(parser := argparse.ArgumentParser(allow_abbrev=False))
    return parser


def build(parser, line):
    return models.build(parser.parse_args(shlex.split(line)))


def test_a_new_model_gets_flags_that_read_its_types(parser):
    line = (
        "--model pond-model --basin 7 --drying '~ heat' --season dry --order 2 --depth estimate "
        "--lag-years 3 --no-background --stages egg larva --scales p=cloglog --scales q=logit "
        "--weights a=2 --pools 'f(x, by=y)=p, q' --pools day=p,q --pools day=r,s"
    )
    assert build(parser, line) == PondModel(
        "7",
        drying="~ heat",
        season="dry",
        order=2,
        depth="estimate",
        lag_years=3,
        background=False,
        stages=["egg", "larva"],
        scales={"p": "cloglog", "q": "logit"},
        weights={"a": 2.0},
        pools={"f(x, by=y)": ["p", "q"], "day": [["p", "q"], ["r", "s"]]},
    )
    assert build(parser, "--model PondModel --basin a --depth 2") == PondModel("a", depth=2.0)
    assert build(parser, "--background") == mp.IFM(background=True)


def test_help_comes_from_the_docstring_where_it_has_an_entry(parser):
    text = " ".join(parser.format_help().split())
    assert "--basin TEXT Where 50% of the ponds lie --drying" in text
    assert "--filling FORMULA Formulas for the water (default: ~ rain)" in text
    assert "--season {wet,dry} (default: wet)" in text
    assert "--depth N|estimate" in text


@pytest.mark.parametrize("flags", ["--season damp", "--lag-years 1.5"])
def test_a_value_of_the_wrong_type_is_refused(parser, flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        build(parser, f"--model pond-model --basin a {flags}")
    assert f"argument {flags.split()[0]}: invalid" in capsys.readouterr().err


def test_every_argument_of_every_model_has_a_flag(parser):
    names = {item.name for model in catalog.MODELS for item in fields(model)}
    assert names == set(parser.get_default("model_flags"))


@pytest.mark.parametrize(
    ("line", "model"),
    [
        (
            "--variant missing --exponent estimate --target-area --distances edges --no-rescue",
            mp.IFM(
                "missing", exponent="estimate", target_area=True, distances="edges", rescue=False
            ),
        ),
        (
            "--first-year stationary --pre-years 9 --exponent 1.5 --kernel fat_tailed",
            mp.IFM(first_year="stationary", pre_years=9, exponent=1.5, kernel="fat_tailed"),
        ),
        (
            "--model dynamic --phi gamma --prior 'p=Beta(2,3)' --prior psi1=0.4",
            mp.DynamicOccupancy(phi="gamma", priors={"p": mp.priors.Beta(2, 3), "psi1": 0.4}),
        ),
        (
            "--model two-species --dominant a --subordinate b --shared day=pB,rBA "
            "--shared day=pA,rA --shared wind=pA,pB",
            mp.TwoSpecies(
                "a", "b", shared={"day": [["pB", "rBA"], ["pA", "rA"]], "wind": ["pA", "pB"]}
            ),
        ),
    ],
)
def test_released_flags_make_the_same_model(parser, line, model):
    assert build(parser, line) == model
