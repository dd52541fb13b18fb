"""A file as named columns of cells. `numbers` and `dates` then give the cells their meaning."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import Self

from agent.files.tables.body import Body
from agent.files.tables.cells import MOST_BYTES, Cell, NeedsSetting, Row, Sheet, as_text, folded
from agent.files.tables.delimited import text_sheets
from agent.files.tables.header import Column, HeaderRow, closeness, find_header, no_header
from agent.files.tables.workbook import is_workbook, workbook_sheets
from agent.files.text import read_bytes
from models.errors import InputError
from models.schema import shown

_ROWS_AT_ONCE = 2_000
_MOST_DISTINCT = 2_000
"""A column that nobody asked for is dropped past this many values: it holds names or free text."""


@dataclass
class Table:
    where: str
    sheet: Sheet
    header: HeaderRow
    headings: dict[str, str]
    """Column name -> its heading in the file, for the columns that the file has."""
    notes: dict[str, str]
    """Column name -> the note in its heading or in a row of units, such as "kg"."""
    cells: dict[str, list[Cell]]
    lines: list[int] = field(default_factory=list)
    """The line on which each row stands."""
    positions: dict[str, int] = field(default_factory=dict)
    """Column name -> where it stands in the header."""
    others: dict[int, list[Cell]] = field(default_factory=dict)
    """Further columns by position, if they were asked for."""
    sightings: dict[int, dict[int, str]] = field(default_factory=dict)
    """Position -> line -> the watched word that stands there, in columns too varied to be in `others`."""
    units: list[Cell] = field(default_factory=list)
    """A row of units right under the header, if there is one."""
    remarks: list[tuple[int, str]] = field(default_factory=list)
    """Lines under the header that hold just one text, and were passed over."""
    totals: list[int] = field(default_factory=list)
    comments: list[int] = field(default_factory=list)
    """The lines that were passed over as either."""

    def texts(self, name: str) -> list[str]:
        """A column as text; all empty if the file lacks it."""
        return [as_text(cell) for cell in self.cells.get(name, [""] * len(self.lines))]

    def error(self, name: str, row: int, rule: str) -> InputError:
        value = shown(as_text(self.cells[name][row]))
        heading = shown(self.headings[name])[1:].removesuffix('"')
        return InputError(f"{self.where}: line {self.lines[row]}: {heading} = {value}: {rule}")

    def with_rows(self, rows: Sequence[int]) -> Self:
        return replace(
            self,
            cells={name: [cells[row] for row in rows] for name, cells in self.cells.items()},
            others={position: [cells[row] for row in rows] for position, cells in self.others.items()},
            lines=[self.lines[row] for row in rows],
        )

    def with_column(self, name: str, position: int) -> Self:
        """With one of `others` as the column `name`."""
        return replace(
            self,
            cells=self.cells | {name: self.others[position]},
            headings=self.headings | {name: self.header.headings[position]},
            positions=self.positions | {name: position},
        )


@contextmanager
def open_sheets(
    path: Path,
    *,
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    names: Collection[str] = (),
) -> Iterator[list[Sheet]]:
    """A workbook's sheets, or a text file split at each separator, whichever its content shows it to be."""
    data, where = read_bytes(path, MOST_BYTES), str(path)
    if data.startswith(b"%PDF"):
        raise InputError(f"{where}: this is a PDF file; save it as xlsx or CSV")
    if is_workbook(data, path.suffix):
        with workbook_sheets(data, where, sheet) as sheets:
            yield sheets
    else:
        yield text_sheets(data, where, encoding, names)


def read_table(
    path: Path,
    columns: Sequence[Column],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    names: Collection[str] = (),
) -> Table:
    """Read `columns` from a text file or workbook. `names` are texts that the caller expects in cells."""
    where = str(path)
    with open_sheets(path, sheet=sheet, encoding=encoding, names=[*names, *spellings(columns)]) as sheets:
        found = [pair for pair in find_headers(sheets, [columns], where) if not pair[1].missing]
        if len(found) > 1:
            raise two_sheets([sheet for sheet, _ in found], where, "keep only one")
        return collect(*found[0], columns, where, names)


def spellings(columns: Sequence[Column]) -> list[str]:
    return [text for column in columns for group in column.headings for text in group]


def two_sheets(sheets: Sequence[Sheet], where: str, remedy: str, setting: str = "") -> InputError:
    both = " and ".join(shown(sheet.name) for sheet in sheets[:2])
    message = f"{where}: the sheets {both} both hold such a table; {remedy}"
    return NeedsSetting(message, setting, [sheet.name for sheet in sheets])


def find_headers(
    sheets: Sequence[Sheet], layouts: Sequence[Sequence[Column]], where: str
) -> list[tuple[Sheet, HeaderRow]]:
    """Each sheet with its header in the first of `layouts` that fits, or with the row that comes closest.

    At least one fits. Of a text file, only the reading whose header comes first is returned.
    """
    tried, failure = [], None
    for sheet in sheets:
        try:
            tried.append(_find_layout(sheet, layouts))
        except InputError as error:
            # Quotes can look open merely because this is the wrong separator.
            if not sheet.separator:
                raise
            failure = error
    if found := [(sheet, header) for sheet, header in tried if not header.missing]:
        return [min(found, key=lambda pair: pair[1].line)] if sheets[0].separator else tried
    if failure or not tried:
        raise failure or InputError(f"{where}: the workbook has no visible sheet")
    raise no_header(max((header for _, header in tried), key=closeness), where)


def _find_layout(sheet: Sheet, layouts: Sequence[Sequence[Column]]) -> tuple[Sheet, HeaderRow]:
    closest = find_header(sheet, layouts[0])
    if not closest.missing:
        return sheet, closest
    for columns in layouts[1:]:
        searched = iter(closest.above)  # with no header found, these are all the rows that were read
        if not (header := find_header(sheet._replace(rows=searched), columns)).missing:
            return sheet._replace(rows=chain(searched, sheet.rows)), header
    return sheet, closest


def collect(
    sheet: Sheet,
    header: HeaderRow,
    columns: Sequence[Column],
    where: str,
    names: Collection[str] = (),
    *,
    wanted: Callable[[str], bool] | None = None,
    watched: Callable[[str], bool] | None = None,
) -> Table:
    """The rows under `header`.

    With `wanted`, the table has all other columns too, but those of very many values only if their heading
    is wanted. In the rest, the cells that are `watched` are noted.
    """
    where = f"{where}, sheet {shown(sheet.name)}" if sheet.name else where
    columns = [column for column in columns if column.name in header.matches]
    at = {column.name: header.position(column, where) for column in columns if not column.repeats}
    repeated = [match[1] for column in columns if column.repeats for match in header.matches[column.name]]
    read = [*at.values(), *repeated]
    keys = [at[column.name] for column in columns if column.key]
    body = Body(sheet, header, read, keys, {folded(name) for name in names}, where)
    amounts = {*repeated, *(at[column.name] for column in columns if column.amount and column.name in at)}
    further = [position for position in range(len(header.headings)) if wanted and position not in read]
    optional = {position for position in further if wanted and not wanted(header.headings[position])}
    store = _ColumnStore([*read, *further], optional, watched)
    rows = _unmerged(sheet, body, amounts)
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        store.add(batch)
    notes = {name: header.matches[name][0][2] for name in at}
    for name, position in at.items() if body.units else ():
        notes[name] = as_text(body.units[position]).strip("()[]- ") or notes[name]
    return Table(
        where,
        sheet,
        header,
        headings={name: header.headings[position] for name, position in at.items()},
        notes=notes,
        cells={name: store.cells[position].copy() for name, position in at.items()},
        lines=store.lines,
        positions=at,
        others={position: cells for position, cells in store.cells.items() if position not in at.values()},
        sightings=store.sightings,
        units=body.units,
        remarks=body.remarks,
        totals=body.totals,
        comments=body.comments,
    )


def _unmerged(sheet: Sheet, body: Body, amounts: Collection[int]) -> Iterator[Row]:
    """The rows of data, with a merged cell's value in every row that it covers."""
    starting: dict[int, list[tuple[int, int]]] = {}
    for merge in sheet.merges:
        if merge.position not in amounts:
            starting.setdefault(merge.line, []).append((merge.position, merge.last_line))
    covering: dict[int, tuple[int, Cell]] = {}
    for line, cells in body:
        if starting:
            covering = {position: merged for position, merged in covering.items() if merged[0] >= line}
            for position, (_, value) in covering.items():
                cells[position] = value if cells[position] == "" else cells[position]
            for position, last_line in starting.get(line, ()):
                if position < len(cells):
                    covering[position] = (last_line, cells[position])
        yield line, cells


class _ColumnStore:
    """Rows as columns. Dates, products and units recur, so each text is held once."""

    def __init__(
        self, positions: Sequence[int], optional: set[int], watched: Callable[[str], bool] | None
    ) -> None:
        self.lines: list[int] = []
        self.cells: dict[int, list[Cell]] = {position: [] for position in positions}
        self.sightings: dict[int, dict[int, str]] = {}
        self._distinct: dict[int, dict[Cell, Cell]] = {position: {} for position in positions}
        self._optional, self._watched = optional, watched

    def add(self, rows: Sequence[Row]) -> None:
        lines = [line for line, _ in rows]
        self.lines += lines
        for position, distinct in self._distinct.items():
            column = [cells[position] for _, cells in rows]
            if position not in self.cells:
                self._watch(position, lines, column)
                continue
            for row, cell in enumerate(column):
                first = distinct.setdefault(cell, cell)
                if type(cell) is str:  # equal numbers may differ in their labels
                    column[row] = first
            self.cells[position] += column
            if position in self._optional and len(distinct) > _MOST_DISTINCT:
                self._watch(position, self.lines, self.cells.pop(position))
                distinct.clear()

    def _watch(self, position: int, lines: Sequence[int], column: Sequence[Cell]) -> None:
        if self._watched is not None:
            for line, cell in zip(lines, column, strict=True):
                if isinstance(cell, str) and self._watched(cell):
                    self.sightings.setdefault(position, {})[line] = cell
