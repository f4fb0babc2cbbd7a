"""The cells of a workbook's sheets, from xlsx, xls or OpenDocument.

Calamine reads all three, but turns an error such as #DIV/0! into a blank or a 0, drops leading
zeros, hides formulas, and refuses a sheet with one stray cell far away.
"""

import io
import re
import zipfile
from dataclasses import dataclass, field
from itertools import compress, product, repeat
from operator import is_not
from xml.etree.ElementTree import Element, iterparse

from metapop.io.limits import MAX_SHEET_CELLS, MAX_UNPACKED_BYTES
from metapop.io.tables.table import SPACES

Place = tuple[int, int]  # row and column, from 1
_WIDEST_GAP = 50  # empty columns; a narrower gap may be visits without data
# Programs that write formulas without calculating them ask the next reader to do so.
_AWAITS_CALCULATION = rb"""fullCalcOnLoad=["'](1|true)|calcMode=["']manual"""
# While it streams a sheet's results, openpyxl tells of neither formulas nor merged cells.
_FORMULA = r"""<(?:\w+:)?c [^>]*?\br=["'](\w+)[^>]*>\s*<(?:\w+:)?f\b"""
_MERGED = r"""mergeCell ref=["']([\w:]+)"""
_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("table", "office", "text")
)


@dataclass
class Sheet:
    """A sheet's filled cells alone, so that a stray one far away costs nothing."""

    rows: dict[int, dict[int, object]] = field(default_factory=dict)
    formulas: dict[Place, object] = field(default_factory=dict)  # their saved results
    merged_down: list[tuple[Place, int]] = field(default_factory=list)  # and the last row
    is_stale: bool = False  # by the workbook's own word, its results await a calculation
    count: int = 0

    def put(self, row: int, column: int, value: object) -> None:
        if _is_blank(value):
            return
        self.count += 1
        _require_room(self.count)
        self.rows.setdefault(row, {})[column] = value

    def fill_merged(self, first_row: int) -> None:
        """Repeat a cell that is merged down in each of its rows, from `first_row` on."""
        for (top, column), bottom in self.merged_down:
            if top >= first_row and column in self.rows.get(top, {}):
                for row in range(top + 1, min(bottom, top + 100_000) + 1):
                    if row in self.rows:
                        self.put(row, column, self.rows[top][column])

    def grid(self) -> tuple[list[list[object]], list[int]]:
        """Return the rows and their numbers, with runs of empty rows and columns shortened."""
        indices, before, width = {}, 0, 0
        for column in sorted({column for cells in self.rows.values() for column in cells}):
            width += min(column - before, _WIDEST_GAP)
            indices[column], before = width - 1, column
        _require_room(width * len(self.rows))
        numbers = sorted({*self.rows, *(row - 1 for row in self.rows if row > 1)})
        grid: list[list[object]] = []
        for number in numbers:
            cells = self.rows.get(number, {})
            grid.append([None] * (indices[max(cells)] + 1) if cells else [])
            for column, value in cells.items():
                grid[-1][indices[column]] = value
        return grid, numbers


def _is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip(SPACES))


def _require_room(cells: int) -> None:
    if cells > MAX_SHEET_CELLS:
        raise OverflowError(f"a sheet is past the limit of {MAX_SHEET_CELLS:,} cells")


def read_sheets(data: bytes) -> dict[str, Sheet]:
    """Return a workbook's sheets by name. Raise OverflowError if it is past a limit."""
    if not data.startswith(b"PK"):
        return _read_xls(data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise OverflowError(f"it unpacks to over {MAX_UNPACKED_BYTES / 1e9:g} GB")
        return _read_ods(archive) if "content.xml" in archive.namelist() else _read_xlsx(data)


def _read_xls(data: bytes) -> dict[str, Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    sheets = {}
    for page in book.sheets():
        sheet = sheets[page.name] = Sheet()
        for row, cells in enumerate(page.get_rows(), 1):
            for column, cell in enumerate(cells, 1):
                value = cell.value
                if cell.ctype == xlrd.XL_CELL_DATE:
                    value = xlrd.xldate_as_datetime(value, book.datemode)
                elif cell.ctype == xlrd.XL_CELL_ERROR:
                    value = xlrd.error_text_from_code[value]
                sheet.put(row, column, value)
    return sheets


def _read_xlsx(data: bytes) -> dict[str, Sheet]:
    from openpyxl.cell.read_only import EMPTY_CELL
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True)
    reader.read()
    paths = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
    is_stale = re.search(_AWAITS_CALCULATION, reader.archive.read(reader.parser.workbook_part_name))
    sheets = {}
    for page in reader.wb.worksheets:
        xml = reader.archive.read(paths[page.title]).decode(errors="replace")
        sheet = sheets[page.title] = Sheet(is_stale=bool(is_stale))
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
    return sheets


def _read_ods(archive: zipfile.ZipFile) -> dict[str, Sheet]:
    """Parse OpenDocument's XML, since odfpy's readers expand each run of repeated cells."""
    sheets, sheet, row = {}, Sheet(), 1
    with archive.open("content.xml") as content:
        for _, element in iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                repeats = _count(element, "rows-repeated")
                _put_ods_row(sheet, element, range(row, row + repeats))
                row += repeats
                element.clear()
            elif element.tag == f"{_TABLE}table":
                sheets[element.get(f"{_TABLE}name", "")] = sheet
                sheet, row = Sheet(), 1
    return sheets


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _put_ods_row(sheet: Sheet, cells: Element, rows: range) -> None:
    first = 1
    for cell in cells:
        value, columns = _ods_value(cell), range(first, first + _count(cell, "columns-repeated"))
        if f"{_TABLE}formula" in cell.attrib:
            sheet.formulas[rows[0], first] = value
        if (span := _count(cell, "rows-spanned")) > 1:
            sheet.merged_down.append(((rows[0], first), rows[0] + span - 1))
        if cell.tag == f"{_TABLE}table-cell" and not _is_blank(value):
            _require_room(len(rows) * len(columns))
            for row, column in product(rows, columns):
                sheet.put(row, column, value)
        first = columns.stop


def _ods_value(cell: Element) -> object:
    lines = [_ods_text(line) for line in cell if line.tag == f"{_TEXT}p"]  # and so no comment's
    shown, kind = "\n".join(lines), cell.get(f"{_OFFICE}value-type")
    if shown.startswith(("#", "Err:")) and f"{_TABLE}formula" in cell.attrib:
        return shown
    if kind in ("float", "percentage", "currency") and f"{_OFFICE}value" in cell.attrib:
        return shown if re.fullmatch(r"0\d+", shown) else float(cell.attrib[f"{_OFFICE}value"])
    if kind == "date":
        return cell.get(f"{_OFFICE}date-value", "").replace("T", " ").removesuffix(" 00:00:00")
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value", "").capitalize()
    if clock := re.fullmatch(r"PT(\d+)H(\d+)M(\d+).*", cell.get(f"{_OFFICE}time-value", "")):
        return ":".join(part.zfill(2) for part in clock.groups())
    return cell.get(f"{_OFFICE}string-value") or shown if lines or kind == "string" else None


def _ods_text(element: Element) -> str:
    if element.tag == f"{_TEXT}s":
        return " " * min(int(element.get(f"{_TEXT}c", 1)), 100)
    if element.tag in (f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_ods_text(part) + (part.tail or "") for part in element)
