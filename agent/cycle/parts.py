"""The long-lived parts that a cycle works with. They outlast a reload of the site file."""

import asyncio
import contextlib
import time
from dataclasses import dataclass

from agent.clock import Clock
from agent.cycle.memory import Memory
from agent.cycle.notices import Notices
from agent.history.store import Store
from agent.worker import Workers


@dataclass(frozen=True)
class Parts:
    clock: Clock
    store: Store
    notices: Notices
    memory: Memory
    workers: Workers


async def wait(event: asyncio.Event, seconds: float) -> None:
    """Until `event` is set, or for `seconds`; then clear it.

    It always pauses, so that a loop which sets its own event cannot shut the other tasks out.
    """
    await asyncio.sleep(0.002)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    event.clear()


class Retry:
    """When to try again: after `first` real seconds, doubling up to `most` until something succeeds."""

    def __init__(self, first: float, most: float) -> None:
        self._first, self._most = first, most
        self._pause, self._next = first, 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def tried(self) -> None:
        self._next = time.monotonic() + self._pause
        self._pause = min(2 * self._pause, self._most)

    def succeeded(self) -> None:
        self._pause, self._next = self._first, 0.0
