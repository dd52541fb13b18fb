"""All that the agent does to the store's file. It runs on one thread, and outlasts a full or damaged disk."""

import contextlib
import logging
import math
import sqlite3
import time
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path

from agent.clock import Clock
from agent.files.settings.history import HistorySettings
from agent.history import salvage, upkeep
from agent.history.database import Condition, Database, Rescue
from agent.history.encoding import ROW_POINTS, Encoder, Intake
from agent.history.held import Held
from agent.history.packing import expand, squeeze
from agent.history.salvage import Essentials
from agent.history.schema import (
    LOGS,
    STORE_NAME,
    DamageError,
    Row,
    Total,
    insert,
    is_damage,
    read_totals,
)
from agent.history.space import Space

log = logging.getLogger(__name__)

CHORE_SECONDS = 0.1
"""The longest that upkeep holds the next commit back."""
SPARE_SECONDS = 60.0
ALIVE_SECONDS = 5.0
TRANSACTION_BYTES = 250_000
ID_LEAP = 10**9
"""The last id that could be read may be behind, and no id may be used twice."""


class Keeper:
    def __init__(self, folder: Path, site_name: str, settings: HistorySettings, clock: Clock) -> None:
        self.site_name, self.settings, self._clock = site_name, settings, clock
        self._path, self._space, self._held = folder / STORE_NAME, Space(folder), Held()
        self._db: Database | None = None
        self._failure: str | None = None
        self._totals, self._used = dict.fromkeys(LOGS, Total()), 0
        self._chores: Generator[None, None, None] | None = None
        self._lent_to = self._lent_points = self._delivered_to = self._undeleted = 0
        self._alive_at = self._spare_at = -math.inf
        self._day: int | None = None
        self._expired: tuple[int, int] | None = None
        self._suspicion = (-1, "")
        found, damage = self._find_essentials()
        self.memory, self.facts, self._unsaved = found.memory, found.facts, set[str]()
        self._started_ns = clock.now_ns()
        self._stopped_ns = self.facts.alive_ns
        self._encoder = Encoder(self.facts.new_id)
        self.facts_at_start = self.facts.model_copy()
        if damage:
            self._start_afresh(damage, found.sole)

    @property
    def is_busy(self) -> bool:
        """Whether upkeep is under way."""
        return self._chores is not None

    def suspect(self, generation: int, damage: str) -> None:
        """A reader on another thread met damage, in the file that followed `generation` damaged ones."""
        self._suspicion = (generation, damage)

    def _find_essentials(self) -> tuple[Essentials, str | None]:
        """From the store, or else from what is left of it and from the spare copy."""
        folder, found = self._path.parent, Essentials()
        spare = salvage.read_spare(folder)
        try:
            try:
                self._db = Database(self._path, found.facts)
            except (sqlite3.OperationalError, OSError):
                self._space.release_reserve()
                self._db = Database(self._path, found.facts)
            found.read(self._db.sql)
            if not found.facts.alive_ns and (spare or (folder / salvage.RESCUE_NAME).exists()):
                raise DamageError("the file was missing or empty")
            self._db.facts = found.facts
            found.memory = (spare.memory if spare else {}) | found.memory  # a key has no checksum
            return found, None
        except (sqlite3.Error, OSError, UnicodeDecodeError) as error:
            found = spare or Essentials()
            if is_damage(error):
                self._set_aside()
                salvage.read_what_is_left(folder, found)
                return found, str(error)
            self._drop_connection()
            # A full disk is waited out. The agent must never start afresh on a store that it cannot see.
            has_content = self._path.exists() and self._path.stat().st_size
            if has_content and (spare is None or self._space.free() > 1_000_000):
                raise OSError(f"{self._path}: cannot be opened: {error}") from None
            found.facts.last_id += ID_LEAP
            return found, None

    def _drop_connection(self) -> None:
        self._stop_chores()
        if self._db is not None:
            self._db.sql.close()
        self._db = None

    def _stop_chores(self) -> None:
        if self._chores is not None:
            self._chores.close()
        self._chores = None

    def _set_aside(self) -> None:
        copy = self._path.with_name("store.copy")
        if self._db is not None and not self._db.is_in_place:
            copy.unlink(missing_ok=True)
            with contextlib.suppress(sqlite3.Error):  # a deleted file can be read while it is open
                self._db.sql.execute("VACUUM INTO ?", (str(copy),))
        self._drop_connection()
        salvage.set_aside(self._path)
        if copy.exists():
            salvage.set_aside(copy)

    def _start_afresh(self, damage: str, sole: int) -> None:
        log.error("%s is damaged (%s); starting a new one with all that can be read", self._path, damage)
        facts = self.facts
        owed = sole + (facts.rescue.owed if facts.rescue else 0)
        facts.rescue = Rescue(tables=salvage.TABLES, owed=owed, delivered_to=self._delivered_to)
        facts.damaged += 1
        facts.last_id += ID_LEAP
        self._totals, self._undeleted, self._day = dict.fromkeys(LOGS, Total()), 0, None
        self._unsaved = set(self.memory)
        self._spare_at = -math.inf
        self._encoder.forget_names()

    @contextlib.contextmanager
    def _surviving(self) -> Iterator[None]:
        """Damage starts a new file. Any other failure leaves the rows held, to be tried again."""
        try:
            try:
                yield
            except (sqlite3.Error, TypeError, ValueError) as error:
                # SQLite passes a garbled cell on as a value of another type.
                if isinstance(error, sqlite3.Error) and not is_damage(error):
                    raise
                self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._set_aside()
                self._start_afresh(str(error), self._sole())
        except (sqlite3.Error, OSError) as error:
            self._stop_chores()
            self._failure = getattr(error, "strerror", None) or str(error)
            self._space.release_reserve()
            with contextlib.suppress(sqlite3.Error):
                if self._db is not None:  # lets the write-ahead log start over in the space that it has
                    self._db.sql.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _sole(self) -> int:
        return sum(total.sole for total in self._totals.values()) - self._undeleted

    def _open(self) -> Database:
        if self._db is None:
            self._db = Database(self._path, self.facts)
        if not self._db.is_in_place:
            raise DamageError("the file was deleted or replaced")
        if self._suspicion[0] == self.facts.damaged:
            raise DamageError(self._suspicion[1])
        return self._db

    def commit(self, intake: Intake) -> Condition:
        self.memory |= intake.memory
        self._unsaved |= intake.memory.keys()
        self.facts.lost += intake.dropped
        rows = list(self._encoder.rows(intake, self.site_name, self.settings.url is not None))
        self.facts.rejected += sum(row.points for row in rows if row.table == "rejected")
        self._held.add(rows)
        for _ in range(2):  # after a failure, the second try has the reserve or a new file
            with self._surviving():
                self._write(self._open())
                break
        for row in self._held.keep_to_limit(self._lent_to):
            self.facts.lost += row.sole
        return self._condition()

    def _has_room(self, db: Database) -> bool:
        reserve = self._space.reserve_bytes(self.settings.max_bytes)
        return self._space.free() > 2 * reserve or db.sizes()[1] > reserve / 2

    def _write(self, db: Database) -> None:
        if self._failure is not None and not self._has_room(db):
            if self._unsaved or self._undeleted:
                self._write_rows(db, [])
            return
        due = time.monotonic() > self._alive_at + ALIVE_SECONDS
        if due or self._unsaved or self._undeleted or self._held.rows or self._failure:
            self._write_rows(db, self._held.first(TRANSACTION_BYTES))
        while self._held.rows:
            self._write_rows(db, self._held.first(TRANSACTION_BYTES))
        self._failure = None

    def _write_rows(self, db: Database, rows: Sequence[Row]) -> None:
        now_ns = self._clock.now_ns()
        self.facts.alive_ns = max(now_ns, self._encoder.latest_sample_ns)
        # Refused points leave the outbox only together with their arrival among the rejected.
        settled = all(row.table != "rejected" for row in list(self._held.rows)[len(rows) :])
        with db.writing() as sql:
            for key in self._unsaved:
                sql.execute("REPLACE INTO memory VALUES (?, ?)", (key, squeeze(self.memory[key].encode())))
            if self._undeleted and settled:
                sql.execute("DELETE FROM outbox WHERE id <= ?", (self._delivered_to,))
            self._write_calendar(sql, now_ns)
            insert(sql, "signals", self._encoder.names, "REPLACE")
            _insert_rows(sql, rows)
            totals = read_totals(sql)
        self._held.written(len(rows))
        self._encoder.names.clear()
        self._totals, self._unsaved, self._undeleted = totals, set(), 0 if settled else self._undeleted
        self._alive_at, self._day, self._stopped_ns = time.monotonic(), now_ns // upkeep.DAY_NS, 0

    def _write_calendar(self, sql: sqlite3.Connection, now_ns: int) -> None:
        if self._stopped_ns:
            sql.execute("DELETE FROM stops WHERE id >= ?", (self._started_ns,))  # the clock was set back
            insert(sql, "stops", [(min(self._stopped_ns + 1000, self._started_ns - 1000),)])
        if self._day != now_ns // upkeep.DAY_NS:
            insert(sql, "days", [(now_ns // upkeep.DAY_NS,)])

    def _condition(self) -> Condition:
        held = tuple(self._held.rows)
        waiting = self._totals["outbox"].points - self._undeleted
        waiting += sum(row.points for row in held if row.table == "outbox")
        facts = self.facts.model_copy(deep=True)
        return Condition(facts, self._totals, self._used, waiting, held, self._failure, self._space.is_low)

    def tidy(self) -> Condition:
        """Go on with the upkeep for a moment."""
        until = time.monotonic() + CHORE_SECONDS
        with self._surviving():
            db = self._open()
            self._chores = self._chores or self._round_of_chores(db)
            try:
                for _ in self._chores:
                    if time.monotonic() > until:
                        break
                else:
                    self._chores = None
            finally:
                self._totals, self._used = read_totals(db.sql), db.sizes()[0]
        return self._condition()

    def _round_of_chores(self, db: Database) -> Generator[None, None, None]:
        limit, keep_days = self.settings.max_bytes, self.settings.keep_days
        reserve = self._space.reserve_bytes(limit)
        if self._space.free() < 2 * reserve:
            yield from upkeep.make_room(db, reserve)
        if self._failure is not None:
            return
        self._space.take_reserve(limit)
        if time.monotonic() > self._spare_at + SPARE_SECONDS:
            self._save_spare()
        if self.facts.rescue is not None:
            yield from salvage.rescue(db)
        yield from upkeep.bound_solves(db, limit)
        yield from upkeep.keep_to_limit(db, limit, lambda: self._lent_to)
        yield from upkeep.fold(db, limit)
        yield from self._resend(db)
        today = self._clock.now_ns() // upkeep.DAY_NS
        if keep_days is not None and self._expired != (today, keep_days):
            yield from upkeep.expire(db, keep_days, today)
            self._expired = (today, keep_days)

    def _save_spare(self) -> None:
        self._spare_at = time.monotonic()
        with contextlib.suppress(OSError):  # the store itself reports a disk that cannot be written
            Essentials(self.memory, self.facts, self._sole()).save_spare(self._path.parent)

    def _resend(self, db: Database) -> Iterator[None]:
        """Move the rejected points that `sitepilot outbox --resend` has marked back to the outbox."""
        query = "SELECT id, time_ns, points, data FROM rejected WHERE resend LIMIT 100"
        # Held rows have lower ids, which delivery would pass over.
        while not self._held.rows and (marked := db.sql.execute(query).fetchall()):
            with db.writing() as sql:
                _insert_rows(sql, [self._encoder.outbox_row(*row[1:]) for row in marked])
                sql.executemany("DELETE FROM rejected WHERE id = ?", [row[:1] for row in marked])
            yield

    def lend(self) -> list[bytes]:
        """The next lines for InfluxDB, oldest first: from the disk, or else those that wait for it."""
        held = ((row.id, row.points, row.data) for row in self._held.rows if row.table == "outbox")
        if self._outbox_rescue() is None:
            if self._db is None and not (self._path.exists() and self._path.stat().st_size):
                return self._lend(_up_to_a_request(held))
            query = "SELECT id, points, data FROM outbox WHERE id > ? ORDER BY id"
            with self._surviving():
                with contextlib.closing(self._open().sql.execute(query, (self._delivered_to,))) as stored:
                    rows = _up_to_a_request(stored)
                return self._lend(rows or _up_to_a_request(held))
        return []

    def _outbox_rescue(self) -> Rescue | None:
        """While older rows may yet come back from a damaged file, newer ones must not overtake them."""
        rescue = self.facts.rescue
        return rescue if rescue is not None and "outbox" in rescue.tables else None

    def _lend(self, rows: list[tuple[int, int, bytes]]) -> list[bytes]:
        texts = [expand(data) for _, _, data in rows]
        lines = [line for text in texts if text for line in text.split(b"\n")]
        if rows:
            self._lent_to, self._lent_points = rows[-1][0], sum(points for _, points, _ in rows)
        if rows and not lines:
            self.acknowledge(0, [])
        return lines

    def acknowledge(self, delivered: int, refused: Sequence[tuple[str, list[bytes]]]) -> Condition:
        """InfluxDB has answered for all that was lent. The rows are deleted with the next commit."""
        self._delivered_to = self._lent_to
        unwritten = self._held.discard(lambda row: row.table == "outbox" and row.id <= self._lent_to)
        in_damaged_file = self._lent_points - sum(row.points for row in unwritten)
        with self._surviving():
            query = "SELECT total(points) FROM outbox WHERE id <= ?"
            stored = int(self._db.sql.execute(query, (self._lent_to,)).fetchone()[0]) if self._db else 0
            in_damaged_file -= stored - self._undeleted
            self._undeleted = stored
        if rescue := self._outbox_rescue():
            rescue.delivered_to, rescue.owed = self._lent_to, rescue.owed - in_damaged_file
        rejected = sum(len(lines) for _, lines in refused)
        self.facts.delivered += delivered
        self.facts.rejected += rejected
        self.facts.lost += self._lent_points - delivered - rejected  # rows with a wrong checksum
        for reason, lines in refused:
            self._held.add(
                [self._encoder.rejected_row(self._clock.now_ns(), reason, [x.decode() for x in lines])]
            )
        return self._condition()

    def close(self) -> Condition:
        self._alive_at = -math.inf
        self.commit(Intake())
        if lost := sum(row.sole for row in self._held.rows):
            log.error("%d points are lost, as %s cannot be written: %s", lost, self._path, self._failure)
            self.facts.lost += lost
            with self._surviving():
                self._write_rows(self._open(), [])
        self._save_spare()
        self._drop_connection()
        return self._condition()


def _insert_rows(sql: sqlite3.Connection, rows: Sequence[Row]) -> None:
    for table in LOGS:
        insert(sql, table, [row.columns for row in rows if row.table == table])
    for row in rows:
        if row.table == "texts":
            upsert = "INSERT INTO texts VALUES (?1, ?2, ?3) ON CONFLICT (id) DO UPDATE SET last_solve = ?2"
            sql.execute(upsert, (row.id, *row.extra, row.data))


def _up_to_a_request(rows: Iterator[tuple[int, int, bytes]]) -> list[tuple[int, int, bytes]]:
    taken, points = [], 0
    for row in rows:
        if not isinstance(row[1], int):
            raise DamageError("a row of the outbox is unreadable")
        taken.append(row)
        if (points := points + row[1]) >= ROW_POINTS:
            break
    return taken
