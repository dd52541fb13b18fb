"""One site file's cycle: its parts wired together, and the tasks that drive them."""

import asyncio
import time

from agent.clock import nanoseconds
from agent.cycle.adviser import Adviser
from agent.cycle.answers import Answers
from agent.cycle.books import Bookkeeper
from agent.cycle.grade_host import GradeHost
from agent.cycle.jobs import Jobs
from agent.cycle.observer import Observer
from agent.cycle.orders import OrderWatch
from agent.cycle.outputs import Outputs
from agent.cycle.planner import Planner
from agent.files.site import LoadedSite
from agent.grades.line import Line
from agent.opcua.link import Link
from agent.runtime.notices import summary
from agent.runtime.pacing import LOOK_SECONDS, RECORD_VALIDITY_EVERY
from agent.runtime.shared import Runtime
from models.days import HOUR
from models.operation.decision import Decider

STALL_SECONDS = 10.0
"""With no look at the inputs for this long, the agent counts as stuck."""
CONNECT_SECONDS = 5.0
"""The first connection may take this long before its absence is a fault."""
NEW_PLAN_MINUTES = 5.0
"""Plant minutes for which a day's first advice waits for that day's plan."""
FIRST_PLAN_SECONDS = 10.0
"""On a calm site, the first advice waits this long for the first plan."""
PLAN_POLL_SECONDS = 0.02
"""Between checks for that plan. It is short, as those minutes can be a tenth of a second in fast time."""
FAST_SPEED = 100
"""From this speed of the clock, the inputs are read twice as often."""


class Cycle:
    def __init__(self, loaded: LoadedSite, runtime: Runtime, link: Link, outputs: Outputs) -> None:
        site = self.site = loaded.site
        self.runtime, self.link, self.outputs = runtime, link, outputs
        self.books, self.answers = Bookkeeper(site, runtime), Answers(site, runtime.memory)
        self.observer = Observer(site, runtime, link, self.books, self.answers)
        self.decider = Decider(site, self.books.ledger, follows_orders=site.orders.file is not None)
        self.planner = Planner(loaded, runtime, self.observer, self.decider, self.books)
        self.adviser = Adviser(loaded, runtime, self.observer, self.decider, self.answers, outputs)
        host = GradeHost(site, self.observer, self.answers, outputs)
        self.lines = [Line(site, line, runtime, link, host, outputs.grades) for line in loaded.multi_grades]
        self._orders = OrderWatch(site, runtime, self.books, self.planner.ask)
        self._jobs = Jobs(site, runtime.clock, self._daily, self._hourly)
        self._began = time.monotonic()
        self._first_readings_at: float | None = None
        self._was_valid = outputs.cause is None
        self._validity_recorded = runtime.clock.now() - HOUR

    async def run(self) -> None:
        self._began = time.monotonic()
        self._jobs.start()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.runtime.workers.warm_up(plan=self.decider.follows_orders))
                tasks.create_task(self._watch())
                tasks.create_task(self.adviser.run(self.look, self._may_advise))
                self.observer.series.start(tasks, self._series_changed)
                for line in self.lines:
                    line.start(tasks)
                if self.site.orders.file is not None:
                    tasks.create_task(self._orders.run(self.site.orders.file))
                    tasks.create_task(self.planner.run(self.look, self._may_plan, self.adviser.ask))
        finally:
            self._jobs.stop()
            self.books.save()
            self.observer.save()

    def healthy(self) -> bool:
        """Whether the inputs are being read and the dispatch loop turns. Faults outside do not count."""
        now = time.monotonic()
        return now - self.observer.looked_at < STALL_SECONDS and now < self.adviser.due_by

    def look(self) -> None:
        """Read the inputs, and act on what has changed."""
        before, issued = self.observer.now, self.outputs.last_valid
        written = issued.decision.written.advice if issued else None
        if issued is not None:
            self.observer.areas.release(issued.decision, written=not self.outputs.shadow)
        changes = self.observer.look(written, live=not self.outputs.shadow)
        if changes.clock:
            self._jobs.reschedule()
        if changes.plan:
            self.planner.ask()
        if changes.dispatch:
            self.adviser.ask()
        if self.observer.blocked is None:
            self._first_readings_at = self._first_readings_at or time.monotonic()
        elif not self.observer.inputs.settling:
            self.outputs.withdraw(self.observer.blocked)
        if written is not None and self.outputs.cause is None and not changes.clock:
            swung = {name for name, area in self.site.areas.items() if area.swing}
            advised = {name: rates[0] for name, rates in written.rates.items() if name not in swung}
            self.books.note_following(
                self.observer.now, self.observer.now - before, self.observer.rates, advised
            )

    async def _watch(self) -> None:
        period = LOOK_SECONDS if self.runtime.clock.speed < FAST_SPEED else LOOK_SECONDS / 2
        while True:
            self.look()
            self._learn()
            for line in self.lines:
                line.look()
            self._report()
            await asyncio.sleep(period)

    def _learn(self) -> None:
        """Only at the even pace of the watch, so that each look weighs the same in a mean."""
        issued = None if self.outputs.shadow or self.outputs.cause else self.outputs.last_valid
        followed = issued.decision.written.advice if issued and issued.fits(self.site) else None
        if self.observer.learn(followed):
            self.adviser.ask()

    def _report(self) -> None:
        notices = self.runtime.notices
        if self.link.connected:
            notices.alarm("link", None)
        elif self.link.generation or time.monotonic() - self._began > CONNECT_SECONDS:
            notices.alarm("link", f"No link to the DCS: {self.link.problem}")
        recorded = {n: f"{n}: {why}" for n, why in self.link.tag_problems.items() if n.startswith("tags.")}
        notices.alarm("tags", f"History lacks {summary(recorded)}" if recorded else None)
        notices.alarm("certificate", " ".join(self.link.warnings) or None)
        notices.alarm_group("dcs", self.link.alarms)
        notices.alarm_group("history", self.runtime.store.alarms())
        self._report_validity(self.outputs.cause)

    def _report_validity(self, cause: str | None) -> None:
        """History gets it at each change and every quarter of an hour, so that silence means no agent."""
        valid, now = cause is None, self.observer.now
        if valid != self._was_valid or abs(now - self._validity_recorded) >= RECORD_VALIDITY_EVERY:
            self.runtime.store.record("advice", "status.valid", nanoseconds(now), float(valid))
            self._validity_recorded = now
        if valid and not self._was_valid:
            self.runtime.notices.tell("cleared", "The advice is valid.")
        elif self._was_valid and not valid:
            self.runtime.notices.tell("fault", f"The advice is not valid: {cause}")
        self._was_valid = valid

    def _series_changed(self) -> None:
        self.planner.ask()
        self.adviser.ask()

    def _may_plan(self) -> bool:
        return self._orders.looked and self.observer.series.looked

    def _may_advise(self) -> bool:
        if self.observer.areas.is_confirming and not self.site.is_chain:
            return False  # advice made now would still count on a tripped boiler's steam
        if not self.decider.follows_orders or self.decider.has_plan(self.observer.now):
            return True
        disturbed = any(
            shares[0] < 1 for shares in self.observer.supply.outlook(self.observer.now, 1).values()
        )
        disturbed |= (
            not all(self.observer.inputs.table("areas", "available").values()) and not self.site.is_chain
        )
        no_orders = self._orders.looked and self.books.orders is None
        return (
            disturbed or no_orders or time.monotonic() - (self._first_readings_at or 0.0) > FIRST_PLAN_SECONDS
        )

    async def _daily(self) -> None:
        self.planner.wake()
        for line in self.lines:
            line.new_day()

    async def _hourly(self) -> None:
        """As a day begins, wait a little for its plan, so that the advice does not move twice."""
        clock = self.runtime.clock
        until = time.monotonic() + NEW_PLAN_MINUTES * 60 / clock.speed
        while self.decider.plan_is_due(clock.now()) and self.decider.plan and time.monotonic() < until:
            await asyncio.sleep(PLAN_POLL_SECONDS)
        self.adviser.ask()
