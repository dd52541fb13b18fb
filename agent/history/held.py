"""Rows on their way to the disk. They pile up here only while it cannot be written."""

from collections import deque
from collections.abc import Callable, Iterable

from agent.history.schema import Row

MOST_BYTES = 24_000_000


def _size(row: Row) -> int:
    return len(row.data) + 300


class Held:
    def __init__(self) -> None:
        self.rows: deque[Row] = deque()
        self._bytes = 0

    def add(self, rows: Iterable[Row]) -> None:
        for row in rows:
            self.rows.append(row)
            self._bytes += _size(row)

    def first(self, size: int) -> list[Row]:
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

    def discard(self, unwanted: Callable[[Row], bool], down_to: float = 0) -> list[Row]:
        """Take out unwanted rows, oldest first, until `down_to` bytes are left."""
        kept, gone = deque[Row](), []
        for row in self.rows:
            if self._bytes > down_to and unwanted(row):
                gone.append(row)
                self._bytes -= _size(row)
            else:
                kept.append(row)
        self.rows = kept
        return gone

    def keep_to_limit(self, lent_to: int) -> list[Row]:
        """Returns the rows that had to go. Those that have another copy go first."""
        if self._bytes <= MOST_BYTES:
            return []
        gone = self.discard(lambda row: not row.sole, 0.95 * MOST_BYTES)
        if self._bytes > MOST_BYTES:
            gone += self.discard(lambda row: row.table != "outbox" or row.id > lent_to, 0.95 * MOST_BYTES)
        return gone
