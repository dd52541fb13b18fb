"""The open store, and the facts that it keeps about itself."""

import contextlib
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel

from agent.history.packing import squeeze
from agent.history.schema import PAGE_BYTES, LogRow, Total, open_for_writing, transaction


class Rescue(BaseModel):
    """How far the rows of a damaged file have been copied."""

    tables: list[str]
    """Those that are left."""
    after: int = -1
    """The last id read in the first of them."""
    owed: int
    """Points with no other copy that the file held, and that have not come back yet."""
    delivered_to: int = 0


class Facts(BaseModel):
    """Saved with every transaction. Counts are of points, since the store was first made."""

    last_id: int = 0
    alive_ns: int = 0
    delivered: int = 0
    rejected: int = 0
    lost: int = 0
    pruned: int = 0
    damaged: int = 0
    """How many times the file was found damaged."""
    rescue: Rescue | None = None

    def new_id(self) -> int:
        self.last_id += 1
        return self.last_id


@dataclass(frozen=True)
class Condition:
    """The store after a commit, for the event loop to read."""

    facts: Facts
    totals: dict[str, Total]
    used_bytes: int
    waiting: int
    """Points that InfluxDB has yet to acknowledge."""
    unwritten: tuple[LogRow, ...] = ()
    """Rows that wait in memory for the disk."""
    failure: str | None = None
    """Why the disk cannot be written."""
    low_space: bool = False
    falling_behind: bool = False
    outage_hours: float | None = None
    """How long InfluxDB could be away from now, at the present rate, before a point is lost."""
    rate_is_settled: bool = False
    disk_decides: bool = False
    """Whether the disk would be full before the store is at its limit."""


class Database:
    def __init__(self, path: Path, facts: Facts) -> None:
        self.path, self.facts = path, facts
        self.sql: sqlite3.Connection = open_for_writing(path)
        self._inode = path.stat().st_ino

    @property
    def is_in_place(self) -> bool:
        """False once the file has been deleted or replaced, when what we write would go nowhere."""
        return self.path.exists() and self.path.stat().st_ino == self._inode

    @contextlib.contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """A transaction. What it does to the facts stands or falls with it."""
        before = self.facts.model_copy(deep=True)
        try:
            with transaction(self.sql):
                yield self.sql
                data = squeeze(self.facts.model_dump_json().encode())
                self.sql.execute("INSERT OR REPLACE INTO facts VALUES (1, ?)", (data,))
        except BaseException:
            vars(self.facts).update(vars(before), last_id=self.facts.last_id)
            raise

    def sizes(self) -> tuple[int, int]:
        """The bytes of the file that are in use, and those that are free for reuse."""
        pages, free = self.sql.execute("SELECT * FROM pragma_page_count, pragma_freelist_count").fetchone()
        return (pages - free) * PAGE_BYTES, free * PAGE_BYTES
