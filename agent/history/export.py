"""The embedded store's history as CSV."""

import csv
import io
import math
import sqlite3
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple, TextIO

import numpy as np

from agent.history.packing import Points, signal_id
from agent.history.reading import Reader, to_event
from models.errors import InputError
from models.schema import nearest, shown

EVENTS_AT_ONCE = 1000
"""Events read in one transaction, which must be short while the agent writes."""


class Exported(NamedTuple):
    rows: int
    unreadable: int
    """Points left out because they are damaged."""


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _cells(*texts: str) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(map(_as_text, texts))
    return line.getvalue().removesuffix("\r\n")


def _times(times_ns: np.ndarray) -> list[str]:
    return np.datetime_as_string(times_ns.astype("datetime64[ns]"), "us", "UTC").tolist()


def _stored_signals(db: sqlite3.Connection) -> list[tuple[str, str, int]]:
    """Points whose name was lost with a damaged file still come out, under their id."""
    names = {key: (measurement, name) for key, measurement, name in db.execute("SELECT * FROM signals")}
    whole = {key: name for key, name in names.items() if signal_id(*name) == key}
    keys = {
        *names,
        *(key for (key,) in db.execute("SELECT DISTINCT signal FROM chunks") if isinstance(key, int)),
    }
    return [(*whole.get(key, ("process", f"unknown.{key}")), key) for key in keys]


def choose_signals(
    db: sqlite3.Connection, measurement: str | None, patterns: Sequence[str]
) -> list[tuple[str, str, int]]:
    """Measurement, name and id. In a pattern only `*` is special, since names may hold brackets."""
    known = [signal for signal in _stored_signals(db) if measurement in (None, signal[0])]
    chosen = set() if patterns else set(known)
    for pattern in patterns:
        literal = pattern.replace("[", "[[]").replace("?", "[?]")
        if not (matches := {signal for signal in known if fnmatchcase(signal[1], literal)}):
            hint = nearest(pattern, dict.fromkeys(name for _, name, _ in known))
            raise InputError(f"--signal {shown(pattern)}: the store has no such signal; {hint}")
        chosen |= matches
    return sorted(chosen)


def _lines(points: Points, names: str, has_status: bool) -> str:
    columns = zip(_times(points["time"]), points["value"].tolist(), points["status"].tolist(), strict=True)
    return "".join(
        f"{time},{names},{'' if math.isnan(value) else value},{status if has_status else ''}\n"
        for time, value, status in columns
    )


def write_points(
    db: sqlite3.Connection, file: TextIO, signals: Sequence[tuple[str, str, int]], start_ns: int, end_ns: int
) -> Exported:
    """One signal after another, each in order of time, up to but without `end_ns`."""
    reader, rows = Reader(db), 0
    file.write("time,measurement,signal,value,status\n")
    for measurement, name, key in signals:
        for points in reader.points(key, start_ns, end_ns - 1):
            file.write(_lines(points, _cells(measurement, name), measurement == "process"))
            rows += len(points)
    return Exported(rows, reader.unreadable)


def write_events(db: sqlite3.Connection, file: TextIO, start_ns: int, end_ns: int) -> Exported:
    file.write("time,kind,operator,text\n")
    query = """SELECT id, time_ns, kind, data FROM events WHERE id > ? AND time_ns >= ? AND time_ns < ?
        ORDER BY id LIMIT ?"""
    after, rows, unreadable = -1, 0, 0
    while found := db.execute(query, (after, start_ns, end_ns, EVENTS_AT_ONCE)).fetchall():
        for time, (_, *row) in zip(_times(np.array([row[1] for row in found])), found, strict=True):
            if event := to_event(*row):
                file.write(f"{time},{_cells(event.kind, event.operator or '', event.text)}\n")
            rows, unreadable = rows + (event is not None), unreadable + (event is None)
        after = found[-1][0]
    return Exported(rows, unreadable)
