"""Solves the dispatch, has the guard check it, and hands it to the outputs."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from agent import guard
from agent.clock import nanoseconds
from agent.cycle.answers import Answers
from agent.cycle.observer import Observer
from agent.cycle.outputs import Issued, Outputs
from agent.cycle.results import advice_signals, limit_alarms
from agent.cycle.saved import SavedSequence
from agent.cycle.setpoints import maker_depths, output_values
from agent.files.site import LoadedSite
from agent.opcua.errors import WriteError
from agent.runtime.pacing import LOOK_SECONDS, QUICK_RETRY_SECONDS, Retry, wait
from agent.runtime.shared import Runtime
from agent.workers import solver
from agent.workers.worker import START_SECONDS, SolverError
from models.dispatch.fallback import fallback_advice
from models.operation.decision import Decider
from models.operation.release import Decision, decide
from models.state import State

log = logging.getLogger(__name__)

UNSAVED = 100
"""Sequence numbers passed over at a start. A crash can lose the last few, and none may be used twice."""
NOTABLE = 0.02
"""A change by this share of `max_rate` is announced, and puts an answer to earlier advice out of date."""
SPARE_SECONDS = 3.0
"""Allowed beyond the solver's own time limits, for building the programs and passing them on."""
MOST_ANNOUNCED = 12
"""Areas named in one event, which is one line of the log."""
_FALLBACK_THREAD = ThreadPoolExecutor(1, "fallback")
"""Always the same one, because HiGHS keeps 1 MB for each thread that has called it."""


class Adviser:
    def __init__(
        self,
        loaded: LoadedSite,
        runtime: Runtime,
        observer: Observer,
        decider: Decider,
        answers: Answers,
        outputs: Outputs,
    ) -> None:
        self._site, self._site_text, self._runtime = loaded.site, loaded.text, runtime
        self._observer, self._decider, self._answers, self._outputs = observer, decider, answers, outputs
        self._wake, self._asked, self._retry = asyncio.Event(), True, Retry(*QUICK_RETRY_SECONDS)
        saved = runtime.memory.load(SavedSequence)
        self.sequence = saved.sequence + UNSAVED if saved else 0
        self.changed_in = dict.fromkeys(self._site.areas, self.sequence + 1)
        """By area, the sequence number of the last notable change in its advice."""
        self._announced: dict[str, list[float]] = {}
        self._depths = maker_depths(self._site)
        self.solve_seconds = 0.0
        self.due_by = time.monotonic() + START_SECONDS
        """When this loop will have turned again, unless it is stuck."""

    @property
    def patience(self) -> float:
        """Real seconds after which the solver process counts as hung. A decision can take two solves."""
        return 2 * self._site.dispatch.time_limit_seconds + SPARE_SECONDS

    def ask(self) -> None:
        self._asked = True
        self._wake.set()

    async def run(self, look: Callable[[], None], ready: Callable[[], bool]) -> None:
        while True:
            self.due_by = time.monotonic() + self.patience + 2 * START_SECONDS
            await wait(self._wake, LOOK_SECONDS)
            lacking = self._outputs.needs_advice or "solver" in self._runtime.notices.alarms
            if not lacking and self._outputs.cause is None:
                self._retry.succeeded()
            if self._asked or (lacking and self._retry.due):
                look()
                if self._observer.blocked is None and ready():
                    self._asked = False
                    await self._advise()
                    self._retry.tried()

    async def _advise(self) -> None:
        connection, revision, began = self._outputs.connection, self._observer.revision, time.monotonic()
        state = self._decider.dispatch_state(self._observer.freeze())
        decision = await self._checked_decision(state)
        self.solve_seconds = time.monotonic() - began
        if revision != self._observer.revision or self._observer.blocked is not None:
            self._asked = True
        elif decision is None:
            self._outputs.withdraw("neither the solver nor the fallback gave advice that passes the guard")
        else:
            try:
                values = output_values(self._site, decision.written, self._outputs.holdable)
                self._issue(decision, values, connection)
            except WriteError as error:
                self._outputs.write_failed(error)

    async def _checked_decision(self, state: State) -> Decision | None:
        released, unseen = self._answers.released_switches(), self._observer.unseen_orders()
        try:
            decision = await self._runtime.workers.dispatch.call(
                self.patience, solver.dispatch, self._site, state, released, unseen
            )
            why = self._objections(decision)
        except SolverError as error:
            why = str(error)
        if why is None:
            gave_up = decision.advised.advice.fallback or decision.written.advice.fallback
            self._runtime.notices.alarm(
                "solver", "The optimiser found no advice; this is a fallback." if gave_up else None
            )
            return decision
        self._runtime.notices.alarm("solver", f"The advice is a fallback, because {why}.")
        try:
            rule = partial(fallback_advice, self._site, why=why)
            work = partial(decide, self._site, state, rule, released, unseen)
            decision = await asyncio.get_running_loop().run_in_executor(_FALLBACK_THREAD, work)
        except Exception:
            log.exception("the fallback failed")
            return None
        return None if self._objections(decision) else decision

    def _objections(self, decision: Decision) -> str | None:
        for state, advice in (decision.advised, decision.written):
            if faults := guard.faults(self._site, state, advice):
                self._runtime.store.save_solve("dispatch", state.time, state, None, advice, self._site_text)
                log.error("the guard refused advice: %s", "; ".join(faults[:5]))
                return f"the guard refused the optimiser's advice: {faults[0]}"
        return None

    def _issue(self, decision: Decision, values: dict[str, float], connection: int) -> None:
        self.sequence += 1
        self._runtime.memory.save(SavedSequence(sequence=self.sequence))
        before = self._outputs.issued
        self._outputs.offer(Issued(self.sequence, decision, values, connection, self._depths))
        self._decider.advice = decision.advised.advice
        self._announce(decision, before.decision if before else None)
        self._runtime.notices.alarm_group("limit", limit_alarms(self._site, decision))
        self._record(decision)

    def _announce(self, decision: Decision, before: Decision | None) -> None:
        advice, moves = decision.advised.advice, {}
        usual = f"{self._site.site.mass_unit}/h"
        for name, area in self._site.areas.items():
            rate, last = advice.setpoint(name), self._announced.get(name)
            rates = [rate, *(series[0] for series in advice.routes.get(name, {}).values())]
            switched = decision.switches.get(name) not in (
                None,
                before.switches.get(name) if before else None,
            )
            if (
                last is None
                or any(abs(new - old) > NOTABLE * area.max_rate for new, old in zip(rates, last, strict=True))
                or (rate > 0) != (last[0] > 0)
                or switched
            ):
                waits = f" ({decision.waiting[name]} awaits an operator)" if name in decision.waiting else ""
                unit = f" {area.unit}" if area.unit not in (None, usual) else ""
                warms = " once warm" if name in advice.starts else ""
                moves[name] = f"{name} {rate:.4g}{unit}{warms}{waits}"
                self._announced[name], self.changed_in[name] = rates, self.sequence
        self._answers.advice_changed(decision.switches, set(moves) if before else set())
        if moves:
            listed = ", ".join(list(moves.values())[:MOST_ANNOUNCED]) + (
                f" and {len(moves) - MOST_ANNOUNCED} more" if len(moves) > MOST_ANNOUNCED else ""
            )
            self._runtime.notices.tell("advice", f"New advice, in {usual}: {listed}.")

    def _record(self, decision: Decision) -> None:
        store, (state, advice) = self._runtime.store, decision.advised
        store.save_solve("dispatch", state.time, state, None, advice, self._site_text)
        for signal, value in advice_signals(self._site, decision).items():
            store.record("advice", signal, nanoseconds(state.time), value)
