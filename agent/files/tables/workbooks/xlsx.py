"""xlsx workbooks.

calamine parses a sheet many times faster than openpyxl. But it drops number formats, gives "" for an error
such as #N/A, and holds the whole rectangle of a sheet in memory, ending the process if that is too large.
So each sheet's XML is surveyed first, for those cells and for its extent. A sheet that is mostly empty, or
whose extent the survey cannot be sure of, goes to openpyxl, which reads row by row.
"""

import html
import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook

from agent.files.tables.cells import MOST_COLUMNS, Merge, Row, Sheet
from agent.files.tables.workbooks.limits import CHUNK_BYTES, MOST_SPANNED, check_xlsx_parts, too_large
from agent.files.tables.workbooks.values import DAY_ZERO, NumberLabel, as_cell, format_label
from models.schema import shown

_SPARSE = 4
"""A rectangle with more than this many places to a stored cell is not worth holding in memory."""
_SMALL_RECTANGLE = 10_000
_MOST_COPIED_BYTES = 1_000_000_000
"""calamine copies a shared string into every cell that uses it."""
_ANY_CELL = re.compile(rb"<c[\s>/]")
_PREFIXED_CELL = re.compile(rb":c[\s>/]")
_PLAIN_CELL = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,7})"')
_ROW_NUMBER = re.compile(rb'<row r="([0-9]{1,7})"')
_ANY_ADDRESS = re.compile(rb"""\sr\s*=\s*["']""")
_ERROR = re.compile(rb'<c r="([A-Z]+)(\d+)"[^<>]* t="e"[^<>/]*>(?:<f[^<]*(?:</f>)?)?(?:<v>([^<]*))?')
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})""")
_SHARED_STRING_END = re.compile(rb"</(?:\w+:)?si>")
_STATED_COUNT = re.compile(rb"""[cC]ount\s*=\s*["']\+?\d{8}""")


@dataclass
class _Survey:
    merges: list[Merge] = field(default_factory=list)
    errors: dict[int, dict[int, str]] = field(default_factory=dict)
    labels: dict[int, dict[int, NumberLabel]] = field(default_factory=dict)
    """Both by line and position."""
    cells: int = 0
    height: int = 0
    width: int = 0
    addressed: int = 0
    """Cells that start with their address. Excel gives it for all, and some exporters for none."""
    rows_without_addresses: int = 0
    plain: bool = True
    """False once something has turned up that the survey cannot place."""

    @property
    def is_compact(self) -> bool:
        most = min(MOST_SPANNED, _SPARSE * self.cells + _SMALL_RECTANGLE)
        height = self.height + self.rows_without_addresses
        return self.plain and self.addressed in (0, self.cells) and height * self.width <= most


def read_sheets(data: bytes, archive: zipfile.ZipFile, where: str) -> list[Sheet]:
    check_xlsx_parts(archive, where)
    return list(_Book(data, archive, where).sheets())


class _Book:
    def __init__(self, data: bytes, archive: zipfile.ZipFile, where: str) -> None:
        self._data, self._archive, self._where = data, archive, where
        self._main = next(path for kind, path in self._related("").values() if kind == "officeDocument")
        self._parts = self._related(self._main)
        self._labels = self._style_labels()

    def sheets(self) -> Iterator[Sheet]:
        root = ElementTree.fromstring(self._archive.read(self._main))
        from_1904 = any(found.get("date1904") in ("1", "true") for found in root.iterfind("{*}workbookPr"))
        for entry in root.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in entry.items() if key.endswith("}id")), "")
            kind, path = self._parts.get(link, ("", ""))
            if kind == "worksheet":
                name, merges = entry.get("name", ""), list[Merge]()
                hidden = entry.get("state", "visible") != "visible"
                rows = self._rows(name, path, merges)
                yield Sheet(rows, name, day_zero=DAY_ZERO[from_1904], hidden=hidden, merges=merges)

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """Relationship id -> the kind and the path of each part that `part` refers to."""
        folder, name = posixpath.split(part)
        links = ElementTree.fromstring(self._archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        return {
            link.attrib["Id"]: (
                posixpath.basename(link.attrib["Type"]),
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in links
        }

    def _part(self, wanted: str) -> bytes:
        paths = [path for kind, path in self._parts.values() if kind == wanted]
        return self._archive.read(paths[0]) if paths and paths[0] in self._archive.namelist() else b""

    def _style_labels(self) -> dict[bytes, NumberLabel]:
        """By the number of each cell style whose format has a text. Those of dates never meet a number."""
        root = ElementTree.fromstring(self._part("styles") or b"<none/>")
        codes = {code.get("numFmtId"): code.get("formatCode", "") for code in root.iterfind("{*}numFmts/*")}
        labels = {key: format_label(code) for key, code in codes.items() if not _is_date_format(code)}
        styles = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
        return {b"%d" % at: label for at, style in styles if (label := labels.get(style.get("numFmtId")))}

    @cached_property
    def _longest_string(self) -> float:
        """In bytes. Infinite if the part states a count that calamine could not reserve memory for."""
        strings = self._part("sharedStrings")
        if _STATED_COUNT.search(strings):
            return float("inf")
        longest = start = 0
        for found in _SHARED_STRING_END.finditer(strings):
            longest, start = max(longest, found.end() - start), found.end()
        return longest

    def _rows(self, name: str, path: str, merges: list[Merge]) -> Iterator[Row]:
        """Nothing is parsed until a row is asked for, which is also when `merges` is filled in."""
        survey = self._survey(path)
        merges += survey.merges
        usual_layout = self._main == "xl/workbook.xml" and path.startswith("xl/") and b"0" not in self._labels
        if usual_layout and survey.is_compact and self._longest_string * survey.cells <= _MOST_COPIED_BYTES:
            yield from self._rows_at_once(name, survey)
        else:
            yield from self._rows_one_by_one(name)

    def _survey(self, path: str) -> _Survey:
        survey, rest = _Survey(), b""
        with self._archive.open(path) as stream:
            while chunk := stream.read(CHUNK_BYTES):
                whole_rows, end, rest = (rest + chunk).rpartition(b"row>")
                self._survey_rows(survey, whole_rows + end)
        self._survey_rows(survey, rest)
        return survey

    def _survey_rows(self, survey: _Survey, xml: bytes) -> None:
        xml = xml.replace(b"<x:", b"<").replace(b"</x:", b"</")  # the prefix of Microsoft's Open XML SDK
        addresses, cells = _PLAIN_CELL.findall(xml), len(_ANY_CELL.findall(xml))
        survey.cells += cells
        survey.plain &= not _PREFIXED_CELL.search(xml)
        if cells and not addresses:
            self._survey_without_addresses(survey, xml)
        survey.addressed += len(addresses)
        survey.plain &= b"ount" not in xml or not _STATED_COUNT.search(xml)
        if addresses:
            columns, lines = map(set, zip(*addresses, strict=True))
            survey.width = max(survey.width, max(map(_position, columns)) + 1)
            survey.height = max(survey.height, *map(int, lines))
        for column, line, text in _ERROR.findall(xml) if b't="e"' in xml else ():
            survey.errors.setdefault(int(line), {})[_position(column)] = (
                html.unescape(text.decode()) or "#N/A"
            )
        if self._labels:
            for column, line, style in re.findall(rb'<c r="([A-Z]+)(\d+)"[^<>]*? s="(\d+)"', xml):
                if style in self._labels:
                    survey.labels.setdefault(int(line), {})[_position(column)] = self._labels[style]
        for column, first, last in _MERGE.findall(xml) if b"mergeCell" in xml else ():
            if first != last:
                survey.merges.append(Merge(int(first), int(last), _position(column)))

    def _survey_without_addresses(self, survey: _Survey, xml: bytes) -> None:
        rows = xml.split(b"</row>")
        stated = _ROW_NUMBER.findall(xml)
        survey.width = max(survey.width, *(len(_ANY_CELL.findall(row)) for row in rows))
        survey.height = max(survey.height, 0, *map(int, stated))
        survey.rows_without_addresses += xml.count(b"<row") - len(stated)
        styles = set(re.findall(rb' s="(\d+)"', xml))
        survey.plain &= len(_ANY_ADDRESS.findall(xml)) == len(stated) and b't="e"' not in xml
        survey.plain &= styles.isdisjoint(self._labels)

    @cached_property
    def _calamine(self) -> CalamineWorkbook:
        return CalamineWorkbook.from_filelike(io.BytesIO(self._data))

    def _rows_at_once(self, name: str, survey: _Survey) -> Iterator[Row]:
        sheet = self._calamine.get_sheet_by_name(name)
        if sheet.start is None:
            return
        margin = [""] * sheet.start[1]  # calamine starts at the first row, but at the first column in use
        for line, values in enumerate(sheet.iter_rows(), 1):
            cells = [*margin, *map(as_cell, values)]
            if line in survey.errors or line in survey.labels:
                cells += [""] * (survey.width - len(cells))
                for position, text in survey.errors.get(line, {}).items():
                    cells[position] = text
                for position, label in survey.labels.get(line, {}).items():
                    cells[position] = label.on(cells[position])
            if cells.count("") < len(cells):
                yield line, cells[:MOST_COLUMNS]

    @cached_property
    def _openpyxl(self) -> Any:
        import openpyxl

        # It warns of styles and extensions that it drops, none of which is read here.
        warnings.filterwarnings("ignore", module="openpyxl")
        return openpyxl.load_workbook(
            io.BytesIO(self._data), read_only=True, data_only=True, keep_links=False
        )

    def _rows_one_by_one(self, name: str) -> Iterator[Row]:
        sheet, spanned, label_of = self._openpyxl[name], 0, cache(format_label)
        sheet.reset_dimensions()  # some programs state a wrong extent, which would cut the table short
        for line, stored in enumerate(sheet.iter_rows(), 1):
            if (spanned := spanned + (len(stored) or 2)) > MOST_SPANNED:
                raise too_large(f"{self._where}: sheet {shown(name)}")
            cells = [as_cell(cell.value) for cell in stored[:MOST_COLUMNS]]
            for position, cell in enumerate(cells) if self._labels else ():
                if cell != "" and (label := label_of(stored[position].number_format)):
                    cells[position] = label.on(cell)
            if cells.count("") < len(cells):
                yield line, cells


def _is_date_format(code: str) -> bool:
    return re.search("[dyh]|mm", re.sub(r'"[^"]*"|\\.|\[[^\]]*\]|[_*].|Standard', "", code[:255])) is not None


@cache
def _position(letters: bytes) -> int:
    """Column A is 0."""
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1
