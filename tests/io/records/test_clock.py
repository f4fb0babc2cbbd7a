"""Nights, the start of a day, and time zones."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metapop as mp
from tests.io.helpers import histories, warns

EVENINGS = pd.DataFrame({"site": "A", "date": ["2021-07-01", "2021-07-02"], "time": "21:30"})
WEEK = pd.DataFrame({"site": ["A"], "start": "2021-07-01", "end": "2021-07-05"})


def read(times, effort, **options):
    records = pd.DataFrame({"site": "A", "timestamp": times, "species": "bat"})
    return mp.read_survey(records, effort=effort, **options)


def test_a_call_joins_the_watch_that_still_runs():
    nights = EVENINGS.assign(end_time="04:00")
    assert histories(read(["2021-07-02 03:59"], nights)) == {"A": "10"}
    with warns("outside all effort"):
        assert histories(read(["2021-07-01 22:00", "2021-07-03 04:01"], nights)) == {"A": "10"}


def test_without_an_end_the_small_hours_are_named_and_the_remedy_works():
    with warns("after midnight.*day_start=12"):
        assert histories(read(["2021-07-02 02:00"], EVENINGS)) == {"A": "01"}
    survey = read(["2021-07-02 02:00"], EVENINGS, day_start="12:00")
    assert histories(survey) == {"A": "10"}
    assert survey["hour"].values.ravel().tolist() == [21.5, 21.5]
    assert survey["day"].values.ravel().tolist() == [182, 183]


def test_deployments_of_a_night_each():
    starts = pd.to_datetime(["2021-07-01 21:00", "2021-07-05 21:00"])
    nights = pd.DataFrame({"site": "A", "start": starts, "end": starts + pd.Timedelta(hours=8)})
    with warns("midnight cuts each night"):
        read(["2021-07-02 02:00"], nights)
    assert histories(read(["2021-07-02 02:00"], nights, day_start=12)) == {"A": "1...0"}


@given(st.integers(0, 4 * 24 - 1), st.integers(1, 23))
def test_a_day_runs_from_its_start_to_the_next(hours, start):
    first = pd.Timestamp(2021, 7, 1, start)
    survey = read([first, first + pd.Timedelta(hours=hours)], WEEK, day_start=start)
    assert histories(survey)["A"] == "".join("01"[day in (0, hours // 24)] for day in range(4))


def test_a_column_of_nights_is_not_moved_twice():
    records = pd.DataFrame({"site": ["A"], "night": "2021-07-02", "time": "02:00", "species": "x"})
    assert histories(mp.read_survey(records, effort=EVENINGS, day_start=12)) == {"A": "01"}


@pytest.mark.parametrize(
    ("zone", "expected"), [(None, "01000"), ("America/Lima", "10000"), ("+22:00", "00100")]
)
def test_days_are_cut_in_the_zone(zone, expected):
    assert histories(read(["2021-07-02T03:00:00Z"], WEEK, time_zone=zone)) == {"A": expected}


def test_a_clock_option_that_cannot_work():
    with warns("time_zone= has no effect", "moves no record"):
        read(["2021-07-02"], WEEK, time_zone="UTC", day_start=12)
    for name, value in (("time_zone", "Mars/Olympus"), ("day_start", 24), ("day_start", "noon")):
        with pytest.raises(mp.InputError, match=f"{name}={value!r}"):
            read(["2021-07-02"], WEEK, **{name: value})
