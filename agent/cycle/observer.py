"""Watches the plant several times a second, and says when something calls for a new solve."""

import time
from dataclasses import dataclass
from datetime import timedelta

from agent.cycle.answers import Answers
from agent.cycle.areas import AreaWatch
from agent.cycle.books import Bookkeeper
from agent.cycle.feedback import FeedbackWatch
from agent.cycle.flows import PresentFlows
from agent.cycle.samples import Sampler
from agent.cycle.saved import SavedSupply
from agent.cycle.series import SeriesFiles, SeriesTags
from agent.cycle.starts import StartWatch
from agent.files.site import SiteFile
from agent.opcua.link import Link
from agent.runtime.inputs import Inputs
from agent.runtime.notices import summary
from agent.runtime.shared import Runtime
from models.dispatch.grid import hours_in_view
from models.dispatch.result import Advice
from models.operation.release import Switch
from models.operation.supply import Supply
from models.site.varying import DAY_HOURS
from models.state import Hold, State

STEP_SECONDS = 2.0
"""The wall clock has stepped if it differs this much from the time that really passed."""
HELD_MOVE = 0.05
"""The rest adapt when a held area moves by this share of its `max_rate`."""
OPEN_HOLD_HOURS = 24.0
"""The plan takes a hold with no known end to last this long: until the next plan."""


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
        self.inputs = Inputs(site, link)
        self.supply = Supply(site, runtime.clock.speed)
        if saved := runtime.memory.load(SavedSupply):
            self.supply.restore(saved.supply)
        self.areas = AreaWatch(site, runtime, self.inputs)
        self.series = SeriesFiles(site, runtime)
        self.holds: dict[str, Hold] = {}
        self.flows = PresentFlows(site, self.inputs, self.areas)
        self.starts = StartWatch(site, runtime, self.areas, books)
        self._sampler = Sampler(site, runtime.clock.speed, self.inputs, self.areas, self.flows)
        self.feedback = FeedbackWatch(site, runtime, self._sampler)
        self._series_tags = SeriesTags(site, self.inputs)
        self._used_series = {name for _, name in site.series_used()}
        self._has_headers = any(utility.header for utility in site.utilities.values())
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
        return self.areas.rates

    def look(self, written: Advice | None, *, live: bool) -> Changes:
        """`written` is the last valid advice, which the DCS was given if the agent is `live`."""
        sales = {name: series[0] for name, series in written.sales.items()} if written else {}
        changes = Changes()
        self._check_clock(changes)
        self.inputs.read()
        self._check_running(changes)
        self.flows.read_routes(written)
        self._books.read(self.now, self.inputs, self.areas.made(), sales, self.flows.routes)
        self._books.see_running(self.now, self.areas.running)
        self._check_quality(changes)
        if len(self.rates) == len(self._site.areas):
            changes.dispatch |= self.starts.look(self.now, live=live) | self._series_tags.have_moved()
            self._check_supply(changes, written if live else None)
            self._check_holds(changes)
        return changes

    def learn(self, followed: Advice | None) -> bool:
        """Give the feedback the last look, and the valid advice that the DCS has. True if it has news."""
        sample = None
        if self._site.feedback.enabled:
            sample = self._sampler.look(self.now, self.supply, self._present_series, self.holds, followed)
        return self.feedback.look(self.now, sample)

    def freeze(self, supply: Supply | None = None, series_hours: int = 0) -> State:
        """The inputs of the last look, for a dispatch. A preview brings a `supply` of its own."""
        supply, horizon = supply or self.supply, self._site.dispatch.horizon_hours
        setpoints, expected = self.inputs.table("areas", "setpoint"), supply.expected(self.now, horizon)
        # An area that is out with no prediction is held, with no end.
        predicted = {name: expected["areas"][name] for name in supply.area_predictions}
        expected["areas"] = self.starts.outlook | predicted
        levels = self.inputs.table("products", "level") | self.inputs.table("utilities", "level")
        state = State(
            time=self.now,
            routes=self.flows.routes,
            series={name: [value] for name, value in self._series_tags.values().items()},
            **self.feedback.added_to(expected | {"rates": self.rates, "levels": levels}),
            setpoints={name: max(0.0, value) for name, value in setpoints.items()},
            holds=self._current_holds(supply),
            suspected=self.areas.suspected_stops,
        )
        return state.with_series(self._site, max(series_hours, hours_in_view(horizon)), self.series.values)

    def unseen_orders(self) -> dict[str, Switch]:
        """Stops and restarts that the DCS has taken, and no meter shows. A hold overrules one."""
        return {name: order for name, order in self.areas.unseen_orders.items() if name not in self.holds}

    def freeze_for_plan(self) -> State:
        """A plan looks a month ahead, so nothing that is only true of today may hold for all of it."""
        available, predictions = self.inputs.table("areas", "available"), self.supply.area_predictions
        holds = self._answers.holds(self.now, self.rates, {}, available, predictions)
        ending = {
            name: hold.model_copy(update={"hours": hold.hours or OPEN_HOLD_HOURS})
            for name, hold in holds.items()
        }
        return self.freeze(series_hours=self._site.plan.days_in_view * DAY_HOURS).model_copy(
            update={"holds": ending, "suspected": []}
        )

    def save(self) -> None:
        self._runtime.memory.save(SavedSupply(supply=self.supply.dump()))
        self.areas.save()
        self.feedback.save()

    def _present_series(self) -> dict[str, float]:
        return self.series.at(self.now) | self._series_tags.values()

    def _check_clock(self, changes: Changes) -> None:
        wall, steady = time.time(), time.monotonic()
        step = (wall - self._wall) - (steady - self.looked_at)
        self._wall, self.looked_at, self.now = wall, steady, self._runtime.clock.now()
        if abs(step) > STEP_SECONDS:
            plant_step = timedelta(seconds=step * self._runtime.clock.speed)
            self._books.shift(plant_step)
            self.areas.shift(plant_step)
            self._runtime.notices.tell("service", f"The computer's clock stepped by {step:+.0f} s.")
            changes.clock = changes.dispatch = True
            self.revision += 1

    def _check_quality(self, changes: Changes) -> None:
        if self.inputs.settling:
            self.blocked = "waiting for the first readings"
            return
        bad, bridged = self.inputs.described("bad"), self.inputs.described("bridged")
        blocked = (
            f"bad input {summary(bad)}"
            if bad
            else self.areas.overdue(self.now) or self.feedback.blocked or self.series.lacking
        )
        changes.dispatch |= self.blocked is not None and blocked is None
        self.blocked = blocked
        self._runtime.notices.alarm("inputs", f"Bad input {summary(bad)}" if bad else None)
        meters = self.inputs.described("bad", optional=True) if self.inputs.has_settled else {}
        self._runtime.notices.alarm(
            "meters", f"The advice does without {summary(meters)}" if meters else None
        )
        if fresh := {name: text for name, text in bridged.items() if name not in self._bridged}:
            self._runtime.notices.tell("fault", f"Bridging bad input {summary(fresh)}")
        changes.dispatch |= bool(self._bridged - bridged.keys() - bad.keys())
        self._bridged = set(bridged)

    def _check_running(self, changes: Changes) -> None:
        for name, change in self.areas.look(self.now, self.supply.measured, self.flows.routes).items():
            area = self._site.areas[name]
            if area.has_on_off or area.swing is None:
                changes.dispatch = True
                changes.plan |= self.areas.is_switch(name, change)
                self.revision += 1

    def _check_supply(self, changes: Changes, written: Advice | None) -> None:
        signals = self.inputs.table("utilities", "signal", bridged=False)
        loads = {}
        if self._has_headers:
            series = self._present_series()
            if series.keys() >= self._used_series:
                loads = self.flows.header_loads(self.supply, self.now, series, written)
        changed = self.supply.observe(self.now, signals, loads)
        for name in sorted(changed):
            share = self.supply.outlook(self.now, 1)[name][0]
            text = f"{name} is normal." if share >= 1 else f"{name} is at {share:.0%} of normal."
            if share < 1 and (size := self.supply.made_headers.get(name)):
                unit = self._site.utilities[name].unit or "an hour"
                text = f"{name} lacks {(1 - share) * size:.3g} {unit} for no known reason."
            if self._told.get(name) != text:
                self._told[name] = text
                self._runtime.notices.tell("cleared" if share >= 1 else "disturbance", text)
        if self._check_predicted_areas(changes) or changed:
            changes.dispatch = True
            self.save()

    def _check_predicted_areas(self, changes: Changes) -> bool:
        available, before = self.inputs.table("areas", "available"), self.supply.area_predictions
        if not self.supply.observe_areas(self.now, available):
            return False
        for name in before.keys() - self.supply.area_predictions.keys():
            if not available.get(name, True):
                text = f"{name} is still not available, though its prediction has ended. Enter a new one."
                self._runtime.notices.tell("disturbance", text)
            elif before[name].end > self.now:
                self._runtime.notices.tell("cleared", f"{name} is available sooner than predicted.")
            changes.plan = True
        return True

    def _check_holds(self, changes: Changes) -> None:
        for name in self._answers.end_declines(self.now, self.areas.running):
            self._runtime.notices.tell("advice", f"The hold on {name} has ended.")
        holds = self._current_holds(self.supply)
        for name in holds.keys() | self.holds.keys():
            new, old = holds.get(name), self.holds.get(name)
            if new is None or old is None or new.cause != old.cause:
                changes.plan |= any(hold is not None and hold.high == 0 for hold in (new, old))
                self.revision += 1
            elif abs(new.low - old.low) <= HELD_MOVE * self._site.areas[name].max_rate:
                holds[name] = old.model_copy(update={"hours": new.hours})
                continue
            changes.dispatch = True
        self.holds = holds

    def _current_holds(self, supply: Supply) -> dict[str, Hold]:
        following, available = (self.inputs.table("areas", role) for role in ("following", "available"))
        holds = self._answers.holds(
            self.now, self.rates, following, available, supply.area_predictions, self.flows.routes
        )
        return holds | self.areas.holds()
