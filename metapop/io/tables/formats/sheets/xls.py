"""Excel's workbooks up to 2003."""

import io

import xlrd

from metapop.io.tables.formats.sheets.sheet import Sheet


def read(data: bytes) -> dict[str, Sheet]:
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
