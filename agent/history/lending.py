"""The outbox's side of delivery. Rows are lent, oldest first, and deleted only once they are answered for."""

import contextlib
from collections.abc import Iterator, Sequence

from agent.history.database import Rescue
from agent.history.packing import expand
from agent.history.schema import DamageError
from agent.history.store_file import StoreFile
from agent.history.write_queue import WriteQueue

LENT_SHARE = 0.05
"""The most of the store's limit that is lent at once, since lent rows cannot give way to newer ones."""


class Lender:
    def __init__(self, file: StoreFile, queue: WriteQueue) -> None:
        self._file, self._queue = file, queue
        self.lent_to = self._lent_points = 0

    @property
    def waiting(self) -> int:
        """Points that InfluxDB has yet to acknowledge."""
        unwritten = sum(row.points for row in self._queue.rows if row.table == "outbox")
        return self._file.totals["outbox"].points - self._file.undeleted + unwritten

    def lend(self, size: int, limit: int) -> list[bytes]:
        """Whole rows of lines, about `size` bytes: from the disk, or else those that wait for it.

        This replaces any loan that was not acknowledged. `limit` is the store's, in bytes.
        """
        file, most_stored = self._file, LENT_SHARE * limit
        unwritten = ((row.id, row.points, row.data) for row in self._queue.rows if row.table == "outbox")
        self._lent_points = 0
        if self._rescue() is None:
            if file.db is None and not file.has_content:
                return self._take(unwritten, size, most_stored)
            query = "SELECT id, points, data FROM outbox WHERE id > ? ORDER BY id"
            with file.surviving():
                with contextlib.closing(file.open().sql.execute(query, (file.delivered_to,))) as stored:
                    lines = self._take(stored, size, most_stored)
                return lines if self._lent_points else self._take(unwritten, size, most_stored)
        return []

    @property
    def has_loan(self) -> bool:
        """True also for rows that gave no lines, because their checksum is wrong."""
        return self._lent_points > 0

    def _take(self, rows: Iterator[tuple[int, int, bytes]], size: int, most_stored: float) -> list[bytes]:
        lines: list[bytes] = []
        last, count = self._file.delivered_to, 0
        for number, points, data in rows:
            if not isinstance(points, int) or points <= 0:
                raise DamageError("a row of the outbox is unreadable")
            text = expand(data) or b""
            size -= len(text) + 1
            if count and (size < 0 or most_stored < 0):
                break
            lines += text.split(b"\n") if text else ()
            last, count, most_stored = number, count + points, most_stored - (len(data) if text else 0)
        self.lent_to, self._lent_points = last, count
        return lines

    def _rescue(self) -> Rescue | None:
        """While older rows may yet come back from a damaged file, newer ones must not overtake them."""
        rescue = self._file.facts.rescue
        return rescue if rescue is not None and "outbox" in rescue.tables else None

    def settle(self, delivered: int, refused: Sequence[tuple[str, list[bytes]]]) -> None:
        """InfluxDB has answered for all that was lent. The rows are deleted with the next commit."""
        file, lent_points, self._lent_points = self._file, self._lent_points, 0
        file.delivered_to = self.lent_to
        unwritten = self._queue.discard(lambda row: row.table == "outbox" and row.id <= self.lent_to)
        in_damaged_file = lent_points - sum(row.points for row in unwritten)
        with file.surviving():
            query = "SELECT total(points) FROM outbox WHERE id <= ?"
            stored = int(file.db.sql.execute(query, (self.lent_to,)).fetchone()[0]) if file.db else 0
            in_damaged_file -= stored - file.undeleted
            file.undeleted = stored
        if rescue := self._rescue():
            rescue.delivered_to, rescue.owed = self.lent_to, rescue.owed - in_damaged_file
        rejected = sum(len(lines) for _, lines in refused)
        file.facts.delivered += delivered
        file.facts.rejected += rejected
        file.facts.lost += lent_points - delivered - rejected  # rows with a wrong checksum
