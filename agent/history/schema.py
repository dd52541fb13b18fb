"""The store's file: its tables, its format version, and how to open it."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from models.errors import InputError, SitepilotError

STORE_NAME = "store.db"
APPLICATION_ID = 0x53495445
"""The letters SITE, which mark the file as ours."""
PAGE_BYTES = 4096
LOCK_SECONDS = 2.0
"""How long to wait for a command that holds the file's lock. Theirs last milliseconds."""
CHECKPOINT_PAGES, WAL_BYTES = 250, 2_000_000
"""The write-ahead log is emptied at 1 MB and cut back to 2 MB, so that it fits in the disk's reserve."""
ROWS_PER_INSERT = 100
"""With nine columns, this stays under the 999 values that any SQLite takes in one statement."""

LOGS = {
    "outbox": "",  # line protocol that InfluxDB has not acknowledged
    "rejected": ", reason TEXT, resend INT",  # line protocol that InfluxDB refused
    "journal": "",  # the points of one commit, of all signals
    "events": ", kind TEXT",
    "solves": ", kind TEXT, status TEXT",
    # The journal is folded into chunks, each of one signal.
    "chunks": ", signal INT, first_ns INT, last_value REAL, last_status INT",
}
"""The tables that grow, each with the columns that it has beyond those of `LogRow`."""

_LOG = """
CREATE TABLE {0} (id INTEGER PRIMARY KEY, time_ns INT, points INT, sole INT{1}, data BLOB);
INSERT INTO totals VALUES ('{0}', 0, 0, 0, 0);
CREATE TRIGGER {0}_in AFTER INSERT ON {0} BEGIN UPDATE totals SET entries = entries + 1,
 points = points + new.points, sole = sole + new.sole, bytes = bytes + length(new.data)
 WHERE name = '{0}'; END;
CREATE TRIGGER {0}_out AFTER DELETE ON {0} BEGIN UPDATE totals SET entries = entries - 1,
 points = points - old.points, sole = sole - old.sole, bytes = bytes - length(old.data)
 WHERE name = '{0}'; END;
"""
_FORMAT_1 = f"""
CREATE TABLE memory (key TEXT PRIMARY KEY, data BLOB);
CREATE TABLE facts (id INTEGER PRIMARY KEY, data BLOB);
CREATE TABLE totals (name TEXT, entries INT, points INT, sole INT, bytes INT);
CREATE TABLE signals (id INTEGER PRIMARY KEY, measurement TEXT, name TEXT);
CREATE TABLE pruned (id INTEGER PRIMARY KEY, time_ns INT, value REAL, status INT);
CREATE TABLE texts (id INTEGER PRIMARY KEY, last_solve INT, data BLOB);
CREATE TABLE stops (id INTEGER PRIMARY KEY);
CREATE TABLE days (id INTEGER PRIMARY KEY);
{"".join(_LOG.format(*log) for log in LOGS.items())}
CREATE INDEX chunks_by_signal ON chunks (signal, time_ns, first_ns);
CREATE INDEX events_by_kind ON events (kind);
CREATE INDEX rejected_to_resend ON rejected (id) WHERE resend;
"""
# pruned: by signal, the last point that was pruned, which may still be the value in force.
# texts: site files and order lists by digest, which saved solves share.
# stops: the times, in ns, at which the agent stopped.  days: the Unix days on which it ran.

MIGRATIONS: list[str] = [_FORMAT_1]
"""Entry n turns format n into n + 1, and an empty file is format 0. A released entry never changes."""


class LogRow(NamedTuple):
    """An entry of one of the `LOGS`. Ids rise across all of them."""

    table: str
    id: int
    time_ns: int
    points: int
    sole: int
    """How many of its points have no other copy, here or in InfluxDB: the loss if the row goes."""
    extra: tuple[Any, ...]
    data: bytes
    """Compressed by zlib, whose checksum shows the damage that SQLite cannot see."""

    @property
    def columns(self) -> tuple[Any, ...]:
        return (self.id, self.time_ns, self.points, self.sole, *self.extra, self.data)


class Total(NamedTuple):
    entries: int = 0
    points: int = 0
    sole: int = 0
    bytes: int = 0


class DamageError(sqlite3.DatabaseError):
    """Damage that we found ourselves."""


def beside(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def create_private(path: Path) -> BinaryIO:
    """A new file in the state folder. If root makes it, it goes to the folder's owner, who is the service."""
    file = os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb")
    if os.geteuid() == 0:
        folder = path.parent.stat()
        with contextlib.suppress(OSError):  # some file systems have no owners
            os.fchown(file.fileno(), folder.st_uid, folder.st_gid)
    return file


def connect(path: Path, options: str = "mode=rw") -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    db = sqlite3.connect(uri, uri=True, timeout=LOCK_SECONDS, isolation_level=None, check_same_thread=False)
    db.text_factory = lambda text: text.decode(errors="replace")
    return db


def connect_read_only(path: Path) -> sqlite3.Connection:
    """Leaves no new file beside the store."""
    return connect(path, "mode=ro" if beside(path, "-wal").exists() else "immutable=1")


def stored_format(path: Path) -> int:
    """The file's format, read without changing it. One that is newer than ours is refused."""
    if not path.exists():
        return 0
    with contextlib.closing(connect_read_only(path)) as db:
        version, application, pages = (
            db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("user_version", "application_id", "page_count")
        )
    if version == application == 0 and pages <= 1:
        return 0
    if application != APPLICATION_ID or version < 1:
        raise DamageError("the file is not a sitepilot store")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path}: the store has format {version}, and this sitepilot reads up to {len(MIGRATIONS)}; "
            "install the newer sitepilot again, or restore a backup from before the upgrade"
        )
    return version


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Open the store, making or upgrading it first if need be. Each step is whole or not at all."""
    stored_format(path)
    if not path.exists():
        create_private(path).close()
    db = connect(path)
    try:
        # Read again, as opening for writing has rolled back any upgrade that a crash cut short.
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version == 0:
            db.executescript(f"PRAGMA page_size = {PAGE_BYTES}; PRAGMA auto_vacuum = INCREMENTAL")
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            marks = f"PRAGMA user_version = {number}; PRAGMA application_id = {APPLICATION_ID}"
            try:
                db.executescript(f"BEGIN IMMEDIATE; {script}; {marks}; COMMIT")
            except sqlite3.Error as error:
                if version == 0:
                    raise
                raise SitepilotError(f"{path}: could not be upgraded to format {number}: {error}") from None
        db.executescript(
            f"""PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;
            PRAGMA wal_autocheckpoint = {CHECKPOINT_PAGES}; PRAGMA journal_size_limit = {WAL_BYTES};
            PRAGMA cell_size_check = ON; PRAGMA temp_store = MEMORY"""
        )
    except BaseException:
        db.close()
        raise
    return db


@contextlib.contextmanager
def transaction(db: sqlite3.Connection, mode: str = "IMMEDIATE") -> Iterator[None]:
    db.execute(f"BEGIN {mode}")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def insert(
    db: sqlite3.Connection, table: str, rows: Sequence[tuple[Any, ...]], if_there: str = "IGNORE"
) -> None:
    """Many rows to a statement, as after each one we wait for a busy event loop to give up the GIL."""
    for start in range(0, len(rows), ROWS_PER_INSERT):
        part = rows[start : start + ROWS_PER_INSERT]
        marks = ",".join([f"({','.join('?' * len(part[0]))})"] * len(part))
        db.execute(
            f"INSERT OR {if_there} INTO {table} VALUES {marks}", [cell for row in part for cell in row]
        )


def check_pages(db: sqlite3.Connection, check: str = "quick_check") -> None:
    """Read every page, and raise if the structure is broken."""
    (verdict,) = db.execute(f"PRAGMA {check}(1)").fetchone()
    if verdict != "ok":
        raise DamageError(verdict.splitlines()[-1])


def read_totals(db: sqlite3.Connection) -> dict[str, Total]:
    totals = {name: Total(*numbers) for name, *numbers in db.execute("SELECT * FROM totals")}
    if totals.keys() != LOGS.keys() or not all(
        isinstance(n, int) for total in totals.values() for n in total
    ):
        raise DamageError("its totals are unreadable")
    return totals
