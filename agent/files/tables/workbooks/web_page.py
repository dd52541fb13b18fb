"""The tables of a web page or web archive (MHTML), which SAP and many web applications save as .xls."""

import email
import re
from html.parser import HTMLParser

from agent.files.tables.cells import MOST_COLUMNS, Sheet, trimmed
from agent.files.tables.encodings import decode
from agent.files.tables.workbooks.markup import Grid
from models.errors import InputError

_CHARSET = re.compile(rb"""(?:charset|encoding)=["']?([\w-]+)""", re.IGNORECASE)
_HEAD_BYTES = 4_000
_CELLS = ("td", "th")


def is_web_page(opening: str) -> bool:
    if re.search(r"<(\w+:)?Workbook[\s>]|<office:document", opening):
        return False
    return not opening.lstrip().startswith("<?xml") or re.search("<html", opening, re.IGNORECASE) is not None


def read_sheets(data: bytes, where: str) -> list[Sheet]:
    """All tables as one sheet, since a long list is often cut into a table for each page."""
    pages = [(data, None)] if not data.lstrip().upper().startswith(b"MIME-") else _archived_pages(data)
    parser, guessed = _PageTables(where), ""
    for page, charset in pages:
        declared = _CHARSET.search(page[:_HEAD_BYTES])
        text, guessed = decode(page, where, declared[1].decode() if declared else charset, ())
        parser.feed(text)
    parser.close()
    if parser.depth:
        raise InputError(f"{where}: a table is never closed; the file may be only half written")
    if parser.grid.line == 1:
        raise InputError(f"{where}: this is a web page with no table; save the table as xlsx or CSV")
    return [parser.grid.sheets[0]._replace(guessed_code_page=guessed)]


def _archived_pages(data: bytes) -> list[tuple[bytes, str | None]]:
    parts = [part for part in email.message_from_bytes(data).walk() if part.get_content_type() == "text/html"]
    pages = [(part.get_payload(decode=True), part.get_content_charset()) for part in parts]
    return [(page, charset) for page, charset in pages if isinstance(page, bytes)]


class _PageTables(HTMLParser):
    def __init__(self, where: str) -> None:
        super().__init__()
        self.grid, self.depth = Grid(where), 0
        self.grid.start_sheet("")
        self._spans: tuple[int, int] | None = None
        """The columns and rows that the open cell spans."""
        self._texts: list[str] = []
        self._covered_until: dict[int, int] = {}
        """Position -> the last line on which a cell from above covers it."""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in _CELLS:
            self._end_cell()
            spans = [dict(attrs).get(name) or "" for name in ("colspan", "rowspan")]
            columns, rows = (max(1, int(span)) if span.isdecimal() else 1 for span in spans)
            self._spans, self._texts = (min(columns, MOST_COLUMNS), rows), []
        elif tag in ("tr", "table"):
            self._end_row()
            self.depth += tag == "table"
        elif tag in ("br", "p", "div"):
            self._texts.append(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in _CELLS:
            self._end_cell()
        elif tag in ("tr", "table"):
            self._end_row()
            self.depth = max(0, self.depth - (tag == "table"))

    def handle_data(self, data: str) -> None:
        if self._spans:
            self._texts.append(data)

    def _end_cell(self) -> None:
        if self._spans is None:
            return
        (columns, rows), self._spans, grid = self._spans, None, self.grid
        while self._covered_until.get(grid.position, 0) >= grid.line:
            grid.position += 1
        for position in range(grid.position, min(grid.position + columns, MOST_COLUMNS)) if rows > 1 else ():
            self._covered_until[position] = grid.line + rows - 1
        grid.add(trimmed(" ".join("".join(self._texts).split())), rows_spanned=rows)
        grid.position += columns - 1

    def _end_row(self) -> None:
        self._end_cell()
        if self.grid.position:
            self.grid.end_row()
