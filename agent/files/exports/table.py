"""One table of an export, read a block at a time into compact samples for each signal."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from agent.files.exports.blocks import LINE, ExportPart, cell_column
from agent.files.exports.columns import Coded, NumberReader, code_times
from agent.files.exports.quality import Quality
from agent.files.exports.roles import ValueColumn, row_matches
from agent.files.exports.tags import TagMatch, TagNames
from agent.files.timed.time_columns import TimeColumn
from agent.files.timed.times import Notation, Stamps
from models.errors import InputError
from models.schema import shown

EMPTY = -np.inf
"""Stands for an empty cell of a wide export, where the tag has no sample at the row's time."""
CUT_SHORT = "Resize to show all values"
"""PI DataLink's last row, if the range in the spreadsheet was too small."""
_MOST_BAD_TIMES = 0.01
"""The share of rows whose time may be unreadable, beyond a single row, before the file is refused."""
_MOST_TAGS = 100_000


@dataclass
class RowTimes:
    """The times of the rows that one or more signals share, a block at a time."""

    stamps: Stamps
    blocks: list[Coded] = field(default_factory=list)
    users: int = 0


@dataclass
class Collected:
    """One signal's rows in one table, a block at a time."""

    match: TagMatch
    name: str
    """What the export calls it."""
    clock: RowTimes
    quality: Quality | None
    values: list[NDArray[np.float32]] = field(default_factory=list)
    qualities: list[NDArray[np.uint8]] = field(default_factory=list)


class _BadTime(NamedTuple):
    stamps: Stamps
    cell: str
    line: int


class ExportTable:
    def __init__(
        self,
        part: ExportPart,
        columns: list[ValueColumn],
        names: TagNames,
        notation: Notation,
        good: Collection[str],
    ) -> None:
        self._part, self._columns, self._names = part, columns, names
        self.layout = layout = part.layout
        self._numbers = NumberReader(layout, notation)
        times = dict.fromkeys(layout.time_of(column.position) for column in columns)
        self._clocks = {time: RowTimes(Stamps(layout, time, notation)) for time in times}
        self._qualities = {
            column.quality: Quality(layout.where, layout.name(column.quality), good)
            for column in columns
            if column.quality is not None
        }
        self._tags: dict[tuple[str, ...], list[Collected]] = {}
        self._wide = {column.position: self._collectors(column) for column in columns}
        self._rows = self._bad_times = 0
        self._first_bad_time: _BadTime | None = None
        self.warnings: list[str] = []

    @property
    def likely_values(self) -> int:
        """Each row of a long export counts, whether its tag is wanted or not."""
        return self._part.rows * sum(len(column.matches) or 1 for column in self._columns)

    @property
    def seen_names(self) -> list[str]:
        return [_name(key) for key in self._tags]

    def collected(self) -> list[Collected]:
        """For each signal, the column or tag whose name fits best. Two that fit as well are refused."""
        best: dict[str, Collected] = {}
        found = [one for group in (*self._wide.values(), *self._tags.values()) for one in group if one.values]
        for one in sorted(found, key=lambda one: one.match.rank):
            source = one.match.source
            if (
                other := best.setdefault(source.signal, one)
            ) is not one and other.match.rank == one.match.rank:
                remedy = f"give the tag a `column` in {source.key}" if source.tag else "keep only one"
                rule = f"both {shown(other.name)} and {shown(one.name)} could be {source.signal}; {remedy}"
                raise InputError(f"{self.layout.where}: {rule}")
        return list(best.values())

    def read(self, advance: Callable[[int, int], None]) -> None:
        """`advance` hears of each block's bytes and values."""
        positions = {
            at for column in self._columns for at in (column.position, column.quality, *column.names)
        }
        positions |= {
            at for time in (*self._clocks, self.layout.times[0]) for at in (time.position, time.time_of_day)
        }
        for block, size in self._part.blocks([at for at in positions if at is not None]):
            count = 0
            self._numbers.settle(block, [column.position for column in self._columns])
            for time, clock in self._clocks.items():
                columns = [one for one in self._columns if self.layout.time_of(one.position) == time]
                rows, coded = self._timed_rows(block, time, clock.stamps, columns)
                if len(rows) and columns[0].names:
                    count += self._take_long(rows, coded, columns[0], clock.stamps)
                elif len(rows):
                    count += self._take_wide(rows, coded, columns, clock)
            advance(size, count)
        if bad := self._first_bad_time:
            error = bad.stamps.not_a_time(bad.cell, bad.line)
            if self._bad_times > 1 + _MOST_BAD_TIMES * self._rows:
                raise error
            self.warnings.append(f"{error}. Rows like it are left out: {self._bad_times:,}.")

    def _collectors(self, column: ValueColumn) -> list[Collected]:
        clock = self._clocks[self.layout.time_of(column.position)]
        clock.users += 1
        quality = None if column.quality is None else self._qualities[column.quality]
        return [
            Collected(match, self.layout.name(column.position), clock, quality) for match in column.matches
        ]

    def _timed_rows(
        self, block: pl.DataFrame, time: TimeColumn, stamps: Stamps, columns: list[ValueColumn]
    ) -> tuple[pl.DataFrame, Coded]:
        """The rows that have a time. The others are blank, remarks, totals or a header that comes again."""
        coded = code_times(block, self.layout, time, stamps)
        timed = coded.codes >= 0
        self._rows += int(timed.sum())
        if not timed.all():
            self._check_untimed(block.filter(~timed), time, stamps, columns)
            block, coded = block.filter(timed), Coded(coded.codes[timed], coded.later[timed])
        last = [block[cell_column(column.position)][-1] for column in columns if len(block)]
        if CUT_SHORT in last:
            self._warn_cut_short()
        return block, coded

    def _check_untimed(
        self, rows: pl.DataFrame, time: TimeColumn, stamps: Stamps, columns: list[ValueColumn]
    ) -> None:
        headings, cell = self.layout.header.headings, pl.col(cell_column(time.position))
        read = [time.position, *(at for column in columns for at in (column.position, *column.names))]
        if len(rows.filter(pl.any_horizontal(pl.col(cell_column(at)) == CUT_SHORT for at in read))):
            self._warn_cut_short()
        # A header that comes again with its columns in another order would give each tag another's values.
        known = [headings[at] for at in read if headings[at]]
        names_one = pl.any_horizontal(pl.col(cell_column(at)).is_in(known) for at in read)
        differs = pl.any_horizontal(~pl.col(cell_column(at)).is_in([headings[at], ""]) for at in read)
        is_full = pl.all_horizontal(pl.col(cell_column(at)) != "" for at in read if headings[at])
        if known and len(other := rows.filter(names_one & differs & is_full)):
            rule = "a table with other columns begins here; save each table as a file of its own"
            raise InputError(f"{self.layout.where}: line {other[LINE][0]}: {rule}")
        has_value = pl.any_horizontal(
            pl.col(cell_column(one.position)).str.contains(r"^[-+]?[\d.,]+([eE]\S+)?$") for one in columns
        )
        is_wincc_note = pl.any_horizontal(pl.col(cell_column(at)).str.starts_with("$RT_") for at in read)
        bad = rows.filter(has_value & ~is_wincc_note & cell.str.contains(r"^$|^[^#]*\d|^#+$"))
        if len(bad):
            self._bad_times += len(bad)
            first = _BadTime(stamps, bad[cell_column(time.position)][0], bad[LINE][0])
            self._first_bad_time = self._first_bad_time or first

    def _warn_cut_short(self) -> None:
        warning = f'{self.layout.where}: it says "{CUT_SHORT}", so the export stops before its period ends.'
        self.warnings += [warning] * (warning not in self.warnings)

    def _take_wide(
        self, rows: pl.DataFrame, coded: Coded, columns: list[ValueColumn], clock: RowTimes
    ) -> int:
        clock.blocks.append(coded)
        qualities = {
            at: self._qualities[at].codes(rows[cell_column(at)])
            for at in {column.quality for column in columns}
            if at is not None
        }
        for column in columns:
            cells, numbers = rows[cell_column(column.position)], self._numbers.read(rows, column.position)
            for one in self._wide[column.position]:
                values = _values(one.match, numbers, cells)
                values[(cells == "").to_numpy()] = EMPTY
                one.values.append(values)
                one.qualities += [] if column.quality is None else [qualities[column.quality]]
        return len(rows) * sum(len(column.matches) for column in columns)

    def _take_long(self, rows: pl.DataFrame, coded: Coded, column: ValueColumn, stamps: Stamps) -> int:
        groups = list(self._wanted_groups(rows, column, stamps))
        if not groups:
            return 0
        # Other tags' cells are not read at all: they may be texts of any kind.
        order = np.concatenate([at for _, at in groups])
        read = [cell_column(at) for at in (column.position, column.quality) if at is not None]
        rows = rows.select(LINE, *read)[order]
        cells, numbers = rows[cell_column(column.position)], self._numbers.read(rows, column.position)
        at_quality = column.quality
        qualities = (
            None if at_quality is None else self._qualities[at_quality].codes(rows[cell_column(at_quality)])
        )
        start = 0
        for collectors, at in groups:
            own = slice(start, start := start + len(at))
            collectors[0].clock.blocks.append(Coded(coded.codes[at], coded.later[at]))
            for one in collectors:
                one.values.append(_values(one.match, numbers[own], cells[own]))
                one.qualities += [] if qualities is None else [qualities[own]]
        return len(order)

    def _wanted_groups(
        self, rows: pl.DataFrame, column: ValueColumn, stamps: Stamps
    ) -> Iterator[tuple[list[Collected], NDArray[np.uint32]]]:
        """For each tag of the site in a long export's block, its collectors and the numbers of its rows."""
        keys = [cell_column(at) for at in column.names]
        groups = rows.select(keys).with_row_index("row").group_by(keys, maintain_order=True).agg("row")
        quality = None if column.quality is None else self._qualities[column.quality]
        for number, key in enumerate(groups.select(keys).iter_rows()):
            if key not in self._tags:
                if len(self._tags) >= _MOST_TAGS:
                    raise InputError(
                        f"{self.layout.where}: it has more tags than the limit of {_MOST_TAGS:,}"
                    )
                cells = {self.layout.name(at): cell for at, cell in zip(column.names, key, strict=True)}
                clock = RowTimes(stamps, users=1)
                matches = row_matches(self._names, cells)
                self._tags[key] = [Collected(match, _name(key), clock, quality) for match in matches]
            if self._tags[key]:
                yield self._tags[key], groups["row"][number].to_numpy()


def _name(key: tuple[str, ...]) -> str:
    return " ".join(filter(None, key))


def _values(match: TagMatch, numbers: NDArray[np.float64], cells: pl.Series) -> NDArray[np.float32]:
    """As single floats, which is how historians hold them. One that is too large stays so."""
    values = match.flags(numbers, cells) if match.source.is_flag else numbers
    largest = np.finfo(np.float32).max
    return np.clip(values, -largest, largest).astype(np.float32)
