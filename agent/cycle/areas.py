"""Keeps what is believed of each area from the live inputs, tells the operators, and takes their answers."""

import time
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from agent.console.snapshot import MeterDoubt
from agent.cycle.saved import SavedAreas
from agent.files.site import SiteFile
from agent.runtime.inputs import Inputs
from agent.runtime.shared import Runtime
from models.errors import SitepilotError
from models.operation.areas import AreaBeliefs, Evidence
from models.operation.release import Decision, Switch
from models.operation.running import CONFIRM_SECONDS, SETTLE_WITHIN, RunChange, Sign
from models.site import Term

LEAST_CONFIRM_SECONDS = 0.3
"""In fast time, a change must still last for more than one look."""
SAVE_SECONDS = 5.0
"""Real seconds between saves while nothing changes but the rates."""

_SHOWN_BY: dict[Sign | None, str] = {
    "flag": " It is not available either.",
    "setpoint": " Its setpoint shows the same.",
    "maintenance": " It is under maintenance.",
    "utility": " It lacks a utility.",
    "header": " The pressure in its header has fallen.",
    "meter": " Its other meters show the same.",
    "tank": " A tank's balance shows the same.",
}


class AreaWatch:
    def __init__(self, site: SiteFile, runtime: Runtime, inputs: Inputs) -> None:
        self._site, self._runtime, self._inputs = site, runtime, inputs
        saved = runtime.memory.load(SavedAreas)
        remembered = saved.areas if saved and saved.mass_unit == site.site.mass_unit else {}
        tops = {
            name: max(map(area.rate_tag.to_site, area.rate_tag.range))
            for name, area in site.areas.items()
            if area.rate_tag and area.rate_tag.range
        }
        confirm = max(LEAST_CONFIRM_SECONDS, CONFIRM_SECONDS / runtime.clock.speed)
        self._beliefs = AreaBeliefs(site, remembered, confirm, tops)
        self._areas = self._beliefs.areas
        self.holds = self._beliefs.holds
        self._is_chain = site.is_chain
        self._route_meters = {
            name: [f"areas.{name}.routes.{route}.rate" for route in area.routes]
            for name, area in site.areas.items()
            if area.routes
            and all(route.rate_tag not in (None, area.rate_tag) for route in area.routes.values())
        }
        self._flow_meters: dict[str, list[tuple[str, Term]]] = {}
        for name, area in site.areas.items():
            for route, side, commodity, term in area.flows():
                tag = getattr(term, "flow_tag", None)
                if route is None and term.per_unit > 0 and tag not in (None, area.rate_tag):
                    self._flow_meters.setdefault(name, []).append(
                        (f"areas.{name}.{side}.{commodity}.flow", term)
                    )
        self._saved_at = 0.0
        self._released: Decision | None = None

    @property
    def rates(self) -> dict[str, float]:
        return {name: running.belief.rate for name, running in self._areas.items()}

    @property
    def running(self) -> dict[str, bool]:
        return {name: running.belief.runs for name, running in self._areas.items()}

    @property
    def suspected_stops(self) -> list[str]:
        return [name for name, running in self._areas.items() if running.suspected == "stop"]

    @property
    def is_confirming(self) -> bool:
        """Whether a stop has its second sign, and has only to last a moment longer to be believed."""
        return bool(self._beliefs.tripping)

    @property
    def unseen_orders(self) -> dict[str, Switch]:
        return {name: order for name, running in self._areas.items() if (order := running.unseen_order)}

    def made(self) -> dict[str, float]:
        """The rates to enter in the books."""
        return {name: self._areas[name].made(rate) for name, rate in self._good("areas", "rate").items()}

    def doubt(self, name: str) -> MeterDoubt | None:
        running = self._areas.get(name)
        if running is None or (suspicion := running.belief.suspicion) is None:
            return None
        return MeterDoubt(
            shows="stop" if running.belief.runs else "start",
            since=suspicion.since,
            answer_by=suspicion.since + SETTLE_WITHIN,
            dismissed_by=suspicion.dismissed_by,
            tanks_show_running=self._beliefs.tanks_show_running(name),
        )

    def reads_too_high(self, name: str) -> bool:
        return self._areas[name].reads_too_high

    def overdue(self, now: datetime) -> str | None:
        """Why no advice can be made, if a suspicion has stood for too long."""
        names = [name for name, running in self._areas.items() if running.is_overdue(now)]
        return f"it is not known whether {' or '.join(names)} runs; an operator must say" if names else None

    def release(self, decision: Decision, *, written: bool) -> None:
        """Note the last decision that was valid. `written` is false in shadow mode."""
        if decision is not self._released and len(self._areas) == len(self._site.areas):
            self._released = decision
            for name in self._areas.keys() & decision.written.advice.rates.keys():
                self._areas[name].release(decision, name, written=written and self.is_steered(name))
            self.save()

    def is_asked_to_start(self, name: str, *, live: bool) -> bool:
        """Whether the area is stopped, can start, and has a setpoint or a released order to do so."""
        area, belief, values = self._site.areas[name], self._areas[name].belief, self._inputs.values
        setpoint, following, available = (
            getattr(values.get(f"areas.{name}.{role}"), "value", None)
            for role in ("setpoint", "following", "available")
        )
        if belief.runs or available == 0:
            return False
        if setpoint is not None and area.setpoint_tag != area.rate_tag and area.swing is None:
            return area.is_running(setpoint)
        return live and belief.order == "restart" and following != 0

    def look(
        self, now: datetime, shares: Mapping[str, float], routes: Mapping[str, Mapping[str, float]]
    ) -> dict[str, RunChange]:
        """`shares` are the utilities' measured ones."""
        changes = self._beliefs.see(
            Evidence(
                now,
                time.monotonic(),
                rates=self._good("areas", "rate"),
                setpoints=self.setpoints(),
                following=self._good("areas", "following"),
                available=self._good("areas", "available"),
                levels=self._good("products", "level"),
                sales=self._good("products", "sales"),
                utility_shares=shares,
                utility_signals=self._good("utilities", "signal"),
                routes=routes,
                implied_rates=self._implied_rates(),
            )
        )
        for name, change in changes.items():
            self._tell(name, change)
        self._raise_alarms()
        if changes or time.monotonic() - self._saved_at > SAVE_SECONDS:
            self.save()
        return changes

    def answer(self, name: str, runs: bool, operator: str) -> bool:
        """True if the area is now taken to have stopped or started."""
        if self.doubt(name) is None:
            raise SitepilotError(f"The rate meter of {name} is not in doubt, so there is nothing to confirm.")
        if change := self._areas[name].answer(runs, operator, self._runtime.clock.now()):
            self._tell(name, change)
        self.save()
        return change is not None

    def shift(self, step: timedelta) -> None:
        for running in self._areas.values():
            running.shift(step)

    def save(self) -> None:
        self._saved_at = time.monotonic()
        areas = self._beliefs.remembered
        self._runtime.memory.save(SavedAreas(mass_unit=self._site.site.mass_unit, areas=areas))

    def _good(self, table: str, role: str) -> dict[str, Any]:
        return self._inputs.table(table, role, bridged=False)

    def setpoints(self) -> dict[str, float]:
        """A setpoint that is read from the rate meter's own node is no second sign."""
        return {
            name: value
            for name, value in self._good("areas", "setpoint").items()
            if (area := self._site.areas[name]).setpoint_tag != area.rate_tag
        }

    def is_steered(self, name: str) -> bool:
        area = self._site.areas[name]
        by_routes = bool(area.routes) and all(route.advice_tag for route in area.routes.values())
        return area.swing is None and (area.advice_tag is not None or by_routes)

    def _implied_rates(self) -> dict[str, float]:
        """The sum of an area's route meters if all are good, or else the most that a flow meter implies."""
        found = {}
        for name, meters in self._flow_meters.items():
            flows = [(self._inputs.good(signal), term) for signal, term in meters]
            if rates := [(flow - term.fixed) / term.per_unit for flow, term in flows if flow is not None]:
                found[name] = max(rates)
        for name, signals in self._route_meters.items():
            rates = [rate for signal in signals if (rate := self._inputs.good(signal)) is not None]
            if len(rates) == len(signals):
                found[name] = sum(rates)
        return found

    def is_switch(self, name: str, change: RunChange) -> bool:
        """Whether it is a real stop or start. A let-down valve passes 0 as it does any other rate."""
        matters = self._site.areas[name].has_on_off or self._is_chain
        return matters and change.kind in ("stopped", "started")

    def _tell(self, name: str, change: RunChange) -> None:
        if self.is_switch(name, change):
            text = f"{name} has {change.kind}.{_SHOWN_BY.get(change.sign, '')}"
            self._runtime.notices.tell("disturbance", text)

    def _raise_alarms(self) -> None:
        alarms = {
            name: f"The rate meter of {name} reads far above max_rate, so it is not believed."
            for name, running in self._areas.items()
            if running.reads_too_high
        }
        alarms |= {name: self._question(name, doubt) for name in self._areas if (doubt := self.doubt(name))}
        self._runtime.notices.alarm_group("rate_meter", alarms)

    def _question(self, name: str, doubt: MeterDoubt) -> str:
        if doubt.dismissed_by is not None:
            state = "runs" if doubt.shows == "stop" else "is stopped"
            return f"The rate meter of {name} has failed: {doubt.dismissed_by} says that the area {state}."
        return (
            f"The rate meter of {name} shows a {doubt.shows} that nobody ordered, and nothing confirms it. "
            "Say whether the area runs."
        )
