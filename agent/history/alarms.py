"""What the store has to tell people: its standing alarms, and its counts."""

import math
import time

from agent.clock import Clock
from agent.files.settings.history import HistorySettings
from agent.history.database import Condition
from agent.history.salvage import DAMAGED_NAME

WARN_AT = 0.7
"""The share of the disk limit from which we warn, if history with no other copy would be the next to go."""
UNDELIVERED_SHARE = 0.15
"""With this share of the limit undelivered, delivery is in trouble, and is named as the remedy."""
STANDS_NS = 3600 * 10**9
"""An alarm about something that happened stands for this long, in plant time."""
SETTLE_SECONDS = 5.0
"""A disk on the edge of full takes some writes and refuses others, and its alarm must not chatter."""
OUTAGE_MARGIN = 1.1
"""The rate of samples wanders, and the warning about it must not come and go."""
BEHIND = "History comes in faster than InfluxDB takes it, so the outbox grows and its trends are late."
_HAPPENED = {
    "lost": "History has been lost; the count is in /metrics and in `sitepilot outbox`.",
    "rejected": "InfluxDB refused some points, which are set aside; see `sitepilot outbox`.",
    "damaged": f"The store was damaged. What can be read goes to a new one; {DAMAGED_NAME} is the old.",
    "bug": "The store met a bug in sitepilot, and has kept its file; please report it, with the log.",
}


class Alarms:
    """The sentences hold no running numbers, so that each is announced once."""

    def __init__(self, clock: Clock, seen: dict[str, int]) -> None:
        self._clock, self._seen = clock, seen | {"bug": 0}
        self._last_ns: dict[str, int] = {}
        self._failure, self._failed_at = "", -math.inf

    def standing(self, condition: Condition, settings: HistorySettings, bugs: int) -> dict[str, str]:
        now_ns, found = self._clock.now_ns(), {}
        for key, sentence in _HAPPENED.items():
            if (count := bugs if key == "bug" else getattr(condition.facts, key)) > self._seen[key]:
                self._seen[key], self._last_ns[key] = count, now_ns
            if key in self._last_ns and abs(now_ns - self._last_ns[key]) < STANDS_NS:
                found[key] = sentence
        if condition.failure is not None:
            self._failure, self._failed_at = condition.failure, time.monotonic()
        if time.monotonic() < self._failed_at + SETTLE_SECONDS:
            found["disk"] = (
                f"The store cannot be written ({self._failure}), so new history is held in memory."
            )
        if condition.low_space:
            found["space"] = "The disk that holds the state folder is nearly full."
        if warning := _limit_warning(condition, settings):
            found["limit"] = warning
        return found


def outage_warning(condition: Condition, settings: HistorySettings, *, stands: bool) -> str | None:
    """No fault, since nothing is wrong yet. If it `stands` already, it takes a margin to end it."""
    hours, wanted = condition.outage_hours, settings.outage_hours
    if hours is None or not condition.rate_is_settled or hours >= wanted * (OUTAGE_MARGIN if stands else 1):
        return None
    remedy = "free space on its disk" if condition.disk_decides else "raise history.max_disk_mb"
    return (
        f"The store can hold only {hours:.{0 if hours >= 10 else 1}f} h of an InfluxDB outage at the present "
        f"rate; for {wanted:g} h, {remedy}."
    )


def _limit_warning(condition: Condition, settings: HistorySettings) -> str | None:
    totals, limit = condition.totals, settings.max_bytes
    if condition.used_bytes < WARN_AT * limit:
        return None
    near = f"The store is near its limit of {settings.max_disk_mb:g} MB, where the oldest"
    if totals["outbox"].bytes + totals["rejected"].bytes > UNDELIVERED_SHARE * limit:
        return f"{near} undelivered history is dropped; restore delivery, or raise history.max_disk_mb."
    if totals["chunks"].sole or totals["journal"].sole:
        return (
            f"{near} history is dropped; export it, and raise history.max_disk_mb or set history.keep_days."
        )
    return None


def counts(condition: Condition) -> dict[str, int]:
    facts, totals = condition.facts, condition.totals
    return {
        "stored": totals["journal"].points + totals["chunks"].points + totals["events"].points,
        "waiting": condition.waiting,
        "set_aside": totals["rejected"].points,
        "held_in_memory": sum(
            row.points for row in condition.unwritten if row.table in ("journal", "events")
        ),
        "delivered": facts.delivered,
        "rejected": facts.rejected,
        "pruned": facts.pruned,
        "lost": facts.lost,
        "damaged": facts.damaged,
        "solves": totals["solves"].entries,
        "bytes": condition.used_bytes,
    }
