"""Rows on their way to the disk. They pile up here only while it cannot be written."""

from collections import deque
from collections.abc import Callable, Iterable

from agent.history.schema import LogRow

MOST_BYTES = 24_000_000
"""About five minutes of 2,000 tags at 2 Hz, and a fifth of the agent's usual memory."""
ROW_BYTES = 300
"""What Python needs for a row besides its data."""
TRIM_TO = 0.95
"""The share of `MOST_BYTES` left by a trim, so that not every commit needs one."""


def _size(row: LogRow) -> int:
    return len(row.data) + ROW_BYTES


class WriteQueue:
    def __init__(self) -> None:
        self.rows: deque[LogRow] = deque()
        self._bytes = 0

    def add(self, rows: Iterable[LogRow]) -> None:
        for row in rows:
            self.rows.append(row)
            self._bytes += _size(row)

    def first(self, size: int) -> list[LogRow]:
        """The oldest rows, until they hold `size` bytes."""
        rows = []
        for row in self.rows:
            if size <= 0:
                break
            rows.append(row)
            size -= _size(row)
        return rows

    def written(self, count: int) -> None:
        for _ in range(count):
            self._bytes -= _size(self.rows.popleft())

    def discard(self, unwanted: Callable[[LogRow], bool], down_to: float = 0) -> list[LogRow]:
        """Take out unwanted rows, oldest first, until `down_to` bytes are left."""
        kept, gone = deque[LogRow](), []
        for row in self.rows:
            if self._bytes > down_to and unwanted(row):
                gone.append(row)
                self._bytes -= _size(row)
            else:
                kept.append(row)
        self.rows = kept
        return gone

    def keep_to_limit(self, lent_to: int) -> list[LogRow]:
        """Returns the rows that had to go. Those that have another copy go first."""
        if self._bytes <= MOST_BYTES:
            return []
        gone = self.discard(lambda row: not row.sole, TRIM_TO * MOST_BYTES)
        if self._bytes > MOST_BYTES:
            gone += self.discard(lambda row: row.table != "outbox" or row.id > lent_to, TRIM_TO * MOST_BYTES)
        return gone
