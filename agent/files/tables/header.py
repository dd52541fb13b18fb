"""Finding the header row, and which of its headings mean the columns asked for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from agent.files.tables.cells import (
    HEADER_WITHIN,
    MOST_COLUMNS,
    NeedsSetting,
    Row,
    Sheet,
    as_text,
    bare,
    plain,
)
from models.errors import InputError
from models.schema import shown

_LONGEST_HEADING = 100
"""Characters. A name in a setting has at most 64, and a note may follow it."""
_CLOSEST_WITHIN_CELLS = 3_000
"""Past these, a row is given up at its first missing column, so that a file with no header fails quickly."""


@dataclass(frozen=True)
class Column:
    name: str
    headings: tuple[Sequence[str], ...] = ()
    """What it may be called, in groups from the most to the least preferred. By default, its name."""
    required: bool = True
    key: bool = False
    """Every row of data has a value here, and a row of totals lacks one in some such column."""
    note: re.Pattern[str] | None = None
    """Splits a heading into the groups `heading` and `note`, as in "Quantity (kg)"."""
    setting: str = ""
    """The setting that names its heading, for messages."""
    amount: bool = False
    """Its values add up, so a cell that is merged over several rows belongs to the first alone."""
    repeats: bool = False
    """It may stand many times, as a column for each month does. Its cells are then in `Table.others`."""

    @cached_property
    def _ranks(self) -> dict[str, int]:
        groups = self.headings or ((self.name,),)
        return {bare(text) or text: rank for rank, group in enumerate(groups) for text in group}

    def match(self, heading: str) -> tuple[int, str] | None:
        """The rank of `heading` and its note, if it means this column."""
        parts = self.note.fullmatch(plain(heading)) if self.note else None
        note = parts["note"] if parts else ""
        for text in (heading, parts["heading"]) if parts else (heading,):
            if (rank := self._ranks.get(bare(text) or text)) is not None:
                return rank, note
        return None

    def fits(self, headings: Sequence[str]) -> bool:
        """Whether a row in which this column was found can be its header at all."""
        return True

    @property
    def remedy(self) -> str:
        return f"; name the right one in {self.setting}" if self.setting else ""


class HeaderRow(NamedTuple):
    line: int
    headings: list[str]
    matches: dict[str, list[tuple[int, int, str]]]
    """Column name -> (rank, position, note) of each heading that means it, best first."""
    missing: list[Column]
    above: list[Row]

    def position(self, column: Column, where: str) -> int:
        """Where `column` stands. Two equally good headings are refused."""
        best, *others = self.matches[column.name]
        if others and others[0][0] == best[0]:
            first, second = (shown(self.headings[match[1]]) for match in (best, others[0]))
            rule = f"both {first} and {second} could be the {column.name} column{column.remedy}"
            choices = [self.headings[match[1]] for match in (best, others[0])]
            raise NeedsSetting(f"{where}: line {self.line}: {rule}", column.setting, choices)
        return best[1]


def find_header(sheet: Sheet, columns: Sequence[Column]) -> HeaderRow:
    """Read up to the first row that names every required column, or else return the closest."""
    above: list[Row] = []
    required = [column for column in columns if column.required]
    closest, searched = HeaderRow(0, [], {}, required, above), 0
    for line, cells in islice(sheet.rows, HEADER_WITHIN):
        headings = [as_text(cell)[:200] for cell in cells[:MOST_COLUMNS]]
        searched += sum(map(bool, headings))
        if searched <= _CLOSEST_WITHIN_CELLS or all(_matches(column, headings) for column in required):
            matches = {column.name: found for column in columns if (found := _matches(column, headings))}
            header = HeaderRow(line, headings, matches, [c for c in required if c.name not in matches], above)
            if not header.missing:
                return header
            closest = max(closest, header, key=closeness)
        above.append((line, cells))
    return closest


def closeness(header: HeaderRow) -> tuple[int, int]:
    return -len(header.missing), sum(map(bool, header.headings))


def no_header(header: HeaderRow, where: str) -> InputError:
    column = header.missing[0]
    heading = column.headings[0][0] if column.headings else column.name
    if not any(header.headings):
        return InputError(
            f"{where}: no header with a column {shown(heading)} in the first {HEADER_WITHIN} rows"
        )
    seen = ", ".join(shown(text) for text in [text for text in header.headings if text][:20])
    rule = f"the header has no column {shown(heading)}, only {seen}{column.remedy}"
    taken = {found[0][1] for found in header.matches.values()}
    choices = [text for position, text in enumerate(header.headings) if text and position not in taken]
    return NeedsSetting(f"{where}: line {header.line}: {rule}", column.setting, choices)


def _matches(column: Column, headings: list[str]) -> list[tuple[int, int, str]]:
    found = (
        (position, column.match(text))
        for position, text in enumerate(headings)
        if 0 < len(text) <= _LONGEST_HEADING
    )
    matches = sorted((match[0], position, match[1]) for position, match in found if match)
    return matches if matches and column.fits(headings) else []
