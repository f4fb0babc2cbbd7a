"""Tables with a column for each visit."""

import numpy as np
import pytest

import metapop as mp
from tests.io.helpers import NO_HEADER, NO_IDS, NO_YEARS, RUN_TOGETHER, histories, lines, warns

ROWS = "A,0,1,NA,1\nB,0,0,1,-\n"
ONE_SEASON, TWO_YEARS = {"A": "01.1", "B": "001."}, {"A": "01 .1", "B": "00 1."}


@pytest.mark.parametrize(
    ("header", "options", "expected"),
    [
        ("site,y.1,y.2,y.3,y.4", {}, ONE_SEASON),
        ("Site,Visit 1,Visit 2,Visit 3,Visit 4", {}, ONE_SEASON),
        (",1,2,3,4", {}, ONE_SEASON),
        ("", {}, ONE_SEASON),
        ("site,a,b,c,d", {"columns": {"detected": list("abcd")}}, ONE_SEASON),
        ("site,y.1,y.2,y.3,y.4", {"visits_per_year": 2}, TWO_YEARS),
        ("", {"visits_per_year": [2, 2]}, TWO_YEARS),
        ("site,y11,y12,y21,y22", {}, TWO_YEARS),
        ("site,2001_1,2001_2,2002_1,2002_2", {}, TWO_YEARS),
        ("site,Y1V1,Y1V2,Y2V1,Y2V2", {}, TWO_YEARS),
        (",2001,,2002,\nsite,1,2,1,2", {}, TWO_YEARS),
        ("site,2001-05-01,2001-06-01,2002-05-01,2002-06-01", {}, TWO_YEARS),
        ("site,X50101,X60101,X50102,X60102", {"date_format": "X%m%d%y"}, TWO_YEARS),
        ("site,X2001,X2002,X2003,X2005", {}, {"A": "0 1 . . 1", "B": "0 0 1 . ."}),
        ("id,2001,2002,2003,2004", {}, {"A": "0 1 . 1", "B": "0 0 1 ."}),
        ("site,y.4,y.3,y.2,y.1", {}, {"A": "1.10", "B": ".100"}),
    ],
)
def test_headings(file, header, options, expected):
    defaults = {
        NO_HEADER: not header,
        NO_YEARS: " " not in expected["A"],
        RUN_TOGETHER: "y11" in header,
    }
    with warns(*(report for report, applies in defaults.items() if applies)):
        assert histories(mp.read_survey(file(f"{header}\n{ROWS}"), **options)) == expected


def test_visit_covariates_follow_their_numbers(file):
    text = "site,y.2,y.1,date.1,date.2,elev,bio1,bio12\nA,1,0,10,20,5,1,2\nB,NA,0,11,NA,6,3,4\n"
    with warns(NO_YEARS, "'bio1', 'bio12' do not match the visits"):
        survey = mp.read_survey(file(text)).squeeze("year")
    np.testing.assert_array_equal(survey["date"], [[10, 20], [11, np.nan]])
    assert survey["elev"].dims == survey["bio12"].dims == ("site",)


def test_a_wide_tables_dates_only_describe_its_visits(file):
    with warns(NO_YEARS, "several years"):
        survey = mp.read_survey(file("site,y1,y2,date1,date2\nA,0,1,13/5/2001,1/6/2002\n"))
    assert histories(survey) == {"A": "01"}
    assert survey["date"].dt.month.values.ravel().tolist() == [5, 6]


def test_yearly_covariates_and_stacked_years(file):
    with warns(RUN_TOGETHER):
        survey = mp.read_survey(
            file("site,y11,y12,y21,y22,rain1,rain2\nA,0,1,0,0,5,6\nB,1,1,0,0,7,8\n")
        )
    assert survey["rain"].values.tolist() == [[5, 6], [7, 8]]
    stacked = file("site,year,y1,y2\nA,2002,0,0\nA,2001,0,1\n")
    assert histories(mp.read_survey(stacked)) == {"A": "01 00"}
    with warns(NO_YEARS):
        assert histories(mp.read_survey(file("site,ch\nA,01.1\nB,001.\n"))) == ONE_SEASON


def test_a_bare_matrix_reports_its_defaults(file):
    with warns(NO_HEADER, NO_IDS, NO_YEARS, "are named 'covariate_1'"):
        survey = mp.read_survey(file("0,1,2.5\n1,,0.5\n0,0,7.25\n"))
    assert histories(survey) == {"1": "01", "2": "1.", "3": "00"}
    assert survey["covariate_1"].values.tolist() == [2.5, 0.5, 7.25]
    with warns(NO_HEADER, NO_IDS, NO_YEARS):
        named = mp.read_survey(file("0,1,1\n1,1,0\n"), covariates=["burned"])
    assert named["burned"].values.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("site,y1,y2,y3\nA,0,1,0\n", {"visits_per_year": 2}, "3 visits.*does not divide"),
        ("site,y1,y2\nA,0,o\nB,0,1\n", {}, r"row 2 \(site 'A'\): 'o' in column 'y2'"),
        ("site,y1,y2\nA,0,1\nA,0,1\n", {"visits_per_year": 2}, "row 3.*repeated from row 2"),
        ("site,y05,y06\nA,0,1\n", {}, "neither visits from 1 nor years"),
        ("site,a1,a2,b1,b2\nA,0,1,0,1\n", {}, r"species=\['a', 'b'\]"),
        ("site,1/2/2001,3/4/2001\nA,0,1\n", {}, "date_format="),
        ("site,ch\nA,0101\nB,101\nC,0000\n", {}, "row 3.*leading zeros"),
        ("0,1,12\n1,0,7\n0,0,12\n", {}, "'12'.*count or a covariate"),
    ],
)
def test_doubts_and_faults(file, text, options, message):
    with pytest.raises(mp.InputError, match=message):
        mp.read_survey(file(text), **options)


@pytest.mark.parametrize("form", ["{}_{}", "{}+12h_{}+12h", "{} to {}"])
def test_an_occasion_headed_by_its_first_and_last_day(file, form):
    weeks = form.format("2020-03-01", "2020-03-07"), form.format("2020-03-08", "2020-03-14")
    survey = mp.read_survey(file(lines(f"site,{','.join(weeks)}", "A,0,1", "B,0,")))
    assert histories(survey) == {"A": "01", "B": "0."}
    assert survey["day"].values.ravel().tolist() == [61, 68]


def test_counts_by_visit_outrank_flags_that_are_numbered_otherwise(file):
    table = lines(
        "site,year,survey1,survey2,zone1,zone2,zone3", "A,2020,0,4,1,0,0", "B,2020,0,0,0,1,0"
    )
    with warns(
        "under 'survey' or 'zone', and 'survey' was read", "reduced to 1", "separate covariates"
    ):
        assert histories(mp.read_survey(file(table))) == {"A": "01", "B": "00"}
