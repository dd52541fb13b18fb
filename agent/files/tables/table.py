"""A file as named columns of cells. `numbers` and `dates` then give the cells their meaning."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from agent.files.tables.body import Body
from agent.files.tables.cells import MOST_BYTES, Cell, Sheet, as_text, folded
from agent.files.tables.delimited import text_sheets
from agent.files.tables.header import Column, Header, closeness, find_header, no_header
from agent.files.tables.workbook import workbook_sheets
from agent.files.text import read_bytes
from models.errors import InputError
from models.schema import shown

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF file",
    b"<?xml": "an XML file",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
    b"MIME-Version": "a web archive",
}


@dataclass
class Table:
    where: str
    sheet: Sheet
    header: Header
    headings: dict[str, str]
    """Column name -> its heading in the file, for the columns that the file has."""
    notes: dict[str, str]
    """Column name -> the note in its heading or in a row of units, such as "kg"."""
    cells: dict[str, list[Cell]]
    lines: list[int] = field(default_factory=list)
    """The line on which each row stands."""
    sightings: dict[str, tuple[int, str]] = field(default_factory=dict)
    """A watched word -> the first line and the heading under which it stands in a column not read."""
    remarks: list[tuple[int, str]] = field(default_factory=list)
    """Lines under the header that hold just one text, and were passed over."""

    def texts(self, name: str) -> list[str]:
        """A column as text; all empty if the file lacks it."""
        return [as_text(cell) for cell in self.cells.get(name, [""] * len(self.lines))]

    def error(self, name: str, row: int, rule: str) -> InputError:
        value = shown(as_text(self.cells[name][row]))
        heading = shown(self.headings[name])[1:].removesuffix('"')
        return InputError(f"{self.where}: line {self.lines[row]}: {heading} = {value}: {rule}")


def read_table(
    path: Path,
    columns: Sequence[Column],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    names: Collection[str] = (),
    watch: Collection[str] = (),
    sheet_remedy: str = "keep only one",
) -> Table:
    """Read `columns` from a text file or workbook, whichever its content shows it to be.

    `names` are texts that the caller expects in cells. `watch` are lower-case words whose presence in any
    other column it wants to hear of.
    """
    data, where = read_bytes(path, MOST_BYTES), str(path)
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{where}: this is {kind}; save it as xlsx or CSV")
    if not data.startswith(b"PK\x03\x04") and path.suffix.lower() not in (".xlsx", ".xlsm"):
        headings = [text for column in columns for group in column.headings for text in group]
        found = _with_headers(text_sheets(data, where, encoding, [*names, *headings]), columns, where)
        return _collect(*min(found, key=lambda pair: pair[1].line), columns, names, watch, where)
    with workbook_sheets(data, where, sheet) as sheets:
        found = _with_headers(sheets, columns, where)
        if len(found) > 1:
            both = " and ".join(shown(sheet.name) for sheet, _ in found[:2])
            raise InputError(f"{where}: the sheets {both} both hold such a table; {sheet_remedy}")
        return _collect(*found[0], columns, names, watch, f"{where}, sheet {shown(found[0][0].name)}")


def _with_headers(sheets: list[Sheet], columns: Sequence[Column], where: str) -> list[tuple[Sheet, Header]]:
    tried, failure = [], None
    for sheet in sheets:
        try:
            tried.append((sheet, find_header(sheet, columns)))
        except InputError as error:
            # Quotes can look open merely because this is the wrong separator.
            if not sheet.separator:
                raise
            failure = error
    if found := [(sheet, header) for sheet, header in tried if not header.missing]:
        return found
    if failure or not tried:
        raise failure or InputError(f"{where}: the workbook has no visible sheet")
    raise no_header(max((header for _, header in tried), key=closeness), where)


def _collect(
    sheet: Sheet,
    header: Header,
    columns: Sequence[Column],
    names: Collection[str],
    watch: Collection[str],
    where: str,
) -> Table:
    at = {column.name: header.position(column, where) for column in columns if column.name in header.matches}
    keys = [at[column.name] for column in columns if column.key]
    body = Body(sheet, header, list(at.values()), keys, {folded(name) for name in names}, where)
    table = Table(
        where,
        sheet,
        header,
        headings={name: header.headings[position] for name, position in at.items()},
        notes={name: header.matches[name][0][2] for name in at},
        cells={name: [] for name in at},
    )
    unread = [position for position in range(len(header.headings)) if watch and position not in at.values()]
    kept: dict[str, str] = {}  # dates, products and units recur, so each is held once
    for line, cells in body:
        table.lines.append(line)
        for name, position in at.items():
            cell = cells[position]
            table.cells[name].append(kept.setdefault(cell, cell) if isinstance(cell, str) else cell)
        for position in unread:
            if isinstance(cell := cells[position], str) and cell.lower() in watch:
                table.sightings.setdefault(cell.lower(), (line, header.headings[position]))
    for name, position in at.items() if body.units else ():
        table.notes[name] = as_text(body.units[position]).strip("()[]- ") or table.notes[name]
    table.remarks = body.remarks
    return table
