"""Workbooks as rows. A small file can unpack to gigabytes, so its size is measured before it is parsed."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import IO, Any

from agent.files.tables.cells import MOST_COLUMNS, MOST_ROWS, Cell, Row, Sheet, folded, trimmed
from models.errors import InputError
from models.schema import nearest, shown

MOST_UNPACKED = 150_000_000
MOST_CELLS = 3_000_000
_MOST_PARTS = 1_000
_MOST_AT_ONCE = 4_000_000
"""Rows and shared strings are parsed one at a time. All other XML is held in memory whole."""
_CHUNK = 1 << 18
_NEVER_PARSED = re.compile(
    r"xl/(media|pivotCache|calcChain|externalLinks|drawings|embeddings|model)|.*\.bin$"
)
_ROW, _CELL, _STRING = (re.compile(rb"<(?:\w+:)?%b[ >/]" % tag) for tag in (b"row", b"c", b"si"))


@contextmanager
def workbook_sheets(data: bytes, where: str, name: str | None) -> Iterator[list[Sheet]]:
    """The visible sheets, or the one called `name`. Formulas give the values last saved with them."""
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it drops, none of which is read here.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _damage_refused(where):
            _check_size(data, where)
            import openpyxl

            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        try:
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            if name is not None:
                sheets = [sheet for sheet in book.worksheets if folded(sheet.title) == folded(name)]
                if not sheets:
                    raise InputError(
                        f"{where}: no sheet is called {shown(name)}; {nearest(name, book.sheetnames)}"
                    )
            yield [Sheet(_rows(sheet, where), sheet.title, day_zero=book.epoch) for sheet in sheets]
        finally:
            book.close()


@contextmanager
def _damage_refused(where: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, expat and openpyxl have no error class in common
        rule = "not a whole xlsx workbook; it is damaged, only half written or of another format"
        raise InputError(f"{where}: {rule} ({shown(str(error))})") from None


def _check_size(data: bytes, where: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        # zipfile never unpacks more than a part declares, so the declared sizes can be trusted.
        if len(parts) > _MOST_PARTS or sum(part.file_size for part in parts) > MOST_UNPACKED:
            limit = f"{MOST_UNPACKED / 1e6:g} MB in {_MOST_PARTS:,} parts"
            raise InputError(f"{where}: the workbook unpacks to more than the limit of {limit}")
        for part in parts:
            if not _NEVER_PARSED.match(part.filename):
                with archive.open(part) as stream:
                    _check_part(stream, f"{where}: {shown(part.filename)}")


def _check_part(stream: IO[bytes], where: str) -> None:
    rows = cells = at_once = 0
    while chunk := stream.read(_CHUNK):
        if b"<!DOCTYPE" in chunk or b"<!ENTITY" in chunk:
            raise InputError(f"{where} defines XML entities, which a workbook may not")
        new_rows, new_cells = len(_ROW.findall(chunk)), len(_CELL.findall(chunk))
        strings = 0 if new_rows else len(_STRING.findall(chunk))
        rows, cells = rows + new_rows, cells + new_cells + strings
        at_once = 0 if new_rows or strings else at_once + len(chunk)
        if rows > MOST_ROWS or cells > MOST_CELLS or at_once > _MOST_AT_ONCE:
            raise _too_large(where)


def _too_large(where: str) -> InputError:
    limit = f"{MOST_ROWS:,} rows, {MOST_CELLS:,} cells and {_MOST_AT_ONCE / 1e6:g} MB of other content"
    return InputError(f"{where} is past the limit of {limit}")


def _rows(sheet: Any, where: str) -> Iterator[Row]:
    # Some programs state a wrong extent, which would silently cut the table short.
    sheet.reset_dimensions()
    spanned = 0
    with _damage_refused(where):
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            # A lone cell far down or far right costs as much as all the empty ones before it.
            spanned += len(values) or 2
            if spanned > 2 * MOST_CELLS:
                raise _too_large(f"{where}: sheet {shown(sheet.title)}")
            if values:
                yield line, [_cell(value) for value in values[:MOST_COLUMNS]]


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    return value if type(value) in (int, float, datetime) else trimmed(str(value))
