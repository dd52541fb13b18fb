"""The link to the DCS: one server or a redundant pair, of which one is in use."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from asyncua import ua

from agent.clock import Clock
from agent.files.site import SiteFile
from agent.opcua.audit import Audit
from agent.opcua.connection import Connection
from agent.opcua.errors import LinkError
from agent.opcua.nodes import Node, shared_outputs, survey
from agent.opcua.pair import Failover, healthiest
from agent.opcua.points import WAITING, TagReading, point_for
from agent.opcua.session import BEST_LEVEL, HEALTHY_LEVEL, DcsSession
from agent.opcua.subscriber import WAIT_SECONDS, OnSample, Subscriber, until_one_ends
from agent.opcua.timing import Timing
from models.errors import InputError

log = logging.getLogger(__name__)
MOST_NAMED = 10
"""Tags that the log, or one alarm, names before it gives only the number of the rest."""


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
        self.read_only, self.timing = read_only, timing or Timing.of(site.opcua)
        self._clock, self._on_sample, self._signals = clock, on_sample, site.signals()
        counters = [signal for signal in self._signals if signal.is_alive_counter]
        self._points = {
            s.name: point_for(s)
            for s in self._signals
            if not (s.is_alive_counter or (s.output and read_only))
        }
        inputs = [p.signal for p in self._points.values() if p.recorded and not p.history_only]
        judged = counters + (inputs if len(site.opcua.endpoints) > 1 else [])
        self._connections = [
            Connection(site, endpoint, judged, state_dir, clock, self.timing, read_only=read_only)
            for endpoint in site.opcua.endpoints
        ]
        self._failover = Failover(self.timing.confirm, site.opcua.bad_input_seconds)
        self.output_signals = {signal.name: signal for signal in self._signals if signal.output}
        self.generation = 0
        """Counts the connections that came into use."""
        self.simulated = False
        """Whether the server of this connection is our simulator. Only a multi-grade site asks."""
        self.session: DcsSession | None = None
        """For the writer. None while the link is down."""
        self.outputs: dict[str, Node] = {}
        """As last surveyed."""
        self.redefined: set[str] = set()
        """Signals whose unit or range has changed on the server. Clear it once someone has looked."""
        self._shared: dict[str, str] = {}
        self._subscriber: Subscriber | None = None
        self._chosen: Connection | None = None
        self._change = f"not yet connected to {site.opcua.addresses}"
        """Why the link is down while a server that can be used is being taken into use."""
        self._logged_tags: set[str] = set()

    @property
    def connected(self) -> bool:
        """Whether there is a session whose ticks arrive."""
        return self._subscriber is not None and self._subscriber.live

    @property
    def problem(self) -> str | None:
        """Why the link is down."""
        if self.connected:
            return None
        if self._chosen is not None and self._chosen.health is None:
            return self._trouble(self._chosen)
        if any(connection.health for connection in self._connections):
            return self._change
        return "; ".join(map(self._trouble, self._connections))

    @property
    def in_use(self) -> dict[str, bool]:
        """For each endpoint, whether it is the one that delivers the data."""
        return {c.endpoint: self.connected and c is self._chosen for c in self._connections}

    @property
    def tag_problems(self) -> dict[str, str]:
        """Tags that cannot be subscribed to, or written. They are tried again every few seconds."""
        if self._subscriber is None:
            return {}
        inputs = {n: why for n, why in self._subscriber.problems.items() if n not in self.output_signals}
        return inputs | {n: o.problem for n, o in self.outputs.items() if o.problem}

    @property
    def warnings(self) -> list[str]:
        """Certificates that have expired or soon will."""
        found = [text for c in self._connections if c.session for text in c.session.warnings()]
        return list(dict.fromkeys(found))

    @property
    def alarms(self) -> dict[str, str]:
        """Trouble that leaves the advice valid, by key."""
        found = {}
        if self.session is not None and self.session.level < HEALTHY_LEVEL:
            found["degraded"] = (
                f"The DCS server {self.session.endpoint} says that it is degraded: "
                f"its ServiceLevel is {self.session.level}, and healthy is {HEALTHY_LEVEL} or more."
            )
        for standby in self._connections if self.session is not None else ():
            if (
                standby is not self._chosen
                and time.monotonic() - standby.usable_at > self.timing.standby_alarm
            ):
                found["standby"] = f"The standby DCS server cannot be used: {self._trouble(standby)}"
        if self.redefined:
            names, more = sorted(self.redefined)[:MOST_NAMED], len(self.redefined) - MOST_NAMED
            listed = ", ".join(names) + (f" and {more} more" if more > 0 else "")
            found["redefined"] = (
                f"The DCS has changed the range or unit of {listed}. "
                "Compare with `sitepilot check --connect`, and then reload the site file."
            )
        return found

    def reading(self, signal: str) -> TagReading:
        point = self._points[signal]
        return point.reading if self.connected else TagReading(None, False, "the link to the DCS is down")

    def notified(self, signal: str) -> ua.DataValue | None:
        """The last that the server has sent of its own accord."""
        return self._points[signal].data

    async def run(self) -> None:
        """Until cancelled."""
        for point in self._points.values():  # after a crash, history does not yet show the gap
            if point.recorded:
                point.time_ns = self._clock.now_ns()
                self._on_sample(point.name, point.time_ns, None, WAITING)
        await until_one_ends(self._keep_choosing(), *(connection.run() for connection in self._connections))

    async def _keep_choosing(self) -> None:
        await self._meet_both()
        while True:
            if (best := healthiest([connection.health for connection in self._connections])) is None:
                await asyncio.sleep(WAIT_SECONDS)
                continue
            self._chosen = self._connections[best]
            await self._chosen.serve(self._use)
            self._change, self._chosen = self._trouble(self._chosen), None

    async def _meet_both(self) -> None:
        """At the start, the server that answers first need not be the one to use."""
        first, since = self._connections[0], time.monotonic()
        while time.monotonic() - since < self.timing.partner and first.health != (True, BEST_LEVEL):
            if not any(connection.health for connection in self._connections):
                since = time.monotonic()
            elif all(connection.known for connection in self._connections):
                return
            await asyncio.sleep(WAIT_SECONDS)

    def _trouble(self, connection: Connection) -> str:
        named = len(self._connections) == 1 or connection.endpoint in connection.problem
        return connection.problem if named else f"{connection.endpoint}: {connection.problem}"

    async def _use(self, connection: Connection, subscriber: Subscriber) -> None:
        """From a server's being chosen until it fails, or is left for its partner."""
        session, subscriber.redefined = subscriber.session, self.redefined
        try:
            await subscriber.follow([*self._points.values(), *connection.counters], self._on_sample)
            if not self.read_only:
                await self.survey_outputs(session, self.output_signals)
            self.simulated = any(s.multi_grade for s in self._signals) and await session.is_simulator()
            await subscriber.until_filled(subscriber.for_advice, self.timing.first_values)
            self.session, self._subscriber = session, subscriber
            self.generation += 1
            connection.came_up()
            log.info("Connected to %s (security: %s)", session.endpoint, session.policy)
            for warning in self.warnings:
                log.warning("DCS link: %s", warning)
            audits = (Audit(subscriber, history=history).run() for history in (False, True))
            await until_one_ends(self._compare(connection), self._mend_outputs(session), *audits)
        finally:
            self.session = self._subscriber = None

    async def _compare(self, ours: Connection) -> None:
        """Raises LinkError when it is time to move to the standby."""
        self._failover.begin()
        standbys = [connection for connection in self._connections if connection is not ours]
        while True:
            await asyncio.sleep(self.timing.probe / 10)
            for standby in standbys:
                here, there = ours.health, standby.health
                if self._failover.is_due(here, there, time.monotonic()) and here and there:
                    levels = f"its ServiceLevel is {there.level} against {here.level}"
                    why = "all inputs are good there" if there.whole > here.whole else levels
                    why = "this one does not answer calls" if ours.unanswering else why
                    raise LinkError(f"left for {standby.endpoint}, as {why}")

    async def _mend_outputs(self, session: DcsSession) -> None:
        while True:
            self._log_tags()
            await asyncio.sleep(self.timing.audit)
            if faulty := [name for name, node in self.outputs.items() if node.problem]:
                with contextlib.suppress(TimeoutError):
                    await self.survey_outputs(session, faulty)

    async def survey_outputs(self, session: DcsSession, names: Iterable[str]) -> dict[str, Node]:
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
        for name in new[:MOST_NAMED]:
            log.warning("Tag %s: %s", name, problems[name])
        if (more := len(new) - MOST_NAMED) > 0:
            log.warning("%d more tags cannot be used; `sitepilot check --connect` lists them", more)
        if mended := self._logged_tags - problems.keys():
            log.info("%d of the faulty tags can be used again", len(mended))
        self._logged_tags = set(problems)
