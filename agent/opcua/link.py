"""The connection to the DCS, kept up for as long as the agent runs."""

import asyncio
import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from agent.clock import Clock
from agent.files.site import SiteFile
from agent.opcua.errors import CALL_FAILURES, LoginError, describe
from agent.opcua.nodes import Node, shared_outputs, survey
from agent.opcua.points import WAITING, Point, Reading
from agent.opcua.session import Session, open_session
from agent.opcua.subscriber import OnSample, Subscriber
from agent.opcua.timing import Timing
from models.errors import InputError, SitepilotError

log = logging.getLogger(__name__)


class Link:
    """Subscribes to every input of `site`, and hands each notification to `on_sample`.

    `on_sample(signal, time_ns, value, status)` gets site units, plant time and the OPC UA status code. It
    also gets a sample with no value and a Bad status at the start and wherever a gap begins.
    """

    def __init__(
        self,
        site: SiteFile,
        state_dir: Path,
        clock: Clock,
        on_sample: OnSample,
        read_only: bool = False,
        *,
        timing: Timing | None = None,
    ) -> None:
        if site.opcua is None:
            raise InputError("opcua: this table is required in order to connect to a DCS")
        self.read_only, self.timing = read_only, timing or Timing()
        self._site, self._state_dir, self._clock, self._on_sample = site, state_dir, clock, on_sample
        self._endpoint, self._signals = site.opcua.endpoint, site.signals()
        self._points = {signal.name: Point(signal) for signal in self._signals if not signal.output}
        self.output_signals = {signal.name: signal for signal in self._signals if signal.output}
        self.generation = 0
        """Counts the connections that came up."""
        self.simulated = False
        """Whether the server of this connection is our simulator. Only a multi-grade site asks."""
        self.session: Session | None = None
        """For the writer. None while the link is down."""
        self.outputs: dict[str, Node] = {}
        """As last surveyed."""
        self._shared: dict[str, str] = {}
        self._subscriber: Subscriber | None = None
        self._problem = f"not yet connected to {self._endpoint}"
        self._logged_tags: set[str] = set()

    @property
    def connected(self) -> bool:
        """Whether there is a session whose ticks arrive."""
        return self._subscriber is not None and self._subscriber.live

    @property
    def problem(self) -> str | None:
        """Why the link is down."""
        return None if self.connected else self._problem

    @property
    def tag_problems(self) -> dict[str, str]:
        """Tags that cannot be subscribed to, or written. They are tried again every few seconds."""
        if self._subscriber is None:
            return {}
        return self._subscriber.problems | {n: o.problem for n, o in self.outputs.items() if o.problem}

    @property
    def warnings(self) -> list[str]:
        """Certificates that have expired or soon will."""
        return self.session.warnings() if self.session else []

    def reading(self, signal: str) -> Reading:
        point = self._points[signal]
        return point.reading if self.connected else Reading(None, False, "the link to the DCS is down")

    async def run(self) -> None:
        """Connect, and connect again after every failure, until cancelled."""
        for point in self._points.values():  # after a crash, history does not yet show the gap
            point.time_ns = self._clock.now_ns()
            self._on_sample(point.name, point.time_ns, None, WAITING)
        pause, logged = 0.0, None
        while True:
            generation, longest = self.generation, self.timing.retry
            try:
                await self._serve()
            except (SitepilotError, *CALL_FAILURES) as error:
                self._problem = self._explain(error)
                longest = self.timing.login_retry if isinstance(error, LoginError) else longest
            except Exception as error:  # a server can make asyncua raise nearly anything
                self._problem = self._explain(error)
                if self._problem != logged:
                    log.exception("Unexpected failure of the DCS link")
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError  # in case a failure took its place
            if self.generation != generation:
                pause, logged = 0.0, None
            if self._problem != logged:
                log.warning("The DCS link is down: %s", logged := self._problem)
            pause = min(longest, max(2 * pause, longest / 16))
            await asyncio.sleep(pause)

    def _explain(self, error: Exception) -> str:
        if isinstance(error, SitepilotError):
            return str(error)
        return f"{getattr(error, 'filename', None) or self._endpoint}: {describe(error)}"

    async def _serve(self) -> None:
        """One session, from its opening until it fails."""
        async with open_session(
            self._site, self._state_dir, self.timing, read_only=self.read_only
        ) as session:
            subscriber = Subscriber(session, list(self._points.values()), self._clock, self._on_sample)
            try:
                await subscriber.watching(self._work(session, subscriber))
            except Exception as error:
                self._problem = self._explain(error)  # now, since closing may take a while
                raise
            finally:
                self.session = self._subscriber = None
                subscriber.stop()

    async def _work(self, session: Session, subscriber: Subscriber) -> None:
        await subscriber.start()
        if not self.read_only:
            await self.survey_outputs(session, self.output_signals)
        self.simulated = any(s.multi_grade for s in self._signals) and await session.is_simulator()
        await subscriber.until_filled()
        self.session, self._subscriber = session, subscriber
        self.generation += 1
        self._problem = "the server has stopped sending"  # shown once the ticks fail
        log.info("Connected to %s (security: %s)", self._endpoint, session.policy)
        for warning in self.warnings:
            log.warning("DCS link: %s", warning)
        while True:
            self._log_tags()
            await asyncio.sleep(self.timing.audit)
            session.require_trust(self._state_dir)
            await session.probe()
            await subscriber.audit()
            if faulty := [name for name, node in self.outputs.items() if node.problem]:
                await self.survey_outputs(session, faulty)

    async def survey_outputs(self, session: Session, names: Iterable[str]) -> dict[str, Node]:
        """Look outputs up afresh: a download to the DCS can change a node's type or access at any time."""
        found = await survey(session, [self.output_signals[name] for name in names])
        if session is not self.session or any(self.outputs[name].problem for name in found):
            self._shared = shared_outputs(session, self._signals)
        found |= {
            name: replace(found[name], problem=why) for name, why in self._shared.items() if name in found
        }
        self.outputs |= found
        return found

    def _log_tags(self) -> None:
        problems = self.tag_problems
        new = [name for name in problems if name not in self._logged_tags]
        for name in new[:10]:
            log.warning("Tag %s: %s", name, problems[name])
        if len(new) > 10:
            log.warning("%d more tags cannot be used; `sitepilot check --connect` lists them", len(new) - 10)
        if mended := self._logged_tags - problems.keys():
            log.info("%d of the faulty tags can be used again", len(mended))
        self._logged_tags = set(problems)
