"""How large a workbook may be. A small file can unpack to gigabytes, so it is measured first."""

import io
import re
import zipfile
from typing import IO

from agent.files.tables.cells import MOST_ROWS
from models.errors import InputError
from models.schema import shown

MOST_UNPACKED = 150_000_000
MOST_CELLS = 3_000_000
MOST_SPANNED = 2 * MOST_CELLS
"""Cells with the empty ones before them: a lone cell far to the right costs as much as a full row."""
MOST_PARTS = 1_000
MOST_AT_ONCE = 4_000_000
"""Bytes. Rows and shared strings are parsed one at a time. All other XML is held in memory whole."""
CHUNK_BYTES = 1 << 18
_NEVER_PARSED = re.compile(
    r"xl/(media|pivotCache|calcChain|externalLinks|drawings|embeddings|model)|.*\.bin$"
)
_ROW, _CELL, _STRING = (re.compile(rb"<(?:\w+:)?%b[ >/]" % tag) for tag in (b"row", b"c", b"si"))


def checked_archive(data: bytes, where: str) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = archive.infolist()
    # zipfile never unpacks more than a part declares, and fails if there is more.
    if len(parts) > MOST_PARTS or sum(part.file_size for part in parts) > MOST_UNPACKED:
        limit = f"{MOST_UNPACKED / 1e6:g} MB in {MOST_PARTS:,} parts"
        raise InputError(f"{where}: the workbook unpacks to more than the limit of {limit}")
    return archive


def check_xlsx_parts(archive: zipfile.ZipFile, where: str) -> None:
    for part in archive.infolist():
        if not _NEVER_PARSED.match(part.filename):
            with archive.open(part) as stream:
                _check_part(stream, f"{where}: {shown(part.filename)}")


def _check_part(stream: IO[bytes], where: str) -> None:
    rows = cells = at_once = 0
    while chunk := stream.read(CHUNK_BYTES):
        if b"<!DOCTYPE" in chunk or b"<!ENTITY" in chunk:
            raise defines_entities(where)
        new_rows, new_cells = len(_ROW.findall(chunk)), len(_CELL.findall(chunk))
        strings = 0 if new_rows else len(_STRING.findall(chunk))
        rows, cells = rows + new_rows, cells + new_cells + strings
        at_once = 0 if new_rows or strings else at_once + len(chunk)
        if rows > MOST_ROWS or cells > MOST_CELLS or at_once > MOST_AT_ONCE:
            raise too_large(where)


def defines_entities(where: str) -> InputError:
    return InputError(f"{where} defines XML entities, which a workbook may not")


def too_large(where: str) -> InputError:
    limit = f"{MOST_ROWS:,} rows, {MOST_CELLS:,} cells and {MOST_AT_ONCE / 1e6:g} MB of other content"
    return InputError(f"{where} is past the limit of {limit}")
