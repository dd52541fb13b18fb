"""A price file, or any other list of values by time, as it was downloaded."""

from datetime import tzinfo
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from agent.files.tables.body import Body
from agent.files.tables.cells import Cell, Row, as_text, bare, folded
from agent.files.tables.numbers import read_numbers
from agent.files.timed.stamps import split_range
from agent.files.timed.time_columns import TimedLayout, is_number, open_layouts
from agent.files.timed.times import Instants, Notation, Stamps
from models.errors import InputError
from models.local_time import DAY_SECONDS, HOUR_SECONDS, Seconds, from_wall
from models.schema import LARGEST, shown
from models.series import TimeSeries

_UNPUBLISHED = {"", "na", "ne", "nan", "null", "none"}
"""The letters of what stands for no value: a dash, N/A, and ENTSO-E's n/e."""
_REGULAR_SHARE = 0.8
"""A file has a fixed step if this share of its steps equal the one before. Else it lists changes."""
_MOST_NAMES_SHOWN = 20


def read_series(
    path: Path,
    *,
    column: str | None = None,
    zone: tzinfo | None = None,
    site_zone: tzinfo,
    scale: float = 1.0,
    offset: float = 0.0,
    date_order: str | None = None,
    decimal: str | None = None,
    table: str = "",
) -> TimeSeries:
    """The values under `column`, times `scale` plus `offset`, or an InputError that names the fault.

    Times with no offset are in `zone`, or else the heading's zone, or else `site_zone`. `table` is where
    these settings stand, such as "series.power_price", for messages.
    """
    prefix = f"{table}." if table else ""
    settings = (f"{prefix}{key}" for key in ("timezone", "date_order", "decimal"))
    notation = Notation(site_zone, zone, date_order, decimal, *settings)
    with open_layouts(path, [column] if column else []) as layouts:
        layout = _only_layout(layouts, column)
        rows = _rows(layout)
    position, rows = _chosen(layout, rows, column, f"{prefix}column")
    values = _values(layout, rows, position, notation) * scale + offset
    if (np.abs(values) > LARGEST).any():
        raise InputError(f"{layout.where}: with {prefix}scale, a value is larger than {LARGEST:g}")
    return _steps(layout, rows, position, values, notation, f"{prefix}column")


def _only_layout(layouts: list[TimedLayout], column: str | None) -> TimedLayout:
    fitting = [layout for layout in layouts if column and _named(layout, column)] or layouts
    if len(fitting) > 1:
        both = " and ".join(shown(layout.sheet.name) for layout in fitting[:2])
        raise InputError(f"{fitting[0].where}: the sheets {both} both hold such a table; keep only one")
    return fitting[0]


def _rows(layout: TimedLayout) -> list[Row]:
    width = range(len(layout.labels))
    header = layout.header._replace(headings=[layout.header.headings[at] or " " for at in width])
    keys = [layout.times[0].position]
    return list(Body(layout.sheet, header, list(width), keys, (), layout.where))


def _named(layout: TimedLayout, column: str) -> list[int]:
    """The columns with this heading, or else those whose heading starts with it."""
    wanted = folded(column)
    labels = {
        at: list(map(folded, texts)) for at, texts in enumerate(layout.labels) if at not in layout.timed
    }
    exact = [at for at, texts in labels.items() if wanted in texts]
    return exact or [at for at, texts in labels.items() if any(text.startswith(wanted) for text in texts)]


def _chosen(layout: TimedLayout, rows: list[Row], column: str | None, setting: str) -> tuple[int, list[Row]]:
    """The column of values and its rows. In a file with a row for each area, `column` may name the area."""
    others = [at for at in range(len(layout.labels)) if at not in layout.timed]
    numeric = [at for at in others if any(is_number(cells[at]) for _, cells in rows)]
    named = _named(layout, column) if column else numeric
    if column and not named:
        wanted, texts = folded(column), [at for at in others if at not in numeric]
        own = [row for row in rows if any(folded(as_text(row[1][at])) == wanted for at in texts)]
        named, rows = (numeric, own) if own and len(numeric) == 1 else ([], rows)
    if len(named) == 1 and named[0] in numeric:
        return named[0], rows
    if not numeric:
        raise InputError(f"{layout.where}: no column holds a number; its values may not be published yet")
    if len(named) > 1:
        rule, listed = "several columns could be meant", named
    else:
        rule = f"{shown(column)} holds no numbers" if named else f"no heading starts with {shown(column)}"
        listed = numeric
    names = ", ".join(shown(layout.name(at)) for at in listed[:_MOST_NAMES_SHOWN])
    raise InputError(f"{layout.where}: {rule}; set {setting} to one of {names}")


def _values(layout: TimedLayout, rows: list[Row], position: int, notation: Notation) -> NDArray[np.float64]:
    given = [row for row, (_, cells) in enumerate(rows) if bare(as_text(cells[position])) not in _UNPUBLISHED]
    name = layout.name(position)
    cells = {name: [rows[row][1][position] for row in given]}
    table = layout.table(cells, [rows[row][0] for row in given])
    values = np.full(len(rows), np.nan)
    values[given] = read_numbers(table, cells, notation.decimal, notation.decimal_setting)[name]
    return values


def _steps(
    layout: TimedLayout,
    rows: list[Row],
    position: int,
    values: NDArray[np.float64],
    notation: Notation,
    setting: str,
) -> TimeSeries:
    time = layout.time_of(position)
    kept = [row for row, (_, cells) in enumerate(rows) if time.cell(cells) != "" or np.isfinite(values[row])]
    rows, values = [rows[row] for row in kept], values[kept]
    stamps = Stamps(layout, time, notation)
    ranges = [split_range(time.cell(cells)) for _, cells in rows]
    ends = [end if time.end is None else row[1][time.end] for row, (_, end) in zip(rows, ranges, strict=True)]
    start_codes = _codes(stamps, [start for start, _ in ranges], rows)
    end_codes = _codes(stamps, ends, rows) if "" not in ends else None
    starts = stamps.instants(start_codes)
    remedy = f"if the file is in another zone, set {notation.zone_setting}"
    if (skipped := np.flatnonzero(np.isnan(starts.times) & np.isfinite(values))).size:
        line, cells = rows[skipped[0]]
        rule = f"does not exist in {stamps.zone}, as the clocks go forward; {remedy}"
        raise InputError(f"{layout.where}: line {line}: {shown(as_text(time.cell(cells)))} {rule}")
    order = np.lexsort((np.isnan(values), starts.times))[: np.isfinite(starts.times).sum()]
    repeats = np.diff(starts.times[order], prepend=np.nan) == 0
    if (clash := np.flatnonzero(repeats & (np.abs(np.diff(values[order], prepend=np.nan)) > 0))).size:
        raise _clash(layout, rows[order[clash[0] - 1]], rows[order[clash[0]]], position, remedy, setting)
    order = order[~repeats]
    starts = Instants(starts.times[order], starts.wall[order], starts.ends_days)
    if end_codes is not None:
        begin, end = starts.times, _stated_ends(starts, stamps.instants(end_codes).wall[order], stamps.zone)
    elif starts.ends_days or time.ends_periods:
        begin, end = -_implied_ends(-starts.times[::-1])[::-1], starts.times
    else:
        begin, end = starts.times, _implied_ends(starts.times)
        if (starts.wall % DAY_SECONDS == 0).all():  # whole days, of which the last may have 23 or 25 hours
            days = max(round((end[-1] - begin[-1]) / DAY_SECONDS), 1)
            end[-1] = _after(starts, starts.wall[-1:] + days * DAY_SECONDS, stamps.zone)[-1]
    edges = np.union1d(begin, end)
    steps = np.full(len(edges) - 1, np.nan)
    steps[np.searchsorted(edges, begin)] = values[order]
    return TimeSeries(edges, steps, notation.site_zone)


def _codes(stamps: Stamps, cells: list[Cell], rows: list[Row]) -> NDArray[np.int64]:
    codes = [stamps.code(cell, line) for cell, (line, _) in zip(cells, rows, strict=True)]
    if -1 in codes:
        raise stamps.not_a_time(cells[codes.index(-1)], rows[codes.index(-1)][0])
    return np.array(codes)


def _clash(
    layout: TimedLayout, first: Row, second: Row, position: int, remedy: str, setting: str
) -> InputError:
    for at, (one, other) in enumerate(zip(first[1], second[1], strict=False)):
        if one != other and at not in layout.timed and not is_number(one):
            remedy = f"set {setting} to {shown(one)} or {shown(other)}"
    time = shown(as_text(layout.time_of(position).cell(second[1])))
    return InputError(
        f"{layout.where}: lines {first[0]} and {second[0]} give two values for {time}; {remedy}"
    )


def _after(starts: Instants, wall: Seconds, zone: tzinfo) -> Seconds:
    """The instants of `wall` times, each of which ends the period of one of the last `starts`."""
    begin, begin_wall = starts.times[-len(wall) :], starts.wall[-len(wall) :]
    length = wall - begin_wall
    by_clock = from_wall(zone, wall)[0] - from_wall(zone, begin_wall)[0]
    return begin + np.where(length >= DAY_SECONDS, by_clock, length)


def _stated_ends(starts: Instants, wall: Seconds, zone: tzinfo) -> Seconds:
    """Each row ends where it says, but no later than the next begins. Files err at the clock changes."""
    wall = np.where((wall <= starts.wall) & (wall % DAY_SECONDS == 0), wall + DAY_SECONDS, wall)  # "23 - 00"
    ends = np.where(wall > starts.wall, _after(starts, wall, zone), _implied_ends(starts.times))
    following = np.append(starts.times[1:], np.inf)
    return np.where(wall == np.append(starts.wall[1:], np.nan), following, np.minimum(ends, following))


def _implied_ends(starts: Seconds) -> Seconds:
    """Each row lasts until the next, unless rows are missing from a fixed step of an hour or less."""
    steps = np.diff(starts)
    if not steps.size:
        return starts + HOUR_SECONDS
    beside = np.maximum(np.append(0, steps[:-1]), np.append(steps[1:], 0))
    usual = np.where(beside > HOUR_SECONDS, np.median(steps), beside)
    changes = np.diff(steps) != 0
    if changes.size and changes.mean() <= 1 - _REGULAR_SHARE and np.median(steps) <= HOUR_SECONDS:
        steps = np.minimum(steps, usual)
    return starts + np.append(steps, steps[-1])
