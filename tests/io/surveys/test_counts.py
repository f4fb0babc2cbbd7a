"""Counts of animals, from tables, records and unmarked's frames."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import metapop as mp
from metapop.survey import check_survey, has_counts
from tests.io.helpers import assert_same, lines, warns

pytestmark = pytest.mark.filterwarnings("ignore:.*no years are named")

SHARED = Path(__file__).parents[4] / "shared"
REFERENCE = SHARED / "reference_counts.json"
CASES = json.loads(REFERENCE.read_text())["likelihoods"] if REFERENCE.exists() else {}
FRAMES = Path(__file__).parents[1] / "r" / "counts.rda"
Y = np.array([[5, 2, 0, 1], [0, 0, np.nan, np.nan], [12, 3, 1, 0]])
HEAD = "site,year,visit"
EFFORT = pd.DataFrame({"site": ["A", "A", "B"], "date": ["2020-05-01", "2020-05-09", "2020-05-01"]})


def assert_counts(survey, expected):
    assert has_counts(survey)
    assert (survey["count"].dims, survey["count"].dtype.kind) == (survey.dims, "f")
    np.testing.assert_array_equal(survey["count"].values.ravel(), np.ravel(expected))


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ([f"{HEAD},count", "A,1,1,7", "A,1,2,0", "B,1,1,2"], None),
        ([f"{HEAD},detected", "A,1,1,7", "A,1,2,0", "B,1,1,2", "B,1,2,not surveyed"], None),
        ([f"{HEAD},present,abundance", "A,1,1,yes,7", "A,1,2,no,", "B,1,1,yes,2"], None),
        ([f"{HEAD},detected,birds", "A,1,1,1,7", "A,1,2,0,0", "B,1,1,1,2"], {"count": "birds"}),
        (["site,year,pass,count", "A,1,2,0", "B,1,1,2", "A,1,1,7"], None),
        (["site,y.1,y.2", "A,7,0", "B,2,"], None),
        (["site,pass1,pass2", "A,7,0", "B,2,"], None),
        (["site,present,count1,count2,v1,v2", "A,1,7,0,1,0", "B,1,2,,0,"], None),
        (["site,c1,c2", "A,7,0", "B,2,"], {"count": "c"}),
        (["site,may,june", "A,7,0", "B,2,"], {"count": ["may", "june"]}),
    ],
)
def test_layouts(file, rows, columns):
    survey = mp.read_survey(file(lines(*rows)), counts=True, columns=columns)
    assert_counts(survey, [7, 0, 2, np.nan])


def test_a_matrix_is_all_counts_and_a_bare_file_is_in_doubt(file):
    with warns("no header", "no ids"):
        assert_counts(mp.read_survey(Y, counts=True, covariates=[]), Y)
    with pytest.raises(mp.InputError, match="may be an id or a count"):
        mp.read_survey(file("17,3,0\n4,0,1\n"), counts=True, covariates=[])


def test_species_have_their_zeros_filled_in(file):
    table = file(lines(f"{HEAD},species,count", "A,1,1,fox,3", "A,1,1,cat,1", "A,1,2,cat,4"))
    with warns("are a 0 for 'fox'"):
        survey = mp.read_survey(table, counts=True)
    assert_counts(survey, [[1, 4], [3, 0]])
    assert_counts(check_survey(survey.sel(species="fox", year=1)), [3, 0])


@pytest.mark.parametrize("cell", ["-1", "2.5", "X", "present", "no", "2/3", "5+", "1e30"])
@pytest.mark.parametrize("rows", [f"{HEAD},count\nA,1,1,4\nB,1,1,", "site,y.1,y.2\nA,4,3\nB,2,"])
def test_what_is_no_count_is_refused(file, rows, cell):
    with pytest.raises(mp.InputError, match=r"table.csv, row 3 \(site 'B'\).* not a count. Write"):
        mp.read_survey(file(f"{rows}{cell}\n"), counts=True)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (f"{HEAD},detected,count\nA,1,1,1,\n", {}, "row 2.*does not agree"),
        (f"{HEAD},count\nA,1,1,2\n", {"states": True}, "a count or a state"),
        (f"{HEAD},n\nA,1,1,2\n", {"counts": False, "columns": {"count": "n"}}, "give counts=True"),
        (f"{HEAD},n\nA,1,1,2\n", {"counts": "n"}, "True or False"),
        ("site,year,detections,visits\nA,1,2,3\n", {}, "no counts"),
        ("site,history\nA,0110\n", {}, "a history, not counts"),
        ("/* A */ 0110 1;\n/* B */ 0100 1;\n", {}, "no counts"),
    ],
)
def test_refusals(file, rows, options, message):
    with pytest.raises(mp.InputError, match=message):
        mp.read_survey(
            file(rows, "a.inp" if ";" in rows else "a.csv"), **{"counts": True} | options
        )


def test_detections_do_not_pass_for_counts(file, tmp_path):
    table = file(lines(f"{HEAD},detected", "A,1,1,1", "A,1,2,0"))
    with warns("no count is above 1"):
        mp.read_survey(table, counts=True)
    with pytest.raises(mp.InputError, match="no counts"):
        mp.read_survey(mp.write(mp.read_survey(table), tmp_path / "a.nc"), counts=True)


@pytest.mark.parametrize("option", ["sites", "yearly"])
def test_a_covariate_named_count_gives_way(file, option):
    table = file(lines(f"{HEAD},count", "A,1,1,3", "A,1,2,0"))
    other = pd.DataFrame(
        {"site": ["A"], "count": [9]} | ({"year": 1} if option == "yearly" else {})
    )
    with warns("'count_value'"):
        assert_counts(mp.read_survey(table, counts=True, **{option: other}), [3, 0])


def records(*counts):
    table = pd.DataFrame({"site": "A", "date": "2020-05-01", "species": ["fox", "fox", "cat"]})
    return table.assign(count=counts) if counts else table


def test_records_are_summed():
    options = {"effort": EFFORT, "species": "fox", "counts": True}
    survey = mp.read_survey(records("2", "3", "X"), **options)
    assert_counts(survey, [5, 0, 0, np.nan])
    assert "the sum of 'count'" in survey.attrs["notes"]
    with warns("each record is one animal"):
        assert_counts(mp.read_survey(records(), **options), [2, 0, 0, np.nan])
    survey = mp.read_survey(records(2, 3, 1), columns={"count": None}, **options)
    assert_counts(survey, [2, 0, 0, np.nan])


@pytest.mark.parametrize("cell", ["X", "present", "-2", "1.5", ""])
def test_a_record_without_a_count_is_refused(cell):
    with pytest.raises(mp.InputError, match=r"row 1 \(site 'A'\).*(not a|no) count"):
        mp.read_survey(records("2", cell, "1"), effort=EFFORT, counts=True)


def test_a_shared_checklist_is_counted_once():
    event = "SAMPLING EVENT IDENTIFIER"
    lists = {event: ["S1", "S2", "S3"], "GROUP IDENTIFIER": ["G1", "G1", ""]}
    lists |= {"LOCALITY ID": "L1", "ALL SPECIES REPORTED": 1}
    lists |= {"OBSERVATION DATE": ["2020-05-01", "2020-05-01", "2020-05-02"]}
    seen = {event: ["S1", "S2"], "SCIENTIFIC NAME": "Pica pica", "OBSERVATION COUNT": [3, 4]}
    assert_counts(
        mp.read_survey(pd.DataFrame(seen), effort=pd.DataFrame(lists), counts=True), [4, 0]
    )


@pytest.mark.parametrize(
    ("layer", "years"),
    [("pcount", 1), ("open", 2), ("removal", 1), ("one_session", 1), ("open_removal", 2)],
)
def test_frames_of_counts(layer, years):
    survey = mp.read_survey(FRAMES, layer=layer, counts=True)
    assert_counts(survey, Y)
    assert survey.sizes["year"] == years
    assert survey["wind"].values.ravel().tolist() == list(range(1, 13))


def test_primary_periods_of_counts():
    survey = mp.read_survey(FRAMES, layer="uneven", counts=True)
    assert_counts(survey.sel(site="1"), [5, 2, np.nan, np.nan, 0, 1])
    assert_counts(survey.sel(site="3"), [np.nan, np.nan, 12, 3, 1, 0])
    with warns("primary periods were read as years"):
        assert mp.read_survey(FRAMES, layer="sessions", counts=True).sizes["year"] == 2


@pytest.mark.parametrize(
    ("layer", "message"),
    [("double", "double observers"), ("dependent", "double observers"), ("three", "no counts")],
)
def test_other_frames_are_refused(layer, message):
    with pytest.raises(mp.InputError, match=message):
        mp.read_survey(FRAMES, layer=layer, counts=True)


def test_frames_of_waits_samples_and_species():
    survey = mp.read_survey(FRAMES, layer="waits")
    np.testing.assert_array_equal(survey.values.reshape(3, 4), np.sign([[5], [10], [12]] - Y))
    np.testing.assert_array_equal(
        survey["waited"], np.where(survey == 1, Y.reshape(3, 2, 2), np.nan)
    )
    assert survey["duration"].values.tolist() == [5, 10, 12]
    with warns("read as one season"):
        assert mp.read_survey(FRAMES, layer="samples")["sample"].values.tolist() == [1, 1, 2, 2]
    assert set(mp.read_survey(FRAMES, layer="three")["species"].values) == {"fox", "cat", "dog"}


@pytest.mark.filterwarnings("ignore::metapop.MetapopWarning")
@settings(max_examples=20, deadline=None)
@given(
    counts=arrays(
        float,
        array_shapes(min_dims=4, max_dims=4, max_side=3),
        elements=st.sampled_from([np.nan, 0, 1, 2]) | st.integers(0, 10**7),
    ),
    suffix=st.sampled_from([".csv", ".csv", ".nc", ".zarr"]),
)
def test_counts_come_back_as_written(tmp_path_factory, counts, suffix):
    labels = [["cat", "dog", "fox"], ["A", "B", "C"], [2001, 2002, 2003], [1, 2, 3]]
    labels = [names[:size] for names, size in zip(labels, counts.shape, strict=True)]
    index = pd.MultiIndex.from_product(labels, names=["species", "site", "year", "visit"])
    survey = mp.read_survey(pd.DataFrame({"count": counts.ravel()}, index), counts=True)
    assert_counts(survey, counts)
    path = mp.write(survey, tmp_path_factory.mktemp("counts") / f"survey{suffix}")
    assert_same(mp.read_survey(path, counts=True), survey)


@pytest.mark.parametrize("name", CASES)
def test_real_surveys_give_the_reference_deviance(name):
    case = CASES[name]
    folder = SHARED / "data" / "counts" / case["data"]
    survey = mp.read_survey(folder / "visits.csv", sites=folder / "sites.csv", **case["read"])
    with warnings.catch_warnings(action="ignore", category=mp.MetapopWarning):  # of flat fits
        fit = mp.estimate(getattr(mp, case["model"])(**case["arguments"]), survey)
    assert -2 * fit.attrs["loglik"] == pytest.approx(case["minus_2_loglik"], abs=0.05)
