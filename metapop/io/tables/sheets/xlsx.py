"""Excel's workbooks, through openpyxl's parser: its own rows are padded out to any far cell."""

import io
import re
import warnings
import zipfile
from typing import Any

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from metapop.io.tables.sheets.sheet import Sheet

# Programs that write formulas without calculating them ask the next reader to do so.
_AWAITS_CALCULATION = rb"""fullCalcOnLoad=["'](1|true)|calcMode=["']manual"""


class _Parser(WorkSheetParser):
    def parse_cell(self, element: Any) -> dict[str, Any]:
        return super().parse_cell(element) | {"is_formula": element.find(FORMULA_TAG) is not None}


def read(data: bytes) -> dict[str, Sheet]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        is_stale = any(re.search(_AWAITS_CALCULATION, archive.read(name)) for name in books)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return {page.title: _sheet(book, page, is_stale) for page in book.worksheets}


def _sheet(book: Any, page: Any, is_stale: bool) -> Sheet:
    sheet = Sheet(is_stale=is_stale)
    formats = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
    with page._get_source() as source:
        parser = _Parser(source, page._shared_strings, data_only=True, epoch=book.epoch, **formats)
        for _, cells in parser.parse():
            for cell in cells:
                place, value = (cell["row"], cell["column"]), cell["value"]
                if cell.pop("is_formula"):
                    is_empty_text = value is None and cell["data_type"] != "n"
                    sheet.formulas[place] = "" if is_empty_text else value
                if type(value) is int and cell["style_id"]:
                    shown = ReadOnlyCell(page, **cell).number_format
                    value = str(value).zfill(len(shown)) if re.fullmatch("00+", shown) else value
                sheet.put(*place, value)
    for area in parser.merged_cells.mergeCell if parser.merged_cells else ():
        sheet.merged_down.append(((area.min_row, area.min_col), area.max_row))
    return sheet
