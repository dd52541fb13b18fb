"""Where a table over time has its headings, its first row and its time columns."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timezone, tzinfo
from itertools import chain, islice
from pathlib import Path

from agent.files.tables.cells import HEADER_WITHIN, MOST_BYTES, Cell, Row, Sheet, as_text, bare, plain
from agent.files.tables.delimited import text_sheets
from agent.files.tables.header import HeaderRow
from agent.files.tables.table import Table
from agent.files.tables.workbook import is_workbook, workbook_sheets
from agent.files.text import read_bytes
from agent.files.timed.stamps import is_time_of_day, joined, read_counted, read_stamp, split_range
from agent.files.timed.zones import heading_zone
from models.errors import InputError

HEAD_ROWS = 2 * HEADER_WITHIN
"""The layout is judged from this many first rows."""
_TIME_HEADING = re.compile(
    r"(unix|epoch|utc|local|start|end)?(t|ts|t?stamp|(date|datum)?(time|zeit|tid)(stamp|stempel)?|date|datum|epoch)"
    r"(s|ms|ns|utc|local)?"
)
_END_HEADING = re.compile(r"(?i:(?<![a-z])(end|ending|to|until|bis|ende|stop)(?![a-z]))|End(ing)?(?![a-z])")
_HOUR_HEADINGS = ("hour", "hr", "he", "hourending", "stunde", "hora", "ora", "heure", "timme")
_DAY_FIRST_HEADING = re.compile(r"mtu.*|datum(von)?|delivery(start|period).*|hours")
"""The European power markets' headings. Their files put the day first, even those of a single day."""
_PREFERRED_HEADINGS = ("_time", "Time_ms")
"""Of several time columns, InfluxDB's that is not the query's range, and WinCC's that has no date order."""
_ZONE_LABEL = re.compile(r"\W*(?:time ?zone|tz|zeitzone|(?:all )?times? (?:are )?in)\b(.*)", re.IGNORECASE)
_NUMBER = re.compile(r"[-+(]?[\d.,][\d., ']*(?:[eE][-+]?\d+)?[-)]?", re.ASCII)


def is_number(cell: Cell) -> bool:
    return isinstance(cell, int | float) or (isinstance(cell, str) and bool(_NUMBER.fullmatch(plain(cell))))


@dataclass(frozen=True)
class TimeColumn:
    position: int
    time_of_day: int | None = None
    """The column that holds the time of day, if `position` has only the date."""
    end: int | None = None
    """The column that holds the end of each row's period."""
    zone: tzinfo | None = None
    usual_order: str = ""
    first_hour: int | None = None
    """If the time of day is a bare number, that of the hour which begins at midnight."""
    ends_periods: bool = False
    """Whether the heading says that each time is the end of its row's period."""

    def cell(self, cells: Sequence[Cell]) -> Cell:
        day = cells[self.position]
        return day if self.time_of_day is None else self.joined(day, cells[self.time_of_day])

    def joined(self, day: Cell, time_of_day: Cell) -> str:
        if self.first_hour is not None and re.fullmatch("[0-9]{1,2}", as_text(time_of_day)):
            hour = int(as_text(time_of_day)) - self.first_hour
            time_of_day = f"{hour} - {hour + 1}"
        return joined(day, time_of_day)


@dataclass
class TimedLayout:
    where: str
    sheet: Sheet
    """Its rows start with the first row of data."""
    header: HeaderRow
    labels: list[list[str]]
    """For each column, all that stands above its data: its heading, and perhaps a description and a unit."""
    head: list[Row]
    """The first rows of data, padded to the header's width."""
    times: list[TimeColumn]
    timed: set[int]
    """The positions of all columns that hold times."""

    def name(self, position: int) -> str:
        return self.header.headings[position] or next(iter(self.labels[position]), f"column {position + 1}")

    def time_of(self, position: int) -> TimeColumn:
        """The time column that a column of values belongs to: the nearest on its left, or else the first."""
        return next((time for time in reversed(self.times) if time.position < position), self.times[0])

    def table(self, cells: dict[str, list[Cell]], lines: list[int]) -> Table:
        """Some cells by heading, as the readers of dates and numbers take them."""
        return Table(self.where, self.sheet, self.header, {name: name for name in cells}, {}, cells, lines)


@contextmanager
def open_layouts(path: Path, names: Collection[str]) -> Iterator[list[TimedLayout]]:
    """The tables over time in a text file or workbook. `names` in it reveal its code page."""
    data, where = read_bytes(path, MOST_BYTES), str(path)
    if is_workbook(data, path.suffix):
        with workbook_sheets(data, where, None) as sheets:
            yield find_layouts(sheets, where)
    else:
        yield find_layouts(text_sheets(data, where, None, names), where)


def find_layouts(sheets: Sequence[Sheet], where: str) -> list[TimedLayout]:
    """The layout of each worksheet that holds times, or of a text file at the separator that fits best."""
    layouts, failure = [], None
    for sheet in sheets:
        rows: list[Row] = []
        try:
            rows.extend(islice(sheet.rows, HEAD_ROWS))
        except InputError as error:
            # Quotes can look open merely because this is the wrong separator.
            if not sheet.separator:
                raise
            failure = error
            continue
        if layout := _layout(sheet, rows, f"{where}, sheet {sheet.name!r}" if sheet.name else where):
            layouts.append(layout)
    if not layouts:
        rule = f"no row among the first {HEAD_ROWS} has a time, such as 2027-01-31 06:00, beside a value"
        raise failure or InputError(f"{where}: {rule}")
    if layouts[0].sheet.separator:
        return [max(layouts, key=lambda layout: (len(layout.timed), sum(map(bool, layout.header.headings))))]
    return layouts


def _layout(sheet: Sheet, rows: list[Row], where: str) -> TimedLayout | None:
    filled = [(line, cells) for line, cells in rows if any(cell != "" for cell in cells)]
    stamped = list(_stamp_positions(filled, sheet.day_zero))
    start = _first_data_row(filled, stamped)
    if start is None:
        return None
    width = max(len(cells) for _, cells in filled[: start + 1])
    above = [(line, [as_text(cell) for cell in _padded(cells, width)]) for line, cells in filled[:start]]
    heading_row = max(range(len(above)), key=lambda row: _likeness(above[row][1]), default=0)
    line, headings = above[heading_row] if above else (0, [""] * width)
    head = [(number, _padded(cells, width)) for number, cells in filled[start:]]
    timed = {
        position
        for position in set().union(*stamped[start:])
        if position < width and _mostly([position in found for found in stamped[start:]], head, position)
    }
    if not timed:
        return None
    close = [" ".join(cells[position] for _, cells in above[heading_row:]) for position in range(width)]
    times = _time_columns(timed, headings, close, head)
    if zone := _stated_zone(above[:heading_row], headings, head):
        times = [replace(time, zone=time.zone or zone) for time in times]
    timed |= {time.time_of_day for time in times if time.time_of_day is not None}
    labels = [[cells[position] for _, cells in above if cells[position]] for position in range(width)]
    rest = chain((row for row in rows if row[0] >= filled[start][0]), sheet.rows)
    header = HeaderRow(line, headings, {}, [], filled[:heading_row])
    return TimedLayout(where, sheet._replace(rows=rest), header, labels, head, times, timed)


def _stated_zone(titles: list[tuple[int, list[str]]], headings: list[str], head: list[Row]) -> tzinfo | None:
    """The zone in a title such as "Time zone: UTC", or in a column of that name.

    An offset does not count, as "(UTC+01:00) Berlin" has summer time. So has Windows' "GMT Standard Time".
    """
    texts = {found[1] for _, cells in titles if (found := _ZONE_LABEL.match(" ".join(cells)[:200]))}
    for position, heading in enumerate(headings):
        if (found := _ZONE_LABEL.match(heading[:200])) and not found[1]:
            texts |= {as_text(cells[position])[:200] for _, cells in head} - {""}
    zones = {None if re.search(r"GMT|\(UTC\) (?!Coord)\w", text) else heading_zone(text) for text in texts}
    zone = zones.pop() if len(zones) == 1 else None
    return None if isinstance(zone, timezone) and zone is not UTC else zone


def _padded(cells: list[Cell], width: int) -> list[Cell]:
    return cells + [""] * (width - len(cells))


def _mostly(is_stamp: list[bool], head: list[Row], position: int) -> bool:
    return 2 * sum(is_stamp) >= sum(cells[position] != "" for _, cells in head)


def _stamp_positions(rows: list[Row], day_zero: datetime) -> Iterator[set[int]]:
    """For each row, where it has times. A number counts only under a heading such as "Time"."""
    counted: set[int] = set()
    for _, cells in rows:
        found = {
            position
            for position, cell in enumerate(cells)
            if read_stamp(split_range(cell)[0]) or (position in counted and read_counted(cell, day_zero))
        }
        if not found:
            texts = (re.sub(r"[(\[].*", "", as_text(cell)[:200]) for cell in cells)
            counted |= {
                position for position, text in enumerate(texts) if _TIME_HEADING.fullmatch(bare(text))
            }
            counted |= {0} if len(cells) > 1 and cells[0] == "" else set()
        yield found


def _first_data_row(rows: list[Row], stamped: list[set[int]]) -> int | None:
    """A title may hold a time too, but not beside a number and above another such row."""
    wide = [row for row, (_, cells) in enumerate(rows) if stamped[row] and len(cells) > 1]
    numeric = [
        row
        for row in wide
        if any(is_number(cell) for at, cell in enumerate(rows[row][1]) if at not in stamped[row])
    ]
    followed = [row for row in numeric if row + 1 == len(rows) or stamped[row] & stamped[row + 1]]
    if not wide:
        return None
    start = (followed or numeric or wide)[0]
    while start and stamped[start - 1] & stamped[start]:
        start -= 1
    # A remark or a repeated header may follow the very first row.
    earlier = [row for row in numeric if row < start and stamped[row] == stamped[start]]
    return earlier[0] if earlier and len(rows[earlier[0]][1]) == len(rows[start][1]) else start


def _likeness(texts: list[str]) -> tuple[bool, int, bool]:
    """How much a row looks like the header, and not like a title, a comment or a row of units."""
    names_time = any(_TIME_HEADING.fullmatch(bare(text[:200])) for text in texts)
    return not texts[0].startswith("#"), len(set(texts) - {""}), names_time


def _first_hour(heading: str, cells: list[Cell]) -> int | None:
    """For a column of hours that are counted 0 to 23, or 1 to 24. Without either end it cannot be told."""
    numbers = set(map(as_text, cells)) if bare(heading) in _HOUR_HEADINGS else set()
    return 0 if "0" in numbers else 1 if "24" in numbers else None


def _clock_position(day: int, width: int, head: list[Row]) -> int | None:
    """The column with the time of day. It follows the date, or else stands near dates that come again."""
    days = [cells[day] for _, cells in head]
    are_bare = 2 * len(set(days)) <= len(days) and not any(
        stamp.second for cell in set(days) if (stamp := read_stamp(cell))
    )
    for position in (day + 1, day - 1, day + 2) if are_bare else (day + 1,):
        cells = [row[position] for _, row in head if 0 <= position < width and row[position] != ""]
        if 2 * sum(map(is_time_of_day, cells)) > len(cells):
            return position
    return None


def _time_columns(
    timed: set[int], headings: list[str], close: list[str], head: list[Row]
) -> list[TimeColumn]:
    """One for each run of neighbouring columns of times. `close` is the text from each heading down."""
    runs: list[list[int]] = []
    for position in sorted(timed):
        if position - 1 not in timed:
            runs.append([])
        runs[-1].append(position)
    preferred = [position for position in timed if headings[position] in _PREFERRED_HEADINGS]
    columns = []
    for run in [preferred] if len(preferred) == 1 else runs:
        first = next((position for position in run if heading_zone(close[position])), run[0])
        after = first + 1
        beside = [cells[after] for _, cells in head if after < len(headings) and cells[after] != ""]
        first_hour = _first_hour(headings[after], beside) if beside else None
        clock = after if first_hour is not None else _clock_position(first, len(headings), head)
        names = [first] if clock is None else [first, clock]
        day_first = any(_DAY_FIRST_HEADING.fullmatch(bare(headings[position])) for position in names)
        columns.append(
            TimeColumn(
                first,
                time_of_day=clock,
                end=after if after in run and _END_HEADING.search(headings[after]) else None,
                zone=heading_zone(" ".join(close[position] for position in names)),
                usual_order="dmy" if day_first else "",
                first_hour=first_hour,
                ends_periods=clock is None and bool(_END_HEADING.search(headings[first])),
            )
        )
    return columns
