"""Follows an area's market tables. Broken or half-written ones leave the last good market in force."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from agent.files.grades.line import check_market, read_market
from agent.files.site import MultiGrade
from agent.grades.saved import SavedMarket
from agent.runtime.file_watch import DOUBT_SECONDS, Stamp, ends_cleanly, file_stamp, follow
from agent.runtime.shared import Runtime
from models.errors import InputError, UnreadableError
from models.grades.market.case import MarketCase

_TABLES = ("parameters", "products", "raw_materials", "rates", "transitions", "sales", "purchases", "grades")


def _stamps(line: MultiGrade) -> dict[Path, Stamp | None]:
    stamps: dict[Path, Stamp | None] = {}
    for folder in filter(None, (line.settings.market, line.settings.plant)):
        try:
            stamps |= {p: file_stamp(p) for p in folder.iterdir() if p.stem.casefold() in _TABLES}
        except OSError:
            stamps[folder] = None
    return stamps


def doubt(new: SavedMarket, old: SavedMarket | None, unchanged_seconds: float) -> str | None:
    """Why tables that read without error still look like the first part of longer ones."""
    if old is None:
        return None
    for name, (size, clean) in new.files.items():
        old_size, was_clean = old.files.get(name, (0, False))
        if was_clean and not clean and size < old_size:
            return f"{name} breaks off inside its last line; if it is complete, end it with a line break"
    before = _long_tables(old.case)
    for name, rows in _long_tables(new.case).items():
        kept, had = len(rows), len(before[name])
        if (
            had - kept > max(1, had // 10)
            and rows == before[name][:kept]
            and unchanged_seconds < DOUBT_SECONDS
        ):
            return (
                f"{name} holds only the first {kept} of its {had} rows; "
                f"it will be believed once unchanged for {DOUBT_SECONDS / 60:g} minutes"
            )
    return None


def _long_tables(case: MarketCase) -> dict[str, list]:
    deals = {f"{kind}s": [d for d in case.deals if d.kind == kind] for kind in ("sale", "purchase")}
    return {**deals, "transitions": list(case.changes)}


class MarketWatch:
    def __init__(self, line: MultiGrade, runtime: Runtime) -> None:
        self._line, self._runtime = line, runtime
        self._saved = runtime.memory.load(SavedMarket, line.name)
        self.looked = False
        """Whether the tables have been judged once since the start."""
        try:
            if self._saved is not None:
                check_market(self._saved.case, line.settings, line.area, line.unit_kg, line.reactor)
        except InputError:  # the site file has changed since
            self._saved = None

    @property
    def case(self) -> MarketCase | None:
        """The last good market."""
        return self._saved.case if self._saved else None

    async def run(self, changed: Callable[[], None]) -> None:
        async def look(stamps: dict[Path, Stamp | None], unchanged_seconds: float) -> bool:
            before = self.case
            settled = await self._read(stamps, unchanged_seconds)
            self.looked = True
            if self.case != before:
                changed()
            return settled

        await follow(lambda: _stamps(self._line), look)

    def _load(self, stamps: dict[Path, Stamp | None]) -> SavedMarket:
        line = self._line
        case = read_market(line.settings, line.area, line.unit_kg, line.reactor)
        files = {str(p): (s[1], ends_cleanly(p)) for p, s in stamps.items() if s and p.is_file()}
        return SavedMarket(case=case, files=files)

    async def _read(self, stamps: dict[Path, Stamp | None], unchanged_seconds: float) -> bool:
        """True when there is no reason to read this version of the tables again."""
        try:
            new = await asyncio.to_thread(self._load, stamps)
        except (InputError, OSError) as error:
            self._refuse(str(error))
            return not isinstance(error, UnreadableError | OSError)
        if await asyncio.to_thread(_stamps, self._line) != stamps:
            return False
        if why := doubt(new, self._saved, unchanged_seconds):
            self._refuse(f"it looks half-written: {why}")
            return False
        self._runtime.notices.alarm(f"grades.{self._line.name}.market", None)
        if new.case != self.case:
            self._runtime.notices.tell("plan", f"Read {len(new.case.deals)} deals for {self._line.name}.")
        self._saved = new
        self._runtime.memory.save(new, self._line.name)
        return True

    def _refuse(self, why: str) -> None:
        instead = "The last good one stays in force" if self._saved else "There is none to schedule from"
        text = f"The market of {self._line.name} was refused: {why.rstrip('.')}. {instead}."
        self._runtime.notices.alarm(f"grades.{self._line.name}.market", text)
