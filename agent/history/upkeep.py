"""Folding the journal into chunks, and pruning. Each job yields often, so that commits stay on time."""

from collections.abc import Callable, Iterator

import numpy as np

from agent.history.database import Database
from agent.history.packing import NO_POINTS, latest_by_time, pack_points, unpack_points
from agent.history.schema import PAGE_BYTES, insert, read_totals

FOLD_POINTS, FOLD_ENTRIES, FOLD_SHARE = 200_000, 600, 0.05
"""The journal is folded at so many points, commits or of the limit, since every trend reads all of it."""
FOLD_SIGNALS = 4000
"""A fold takes `FOLD_POINTS` for each so many signals, so that a chunk has 50 points to share its cost."""
CHUNK_POINTS = 2000
"""The most in one chunk, which is read whole for any of its points."""
MOST_SOLVES = 5000
"""Saved solves: over half a year of hourly advice."""
STEP_ROWS, STEP_BYTES = 2000, 4_000_000
"""The most that one step deletes or gives back to the disk, so that it takes a small part of a second."""
DAY_NS = 86_400 * 10**9
PRUNE_AT = 0.9
"""The share of the limit from which the oldest rows go. The rest is room for folding."""
FLOORS = {"chunks": 0.1, "events": 0.05, "rejected": 0.05, "outbox": 0.0}
"""What gives way to the limit, in this order, and the share of the limit that each may keep."""
SOLVES_SHARE = 0.1
"""The share of the limit that saved solves may take."""
FEWEST_SOLVES = 2
"""Kept whatever their size, so that there is always something to bundle."""
PRUNE_EXTRA = 0.01
"""The share of the limit that goes beyond the excess, so that not every commit needs pruning."""


def fold(db: Database, limit: int) -> Iterator[None]:
    """Regroup the journal by signal, once it is long.

    Filing each sample under its signal at once would rewrite a page per signal at every commit.
    """
    total, most_bytes = read_totals(db.sql)["journal"], FOLD_SHARE * limit
    most_points = FOLD_POINTS * max(
        1, db.sql.execute("SELECT count() FROM signals").fetchone()[0] / FOLD_SIGNALS
    )
    if total.points < most_points and total.entries < FOLD_ENTRIES and total.bytes < most_bytes:
        return
    parts, count, size, last, lost, sole = [NO_POINTS], 0, 0, -1, 0, None
    while count < most_points and size < most_bytes:
        row = db.sql.execute("SELECT id, sole, data FROM journal WHERE id > ? LIMIT 1", (last,)).fetchone()
        if row is None or sole not in (None, bool(row[1])):
            break
        last, sole = row[0], bool(row[1])
        parts.append(unpack_points(row[2]))
        count, size = count + len(parts[-1]), size + len(row[2] or b"")
        lost += 0 if len(parts[-1]) else row[1]
        yield
    points, chunks = np.concatenate(parts), []
    del parts
    order = np.argsort(points["signal"], kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(points["signal"][order])) + 1):
        series = latest_by_time(points[places])
        for start in range(0, len(series), CHUNK_POINTS):
            chunk = series[start : start + CHUNK_POINTS]
            signal, time_ns, value, status = chunk[-1].item()
            head = (db.facts.new_id(), time_ns, len(chunk), len(chunk) if sole else 0)
            chunks.append((*head, signal, int(chunk["time"][0]), value, status, pack_points(chunk)))
        yield
    with db.writing() as sql:
        sql.execute("DELETE FROM journal WHERE id <= ?", (last,))
        insert(sql, "chunks", chunks)
        db.facts.lost += lost


def _remove(db: Database, table: str, where: str, *, is_loss: bool = True) -> int:
    """Delete rows and count their points. Returns how many rows went."""
    query = f"SELECT count(), total(points), total(sole) FROM {table} WHERE {where}"
    rows, points, sole = map(int, db.sql.execute(query).fetchone())
    if not rows:
        return 0
    with db.writing() as sql:
        if table == "chunks":
            sql.execute(
                f"""INSERT INTO pruned SELECT signal, time_ns, last_value, last_status FROM chunks
                WHERE {where} ON CONFLICT (id) DO UPDATE SET time_ns = excluded.time_ns,
                value = excluded.value, status = excluded.status WHERE excluded.time_ns >= pruned.time_ns"""
            )
        sql.execute(f"DELETE FROM {table} WHERE {where}")
        if table == "solves":
            sql.execute("DELETE FROM texts WHERE last_solve < (SELECT min(id) FROM solves)")
        lost = sole if is_loss else 0
        db.facts.lost += lost
        db.facts.pruned += points - lost
    return rows


def _oldest(db: Database, table: str, size: float, after: int = -1) -> str:
    """A condition for the oldest rows past the id `after`, until they hold `size` bytes or are many."""
    query = f"""SELECT max(id) FROM (SELECT id, sum(bytes) OVER (ORDER BY id) - bytes AS before FROM
        (SELECT id, length(data) AS bytes FROM {table} WHERE id > ? LIMIT {STEP_ROWS})) WHERE before < ?"""
    last = db.sql.execute(query, (after, min(size, STEP_BYTES))).fetchone()[0]
    return f"id > {after} AND id <= {last or after}"


def keep_to_limit(db: Database, limit: int, lent_to: Callable[[], int]) -> Iterator[None]:
    """Outbox rows up to the id `lent_to` are on their way to InfluxDB, and are left alone."""
    while (excess := db.sizes()[0] - PRUNE_AT * limit) > 0:
        totals = read_totals(db.sql)
        table = next((name for name, share in FLOORS.items() if totals[name].bytes > share * limit), "chunks")
        size = min(excess + PRUNE_EXTRA * limit, totals[table].bytes - FLOORS[table] * limit)
        if not _remove(db, table, _oldest(db, table, size, lent_to() if table == "outbox" else -1)):
            break
        yield
    used, free = db.sizes()
    if free and used + free > limit:  # the limit was lowered, or a burst came
        pages = min(STEP_BYTES, used + free - limit) // PAGE_BYTES + 1
        db.sql.executescript(f"PRAGMA incremental_vacuum({pages})")


def make_room(db: Database, size: int) -> Iterator[None]:
    """On a disk with no space left, free `size` bytes within the file, from history that has another copy."""
    while (lacking := size - db.sizes()[1]) > 0:
        if not _remove(db, "chunks", f"sole = 0 AND {_oldest(db, 'chunks', lacking)}"):
            return
        yield


def bound_solves(db: Database, limit: int) -> Iterator[None]:
    while (total := read_totals(db.sql)["solves"]).entries > FEWEST_SOLVES:
        texts = db.sql.execute("SELECT total(length(data)) FROM texts").fetchone()[0]
        if total.entries <= MOST_SOLVES and total.bytes + texts <= SOLVES_SHARE * limit:
            return
        if not _remove(db, "solves", "id = (SELECT min(id) FROM solves)"):
            return
        yield


def expire(db: Database, keep_days: int, today: int) -> Iterator[None]:
    """Only days on which the agent ran count, so that a clock that jumps ahead cannot erase the history."""
    query = "SELECT id FROM days WHERE id <= ? ORDER BY id DESC LIMIT 1 OFFSET ?"
    if (first_day := db.sql.execute(query, (today, keep_days)).fetchone()) is None:
        return
    cutoff = first_day[0] * DAY_NS
    for table in ("chunks", "events", "solves"):
        after = -1
        while True:
            query = (
                f"SELECT max(id), min(time_ns) FROM (SELECT id, time_ns FROM {table} WHERE id > ? LIMIT ?)"
            )
            last, earliest = db.sql.execute(query, (after, STEP_ROWS)).fetchone()
            if last is None:
                break
            if earliest < cutoff:
                _remove(db, table, f"id > {after} AND id <= {last} AND time_ns < {cutoff}", is_loss=False)
            after = last
            yield
