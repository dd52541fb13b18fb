"""The outbox and the points set aside, as a command sees them."""

import sqlite3
from collections.abc import Iterator
from typing import Any

from agent.history.alarms import counts
from agent.history.database import Condition
from agent.history.packing import expand
from agent.history.salvage import Essentials
from agent.history.schema import PAGE_BYTES, read_totals, transaction

MOST_REASONS = 20
"""As many as fit on a screen."""
ROWS_AT_ONCE = 100
"""Rows read in one transaction, which must be short while the agent writes."""


def summary(db: sqlite3.Connection) -> dict[str, Any]:
    found = Essentials()
    query = "SELECT reason, sum(points) FROM rejected GROUP BY 1 ORDER BY 2 DESC, max(id) DESC LIMIT ?"
    with transaction(db, "DEFERRED"):
        found.read(db)
        totals, reasons = read_totals(db), db.execute(query, (MOST_REASONS,)).fetchall()
        (pages,) = db.execute(
            "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count"
        ).fetchone()
    numbers = counts(Condition(found.facts, totals, pages * PAGE_BYTES, totals["outbox"].points))
    del numbers["held_in_memory"]  # only the agent knows
    return {**numbers, "reasons": [{"reason": reason, "points": points} for reason, points in reasons]}


def rejected_lines(db: sqlite3.Connection) -> Iterator[str]:
    after = -1
    query = "SELECT id, data FROM rejected WHERE id > ? LIMIT ?"
    while rows := db.execute(query, (after, ROWS_AT_ONCE)).fetchall():
        yield from (text.decode() for _, data in rows if (text := expand(data)))
        after = rows[-1][0]


def mark_for_resending(db: sqlite3.Connection) -> int:
    """The agent moves marked rows to the outbox, as only it hands out ids. Returns the number of points."""
    with transaction(db):
        db.execute("UPDATE rejected SET resend = 1")
        return read_totals(db)["rejected"].points
