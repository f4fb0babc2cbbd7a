"""Merged cells, formulas and OpenDocument."""

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import metapop as mp
from tests.io.helpers import histories, warns

BODY = [["Ash", 0, 1, 1, 1, 0], ["Elm", 1, 0, 0, 0, 0]]


def workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "visits",
    [
        [1, 2, 3, 1, 2],
        ["V1", "V2", "V3", "V4", "V5"],
        ["May", "June", "July", "May", "July"],
        ["I", "II", "III", "I", "II"],
    ],
)
def test_years_merged_above_their_visits(tmp_path, visits):
    rows = [["Site", 2011, None, None, 2012], [None, *visits], *BODY]
    survey = mp.read_survey(workbook(tmp_path / "a.xlsx", rows, ["A1:A2", "B1:D1", "E1:F1"]))
    assert histories(survey) == {"Ash": "011 10.", "Elm": "100 00."}
    assert survey["year"].values.tolist() == [2011, 2012]


def test_a_site_merged_down_its_rows(tmp_path):
    rows = [["site", "year", "detected"], ["Ash", 2011, 1], [None, 2012, 0], ["Elm", 2011, 0]]
    survey = mp.read_survey(workbook(tmp_path / "a.xlsx", rows, ["A2:A3"]))
    assert histories(survey) == {"Ash": "1 0", "Elm": "0 ."}


@pytest.mark.parametrize("calculated", [True, False])
def test_formulas_count_only_with_their_results(tmp_path, calculated):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["site", "year", "eggs", "detected"])
        for row, (site, eggs) in enumerate([("Ash", 0), ("Elm", 30)], 1):
            sheet.write_row(row, 0, [site, 2011, eggs])
            sheet.write_formula(row, 3, f"=SIGN(C{row + 1})", None, int(calculated and eggs > 0))
    if calculated:
        assert histories(mp.read_survey(path)) == {"Ash": "0", "Elm": "1"}
    else:
        with pytest.raises(mp.InputError, match="row 2: the formulas were never calculated"):
            mp.read_survey(path)


def test_a_stray_cell_at_the_sheets_edge_costs_nothing(tmp_path):
    book = openpyxl.load_workbook(
        workbook(tmp_path / "a.xlsx", [["site", 2011, 2012], ["A", 0, 1]])
    )
    book.active["XFC1048000"] = " "
    book.save(tmp_path / "a.xlsx")
    assert histories(mp.read_survey(tmp_path / "a.xlsx")) == {"A": "0 1"}


def test_opendocument_keeps_dates_repeats_and_sheets(tmp_path):
    dates = pd.to_datetime(["2011-05-04", "2011-06-01", "2012-05-04"])
    visits = pd.DataFrame({"site": "007", "date": dates, "detected": [1, 1, 0], "rain": 1.5})
    with pd.ExcelWriter(path := tmp_path / "a.ods", engine="odf") as book:
        pd.DataFrame({"read me": ["Ask first"]}).to_excel(book, sheet_name="about", index=False)
        visits.to_excel(book, sheet_name="visits", index=False)
    with warns("sheet 'visits' was read"):
        survey = mp.read_survey(path)
    assert histories(survey) == {"007": "11 0."} and survey["rain"].item() == 1.5
