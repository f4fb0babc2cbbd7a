"""No column or row vanishes or changes its meaning without a word."""

import numpy as np
import pytest

import metapop as mp
from tests.io.helpers import NO_YEARS, histories, lines, made, warns

BODY = ("Ash,0,1,1", "Elm,1,0,0", "Oak,0,0,1")
BY_YEAR = {"Ash": "0 1 1", "Elm": "1 0 0", "Oak": "0 0 1"}


@pytest.mark.parametrize("remark", ["\u2020", " [flood]", " (late)", "**", " - burned", "?"])
@pytest.mark.parametrize("at", range(3))
def test_a_year_with_a_remark(file, remark, at):
    years = [f"{2007 + k}{remark * (k == at)}" for k in range(3)]
    with warns(f"was read as '{2007 + at}'"):
        survey = mp.read_survey(file(lines("site," + ",".join(years), *BODY)))
    assert histories(survey) == BY_YEAR


@pytest.mark.parametrize(
    ("header", "odd"),
    [
        ("2007,2OO8,2009", "2OO8"),
        ("Visit 1,Visit 2,Vist 3", "Vist 3"),
        ("y.1,second,y.3", "second"),
        ("2007,2008,Spring 2009", "Spring 2009"),
    ],
)
def test_a_heading_that_nearly_fits_is_named(file, header, odd):
    with warns(
        f"'{odd}' looks like the columns of detections.*columns=", *[NO_YEARS] * (odd[0] in "Vs")
    ):
        mp.read_survey(file(lines(f"site,{header}", *BODY)))


def test_a_year_with_a_second_round(file):
    survey = mp.read_survey(file(lines("site,2007,2008A,2008B", *BODY)))
    assert made(survey) == {"Ash": "0 11", "Elm": "1 00", "Oak": "0 01"}


def test_a_covariate_of_zeros_and_ones_beside_the_years_is_no_doubt(file):
    survey = mp.read_survey(file(lines("site,2007,2008,grazed", *BODY)))
    assert survey["grazed"].values.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    "row", ["TOTAL,1,1,2", "Sum,1,1,2", "Sites occupied,1,1,2", "Mean,0.33,0.33,0.67"]
)
def test_a_row_of_totals_is_left_out(file, row):
    with warns("holds totals, and was left out"):
        assert histories(mp.read_survey(file(lines("site,2007,2008,2009", *BODY, row)))) == BY_YEAR


def test_a_site_that_is_only_named_like_a_total_stays(file):
    path = file(lines("site,2007,2008,2009", *BODY, "Total Loss Pond,0,0,0"))
    with warns("'Total Loss Pond' in row 5 may be a row of totals"):
        assert mp.read_survey(path).sizes["site"] == 4


def marked(heading, yes, no, result=0):
    rows = (f"A,2007,1,1,{yes}", f"A,2007,2,{result},{no}", f"B,2007,1,0,{yes}")
    rows += (f"B,2007,2,0,{no}",) * result
    return lines(f"site,year,visit,detected,{heading}", *rows)


@pytest.mark.parametrize(
    "mark",
    [
        ("visited", "TRUE", "FALSE"),
        ("Sampled?", 1, 0),
        ("skipped", "", "x"),
        ("status", "done", "no access"),
    ],
)
def test_a_zero_on_a_visit_that_was_not_made(file, mark):
    path = file(marked(*mark))
    with warns("1 zero.* are no visits"):
        assert made(mp.read_survey(path)) == {"A": "1", "B": "0"}
    assert made(mp.read_survey(path, columns={"surveyed": None})) == {"A": "10", "B": "0"}
    with pytest.raises(mp.InputError, match=r"row 3.* not made, but it has a detection"):
        mp.read_survey(file(marked(*mark, result=1)))


@pytest.mark.parametrize("mark", [("effort", 20, 0), ("notes", "", "Flooded; not surveyed")])
def test_a_column_that_may_mean_no_visit_is_named(file, mark):
    path = file(marked(*mark))
    with warns(f"count as visits.*'surveyed': '{mark[0]}'"):
        assert made(mp.read_survey(path)) == {"A": "10", "B": "0"}
    assert made(mp.read_survey(path, columns={"surveyed": mark[0]})) == {"A": "1", "B": "0"}


@pytest.mark.parametrize("word", ["Not visited", "no survey", "no_data", "cancelled", "N/A"])
def test_words_for_no_visit(file, word):
    survey = mp.read_survey(file(lines("site,2007,2008", f"A,1,{word}", "B,0,1")))
    assert histories(survey) == {"A": "1 .", "B": "0 1"}


@pytest.mark.parametrize("word", ["frozen", -9])
def test_ones_own_word_for_no_visit(file, word):
    path = file(lines("site,2007,2008", f"A,1,{word}", "B,0,1"))
    with pytest.raises(mp.InputError, match=f"'{word}'.*no_visit="):
        mp.read_survey(path)
    assert histories(mp.read_survey(path, no_visit=word)) == {"A": "1 .", "B": "0 1"}


@pytest.mark.parametrize("of", ["/", " of ", " out of "])
def test_detections_out_of_visits(file, of):
    survey = mp.read_survey(file(lines("site,2007,2008", f"A,1{of}4,0{of}2", f"B,,3{of}3")))
    assert made(survey) == {"A": "1000 00", "B": " 111"}


def test_more_detections_than_visits(file):
    with pytest.raises(mp.InputError, match="row 2"):
        mp.read_survey(file(lines("site,year,detected", "A,2007,4/3", "B,2007,0/3")))


def test_two_visits_on_one_day(file):
    rows = ("A,2007-06-02,0,Kim", "A,2007-06-02,1,Lee", "A,2007-05-30,0,Lee")
    survey = mp.read_survey(file(lines("site,date,detected,observer", *rows)))
    assert made(survey) == {"A": "001"}
    assert survey["observer"].values.ravel().tolist() == ["Lee", "Kim", "Lee"]


def test_picking_a_species_keeps_the_visits_that_found_others(file):
    rows = ("A,2007-05-01,newt,1,9", "A,2007-05-08,toad,1,12", "B,2007-05-02,toad,1,7")
    with warns("2 visit.* only for other species, and are a 0 for 'newt'"):
        survey = mp.read_survey(
            file(lines("site,date,species,detected,temp", *rows)), species="newt"
        )
    assert made(survey) == {"A": "10", "B": "0"}
    np.testing.assert_array_equal(survey["temp"].squeeze(), [[9, 12], [7, np.nan]])


def test_a_blank_says_that_a_species_was_not_looked_for(file):
    rows = ("A,2007,newt,0", "A,2007,toad,1", "B,2007,newt,", "B,2007,toad,0")
    survey = mp.read_survey(file(lines("site,year,species,detected", *rows)), species="newt")
    assert made(survey) == {"A": "0", "B": ""}
