"""The running agent as operators meet it: the `Console` behind the page and the HMI nodes."""

from collections.abc import Callable, Collection
from datetime import datetime

from agent.console.interface import WhatIf
from agent.console.requests import FeedbackAction
from agent.console.snapshot import AreaStatus, Snapshot, not_valid
from agent.cycle.answers import GradeHold, OutageHold
from agent.cycle.loop import Cycle
from agent.cycle.metrics import Metrics
from agent.cycle.outputs import LIFETIME, Issued
from agent.events import Event
from agent.files.site import SiteFile
from agent.history.store import Store
from agent.runtime.notices import summary
from agent.workers import solver
from models.corrections import NO_CORRECTIONS
from models.days import DAY, HOUR, day_begins
from models.dispatch.result import Advice
from models.errors import InputError, SitepilotError
from models.operation.feedback.status import FeedbackStatus
from models.operation.running import runnable
from models.prediction import Prediction
from models.schema import nearest, shown
from models.state import State

LONGEST_HOLD_HOURS = 168
"""A week. Anything longer belongs in the site file, as maintenance."""
REPLAN_HOURS = 12
"""A predicted disturbance this long changes the plan too."""


class LiveConsole:
    """`cycle` is replaced when the site file is reloaded."""

    def __init__(self, cycle: Cycle) -> None:
        self.cycle = cycle
        self._metrics = Metrics(self.snapshot, lambda: self.cycle)

    @property
    def site(self) -> SiteFile:
        return self.cycle.site

    @property
    def store(self) -> Store:
        return self.cycle.runtime.store

    def listen(self, listener: Callable[[Event], None]) -> Callable[[], None]:
        return self.cycle.runtime.notices.listen(listener)

    def metrics(self) -> bytes:
        return self._metrics.text()

    def snapshot(self) -> Snapshot:
        cycle, now = self.cycle, self.cycle.runtime.clock.now()
        issued, cause, notes = self._shown(), cycle.outputs.cause, self._notes(now)
        if cause is None and issued is None:
            cause = "the site file has changed"
        advice = self._advice(issued, notes) if issued else None
        plan, hours = cycle.decider.plan, self.site.dispatch.horizon_hours
        use, made = cycle.observer.flows.utilities()
        expected = cycle.observer.supply.expected(now, 1)
        expected["areas"] = cycle.observer.starts.outlook | expected["areas"]
        areas = {
            name: self._area_status(name, issued, expected["areas"].get(name)) for name in self.site.areas
        }
        grades = {line.name: line.status(now) for line in cycle.lines}
        return Snapshot(
            time=now,
            mode="shadow" if cycle.outputs.shadow else "live",
            valid=cause is None,
            message=not_valid(cause) if cause or issued is None else self._message(issued, areas, notes),
            cause=cause,
            heartbeat=cycle.outputs.heartbeat,
            sequence=issued.sequence if issued else cycle.adviser.sequence,
            advice=advice,
            issued_at=issued.time if issued else None,
            valid_until=issued.time + LIFETIME if issued else None,
            plan=plan,
            plan_valid_until=day_begins(self.site, plan.days[0] + DAY)
            if plan and cycle.decider.has_plan(now)
            else None,
            inputs=cycle.observer.inputs.values
            | {k: v for line in cycle.lines for k, v in line.inputs.items()},
            areas=areas,
            available={
                name: shares[:hours] for name, shares in cycle.observer.supply.outlook(now, hours).items()
            },
            use=use,
            made=made,
            missing={name: flows[0] for name, flows in expected["missing"].items()},
            predictions=dict(cycle.observer.supply.predictions),
            backlog=cycle.books.backlog()
            if cycle.decider.follows_orders
            else dict.fromkeys(self.site.products, 0.0),
            alarms=dict(cycle.runtime.notices.alarms),
            notes=[*notes, *(note for status in grades.values() for note in status.notes)],
            grades=grades,
            order_file=cycle.books.order_file,
            outage_hours=cycle.runtime.store.outage_hours,
            outage_warning=cycle.runtime.store.outage_warning,
            corrections=issued.decision.advised.state.corrections if issued else NO_CORRECTIONS,
        )

    async def what_if(self, prediction: Prediction) -> WhatIf:
        cycle = self.cycle
        self._check_prediction(prediction)
        cycle.look()
        if cycle.observer.blocked is not None:
            raise SitepilotError(f"No preview can be made: {cycle.observer.blocked}.")
        if cycle.runtime.workers.what_if.busy:
            raise SitepilotError("Another preview is being worked out. Try again in a moment.")
        observer = cycle.observer
        trial = observer.supply.with_prediction(prediction, observer.now)
        states = [cycle.decider.dispatch_state(observer.freeze(supply)) for supply in (trial, None)]
        states.append(_undisturbed(states[-1], prediction))
        advice, before, normal = await cycle.runtime.workers.what_if.call(
            len(states) * cycle.adviser.patience, solver.advise_each, self.site, states
        )
        return WhatIf(advice, before, max(0.0, normal.value - advice.value))

    async def predict(self, prediction: Prediction, operator: str, comment: str = "") -> None:
        self._check_prediction(prediction)
        supply = self.cycle.observer.supply
        replaced = (supply.area_predictions if prediction.area else supply.predictions).get(prediction.name)
        supply.predict(prediction)
        start = prediction.start.astimezone(self.site.zone)
        text = (
            f"Predicted {prediction.name} at {prediction.available:.0%} from {start:%Y-%m-%d %H:%M} "
            f"for {prediction.hours:g} h, as a {prediction.shape}."
        )
        await self._supply_changed(
            text, operator, comment, max(prediction.hours, replaced.hours if replaced else 0)
        )

    async def withdraw(self, utility: str, operator: str, comment: str = "") -> None:
        _require("utility", utility, self.site.utilities)
        prediction = self.cycle.observer.supply.predictions.get(utility)
        if prediction is None:
            raise SitepilotError(f"{utility} has no prediction to withdraw.")
        self.cycle.observer.supply.withdraw(utility)
        await self._supply_changed(
            f"Withdrew the prediction for {utility}.", operator, comment, prediction.hours
        )

    async def withdraw_area(self, area: str, operator: str, comment: str = "") -> None:
        _require("area", area, self.site.areas)
        prediction = self.cycle.observer.supply.area_predictions.get(area)
        if prediction is None:
            raise SitepilotError(f"{area} has no prediction to withdraw.")
        self.cycle.observer.supply.withdraw_area(area)
        await self._supply_changed(
            f"Withdrew the prediction for {area}.", operator, comment, prediction.hours
        )

    async def accept(self, area: str, sequence: int, operator: str, comment: str = "") -> None:
        decision = self._answered(area, sequence).decision
        switch, rate = decision.switches.get(area), decision.advised.advice.setpoint(area)
        self.cycle.answers.accept(area, switch, operator)
        what = f"the {switch} of {area}" if switch else f"{area} at {rate:.4g} {self.site.rate_unit(area)}"
        await self._acted(f"Accepted {what}.", operator, comment, solve=area in decision.waiting)

    async def decline(self, area: str, sequence: int, hours: float, operator: str, comment: str = "") -> None:
        if not 0 < hours <= LONGEST_HOLD_HOURS:
            raise InputError(f"hours = {shown(hours)}: must be above 0 and at most {LONGEST_HOLD_HOURS}")
        self._answered(area, sequence)
        observer = self.cycle.observer
        rate = runnable(self.site.areas[area], observer.rates[area])
        until = self.cycle.runtime.clock.now() + hours * HOUR
        self.cycle.answers.decline(area, rate, until, operator, observer.flows.routes.get(area, {}))
        held = f"held it at {rate:.4g} {self.site.rate_unit(area)} for {hours:g} h"
        await self._acted(f"Declined the advice for {area}, and {held}.", operator, comment)

    async def release(self, area: str, operator: str, comment: str = "") -> None:
        _require("area", area, self.site.areas)
        if area not in self.cycle.answers.declined:
            raise SitepilotError(f"{area} is not held by an operator.")
        self.cycle.answers.release(area)
        await self._acted(f"Ended the hold on {area}.", operator, comment)

    async def confirm(self, area: str, running: bool, operator: str, comment: str = "") -> None:
        _require("area", area, self.site.areas)
        if self.cycle.observer.areas.answer(area, running, operator):
            self.cycle.planner.ask()
        await self._acted(f"Confirmed that {area} {'runs' if running else 'is stopped'}.", operator, comment)

    def feedback(self) -> FeedbackStatus:
        return self.cycle.observer.feedback.status()

    async def steer_feedback(self, action: FeedbackAction, operator: str, comment: str = "") -> None:
        self.cycle.observer.feedback.steer(action)
        if action == "reset":
            self.cycle.planner.ask()
        done = {"freeze": "Froze", "thaw": "Thawed", "reset": "Reset"}[action]
        await self._acted(f"{done} the corrections.", operator, comment, solve=action == "reset")

    def _shown(self) -> Issued | None:
        """Just after a reload, the advice in force can be for areas or products that have since changed."""
        issued = self.cycle.outputs.shown
        return issued if issued and issued.fits(self.site) else None

    def _advice(self, issued: Issued, notes: list[str]) -> Advice:
        state, advice = issued.decision.advised
        unit = self.site.site.mass_unit
        allowances = {
            name: f"Follow the grade advice. The other areas allow for {hold.low:.3g} {unit}/h."
            for name, hold in state.holds.items()
            if isinstance(hold, GradeHold)
        }
        return advice.model_copy(
            update={"warnings": [*notes, *advice.warnings], "reasons": advice.reasons | allowances}
        )

    def _notes(self, now: datetime) -> list[str]:
        cycle = self.cycle
        notes = list(cycle.observer.supply.notes(now))
        if cycle.link.connected and (bridged := cycle.observer.inputs.described("bridged")):
            notes.insert(0, f"This advice rests on an estimate, which bridges bad input {summary(bridged)}.")
        if cycle.decider.follows_orders and not cycle.decider.has_plan(now):
            notes.append("There is no plan for today, so the advice aims to keep the present rates.")
        return notes

    def _message(self, issued: Issued, areas: dict[str, AreaStatus], notes: list[str]) -> str:
        if issued.decision.advised.advice.fallback:
            return "Fallback advice from a simple safe rule: the optimiser gave none."
        if asked := [name for name, status in areas.items() if status.suspected]:
            return f"Waiting for an operator: say whether {' or '.join(asked)} runs"
        if waiting := issued.decision.waiting:
            return "Waiting for an operator: " + ", ".join(
                f"{switch} {name}" for name, switch in waiting.items()
            )
        return notes[0] if notes else "The advice is valid."

    def _area_status(self, name: str, issued: Issued | None, shares: list[float] | None) -> AreaStatus:
        prediction = self.cycle.observer.supply.area_predictions.get(name)
        answers, hold = self.cycle.answers, self.cycle.observer.holds.get(name)
        decline, acceptance = answers.declined.get(name), answers.accepted.get(name)
        is_out = isinstance(hold, OutageHold) and hold.hours is not None
        return AreaStatus(
            setpoint=issued.decision.written.advice.setpoint(name) if issued else None,
            waiting=issued.decision.waiting.get(name) if issued else None,
            held=hold.cause if hold else None,
            by_grade=isinstance(hold, GradeHold),
            held_until=decline.until if decline else prediction.end if prediction and is_out else None,
            accepted_by=acceptance.operator if acceptance else None,
            meter_doubt=self.cycle.observer.areas.doubt(name),
            followed=self.cycle.books.followed(name),
            prediction=prediction,
            available=[1.0] if shares is None else shares if prediction else shares[:1],
            routes=dict(self.cycle.observer.flows.routes.get(name, {})),
        )

    def _check_prediction(self, prediction: Prediction) -> None:
        kind, known = ("area", self.site.areas) if prediction.area else ("utility", self.site.utilities)
        _require(kind, prediction.name, known)
        now = self.cycle.runtime.clock.now()
        if prediction.end <= now:
            raise InputError(f"hours = {prediction.hours:g}: this prediction would already be over")
        if prediction.start > now + self.site.plan.horizon_days * DAY:
            raise InputError("start: must be within the plan's horizon; enter later work as [[maintenance]]")

    def _answered(self, area: str, sequence: int) -> Issued:
        _require("area", area, self.site.areas)
        issued = self._shown()
        if issued is None or self.cycle.outputs.cause is not None:
            raise SitepilotError("The advice is not valid, so it cannot be answered.")
        if not self.cycle.adviser.changed_in[area] <= sequence <= issued.sequence:
            raise SitepilotError(f"The advice for {area} has changed since you saw it. Look at it again.")
        return issued

    async def _supply_changed(self, text: str, operator: str, comment: str, hours: float) -> None:
        self.cycle.observer.save()
        if hours >= REPLAN_HOURS:
            self.cycle.planner.ask()
        await self._acted(text, operator, comment)

    async def _acted(self, text: str, operator: str, comment: str, *, solve: bool = True) -> None:
        """Log an operator's action, and return only once it would survive a crash."""
        self.cycle.runtime.notices.tell(
            "operator", f"{text} Comment: {comment}" if comment else text, operator
        )
        if solve:
            self.cycle.look()
            self.cycle.adviser.ask()
        await self.store.flush()


def _undisturbed(state: State, prediction: Prediction) -> State:
    """`state` with the utility or area of `prediction` normal."""
    name = prediction.name
    if prediction.utility:
        missing = {key: flows for key, flows in state.missing.items() if key != name}
        return state.model_copy(update={"utilities": state.utilities | {name: [1.0]}, "missing": missing})
    holds = {
        key: hold for key, hold in state.holds.items() if key != name or not isinstance(hold, OutageHold)
    }
    return state.model_copy(update={"areas": state.areas | {name: [1.0]}, "holds": holds})


def _require(kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"{kind} = {shown(name)}: no {kind} has this name; {nearest(name, known)}")
