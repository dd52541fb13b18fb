"""Keeps the resident memory of a process that runs for months from creeping up."""

import ctypes
import gc
import sys

TIDY_SECONDS = 30.0
"""Real seconds between two rounds. A full collection holds the event loop up for about 0.3 s."""
_M_ARENA_MAX = -8


def _call_glibc(name: str, *arguments: int) -> None:
    """Other C libraries lack these functions, and need neither."""
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


class Heap:
    """Make one before any thread starts."""

    def __init__(self, now: float) -> None:
        # Otherwise each thread keeps the memory that it has freed to itself.
        _call_glibc("mallopt", _M_ARENA_MAX, 1)
        self._tidied_at = now
        self._parts: object = None

    def tidy(self, now: float, parts: object) -> None:
        """Give freed memory back to the system. `parts` must change whenever a large part is replaced.

        What a reload or a lost session leaves behind is in reference cycles. Python would let some
        20 MB of those gather before it looked for them.
        """
        if now - self._tidied_at < TIDY_SECONDS:
            return
        if parts != self._parts:
            gc.collect()
        _call_glibc("malloc_trim", 0)
        self._tidied_at, self._parts = now, parts
