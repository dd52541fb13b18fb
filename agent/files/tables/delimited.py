"""Text files as rows: a reading for each separator."""

import csv
import re
from collections.abc import Collection, Iterator
from itertools import chain

from agent.files.tables.cells import MOST_ROWS, Cell, Row, Sheet, trimmed
from agent.files.tables.encodings import HALF_WRITTEN, decode
from models.errors import InputError

SEPARATORS = "\t;|,"
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_MOST_SEPARATORS = 16_384
"""A spreadsheet may save all its columns, however empty."""
_END = "\uffff"


def text_sheets(data: bytes, where: str, encoding: str | None, names: Collection[str]) -> list[Sheet]:
    """`data` split at each possible separator. `names` are expected in it, and so reveal its code page."""
    text, guessed = decode(data, where, encoding, names)
    text = text.removesuffix("\x1a")
    if text.endswith("\0" * 8):
        raise InputError(f"{where}: it ends in zero bytes; {HALF_WRITTEN}")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not trimmed(text):
        raise InputError(f"{where}: the file is empty; a table with no rows still needs its header")
    if text.count("\n", 0, -1) >= MOST_ROWS:
        raise InputError(f"{where}: the file has more lines than the limit of {MOST_ROWS:,}")
    ends_cleanly = not text[text.rfind("\n") + 1 :].strip(" \f\0")
    return [
        Sheet(_rows(text, where, mark), separator=mark, ends_cleanly=ends_cleanly, guessed_code_page=guessed)
        for mark in SEPARATORS
    ]


def _lines(text: str, where: str, separator: str) -> Iterator[str]:
    for number, found in enumerate(_LINE.finditer(text), 1):
        if (line := found[0]).count(separator) > _MOST_SEPARATORS:
            raise InputError(f"{where}: line {number} has more cells than the limit of {_MOST_SEPARATORS:,}")
        yield line


def _rows(text: str, where: str, separator: str) -> Iterator[Row]:
    # Lists framed in pipes never quote, so a quotation mark in them is just a character.
    framed = separator == "|" and re.search(r"^\|", text[:20_000], re.MULTILINE)
    # A last line of our own shows whether a quote is still open: an open one swallows it.
    lines = chain(_lines(text, where, separator), [_END])
    reader = csv.reader(
        lines,
        delimiter=separator,
        quoting=csv.QUOTE_NONE if framed else csv.QUOTE_MINIMAL,
        skipinitialspace=True,
    )
    line = 1
    try:
        for fields in reader:
            if fields == [_END]:
                return
            if fields and fields[-1].endswith(_END):
                raise InputError(f"{where}: line {line}: a quotation mark is never closed; {HALF_WRITTEN}")
            cells: list[Cell] = [trimmed(field) for field in fields]
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        rule = f"a cell is longer than {csv.field_size_limit():,} characters; is a quotation mark left open?"
        raise InputError(f"{where}: line {line}: {rule}") from None
