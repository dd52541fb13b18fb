"""A column of time stamps as instants: the order of day and month, midnight, and the clock changes."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.files.tables.cells import Cell, as_text
from agent.files.tables.dates import read_dates
from agent.files.timed.stamps import EPOCH, Stamp, read_counted, read_stamp, split_range
from agent.files.timed.time_columns import TimeColumn, TimedLayout
from agent.files.timed.zones import marked_offset
from models.errors import InputError
from models.local_time import DAY_SECONDS, HOUR_SECONDS, Seconds, from_wall
from models.schema import shown

_ORDERS = ("dmy", "mdy", "ymd")
_SHORT_YEAR = re.compile(r"(\d\d?)([-./ ] ?(?:\d\d?|[^\W\d_]+)\.?[-./ ] ?)(\d\d?)\.?")
_LAST_SHORT_YEAR = 70
"""Two digits up to this are a year of this century."""
_MONTHS_IN_A_YEAR = 12


@dataclass(frozen=True)
class Notation:
    """What the user has stated about a file, and the names of the settings, for messages."""

    site_zone: tzinfo
    zone: tzinfo | None = None
    date_order: str | None = None
    decimal: str | None = None
    zone_setting: str = "timezone"
    order_setting: str = "date_order"
    decimal_setting: str = "decimal"


class Instants(NamedTuple):
    times: Seconds
    """In UTC, in the file's order. NaN for a local time that the clocks skip."""
    wall: Seconds
    ends_days: bool
    """Whether midnight is written as the end of a day, so that each stamp ends its period."""


class Stamps:
    """The distinct stamps in a file. A column is a list of their codes until the whole file is known."""

    def __init__(self, layout: TimedLayout, column: TimeColumn, notation: Notation) -> None:
        self._layout, self._notation = layout, notation
        self._heading = layout.name(column.position)
        self._usual_order = column.usual_order
        self.zone = notation.zone or column.zone or notation.site_zone
        self._codes: dict[Cell | Stamp, int] = {}
        self._stamps: list[Stamp] = []
        self._lines: list[int] = []
        self._settled: tuple[Seconds, Seconds] | None = None

    def code(self, cell: Cell | Stamp, line: int) -> int:
        """The code of the stamp in `cell`, or of its range's start, or -1 if it holds none."""
        if (code := self._codes.get(cell)) is None:
            stamp = cell if isinstance(cell, Stamp) else self._read(cell)
            code = self._codes[cell] = -1 if stamp is None else len(self._stamps)
            if stamp is not None:
                self._stamps.append(stamp)
                self._lines.append(line)
        return code

    def span(self) -> tuple[float, float]:
        """Two times between which all the stamps lie, whatever their zone and their minutes."""
        walls, _ = self._settled = self._settled or self._settle()
        return float(walls.min()) - DAY_SECONDS, float(walls.max()) + 2 * DAY_SECONDS

    def not_a_time(self, cell: Cell, line: int) -> InputError:
        return self._error(line, as_text(cell), "must be a time such as 2027-01-31 06:00")

    def instants(self, codes: NDArray[np.integer], later: NDArray[np.number] | int = 0) -> Instants:
        """The instants of one tag's rows, in the file's order. Each is `later` seconds after its stamp."""
        walls, offsets = self._settled = self._settled or self._settle()
        wall, offset = walls[codes] + later, offsets[codes]
        steps = np.diff(wall)
        forward = slice(None, None, -1 if (steps < 0).sum() > (steps > 0).sum() else 1)
        ends_days = _move_midnights(wall[forward]) or any(s.second == DAY_SECONDS for s in self._stamps)
        times, local = wall - offset, np.isnan(offset)
        times[forward][local[forward]] = _local_instants(wall[forward][local[forward]], self.zone)
        return Instants(times, wall, ends_days)

    def _read(self, cell: Cell) -> Stamp | None:
        return read_stamp(split_range(cell)[0]) or read_counted(cell, self._layout.sheet.day_zero)

    def _error(self, line: int, text: str, rule: str) -> InputError:
        return InputError(f"{self._layout.where}: line {line}: {self._heading} = {shown(text)}: {rule}")

    def _settle(self) -> tuple[Seconds, Seconds]:
        """Each stamp's wall time, and its offset from UTC if it is marked with one."""
        days = {day: (read - EPOCH.date()).days * DAY_SECONDS for day, read in self._dates().items()}
        walls = np.array([days[stamp.day] + stamp.second for stamp in self._stamps], dtype=float)
        offsets = np.full(len(walls), np.nan)
        for code, stamp in enumerate(self._stamps):
            if stamp.mark:
                offset = marked_offset(stamp.mark, EPOCH + timedelta(seconds=walls[code]), self.zone)
                if offset is None:
                    rule = f"{self.zone} has no time of this name; set {self._notation.zone_setting}"
                    raise self._error(self._lines[code], stamp.mark, rule)
                offsets[code] = offset
        return walls, offsets

    def _dates(self) -> dict[str | datetime, date]:
        lines: dict[str | datetime, int] = {}
        for stamp, line in zip(self._stamps, self._lines, strict=True):
            lines.setdefault(stamp.day, line)
        stated, setting = self._notation.date_order, self._notation.order_setting
        readings: dict[str, list[date]] = {}

        def read(order: str | None) -> list[date]:
            cells = [_with_century(day, order) for day in lines]
            table = self._layout.table({self._heading: cells}, list(lines.values()))
            return read_dates(table, self._heading, order, setting, self.zone)

        for order in [stated] if stated else _ORDERS:
            try:
                readings[order] = read(order)
            except InputError:
                continue
        readings = self._likeliest(readings or {"": read(stated)}, list(lines))
        for (day, line), *options in zip(lines.items(), *readings.values(), strict=True):
            if len(set(options)) > 1:
                either = " or ".join(map(str, sorted(set(options))))
                orders = " or ".join(map(shown, readings))
                raise self._error(line, str(day), f"could be {either}; set {setting} to {orders}")
        return dict(zip(lines, next(iter(readings.values())), strict=True))

    def _likeliest(
        self, readings: dict[str, list[date]], days: list[str | datetime]
    ) -> dict[str, list[date]]:
        """Leave out the orders that the kind of file, or the run of its days, speaks against."""
        if self._usual_order in readings:
            return {self._usual_order: readings[self._usual_order]}
        if "dmy" in readings and all("." in day for day in days if isinstance(day, str)):
            readings.pop("mdy", None)  # no country's standard puts the month first between dots
        # The first of each month can pass for twelve days in a row, but would not have a row for each hour.
        least = 2 if len(self._stamps) > 2 * len(days) else _MONTHS_IN_A_YEAR + 1
        readings = {order: read for order, read in readings.items() if _is_daily(read, least)} or readings
        if "dmy" in readings and any(re.search(r"[^\W\d]", day) for day in days if isinstance(day, str)):
            readings.pop("ymd", None)  # 14-May-11
        return readings


def _with_century(day: str | datetime, order: str | None) -> Cell:
    """History is older than any order, so a year of two digits may be of any decade."""
    found = _SHORT_YEAR.fullmatch(day) if isinstance(day, str) else None
    if not found or len(year := found[1 if order == "ymd" else 3]) != 2:
        return day
    year = ("20" if int(year) <= _LAST_SHORT_YEAR else "19") + year
    return year + found[2] + found[3] if order == "ymd" else found[1] + found[2] + year


def _is_daily(days: list[date], least: int) -> bool:
    """Whether most days follow each other, and `least` of them in a row."""
    breaks = np.flatnonzero(np.diff(sorted({day.toordinal() for day in days}), prepend=0, append=0) != 1)
    return bool(np.diff(breaks).max() >= least and np.diff(breaks).mean() >= 2)


def _move_midnights(wall: Seconds) -> bool:
    """Where every 00:00 follows the last row of its own date, it ends that day: move it on by one."""
    midnights = np.flatnonzero(wall[1:] % DAY_SECONDS == 0) + 1
    since = wall[midnights - 1] - wall[midnights]
    if not midnights.size or not ((since >= DAY_SECONDS / 2) & (since < DAY_SECONDS)).all():
        return False
    if (np.diff(wall) < 0).sum() > 2 * midnights.size:  # rows in no order prove nothing
        return False
    wall[midnights] += DAY_SECONDS
    return True


def _local_instants(wall: Seconds, zone: tzinfo) -> Seconds:
    """Local times, oldest first, in UTC. Their order tells the two passes of autumn's hour apart."""
    first, last = from_wall(zone, wall)
    times = np.where(first > last, np.nan, first)
    twice = np.flatnonzero(first < last)
    for day in np.unique((wall[twice] + 2 * HOUR_SECONDS) // DAY_SECONDS):
        rows = twice[(wall[twice] + 2 * HOUR_SECONDS) // DAY_SECONDS == day]
        back = np.flatnonzero(np.diff(wall[rows]) < 0)
        if len(back) == 1:
            second = rows[back[0] + 1 :]
        else:
            second = np.delete(rows, np.unique(wall[rows], return_index=True)[1])
        times[second] = last[second]
    return times
