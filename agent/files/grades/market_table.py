"""One table of a market folder, with the checks that its tables have in common."""

import logging
import re
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from agent.files.mass_units import KILOGRAMS
from agent.files.tables.cells import MOST_BYTES, Cell, bare, folded, plain
from agent.files.tables.encodings import code_page, is_unicode
from agent.files.tables.header import Column
from agent.files.tables.numbers import read_numbers
from agent.files.tables.table import Table, read_table
from agent.files.tables.workbook import is_workbook
from agent.files.text import read_bytes
from models.errors import InputError, UnreadableError
from models.grades.market.case import Label
from models.schema import nearest, shown

log = logging.getLogger(__name__)

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
_NAMING_TABLES = ("products", "raw_materials", "grades", "rates")
"""Those in which names first stand."""


def label(text: str) -> Label:
    """Whole numbers become numbers, since a spreadsheet may save 1 as 1.0 in one table and not another."""
    number = re.fullmatch(r"([0-9]{1,15})(?:[.,]00?)?", plain(text))
    return int(number[1]) if number else text


def _without_kg(cell: Cell) -> Cell:
    return re.sub(r"(?i)(?<=\d)\s?kg(/h)?$", "", cell) if isinstance(cell, str) else cell


class Rows:
    def __init__(self, table: Table, decimal_mark: str | None) -> None:
        self.table, self._decimal_mark = table, decimal_mark
        self.numbers: dict[str, list[float]] = {}

    def __len__(self) -> int:
        return len(self.table.lines)

    def read_numbers(self, columns: Mapping[str, Sequence[Cell]]) -> None:
        self.numbers = read_numbers(self.table, columns, self._decimal_mark, "--decimal-mark")

    def at_most(self, most: int) -> None:
        if len(self) > most:
            raise InputError(f"{self.table.where}: has {len(self):,} rows; the limit is {most:,}")

    def names(self, column: str) -> list[str]:
        texts = [" ".join(text.split()) for text in self.table.texts(column)]
        for row, text in enumerate(texts):
            if len(text) > 64 or re.search(r"[\x00-\x1f\x7f-\x9f]", text):
                raise self.table.error(column, row, "a name has at most 64 characters, all printable")
        return texts

    def labels(self, column: str, known: Sequence[Label] | None = None, source: str = "") -> list[Label]:
        """The labels in `column`. With `known`, each must be one of those, which the table `source` lists."""
        texts = self.names(column)
        if "" in texts:
            raise self.table.error(column, texts.index(""), "must not be empty")
        labels = [label(text) for text in texts]
        return (
            labels
            if known is None
            else [self.known(column, *pair, known, source) for pair in enumerate(labels)]
        )

    def known(self, column: str, row: int, own: Label, known: Sequence[Label], source: str) -> Label:
        matches = (
            [own] if own in known else [other for other in known if folded(str(other)) == folded(str(own))]
        )
        if len(matches) != 1:
            hint = nearest(str(own), [str(other) for other in known])
            raise self.table.error(column, row, f"is not in the {source} table; {hint}")
        return matches[0]

    def unique(self, column: str, keys: Sequence[Hashable]) -> None:
        first: dict[Hashable, int] = {}
        for row, key in enumerate(keys):
            if first.setdefault(key, row) != row:
                raise self.table.error(column, row, f"repeats line {self.table.lines[first[key]]}")

    def amounts(self, column: str) -> list[float]:
        for row, value in enumerate(self.numbers[column]):
            if value < 0:
                raise self.table.error(column, row, "must not be negative")
        return self.numbers[column]

    def amounts_by_row(self, columns: Sequence[str]) -> list[tuple[float, ...]]:
        amounts = [self.amounts(column) for column in columns]
        return [tuple(values[row] for values in amounts) for row in range(len(self))]

    def whole(self, column: str, row: int, least: int, most: int) -> int:
        value = self.numbers[column][row]
        if not (value.is_integer() and least <= value <= most):
            raise self.table.error(column, row, f"must be a whole number from {least} to {most}")
        return int(value)


class Folder:
    def __init__(self, folder: Path, decimal_mark: str | None) -> None:
        self._folder, self._decimal_mark = folder, decimal_mark
        try:
            self._files = sorted(path for path in folder.iterdir() if path.suffix.lower() in _SUFFIXES)
        except OSError as error:
            raise UnreadableError(
                f"{folder}: cannot be read as a folder of tables: {error.strerror}"
            ) from None

    def has(self, name: str) -> bool:
        return any(path.stem.lower() == name for path in self._files)

    def path(self, name: str) -> Path:
        found = [path for path in self._files if path.stem.lower() == name]
        if not found:
            raise InputError(
                f"{self._folder}: the table {name}.csv (or .tsv, .txt, .xlsx, .xls, .ods) is missing"
            )
        # An original kept as xls or ods beside the table that was saved from it is no rival.
        found = [path for path in found if path.suffix.lower() not in (".xls", ".ods")] or found
        if len(found) > 1:
            raise InputError(f"{self._folder}: both {found[0].name} and {found[1].name} exist; keep one")
        return found[0]

    @cached_property
    def _legacy_texts(self) -> dict[Path, bytes]:
        """The tables that are saved in some code page."""
        paths = [path for path in self._files if path.stem.lower() in _NAMING_TABLES]
        contents = {path: read_bytes(path, MOST_BYTES) for path in paths}
        return {path: data for path, data in contents.items() if not (is_workbook(data) or is_unicode(data))}

    @cached_property
    def _guessed_code_page(self) -> str:
        """From all tables together, since one alone may hold too few letters to tell."""
        page, is_guess = code_page(b"\n".join(self._legacy_texts.values()))
        return page if is_guess else ""

    def _encoding(self, path: Path, headings: Sequence[str]) -> str | None:
        """None leaves it to the table, whose headings may hold names that show it."""
        if self._guessed_code_page and all(heading.isascii() for heading in headings):
            data = read_bytes(path, MOST_BYTES)
            if not is_unicode(data) and "\ufffd" not in data.decode(self._guessed_code_page, "replace"):
                return self._guessed_code_page
        return None

    def _warn_of_guess(self, table: Table, path: Path) -> None:
        page = table.sheet.guessed_code_page or (path in self._legacy_texts and self._guessed_code_page)
        names = (text for name in table.cells for text in table.texts(name) if not text.isascii())
        if page and (name := next(names, None)):
            log.warning(
                "%s does not state its encoding. It was read in the code page %s, which gives names such as "
                "%s. If that is garbled, save the tables as UTF-8.",
                *(path, page, shown(name)),
            )

    def read(
        self,
        name: str,
        keys: Sequence[str],
        numbers: Sequence[str] = (),
        optional: Sequence[str] = (),
        texts: Sequence[str] = (),
    ) -> Rows:
        path = self.path(name)
        spellings = [bare(column) for column in numbers]
        if twice := [column for column in numbers if spellings.count(bare(column)) > 1]:
            raise InputError(f"{path}: {twice[0]} would mean two things; give that material another name")
        columns = [
            Column(column, key=column in keys, amount=column in numbers)
            for column in (*keys, *numbers, *texts)
        ]
        columns += [Column(column, required=False) for column in optional]
        table = read_table(path, columns, encoding=self._encoding(path, spellings))
        if name in _NAMING_TABLES:
            self._warn_of_guess(table, path)
        if table.remarks:
            line, text = table.remarks[0]
            rule = "fill in the row, or start it with # if it is a comment"
            raise InputError(f"{table.where}: line {line} holds only {shown(text)}; {rule}")
        for column, note in table.notes.items():
            if KILOGRAMS.get(folded(note).split("/")[0], 1) != 1:
                raise InputError(f"{table.where}: {column} is in kg, but the row of units says otherwise")
        rows = Rows(table, self._decimal_mark)
        rows.read_numbers({column: [_without_kg(cell) for cell in table.cells[column]] for column in numbers})
        return rows
