"""One multi-grade area, live: every controller step gives guarded advice, or withdraws the last."""

import asyncio
import math
from dataclasses import replace
from datetime import datetime

from agent.clock import nanoseconds
from agent.files.grades.line import LoadedReactor, grade_numbers
from agent.files.settings.grades import signal_name
from agent.files.site import MultiGrade, SiteFile
from agent.grades import guard, wording
from agent.grades.advice import GradeAdvice
from agent.grades.interface import GradeStatus, Host
from agent.grades.numbers import by_signal, holdable, to_write
from agent.grades.offers import GradeOffers, IssuedGrades
from agent.grades.progress import GAP, Progress, follow, measured_grade
from agent.grades.readings import Objection, Readings
from agent.grades.saved import SavedProgress
from agent.grades.scheduler import Scheduler
from agent.grades.steer import ControlStep, steer
from agent.opcua.errors import WriteError
from agent.opcua.link import Link
from agent.runtime.measured import Measured
from agent.runtime.notices import summary
from agent.runtime.pacing import (
    BRIEF_SECONDS,
    LOOK_SECONDS,
    QUICK_RETRY_SECONDS,
    RECORD_VALIDITY_EVERY,
    Retry,
    wait,
)
from agent.runtime.shared import Runtime
from agent.workers.worker import SolverError
from models.days import HOUR
from models.errors import SitepilotError
from models.grades.market.case import MarketCase
from models.grades.steering import ControllerMemory

STEP_HOURS = 0.25
"""For an area that has no controller."""
PATIENCE_SECONDS = 10.0
"""Real seconds after which a controller step counts as hung."""
MEMORY_HOURS = 8.0
"""After a longer gap, the controller starts from the readings."""
MOST_FAILURES = 3
"""Failed steps in a row, after which the controller starts from the readings."""


class UnknownGradeError(SitepilotError):
    """The plant does not show which grade it is in."""


class Line:
    def __init__(
        self,
        site: SiteFile,
        line: MultiGrade,
        runtime: Runtime,
        link: Link,
        host: Host,
        offers: GradeOffers,
    ) -> None:
        self._zone, self._line, self._runtime = site.zone, line, runtime
        self._link, self._host, self._offers = link, host, offers
        self.name, reactor = line.name, line.reactor
        self._readings = Readings(site, line, link, host)
        self._scheduler = Scheduler(site, line, runtime, self._readings)
        self._step = (reactor.dynamics.reactor.step_hours if reactor else STEP_HOURS) * HOUR
        self._digest = reactor.source.digest if reactor else ""
        saved = runtime.memory.load(SavedProgress, line.name)
        self._progress = saved.course if saved else None
        self._memory = saved.controller if saved and saved.model == self._digest else None
        self._latest: GradeAdvice | None = None
        self._why_not: str | None = "there is no advice yet"
        self._seen_on: int | None = None
        """The connection over which the progress was last confirmed."""
        self._wake, self._asked, self._retry = asyncio.Event(), True, Retry(*QUICK_RETRY_SECONDS)
        self._recorded: tuple[bool, datetime] | None = None
        self._failures = 0

    @property
    def inputs(self) -> dict[str, Measured]:
        return self._readings.stocks.values | self._readings.process.values

    def start(self, tasks: asyncio.TaskGroup) -> None:
        steered, unscheduled = self._line.reactor is not None, self._scheduler.timetable is None
        tasks.create_task(self._runtime.workers.warm_up(plan=False, schedule=unscheduled, control=steered))
        tasks.create_task(self._scheduler.market.run(self._scheduler.wake))
        tasks.create_task(self._scheduler.run(self._known_progress, self._ask))
        tasks.create_task(self._run())

    def look(self) -> None:
        """Called several times a second, so that advice is withdrawn without waiting for the next step."""
        self._readings.read()
        # After a reload the inputs are read anew, and the advice in force stands meanwhile.
        if self._host.inputs_usable and (objection := self._objection()):
            self._withdraw(objection)
            self._asked = True
        valid, now = self._in_force() is not None, self._runtime.clock.now()
        if self._why_not is None and self._latest is not None and now >= self._latest.valid_until:
            self._withdraw(
                Objection(
                    f"the last step, of {wording.local(self._latest.time, self._zone)}, is too old", True
                )
            )
        if (
            self._recorded is None
            or self._recorded[0] != valid
            or abs(now - self._recorded[1]) >= RECORD_VALIDITY_EVERY
        ):
            self._runtime.store.record(
                "advice", signal_name(self.name, "valid"), nanoseconds(now), float(valid)
            )
            self._recorded = valid, now

    def status(self, now: datetime) -> GradeStatus:
        issued, timetable = self._in_force(), self._scheduler.timetable
        cause = self._host.invalid_because or self._why_not or "no fresh step has reached the DCS"
        progress, reactor = self._progress, self._line.reactor
        follows = progress is not None and self._scheduler.ahead(progress.aim, now) is not None
        aimed = reactor.recipes.grades.get(progress.aim) if reactor and progress else None
        return GradeStatus(
            valid=issued is not None,
            message=wording.instruction(issued.advice, self._zone) if issued else f"Not valid: {cause}",
            advice=issued.advice if issued else self._latest,
            timetable=timetable,
            timetable_valid=follows and timetable is not None and now < timetable.end,
            units={name: v.unit for name, v in reactor.dynamics.variables.items()} if reactor else {},
            limits=dict(aimed.limits) if aimed else {},
            stocks_kg={
                label: self._readings.in_kg("stock", label) for label in self._line.settings.stock_tags
            },
            notes=self._scheduler.notes(now) + (self._notes(issued.advice) if issued else []),
        )

    def new_day(self) -> None:
        self._scheduler.wake()

    def _in_force(self) -> IssuedGrades | None:
        return self._offers.standing(self.name) if self._host.invalid_because is None else None

    def _notes(self, advice: GradeAdvice) -> list[str]:
        notes = list(advice.warnings)
        if bridged := self._readings.process.described("bridged"):
            notes.append(f"The advice for {self.name} bridges bad input {summary(bridged)}.")
        if advice.change is not None and advice.time > advice.change.end + HOUR:
            notes.append(f"{self.name} should have been in grade {advice.next} by now.")
        return notes

    def _ask(self) -> None:
        self._asked = True
        self._wake.set()

    def _known_progress(self) -> Progress | None:
        """Progress from before a restart or a gap is only a guess until the plant has been seen again."""
        progress = self._progress
        fresh = progress is not None and abs(self._runtime.clock.now() - progress.time) <= max(
            GAP, 2 * self._step
        )
        return progress if fresh and self._seen_on == self._link.generation else None

    def _objection(self) -> Objection | None:
        objection = self._readings.objection()
        return objection or (Objection("there is no market") if self._scheduler.market.case is None else None)

    def _withdraw(self, why: Objection) -> None:
        self._why_not = why.text
        self._offers.withdraw(self.name)
        text = f"There is no grade advice for {self.name}: {why.text.rstrip('.')}." if why.fault else None
        self._runtime.notices.alarm(f"grades.{self.name}.advice", text)

    async def _run(self) -> None:
        while True:
            due_in = self._due_in() / self._runtime.clock.speed
            await wait(self._wake, min(LOOK_SECONDS, due_in) if due_in > 0 else BRIEF_SECONDS)
            if not (self._asked or self._due_in() <= 0) or not self._retry.due:
                continue
            self.look()
            if (case := self._scheduler.market.case) is None or self._objection():
                await asyncio.sleep(LOOK_SECONDS)
                continue
            self._asked = False
            try:
                await self._advise(case)
                self._retry.succeeded()
            except (UnknownGradeError, SolverError, WriteError) as error:
                self._withdraw(Objection(str(error), fault=True))
                self._retry.tried()
                self._asked = True

    def _due_in(self) -> float:
        """Plant seconds until the next step. It comes early for a change, or if the DCS names a new grade."""
        now, progress, case = self._runtime.clock.now(), self._progress, self._scheduler.market.case
        if progress is None or case is None or now < progress.time:
            return 0.0
        named = self._line.settings.grade_tag is not None and progress.change is None
        if named and self._readings.stated_grade(self._numbers(case)) != progress.grade:
            return 0.0
        due, coming = progress.time + self._step, self._latest.change if self._latest else None
        if coming is not None and progress.time < coming.start:
            due = min(due, coming.start)
        return (due - now).total_seconds()

    def _numbers(self, case: MarketCase) -> dict[str, int]:
        return grade_numbers(self._line.settings, [str(grade.label) for grade in case.grades])

    async def _advise(self, case: MarketCase) -> None:
        now, connection, reactor = self._runtime.clock.now(), self._link.generation, self._line.reactor
        progress = settled = self._follow(case, now)
        coming = next(iter(self._scheduler.ahead(progress.aim, now) or ()), None)
        if progress.change is None and coming is not None and coming.start <= now:
            # While the DCS takes no advice, a change would run in our books alone.
            progress, coming = (
                progress.begin(coming) if self._host.invalid_because is None else progress,
                None,
            )
        advice = GradeAdvice(now, self._step, progress.grade, progress.change or coming)
        faults, memory = guard.grade_faults(case, advice), None
        if reactor is not None and not faults:
            advice, faults, memory = await self._steer(reactor, progress, advice)
        objection = Objection(f"the guard refused it: {faults[0]}", True) if faults else self._objection()
        if objection is None:
            self._issue(advice, by_signal(self.name, advice, self._numbers(case)), connection)
        else:
            self._withdraw(objection)
            if progress is not settled:  # the change never went out, so it has not begun
                progress, memory = settled, None
        self._remember(progress, memory)
        rates = [
            grade.production_kg_h
            for grade in case.grades
            if str(grade.label) in (progress.grade, progress.aim)
        ]
        self._host.allow_for(self.name, max(rates) / self._line.unit_kg)
        self._seen_on = connection
        self._scheduler.wake()
        if progress is not settled:  # a crash must not make the change begin twice
            await self._runtime.store.flush()

    def _follow(self, case: MarketCase, now: datetime) -> Progress:
        reactor, numbers, known = self._line.reactor, self._numbers(case), self._progress
        if known is not None and not {known.grade, known.aim} <= numbers.keys():
            known = None
        if reactor is None or self._line.settings.grade_tag is not None:
            seen = self._readings.stated_grade(numbers)
            progress = follow(known, now, seen, stated=True, step=self._step)
            if progress is None or (seen is None and progress.change is None):
                raise UnknownGradeError("grade_tag does not show the number of any grade")
            return progress
        seen = measured_grade(reactor, self._readings.measured())
        if (progress := follow(known, now, seen, stated=False, step=self._step)) is None:
            raise UnknownGradeError(
                "the present grade is not known until the product is within a grade's limits"
            )
        return progress

    async def _steer(
        self, reactor: LoadedReactor, progress: Progress, advice: GradeAdvice
    ) -> tuple[GradeAdvice, list[str], ControllerMemory]:
        """The advice with its setpoints, what the guard has against them, and the controller's memory."""
        memory, measured = self._memory, self._readings.measured()
        hours = (progress.time - self._progress.time) / HOUR if self._progress else math.inf
        usable = 0 <= hours <= max(MEMORY_HOURS, 2 * self._step / HOUR) and self._failures < MOST_FAILURES
        if memory is not None and not (usable and memory.grade in (progress.grade, progress.aim)):
            memory = None
        # With no memory of a change that is under way, the controller makes straight for the new grade.
        begins = progress.change is not None and progress.change.start == progress.time
        grade = progress.grade if begins else progress.aim
        step = ControlStep(grade, progress.change, memory, measured, self._readings.setpoints(), hours)
        self._failures += 1
        move = await self._runtime.workers.control.call(
            PATIENCE_SECONDS, steer, reactor.source, self._line.settings.risk, step
        )
        self._failures = 0
        held = {
            name: holdable(self._host, signal_name(self.name, "advice", name), move.inputs[name], limits)
            for name, limits in reactor.dynamics.reactor.inputs.items()
        }
        warnings = [f"{self.name}: {warning}" for warning in move.warnings]
        advice = replace(advice, setpoints=held, on_spec=move.on_spec, warnings=warnings)
        return (
            advice,
            guard.setpoint_faults(reactor.dynamics, advice, move, measured, step.applied),
            move.memory,
        )

    def _issue(self, advice: GradeAdvice, values: dict[str, float], connection: int) -> None:
        written = to_write(self._host, self._line, values)
        self._offers.offer(self.name, IssuedGrades(advice, written, connection))
        self._latest, self._why_not = advice, None
        self._readings.advised(advice.setpoints)
        self._runtime.notices.alarm(f"grades.{self.name}.advice", None)
        for signal, value in values.items():
            self._runtime.store.record("advice", signal, nanoseconds(advice.time), value)

    def _remember(self, progress: Progress, memory: ControllerMemory | None) -> None:
        before, self._progress, self._memory = self._progress, progress, memory
        self._runtime.memory.save(
            SavedProgress(course=progress, controller=memory, model=self._digest), self.name
        )
        if text := wording.news(self.name, before, progress, self._zone):
            self._runtime.notices.tell("advice", text)
