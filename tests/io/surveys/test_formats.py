"""The files of other programs."""

import pytest

import metapop as mp
from tests.io.helpers import NO_IDS, NO_NAMES, NO_YEARS, histories, warns

ONE_SEASON, TWO_YEARS = {"A": "01.1", "B": "001."}, {"A": "01 .1", "B": "00 1."}
PAO = "2\t4\n0\t1\t-\t1\t\n0\t0\t1\t-\t\n1\nElev\n1.5\n2\n"
PAO += "1\nWind\n1\t2\t-\t4\n5\t6\t7\t-\n2,2;1\nTitle\nA\nB\n"


def test_a_pao_file(file):
    survey = mp.read_survey(file(PAO, "a.pao"))
    assert histories(survey) == TWO_YEARS
    assert survey["Elev"].values.tolist() == [1.5, 2]
    assert survey["Wind"].sel(site="B", year=2, visit=1) == 7


def test_pao_frequencies_and_species_codes(file):
    with warns(NO_IDS, NO_YEARS):
        repeated = mp.read_survey(file("2 2\n0 1 2\n0 0 1\n", "a.pao"))
    assert histories(repeated) == {"1": "01", "2": "01", "3": "00"}
    with warns(NO_IDS, NO_YEARS, "code 1 is 'B' alone, 2 is 'A' alone"):
        coded = mp.read_survey(file("1 5\n0 1 2 3 -\n", "a.pao"), species=["B", "A"])
    assert histories(coded.sel(species="B")) == {"1": "0101."}
    assert histories(coded.sel(species="A")) == {"1": "0011."}


def test_an_inp_file(file):
    text = "/* two\nlines; */\n/* A */ 01.1 1 1.5 1 2 3 4;\n001. 1 2\n 5 6 7 8; /* no id */\n"
    names = ["elev", "wind1", "wind2", "wind3", "wind4"]
    with warns(NO_IDS):
        survey = mp.read_survey(file(text, "a.inp"), covariates=names, visits_per_year=2)
    assert list(histories(survey).values()) == list(TWO_YEARS.values())
    assert survey["wind"].sel(site="2", year=2, visit=1) == 7
    with warns(NO_YEARS):
        named = mp.read_survey(file("/* B */ 001. 1;\n01.1 1; /* A */\n", "a.inp"))
    assert histories(named) == ONE_SEASON


def test_inp_groups(file):
    defaults = NO_IDS, NO_YEARS, "2 columns were read as the frequencies of groups"
    with warns(*defaults):
        survey = mp.read_survey(file("glabel(1)=Wet;\nglabel(2)=Dry;\n01 2 1;\n00 0 1;\n", "a.inp"))
    assert survey["group"].values.tolist() == ["Wet", "Wet", "Dry", "Dry"]
    assert list(histories(survey).values()) == ["01", "01", "01", "00"]
    with warns(*defaults, NO_NAMES):
        survey = mp.read_survey(file("01 1 0 5;\n00 0 1 6;\n", "a.inp"))
    assert survey["covariate_1"].values.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("text", "suffix", "options", "message"),
    [
        ("1000000000 5\n0 0 0 0 0\n", "pao", {}, "row 1: 1,000,000,000 sites are past the limit"),
        ("3 2\n0 1\n0 0\n", "pao", {}, "only 2 more"),
        ("2 2\n0 1\n0\n", "pao", {}, "row 3.*1 value"),
        (PAO.replace("2,2;1", "3"), "pao", {}, "row 12.*visits in each season"),
        (PAO, "pao", {"visits_per_year": 4}, "contradicts"),
        ("3 1\n0\n1\n0\n", "pao", {"species": ["A", "B"]}, "two equal halves"),
        ("01 1;\n00 1000000000;\n", "inp", {}, "row 2.*past the limit"),
        ("01 1;\n00 1\n11 1;\n", "inp", {}, "row 2.*';' missing"),
        ("01 1;\n00 -1;\n", "inp", {}, "row 2.*'-1'"),
        ("01 1;\n/* open\n00 1;\n", "inp", {}, "row 2.*never closed"),
        ("01 3 2;\n00 4 1;\n", "inp", {}, "frequencies or covariates"),
        ("01 1 0 1;\n", "inp", {"covariates": ["a"]}, "2 value.*1 name"),
        ("011 1;\n", "inp", {"species": ["A", "B"]}, "pair of digits"),
    ],
)
def test_faults_in_program_files(file, text, suffix, options, message):
    with pytest.raises(mp.InputError, match=message):
        mp.read_survey(file(text, f"a.{suffix}"), **options)
