"""When a task's loop turns again."""

import asyncio
import contextlib
import time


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
