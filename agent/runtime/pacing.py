"""When a task's loop turns again."""

import asyncio
import contextlib
import time
from datetime import timedelta

LOOK_SECONDS = 0.2
"""Real seconds between two turns of a loop that watches the plant. It adds little to a DCS's sampling."""
BRIEF_SECONDS = 0.05
"""Between two checks for something that is about to happen."""
IDLE_LOOK_SECONDS = 1.0
"""Between two checks for work that is seldom due, and for which a task is also woken."""
QUICK_RETRY_SECONDS = (1.0, 30.0)
"""The first and the longest pause after a failed solve whose result the DCS is waiting for."""
SLOW_RETRY_SECONDS = (2.0, 900.0)
"""The same for a plan or a schedule, which is costly, and whose predecessor goes on steering."""
RECORD_VALIDITY_EVERY = timedelta(minutes=15)
"""A valid flag goes to the history at least this often, so that silence there means no agent."""
_YIELD_SECONDS = 0.002
"""Long enough for the other tasks' sockets and timers to get their turn."""


async def wait(event: asyncio.Event, seconds: float) -> None:
    """Until `event` is set, or for `seconds`; then clear it.

    It always pauses, so that a loop which sets its own event cannot shut the other tasks out.
    """
    await asyncio.sleep(_YIELD_SECONDS)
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
