"""Getting the most out of a damaged store: the agent's memory at once, and the history bit by bit."""

import contextlib
import json
import os
import sqlite3
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agent.history.damage import has_its_types, is_disk_fault
from agent.history.database import Database, Facts
from agent.history.packing import expand, pack_json, unpack_json
from agent.history.schema import (
    LOGS,
    PAGE_BYTES,
    DamageError,
    beside,
    connect_read_only,
    create_private,
    insert,
    open_for_writing,
    read_totals,
)

RESCUE_NAME = "store.rescue.db"
DAMAGED_NAME = "store.damaged.db"
"""What the file under rescue is called once that is over."""
SPARE_NAME = "store.spare"
TABLES = [
    "outbox",
    "signals",
    "rejected",
    "journal",
    "events",
    "texts",
    "solves",
    "stops",
    "days",
    "pruned",
    "chunks",
]
"""In the order of their rescue."""
RESCUE_ROWS = 50
"""Rows copied in one transaction: at most a few MB, so that commits stay on time."""
_LAST_ID = 2**63 - 1
_PAGE_COUNT = slice(28, 32)
"""Where SQLite's header holds the file's size. Zero makes it go by the real one."""


@dataclass
class Essentials:
    """What the agent needs before it can start. A spare copy lies beside the store."""

    memory: dict[str, str] = field(default_factory=dict)
    facts: Facts = field(default_factory=Facts)
    sole: int = 0
    """The points in the store that have no other copy."""

    def read(self, db: sqlite3.Connection) -> None:
        """Take in all that is readable, and then raise if anything was not."""
        failures = []
        for part in (self._read_memory, self._read_facts, self._read_sole):
            try:
                part(db)
            except sqlite3.DatabaseError as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def _read_memory(self, db: sqlite3.Connection) -> None:
        found = {key: expand(data) for key, data in db.execute("SELECT key, data FROM memory")}
        self.memory |= {key: text.decode() for key, text in found.items() if text is not None}
        if None in found.values():
            raise DamageError("a checksum in the agent's memory is wrong")

    def _read_facts(self, db: sqlite3.Connection) -> None:
        for (data,) in db.execute("SELECT data FROM facts").fetchall():
            if (text := expand(data)) is None:
                raise DamageError("the checksum of its counts is wrong")
            self.facts = Facts.model_validate_json(text)

    def _read_sole(self, db: sqlite3.Connection) -> None:
        totals = read_totals(db)
        if db.execute("SELECT 1 FROM facts").fetchone():  # else the file is new, and not the one that we had
            self.sole = sum(total.sole for total in totals.values())

    def save_spare(self, folder: Path) -> None:
        draft = folder / f"{SPARE_NAME}.new"
        content = {"format": 1, "memory": self.memory, "facts": self.facts.model_dump(), "sole": self.sole}
        try:
            draft.unlink(missing_ok=True)
            with create_private(draft) as file:
                file.write(pack_json(content))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(folder / SPARE_NAME)
        finally:
            draft.unlink(missing_ok=True)


def read_spare(folder: Path) -> Essentials | None:
    try:
        content = unpack_json((folder / SPARE_NAME).read_bytes())
    except (OSError, json.JSONDecodeError):
        return None
    if not content or content["format"] != 1:
        return None
    return Essentials(content["memory"], Facts.model_validate(content["facts"]), content["sole"])


def _remove(path: Path) -> None:
    for ending in ("-shm", "-wal", "-journal", ""):
        beside(path, ending).unlink(missing_ok=True)


def _move(path: Path, target: Path) -> None:
    if path.exists():
        _remove(target)
        for ending in ("-wal", ""):
            with contextlib.suppress(FileNotFoundError):
                beside(path, ending).replace(beside(target, ending))
    _remove(path)


def set_aside(path: Path) -> None:
    """Make this the file to rescue. If one is under rescue already, the larger of the two stays."""
    rescue_path = path.with_name(RESCUE_NAME)
    _remove(path.with_name(DAMAGED_NAME))
    if path.exists() and rescue_path.exists() and path.stat().st_size <= rescue_path.stat().st_size:
        _remove(path)
    _move(path, rescue_path)


def _open_leniently(path: Path) -> sqlite3.Connection:
    db = connect_read_only(path)
    try:
        # With writable_schema, SQLite also accepts a file that is shorter than its header says.
        db.executescript("PRAGMA writable_schema = ON; PRAGMA cell_size_check = ON")
        db.execute("SELECT * FROM memory LIMIT 0")
    except BaseException:
        db.close()
        raise
    return db


def _replace_first_page(path: Path) -> None:
    """Every store begins with the same page, but for sizes that SQLite can do without."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        open_for_writing(Path(folder, "new")).close()
        page = bytearray(Path(folder, "new").read_bytes()[:PAGE_BYTES])
    page[_PAGE_COUNT] = bytes(4)
    with path.open("r+b") as file:
        file.write(page)


def open_damaged(folder: Path) -> sqlite3.Connection | None:
    """None if nothing in it can be read."""
    path = folder / RESCUE_NAME
    for last_try in (False, True) if path.exists() else ():
        try:
            return _open_leniently(path)
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            if is_disk_fault(error):
                raise
            if not last_try:
                _replace_first_page(path)
    return None


def read_what_is_left(folder: Path, found: Essentials) -> None:
    with contextlib.suppress(sqlite3.Error, OSError, UnicodeDecodeError):
        if source := open_damaged(folder):
            with contextlib.closing(source):
                found.read(source)


def _rows_after(source: sqlite3.Connection, table: str, after: int, most: int) -> list[Any] | None:
    """None if damage is in the way."""
    query = f"SELECT * FROM {table} WHERE id > ? ORDER BY id LIMIT {most}"
    try:
        rows = source.execute(query, (after,)).fetchall()
    except (sqlite3.DatabaseError, UnicodeDecodeError, MemoryError):
        return None
    return rows if all(isinstance(row[0], int) and row[0] > after for row in rows) else None


def _next_rows(source: sqlite3.Connection, table: str, after: int) -> list[Any]:
    """The next readable rows: past damage, by doubling a step until a read works, then halving it back."""
    for most in (RESCUE_ROWS, 1):
        if (rows := _rows_after(source, table, after, most)) is not None:
            return rows
    bad, step = after, 1
    while (rows := _rows_after(source, table, good := min(bad + step, _LAST_ID), 1)) is None:
        if good == _LAST_ID:
            return []
        bad, step = good, step * 2
    while good - bad > 1:
        middle = (bad + good) // 2
        if (found := _rows_after(source, table, middle, 1)) is None:
            bad = middle
        else:
            good, rows = middle, found
    return rows


def _is_whole(table: str, row: tuple[Any, ...]) -> bool:
    if not has_its_types(table, row) or (table in LOGS and min(row[:4]) < 0):
        return False
    return table not in (*LOGS, "texts") or expand(row[-1]) is not None


def rescue(db: Database) -> Iterator[None]:
    """Copy what is readable from the damaged file. Progress is saved, so a restart goes on from there."""
    if db.facts.rescue is None:
        return
    source = open_damaged(db.path.parent)
    try:
        while (progress := db.facts.rescue) is not None:
            table = progress.tables[0]
            after = max(progress.after, progress.delivered_to) if table == "outbox" else progress.after
            rows = _next_rows(source, table, after) if source else []
            whole = [row for row in rows if _is_whole(table, row)]
            if not rows and len(progress.tables) == 1:
                _move(db.path.with_name(RESCUE_NAME), db.path.with_name(DAMAGED_NAME))
            with db.writing() as sql:
                insert(sql, table, whole)
                if table in LOGS:
                    progress.owed -= sum(row[3] for row in whole)
                    db.facts.last_id = max([db.facts.last_id, *(row[0] for row in whole)])
                progress.after = rows[-1][0] if rows else -1
                progress.tables = progress.tables if rows else progress.tables[1:]
                if not progress.tables:
                    db.facts.lost += max(progress.owed, 0)
                    db.facts.rescue = None
            yield
    finally:
        if source:
            source.close()
