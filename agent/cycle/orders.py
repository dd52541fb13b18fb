"""Follows the order file. A broken or half-written one leaves the last good orders in force."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from agent.console.snapshot import OrderFileStatus
from agent.cycle.books import Bookkeeper
from agent.cycle.saved import SavedOrders
from agent.files.orders.account import OrderWarning, RefusedOrders
from agent.files.orders.book import OrderBook, read_order_book
from agent.files.site import SiteFile
from agent.runtime.file_watch import DOUBT_SECONDS, Stamp, file_stamp, follow
from agent.runtime.pacing import BRIEF_SECONDS
from agent.runtime.shared import Runtime
from models.errors import InputError, UnreadableError

_WARNINGS_LOGGED = 5


def doubt(new: OrderBook, old: SavedOrders | None, unchanged_seconds: float) -> str | None:
    """Why a file that reads without error still looks like the first part of a longer one."""
    if old is None:
        return None
    kept, had = len(new.lines), len(old.lines)
    # The last line may be cut inside its quantity, which no reader can see.
    changed = {line.line for line, before in zip(new.lines, old.lines, strict=False) if line != before}
    cut_line = kept < had or (kept == had > 0 and changed == {new.lines[-1].line})
    if old.ends_cleanly and not new.ends_cleanly and cut_line:
        return "it breaks off inside its last line; if it is complete, end that line with a line break"
    if had - kept > max(1, had // 10) and new.lines == old.lines[:kept] and unchanged_seconds < DOUBT_SECONDS:
        return (
            f"it holds only the first {kept} of its {had} lines; "
            f"it will be believed once unchanged for {DOUBT_SECONDS / 60:g} minutes"
        )
    return None


def _brief(warning: OrderWarning, path: Path) -> OrderWarning:
    """The page has no room for the file's folder."""
    return replace(warning, text=warning.text.replace(str(path), path.name, 1))


class OrderWatch:
    def __init__(
        self, site: SiteFile, runtime: Runtime, books: Bookkeeper, changed: Callable[[], None]
    ) -> None:
        self._site, self._runtime, self._books, self._changed = site, runtime, books, changed
        self.looked = False
        """Whether the file has been judged once since the start."""

    async def run(self, path: Path) -> None:
        async def look(stamp: Stamp | None, unchanged_seconds: float) -> bool:
            settled = await self._read(path, stamp, unchanged_seconds)
            self.looked = True
            return settled

        await follow(lambda: file_stamp(path), look)

    async def _read(self, path: Path, stamp: Stamp | None, unchanged_seconds: float) -> bool:
        try:
            file = await asyncio.to_thread(read_order_book, path, self._site)
        except InputError as error:
            self._refuse(path, error.doubt if isinstance(error, RefusedOrders) else OrderWarning(str(error)))
            # A file that is locked or out of reach can become readable with no change to its stamp.
            return not isinstance(error, UnreadableError)
        if stamp is None or await asyncio.to_thread(file_stamp, path) != stamp:
            return False
        if why := doubt(file, self._books.orders, unchanged_seconds):
            self._refuse(path, OrderWarning(f"{path} looks half-written: {why}"))
            return False
        # In open orders, sales count from when the file was saved, which needs the books to reach that far.
        while self._site.orders.contains == "open" and not self._books.up_to_date:
            await asyncio.sleep(BRIEF_SECONDS)
        self._runtime.notices.alarm("orders", None)
        saved = datetime.fromtimestamp(max(0.0, self._runtime.clock.plant_seconds(stamp[0] / 1e9)), UTC)
        is_new = self._books.take_orders(file.lines, file.ends_cleanly, saved)
        account = replace(file.account, warnings=[_brief(warning, path) for warning in file.account.warnings])
        known = self._books.order_file.account.warnings if self._books.order_file else []
        warnings = [warning.text for warning in account.warnings if warning not in known]
        self._books.order_file = OrderFileStatus(
            path.name, self._runtime.clock.now(), len(file.lines), account
        )
        if is_new or warnings:
            left_out = f", and left out {count}" if (count := file.account.left_out_lines) else ""
            text = f"Read {len(file.lines)} order lines from {path.name}{left_out}."
            self._runtime.notices.tell("plan", " ".join([text, *warnings[:_WARNINGS_LOGGED]]))
        if is_new:
            self._changed()
        return True

    def _refuse(self, path: Path, why: OrderWarning) -> None:
        self._books.order_file = replace(
            self._books.order_file or OrderFileStatus(path.name), refusal=_brief(why, path)
        )
        instead = (
            "The last good orders stay in force" if self._books.orders else "There are no orders to plan from"
        )
        self._runtime.notices.alarm("orders", str(replace(why, text=f"{why.text.rstrip('.')}. {instead}.")))
