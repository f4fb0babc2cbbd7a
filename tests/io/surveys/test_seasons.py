"""A season that spans the new year stays whole, however it is written."""

import numpy as np
import pytest

import metapop as mp
from tests.io.helpers import NO_VISITS, histories, lines, made, warns

VISITS = [
    *[("A", 0, "2016-12-28", 1), ("A", 0, "2017-01-07", 0), ("B", 0, "2017-01-20", 0)],
    *[("A", 1, "2017-11-30", 0), ("A", 1, "2018-03-02", 1), ("B", 1, "2017-12-31", 1)],
]
WINTERS = {"A": "10 01", "B": "0. 1."}
DAYS = [[[363, 373], [334, 426]], [[386, np.nan], [365, np.nan]]]


def winters(heading, *names):
    rows = (f"{site},{date},{found},{names[season]}" for site, season, date, found in VISITS)
    return lines(f"site,date,detected,{heading}", *rows)


@pytest.mark.parametrize("heading", ["season", "Winter", "year", "Field season"])
@pytest.mark.parametrize(
    "names",
    [
        ("2016/17", "2017/18"),
        ("2016-2017", "2017-2018"),
        ("16/17", "17/18"),
        ("Winter 2016\u201317", "Winter 2017\u201318"),
        ("2016", "2017"),
    ],
)
def test_named_seasons(file, heading, names):
    survey = mp.read_survey(file(winters(heading, *names)))
    assert histories(survey) == WINTERS and survey["year"].values.tolist() == [2016, 2017]
    np.testing.assert_array_equal(survey["day"], DAYS)


@pytest.mark.parametrize(
    ("heading", "names"),
    [("year", (2017, 2018)), ("year", (1, 2)), ("season", (1, 2)), ("period", ("wet", "dry"))],
)
def test_seasons_by_their_end_their_number_or_any_name(file, heading, names):
    survey = mp.read_survey(file(winters(heading, *names)))
    assert histories(survey) == WINTERS
    np.testing.assert_array_equal(survey["day"], DAYS)


def test_season_start_divides_dates(file):
    path = file(winters("crew", "north", "north"))
    with warns("season_start='11-01'"):
        assert made(mp.read_survey(path)) == {"A": "1 00 1", "B": " 01 "}
    survey = mp.read_survey(path, season_start="11-01")
    assert histories(survey) == WINTERS and survey["year"].values.tolist() == [2016, 2017]
    np.testing.assert_array_equal(survey["day"], DAYS)


def test_the_day_of_season_start_opens_the_season(file):
    path = file(lines("site,date,detected", "A,2020-06-14,0", "A,2020-06-15,1"))
    survey = mp.read_survey(path, season_start="06-15")
    assert histories(survey) == {"A": "0 1"} and survey["year"].values.tolist() == [2019, 2020]


def test_season_start_divides_headings_and_months(file):
    wide = file(lines("site,2016-12-28,2017-01-07,2017-11-30", "A,1,0,0"))
    assert histories(mp.read_survey(wide, season_start="10-01")) == {"A": "10 0."}
    long = file(lines("site,year,month,detected", "A,2016,12,1", "A,2017,1,0", "A,2017,11,0"))
    with warns(NO_VISITS):
        assert histories(mp.read_survey(long, season_start="10-01")) == {"A": "10 0."}


def test_headings_that_span_two_years(file):
    survey = mp.read_survey(file(lines("site,1998/99,1999/00,2000/01", "A,1,0,1")))
    assert survey["year"].values.tolist() == [1998, 1999, 2000]
    assert histories(survey) == {"A": "1 0 1"}


def test_two_seasons_of_one_year_are_not_pooled(file):
    path = file(lines("site,season,detected", "A,Spring 2020,1", "A,Fall 2020,0"))
    with pytest.raises(mp.InputError, match=r"'Fall 2020'.* seasons of one year"):
        mp.read_survey(path)


@pytest.mark.parametrize("start", ["13-01", "02-29", "October", 10, "2020-10-01"])
def test_a_start_that_is_no_day_of_every_year(file, start):
    with pytest.raises(mp.InputError, match=r"season_start=.*'10-01'"):
        mp.read_survey(file(winters("crew", "a", "a")), season_start=start)


def test_a_start_needs_dates(file):
    with pytest.raises(mp.InputError, match="no dates for season_start="):
        mp.read_survey(file(lines("site,year,detected", "A,2020,0")), season_start="10-01")
