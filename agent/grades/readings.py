"""A multi-grade area's own inputs, and what in the plant rules its advice out."""

from dataclasses import replace
from typing import NamedTuple

from agent.files.grades.line import NOT_THE_SIMULATOR
from agent.files.settings.grades import signal_name
from agent.files.site import MultiGrade, SiteFile
from agent.grades.interface import Host
from agent.grades.stuck import StuckInputs
from agent.opcua.link import Link
from agent.runtime.inputs import Inputs
from agent.runtime.measured import Measured
from agent.runtime.notices import summary

_STOCKS = ("stock_tags", "material_tags")
NUMBER_ERROR = 0.01
"""How far from a whole number `grade_tag` may read, as it can be a scaled Float."""


class Objection(NamedTuple):
    text: str
    fault: bool = False
    """Whether it calls for an alarm."""


class Readings:
    """Stocks concern only the schedule, so a bad one does not interrupt a change."""

    def __init__(self, site: SiteFile, line: MultiGrade, link: Link, host: Host) -> None:
        self._line, self._link, self._host = line, link, host
        read = [s for s in site.signals() if s.multi_grade == line.name and not s.output]
        self.stocks = Inputs(site, link, [s for s in read if s.key[3] in _STOCKS])
        self.process = Inputs(site, link, [s for s in read if s.key[3] not in _STOCKS])
        self._stuck = StuckInputs(line.settings, line.reactor) if line.reactor else None

    def read(self) -> None:
        self.stocks.read()
        self.process.read()
        if self._stuck is not None:
            in_use = {name: self._of("setpoint", name).value for name in self._line.settings.setpoint_tags}
            self._stuck.see(self.measured(), in_use)

    def advised(self, setpoints: dict[str, float]) -> None:
        if self._stuck is not None:
            self._stuck.advised(setpoints)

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
        return next(
            (g for g, n in numbers.items() if value is not None and abs(value - n) < NUMBER_ERROR), None
        )

    def objection(self) -> Objection | None:
        """Why there can be no grade advice now."""
        name, reactor = self._line.name, self._line.reactor
        if self.process.settling or (area := self._host.condition(name)) is None:
            return Objection("waiting for the first readings")
        if reactor is not None and reactor.built_in and not self._link.simulated:
            return Objection(NOT_THE_SIMULATOR, fault=True)
        if bad := self.process.described("bad"):
            return Objection(f"bad input {summary(bad)}", fault=True)
        if area.meter_suspected:
            return Objection(f"it is not known whether {name} runs")
        if not area.running:
            return Objection(f"{name} is stopped")
        if area.declined_by is not None:
            return Objection(f"{area.declined_by} declined the advice")
        if not area.available:
            return Objection(f"{name} is not available")
        if area.under_maintenance:
            return Objection(f"{name} is under maintenance")
        if self._stuck is not None and self._stuck.faults:
            return Objection(summary(self._stuck.faults), fault=True)
        # The recipes assume full supply. Where the other areas cannot make room, an operator must act.
        if area.short_of:
            return Objection(f"{area.short_of[0]} does not suffice for the rate of its grade", fault=True)
        return None

    def _of(self, role: str, *item: str) -> Measured:
        return self.process.values[signal_name(self._line.name, role, *item)]
