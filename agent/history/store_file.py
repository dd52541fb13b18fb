"""The store's file as the writing thread holds it, through a full disk, damage and bugs of ours."""

import contextlib
import logging
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path

from agent.history import salvage
from agent.history.damage import Triage, find_damage, is_disk_fault
from agent.history.database import Database, Rescue
from agent.history.disk import DiskSpace
from agent.history.salvage import Essentials
from agent.history.schema import LOGS, STORE_NAME, DamageError, Total

log = logging.getLogger(__name__)

ID_LEAP = 10**9
"""The last id that could be read may be behind, and no id may be used twice."""
FULL_BELOW_BYTES = 1_000_000
"""With more than this free, lack of space is not why SQLite cannot open the store."""


class StoreFile:
    def __init__(self, folder: Path, on_interruption: Callable[[], None]) -> None:
        """`on_interruption` must end any work that is under way on the connection."""
        self.path, self.disk = folder / STORE_NAME, DiskSpace(folder)
        self._on_interruption = on_interruption
        self.triage = Triage(self.path)
        self.db: Database | None = None
        self.failure: str | None = None
        """Why the disk cannot be written."""
        self.totals = dict.fromkeys(LOGS, Total())
        self.delivered_to = self.undeleted = 0
        """The last outbox row that InfluxDB has answered for, and the points up to it that are still here."""
        self._reported = (-1, "")
        found, damage = self._find_essentials()
        self.memory, self.facts = found.memory, found.facts
        self.facts_at_start = self.facts.model_copy()
        if damage:
            self._start_afresh(damage, found.sole)

    @property
    def has_content(self) -> bool:
        return self.path.exists() and self.path.stat().st_size > 0

    @property
    def sole(self) -> int:
        """The points in the file that have no other copy."""
        return sum(total.sole for total in self.totals.values()) - self.undeleted

    def report_damage(self, generation: int, damage: str) -> None:
        """A reader on another thread met damage, in the file that followed `generation` damaged ones."""
        self._reported = (generation, damage)

    def open(self) -> Database:
        if self.db is None:
            self.db = Database(self.path, self.facts)
        if not self.db.is_in_place:
            raise DamageError("the file was deleted or replaced")
        if self._reported[0] == self.facts.damaged:
            raise DamageError(self._reported[1])
        return self.db

    def close(self) -> None:
        if self.db is not None:
            self.db.sql.close()
        self.db = None

    def save_spare(self) -> None:
        with contextlib.suppress(OSError):  # the store itself reports a disk that cannot be written
            Essentials(self.memory, self.facts, self.sole).save_spare(self.path.parent)

    @contextlib.contextmanager
    def surviving(self) -> Iterator[None]:
        """Proven damage starts a new file. After any other failure all stays, to be tried again."""
        try:
            try:
                yield
            except Exception as error:
                if is_disk_fault(error):
                    raise
                if damage := self.triage.damage_behind(error):
                    self._on_interruption()
                    self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                    self._set_aside()
                    self._start_afresh(damage, self.sole)
        except (sqlite3.Error, OSError) as error:
            self._on_interruption()
            self.failure = getattr(error, "strerror", None) or str(error)
            self.disk.release_reserve()
            with contextlib.suppress(sqlite3.Error):
                if self.db is not None:  # lets the write-ahead log start over in the space that it has
                    self.db.sql.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _find_essentials(self) -> tuple[Essentials, str | None]:
        """From the store, or else from what is left of it and from the spare copy."""
        folder, found = self.path.parent, Essentials()
        spare = salvage.read_spare(folder)
        try:
            try:
                self.db = Database(self.path, found.facts)
            except (sqlite3.OperationalError, OSError):
                self.disk.release_reserve()
                self.db = Database(self.path, found.facts)
            found.read(self.db.sql)
            if not found.facts.alive_ns and (spare or (folder / salvage.RESCUE_NAME).exists()):
                raise DamageError("the file was missing or empty")
            self.db.facts = found.facts
            found.memory = (spare.memory if spare else {}) | found.memory  # a key has no checksum
            return found, None
        except (sqlite3.Error, OSError, UnicodeDecodeError) as error:
            found = spare or Essentials()
            if damage := find_damage(self.path, error):
                self._set_aside()
                salvage.read_what_is_left(folder, found)
                return found, damage
            self.close()
            # A full disk is waited out. The agent must never start afresh on a store that it cannot see.
            is_full = is_disk_fault(error) and self.disk.free() <= FULL_BELOW_BYTES
            if self.has_content and (spare is None or not is_full):
                raise OSError(f"{self.path}: cannot be opened: {error}") from None
            found.facts.last_id += ID_LEAP
            return found, None

    def _set_aside(self) -> None:
        copy = self.path.with_name("store.copy")
        if self.db is not None and not self.db.is_in_place:
            copy.unlink(missing_ok=True)
            with contextlib.suppress(sqlite3.Error):  # a deleted file can be read while it is open
                self.db.sql.execute("VACUUM INTO ?", (str(copy),))
        self.close()
        salvage.set_aside(self.path)
        if copy.exists():
            salvage.set_aside(copy)

    def _start_afresh(self, damage: str, sole: int) -> None:
        log.error("%s is damaged (%s); starting a new one with all that can be read", self.path, damage)
        facts = self.facts
        owed = sole + (facts.rescue.owed if facts.rescue else 0)
        facts.rescue = Rescue(tables=salvage.TABLES, owed=owed, delivered_to=self.delivered_to)
        facts.damaged += 1
        facts.last_id += ID_LEAP
        self.totals, self.undeleted = dict.fromkeys(LOGS, Total()), 0
