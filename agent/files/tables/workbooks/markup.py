"""What the readers of ods, XML and HTML share: a guarded parser, and rows built cell by cell."""

from typing import IO, Protocol
from xml.parsers import expat

from agent.files.tables.cells import MOST_COLUMNS, MOST_ROWS, Cell, Merge, Row, Sheet
from agent.files.tables.workbooks.limits import (
    CHUNK_BYTES,
    MOST_AT_ONCE,
    MOST_PARTS,
    MOST_SPANNED,
    defines_entities,
    too_large,
)

Attributes = dict[str, str]


class XmlHandler(Protocol):
    def start(self, tag: str, attributes: Attributes) -> None: ...
    def end(self, tag: str) -> None: ...
    def text(self, text: str) -> None: ...


class Grid:
    """The sheets of one workbook, within the limits. Empty cells and rows cost nothing until one follows."""

    def __init__(self, where: str) -> None:
        self.sheets: list[Sheet] = []
        self.line = self.position = 0
        """Where the next cell goes."""
        self._where, self._spanned = where, 0
        self._rows: list[Row] = []
        self._merges: list[Merge] = []
        self._cells: list[Cell] = []

    def start_sheet(self, name: str, hidden: bool = False) -> None:
        if len(self.sheets) >= MOST_PARTS:
            raise too_large(self._where)
        self._rows, self._merges, self._cells, self.line, self.position = [], [], [], 1, 0
        self.sheets.append(Sheet(iter(self._rows), name, hidden=hidden, merges=self._merges))

    def add(self, cell: Cell, times: int = 1, rows_spanned: int = 1) -> None:
        if cell != "" and self.position < MOST_COLUMNS:
            self._cells += [""] * (self.position - len(self._cells))
            self._cells += [cell] * min(times, MOST_COLUMNS - self.position)
            if rows_spanned > 1:
                self._merges.append(Merge(self.line, self.line + rows_spanned - 1, self.position))
        self.position += max(times, 1)

    def end_row(self, times: int = 1) -> None:
        times = max(times, 1)
        if self._cells:
            self._spanned += times * len(self._cells)
            if self._spanned > MOST_SPANNED or len(self._rows) + times > MOST_ROWS:
                raise too_large(self._where)
            self._rows += [(self.line + repeat, self._cells.copy()) for repeat in range(times)]
        self._cells, self.line, self.position = [], self.line + times, 0


def parse_xml(stream: IO[bytes], handler: XmlHandler, where: str) -> None:
    """Names reach `handler` with the prefixes that the file gives them."""

    def refuse_entities(*_: object) -> None:
        raise defines_entities(where)

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = handler.start, handler.end
    parser.CharacterDataHandler, parser.EntityDeclHandler = handler.text, refuse_entities
    without_end_tag = 0
    while chunk := stream.read(CHUNK_BYTES):
        without_end_tag = 0 if b"/" in chunk else without_end_tag + len(chunk)
        if without_end_tag > MOST_AT_ONCE:
            raise too_large(where)
        parser.Parse(chunk, False)
    parser.Parse(b"", True)
