"""Excel's workbooks, through openpyxl.

Calamine is faster, but hides formulas and leading zeros, and fills out a sheet to any far cell.
"""

import io
import re
import warnings
from itertools import compress, repeat
from operator import is_not
from typing import Any

from openpyxl.cell.read_only import EMPTY_CELL
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import coordinate_to_tuple, range_boundaries

from metapop.io.tables.formats.sheets.sheet import Sheet

# Programs that write formulas without calculating them ask the next reader to do so.
_AWAITS_CALCULATION = rb"""fullCalcOnLoad=["'](1|true)|calcMode=["']manual"""
# While it streams a sheet's results, openpyxl tells of neither formulas nor merged cells.
_FORMULA = r"""<(?:\w+:)?c [^>]*?\br=["'](\w+)[^>]*>\s*<(?:\w+:)?f\b"""
_MERGED = r"""mergeCell ref=["']([\w:]+)"""


def read(data: bytes) -> dict[str, Sheet]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True)
        reader.read()
        part = reader.archive.read
        paths = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        is_stale = bool(re.search(_AWAITS_CALCULATION, part(reader.parser.workbook_part_name)))
        return {
            page.title: _sheet(page, part(paths[page.title]).decode(errors="replace"), is_stale)
            for page in reader.wb.worksheets
        }


def _sheet(page: Any, xml: str, is_stale: bool) -> Sheet:
    sheet = Sheet(is_stale=is_stale)
    sheet.formulas = dict.fromkeys(map(coordinate_to_tuple, re.findall(_FORMULA, xml)))
    page.reset_dimensions()  # or each row is as wide as the widest
    for row in page.iter_rows():
        for cell in compress(row, map(is_not, row, repeat(EMPTY_CELL))):
            place, value = (cell.row, cell.column), cell.value
            if place in sheet.formulas:
                sheet.formulas[place] = "" if value is None and cell.data_type != "n" else value
            if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
                value = str(value).zfill(len(cell.number_format))
            sheet.put(*place, value)
    for left, top, _, bottom in map(range_boundaries, re.findall(_MERGED, xml)):
        sheet.merged_down.append(((top, left), bottom))
    return sheet
