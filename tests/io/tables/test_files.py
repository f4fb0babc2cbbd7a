"""The same table, as people and spreadsheets save it."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import metapop as mp
from tests.io.helpers import assert_same, histories, warns

CLEAN = """site,year,visit,detected,temp,observer
007,2001,1,1,12.5,José
007,2001,2,0,1013.25,Ann
1.10,2001,1,0,-3.5,Ann
1.10,2003,2,1,9.75,Müller
NA,2003,1,0,8,José
"""
HEADER, BODY = CLEAN.split("\n", 1)
SEMICOLONS = CLEAN.replace(",", ";").replace(".5", ",5").replace(".25", ",25").replace(".75", ",75")
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "grouped thousands": SEMICOLONS.replace("1013", "1.013"),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "titles with commas": "Rails, marsh\nSpring, 2001\n" + SEMICOLONS,
    "padded title": "Site:,Marsh,Year:,2001,,\n,,,,,\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("Ann\n", "Ann\n,,,,,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "case and spaces": " Site ,YEAR,\u00a0Visit,Detected ,temp, observer\n"
    + BODY.replace(",", ", "),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "R's row names": f",{HEADER}\n"
    + "".join(f"{at},{row}\n" for at, row in enumerate(BODY.split(), 1)),
    "spaces": CLEAN.replace(",", "  "),
    "pasted together": CLEAN.replace("NA,", f"{HEADER}\nNA,"),
    "a remark below": CLEAN + "\nChecked in May,,,,,\n",
    "comments": "# by hand\n" + CLEAN.replace("NA,", "# later\nNA,"),
    "words": CLEAN.replace("1,1,1,12", "1,1,Yes,12").replace("2,0,", "2,FALSE,"),
    "gzip": gzip.compress(CLEAN.encode()),
}
WARNINGS = {
    "Windows code page": ["not UTF-8 and was read as .*, which gives 'Müller'"],
    "a remark below": ["from 'Checked in May', was skipped"],
}


@pytest.fixture
def clean(file):
    return mp.read_survey(file(CLEAN, "clean.csv"))


def test_a_clean_table(clean):
    assert histories(clean) == {"1.10": "0. .. .1", "007": "10 .. ..", "NA": ".. .. 0."}
    assert clean["year"].values.tolist() == [2001, 2002, 2003]
    visit = clean.sel(site="007", year=2001, visit=2)
    assert (visit["temp"].item(), visit["observer"].item()) == (1013.25, "Ann")
    assert (clean.name, clean.dtype) == ("detected", np.float32)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_survey(file, clean, form):
    with warns(*WARNINGS.get(form, [])):
        assert_same(mp.read_survey(file(FORMS[form])), clean)


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_typed_files(tmp_path, clean, suffix):
    frame = pd.read_csv(io.StringIO(CLEAN), dtype={"site": str}, keep_default_na=False)
    path = tmp_path / f"visits{suffix}"
    frame.to_excel(
        path, index=False, startrow=2, startcol=1
    ) if suffix == ".xlsx" else frame.to_parquet(path)
    assert_same(mp.read_survey(path), clean)
    assert_same(mp.read_survey(frame.set_index(["site", "year"])), clean)


def test_two_encodings_pasted_together(file):
    path = file(CLEAN.encode() + "Zoë,2001,1,0,1,A\n".encode("cp1252"))
    with warns("gives 'MÃ¼ller'"):
        mp.read_survey(path)
    with pytest.raises(mp.InputError, match="row 7: the text is not utf-8"):
        mp.read_survey(path, encoding="utf-8")


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("forêt", "cp1252"), ("µS/cm", "cp1252"), ("Łąka Żabie", "cp1250"), ("Озеро", "cp1251")],
)
def test_a_code_page_is_told_from_a_word(file, word, encoding):
    with warns("is not UTF-8"):
        survey = mp.read_survey(file(f"site,year,detected\n{word},2001,0\n", encoding=encoding))
    assert survey["site"].item() == word


def test_a_code_page_is_reported_and_can_be_named(file):
    path = file("site,year,detected\nŘeka,2001,0\n", encoding="cp1250")
    with pytest.warns(mp.MetapopWarning, match="cp1252, which gives 'Øeka'.*encoding="):
        mp.read_survey(path)
    assert mp.read_survey(path, encoding="cp1250")["site"].item() == "Řeka"


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [("a\t1,234", ",", 1.234), ("a;1.234", ",", 1234), ('a,"1,234"', ".", 1234)],
)
def test_a_doubtful_number_needs_its_decimal_mark(file, text, mark, value):
    path = file(f"site{text[1]}area\n{text}\n")
    with pytest.raises(mp.InputError, match=r"row 2.*234.*decimal="):
        mp.read_sites(path)
    assert mp.read_sites(path, decimal=mark)["area_ha"].item() == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("9.75", "9,75"), "row 5: there are 7 cells where 6 belong"),
        (CLEAN.replace("25,Ann", '25,"Ann'), "row 3: a quotation mark is not closed"),
        (
            CLEAN.replace("25,Ann", '25,"Ann').replace("Müller", 'Müller"'),
            "row 3: a quotation mark",
        ),
        (CLEAN.replace("temp", "observer"), "more than one column named 'observer'"),
        (SEMICOLONS.replace("9,75", "9.75"), "row 5.*another decimal mark"),
        (HEADER, "no rows of data"),
        ("", "no rows of data"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(128, 256)), "text|code page"),
        (b"PK\x03\x04 cut short", "cannot be opened as a workbook"),
        (b"PAR1 cut short", "cannot be read as Parquet"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(file, content, message):
    with pytest.raises(mp.InputError, match=message):
        mp.read_survey(file(content))


def test_rows_are_counted_as_in_the_file(file):
    text = 'Title\n\nsite,year,detected,note\nA,2001,1,"two\nlines"\n\nB,2001,maybe,\n'
    with pytest.raises(mp.InputError, match=r"table.csv, row 7 \(site 'B'\): 'maybe'"):
        mp.read_survey(file(text))


def test_a_missing_file(tmp_path):
    with pytest.raises(mp.InputError, match="no file"):
        mp.read_survey(tmp_path / "absent.csv")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_the_sheet_is_chosen_by_title_or_by_the_user(tmp_path):
    path, header = tmp_path / "book.xlsx", ["site", "year", "detected"]
    workbook(
        path,
        Notes=[["Read me"]],
        Sites=[["site", "area"], ["A", 2]],
        Visits=[header, ["A", 2001, 0]],
    )
    with warns("Sites: sheet 'Sites' was read", "Survey: sheet 'Visits' was read"):
        assert mp.read_survey(path, sites=path)["area_ha"].item() == 2
    workbook(path, North=[header, ["A", 2001, 1]], South=[header, ["B", 2001, 0]])
    with pytest.raises(mp.InputError, match=r"'North', 'South'.*layer="):
        mp.read_survey(path)
    assert histories(mp.read_survey(path, layer="South")) == {"B": "0"}


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    path = tmp_path / "book.xlsx"
    book = workbook(path, Visits=[["site", "year", "detected"], [7, 2001, True], [8, 2001, False]])
    book.active["A2"].number_format = "000"
    book.save(path)
    assert histories(mp.read_survey(path)) == {"007": "1", "8": "0"}
    book.active["C2"] = "=1+0"
    book.save(path)
    with pytest.raises(mp.InputError, match="row 2: a formula has no saved result"):
        mp.read_survey(path)


def test_values_that_first_appear_late_in_a_large_file(tmp_path):
    row = np.arange(200_000)  # several of the CSV parser's blocks
    detected = np.random.default_rng(1).integers(2, size=len(row))
    visits = {"site": row // 40, "year": 2001 + row // 4 % 10, "visit": 1 + row % 4}
    pd.DataFrame(visits | {"detected": detected}).to_csv(tmp_path / "large.csv", index=False)
    survey = mp.read_survey(tmp_path / "large.csv")
    assert survey["site"].values.tolist() == [str(site) for site in range(5000)]
    np.testing.assert_array_equal(survey.values.ravel(), detected)
