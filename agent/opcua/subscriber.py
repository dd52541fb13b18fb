"""The monitored items of one session: one for each node, however many tags read it."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Coroutine, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from agent.clock import Clock
from agent.files.keys import NodeName
from agent.opcua.errors import LinkError
from agent.opcua.nodes import refusal
from agent.opcua.points import NO_LINK, Point, SelectingPoint, Stamper
from agent.opcua.properties import state_names
from agent.opcua.session import NO_ROOM, DcsSession
from agent.opcua.subscription import LAST_NUMBER, TICK, Subscription, item_request

log = logging.getLogger(__name__)
OnSample = Callable[[str, int, float | None, int], None]
SEMANTICS_CHANGED = 0x4000
"""The bit of a status by which a server says that a node's unit or range has changed: OPC 10000-8, 5.2."""
QUEUE_LIMITS = (10, 100)
"""Samples that the server is asked to hold for one node between two messages."""
LOOKS_PER_SILENCE = 50
GRACE_LOOKS = 3
"""For ticks that wait in the socket. If our own event loop stood still, the server gets that long again."""
WAIT_SECONDS = 0.02
"""Between looks at something that is about to happen."""


@dataclass(eq=False)
class Watched:
    """A node, with the points that read it."""

    points: list[Point]
    subscription: Subscription | None = None
    """None while it has no monitored item."""
    node: Any = None
    handle: int = TICK
    number: int = 0

    @property
    def data(self) -> ua.DataValue | None:
        return self.points[0].data


class Subscriber:
    def __init__(self, session: DcsSession, clock: Clock) -> None:
        self.session, self._clock = session, clock
        self.for_advice: list[Watched] = []
        """Inputs, then outputs: some servers scan only what is subscribed to, and we must read ours back."""
        self.for_history: list[Watched] = []
        """These come last, so that they take neither room nor time from the others."""
        self.problems: dict[str, str] = {}
        self.redefined: set[str] = set()
        """Signals whose unit or range has changed."""
        self.sampling_seconds = session.settings.sampling_ms / 1000
        self.heard_at = time.monotonic()
        """The last tick."""
        self._heard_ns = clock.now_ns()
        self._on_sample: OnSample = _ignore
        self._subscriptions: list[Subscription] = []
        self._by_handle: dict[int, list[Point]] = {}
        self._last_handle = TICK
        self._failure: str | None = None

    @property
    def live(self) -> bool:
        now, subscriptions = time.monotonic(), self._subscriptions
        ticking = (
            subscriptions
            and subscriptions[0].ticked
            and all(now - s.heard < s.patience for s in subscriptions)
        )
        return bool(ticking) and not self._failure and not self.session.client.loss

    async def follow(self, points: Iterable[Point], on_sample: OnSample | None = None) -> None:
        """Monitor these in place of any others. Those that only history wants are left to `subscribe`."""
        if not self._subscriptions:
            await self._add_subscription()
        self._by_handle = {}
        await self.drop(self.for_advice)
        nodes: dict[NodeName, Watched] = {}
        for point in sorted(points, key=lambda point: (point.history_only, point.signal.output)):
            nodes.setdefault(self.session.site.node_name(point.signal.tag), Watched([])).points.append(point)
        self.for_advice = [node for node in nodes.values() if not node.points[0].history_only]
        self.for_history = [node for node in nodes.values() if node.points[0].history_only]
        self.problems, self._on_sample = {}, on_sample or _ignore
        await self.subscribe(self.for_advice)

    def stop(self) -> None:
        """Ignore late messages, and mark the gap from the last moment at which the link was known to work."""
        self._failure = self._failure or "the session was closed"
        for node in (*self.for_advice, *self.for_history):
            self._lose(node, NO_LINK, "no value has come yet", self._heard_ns)
        self.for_advice, self.for_history = [], []

    async def until_filled(self, nodes: Sequence[Watched], seconds: float) -> None:
        """Wait for the first tick and, for `seconds` at most, for the first real value of each input."""
        deadline = time.monotonic() + seconds
        inputs = [node.points[0] for node in nodes if not node.points[0].signal.output]
        while not self.live or (time.monotonic() < deadline and any(point.awaited for point in inputs)):
            await asyncio.sleep(WAIT_SECONDS)

    async def watch(self) -> None:
        """Raises LinkError as soon as messages fail."""
        overdue, grace, silence = 0, 0.0, self.session.timing.silence
        look = min(silence / LOOKS_PER_SILENCE, 5 * WAIT_SECONDS)
        while not (failure := self._failure or self.session.client.loss):
            before = time.monotonic()
            await asyncio.sleep(look)
            now = time.monotonic()
            silent = [s.patience for s in self._subscriptions if now - s.heard > s.patience]
            if not overdue:
                grace = GRACE_LOOKS + min(now - before - look, silence) / look
            overdue = overdue + 1 if silent else 0
            if overdue > grace:
                raise LinkError(f"the server has sent no tick for {silent[0]:g} s")
        raise LinkError(failure)

    def _receive(self, subscription: Subscription, result: ua.PublishResult) -> None:
        self._failure = self._failure or subscription.failure_in(result.NotificationMessage)
        if self._failure:
            return
        try:
            contents: list[Any] = result.NotificationMessage.NotificationData or []
            changes = [c.MonitoredItems or [] for c in contents if isinstance(c, ua.DataChangeNotification)]
            clocks = [data for notifications in changes for data in self.take(notifications)]
        except Exception:
            # asyncua would go on, and the rest of this message would be missed while its tags looked good.
            log.exception("A notification could not be handled")
            self._failure = "a notification could not be handled"
            return
        if subscription.hear(clocks):
            self.heard_at, self._heard_ns = subscription.heard, self._clock.now_ns()

    def take(self, notifications: list[ua.MonitoredItemNotification]) -> list[ua.DataValue]:
        """The hot path. Returns those of the notifications that are of the server's clock."""
        stamp = Stamper(self._clock, self.sampling_seconds).stamp
        find, on_sample, clocks = self._by_handle.get, self._on_sample, []
        for notification in notifications:
            data = notification.Value
            if notification.ClientHandle == TICK:
                clocks.append(data)
            for point in find(notification.ClientHandle, ()):
                if point.take(data):
                    on_sample(point.name, stamp(point, data.SourceTimestamp), point.value, point.status)
                point.fresh = False
                if data.StatusCode and data.StatusCode.value & SEMANTICS_CHANGED:
                    self.redefined.add(point.name)
        return clocks

    async def _add_subscription(self) -> None:
        subscription = Subscription(self.session)
        await subscription.create(self._receive)
        self._subscriptions.append(subscription)

    async def subscribe(self, nodes: Iterable[Watched]) -> None:
        """Monitor those that have no item, in as many subscriptions as the server's limits call for."""
        wanted = []
        for node in (node for node in nodes if node.subscription is None):
            node.node = self.session.node(node.points[0].signal)
            if isinstance(node.node, str):
                self.refuse(node, ua.StatusCodes.BadNodeIdUnknown, node.node)
            else:
                wanted.append(node)
        await self._look_up_names(wanted)
        while wanted := await self._subscribe_in(self._subscriptions[-1], wanted):
            if not self._subscriptions[-1].items:
                break
            try:
                await self._add_subscription()
            except ua.uaerrors.BadTooManySubscriptions:
                break
        for node in wanted:
            self.refuse(node, NO_ROOM)

    async def _look_up_names(self, nodes: list[Watched]) -> None:
        named = [
            (point, node.node)
            for node in nodes
            for point in node.points
            if isinstance(point, SelectingPoint)
            and any(isinstance(s, str) for s in point.signal.tag.true_when or ())
        ]
        for (point, _), names in zip(
            named, await state_names(self.session, [n for _, n in named]), strict=True
        ):
            point.names = names

    async def _subscribe_in(self, subscription: Subscription, nodes: list[Watched]) -> list[Watched]:
        """Returns the nodes for which there was no room."""
        interval, now_ns = self.session.settings.sampling_ms, self._clock.now_ns()
        # The queue holds what is sampled during the longest hold-up that the link survives.
        queue = min(
            max(math.ceil(self.session.timing.silence * 1000 / interval), QUEUE_LIMITS[0]), QUEUE_LIMITS[1]
        )
        for node in nodes:
            self._by_handle.pop(node.handle, None)  # of a call that was never answered
            node.handle = self._last_handle = self._last_handle % LAST_NUMBER + 1
            self._by_handle[node.handle] = node.points
            for point in node.points:
                point.fresh, point.time_ns = True, max(point.time_ns, now_ns)
        results = await subscription.monitor([item_request(n.node, n.handle, interval, queue) for n in nodes])
        no_room = []
        for node, result in zip(nodes, results, strict=True):
            if result.StatusCode.is_good():
                node.subscription, node.number = subscription, result.MonitoredItemId
                subscription.items += 1
                self.sampling_seconds = max(self.sampling_seconds, result.RevisedSamplingInterval / 1000)
                for point in node.points:
                    self.problems.pop(point.name, None)
            elif result.StatusCode.value == NO_ROOM:
                no_room.append(node)
            else:
                self.refuse(node, result.StatusCode.value)
        return no_room

    async def drop(self, nodes: Sequence[Watched]) -> None:
        """Delete their monitored items. Their points keep what they hold."""
        numbers = {s: [node.number for node in nodes if node.subscription is s] for s in self._subscriptions}
        for node in nodes:
            self._by_handle.pop(node.handle, None)
            node.subscription = None
        for subscription, its_numbers in numbers.items():
            with contextlib.suppress(ua.UaStatusCodeError):  # the server may have forgotten them
                await subscription.delete(its_numbers)

    def refuse(self, node: Watched, status: int, cause: str | None = None) -> None:
        cause = cause or refusal(status)
        self._by_handle.pop(node.handle, None)
        self.problems |= {point.name: cause for point in node.points}
        self._lose(node, status, cause, self._clock.now_ns())

    def _lose(self, node: Watched, status: int, cause: str, time_ns: int) -> None:
        for point in node.points:
            if point.lose(status, cause, time_ns):
                self._on_sample(point.name, point.time_ns, None, status)


def _ignore(*_: object) -> None:
    """For samples that history does not want."""


async def until_one_ends(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run them all, and end the others as soon as one returns or raises."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        next(task for task in tasks if task.done()).result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
