"""All that the agent writes to the store: commits, upkeep and acknowledgements. It runs on one thread."""

import functools
import logging
import math
import sqlite3
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path

from agent.clock import Clock
from agent.files.settings.history import HistorySettings
from agent.history import salvage, upkeep
from agent.history.damage import is_disk_fault
from agent.history.database import Condition, Database
from agent.history.encoding import TICK_NS, Encoder, Intake
from agent.history.flow import OutboxFlow, bytes_in_file, outbox_room
from agent.history.lending import Lender
from agent.history.packing import squeeze
from agent.history.schema import LOGS, DamageError, LogRow, insert, read_totals
from agent.history.store_file import StoreFile
from agent.history.write_queue import WriteQueue

log = logging.getLogger(__name__)

CHORE_SECONDS = 0.1
"""The longest that upkeep holds the next commit back."""
SPARE_SECONDS = 60.0
"""How often the spare copy of the agent's memory is renewed, and so the most that it is behind."""
ALIVE_SECONDS = 5.0
"""How often an idle agent notes that it runs, and so how well the time of a crash is known."""
TRANSACTION_BYTES = 250_000
"""Small enough for the write-ahead log to fit in the disk's reserve."""
RESEND_ROWS = 100
"""Rows moved in one transaction, which then takes less than `CHORE_SECONDS`."""


class Recorder:
    def __init__(self, folder: Path, site_name: str, settings: HistorySettings, clock: Clock) -> None:
        self.site_name, self.settings, self._clock = site_name, settings, clock
        self._chores: Generator[None, None, None] | None = None
        self.file, self._queue = StoreFile(folder, self._stop_chores), WriteQueue()
        self._facts, self._lender = self.file.facts, Lender(self.file, self._queue)
        self._encoder = Encoder(self._facts.new_id)
        self._unsaved = set[str]()
        self._used = self._reusable = 0
        self._flow = OutboxFlow()
        self._generation = self.file.facts_at_start.damaged
        self._alive_at = self._spare_at = -math.inf
        self._day: int | None = None
        self._expired: tuple[int, int] | None = None
        self._started_ns, self._stopped_ns = clock.now_ns(), self._facts.alive_ns

    @property
    def is_busy(self) -> bool:
        """Whether upkeep is under way."""
        return self._chores is not None

    def _stop_chores(self) -> None:
        chores, self._chores = self._chores, None
        if chores is not None:
            chores.close()

    def _open(self) -> Database:
        db = self.file.open()
        if self._generation != self._facts.damaged:  # a new file, which has none of what we wrote before
            self._generation, self._unsaved = self._facts.damaged, set(self.file.memory)
            self._day, self._spare_at = None, -math.inf
            self._encoder.forget_names()
        return db

    def commit(self, intake: Intake) -> Condition:
        self.file.memory |= intake.memory
        self._unsaved |= intake.memory.keys()
        self._facts.lost += intake.dropped
        rows = self._encode(intake)
        self._facts.rejected += sum(row.points for row in rows if row.table == "rejected")
        self._queue.add(rows)
        for _ in range(2):  # after a failure, the second try has the reserve or a new file
            with self.file.surviving():
                self._write(self._open())
                break
        else:
            if self._unsaved:  # a bug that blocks the history need not block the agent's memory
                with self.file.surviving():
                    self._write_rows(self._open(), [])
        for row in self._queue.keep_to_limit(self._lender.lent_to):
            self._facts.lost += row.sole
        return self._condition([row for row in rows if row.table == "outbox"])

    def _encode(self, intake: Intake) -> list[LogRow]:
        """An item that a bug made unfit is found by halving, and is all that is lost."""
        try:
            return list(self._encoder.rows(intake, self.site_name, self.settings.url is not None))
        except Exception as error:
            if len(intake) <= 1:
                self.file.triage.note_bug(error)
                self._facts.lost += len(intake.points) + len(intake.events)
                return []
        return [row for half in intake.halves() for row in self._encode(half)]

    def _has_room(self, db: Database) -> bool:
        reserve = self.file.disk.reserve_bytes(self.settings.max_bytes)
        return self.file.disk.free() > 2 * reserve or db.sizes()[1] > reserve / 2

    def _write(self, db: Database) -> None:
        file = self.file
        if file.failure is not None and not self._has_room(db):
            if self._unsaved or file.undeleted:
                self._write_rows(db, [])
            return
        due = time.monotonic() > self._alive_at + ALIVE_SECONDS
        if due or self._unsaved or file.undeleted or self._queue.rows or file.failure:
            self._write_rows(db, self._queue.first(TRANSACTION_BYTES))
        while self._queue.rows:
            self._write_rows(db, self._queue.first(TRANSACTION_BYTES))
        file.failure = None

    def _write_rows(self, db: Database, rows: Sequence[LogRow]) -> None:
        file, now_ns = self.file, self._clock.now_ns()
        self._facts.alive_ns = max(now_ns, self._encoder.latest_sample_ns)
        # Refused points leave the outbox only together with their arrival among the rejected.
        settled = all(row.table != "rejected" for row in list(self._queue.rows)[len(rows) :])
        with db.writing() as sql:
            for key in self._unsaved:
                sql.execute("REPLACE INTO memory VALUES (?, ?)", (key, squeeze(file.memory[key].encode())))
            if file.undeleted and settled:
                sql.execute("DELETE FROM outbox WHERE id <= ?", (file.delivered_to,))
            self._write_calendar(sql, now_ns)
            insert(sql, "signals", self._encoder.names, "REPLACE")
            _insert_rows(sql, rows)
            totals = read_totals(sql)
        self._queue.written(len(rows))
        self._encoder.names.clear()
        file.totals, self._unsaved, file.undeleted = totals, set(), 0 if settled else file.undeleted
        self._alive_at, self._day, self._stopped_ns = time.monotonic(), now_ns // upkeep.DAY_NS, 0

    def _write_calendar(self, sql: sqlite3.Connection, now_ns: int) -> None:
        if self._stopped_ns:
            sql.execute("DELETE FROM stops WHERE id >= ?", (self._started_ns,))  # the clock was set back
            insert(sql, "stops", [(min(self._stopped_ns + TICK_NS, self._started_ns - TICK_NS),)])
        if self._day != now_ns // upkeep.DAY_NS:
            insert(sql, "days", [(now_ns // upkeep.DAY_NS,)])

    def _condition(self, queued: Sequence[LogRow] = ()) -> Condition:
        file, flow, waiting, limit = self.file, self._flow, self._lender.waiting, self.settings.max_bytes
        size = sum(bytes_in_file(len(row.data)) for row in queued)
        flow.note(time.monotonic(), waiting, sum(row.points for row in queued), size)
        disk_bytes = self._used + self._reusable + file.disk.free()
        hours = flow.hours_to_fill(outbox_room(file.totals, limit, disk_bytes))
        return Condition(
            facts=self._facts.model_copy(deep=True),
            totals=file.totals,
            used_bytes=self._used,
            waiting=waiting,
            unwritten=tuple(self._queue.rows),
            failure=file.failure,
            low_space=file.disk.is_low,
            falling_behind=flow.is_falling_behind,
            outage_hours=hours if self.settings.url else None,
            rate_is_settled=flow.is_settled,
            disk_decides=disk_bytes < upkeep.PRUNE_AT * limit,
        )

    def tidy(self) -> Condition:
        """Go on with the upkeep for a moment."""
        until = time.monotonic() + CHORE_SECONDS
        with self.file.surviving():
            db = self._open()
            self._chores = self._chores or self._round_of_chores(db)
            try:
                for _ in self._chores:
                    if time.monotonic() > until:
                        break
                else:
                    self._chores = None
            finally:
                self.file.totals, (self._used, self._reusable) = read_totals(db.sql), db.sizes()
        return self._condition()

    def _round_of_chores(self, db: Database) -> Generator[None, None, None]:
        """A bug in one chore leaves the others to run, so that the store still keeps to its limit."""
        disk, limit = self.file.disk, self.settings.max_bytes
        reserve = disk.reserve_bytes(limit)
        if disk.free() < 2 * reserve:
            yield from upkeep.make_room(db, reserve)
        if self.file.failure is not None:
            return
        disk.take_reserve(limit)
        if time.monotonic() > self._spare_at + SPARE_SECONDS:
            self._spare_at = time.monotonic()
            self.file.save_spare()
        chores: list[Callable[[Database], Iterator[None]]] = [
            salvage.rescue,
            functools.partial(upkeep.bound_solves, limit=limit),
            functools.partial(upkeep.keep_to_limit, limit=limit, lent_to=lambda: self._lender.lent_to),
            functools.partial(upkeep.fold, limit=limit),
            self._resend,
            self._expire,
        ]
        for chore in chores:
            try:
                yield from chore(db)
            except Exception as error:
                if is_disk_fault(error):
                    raise
                if damage := self.file.triage.damage_behind(error):
                    raise DamageError(damage) from error

    def _expire(self, db: Database) -> Iterator[None]:
        today, keep_days = self._clock.now_ns() // upkeep.DAY_NS, self.settings.keep_days
        if keep_days is not None and self._expired != (today, keep_days):
            yield from upkeep.expire(db, keep_days, today)
            self._expired = (today, keep_days)

    def _resend(self, db: Database) -> Iterator[None]:
        """Move the rejected points that `sitepilot outbox --resend` has marked back to the outbox."""
        query = f"SELECT id, time_ns, points, data FROM rejected WHERE resend LIMIT {RESEND_ROWS}"
        # Unwritten rows have lower ids, which delivery would pass over.
        while not self._queue.rows and (marked := db.sql.execute(query).fetchall()):
            with db.writing() as sql:
                _insert_rows(sql, [self._encoder.outbox_row(*row[1:]) for row in marked])
                sql.executemany("DELETE FROM rejected WHERE id = ?", [row[:1] for row in marked])
            yield

    def lend(self, size: int) -> list[bytes]:
        """The next lines for InfluxDB, about `size` bytes."""
        lines = self._lender.lend(size, self.settings.max_bytes)
        if self._lender.has_loan and not lines:
            self.acknowledge(0, [])
        return lines

    def acknowledge(self, delivered: int, refused: Sequence[tuple[str, list[bytes]]]) -> Condition:
        self._lender.settle(delivered, refused)
        for reason, lines in refused:
            texts = [line.decode() for line in lines]
            self._queue.add([self._encoder.rejected_row(self._clock.now_ns(), reason, texts)])
        return self._condition()

    def close(self) -> Condition:
        file, self._alive_at = self.file, -math.inf
        self.commit(Intake())
        if lost := sum(row.sole for row in self._queue.rows):
            cause = file.failure or file.triage.latest_bug
            log.error("%d points are lost, as %s cannot be written: %s", lost, file.path, cause)
            self._facts.lost += lost
            with file.surviving():
                self._write_rows(self._open(), [])
        file.save_spare()
        self._stop_chores()
        file.close()
        return self._condition()


def _insert_rows(sql: sqlite3.Connection, rows: Sequence[LogRow]) -> None:
    for table in LOGS:
        insert(sql, table, [row.columns for row in rows if row.table == table])
    for row in rows:
        if row.table == "texts":
            upsert = "INSERT INTO texts VALUES (?1, ?2, ?3) ON CONFLICT (id) DO UPDATE SET last_solve = ?2"
            sql.execute(upsert, (row.id, *row.extra, row.data))
