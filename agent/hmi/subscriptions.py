"""Keeps each session to its own subscriptions, and their cost within bounds.

asyncua numbers subscriptions in order and never asks whose they are. Any viewer could therefore silence an
HMI, which would go on showing the last advice as valid.
"""

from collections.abc import Iterator, MutableMapping
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.subscription_service import SubscriptionService

FASTEST_MS, SLOWEST_MS = 100.0, 3_600_000.0
"""The publishing intervals that are granted. A faster one would cost CPU and show nothing new."""
MOST_ITEMS = 20_000
"""Monitored items in one session."""


class _Owned(MutableMapping[int, InternalSubscription]):
    def __init__(self, every: dict[int, InternalSubscription], owner: ua.NodeId) -> None:
        self._every, self._owner = every, owner

    def __getitem__(self, number: int) -> InternalSubscription:
        if self._every[number].session_id != self._owner:
            raise KeyError(number)
        return self._every[number]

    def __setitem__(self, number: int, subscription: InternalSubscription) -> None:
        self._every[number] = subscription

    def __delitem__(self, number: int) -> None:
        del self._every[self[number].data.SubscriptionId]

    def __iter__(self) -> Iterator[int]:
        return (number for number, one in self._every.items() if one.session_id == self._owner)

    def __len__(self) -> int:
        return sum(1 for _ in self)


class OwnSubscriptions(SubscriptionService):
    """The server's subscription service, as one session sees it."""

    def __init__(self, shared: SubscriptionService, session_id: ua.NodeId) -> None:
        super().__init__(shared.aspace, shared.iserver)
        self._shared = shared
        self.subscriptions = _Owned(shared.subscriptions, session_id)  # type: ignore[assignment]

    async def create_subscription(
        self, params: ua.CreateSubscriptionParameters, *more: Any, **named: Any
    ) -> ua.CreateSubscriptionResult:
        # Publishing runs on the agent's own event loop. NaN fails the comparison too.
        asked = params.RequestedPublishingInterval
        params.RequestedPublishingInterval = min(asked, SLOWEST_MS) if asked >= FASTEST_MS else FASTEST_MS
        return await self._shared.create_subscription(params, *more, **named)

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        held = sum(len(one.monitored_item_srv._monitored_items) for one in self.subscriptions.values())
        if held + len(params.ItemsToCreate) > MOST_ITEMS:
            raise ServiceError(ua.StatusCodes.BadTooManyMonitoredItems)
        return await super().create_monitored_items(params)
