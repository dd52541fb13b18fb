"""The books: what was made and sold each plant day, when areas stopped, and so what is still owed.

Backlog is never stored. It is worked out from the order lines in force and the sales of each day, so a
corrected order file corrects it too, and no order can be counted twice.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel

from models.days import DAY, HOUR, day_begins, day_hours, plant_day
from models.orders import OrderLine
from models.site import Site
from models.state import DaySoFar

KEPT_DAYS = 92
"""Older days are folded into one balance, after which a change to their order lines has no effect."""
EARLY_DAYS = 7
"""Sales beyond what is due count toward orders this many days ahead, and otherwise toward none."""

Amounts = dict[str, float]
Contains = Literal["all", "open"]


class Books(BaseModel):
    """All that the ledger must remember over a restart, beside the order lines."""

    opened: datetime
    until: datetime
    """Everything up to here is recorded."""
    since: date
    """The first day whose orders and sales are set against each other."""
    carried: Amounts = {}
    """Owed when that day began; negative if delivered early."""
    made: dict[date, Amounts] = {}
    sold: dict[date, Amounts] = {}
    running: set[str] = set()
    stopped_at: dict[str, datetime] = {}
    started_at: dict[str, datetime] = {}
    ordered_at: dict[str, datetime] = {}
    """When each area that is warming up was told to start."""
    seen_stopped: set[str] = set()


def _by_day(lines: Iterable[OrderLine], kind: str) -> dict[date, Amounts]:
    totals: dict[date, Amounts] = defaultdict(lambda: defaultdict(float))
    for line in lines:
        if line.kind == kind:
            totals[line.date][line.product] += line.quantity
    return {day: dict(amounts) for day, amounts in totals.items()}


def _add(total: Amounts, amounts: Mapping[str, float], factor: float = 1.0) -> None:
    for name, amount in amounts.items():
        total[name] = total.get(name, 0.0) + amount * factor


def _days(first: date, end: date) -> Iterator[date]:
    return (first + n * DAY for n in range((end - first).days))


class Ledger:
    """`contains` says whether delivered lines stay in the order file ("all") or leave it ("open")."""

    def __init__(
        self, site: Site, books: Books, lines: Sequence[OrderLine] = (), contains: Contains = "all"
    ) -> None:
        self.site, self.books, self.contains = site, books, contains
        self._index(lines)

    @classmethod
    def open(
        cls,
        site: Site,
        time: datetime,
        backlog: Mapping[str, float] | None = None,
        contains: Contains = "all",
    ) -> "Ledger":
        """New books. What fell due before `time`, apart from `backlog`, is taken as delivered."""
        books = Books(opened=time, until=time, since=plant_day(site, time), carried=dict(backlog or {}))
        return cls(site, books, contains=contains)

    @property
    def today(self) -> date:
        return plant_day(self.site, self.books.until)

    def record(self, end: datetime, rates: Mapping[str, float], sales: Mapping[str, float]) -> None:
        """Book these mean hourly rates from the end of the last record until `end`."""
        books = self.books
        while books.until < end:
            day = self.today
            edge = min(end, day_begins(self.site, day + DAY))
            hours = (edge - books.until) / HOUR
            _add(books.made.setdefault(day, {}), rates, hours)
            _add(books.sold.setdefault(day, {}), sales, hours)
            books.until = edge
            if self.today != day:
                self._forget_old_days()

    def see_running(self, time: datetime, running: Mapping[str, bool]) -> None:
        """Note which areas run from `time` on. One never seen running has no known time of stopping."""
        for name, runs in running.items():
            books = self.books
            if runs:
                if name in books.seen_stopped or name in books.stopped_at:
                    books.started_at[name] = time
                books.running.add(name)
                books.seen_stopped.discard(name)
                books.stopped_at.pop(name, None)
                books.ordered_at.pop(name, None)
                continue
            if name in books.running:
                books.running.remove(name)
                books.stopped_at[name] = time
                books.ordered_at.pop(name, None)
            books.seen_stopped.add(name)
            books.started_at.pop(name, None)

    def see_orders(self, time: datetime, ordered: Iterable[str]) -> None:
        """Note which of the areas that need warming up are asked to run from `time` on."""
        self.books.ordered_at = {name: self.books.ordered_at.get(name, time) for name in ordered}

    def down_hours(self, time: datetime) -> Amounts:
        return self.hours_since(self.books.stopped_at, time)

    def hours_since(self, moments: Mapping[str, datetime], time: datetime) -> Amounts:
        return {name: max(0.0, (time - at) / HOUR) for name, at in moments.items() if name in self.site.areas}

    def take_orders(self, lines: Sequence[OrderLine], saved: datetime | None = None) -> None:
        """Put new order lines in force. `saved` is when their file was written; by default, now."""
        if self.contains == "open":
            self._restart_from(lines, min(saved or self.books.until, self.books.until))
        else:
            self._close_archived(lines)
        self._index(lines)

    def so_far(self) -> DaySoFar:
        made, sold = self.books.made.get(self.today, {}), self._sold(self.today)
        return DaySoFar(
            made={name: max(0.0, made.get(name, 0.0)) for name in self.site.areas},
            sold={name: max(0.0, sold.get(name, 0.0)) for name in self.site.products},
        )

    def balance(self) -> Amounts:
        """What was owed when today began; negative where orders were delivered early."""
        balance = self._roll(self.today)
        return {name: balance.get(name, 0.0) for name in self.site.products}

    def backlog(self) -> Amounts:
        """What is overdue at this moment: today's sales serve the oldest orders first."""
        sold = self.so_far().sold
        return {name: max(0.0, owed - sold[name]) for name, owed in self.balance().items()}

    def coming(self, days: int) -> list[OrderLine]:
        """The lines of today and the next days, `days` in all, less what was delivered early."""
        early = {name: -owed for name, owed in self.balance().items() if owed < 0}
        today, lines = self.today, []
        ahead = (line for line in self.lines if today <= line.date < today + days * DAY)
        for line in sorted(ahead, key=lambda line: line.date):
            taken = min(line.quantity, early.get(line.product, 0.0)) if line.kind == "order" else 0.0
            _add(early, {line.product: -taken})
            if line.product in self.site.products and (taken < line.quantity or not taken):
                lines.append(line._replace(quantity=line.quantity - taken))
        return lines

    def demand(self, day: date) -> Amounts:
        """Orders and forecasts together."""
        total = dict(self._firm.get(day, {}))
        _add(total, self._forecast.get(day, {}))
        return total

    def _index(self, lines: Sequence[OrderLine]) -> None:
        self.lines = list(lines)
        self._firm, self._forecast = _by_day(lines, "order"), _by_day(lines, "forecast")

    def _sold(self, day: date) -> Amounts:
        """Metered sales, plus the opening day's orders for the part of it before the books were opened."""
        sold = dict(self.books.sold.get(day, {}))
        if self.contains == "all" and day == plant_day(self.site, self.books.opened):
            unseen = (self.books.opened - day_begins(self.site, day)) / HOUR / day_hours(self.site, day)
            _add(sold, self._firm.get(day, {}), unseen)
        return sold

    def _roll(self, end: date) -> Amounts:
        """The balance when `end` begins. Sales serve what is due, then the forecast, then coming orders."""
        balance = dict(self.books.carried)
        for day in _days(self.books.since, end):
            sold, forecast = self._sold(day), self._forecast.get(day, {})
            _add(balance, self._firm.get(day, {}))
            _add(balance, sold, -1.0)
            for name, owed in balance.items():
                if owed < 0:
                    to_forecast = max(0.0, min(-owed, forecast.get(name, 0.0), sold.get(name, 0.0)))
                    soon = (day + n * DAY for n in range(1, EARLY_DAYS + 1))
                    balance[name] = max(
                        owed + to_forecast, -sum(self._firm.get(d, {}).get(name, 0.0) for d in soon)
                    )
        return balance

    def _fold(self, end: date) -> None:
        if end > self.books.since:
            self.books.carried, self.books.since = self._roll(end), end

    def _forget_old_days(self) -> None:
        oldest = self.today - KEPT_DAYS * DAY
        self._fold(oldest)
        self.books.sold = {day: sold for day, sold in self.books.sold.items() if day >= oldest}
        self.books.made = {day: made for day, made in self.books.made.items() if day >= self.today - DAY}

    def _restart_from(self, lines: Sequence[OrderLine], saved: datetime) -> None:
        """A file of open orders has allowed for every sale made before it was saved."""
        books, day = self.books, plant_day(self.site, saved)
        if day < self.today - KEPT_DAYS * DAY:
            day = self.today - KEPT_DAYS * DAY
        books.since, books.carried = day, {}
        for line in lines:
            if line.kind == "order" and line.date < day:
                _add(books.carried, {line.product: line.quantity})
        start = max(books.opened, day_begins(self.site, day))
        end = min(books.until, day_begins(self.site, day + DAY))
        if saved > start:
            _add(books.carried, books.sold.get(day, {}), (saved - start) / (end - start))

    def _close_archived(self, lines: Sequence[OrderLine]) -> None:
        """Lines dropped from the start of the file keep the sales that served them, and are owed no more."""
        first = min(min((line.date for line in lines), default=self.today), self.today)
        if not any(self.books.since <= line.date < first for line in self.lines):
            return
        moved = {(line.id, line.product) for line in lines if line.id} - {
            (line.id, line.product) for line in self.lines if line.date >= first
        }
        self._index(
            [line for line in self.lines if line.date >= first or (line.id, line.product) not in moved]
        )
        self._fold(first)
        later: Amounts = {}
        for day in _days(first, self.today + DAY):
            _add(later, self._sold(day))
        self.books.carried = {
            name: min(owed, later.get(name, 0.0)) for name, owed in self.books.carried.items()
        }
