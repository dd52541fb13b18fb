"""OpenDocument spreadsheets, zipped (ods) or flat (fods).

calamine gives neither their merged cells nor their number formats, and both can change what a row means.
"""

import io
import zipfile
from datetime import datetime

from agent.files.tables.cells import MOST_COLUMNS, Cell, Sheet, trimmed
from agent.files.tables.workbooks.markup import Attributes, Grid, parse_xml
from agent.files.tables.workbooks.values import NumberLabel, number_label
from models.errors import InputError

_CELLS = ("table:table-cell", "table:covered-table-cell")
_NUMBER_STYLES = ("number:number-style", "number:currency-style")
_SPACES = {"text:s": " ", "text:tab": " ", "text:line-break": "\n", "text:p": "\n"}


def read_sheets(archive: zipfile.ZipFile, where: str) -> list[Sheet]:
    names, document = archive.namelist(), _Document(where)
    if "META-INF/manifest.xml" in names and b"encryption-data" in archive.read("META-INF/manifest.xml"):
        raise InputError(f"{where}: the workbook is protected by a password; save it without one")
    for name in ("styles.xml", "content.xml"):
        if name in names:
            with archive.open(name) as stream:
                parse_xml(stream, document, where)
    return document.grid.sheets


def read_flat_sheets(data: bytes, where: str) -> list[Sheet]:
    document = _Document(where)
    parse_xml(io.BytesIO(data), document, where)
    return document.grid.sheets


class _Styles:
    """Which cell styles show a text beside a number, and which table styles hide a sheet."""

    def __init__(self) -> None:
        self.labels: dict[str, NumberLabel | None] = {}
        """By the name of a number style or a cell style."""
        self.hidden: set[str] = set()
        self._name, self._text, self._divisor, self._in_number = "", "", 1.0, False

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag in _NUMBER_STYLES:
            self._name, self._text, self._divisor = attributes.get("style:name", ""), "", 1.0
            self._in_number = True
        elif tag == "number:number":
            self._divisor = float(attributes.get("number:display-factor", 1))
        elif tag == "style:style":
            self._name = attributes.get("style:name", "")
            source = attributes.get("style:data-style-name") or attributes.get("style:parent-style-name", "")
            self.labels[self._name] = self.labels.get(source)
        elif tag == "style:table-properties" and attributes.get("table:display") == "false":
            self.hidden.add(self._name)

    def end(self, tag: str) -> None:
        if tag in _NUMBER_STYLES:
            self.labels[self._name], self._in_number = number_label(self._text, self._divisor), False

    def text(self, text: str) -> None:
        if self._in_number and len(self._text) < MOST_COLUMNS:
            self._text += text


class _Document:
    def __init__(self, where: str) -> None:
        self.grid, self._styles = Grid(where), _Styles()
        self._column_styles: list[str] = []
        self._row: Attributes = {}
        self._cell: Attributes | None = None
        self._texts: list[str] = []
        self._in_comment = False

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag in _CELLS:
            self._cell, self._texts = attributes, []
        elif self._cell is not None:
            self._in_comment |= tag == "office:annotation"
            self.text(_SPACES.get(tag, ""))
        elif tag == "table:table-row":
            self._row = attributes
        elif tag == "table:table-column":
            times = int(attributes.get("table:number-columns-repeated", 1))
            room = MOST_COLUMNS - len(self._column_styles)
            self._column_styles += [attributes.get("table:default-cell-style-name", "")] * min(times, room)
        elif tag == "table:table":
            self._column_styles = []
            hidden = attributes.get("table:style-name") in self._styles.hidden
            self.grid.start_sheet(attributes.get("table:name", ""), hidden)
        else:
            self._styles.start(tag, attributes)

    def end(self, tag: str) -> None:
        if tag in _CELLS and (cell := self._cell) is not None:
            times = int(cell.get("table:number-columns-repeated", 1))
            value = self._value(cell) if tag == _CELLS[0] else ""
            if value != "" and (label := self._label(cell)):
                value = label.on(value)
            self.grid.add(value, times, int(cell.get("table:number-rows-spanned", 1)))
            self._cell = None
        elif self._cell is not None:
            self._in_comment &= tag != "office:annotation"
        elif tag == "table:table-row":
            self.grid.end_row(int(self._row.get("table:number-rows-repeated", 1)))
        else:
            self._styles.end(tag)

    def text(self, text: str) -> None:
        if self._cell is None:
            self._styles.text(text)
        elif not self._in_comment:
            self._texts.append(text)

    def _label(self, cell: Attributes) -> NumberLabel | None:
        style = cell.get("table:style-name") or self._row.get("table:default-cell-style-name")
        if style is None and self.grid.position < len(self._column_styles):
            style = self._column_styles[self.grid.position]
        return self._styles.labels.get(style or "")

    def _value(self, cell: Attributes) -> Cell:
        kind = cell.get("calcext:value-type") or cell.get("office:value-type")
        if kind in ("float", "currency", "percentage"):
            return float(cell["office:value"])
        if kind == "date":
            moment = datetime.fromisoformat(cell["office:date-value"])
            return moment.isoformat() if moment.tzinfo else moment
        if kind == "boolean":
            return str(cell.get("office:boolean-value") == "true")
        return trimmed(cell.get("office:string-value") or "".join(self._texts))
