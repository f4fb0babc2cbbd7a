"""OpenDocument spreadsheets, as LibreOffice saves them.

The libraries for these expand each run of repeated cells, and hide which cells are formulas.
"""

import io
import re
import zipfile
from xml.etree.ElementTree import Element, iterparse

from metapop.io.tables.formats.sheets.sheet import Sheet, is_blank, require_room

_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("table", "office", "text")
)


def read(data: bytes) -> dict[str, Sheet]:
    sheets, sheet, row = {}, Sheet(), 1
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as content:
        for _, element in iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                repeats = _count(element, "rows-repeated")
                _put_row(sheet, element, range(row, row + repeats))
                row += repeats
                element.clear()
            elif element.tag == f"{_TABLE}table":
                sheets[element.get(f"{_TABLE}name", "")] = sheet
                sheet, row = Sheet(), 1
    return sheets


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _put_row(sheet: Sheet, cells: Element, rows: range) -> None:
    first = 1
    for cell in cells:
        value, columns = _value(cell), range(first, first + _count(cell, "columns-repeated"))
        if f"{_TABLE}formula" in cell.attrib:
            sheet.formulas[rows[0], first] = value
        if (span := _count(cell, "rows-spanned")) > 1:
            sheet.merged_down.append(((rows[0], first), rows[0] + span - 1))
        if cell.tag == f"{_TABLE}table-cell" and not is_blank(value):
            require_room(len(rows) * len(columns))
            for row in rows:
                for column in columns:
                    sheet.put(row, column, value)
        first = columns.stop


def _value(cell: Element) -> object:
    lines = [_text(line) for line in cell if line.tag == f"{_TEXT}p"]  # and so no comment's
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


def _text(element: Element) -> str:
    if element.tag == f"{_TEXT}s":
        return " " * min(int(element.get(f"{_TEXT}c", 1)), 100)
    if element.tag in (f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_text(part) + (part.tail or "") for part in element)
