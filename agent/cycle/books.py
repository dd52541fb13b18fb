"""Keeps the ledger from the live inputs, and keeps it over a restart."""

import hashlib
import time
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta

from agent.console.snapshot import OrderFileStatus
from agent.cycle.saved import SavedBooks, SavedOrders
from agent.files.site import SiteFile
from agent.runtime.inputs import Inputs
from agent.runtime.shared import Runtime
from models.days import HOUR
from models.operation.ledger import Ledger
from models.operation.meter import Meter, MeterMemory
from models.orders import OrderLine

SAVE_SECONDS = 5.0
"""Real seconds between two saves. A crash loses no more, and that is booked as a gap."""
GAP_SECONDS = 10.0
"""With no reading for this many real seconds, the flows in between are unknown."""
CLOSE = 0.05
"""An area follows its advice while it is within this share of its `max_rate`."""


def digest(lines: Sequence[OrderLine], contains: str) -> str:
    """The same for the same orders, wherever they stand in their file."""
    total = hashlib.sha256(contains.encode())
    for line in lines:
        total.update(repr(line[:5]).encode())
    return total.hexdigest()


class Bookkeeper:
    def __init__(self, site: SiteFile, runtime: Runtime) -> None:
        self._site, self._runtime = site, runtime
        unit, now = site.site.mass_unit, runtime.clock.now()
        saved, orders = runtime.memory.load(SavedBooks), runtime.memory.load(SavedOrders)
        if saved is not None and saved.mass_unit != unit:
            runtime.notices.tell(
                "fault", f"The books were kept in {saved.mass_unit}; new ones are opened in {unit}."
            )
            saved = None
        saved = saved or SavedBooks(mass_unit=unit, books=Ledger.open(site, now).books, meter=MeterMemory())
        self.orders = orders if orders and orders.mass_unit == unit and site.orders.file else None
        """The last good order file."""
        self.order_file = OrderFileStatus(site.orders.file.name) if site.orders.file else None
        """How it was read. This is not saved, since every start reads the file again."""
        lines = self.orders.lines if self.orders else []
        self.orders_digest = digest(lines, site.orders.contains)
        self.ledger = Ledger(site, saved.books, lines, site.orders.contains)
        if self.orders and saved.orders_digest != self.orders_digest:
            self.ledger.take_orders(lines)
        self._meter = Meter(self.ledger, saved.meter)
        self._followed = saved.followed
        self._read_at, self._saved_at = float("-inf"), 0.0
        self._backlog: tuple[float, dict[str, float]] = (float("-inf"), {})
        if saved.books.until > now:
            self.shift(now - saved.books.until)

    @property
    def up_to_date(self) -> bool:
        return time.monotonic() - self._read_at <= GAP_SECONDS

    def read(
        self,
        now: datetime,
        inputs: Inputs,
        rates: Mapping[str, float],
        advised_sales: Mapping[str, float],
        routes: Mapping[str, Mapping[str, float]],
    ) -> None:
        """Book the time since the last call, and bridge bad levels by mass balance."""
        levels = inputs.table("products", "level", bridged=False)
        # After a gap, wait for a whole picture: it takes the levels to tell what was sold meanwhile.
        after_gap = not self.up_to_date
        if inputs.settling and (after_gap or not rates):
            return
        self._read_at = time.monotonic()
        sales = inputs.table("products", "sales", bridged=False)
        self._meter.read(
            now, rates, sales, levels, expected_sales=advised_sales, after_gap=after_gap, routes=routes
        )
        for name, level in self._meter.memory.levels.items():
            inputs.estimate(f"products.{name}.level", level)
        if self._read_at - self._saved_at > SAVE_SECONDS:
            self.save()

    def see_running(self, now: datetime, running: Mapping[str, bool]) -> None:
        before = set(self.ledger.books.running)
        self.ledger.see_running(now, running)
        if self.ledger.books.running != before:
            self.save()

    def see_orders(self, now: datetime, asked: Collection[str]) -> None:
        """Note which stopped areas are asked to start."""
        if self.ledger.books.ordered_at.keys() != set(asked):
            self.ledger.see_orders(now, asked)
            self.save()

    def take_orders(self, lines: list[OrderLine], ends_cleanly: bool, saved: datetime) -> bool:
        """Put these lines in force. False if they are those already in force."""
        new = digest(lines, self._site.orders.contains)
        if self.orders is not None and new == self.orders_digest:
            return False
        self.orders = SavedOrders.model_construct(
            mass_unit=self._site.site.mass_unit, lines=lines, ends_cleanly=ends_cleanly
        )
        self.orders_digest = new
        self.ledger.take_orders(lines, saved)
        self._backlog = (float("-inf"), {})
        self._runtime.memory.save(self.orders)
        self.save()
        return True

    def backlog(self) -> dict[str, float]:
        """The ledger's backlog, worked out at most once a second, as that goes through all the books."""
        if time.monotonic() - self._backlog[0] > 1:
            self._backlog = (time.monotonic(), self.ledger.backlog())
        return self._backlog[1]

    def shift(self, step: timedelta) -> None:
        """The clock has stepped: no time has passed, so nothing was made and no start-up time served."""
        books = self.ledger.books
        books.until += step
        books.opened = min(books.opened, books.until)
        for moments in (books.stopped_at, books.started_at, books.ordered_at):
            moments.update({name: moment + step for name, moment in moments.items()})

    def note_following(
        self, now: datetime, span: timedelta, rates: Mapping[str, float], advised: Mapping[str, float]
    ) -> None:
        hour, hours = int(now.timestamp() // 3600), span / HOUR
        for name in rates.keys() & advised.keys():
            record = self._followed.setdefault(name, {})
            if hour not in record:
                record = self._followed[name] = {h: v for h, v in record.items() if hour - 24 < h < hour}
            close, total = record.get(hour, (0.0, 0.0))
            near = abs(rates[name] - advised[name]) <= CLOSE * self._site.areas[name].max_rate
            record[hour] = (close + hours * near, total + hours)

    def followed(self, area: str) -> float | None:
        spans = self._followed.get(area, {}).values()
        total = sum(span[1] for span in spans)
        return sum(span[0] for span in spans) / total if total > 0 else None

    def save(self) -> None:
        self._saved_at = time.monotonic()
        self._runtime.memory.save(
            SavedBooks(
                mass_unit=self._site.site.mass_unit,
                books=self.ledger.books,
                meter=self._meter.memory,
                orders_digest=self.orders_digest,
                followed=self._followed,
            )
        )
