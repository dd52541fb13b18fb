"""The last check before advice is shown: it must be in date, and the agent's cycle must be turning."""

import time
from collections.abc import Callable
from dataclasses import replace

from agent.console.interface import Console
from agent.console.snapshot import Snapshot, not_valid

STALLED_SECONDS = 15.0
"""Three times the longest gap between heartbeats."""
NORMAL_SHARE = 0.995
"""A utility with this share or more would be shown as 100%, so it does not count as disturbed."""


class Watch:
    def __init__(self, console: Console, clock: Callable[[], float] = time.monotonic) -> None:
        self._console, self._clock = console, clock
        self._heartbeat, self._moved = -1, clock()

    def snapshot(self) -> Snapshot:
        now = self._console.snapshot()
        if now.heartbeat != self._heartbeat:
            self._heartbeat, self._moved = now.heartbeat, self._clock()
        if not now.valid:
            return now
        if self._clock() - self._moved > STALLED_SECONDS:
            return _withdrawn(now, "the agent's cycle has stalled")
        if now.advice is None or now.valid_until is None or now.time >= now.valid_until:
            return _withdrawn(now, "the advice has expired")
        return now


def _withdrawn(now: Snapshot, cause: str) -> Snapshot:
    return replace(now, valid=False, cause=cause, message=not_valid(cause))


def plan_is_valid(now: Snapshot) -> bool:
    return now.plan is not None and now.plan_valid_until is not None and now.time < now.plan_valid_until


def causes(now: Snapshot) -> list[str]:
    """Why the agent is not healthy; empty if it is."""
    return list(dict.fromkeys([*([] if now.valid else [now.message]), *now.alarms.values()]))


def is_disturbed(now: Snapshot, utility: str) -> bool:
    return now.available.get(utility, [1.0])[0] < NORMAL_SHARE
