"""The session with one server, opened again after every failure. It only reads until it is given a duty."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Coroutine, Sequence
from pathlib import Path
from typing import Any

from agent.clock import Clock
from agent.files.site import Signal, SiteFile
from agent.opcua.audit import Audit
from agent.opcua.errors import CALL_FAILURES, LinkError, LoginError, describe
from agent.opcua.pair import ServerHealth
from agent.opcua.points import NOT_GOOD, AlivePoint, Point, point_for
from agent.opcua.session import DcsSession, open_session
from agent.opcua.subscriber import Subscriber, until_one_ends
from agent.opcua.timing import Timing
from models.errors import SitepilotError

log = logging.getLogger(__name__)
Duty = Callable[["Connection", Subscriber], Coroutine[Any, Any, None]]
UNANSWERED_LEVEL = 2
"""The ServiceLevel that we give a server which ticks but does not answer: the lowest that has data."""
FIRST_PAUSE = 1 / 16
"""Of the longest pause between attempts to connect. It doubles from there."""


def stalled(counter: AlivePoint, now: float, seconds: float) -> str | None:
    """Why a controller's counter does not show it to be alive."""
    if now - counter.moved_at <= seconds:
        return None
    name = f"{counter.name} ({counter.signal.tag.node})"
    if counter.status & NOT_GOOD:
        return f"{name} gives no sign of life: {counter.cause}"
    if counter.moved_at < 0:
        return f"{name} has not been seen to move"
    return f"{name} has stood still for {seconds:g} s, so the server's values may be frozen"


class Connection:
    def __init__(
        self,
        site: SiteFile,
        endpoint: str,
        signals: Sequence[Signal],
        state_dir: Path,
        clock: Clock,
        timing: Timing,
        *,
        read_only: bool,
    ) -> None:
        """`signals` are those by which its health is judged."""
        self.endpoint, self._site, self._state_dir = endpoint, site, state_dir
        self._clock, self._timing, self._read_only = clock, timing, read_only
        self._paired = site.opcua is not None and len(site.opcua.endpoints) > 1
        self._watched = [point_for(signal) for signal in signals]
        self.counters = [point for point in self._watched if isinstance(point, AlivePoint)]
        self._inputs: list[Point] = []
        self.session: DcsSession | None = None
        self.problem = f"not yet connected to {endpoint}"
        """Why it cannot be used, whenever that is so."""
        self.known = False
        """Whether it has yet been found usable or unusable."""
        self.usable_at = time.monotonic()
        self._subscriber: Subscriber | None = None
        self._duty: Duty | None = None
        self._called, self._relieved = asyncio.Event(), asyncio.Event()
        self._asked_at = math.inf
        """When the probe that is still unanswered was sent."""
        self._pause, self._logged = 0.0, ""

    @property
    def health(self) -> ServerHealth | None:
        """None unless it can be used now."""
        subscriber = self._subscriber
        if subscriber is None or not subscriber.live or self._stall(subscriber):
            return None
        whole = not any(point.status & NOT_GOOD for point in self._inputs)
        return ServerHealth(whole, UNANSWERED_LEVEL if self.unanswering else subscriber.session.level)

    @property
    def unanswering(self) -> bool:
        """Whether it leaves calls unanswered, though it may still tick."""
        return time.monotonic() - self._asked_at > self._timing.silence

    async def serve(self, duty: Duty) -> None:
        """Do `duty` in the present session, which ends with it. Returns once valid has been cleared there."""
        self._duty = duty
        self._called.set()
        self._relieved.clear()
        await self._relieved.wait()

    def came_up(self) -> None:
        """The next failure is news, and is retried at once."""
        self._pause, self._logged = 0.0, ""
        self._inputs = self._inputs_of(self._subscriber)

    async def run(self) -> None:
        """Connect, and connect again after every failure, until cancelled."""
        while True:
            longest = self._timing.retry
            try:
                async with open_session(
                    self._site, self.endpoint, self._state_dir, self._timing, read_only=self._read_only
                ) as session:
                    await self._keep(session)
            except (SitepilotError, *CALL_FAILURES) as error:
                self._fail(error)
                longest = self._timing.login_retry if isinstance(error, LoginError) else longest
            except Exception as error:  # a server can make asyncua raise nearly anything
                if self._explain(error) != self._logged:
                    log.exception("Unexpected failure of the DCS link")
                self._fail(error)
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError  # in case a failure took its place
            self._pause = min(longest, max(2 * self._pause, FIRST_PAUSE * longest))
            await asyncio.sleep(self._pause)

    async def _keep(self, session: DcsSession) -> None:
        """One session, from its opening until it fails."""
        while session.unfit:  # a new session for each look would be heavy work for a small server
            self._fail(LinkError(session.unfit))
            await asyncio.sleep(self._timing.probe)
            await session.probe()
            session.require_trust(self._state_dir)
        self.session, subscriber = session, Subscriber(session, self._clock)
        try:
            await until_one_ends(subscriber.watch(), self._keep_probing(subscriber), self._work(subscriber))
        except Exception as error:
            # Now, since closing may take a while.
            lost = isinstance(error, ConnectionError) and session.client.loss
            self._fail(failure := LinkError(lost) if lost else error)
            raise failure from error.__cause__
        finally:
            answers = subscriber.live and not self.unanswering
            self.session, self._subscriber, self._asked_at = None, None, math.inf
            subscriber.stop()
            try:
                await session.end_writes(self._timing.settle if answers else self._timing.close)
            finally:
                self._duty = None
                self._called.clear()
                self._relieved.set()

    async def _work(self, subscriber: Subscriber) -> None:
        await subscriber.follow(self._watched)
        await subscriber.until_filled(subscriber.for_advice, self._timing.first_values)
        self._subscriber, self._inputs = subscriber, self._inputs_of(subscriber)
        await until_one_ends(self._called.wait(), Audit(subscriber, history=False).run())
        if self._duty is not None:
            await self._duty(self, subscriber)

    def _inputs_of(self, subscriber: Subscriber | None) -> list[Point]:
        points = [point for node in subscriber.for_advice for point in node.points] if subscriber else []
        return [point for point in points if point.recorded and not point.history_only]

    async def _keep_probing(self, subscriber: Subscriber) -> None:
        await until_one_ends(self._keep_asking(subscriber.session), self._keep_judging(subscriber))

    async def _keep_asking(self, session: DcsSession) -> None:
        while True:
            await asyncio.sleep(self._timing.probe)
            session.require_trust(self._state_dir)
            self._asked_at = time.monotonic()
            await session.require_fit()
            self._asked_at = math.inf

    async def _keep_judging(self, subscriber: Subscriber) -> None:
        began = time.monotonic()
        while True:
            await asyncio.sleep(self._timing.probe / 10)
            now, stall = time.monotonic(), self._subscriber and self._stall(subscriber)
            if stall and self._duty is not None:
                raise LinkError(stall)
            if stall:
                self.problem = stall
                if now - began > subscriber.session.settings.alive_seconds:
                    self._fail(LinkError(stall))
            elif self._subscriber is not None:
                self.known, self.usable_at = True, now
                self.problem = "the server has stopped sending"  # shown once the ticks fail
                if self._duty is None and self._logged and now - began > self._timing.silence:
                    log.info("The DCS server %s can be used again", self.endpoint)
                    self.came_up()

    def _stall(self, subscriber: Subscriber) -> str | None:
        """Counted up to the last tick, so that a hold-up of our own is not taken for the controller's."""
        seconds = subscriber.session.settings.alive_seconds
        return next(filter(None, (stalled(c, subscriber.heard_at, seconds) for c in self.counters)), None)

    def _fail(self, error: Exception) -> None:
        self.problem, self.known = self._explain(error), True
        if self.problem != self._logged:
            what = f"The link to {self.endpoint}" if self._paired else "The DCS link"
            log.warning("%s is down: %s", what, self.problem)
            self._logged = self.problem

    def _explain(self, error: Exception) -> str:
        if isinstance(error, SitepilotError):
            return str(error)
        return f"{getattr(error, 'filename', None) or self.endpoint}: {describe(error)}"
