"""Where the outbox is heading: whether it falls behind, and how long an outage of InfluxDB it could hold."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from agent.history import upkeep
from agent.history.schema import PAGE_BYTES, Total

SLOT_SECONDS = 5.0
"""The flow is summed in slots this long. Each spans several requests, and so a moment with little waiting."""
RATE_SLOTS = 120
"""The present rate is the mean of ten minutes."""
SETTLED_SLOTS = 6
"""Half a minute of flow is needed for a warning, since a new subscription sends every tag at once."""
TREND_SLOTS = 5
"""The backlog is compared with that of 20 s before, which outlasts a few retries."""
MOST_HOURS = 8760.0
"""A year stands for any longer time, and for a site that records nothing."""

EMPTY_FILE_BYTES = 25 * PAGE_BYTES
"""The first page of each table and index."""
SAMPLE_BYTES = 8
"""A noisy sample in the journal."""
CHUNK_OVERHEAD_BYTES = 60
"""What a chunk takes beyond an outbox row: four more numbers, and an entry in the index."""
PAGE_SLACK = 1.3
"""Rows of mixed sizes leave about a quarter of each page empty."""
FIRST_CHUNK_BYTES = 600
"""The size taken for a chunk until there are some: 100 noisy samples, as at 2,000 tags."""
ROW_OVERHEAD_BYTES = 28
"""What an outbox row takes besides its lines: four numbers and SQLite's header."""
# From SQLite's file format: the room in a leaf and in an overflow page, the largest row that a leaf holds
# whole, and the least that it holds of a larger one.
_LEAF, _OVERFLOW = PAGE_BYTES - 8, PAGE_BYTES - 4
_MOST_LOCAL, _LEAST_LOCAL = PAGE_BYTES - 35, (PAGE_BYTES - 12) * 32 // 255 - 23


def bytes_in_file(data_bytes: int) -> float:
    """What an outbox row takes among rows of its size. One of 2.1 kB, say, has a page of 4 kB to itself."""
    size = local = data_bytes + ROW_OVERHEAD_BYTES
    if size > _MOST_LOCAL:
        local = _LEAST_LOCAL + (size - _LEAST_LOCAL) % _OVERFLOW
        local = local if local <= _MOST_LOCAL else _LEAST_LOCAL
    return PAGE_BYTES * (1 / (_LEAF // local) + -(-(size - local) // _OVERFLOW))


def outbox_room(totals: Mapping[str, Total], limit: int, disk_bytes: int) -> float:
    """The bytes that the outbox can still take before it loses a point.

    By then the embedded history has given way down to its floor. `disk_bytes` is the most that the disk
    lets the file grow to.
    """
    chunks, outbox = totals["chunks"], totals["outbox"]
    chunk_bytes = chunks.bytes / chunks.entries if chunks.bytes > 0 < chunks.entries else FIRST_CHUNK_BYTES
    history = (
        upkeep.FLOORS["chunks"] * limit * (1 + (ROW_OVERHEAD_BYTES + CHUNK_OVERHEAD_BYTES) / chunk_bytes)
    )
    journal = min(upkeep.FOLD_SHARE * limit, upkeep.FOLD_POINTS * SAMPLE_BYTES)
    others = sum(min(totals[table].bytes, upkeep.FLOORS[table] * limit) for table in ("events", "rejected"))
    taken = EMPTY_FILE_BYTES + PAGE_SLACK * (history + journal + others + totals["solves"].bytes)
    if outbox.bytes > 0 < outbox.entries:
        taken += outbox.entries * bytes_in_file(outbox.bytes // outbox.entries)
    return max(0.0, min(upkeep.PRUNE_AT * limit, disk_bytes) - taken)


@dataclass
class _Slot:
    began: float
    least_waiting: int
    points: int = 0
    size: float = 0.0


class OutboxFlow:
    """Times are real seconds, since an outage concerns computers and not the plant."""

    def __init__(self) -> None:
        self._slots: deque[_Slot] = deque(maxlen=RATE_SLOTS + 1)
        self._waiting = 0

    def note(self, now: float, waiting: int, points: int = 0, size: float = 0.0) -> None:
        """`points` have just been queued, in `size` bytes of the file, and `waiting` are there in all."""
        if not self._slots or now >= self._slots[-1].began + SLOT_SECONDS:
            self._slots.append(_Slot(now, waiting))
        slot, self._waiting = self._slots[-1], waiting
        slot.least_waiting = min(slot.least_waiting, waiting)
        slot.points, slot.size = slot.points + points, slot.size + size

    @property
    def is_settled(self) -> bool:
        return len(self._slots) > SETTLED_SLOTS

    @property
    def is_falling_behind(self) -> bool:
        """Whether even at its lowest the backlog holds more than a slot's intake, and has kept growing."""
        slots = list(self._slots)[-TREND_SLOTS - 1 : -1]
        if len(slots) < TREND_SLOTS:
            return False
        first, middle, last = (slots[n].least_waiting for n in (0, TREND_SLOTS // 2, -1))
        intake = sum(slot.points for slot in slots) / len(slots)
        return first < min(middle, last, self._waiting) and last > intake

    def hours_to_fill(self, room: float) -> float | None:
        """None until a rate is known. At first the busiest slot is left out, as the burst of a start."""
        slots = list(self._slots)
        spans = [(slot.size, after.began - slot.began) for slot, after in pairwise(slots)]
        if len(spans) < RATE_SLOTS:
            spans = sorted(spans)[:-1]
        if not spans:
            return None
        size, seconds = map(sum, zip(*spans, strict=True))
        return min(MOST_HOURS, room / size * seconds / 3600) if size else MOST_HOURS
