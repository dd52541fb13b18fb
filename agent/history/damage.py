"""Whose fault a failure of the store is: the disk's, the file's, or ours.

Only damage starts a new file, so it needs proof. SQLite passes a garbled cell on as a value of another
type, and a garbled table name as a mistake in our SQL, so an error alone proves nothing. The file is
inspected, and if it is sound, the failure is a bug.
"""

import contextlib
import functools
import logging
import sqlite3
import time
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from agent.history import schema
from agent.history.schema import DamageError

log = logging.getLogger(__name__)

REINSPECT_SECONDS = 3600.0
"""A bug may recur at every commit, and inspecting a large file takes seconds."""

_DISK_CODES = (
    *(sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY),
    *(sqlite3.SQLITE_PERM, sqlite3.SQLITE_NOLFS, sqlite3.SQLITE_NOMEM),
    *(sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL),
)
_CELL_TYPES: dict[str, dict[str, type]] = {
    "INT": {"integer": int},
    "INTEGER": {"integer": int},
    "REAL": {"real": float, "null": type(None)},
    "TEXT": {"text": str, "null": type(None)},
    "BLOB": {"blob": bytes},
}
"""By a column's declared type, what we write to it, in SQLite's words and in Python's."""


def _code(error: BaseException) -> int:
    """SQLite's primary result code, which is the low byte of the extended one."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def is_disk_fault(error: BaseException) -> bool:
    """Whether the disk is full, busy or failing, which says nothing about the file's content."""
    return isinstance(error, OSError) or _code(error) in _DISK_CODES


def _proves_damage(error: BaseException) -> bool:
    return isinstance(error, DamageError) or _code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _definitions(db: sqlite3.Connection) -> set[tuple[Any, ...]]:
    return set(db.execute("SELECT type, name, tbl_name, sql FROM sqlite_master"))


@functools.cache
def _blank(*migrations: str) -> tuple[set[tuple[Any, ...]], dict[str, dict[str, str]]]:
    """What these scripts define, and each table's columns with their declared types."""
    with contextlib.closing(sqlite3.connect(":memory:")) as db:
        db.executescript(";".join(migrations))
        definitions, query = _definitions(db), "SELECT name, type FROM pragma_table_info(?)"
        tables = [name for kind, name, *_ in definitions if kind == "table"]
        return definitions, {table: dict(db.execute(query, (table,))) for table in tables}


def has_its_types(table: str, row: Sequence[Any]) -> bool:
    """Whether the row would pass an inspection."""
    declared = _blank(*schema.MIGRATIONS)[1][table].values()
    return len(row) == len(declared) and all(
        type(cell) in _CELL_TYPES[kind].values() for cell, kind in zip(row, declared, strict=True)
    )


def _inspect(db: sqlite3.Connection) -> None:
    """Raise if the tables are not those that we made, or if a cell has a type that we never write."""
    try:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        found = _definitions(db)
    except (sqlite3.Error, UnicodeDecodeError) as error:  # a message that quotes garbage fails to decode
        if is_disk_fault(error):
            raise
        raise DamageError("its list of tables is unreadable") from None
    expected, tables = _blank(*schema.MIGRATIONS[: max(version, 1)])
    if not expected <= found:
        raise DamageError("its tables are missing or garbled")
    for table, columns in tables.items():
        tests = (
            f"typeof({name}) NOT IN ({','.join(map(repr, _CELL_TYPES[kind]))})"
            for name, kind in columns.items()
        )
        if db.execute(f"SELECT 1 FROM {table} WHERE {' OR '.join(tests)} LIMIT 1").fetchone():
            raise DamageError(f"a cell of the table {table} is garbled")


def check_file(db: sqlite3.Connection) -> None:
    """Read every page and cell, and raise if any is damaged."""
    schema.check_pages(db)
    _inspect(db)


def find_damage(path: Path, error: BaseException, *, with_indexes: bool = False) -> str | None:
    """The damage that explains `error`, or None. `with_indexes` takes too long for the writing thread."""
    if is_disk_fault(error):
        return None
    if _proves_damage(error):
        return str(error)
    try:
        with contextlib.closing(schema.connect_read_only(path)) as db:
            _inspect(db)
            if with_indexes:
                schema.check_pages(db, "integrity_check")
    except sqlite3.Error as finding:
        return str(finding) if _proves_damage(finding) else None
    return None


class Triage:
    """Tells damage from bugs while the agent runs, and keeps the latest bug for the alarm."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._inspected_at: dict[tuple[type, str, int | None], float] = {}
        self.bugs = 0
        self.latest_bug = ""

    def damage_behind(self, error: Exception, *, with_indexes: bool = False) -> str | None:
        """For an error that is no fault of the disk. None if it is a bug, which is then noted."""
        worth_a_look = _proves_damage(error) or self._is_new(error)
        if worth_a_look and (damage := find_damage(self._path, error, with_indexes=with_indexes)):
            return damage
        self.note_bug(error)
        return None

    def note_bug(self, error: Exception) -> None:
        if self._is_new(error):
            self._inspected_at[_origin(error)] = time.monotonic()
            log.error("The store met a bug, and %s is left as it is", self._path, exc_info=error)
        self.latest_bug = type(error).__name__
        self.bugs += 1

    def _is_new(self, error: Exception) -> bool:
        last = self._inspected_at.get(_origin(error))
        return last is None or time.monotonic() > last + REINSPECT_SECONDS


def _origin(error: Exception) -> tuple[type, str, int | None]:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return type(error), frame.filename, frame.lineno
