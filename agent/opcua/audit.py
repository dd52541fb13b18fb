"""Finds single monitored items that have stopped reporting, by reading quiet tags now and then.

An audit is a second opinion. One that is late or refused never ends a link that ticks.
"""

import asyncio
import logging
import time

from asyncua import ua

from agent.opcua.errors import describe
from agent.opcua.points import CODE_BITS, NOT_GOOD, NOT_SCANNED
from agent.opcua.session import status_of
from agent.opcua.subscriber import Subscriber, Watched

log = logging.getLogger(__name__)
SLOW_ROUNDS = 20
"""A quiet tag that only history wants, or one that is not good, has its turn once in this many rounds."""
REST_PER_WORK = 10
"""After a round of history's tags that took longer than the usual pause, rest this many times as long."""
_GONE = ua.StatusCodes.BadNodeIdUnknown


class Audit:
    def __init__(self, subscriber: Subscriber, *, history: bool) -> None:
        self._subscriber, self._session, self._history = subscriber, subscriber.session, history
        self._nodes = subscriber.for_history if history else subscriber.for_advice
        self._round = 0
        self._seen: dict[Watched, ua.DataValue | None] = {}
        """Each node's notification at the last round. While that is still the latest, the tag is quiet."""
        self._differs_since: dict[Watched, float] = {}

    async def run(self) -> None:
        """Until cancelled. Each round also tries again for the tags that have no item."""
        pause, failing = self._session.timing.audit, False
        while True:
            began, failed_before, failing = time.monotonic(), failing, False
            try:
                await self._subscriber.subscribe(self._nodes)
                await self._replace_dead()
            except (TimeoutError, ua.UaError) as error:
                failing = True
                self._give_up(error, news=not failed_before)
            took = time.monotonic() - began
            await asyncio.sleep(REST_PER_WORK * took if self._history and took > pause else pause)

    def _give_up(self, error: Exception, *, news: bool) -> None:
        if news:
            whose = "history's" if self._history else "the advice's"
            log.warning("A check of %s tags failed, and the link carries on: %s", whose, describe(error))
        for node in self._nodes:
            if node.subscription is None:
                status = error.code if isinstance(error, ua.UaStatusCodeError) else ua.StatusCodes.BadTimeout
                self._subscriber.refuse(node, status, f"it could not be subscribed to: {describe(error)}")

    async def _replace_dead(self) -> None:
        to_read, to_renew = self._quiet()
        pause = self._session.timing.audit
        found = await self._session.read([node.node for node in to_read], max_age_ms=1000 * pause)
        now, grace, dead = time.monotonic(), 2 * self._subscriber.sampling_seconds + pause / 2, {}
        for node, data in zip(to_read, found, strict=True):
            if node.data is not self._seen[node] or _agree(node.data, data):
                self._differs_since.pop(node, None)
            # Until the grace is over, its notification may be on the way.
            elif now - self._differs_since.setdefault(node, now) > grace:
                dead[node] = data
        self._subscriber.take(
            [ua.MonitoredItemNotification(node.handle, data) for node, data in dead.items()]
        )
        if replaced := [*dead, *to_renew]:
            await self._subscriber.drop(replaced)
            await self._subscriber.subscribe(replaced)

    def _quiet(self) -> tuple[list[Watched], list[Watched]]:
        """The nodes to read in this round, and those to subscribe to afresh without a read.

        A tag that is not good is never read: if its controller is off, that costs the server a time-out.
        """
        self._round += 1
        to_read, to_renew = [], []
        for n, node in enumerate(self._nodes):
            if node.subscription is None or node.data is not self._seen.setdefault(node, None):
                self._seen[node] = node.data
                self._differs_since.pop(node, None)
                continue
            status, its_turn = status_of(node.data) if node.data else 0, not (n + self._round) % SLOW_ROUNDS
            if status & NOT_GOOD:
                if its_turn or status & CODE_BITS == _GONE:  # an item dies with its node
                    to_renew.append(node)
            elif its_turn or node in self._differs_since or not self._history:
                to_read.append(node)
        return to_read, to_renew


def _agree(notified: ua.DataValue | None, read: ua.DataValue) -> bool:
    """Whether a read shows nothing that the subscription should have told us."""
    if notified is None:
        return False
    if status_of(read) & CODE_BITS in NOT_SCANNED:  # from a cache that the subscription goes past
        return True
    same_status = status_of(read) & CODE_BITS == status_of(notified) & CODE_BITS
    return same_status and repr(notified.Value) == repr(read.Value)  # as text, so that NaN equals NaN
