"""One subscription on the server, and the proof that it still delivers.

An unchanged value sends nothing, so the server's clock is subscribed to as a tick.
"""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from asyncua import ua

from agent.opcua.errors import status_name
from agent.opcua.points import NOT_GOOD
from agent.opcua.session import DcsSession, isolating, standard_node, status_of

TICK = 0
"""The client handle of the server's clock."""
PUBLISH_MS = 500
"""The longest that a sample waits on the server."""
NOTIFICATIONS_PER_MESSAGE = 5000
"""Decoding more at once would hold up the event loop."""
KEEP_ALIVES_PER_SILENCE = 5
"""So that one or two late ones do not end the link."""
SILENCES_PER_LIFETIME = 6
"""The server keeps the subscription well past the moment at which we would give it up."""
TICKS_PER_PATIENCE = 3
"""For a server that grants only intervals too slow for the usual limit."""
LAST_NUMBER = 0xFFFFFFFF
"""Messages and handles are counted from 1 to here, and round again."""


def item_request(node: ua.NodeId, handle: int, interval_ms: int, queue: int) -> ua.MonitoredItemCreateRequest:
    return ua.MonitoredItemCreateRequest(
        ua.ReadValueId(node, ua.AttributeIds.Value),
        ua.MonitoringMode.Reporting,
        ua.MonitoringParameters(handle, interval_ms, QueueSize=queue, DiscardOldest=True),
    )


class Subscription:
    def __init__(self, session: DcsSession) -> None:
        self._session, self._server = session, session.client.uaclient
        self.patience = math.inf
        """Seconds without a tick that mean that it is dead."""
        self.ticked, self.heard = False, time.monotonic()
        self.items = 0
        self._number = 0
        self._has_clock = True
        """If the server will not let us monitor its clock, any message counts as a tick, keep-alives too."""
        self._clock: ua.Variant | None = None
        self._next_message: int | None = None

    async def create(self, receive: Callable[["Subscription", ua.PublishResult], None]) -> None:
        silence, interval = self._session.timing.silence, min(self._session.settings.sampling_ms, PUBLISH_MS)
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=interval,
            RequestedMaxKeepAliveCount=math.ceil(silence / KEEP_ALIVES_PER_SILENCE * 1000 / interval),
            RequestedLifetimeCount=math.ceil(silence * SILENCES_PER_LIFETIME * 1000 / interval),
            MaxNotificationsPerPublish=NOTIFICATIONS_PER_MESSAGE,
            PublishingEnabled=True,
        )
        granted = await self._server.create_subscription(wanted, partial(receive, self))
        self._number = granted.SubscriptionId
        clock = standard_node(ua.ObjectIds.Server_ServerStatus_CurrentTime)
        (result,) = await self.monitor([item_request(clock, TICK, interval, 1)])
        self._has_clock &= result.StatusCode.is_good()
        period_ms = granted.RevisedPublishingInterval
        if self._has_clock:
            period_ms = max(period_ms, result.RevisedSamplingInterval)
        else:
            period_ms *= granted.RevisedMaxKeepAliveCount
        self.patience, self.heard = max(silence, TICKS_PER_PATIENCE * period_ms / 1000), time.monotonic()

    async def monitor(
        self, requests: Sequence[ua.MonitoredItemCreateRequest]
    ) -> list[ua.MonitoredItemCreateResult]:
        async def create(chunk: list[ua.MonitoredItemCreateRequest]) -> list[ua.MonitoredItemCreateResult]:
            wanted = ua.CreateMonitoredItemsParameters(self._number, ua.TimestampsToReturn.Source, chunk)
            return await self._server.create_monitored_items(wanted)

        return await self._session.in_chunks(
            "subscribe", requests, isolating(create, ua.MonitoredItemCreateResult)
        )

    async def delete(self, numbers: Sequence[int]) -> None:
        async def delete(chunk: list[Any]) -> list[ua.StatusCode]:
            return await self._server.delete_monitored_items(
                ua.DeleteMonitoredItemsParameters(self._number, chunk)
            )

        self.items -= len(numbers)
        await self._session.in_chunks("subscribe", numbers, delete)

    def failure_in(self, message: ua.NotificationMessage) -> str | None:
        """What this message, the next to arrive, shows to be wrong with the subscription."""
        contents: list[Any] = message.NotificationData or []
        for content in contents:
            if isinstance(content, ua.StatusChangeNotification) and not content.Status.is_good():
                return f"the server ended the subscription ({status_name(content.Status.value)})"
        if contents:
            if self._next_message not in (None, message.SequenceNumber):
                return "a message from the server was lost"
            self._next_message = message.SequenceNumber % LAST_NUMBER + 1
        return None

    def hear(self, clocks: list[ua.DataValue]) -> bool:
        """Note a message, with what it tells of the server's clock. True if that makes it a tick.

        The clock has to move: a server whose sampling has stalled still gives each new session first values.
        """
        moved = False
        for data in clocks:
            if self._clock is None and status_of(data) & NOT_GOOD:
                self._has_clock = False
            moved = moved or self._clock not in (None, data.Value)
            self._clock = data.Value
        if moved or not self._has_clock:
            self.ticked, self.heard = True, time.monotonic()
        return moved or not self._has_clock
