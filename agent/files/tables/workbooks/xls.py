"""Excel 97-2003 workbooks, through xlrd, which unlike calamine gives their number formats and errors."""

import io
from collections.abc import Iterator
from typing import Any

from agent.files.tables.cells import Cell, Merge, Row, Sheet
from agent.files.tables.workbooks.limits import MOST_PARTS, MOST_SPANNED, too_large
from agent.files.tables.workbooks.values import DAY_ZERO, NumberLabel, as_cell, format_label
from models.errors import InputError

_ENCRYPTED_XLSX = "EncryptedPackage".encode("utf-16-le")


def read_sheets(data: bytes, where: str) -> list[Sheet]:
    import xlrd

    protected = InputError(f"{where}: the workbook is protected by a password; save it without one")
    if _ENCRYPTED_XLSX in data:
        raise protected
    try:
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, on_demand=True, logfile=io.StringIO()
        )
    except xlrd.XLRDError as error:
        if error.args == ("Workbook is encrypted",):  # xlrd has one error class
            raise protected from None
        raise
    codes = {key: format_label(found.format_str or "") for key, found in book.format_map.items()}
    labels = [codes.get(style.format_key) for style in book.xf_list]
    sheets, spanned = [], 0
    for index in range(book.nsheets):
        sheet = book.sheet_by_index(index)
        spanned += sum(sheet.row_len(row) or 2 for row in range(sheet.nrows))
        if spanned > MOST_SPANNED or index >= MOST_PARTS:
            raise too_large(where)
        merges = [Merge(top + 1, end, left) for top, end, left, _ in sheet.merged_cells if end > top + 1]
        day_zero, hidden = DAY_ZERO[bool(book.datemode)], bool(sheet.visibility)
        sheets.append(
            Sheet(_rows(sheet, labels), sheet.name, day_zero=day_zero, hidden=hidden, merges=merges)
        )
    return sheets


def _rows(sheet: Any, labels: list[NumberLabel | None]) -> Iterator[Row]:
    import xlrd

    def value(cell: Any) -> Cell:
        if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_TEXT) and (label := labels[cell.xf_index]):
            return label.on(as_cell(cell.value))
        if cell.ctype == xlrd.XL_CELL_DATE:
            try:
                moment = xlrd.xldate_as_datetime(cell.value, sheet.book.datemode)
            except (OverflowError, ValueError):
                return cell.value
            return moment if cell.value >= 1 else str(moment.time())
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
        return as_cell(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    for row in range(sheet.nrows):
        cells = [value(cell) for cell in sheet.row(row)]
        if cells.count("") < len(cells):
            yield row + 1, cells
