"""Makes one plan a plant day, and another whenever the orders or the plant's abilities change."""

import asyncio
import hashlib
import time
from collections.abc import Callable

from agent.cycle.books import Bookkeeper
from agent.cycle.observer import Observer
from agent.cycle.results import plan_signals
from agent.cycle.saved import SavedPlan
from agent.files.site import LoadedSite
from agent.runtime.pacing import IDLE_LOOK_SECONDS, LOOK_SECONDS, SLOW_RETRY_SECONDS, Retry, wait
from agent.runtime.shared import Runtime
from agent.workers import solver
from agent.workers.worker import SolverError
from models.days import day_begins
from models.operation.decision import Decider
from models.operation.references import fits
from models.plan.result import Plan
from models.site import Site

OVERRUN_FACTOR, SPARE_SECONDS = 1.5, 10.0
"""The solver counts as hung after its time limit times the first, plus the second."""


class Planner:
    def __init__(
        self, loaded: LoadedSite, runtime: Runtime, observer: Observer, decider: Decider, books: Bookkeeper
    ) -> None:
        self._site, self._site_text, self._runtime = loaded.site, loaded.text, runtime
        self._observer, self._decider, self._books = observer, decider, books
        self._wake, self._asked, self._retry = asyncio.Event(), False, Retry(*SLOW_RETRY_SECONDS)
        physics = Site.model_construct(**{key: getattr(self._site, key) for key in Site.model_fields})
        self._site_digest = hashlib.sha256(physics.model_dump_json().encode()).hexdigest()
        self.solve_seconds = 0.0
        saved = runtime.memory.load(SavedPlan)
        if saved is not None and decider.follows_orders and saved.mass_unit == self._site.site.mass_unit:
            # A plan for other settings or orders still steers better than none, until the new one is made.
            decider.plan = saved.plan if fits(self._site, saved.plan) else None
            self._asked = saved.made_from != self._made_from()

    def ask(self) -> None:
        """Plan again, even if today has its plan."""
        self._asked = True
        self._retry.succeeded()
        self.wake()

    def wake(self) -> None:
        """Plan if today has no plan."""
        self._wake.set()

    async def run(
        self, look: Callable[[], None], ready: Callable[[], bool], planned: Callable[[], None]
    ) -> None:
        """Waking by itself is what catches up on a run that was missed, or that failed."""
        while True:
            await wait(self._wake, IDLE_LOOK_SECONDS if self._decider.plan else LOOK_SECONDS / 2)
            if (
                not (self._asked or self._decider.plan_is_due(self._runtime.clock.now()))
                or not self._retry.due
            ):
                continue
            look()
            if self._observer.blocked is None and self._books.orders is not None and ready():
                self._asked = False
                if await self._plan():
                    planned()

    def _made_from(self) -> str:
        return f"{self._site_digest} {self._books.orders_digest}{self._observer.series.digest}"

    async def _plan(self) -> bool:
        state, lines = self._decider.plan_inputs(self._observer.freeze_for_plan())
        made_from, began = self._made_from(), time.monotonic()
        patience = OVERRUN_FACTOR * self._site.plan.time_limit_seconds + SPARE_SECONDS
        try:
            plan = await self._runtime.workers.plan.call(
                patience, solver.plan, self._site, state, lines, self._decider.plan
            )
        except SolverError as error:
            self._runtime.notices.alarm("plan", f"There is no new plan, because {error}.")
            self._asked = True
            self._retry.tried()
            return False
        self.solve_seconds = time.monotonic() - began
        self._retry.succeeded()
        self._decider.plan = plan
        self._runtime.memory.save(
            SavedPlan(mass_unit=self._site.site.mass_unit, plan=plan, made_from=made_from)
        )
        self._runtime.store.save_solve("plan", state.time, state, lines, plan, self._site_text)
        self._record(plan)
        self._runtime.notices.alarm("plan", None)
        late = sum(order.expected is None or order.expected > order.due for order in plan.orders)
        text = f"New plan from {plan.days[0]}: {plan.status}, with {late} of {len(plan.orders)} orders late."
        self._runtime.notices.tell("plan", text)
        return True

    def _record(self, plan: Plan) -> None:
        starts = [day_begins(self._site, day) for day in plan.days]
        self._runtime.store.record_plan(self._runtime.clock.now(), starts, plan_signals(self._site, plan))
