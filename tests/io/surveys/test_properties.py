"""Random surveys come back from every layout, and mangled files never crash a reader."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import metapop as mp
from metapop.io.tables.table import natural_key, natural_order
from metapop.survey import check_survey
from tests.io.helpers import NO_HEADER, NO_IDS, NO_NAMES, NO_YEARS, NO_ZEROS, assert_same, warns

AWKWARD = [
    "007",
    "7",
    "1.10",
    "1.1",
    "NA",
    "=A1",
    "-x",
    "'+1",
    "a,b",
    'a"b',
    "é;1",
    "W2",
    "W10",
    "1e3",
]
WORDS = ["", "peat", "NA", "1", "2", "007", "=1", "'a", "-", "1,5", "true", "2001-05-01", "é"]


@st.composite
def surveys(draw, species=(1, 2), ids=AWKWARD):
    count = draw(st.sampled_from(species))
    sites = sorted(draw(st.sets(st.sampled_from(ids), min_size=1, max_size=4)), key=natural_key)
    shape = (count, len(sites), draw(st.integers(1, 3)), draw(st.integers(1, 3)))
    values = draw(arrays(np.float32, shape, elements=st.sampled_from([0, 1, np.nan])))
    coords = {"species": ["A", "B"][:count], "site": sites, "year": 2001 + np.arange(shape[2])}
    survey = check_survey(xr.DataArray(values, coords, ("species", "site", "year", "visit")))
    return survey if count > 1 else survey.drop_vars("species")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("layouts")


def doubts(survey):
    """What a reader must say of these detections, in whatever layout they come."""
    if survey.isnull().all():
        return ["there is no visit at all"]
    return [] if (survey == 0).any() else [NO_ZEROS]


def code_page(path):
    """What a reader must say of this file's encoding."""
    data = path.read_bytes()
    guessed = b"\0" not in data and "\ufffd" in data.decode(errors="replace")
    return ["was read as cp125"] if guessed else []


def marks(values, gap):
    return [gap if np.isnan(value) else str(int(value)) for value in np.ravel(values)]


def save(path, rows, delimiter=",", encoding="utf-8", newline="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=newline).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))
    return path


PLAIN_IDS = [name for name in AWKWARD if not name.startswith("'")]
DIALECTS = st.tuples(
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
GAPS = st.sampled_from(["", "NA", "-", "."])


@given(surveys(ids=PLAIN_IDS), DIALECTS, GAPS, st.randoms(use_true_random=False), st.booleans())
def test_long_tables(folder, survey, dialect, gap, random, dated):
    table = survey.to_dataframe().reset_index().assign(detected=marks(survey, gap))
    if dated:
        table["date"] = [
            f"{12 + visit}.5.{year}"
            for year, visit in zip(table.pop("year"), table.pop("visit"), strict=True)
        ]
    rows = table.to_numpy().tolist()
    random.shuffle(rows)
    path = save(folder / "long.csv", [list(table), *rows], *dialect)
    with warns(*doubts(survey), *code_page(path)):
        read = mp.read_survey(path)
    assert_same(read.reset_coords(drop=True), survey)


@given(surveys())
def test_counts(survey):
    totals = xr.Dataset({"detections": survey.sum("visit"), "visits": survey.count("visit")})
    with warns(*doubts(survey), *["counts do not say which species"] * ("species" in survey.dims)):
        read = mp.read_survey(totals.to_dataframe().reset_index())
    xr.testing.assert_equal(read.sum("visit"), totals["detections"])
    xr.testing.assert_equal(read.count("visit"), totals["visits"])


@given(surveys(ids=PLAIN_IDS), DIALECTS, GAPS, st.sampled_from(["{}.{}.{}", "{}{}_v{}"]))
def test_wide_tables(folder, survey, dialect, gap, pattern):
    species = ["A", "B"] if "species" in survey.dims else None
    header = [
        pattern.format(name, year, visit)
        for name in species or "y"
        for year in survey["year"].values
        for visit in survey["visit"].values
    ]
    rows = [[site, *marks(survey.sel(site=site), gap)] for site in survey["site"].values]
    path = save(folder / "wide.csv", [["site", *header], *rows], *dialect)
    with warns(*doubts(survey), *code_page(path)):
        assert_same(mp.read_survey(path, species=species), survey)


def renumbered(survey):
    sizes = survey.sizes
    return check_survey(
        survey.assign_coords(site=1 + np.arange(sizes["site"]), year=1 + np.arange(sizes["year"]))
    )


@given(surveys(species=[1]), DIALECTS, st.sampled_from(["NA", "-", "."]))
def test_bare_matrices(folder, survey, dialect, gap):
    path = save(folder / "bare.csv", [marks(site, gap) for site in survey], *dialect)
    with warns(NO_HEADER, NO_IDS, *doubts(survey)):
        read = mp.read_survey(path, visits_per_year=survey.sizes["visit"])
    assert_same(read, renumbered(survey))


def pao_text(survey):
    rows = survey.values.reshape(-1, survey.sizes["year"] * survey.sizes["visit"])
    names = np.resize(survey["site"].values, len(rows))
    histories = ["\t".join(marks(row, "-")) for row in rows]
    seasons = ",".join([str(survey.sizes["visit"])] * survey.sizes["year"])
    lines = ["{}\t{}".format(*rows.shape), *histories, "1", "Elev", *["2.5"] * len(rows)]
    return "\n".join([*lines, "1", "Same", *histories, f"{seasons};1", "Title", *names, ""])


def inp_text(survey):
    rows = survey.transpose("site", "year", "visit", ...)
    return "".join(
        f"/* {row['site'].item()} */ {''.join(marks(row, '.'))} 1 2.5;\n" for row in rows
    )


@pytest.mark.filterwarnings("ignore:Survey. each digit was read as a visit")  # gaps in pairs
@given(surveys(ids=PLAIN_IDS))
def test_program_files(folder, survey):
    expected = survey.assign_coords(year=1 + np.arange(survey.sizes["year"]))
    species = ["A", "B"] if "species" in survey.dims else None
    (folder / "a.pao").write_text(pao_text(survey), "utf-8")
    (folder / "a.inp").write_text(inp_text(survey), "utf-8")
    with warns(*doubts(survey), *[NO_YEARS] * (survey.sizes["year"] == 1)):
        pao = mp.read_survey(folder / "a.pao", species=species)
    with warns(*doubts(survey), NO_NAMES):
        inp = mp.read_survey(
            folder / "a.inp", species=species, visits_per_year=survey.sizes["visit"]
        )
    assert_same(pao.reset_coords(drop=True), expected)
    assert_same(inp.reset_coords(drop=True), expected)


@pytest.mark.filterwarnings("ignore:Survey. .soil. was read as categories")  # words among digits
@pytest.mark.parametrize(("suffix", "examples"), [(".csv", 40), (".nc", 6), (".zarr", 4)])
def test_what_is_written_is_read_back(folder, suffix, examples):
    @settings(max_examples=examples)
    @given(surveys(), st.data())
    def check(survey, data):
        sites = survey.sizes["site"]
        words = data.draw(
            st.lists(st.sampled_from(WORDS), min_size=sites, max_size=sites).filter(any)
        )
        winds = data.draw(
            arrays(
                float, survey.shape[-3:], elements=st.floats(allow_nan=False, allow_infinity=False)
            )
        )
        survey = survey.assign_coords(
            soil=("site", np.array(words, dtype=object)), wind=(survey.dims[-3:], winds)
        )
        with warns(*doubts(survey) * (suffix == ".csv")):
            read = mp.read_survey(mp.write(survey, folder / f"survey{suffix}", overwrite=True))
        assert_same(read.reset_coords(drop=True), survey.reset_coords(drop=True))
        for name in ("soil", "wind"):
            np.testing.assert_array_equal(
                read[name].broadcast_like(read), survey[name].broadcast_like(survey)
            )

    check()


@given(st.lists(st.from_regex(r"[aAb_ -]{0,2}[0129]{1,3}", fullmatch=True), min_size=1))
def test_the_quick_natural_order_is_the_plain_one(labels):
    assert [labels[at] for at in natural_order(pd.Index(labels))] == sorted(labels, key=natural_key)


SCRAPS = [
    *"0123456789-.,; \t\n\r\0'\"",
    "/*",
    "*/",
    "999999999999",
    "1e999",
    "²",
    "\xa0",
    "glabel(2)=x;",
    "-1",
    "",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(SCRAPS)), min_size=1, max_size=4
)
SAMPLE = check_survey(
    xr.DataArray(np.resize([0, 1, np.nan, 0, 0], (4, 2, 2)), dims=("site", "year", "visit"))
)
ORIGINALS = {
    "a.pao": pao_text(SAMPLE),
    "a.inp": inp_text(SAMPLE),
    "long.csv": SAMPLE.to_dataframe().assign(wind=1.5).to_csv(),
    "wide.csv": pd.DataFrame(
        SAMPLE.values.reshape(4, 4), list("ABCD"), ["y1", "y2", "y3", "y4"]
    ).to_csv(),
}


@pytest.mark.parametrize("examples", [120, pytest.param(5_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ORIGINALS)
def test_a_mangled_file_is_a_survey_or_an_input_error(folder, name, examples):
    outcomes = set()

    @settings(max_examples=examples, deadline=5_000)
    @given(EDITS, st.sampled_from([None, ["A", "B"]]), st.sampled_from([None, 2]))
    def check(edits, species, visits_per_year):
        text = ORIGINALS[name]
        for place, length, scrap in edits:
            at = int(place * len(text))
            text = text[:at] + scrap + text[at + length :]
        (folder / name).write_bytes(text.encode())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", mp.MetapopWarning)
            try:
                survey = mp.read_survey(
                    folder / name, species=species, visits_per_year=visits_per_year
                )
            except mp.InputError as error:
                assert str(error).startswith(name)
                outcomes.add("refused")
                return
        xr.testing.assert_identical(check_survey(survey), survey)
        reports = {str(one.message) for one in caught if one.category is mp.MetapopWarning}
        assert reports <= set(survey.attrs["notes"].splitlines())
        outcomes.add("read")

    check()
    assert outcomes == {"read", "refused"}
