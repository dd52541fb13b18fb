"""Watches the plant several times a second, and says when something calls for a new solve."""

import time
from dataclasses import dataclass
from datetime import datetime, timedelta

from agent.cycle.answers import Answers
from agent.cycle.books import Bookkeeper
from agent.cycle.running import CONFIRM_SECONDS, Running
from agent.cycle.saved import SavedSupply
from agent.files.site import SiteFile
from agent.opcua.link import Link
from agent.runtime.inputs import Inputs
from agent.runtime.notices import summary
from agent.runtime.shared import Runtime
from models.dispatch.result import Advice
from models.network import Network, vector
from models.operation.supply import Supply
from models.prediction import Prediction
from models.state import Hold, State

STEP_SECONDS = 2.0
"""The wall clock has stepped if it differs this much from the time that really passed."""
HELD_MOVE = 0.05
"""The rest adapt when a held area moves by this share of its `max_rate`."""


@dataclass
class Changes:
    dispatch: bool = False
    plan: bool = False
    clock: bool = False


class Observer:
    def __init__(
        self, site: SiteFile, runtime: Runtime, link: Link, books: Bookkeeper, answers: Answers
    ) -> None:
        self._site, self._runtime, self._books, self._answers = site, runtime, books, answers
        self._network = Network(site)
        self.inputs = Inputs(site, link)
        self.supply = Supply(site, runtime.clock.speed)
        if saved := runtime.memory.load(SavedSupply):
            self.supply.restore(saved.supply)
        self._running: dict[str, Running] = {}
        self.holds: dict[str, Hold] = {}
        self._bridged: set[str] = set()
        self._told: dict[str, str] = {}
        self._wall, self.looked_at = time.time(), time.monotonic()
        self.now = runtime.clock.now()
        self.blocked: str | None = "waiting for the first readings"
        """Why no advice can be made from the inputs, if none can."""
        self.revision = 0
        """Counts changes to what holds the areas. Advice made before one is of no use."""

    @property
    def rates(self) -> dict[str, float]:
        return {name: running.rate for name, running in self._running.items()}

    def look(self, written: Advice | None) -> Changes:
        """`written` is the advice that the DCS was last given."""
        advised_sales = {name: sales[0] for name, sales in written.sales.items()} if written else {}
        changes = Changes()
        self._check_clock(changes)
        self.inputs.read()
        self._books.read(self.now, self.inputs, advised_sales)
        self._check_quality(changes)
        self._check_running(changes, written)
        if len(self._running) == len(self._site.areas):
            self._check_supply(changes)
            self._check_holds(changes)
        return changes

    def use(self) -> dict[str, float]:
        """Each utility's present draw, from the measured rates."""
        rates = vector({name: r.rate for name, r in self._running.items() if r.runs}, self._network.areas)
        return dict(zip(self._network.utilities, self._network.draw(rates).sum(axis=1).tolist(), strict=True))

    def freeze(self) -> State:
        """The inputs of the last look, for a dispatch."""
        setpoints = self.inputs.table("areas", "setpoint")
        return State(
            time=self.now,
            rates=self.rates,
            levels=self.inputs.table("products", "level"),
            utilities=self.supply.outlook(self.now, self._site.dispatch.horizon_hours),
            setpoints={name: max(0.0, value) for name, value in setpoints.items()},
            holds=self._current_holds(self.now),
        )

    def freeze_for_plan(self) -> State:
        """A plan looks a month ahead, so nothing that is only true of today may hold for all of it."""
        holds = self._answers.holds(self.now, self.rates, {}, self.inputs.table("areas", "available"))
        ending = {name: hold.model_copy(update={"hours": hold.hours or 24.0}) for name, hold in holds.items()}
        return self.freeze().model_copy(update={"holds": ending})

    def supply_with(self, prediction: Prediction) -> Supply:
        """A copy of what is known of the utilities, with one more prediction."""
        supply = Supply(self._site, self._runtime.clock.speed)
        supply.restore(self.supply.dump())
        supply.predict(prediction)
        return supply

    def save(self) -> None:
        self._runtime.memory.save(SavedSupply(supply=self.supply.dump()))

    def _check_clock(self, changes: Changes) -> None:
        wall, steady = time.time(), time.monotonic()
        step = (wall - self._wall) - (steady - self.looked_at)
        self._wall, self.looked_at, self.now = wall, steady, self._runtime.clock.now()
        if abs(step) > STEP_SECONDS:
            self._books.shift(timedelta(seconds=step * self._runtime.clock.speed))
            self._runtime.notices.tell("service", f"The computer's clock stepped by {step:+.0f} s.")
            changes.clock = changes.dispatch = True
            self.revision += 1

    def _check_quality(self, changes: Changes) -> None:
        if self.inputs.settling:
            self.blocked = "waiting for the first readings"
            return
        bad, bridged = self.inputs.described("bad"), self.inputs.described("bridged")
        changes.dispatch |= self.blocked is not None and not bad
        self.blocked = f"bad input {summary(bad)}" if bad else None
        self._runtime.notices.alarm("inputs", f"Bad input {summary(bad)}" if bad else None)
        if fresh := {name: text for name, text in bridged.items() if name not in self._bridged}:
            self._runtime.notices.tell("fault", f"Bridging bad input {summary(fresh)}")
        changes.dispatch |= bool(self._bridged - bridged.keys() - bad.keys())
        self._bridged = set(bridged)

    def _check_running(self, changes: Changes, written: Advice | None) -> None:
        confirm = max(0.3, CONFIRM_SECONDS / self._runtime.clock.speed)
        for name, rate in self.inputs.table("areas", "rate", bridged=False).items():
            asked = written is not None and written.rates.get(name, [0.0])[0] > 0
            if name not in self._running:
                self._running[name] = Running(self._site.areas[name], rate, confirm)
            elif (running := self._running[name]).see(rate, self.looked_at, asked_to_run=asked):
                self._runtime.notices.tell(
                    "disturbance", f"{name} has {'started' if running.runs else 'stopped'}."
                )
                changes.dispatch = changes.plan = True
                self.revision += 1
        self._books.see_running(self.now, {name: running.runs for name, running in self._running.items()})

    def _check_supply(self, changes: Changes) -> None:
        signals = self.inputs.table("utilities", "signal", bridged=False)
        changed = self.supply.observe(self.now, signals, self.use())
        for name in sorted(changed):
            share = self.supply.outlook(self.now, 1)[name][0]
            text = f"{name} is normal." if share >= 1 else f"{name} is at {share:.0%} of normal."
            if self._told.get(name) != text:
                self._told[name] = text
                self._runtime.notices.tell("cleared" if share >= 1 else "disturbance", text)
        if changed:
            changes.dispatch = True
            self.save()

    def _check_holds(self, changes: Changes) -> None:
        for name in self._answers.end_declines(self.now, {n: r.runs for n, r in self._running.items()}):
            self._runtime.notices.tell("advice", f"The hold on {name} has ended.")
        holds = self._current_holds(self.now)
        for name in holds.keys() | self.holds.keys():
            new, old = holds.get(name), self.holds.get(name)
            if new is None or old is None or new.cause != old.cause:
                changes.plan |= any(hold is not None and hold.high == 0 for hold in (new, old))
                self.revision += 1
            elif abs(new.low - old.low) <= HELD_MOVE * self._site.areas[name].max_rate:
                holds[name] = old
                continue
            changes.dispatch = True
        self.holds = holds

    def _current_holds(self, now: datetime) -> dict[str, Hold]:
        following, available = (
            self.inputs.table("areas", "following"),
            self.inputs.table("areas", "available"),
        )
        return self._answers.holds(now, self.rates, following, available)
