"""The subscriptions of one session, and the proof that they still deliver.

An unchanged value sends nothing, so silence alone says nothing about a tag. Two things stand in for it: the
server's clock is subscribed to as a tick, and quiet tags are read now and then and compared.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from asyncua import ua

from agent.clock import Clock
from agent.opcua.errors import LinkError, status_name
from agent.opcua.nodes import refusal
from agent.opcua.points import NO_LINK, NOT_GOOD, Point, Stamper
from agent.opcua.session import NO_ROOM, Session, isolating, standard_node, status_of

log = logging.getLogger(__name__)
OnSample = Callable[[str, int, float | None, int], None]
TICK = 0
"""The client handle of the server's clock."""
PUBLISH_MS = 500
HISTORY_ROUNDS = 20
"""A quiet tag that only history wants is read in one audit out of this many."""


@dataclass
class _Subscription:
    number: int = 0
    patience: float = 0.0
    """Seconds without a tick that mean that it is dead."""
    has_clock: bool = True
    """If the server will not let us monitor its clock, any message counts as a tick, keep-alives too."""
    clock: ua.Variant | None = None
    ticked: bool = False
    heard: float = field(default_factory=time.monotonic)
    next_message: int | None = None
    items: int = 0

    def hear(self, clocks: list[ua.DataValue]) -> bool:
        """Note a message, with what it tells of the server's clock. True if that makes it a tick.

        The clock has to move: a server whose sampling has stalled still gives each new session first values.
        """
        moved = False
        for data in clocks:
            if self.clock is None and status_of(data) & NOT_GOOD:
                self.has_clock = False
            moved = moved or self.clock not in (None, data.Value)
            self.clock = data.Value
        if moved or not self.has_clock:
            self.ticked, self.heard = True, time.monotonic()
        return moved or not self.has_clock


@dataclass
class _Item:
    handle: int
    node: ua.NodeId
    subscription: _Subscription
    number: int
    audited: ua.DataValue | None = None
    """The point's notification at the last audit. While it is still the latest, the tag is quiet."""
    differs_since: float | None = None


class Subscriber:
    def __init__(self, session: Session, points: Sequence[Point], clock: Clock, on_sample: OnSample) -> None:
        self._session, self._clock, self._on_sample = session, clock, on_sample
        self._server = session.client.uaclient
        # If the server has no room for all, it is history that goes without.
        self._points = sorted(points, key=lambda point: point.history_only)
        self._subscriptions: list[_Subscription] = []
        self._items: dict[Point, _Item] = {}
        self._by_handle: dict[int, Point] = {}
        self._last_handle = TICK
        self._sampling = session.settings.sampling_ms / 1000
        self._round = 0
        self._heard_ns = clock.now_ns()
        self._failure: str | None = None
        self.problems: dict[str, str] = {}

    @property
    def live(self) -> bool:
        now = time.monotonic()
        return not self._failure and all(s.ticked and now - s.heard < s.patience for s in self._subscriptions)

    async def start(self) -> None:
        await self._add_subscription()
        await self._subscribe(self._points)

    def stop(self) -> None:
        """Ignore late messages, and mark the gap from the last moment at which the link was known to work."""
        self._failure = self._failure or "the session was closed"
        for point in self._points:
            self._lose(point, NO_LINK, "no value has come yet", self._heard_ns)

    async def until_filled(self) -> None:
        """Wait for the first tick and, for a short while, for the first value of each input."""
        deadline = time.monotonic() + self._session.timing.settle
        inputs = [point for point in self._points if not point.history_only]
        while not self.live or (time.monotonic() < deadline and any(point.fresh for point in inputs)):
            await asyncio.sleep(0.02)

    async def watching(self, job: Coroutine[Any, Any, None]) -> None:
        """Run `job`, but end it and raise LinkError as soon as messages fail."""
        tasks = [asyncio.create_task(self._watch()), asyncio.create_task(job)]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            next(task for task in tasks if task.done()).result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _watch(self) -> None:
        step = self._session.timing.silence / 50
        overdue = 0
        while not self._failure:
            await asyncio.sleep(step)
            now = time.monotonic()
            silent = [s.patience for s in self._subscriptions if now - s.heard > s.patience]
            # A few steps' grace: if it was our own event loop that stood still, ticks wait in the socket.
            overdue = overdue + 1 if silent else 0
            if overdue > 3:
                raise LinkError(f"the server has sent no tick for {silent[0]:g} s")
        raise LinkError(self._failure)

    def _receive(self, subscription: _Subscription, result: ua.PublishResult) -> None:
        if self._failure:
            return
        message = result.NotificationMessage
        contents: list[Any] = message.NotificationData or []
        for content in contents:
            if isinstance(content, ua.StatusChangeNotification) and not content.Status.is_good():
                closed = (
                    content.Status.value == ua.StatusCodes.BadShutdown
                )  # asyncua's word for a lost socket
                ended = f"the server ended the subscription ({status_name(content.Status.value)})"
                self._failure = "the connection was closed" if closed else ended
                return
        if contents:
            if subscription.next_message not in (None, message.SequenceNumber):
                self._failure = "a message from the server was lost"
                return
            subscription.next_message = message.SequenceNumber % 0xFFFFFFFF + 1
        try:
            changes = [c.MonitoredItems or [] for c in contents if isinstance(c, ua.DataChangeNotification)]
            clocks = [data for notifications in changes for data in self._take(notifications)]
        except Exception:
            # asyncua would go on, and the rest of this message would be missed while its tags looked good.
            log.exception("A notification could not be handled")
            self._failure = "a notification could not be handled"
            return
        if subscription.hear(clocks):
            self._heard_ns = self._clock.now_ns()

    def _take(self, notifications: list[ua.MonitoredItemNotification]) -> list[ua.DataValue]:
        """The hot path. Returns those of the notifications that are of the server's clock."""
        stamp = Stamper(self._clock, self._sampling).stamp
        find, on_sample, clocks = self._by_handle.get, self._on_sample, []
        for notification in notifications:
            point, data = find(notification.ClientHandle), notification.Value
            if point is not None:
                point.take(data)
                on_sample(point.name, stamp(point, data.SourceTimestamp), point.value, point.status)
            elif notification.ClientHandle == TICK:
                clocks.append(data)
        return clocks

    async def _add_subscription(self) -> None:
        timing, subscription = self._session.timing, _Subscription(patience=math.inf)
        interval = min(self._session.settings.sampling_ms, PUBLISH_MS)
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=interval,
            RequestedMaxKeepAliveCount=math.ceil(timing.silence / 5 * 1000 / interval),
            RequestedLifetimeCount=math.ceil(timing.silence * 6 * 1000 / interval),
            MaxNotificationsPerPublish=5000,
            PublishingEnabled=True,
        )
        granted = await self._server.create_subscription(wanted, partial(self._receive, subscription))
        subscription.number = granted.SubscriptionId
        clock = self._request(standard_node(ua.ObjectIds.Server_ServerStatus_CurrentTime), TICK, interval, 1)
        (result,) = await self._monitor(subscription, [clock])
        subscription.has_clock &= result.StatusCode.is_good()
        period_ms = granted.RevisedPublishingInterval
        if subscription.has_clock:
            period_ms = max(period_ms, result.RevisedSamplingInterval)
        else:
            period_ms *= granted.RevisedMaxKeepAliveCount
        subscription.patience = max(timing.silence, 3 * period_ms / 1000)
        subscription.heard = time.monotonic()
        self._subscriptions.append(subscription)

    @staticmethod
    def _request(node: ua.NodeId, handle: int, interval_ms: int, queue: int) -> ua.MonitoredItemCreateRequest:
        return ua.MonitoredItemCreateRequest(
            ua.ReadValueId(node, ua.AttributeIds.Value),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(handle, interval_ms, QueueSize=queue, DiscardOldest=True),
        )

    async def _monitor(
        self, subscription: _Subscription, requests: list[ua.MonitoredItemCreateRequest]
    ) -> list[ua.MonitoredItemCreateResult]:
        async def create(chunk: list[ua.MonitoredItemCreateRequest]) -> list[ua.MonitoredItemCreateResult]:
            wanted = ua.CreateMonitoredItemsParameters(
                subscription.number, ua.TimestampsToReturn.Source, chunk
            )
            return await self._server.create_monitored_items(wanted)

        call = isolating(create, ua.MonitoredItemCreateResult)
        return await self._session.in_chunks("subscribe", requests, call)

    async def _subscribe(self, points: Sequence[Point]) -> None:
        """Monitor `points`, in as many subscriptions as the server's limit on each makes necessary."""
        while points := await self._subscribe_in(self._subscriptions[-1], points):
            if not self._subscriptions[-1].items:
                break
            try:
                await self._add_subscription()
            except ua.uaerrors.BadTooManySubscriptions:
                break
        for point in points:
            self._refuse(point, NO_ROOM)

    async def _subscribe_in(self, subscription: _Subscription, points: Sequence[Point]) -> list[Point]:
        """Returns the points for which there was no room."""
        interval, now_ns = self._session.settings.sampling_ms, self._clock.now_ns()
        # The queue holds what is sampled during the longest hold-up that the link survives.
        queue = min(100, max(10, math.ceil(self._session.timing.silence * 1000 / interval)))
        requests = {}
        for point in points:
            if isinstance(node := self._session.node(point.signal), str):
                self._refuse(point, ua.StatusCodes.BadNodeIdUnknown, node)
                continue
            handle = self._last_handle = self._last_handle % 0xFFFFFFFF + 1
            self._by_handle[handle], requests[point] = point, self._request(node, handle, interval, queue)
            point.fresh, point.time_ns = True, max(point.time_ns, now_ns)
        results, no_room = await self._monitor(subscription, list(requests.values())), []
        for (point, request), result in zip(requests.items(), results, strict=True):
            handle = request.RequestedParameters.ClientHandle
            if result.StatusCode.is_good():
                node = request.ItemToMonitor.NodeId
                self._items[point] = _Item(handle, node, subscription, result.MonitoredItemId)
                self._sampling = max(self._sampling, result.RevisedSamplingInterval / 1000)
                self.problems.pop(point.name, None)
                subscription.items += 1
                continue
            del self._by_handle[handle]
            if result.StatusCode.value == NO_ROOM:
                no_room.append(point)
            else:
                self._refuse(point, result.StatusCode.value)
        return no_room

    def _refuse(self, point: Point, status: int, cause: str | None = None) -> None:
        self.problems[point.name] = cause or refusal(status)
        self._lose(point, status, self.problems[point.name], self._clock.now_ns())

    def _lose(self, point: Point, status: int, cause: str, time_ns: int) -> None:
        if point.lose(status, cause, time_ns):
            self._on_sample(point.name, point.time_ns, None, status)

    async def audit(self) -> None:
        """Replace monitored items that have stopped reporting, and try again for tags that have none."""
        self._round += 1
        quiet = {}
        for point, item in self._items.items():
            if point.data is not item.audited:
                item.audited, item.differs_since = point.data, None
            elif (
                item.differs_since
                or not point.history_only
                or not (item.handle + self._round) % HISTORY_ROUNDS
            ):
                quiet[point] = item
        found = await self._session.read([item.node for item in quiet.values()])
        now, grace = time.monotonic(), 2 * self._sampling + self._session.timing.audit / 2
        dead = {}
        for (point, item), data in zip(quiet.items(), found, strict=True):
            if point.data is not item.audited or _agree(point.data, data):
                item.differs_since = None
            elif item.differs_since is None:  # its notification may be on the way
                item.differs_since = now
            elif now - item.differs_since > grace:
                dead[point] = data
        await self._drop(dead)
        await self._subscribe([point for point in self._points if point not in self._items])

    async def _drop(self, dead: dict[Point, ua.DataValue]) -> None:
        """Take the values that were read, and delete the items that failed to report them."""
        self._take([ua.MonitoredItemNotification(self._items[p].handle, data) for p, data in dead.items()])
        items = [self._items.pop(point) for point in dead]
        for item in items:
            del self._by_handle[item.handle]
            item.subscription.items -= 1
        for subscription in self._subscriptions:
            numbers = [item.number for item in items if item.subscription is subscription]
            with contextlib.suppress(ua.UaStatusCodeError):  # the server may have forgotten them
                await self._session.in_chunks("subscribe", numbers, partial(self._delete, subscription))

    async def _delete(self, subscription: _Subscription, numbers: list[Any]) -> list[ua.StatusCode]:
        return await self._server.delete_monitored_items(
            ua.DeleteMonitoredItemsParameters(subscription.number, numbers)
        )


def _agree(notified: ua.DataValue | None, read: ua.DataValue) -> bool:
    """Whether a read shows nothing that the subscription should have told us."""
    status = status_of(read) >> 16
    if notified is None or status != status_of(notified) >> 16:
        return False
    if status << 16 == ua.StatusCodes.BadNodeIdUnknown:  # its item died with the node
        return False
    return status >= 0x8000 or repr(notified.Value) == repr(read.Value)  # as text, so that NaN equals NaN
