"""A multi-grade area's own inputs, and what in the plant rules its advice out."""

from dataclasses import replace
from typing import NamedTuple

from agent.console import Measured
from agent.cycle.answers import Answers, maintenance_in
from agent.cycle.inputs import Inputs
from agent.cycle.observer import Observer, summary
from agent.cycle.outputs import Issued
from agent.files.grade_line import NOT_THE_SIMULATOR
from agent.files.settings.grades import signal_name
from agent.files.site import MultiGrade, SiteFile
from agent.opcua.link import Link

_STOCKS = ("stock_tags", "material_tags")


class Objection(NamedTuple):
    text: str
    fault: bool = False
    """Whether it calls for an alarm."""


class Readings:
    """Stocks concern only the schedule, so a bad one does not interrupt a change."""

    def __init__(
        self, site: SiteFile, line: MultiGrade, link: Link, observer: Observer, answers: Answers
    ) -> None:
        self._site, self._line, self._link = site, line, link
        self._observer, self._answers = observer, answers
        read = [s for s in site.signals() if s.multi_grade == line.name and not s.output]
        self.stocks = Inputs(site, link, [s for s in read if s.key[3] in _STOCKS])
        self.process = Inputs(site, link, [s for s in read if s.key[3] not in _STOCKS])

    def read(self) -> None:
        self.stocks.read()
        self.process.read()

    def in_kg(self, role: str, item: str) -> Measured:
        stock = self.stocks.values[signal_name(self._line.name, role, item)]
        return replace(stock, value=stock.value and stock.value * self._line.unit_kg)

    def measured(self) -> dict[str, float | None]:
        """A reading that is bridged is left out, and the controller's own estimate stands in."""
        found = {name: self._of("measurement", name) for name in self._line.settings.measurement_tags}
        return {name: m.value if m.quality == "good" else None for name, m in found.items()}

    def setpoints(self) -> dict[str, float]:
        """Those in use. Ask only while there is no objection."""
        return {name: self._of("setpoint", name).value or 0.0 for name in self._line.settings.setpoint_tags}

    def stated_grade(self, numbers: dict[str, int]) -> str | None:
        """The grade whose number `grade_tag` shows."""
        value = self._of("grade").value
        return next((g for g, n in numbers.items() if value is not None and abs(value - n) < 0.01), None)

    def objection(self, dispatch: Issued | None) -> Objection | None:
        """Why there can be no grade advice now, beside this advice of the dispatch."""
        name, reactor, observer = self._line.name, self._line.reactor, self._observer
        if self.process.settling or name not in observer.rates:
            return Objection("waiting for the first readings")
        if reactor is not None and reactor.built_in and not self._link.simulated:
            return Objection(NOT_THE_SIMULATOR, fault=True)
        if bad := self.process.described("bad"):
            return Objection(f"bad input {summary(bad)}", fault=True)
        if not self._line.area.is_running(observer.rates[name]):
            return Objection(f"{name} is stopped")
        if decline := self._answers.declined.get(name):
            return Objection(f"{decline.operator} declined the advice")
        if not observer.inputs.table("areas", "available").get(name, True):
            return Objection(f"{name} is not available")
        if maintenance_in(self._site, name, observer.now) <= 0:
            return Objection(f"{name} is under maintenance")
        # The recipes assume full supply. Where the other areas cannot make room, an operator must act.
        for gave in dispatch.decision.written.advice.gave_way if dispatch else ():
            if gave.limit == "utility" and gave.hour == 0 and gave.name in self._line.area.utilities:
                return Objection(f"{gave.name} does not suffice for the rate of its grade", fault=True)
        return None

    def _of(self, role: str, *item: str) -> Measured:
        return self.process.values[signal_name(self._line.name, role, *item)]
