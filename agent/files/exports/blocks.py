"""An export as blocks of text cells, so that a file of gigabytes is never held whole."""

import io
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO, NamedTuple

import polars as pl

from agent.files.tables.cells import Cell, as_text
from agent.files.tables.delimited import text_sheets
from agent.files.tables.encodings import decode
from agent.files.tables.workbook import is_workbook
from agent.files.text import unicode_encoding
from agent.files.timed.time_columns import HEAD_ROWS, TimedLayout, find_layouts, open_layouts
from models.errors import InputError
from models.schema import shown

MOST_BYTES = 8_000_000_000
_BLOCK_BYTES = 16_000_000
_BLOCK_ROWS = 20_000
"""Of a workbook, whose cells come as Python objects."""
_LONGEST_LINE = 1_000_000
_MOST_LINES_IN_A_CELL = 100
_OPENING_BYTES = 8_000
_EDGES = " \t\r\n\xa0\u202f\u200b\ufeff\0\x1a"
LINE = "line"


class ExportPart(NamedTuple):
    """One table of an export."""

    layout: TimedLayout
    rows: int
    """How many rows it is likely to have, by the length of its first ones; 0 for a workbook."""
    blocks: Callable[[Collection[int]], Iterator[tuple[pl.DataFrame, int]]]
    """Gives the columns at some positions, named by `cell_column`, with the bytes that each block took."""


def cell_column(position: int) -> str:
    return f"column {position}"


def file_size(path: Path) -> int:
    try:
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if size > MOST_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MOST_BYTES / 1e9:g} GB")
    return size


@contextmanager
def open_export(path: Path, names: Collection[str]) -> Iterator[list[ExportPart]]:
    """The tables in a file: one for text, and one for each sheet of a workbook."""
    where = str(path)
    try:
        with path.open("rb") as file:
            opening = file.read(_OPENING_BYTES)
            if is_workbook(opening, path.suffix):
                with open_layouts(path, names) as layouts:
                    yield [ExportPart(layout, 0, partial(_sheet_blocks, layout)) for layout in layouts]
                return
            file.seek(0)
            texts = _texts(file, unicode_encoding(opening), where, names)
            first, size = next(texts, ("", 0))
            head = "".join(islice(io.StringIO(first), HEAD_ROWS + _MOST_LINES_IN_A_CELL))
            (layout,) = find_layouts(text_sheets(head.encode(), where, "utf-8", ()), where)
            line = layout.head[0][0]
            body = chain([(first.split("\n", line - 1)[-1], size)], texts)
            rows = first.count("\n") * file_size(path) // size
            yield [ExportPart(layout, rows, lambda at: _read_ahead(_text_blocks(layout, body, line, at)))]
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _texts(file: BinaryIO, encoding: str, where: str, names: Collection[str]) -> Iterator[tuple[str, int]]:
    """Whole lines, a block at a time, with their size in bytes."""
    # Latin-1 keeps each byte as it is, until `decode` has worked out the block's code page.
    is_wide = not encoding.startswith("utf-8")
    stream = io.TextIOWrapper(file, encoding if is_wide else "latin-1", "replace", newline=None)
    done = 0
    while text := stream.read(_BLOCK_BYTES):
        text += (rest := stream.readline(_LONGEST_LINE))
        if len(rest) == _LONGEST_LINE:
            raise InputError(f"{where}: a line is longer than the limit of {_LONGEST_LINE:,} characters")
        if '"' in text and text.count('"') % 2:
            for line in islice(stream, _MOST_LINES_IN_A_CELL):
                text += line
                if line.count('"') % 2:
                    break
        if not is_wide and not text.isascii():
            text, _ = decode(text.encode("latin-1"), where, None, names)
        yield text, file.tell() - done
        done = file.tell()
    stream.detach()


def _read_ahead(blocks: Iterator[tuple[pl.DataFrame, int]]) -> Iterator[tuple[pl.DataFrame, int]]:
    """The next block is split on another core while this one is converted."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = reader.submit(next, blocks, None)
            yield block


def _text_blocks(
    layout: TimedLayout, texts: Iterator[tuple[str, int]], line: int, positions: Collection[int]
) -> Iterator[tuple[pl.DataFrame, int]]:
    separator, width = layout.sheet.separator, len(layout.labels)
    # One column more than the header has shows the rows whose cells have slipped.
    header = separator.join(map(cell_column, range(width + 1)))
    wanted = [cell_column(position) for position in sorted({*positions, width})]
    for text, size in texts:
        if '"' in text:
            text = text.replace(f'{separator} "', f'{separator}"')
        text = _without_cut_row(text, separator)
        try:
            block = pl.read_csv(
                f"{header}\n{text}".encode(),
                columns=wanted,
                separator=separator,
                infer_schema=False,
                truncate_ragged_lines=True,
                row_index_name=LINE,
                row_index_offset=line,
            )
        except pl.exceptions.PolarsError:
            lines = enumerate(text.split("\n"), line)
            odd = next((number for number, row in lines if row.count('"') % 2), line)
            raise InputError(f"{layout.where}: line {odd}: a quotation mark is never closed") from None
        edges = (
            None if text.isascii() and "\0" not in text and "\x1a" not in text else _EDGES
        )  # None is faster
        block = block.with_columns(pl.col(pl.String).str.strip_chars(edges).fill_null(""))
        _refuse_slipped(layout, block.filter(pl.col(wanted[-1]) != ""), wanted[-1])
        yield block, size
        line += text.count("\n")


def _without_cut_row(text: str, separator: str) -> str:
    """A last row with no line end, and fewer cells than the one before, may end in half a number."""
    *_, before, last = ["", *text[-2 * _LONGEST_LINE :].rsplit("\n", 2)]
    return text.removesuffix(last) if last.count(separator) < before.count(separator) else text


def _refuse_slipped(layout: TimedLayout, rows: pl.DataFrame, extra: str) -> None:
    """An unquoted 12,5 moves every later cell one column on. A comment may be of any width."""
    time = cell_column(layout.times[0].position)
    rows = rows.filter(pl.col(time).str.contains(r"^[^#]*\d\d"))
    if len(rows):
        separator = shown(layout.sheet.separator)
        rule = f"{shown(rows[extra][0])} has no heading; a value that holds {separator} needs quotes"
        raise InputError(f"{layout.where}: line {rows[LINE][0]}: {rule}")


def _sheet_blocks(layout: TimedLayout, positions: Collection[int]) -> Iterator[tuple[pl.DataFrame, int]]:
    while rows := list(islice(layout.sheet.rows, _BLOCK_ROWS)):
        columns = {
            cell_column(at): [_written(cells[at]) if at < len(cells) else "" for _, cells in rows]
            for at in positions
        }
        yield pl.DataFrame({LINE: [line for line, _ in rows], **columns}), 0


def _written(cell: Cell) -> str:
    """A workbook's cell as text that can be read only one way: 1.234 becomes 1234e-3."""
    if isinstance(cell, datetime):
        moment = cell + timedelta(milliseconds=500)
        return moment.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if isinstance(cell, float) and not cell.is_integer():
        sign, digits, exponent = Decimal(repr(float(cell))).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return as_text(cell)
