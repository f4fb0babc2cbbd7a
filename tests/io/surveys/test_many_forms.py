"""One survey, written as people write it, is the same survey or draws a message."""

import csv
import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import metapop as mp

MARKS = [("1", "0"), ("yes", "no"), ("Y", "N"), ("TRUE", "FALSE"), ("present", "absent")]
GAPS = ["", "NA", "-", "not surveyed", "No visit", "ns"]
YEARS = ["{0}", "{0}/{1:02}", "Winter {0}-{1:02}", "Summer {0}"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y/%m/%d", "%d-%b-%y", "%m/%d/%Y"]
HEADINGS = ["{0}_{2}", "y{0}.{2}", "{0} visit {2}", "{0}{3}", "{0}/{1:02} V{2}", "X{0}.{2}"]
TOTALS = ["Total", "All sites", "Sum of detections", ""]

detections = arrays(
    float,
    st.tuples(st.integers(3, 6), st.integers(2, 4), st.integers(2, 3)),
    elements=st.sampled_from([0, 1, 0, 1, np.nan]),
    fill=st.nothing(),
)


def parts(year, visit=0):
    return 2008 + year, (9 + year) % 100, visit + 1, "abc"[visit]


def date(year, visit):
    return datetime.date(2008 + year, 4 + visit, 13 + year)


def long_rows(values, mark, draw):
    timing, years, dates = (draw(st.sampled_from(x)) for x in (["year", "date"], YEARS, DATES))
    flagged, noted = draw(st.booleans()), draw(st.booleans())
    rows = [["Site ID", *(["Date"] if timing == "date" else ["Year", "Visit"]), "Detected"]]
    rows[0] += ["Surveyed"] * flagged + ["Notes"] * noted
    for (site, year, visit), value in np.ndenumerate(values):
        when = [years.format(*parts(year)), visit + 1]
        when = [date(year, visit).strftime(dates)] if timing == "date" else when
        result = [mark(np.nan_to_num(value)), "no" if np.isnan(value) else "yes"]
        rows.append([f"P{site}", *when, *(result if flagged else [mark(value)]), *["ok"] * noted])
    return rows


def wide_rows(values, mark, draw):
    cells, form = list(np.ndindex(values.shape[1:])), draw(st.sampled_from(HEADINGS + DATES))
    header = [date(*at).strftime(form) if "%" in form else form.format(*parts(*at)) for at in cells]
    header[draw(st.integers(0, len(cells) - 1))] += draw(st.sampled_from(["", "", "*", " (rain)"]))
    rows = [["Site", *header]]
    if draw(st.booleans()):
        years = ["" if visit else parts(year)[0] for year, visit in cells]
        rows = [["", *years], ["Site", *(f"Visit {visit + 1}" for _, visit in cells)]]
    rows += [[f"P{site}", *map(mark, own.ravel())] for site, own in enumerate(values)]
    if draw(st.booleans()):
        rows.append([draw(st.sampled_from(TOTALS)), *np.nansum(values, 0).ravel().astype(int)])
    return rows


def save(rows, path):
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    else:
        pd.DataFrame(rows).to_excel(path, header=False, index=False)
    return path


@pytest.mark.parametrize(
    ("suffix", "examples"),
    [(".csv", 100), (".xlsx", 10), (".ods", 5), pytest.param(".csv", 5000, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("layout", [long_rows, wide_rows])
def test_the_same_survey_or_a_message(tmp_path, layout, suffix, examples):
    outcomes = []

    @settings(max_examples=examples)
    @given(detections, st.sampled_from(MARKS), st.sampled_from(GAPS), st.booleans(), st.data())
    def check(values, marks, gap, titled, data):
        rows = layout(values, lambda x: gap if np.isnan(x) else marks[int(1 - x)], data.draw)
        path = save([["Pond survey"], []] * titled + rows, tmp_path / f"survey{suffix}")
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", mp.MetapopWarning)
            try:
                survey = mp.read_survey(path)
            except mp.InputError as error:
                assert path.name in str(error)
                return outcomes.append(False)
        outcomes.append(np.array_equal(survey, values, equal_nan=True))
        assert outcomes[-1] or said
        assert not outcomes[-1] or survey["year"][0] == 2008

    check()
    assert np.mean(outcomes) >= 0.75, "a message is no substitute for reading ordinary forms"
