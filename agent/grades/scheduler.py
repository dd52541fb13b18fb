"""Makes one grade schedule a plant day, and another when the market changes or the line leaves it."""

import asyncio
import hashlib
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime

from agent.files.grades.line import grade_numbers
from agent.files.settings.grades import signal_name
from agent.files.site import MultiGrade, SiteFile
from agent.grades.market import MarketWatch
from agent.grades.progress import Progress
from agent.grades.readings import Readings
from agent.grades.reschedule import Request, reschedule
from agent.grades.saved import SavedTimetable
from agent.grades.timetable import LATE, GradeChange, Timetable
from agent.runtime.notices import summary
from agent.runtime.pacing import IDLE_LOOK_SECONDS, SLOW_RETRY_SECONDS, Retry, wait
from agent.runtime.shared import Runtime
from agent.workers.worker import SolverError
from models.days import DAY, HOUR, plant_day
from models.grades.market.case import MarketCase

NOTICE = 2 * DAY
"""How long before the market data ends that is said."""
OVERRUN_FACTOR, SPARE_SECONDS = 3.0, 10.0
"""The solver counts as hung after its time limit times the first, plus the second. It may solve twice."""


class Scheduler:
    def __init__(self, site: SiteFile, line: MultiGrade, runtime: Runtime, readings: Readings) -> None:
        self._site, self._line, self._runtime, self._readings = site, line, runtime, readings
        self.market = MarketWatch(line, runtime)
        self._saved = runtime.memory.load(SavedTimetable, line.name)
        self._wake, self._retry = asyncio.Event(), Retry(*SLOW_RETRY_SECONDS)
        self._digest: tuple[MarketCase | None, str] = (None, "")

    @property
    def timetable(self) -> Timetable | None:
        return self._saved.timetable if self._saved else None

    def ahead(self, grade: str, now: datetime) -> list[GradeChange] | None:
        """As `Timetable.ahead`; also None if the market is over, or no longer offers the next change."""
        coming, case = self.timetable.ahead(grade, now) if self.timetable else None, self.market.case
        offered = [(str(c.source), str(c.target), c.mode) for c in case.changes] if case else []
        if case is not None and now >= self._end(case):
            return None
        if coming and (coming[0].source, coming[0].target, coming[0].mode) not in offered:
            return None
        return coming

    def notes(self, now: datetime) -> list[str]:
        case, name = self.market.case, self._line.name
        if case is not None and now < self._line.first_slot:
            return [f"The market data of {name} begins on {self._local(self._line.first_slot)}."]
        if case is not None and now < self._end(case) <= now + NOTICE:
            return [f"The market data of {name} ends on {self._local(self._end(case))}."]
        return []

    def wake(self) -> None:
        """Schedule if that is due."""
        self._wake.set()

    async def run(self, progress: Callable[[], Progress | None], scheduled: Callable[[], None]) -> None:
        """`progress` is None while the present grade is not known. Waking by itself catches up."""
        while True:
            await wait(self._wake, IDLE_LOOK_SECONDS)
            case, now, line = self.market.case, self._runtime.clock.now(), progress()
            if case is None or not self.market.looked or not self._within(case, now):
                continue
            if line is None or self._readings.stocks.settling or not self._retry.due:
                continue
            if not self._is_due(case, line, now):
                self._alarm(None)
            elif bad := self._readings.stocks.described("bad"):
                self._alarm(f"There is no new schedule for {self._line.name}: bad input {summary(bad)}")
            elif table := await self._solve(case, line, now):
                after = progress()
                # A change may have begun meanwhile, by the schedule in force. That one stands.
                if after is not None and after.aim == line.aim and not self._deal_began(now):
                    self._take(table, case)
                    scheduled()
                self.wake()

    def _deal_began(self, since: datetime) -> bool:
        now, deals = self._runtime.clock.now(), self.timetable.deals if self.timetable else []
        return any(deal.time is not None and since < deal.time <= now for deal in deals)

    def _within(self, case: MarketCase, now: datetime) -> bool:
        if now >= self._end(case):
            self._alarm(
                f"The market data of {self._line.name} ended on {self._local(self._end(case))}, so it stays "
                "in its grade. Extend the market, or give a new one and its first_slot."
            )
        elif now < self._line.first_slot:
            self._alarm(None)
        return self._line.first_slot <= now < self._end(case)

    def _is_due(self, case: MarketCase, progress: Progress, now: datetime) -> bool:
        return (
            self._saved is None
            or self._saved.made_from != self._made_from(case)
            or plant_day(self._site, self._saved.timetable.made) != plant_day(self._site, now)
            or self.ahead(progress.aim, now) is None
        )

    async def _solve(self, case: MarketCase, progress: Progress, now: datetime) -> Timetable | None:
        settings, seconds = self._line.settings, self._line.settings.time_limit_seconds
        request = Request(
            case=case,
            first_slot=self._line.first_slot,
            now=now,
            earliest=now + seconds * self._runtime.clock.speed / 3600 * HOUR - LATE / 2,
            grade=progress.grade,
            change=progress.change,
            stocks={label: self._kg("stock", label) for label in settings.stock_tags},
            materials={name: self._kg("material", name) for name in settings.material_tags},
            previous=self.timetable,
            time_limit=seconds,
        )
        try:
            table = await self._runtime.workers.schedule.call(
                OVERRUN_FACTOR * seconds + SPARE_SECONDS, reschedule, request
            )
        except SolverError as error:
            self._alarm(f"There is no new schedule for {self._line.name}, because {error}.")
            self._retry.tried()
            return None
        self._retry.succeeded()
        return table

    def _kg(self, role: str, item: str) -> float:
        return max(0.0, self._readings.in_kg(role, item).value or 0.0)

    def _take(self, table: Timetable, case: MarketCase) -> None:
        name, store = self._line.name, self._runtime.store
        self._saved = SavedTimetable(timetable=table, made_from=self._made_from(case))
        self._runtime.memory.save(self._saved, name)
        self._alarm(None)
        numbers = grade_numbers(self._line.settings, [str(grade.label) for grade in case.grades])
        figures = defaultdict[str, list[float]](list)
        for slot in table.slots:
            figures[signal_name(name, "present")].append(numbers[slot.grade])
            for role, stocks in (("stock", slot.stocks_kg), ("material", slot.materials_kg)):
                for item, kg in stocks.items():
                    figures[signal_name(name, role, item)].append(kg / self._line.unit_kg)
        store.record_plan(self._runtime.clock.now(), [slot.start for slot in table.slots], figures)
        unmet = sum(deal.time is None for deal in table.deals)
        counts = f"changes: {len(table.changes)}, deals: {len(table.deals) - unmet}, unmet orders: {unmet}"
        self._runtime.notices.tell("plan", f"New grade schedule for {name}: {table.status}; {counts}.")

    def _made_from(self, case: MarketCase) -> str:
        if self._digest[0] is not case:
            self._digest = (case, hashlib.sha256(f"{case}{self._line.first_slot}".encode()).hexdigest())
        return self._digest[1]

    def _end(self, case: MarketCase) -> datetime:
        return self._line.first_slot + (case.horizon - 1) * (case.slot_hours * HOUR)

    def _local(self, moment: datetime) -> str:
        return f"{moment.astimezone(self._site.zone):%Y-%m-%d at %H:%M}"

    def _alarm(self, text: str | None) -> None:
        self._runtime.notices.alarm(f"grades.{self._line.name}.schedule", text)
