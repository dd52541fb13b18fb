"""The handshake with the DCS, and the one place that decides whether advice is valid.

Advice that has once lost its validity never regains it. Only a new solve, from new readings, can.
"""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from agent.grades.offers import GradeOffers
from agent.opcua.errors import AbandonedError, WriteError
from agent.opcua.link import Link
from agent.opcua.writer import Writer
from agent.runtime.pacing import LOOK_SECONDS, wait
from agent.runtime.shared import Runtime
from models.operation.release import Decision
from models.site import Site

LIFETIME = timedelta(minutes=75)
"""An hour until the next dispatch, and a quarter for that to be late."""
BEAT_SECONDS = 1.0
"""Real seconds between heartbeats, well inside any DCS's time-out."""
VERIFY_SECONDS = 3.0
"""Between two checks that the DCS still holds what was written."""
COUNTER_TOP = 32767
"""The heartbeat wraps here, so that a 16-bit node can hold it."""
CLOSE_SECONDS = 5.0
"""How long a stopping agent tries to clear the valid flag."""
ROUND_UP_SHARE = 1e-4
"""An integer node may round up by this share of the range, which is within the solver's tolerance."""
SCALING_SHARE = 1e-9
"""What a tag's scaling can lose, as a share of the range."""


@dataclass(frozen=True)
class Issued:
    """Advice that has passed the guard."""

    sequence: int
    decision: Decision
    values: dict[str, float]
    """By output signal, in site units."""
    connection: int
    """The link's generation when its inputs were frozen."""
    depths: dict[str, int] = field(default_factory=dict)
    """By output signal of a utility's maker, how early it is raised."""

    @property
    def time(self) -> datetime:
        return self.decision.advised.state.time

    def fits(self, site: Site) -> bool:
        advice = self.decision.advised.advice
        if any(advice.routes.get(name, {}).keys() != area.routes.keys() for name, area in site.areas.items()):
            return False
        return (advice.rates.keys(), advice.sales.keys(), advice.prices.keys()) == (
            site.areas.keys(),
            site.products.keys(),
            site.utilities.keys(),
        )


class Outputs:
    def __init__(self, runtime: Runtime, link: Link, *, shadow: bool) -> None:
        self._runtime, self._link = runtime, link
        self.shadow = shadow
        self._writer = None if shadow else Writer(link)
        self._wake = asyncio.Event()
        self.issued: Issued | None = None
        """The latest advice, valid or not."""
        self._unsent = False
        self._withdrawn: str | None = "there is no advice yet"
        self._cleared_on: int | None = None
        self._verified_at = 0.0
        self._withdrawals = 0
        self.last_valid: Issued | None = None
        """The last advice that became valid. It is in force unless there is a `cause`."""
        self.grades = GradeOffers(link, runtime.clock, self._wake.set)
        self._grade_rounds = 0
        """The DCS's sequence counts these too, as it must change with every set of values."""
        self.heartbeat = 0
        self.offers = self.write_failures = 0
        self._turned_at = time.monotonic()

    @property
    def turning(self) -> bool:
        depth = max(self.issued.depths.values(), default=0) if self.issued else 0
        timing = self._link.timing
        # Each depth of makers adds a step of raises and one of cuts.
        allowed = timing.handshake + 2 * depth * (timing.request + timing.settle)
        return time.monotonic() - self._turned_at < allowed

    @property
    def cause(self) -> str | None:
        """Why there is no valid advice, or None if there is."""
        return self._withdrawn or self._objection(self.last_valid)

    @property
    def shown(self) -> Issued | None:
        """The advice in force, or else the latest."""
        return self.last_valid if self.cause is None else self.issued

    @property
    def connection(self) -> int:
        return self._link.generation

    @property
    def needs_advice(self) -> bool:
        return self.cause is not None and not self._unsent

    def holdable(self, signal: str, value: float, low: float, high: float, up: bool = False) -> float:
        """`value` as the node can hold it. An integer node rounds down or `up`, within its limits."""
        step = self.resolution(signal)
        if self._writer is None or not step:
            return value
        nearest, slack = self._writer.rounded({signal: value})[signal], ROUND_UP_SHARE * high
        below = nearest - step if nearest > value + slack else nearest
        raised = up and below < value - slack and below + step <= high * (1 + SCALING_SHARE)
        return below + step if raised or below < low - SCALING_SHARE * high else below

    def resolution(self, signal: str) -> float:
        return self._writer.resolution(signal) if self._writer else 0.0

    def rounded(self, values: Mapping[str, float]) -> dict[str, float]:
        """`values` as their nodes can hold them."""
        return self._writer.rounded(values) if self._writer else dict(values)

    def offer(self, issued: Issued) -> None:
        self.issued, self._unsent = issued, True
        self.offers += 1
        self._wake.set()

    def withdraw(self, cause: str) -> None:
        if self._withdrawn is None:
            self._wake.set()
        self._withdrawn, self._unsent = cause, False
        self._withdrawals += 1

    def write_failed(self, error: WriteError) -> None:
        self.write_failures += 1
        self.withdraw(f"writing to the DCS failed: {error}")
        if self._link.connected:
            self._runtime.notices.alarm("write", f"Writing to the DCS failed: {error}")

    async def run(self, healthy: Callable[[], bool]) -> None:
        """The heartbeat has a task of its own, since a slow DCS can take seconds to confirm advice."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_beating(healthy))
            while True:
                self._turned_at = time.monotonic()
                await self._attempt(self._turn)
                await wait(self._wake, LOOK_SECONDS)

    async def close(self, why: str) -> None:
        self.withdraw(why)
        if self._writer is not None:
            with contextlib.suppress(WriteError, TimeoutError):
                async with asyncio.timeout(CLOSE_SECONDS):
                    await self._writer.invalidate()

    async def _keep_beating(self, healthy: Callable[[], bool]) -> None:
        """Only while the whole cycle makes progress, so that the DCS sheds from an agent that is stuck."""
        while True:
            if healthy() and self.turning:
                await self._attempt(self._beat)
            else:
                self.withdraw("the agent's cycle has stalled")
            await asyncio.sleep(BEAT_SECONDS)

    def _objection(self, issued: Issued | None) -> str | None:
        if not self._link.connected:
            return f"no link to the DCS: {self._link.problem or 'connecting'}"
        if issued is None:
            return "there is no advice yet"
        if issued.connection != self._link.generation:
            return "the link to the DCS was lost after this advice was made"
        if not -LIFETIME < self._runtime.clock.now() - issued.time < LIFETIME:
            return "the advice is more than 75 minutes old"
        return None

    async def _attempt(self, step: Callable[[], Awaitable[None]]) -> None:
        try:
            await step()
        except AbandonedError:
            self._wake.set()
        except WriteError as error:
            self.write_failed(error)

    async def _beat(self) -> None:
        self.heartbeat = (self.heartbeat + 1) % (COUNTER_TOP + 1)
        if self._writer is not None and self._link.connected:
            await self._writer.beat(self.heartbeat)

    async def _turn(self) -> None:
        if self._unsent and self.issued is not None:
            await self._send(self.issued)
        if self._withdrawn is None and (objection := self._objection(self.last_valid)):
            self._withdrawn = objection
        if self._withdrawn is None and self.last_valid and (due := self.grades.due()) != self.grades.sent:
            self._grade_rounds += bool(self.grades.values(due))
            await self._publish(self.last_valid, only_changed=True)
        if self._writer is None or not self._link.connected:
            return
        if self._withdrawn is not None:
            if self._cleared_on != (generation := self._link.generation):
                await self._writer.invalidate()
                self._cleared_on = generation
        elif time.monotonic() - self._verified_at >= VERIFY_SECONDS:
            await self._writer.verify()
            self._verified_at = time.monotonic()

    async def _send(self, issued: Issued) -> None:
        if self._objection(issued):
            self._unsent = False
            return
        withdrawals = self._withdrawals
        if self._writer is not None:
            await self._writer.beat(self.heartbeat)
        await self._publish(issued)
        # It may have been withdrawn, or replaced, while it was being written.
        if withdrawals == self._withdrawals:
            self.last_valid, self._withdrawn, self._unsent = issued, None, self.issued is not issued
            self._verified_at = time.monotonic()
            self._runtime.notices.alarm("write", None)

    async def _publish(self, issued: Issued, *, only_changed: bool = False) -> None:
        """The dispatch's values and each multi-grade area's go out as one set, under one handshake."""
        due, withdrawals = self.grades.due(), self._withdrawals
        grade_values = self.grades.values(due)
        if self._writer is not None and (grade_values or not only_changed):
            self._cleared_on = None
            await self._writer.publish(
                issued.values | grade_values,
                issued.sequence + self._grade_rounds,
                only_changed=only_changed,
                wanted=lambda: withdrawals == self._withdrawals,
                depths=issued.depths,
            )
        self.grades.sent = due
