"""Scheduling again from measured stocks. It runs in a solver process.

The market counts whole slots, and the agent asks in the middle of one. While that slot's end is still open,
the stocks are counted back to its start. Once a change is under way, or it is too late for what the
solver wants, they are counted forward to its end, and the solver starts from the next slot.
"""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from agent.grades.timetable import LATE, GradeChange, Slot, Timetable, Trade
from models.days import HOUR
from models.grades.market.advance import advance
from models.grades.market.case import Deal, Label, MarketCase
from models.grades.market.result import Decisions, Schedule
from models.status import Status

GRACE_HOURS = 48.0
"""A firm order that the last schedule left unmet may be done this long from now, though it is overdue."""
_SLACK = 0.05
"""The share of a slot's production by which a stock that is counted back may miss its limits."""

Amounts = dict[tuple[str, str], float]
"""In kg, by the kind of deal that moves the stock, and the product's label or the material's name."""


@dataclass(frozen=True)
class Request:
    """`now` lies within the market's slots."""

    case: MarketCase
    first_slot: datetime
    now: datetime
    earliest: datetime
    """No new change may be dated before this, as the answer would come too late for it."""
    grade: str
    change: GradeChange | None
    """The one under way."""
    stocks: dict[str, float]
    materials: dict[str, float]
    previous: Timetable | None
    time_limit: float


def reschedule(request: Request) -> Timetable:
    return _Rescheduling(request).timetable()


class _Rescheduling:
    def __init__(self, request: Request) -> None:
        self.request, self.case, self.now = request, request.case, request.now
        self.length = timedelta(hours=self.case.slot_hours)
        self.past = (self.now - request.first_slot) // self.length
        self.start = request.first_slot + self.past * self.length
        self.grades = {str(grade.label): grade for grade in self.case.grades}
        self.items: dict[tuple[str, Label], str] = {
            **{("sale", stock.label): str(stock.label) for stock in self.case.products},
            **{("purchase", stock.label): stock.name for stock in self.case.materials},
        }
        self.change, self.grade = request.change, request.grade
        if self.change and self.change.start < self.start:  # the tail of the last slot's change
            self.grade, self.change = self.change.target, None
        self._sort_deals(request.previous)

    def timetable(self) -> Timetable:
        measured = {("sale", label): kg for label, kg in self.request.stocks.items()}
        measured |= {("purchase", name): kg for name, kg in self.request.materials.items()}
        made = self._steady(self.grade, self.now - self.start)
        opening = self._before_deals(_sum(measured, _scaled(made, -1)))
        # A deal that is dated in this slot counts as done once it ends, so there must be time to do it.
        has_time = self.start + self.length - self.now >= min(LATE, self.length / 2)
        if self.change is None and has_time and (possible := self._within_limits(opening, measured)):
            table = self._solve(self.past, self.grade, possible)
            if not table.changes or table.changes[0].start >= self.request.earliest:
                return table
        return self._from_next_slot(opening, _sum(opening, made))

    def _sort_deals(self, previous: Timetable | None) -> None:
        """Which deals are done, and which are being done in this slot, by the schedule in force."""
        known = [*previous.done, *previous.deals] if previous else []
        dated = [(t, t.time) for t in known if t.time is not None and t.time >= self.request.first_slot]
        self.done = [trade for trade, time in dated if time < self.start]
        done, begun = {t.key for t in self.done}, {t.key for t, time in dated if time <= self.now}
        owed = {trade.key for trade in previous.deals} if previous else set()
        self.in_hand: list[Deal] = []
        self.open: list[Deal] = []
        for deal in self.case.deals:
            key = self._trade(deal, None).key
            if key in begun - done:
                self.in_hand.append(deal)
            # An order that was overdue before any schedule knew of it is not ours to judge.
            elif key not in done and (deal.slots[-1] > self.past or key in owed):
                self.open.append(deal)

    def _before_deals(self, stocks: Amounts) -> Amounts:
        """A deal of this slot may have moved all, some or none of its amount so far.

        Of the stocks that this allows, take the one nearest to what the last schedule expected.
        """
        slots = self.request.previous.slots if self.request.previous else []
        slot = next((slot for slot in slots if slot.start <= self.now < slot.end), None)
        stocks = dict(stocks)
        for (kind, item), kg in self._moved(self.in_hand).items():
            low, high = sorted((stocks[kind, item], stocks[kind, item] - kg))
            expected = {} if slot is None else slot.stocks_kg if kind == "sale" else slot.materials_kg
            stocks[kind, item] = min(max(expected.get(item, low), low), high)
        return stocks

    def _within_limits(self, opening: Amounts, measured: Amounts) -> Amounts | None:
        """None if counting back passes a storage limit, as when the line stood still earlier in the slot."""
        flows, kept = self._steady(self.grade, self.length), dict(opening)
        for ((kind, _), item), stock in zip(self.items.items(), self.case.stocks, strict=True):
            if (at := (kind, item)) in flows:
                low, high = min(stock.min_kg, measured[at]), max(stock.max_kg, measured[at])
                kept[at] = min(max(opening[at], low), high)
                if abs(kept[at] - opening[at]) > _SLACK * abs(flows[at]):
                    return None
        return kept

    def _from_next_slot(self, opening: Amounts, present: Amounts) -> Timetable:
        end = self.start + self.length
        change = self.change or self._promised_change(end)
        grade = change.target if change else self.grade
        closing = _sum(present, self._moved(self.in_hand), self._rest_of_slot(change, end))
        if self.past + 2 < self.case.horizon:
            table = self._solve(self.past + 1, grade, closing)
        else:
            empty: dict[str, list] = {"slots": [], "changes": [], "deals": [], "warnings": []}
            table = Timetable(made=self.now, status=Status.TIME_LIMIT, done=self.done, **empty)
            table.deals += self._last_orders(closing, end)
        table.slots.insert(0, self._slot(self.start, self.grade, opening))
        table.changes[:0] = [change] if change else []
        table.deals[:0] = [self._trade(deal, self.start) for deal in self.in_hand]
        return table

    def _last_orders(self, stocks: Amounts, end: datetime) -> list[Trade]:
        """With no slot left to decide, keep the orders and the planned sales that stock covers."""
        planned = {t.key for t in self.request.previous.deals if t.time} if self.request.previous else set()
        trades, floors = [], {stock.label: stock.min_kg for stock in self.case.products}
        for deal in sorted(self.open, key=lambda deal: not deal.firm):
            trade, left = self._trade(deal, end), _sum(stocks, self._moved([deal]))
            covered = deal.kind == "sale" and left["sale", trade.item] >= floors[deal.item]
            if covered and (deal.firm or trade.key in planned):
                trades.append(trade)
                stocks = left
            elif deal.firm:
                trades.append(self._trade(deal, None))
        return trades

    def _promised_change(self, end: datetime) -> GradeChange | None:
        ahead = self.request.previous.ahead(self.grade, self.now) if self.request.previous else None
        offered = [(str(c.source), str(c.target), c.mode) for c in self.case.changes]
        for change in (ahead or [])[:1]:
            if change.start < end and (change.source, change.target, change.mode) in offered:
                return change
        return None

    def _rest_of_slot(self, change: GradeChange | None, end: datetime) -> Amounts:
        """A change makes the old grade first, then off-spec, then the new grade, all at an even rate."""
        if change is None:
            return self._steady(self.grade, end - self.now)
        key, over = (change.source, change.target, change.mode), max(self.now, change.end)
        parts = [
            self._steady(change.source, max(change.start, self.now) - self.now),
            self._steady(change.target, end - over),
        ]
        for row in self.case.changes:
            if (str(row.source), str(row.target), row.mode) == key:
                left = min(1.0, (over - self.now) / HOUR / row.hours) if row.hours else 0.0
                kg = left * (row.on_spec_from_kg + row.off_spec_kg + row.on_spec_to_kg)
                for label, most in (
                    (row.target, row.on_spec_to_kg),
                    (self.case.off_spec, row.off_spec_kg),
                    (row.source, row.on_spec_from_kg),
                ):
                    parts.append({("sale", str(label)): min(kg, most)})
                    kg -= min(kg, most)
                parts.append(_scaled(self._by_material(row.use_kg), -left))
        return _sum(*parts)

    def _solve(self, past: int, grade: str, stocks: Amounts) -> Timetable:
        from models.grades.market.solve import solve_schedule

        pinned = [d._replace(slots=(past + 1,), firm=True) for d in self.in_hand if past == self.past]
        case = advance(
            replace(self.case, deals=(*pinned, *self.open)),
            past,
            grade=self.grades[grade].label,
            products={s.label: stocks["sale", str(s.label)] for s in self.case.products},
            materials={s.label: stocks["purchase", s.name] for s in self.case.materials},
            grace=max(1, round(GRACE_HOURS / self.case.slot_hours)),
        )
        starts = [self.request.first_slot + (past + k) * self.length for k in range(case.horizon)]
        schedule = solve_schedule(
            case, time_limit=self.request.time_limit, previous=self._resumed(case, starts), wheels=False
        )
        return self._dated(schedule, starts)

    def _resumed(self, case: MarketCase, starts: list[datetime]) -> Decisions | None:
        """The schedule in force, in the slots of `case`."""
        previous = self.request.previous
        if previous is None:
            return None
        grades, modes = [case.initial_grade], []
        for start in starts[:-1]:
            change = next((c for c in previous.changes if start <= c.start < start + self.length), None)
            grade = self.grades.get(change.target) if change else None
            moves = change is not None and grade is not None and grade.label != grades[-1]
            modes.append(change.mode if change and moves else 0)
            grades.append(grade.label if grade else grades[-1])
        slots = {t.key: starts.index(t.time) + 1 for t in previous.deals if t.time and t.time in starts}
        keys = {deal.key: self._trade(deal, None).key for deal in case.deals}
        return Decisions(grades, modes, {own: slots[key] for own, key in keys.items() if key in slots})

    def _dated(self, schedule: Schedule, starts: list[datetime]) -> Timetable:
        decisions, hours = schedule.decisions, {change[:3]: change.hours for change in self.case.changes}
        dealt = [(deal, decisions.deals[deal.key]) for deal in self.case.deals if deal.key in decisions.deals]
        slots, changes = [], []
        for k, mode in enumerate(decisions.modes):
            old, new = decisions.grades[k : k + 2]
            stocks = {("sale", str(label)): levels[k] for label, levels in schedule.products.items()}
            stocks |= {("purchase", s.name): schedule.materials[s.label][k] for s in self.case.materials}
            sold = self._moved([deal for deal, slot in dealt if slot == k + 1 and deal.kind == "sale"])
            slots.append(self._slot(starts[k], str(old), _sum(stocks, _scaled(sold, -1))))
            if mode:
                begins, ends = starts[k + 1] - hours[old, new, mode] * HOUR, starts[k + 1]
                changes.append(
                    GradeChange(source=str(old), target=str(new), mode=mode, start=begins, end=ends)
                )
        deals = [self._trade(deal, starts[slot - 1]) for deal, slot in sorted(dealt, key=lambda d: d[1])]
        deals += [self._trade(deal, None) for deal in self.case.deals if deal.key in schedule.unmet]
        first = (starts[0] - self.request.first_slot) // self.length + 1
        counted = [f"These warnings count the market's slot {first} as slot 1."] * (first > 1)
        overdue = [f"The {deal} is late." for deal, slot in dealt if first + slot - 1 > deal.slots[-1]]
        return Timetable(
            made=self.now,
            status=schedule.status,
            slots=slots,
            changes=changes,
            deals=deals,
            done=self.done,
            warnings=(schedule.warnings and schedule.warnings + counted) + overdue,
        )

    def _slot(self, start: datetime, grade: str, stocks: Amounts) -> Slot:
        products, materials = (
            {item: kg for (kind, item), kg in stocks.items() if kind == own} for own in ("sale", "purchase")
        )
        end = start + self.length
        return Slot(start=start, end=end, grade=grade, stocks_kg=products, materials_kg=materials)

    def _trade(self, deal: Deal, time: datetime | None) -> Trade:
        return Trade(
            kind=deal.kind,
            item=self.items[deal.kind, deal.item],
            number=str(deal.number),
            amount_kg=deal.amount_kg,
            price_per_kg=deal.price_per_kg,
            firm=deal.firm,
            time=time,
        )

    def _moved(self, deals: list[Deal]) -> Amounts:
        signs = {"sale": -1, "purchase": 1}
        parts: list[Amounts] = [
            {(d.kind, self.items[d.kind, d.item]): signs[d.kind] * d.amount_kg} for d in deals
        ]
        return _sum(*parts)

    def _steady(self, grade: str, span: timedelta) -> Amounts:
        rates = self.grades[grade]
        flows = {("sale", grade): rates.production_kg_h} | _scaled(self._by_material(rates.use_kg_h), -1)
        return _scaled(flows, span / HOUR)

    def _by_material(self, amounts: tuple[float, ...]) -> Amounts:
        return {("purchase", s.name): kg for s, kg in zip(self.case.materials, amounts, strict=True)}


def _scaled(amounts: Amounts, factor: float) -> Amounts:
    return {key: factor * kg for key, kg in amounts.items()}


def _sum(*parts: Amounts) -> Amounts:
    total: Amounts = {}
    for part in parts:
        for key, kg in part.items():
            total[key] = total.get(key, 0.0) + kg
    return total
