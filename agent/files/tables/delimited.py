"""Text files as rows: the encoding, and a reading for each separator."""

import csv
import re
from collections.abc import Collection, Iterator
from itertools import chain, islice

from agent.files.tables.cells import MOST_ROWS, Cell, Row, Sheet, folded, trimmed
from agent.files.text import unicode_encoding
from models.errors import InputError

SEPARATORS = "\t;|,"
_CODE_PAGES = (
    *("cp1252", "utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gbk", "cp949", "cp950"),
)
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_MOST_SEPARATORS = 16_384
"""A spreadsheet may save all its columns, however empty."""
_END = "\uffff"
HALF_WRITTEN = "the file may be only half written"


def text_sheets(data: bytes, where: str, encoding: str | None, names: Collection[str]) -> list[Sheet]:
    """`data` split at each possible separator. `names` are expected in it, and so reveal its code page."""
    text = _decode(data, where, encoding, names).removesuffix("\x1a")
    if text.endswith("\0" * 8):
        raise InputError(f"{where}: it ends in zero bytes; {HALF_WRITTEN}")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not trimmed(text):
        raise InputError(f"{where}: the file is empty; a table with no rows still needs its header")
    if text.count("\n", 0, -1) >= MOST_ROWS:
        raise InputError(f"{where}: the file has more lines than the limit of {MOST_ROWS:,}")
    ends_cleanly = not text[text.rfind("\n") + 1 :].strip(" \f\0")
    return [Sheet(_rows(text, where, mark), separator=mark, ends_cleanly=ends_cleanly) for mark in SEPARATORS]


def _decode(data: bytes, where: str, stated: str | None, names: Collection[str]) -> str:
    marked = unicode_encoding(data)
    encoding = stated if stated and marked == "utf-8" else marked
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if error.reason.startswith(("unexpected end", "truncated", "incomplete")):
            raise InputError(f"{where}: it ends in the middle of a character; {HALF_WRITTEN}") from None
        if stated or marked != "utf-8":
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(f"{where}: line {line} is not {encoding} text; save the file as UTF-8") from None
    return data.decode(_code_page(data, names), "replace")


def _code_page(data: bytes, names: Collection[str]) -> str:
    """The code page that spells most of `names`. A wrong one makes a name unknown, which is refused."""
    wanted = {folded(name) for name in names if not name.isascii()}
    cells = (found[0] for found in re.finditer(rb"[^\t\r\n;,]+", data) if not found[0].isascii())
    sample = b"\n".join(dict.fromkeys(islice(cells, 20_000 if wanted else 0)))[:200_000]

    def names_spelt(page: str) -> int:
        text = folded(sample.decode(page, "replace"))
        return sum(name in text for name in wanted)

    return max(_CODE_PAGES, key=names_spelt)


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
