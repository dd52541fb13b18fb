"""Reading the store, from any thread or process, while the agent writes to it.

Every read is a short transaction, since a long one would keep the write-ahead log from being reused.
"""

import contextlib
import math
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from agent.events import Event
from agent.history.damage import find_damage
from agent.history.packing import NO_POINTS, POINT, Points, latest_by_time, unpack_json, unpack_points
from agent.history.schema import MIGRATIONS, STORE_NAME, LogRow, connect, stored_format
from models.errors import InputError, SitepilotError

CHUNKS_AT_ONCE = 100
"""Chunks read in one transaction: at most 200,000 points, or 6 MB of memory."""
SEVERITY_SHIFT = 30
"""The top two bits of an OPC UA status code are zero when it is good."""
POINTS_PER_SLICE = 4
"""Thinning keeps a slice's lowest, highest, first gap and last."""
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def moment(time_ns: int) -> datetime:
    return EPOCH + timedelta(microseconds=time_ns // 1000)


@contextlib.contextmanager
def open_store(folder: Path, *, any_format: bool = False) -> Iterator[sqlite3.Connection]:
    """For a command. SQLite gives the files that root makes beside the store to the store's owner."""
    path = folder / STORE_NAME
    try:
        version = stored_format(path)
        if version == 0:
            raise InputError(f"{path}: there is no store here; give the agent's folder with --state-dir")
        if version < len(MIGRATIONS) and not any_format:
            raise InputError(
                f"{path}: the store has the older format {version}; start the agent to upgrade it"
            )
        with contextlib.closing(connect(path)) as db:
            yield db
    except PermissionError:
        raise InputError(f"{folder}: permission denied; run this as root or as the agent's user") from None
    except (sqlite3.Error, UnicodeDecodeError) as error:
        advice = "; the store is damaged, and the agent salvages it at its next start"
        raise SitepilotError(f"{path}: {error}{advice if find_damage(path, error) else ''}") from None


class Reader:
    def __init__(
        self, db: sqlite3.Connection, unwritten: Sequence[LogRow] = (), only: int | None = None
    ) -> None:
        """`unwritten` rows wait for the disk. With `only`, no other signal will be asked for."""
        self._db = db
        self.unreadable = 0
        """Points that were passed over because their checksum is wrong."""
        # The journal is read before the chunks, so a fold in between repeats points and hides none.
        rows = db.execute("SELECT points, data FROM journal ORDER BY id").fetchall()
        rows += [(row.points, row.data) for row in unwritten if row.table == "journal"]
        parts = (self._unpack(*row) for row in rows)
        recent = np.concatenate([NO_POINTS, *(p if only is None else p[p["signal"] == only] for p in parts)])
        self._recent = recent[np.argsort(recent["signal"], kind="stable")]
        self._recent_signals = self._recent["signal"].copy()

    def _unpack(self, count: int, data: bytes) -> Points:
        points = unpack_points(data)
        self.unreadable += count - len(points)
        return points

    def _journal(self, signal: int) -> Points:
        first, end = (np.searchsorted(self._recent_signals, signal, side) for side in ("left", "right"))
        return self._recent[first:end]

    def points(self, signal: int, start_ns: int, end_ns: int) -> Iterator[Points]:
        """A signal's points from `start_ns` to `end_ns` inclusive, in order of time, a part at a time."""
        query = "SELECT first_ns, id FROM chunks WHERE signal = ? AND time_ns >= ? AND first_ns <= ?"
        chunks = sorted(self._db.execute(query, (signal, start_ns, end_ns)))
        waiting = {math.inf: self._journal(signal)}
        for place in range(0, len(chunks) + 1, CHUNKS_AT_ONCE):
            ids = ",".join(str(number) for _, number in chunks[place : place + CHUNKS_AT_ONCE])
            for number, *row in self._db.execute(f"SELECT id, points, data FROM chunks WHERE id IN ({ids})"):
                waiting[number] = (part := self._unpack(*row))[part["signal"] == signal]
            # Chunks overlap when a plan is revised or the clock is set back, so only what lies before
            # the next chunk is final.
            later = chunks[place + CHUNKS_AT_ONCE : place + CHUNKS_AT_ONCE + 1]
            final_to = later[0][0] - 1 if later else end_ns
            points = np.concatenate([NO_POINTS, *(waiting[number] for number in sorted(waiting))])
            points = latest_by_time(points[(points["time"] >= start_ns) & (points["time"] <= final_to)])
            if len(points):
                yield points
            start_ns = max(start_ns, final_to + 1)
            waiting = {n: part for n, part in waiting.items() if len(part) and part["time"].max() >= start_ns}

    def last_before(self, signal: int, time_ns: int) -> Points:
        """The one point in force just before `time_ns`, if there is any."""
        query = "SELECT max(time_ns) FROM chunks WHERE signal = ? AND time_ns < ?"
        since = self._db.execute(query, (signal, time_ns)).fetchone()[0] or 0
        query = "SELECT id, time_ns, value, status FROM pruned WHERE id = ? AND time_ns < ?"
        found = [np.array(self._db.execute(query, (signal, time_ns)).fetchall(), POINT)]
        found += [points[-1:] for points in self.points(signal, since, time_ns - 1)]
        return latest_by_time(np.concatenate(found))[-1:]

    def trend(self, signal: int, start_ns: int, end_ns: int, most: int) -> list[tuple[int, float | None]]:
        """At most `most` points, each holding until the next. None begins a gap."""
        before = self.last_before(signal, start_ns)
        query = "SELECT 0, id, NULL, 0 FROM stops WHERE id BETWEEN ? AND ?"
        since = int(before["time"][0]) if len(before) else start_ns
        stops = np.array(self._db.execute(query, (since, end_ns)).fetchall(), POINT)
        shown, thinned = NO_POINTS, False
        for points in self.points(signal, start_ns, end_ns):
            shown = np.concatenate([shown, _with_gaps(points)])
            if thinned := thinned or len(shown) > most:
                shown = _thin(shown, start_ns, end_ns, most)
        if not len(before) + len(shown):
            return []
        shown = latest_by_time(np.concatenate([stops, _with_gaps(before), shown]))
        shown["time"] = np.maximum(shown["time"], start_ns)
        shown = latest_by_time(shown)
        gaps = np.isnan(shown["value"])
        shown = shown[~(gaps & np.append(False, gaps[:-1]))]
        if len(shown) > most:
            shown = _thin(shown, start_ns, end_ns, most)[:most]
        return [(time_ns, None if math.isnan(value) else value) for _, time_ns, value, _ in shown.tolist()]


def _with_gaps(points: Points) -> Points:
    points = points.copy()
    points["value"][points["status"] >> SEVERITY_SHIFT != 0] = np.nan
    return points


def _thin(points: Points, start_ns: int, end_ns: int, most: int) -> Points:
    """The first point, and of each slice of the window its lowest, highest, first gap and last."""
    width = (end_ns - start_ns) // max(1, (most - 1) // POINTS_PER_SLICE) + 1
    slices, values = (points["time"] - start_ns) // width, points["value"]
    firsts = np.flatnonzero(np.diff(slices, prepend=-1))
    sizes = np.diff(firsts, append=len(points))
    kept = [np.zeros(1, int), firsts + sizes - 1]
    extremes = (values == np.repeat(best.reduceat(values, firsts), sizes) for best in (np.fmin, np.fmax))
    for wanted in (*extremes, np.isnan(values)):
        places = np.flatnonzero(wanted)
        kept.append(places[np.diff(slices[places], prepend=-1) != 0])
    return points[np.unique(np.concatenate(kept))]


def to_event(time_ns: int, kind: Any, data: bytes) -> Event | None:
    content = unpack_json(data)
    return Event(moment(time_ns), kind, content["text"], content["operator"]) if content else None


def latest_events(
    db: sqlite3.Connection, unwritten: Sequence[LogRow], limit: int, kinds: Collection[str] | None
) -> list[Event]:
    """Newest first."""
    where = "" if kinds is None else f"WHERE kind IN ({','.join('?' * len(kinds))})"
    query = f"SELECT id, time_ns, kind, data FROM events {where} ORDER BY id DESC LIMIT ?"
    rows = {row[0]: row[1:] for row in db.execute(query, (*(kinds or ()), limit))}
    for row in unwritten:
        if row.table == "events" and (kinds is None or row.extra[0] in kinds):
            rows[row.id] = (row.time_ns, row.extra[0], row.data)
    events = (to_event(*rows[number]) for number in sorted(rows, reverse=True)[:limit])
    return [event for event in events if event is not None]
