"""The "XML Spreadsheet 2003" format, which NetSuite and SAP save as .xls or .xml."""

import io
import re
from contextlib import suppress
from datetime import datetime

from agent.files.tables.cells import Cell, Sheet, trimmed
from agent.files.tables.workbooks.markup import Attributes, Grid, parse_xml
from agent.files.tables.workbooks.values import DAY_ZERO, NumberLabel, format_label
from models.errors import InputError

_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)["'][^>]*>""")
_NAMED_FORMAT = re.compile(r"[A-Za-z /]+")
"""Such as "Fixed" and "General Number"."""
_MOST_STYLED_COLUMNS = 16_384


def read_sheets(data: bytes, where: str) -> list[Sheet]:
    if (declared := _DECLARED.match(data)) and not declared[1].lower().startswith(b"utf"):
        data = data[declared.end() :].decode(declared[1].decode()).encode()  # expat knows no Asian code page
    book = _XmlBook(where)
    parse_xml(io.BytesIO(data.lstrip(b" \t\r\n")), book, where)
    if not book.grid.sheets:
        raise InputError(f"{where}: this XML file is no spreadsheet; save the table as xlsx or CSV")
    return [sheet._replace(day_zero=book.day_zero) for sheet in book.grid.sheets]


def _local(attributes: Attributes) -> Attributes:
    return {key.rpartition(":")[2]: value for key, value in attributes.items()}


class _XmlBook:
    def __init__(self, where: str) -> None:
        self.grid, self.day_zero = Grid(where), DAY_ZERO[False]
        self._labels: dict[str, NumberLabel | None] = {}
        self._column_styles: dict[int, str] = {}
        self._open: dict[str, Attributes] = {}
        """The attributes of the latest element of each kind."""
        self._texts: list[str] = []
        self._value: Cell = ""
        self._next_column, self._in_comment = 0, False

    def start(self, tag: str, attributes: Attributes) -> None:
        tag = tag.rpartition(":")[2]
        if tag in ("Data", "Visible"):
            self._open[tag], self._texts = _local(attributes), []
        elif tag == "Cell":
            self._open[tag], self._value = _local(attributes), ""
            self.grid.position = max(self.grid.position, int(self._open[tag].get("Index", 0)) - 1)
        elif tag == "Row":
            self._open[tag] = _local(attributes)
            self.grid.line = max(self.grid.line, int(self._open[tag].get("Index", 0)))
        elif tag == "Comment":
            self._in_comment = True
        else:
            self._start_outside_rows(tag, _local(attributes))

    def _start_outside_rows(self, tag: str, attributes: Attributes) -> None:
        if tag == "Worksheet":
            self.grid.start_sheet(attributes.get("Name", ""))
            self._column_styles, self._next_column = {}, 0
        elif tag == "Style":
            self._open[tag] = attributes
            self._labels[attributes.get("ID", "")] = self._labels.get(attributes.get("Parent", ""))
        elif tag == "NumberFormat":
            code = attributes.get("Format", "General")
            label = None if _NAMED_FORMAT.fullmatch(code) else format_label(code)
            self._labels[self._open.get("Style", {}).get("ID", "")] = label
        elif tag == "Column":
            first = max(self._next_column, int(attributes.get("Index", 0)) - 1)
            self._next_column = first + 1 + max(0, int(attributes.get("Span", 0)))
            for position in range(first, min(self._next_column, _MOST_STYLED_COLUMNS)):
                self._column_styles[position] = attributes.get("StyleID", "")
        elif tag == "Date1904":
            self.day_zero = DAY_ZERO[True]

    def end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "Data" and not self._in_comment:
            self._value = self._typed(self._open[tag].get("Type"), trimmed("".join(self._texts)))
        elif tag == "Cell":
            style = self._open[tag].get("StyleID") or self._open["Row"].get("StyleID")
            if label := self._labels.get(style or self._column_styles.get(self.grid.position, "Default")):
                self._value = label.on(self._value)
            self.grid.add(self._value, rows_spanned=1 + int(self._open[tag].get("MergeDown", 0)))
            self.grid.position += max(0, int(self._open[tag].get("MergeAcross", 0)))
        elif tag == "Row":
            self.grid.end_row()
            self.grid.line += max(0, int(self._open[tag].get("Span", 0)))
        elif tag == "Comment":
            self._in_comment = False
        elif tag == "Visible" and "Hidden" in "".join(self._texts):
            self.grid.sheets[-1] = self.grid.sheets[-1]._replace(hidden=True)

    def text(self, text: str) -> None:
        self._texts.append(text)

    def _typed(self, kind: str | None, text: str) -> Cell:
        with suppress(ValueError):
            if kind == "Number":
                return float(text)
            if kind == "DateTime" and not (moment := datetime.fromisoformat(text)).tzinfo:
                return moment
        return str(text == "1") if kind == "Boolean" else text
