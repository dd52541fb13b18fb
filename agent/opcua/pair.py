"""Which server of a redundant pair to use.

Every move clears valid, after which operators may have to return their loops to remote. So a server that
works is left only for a lasting reason, and more reluctantly each time.
"""

from collections.abc import Sequence
from typing import NamedTuple

from agent.opcua.session import HEALTHY_LEVEL

CLEARLY_BETTER = 20
"""Points of ServiceLevel by which one degraded server must lead another, as the level may waver with load."""
RELUCTANCE = (1.0, 2.5, 7.5, 30.0)
"""Times the first wait, for the first, second, third and any later move away from a server that works."""
CALM_SECONDS = 600.0
"""A move longer ago than this no longer counts."""


class ServerHealth(NamedTuple):
    """Of a server that can be used. The greater is the healthier."""

    whole: bool
    """Whether every input is good there."""
    level: int


def healthiest(healths: Sequence[ServerHealth | None]) -> int | None:
    """Its place in the list, and the first of equals. None if no server can be used."""
    usable = {n: health for n, health in enumerate(healths) if health is not None}
    return max(usable, key=usable.__getitem__, default=None)


class Failover:
    """Decides when to leave a server that can still be used. Times are seconds on any steady clock."""

    def __init__(self, confirm_seconds: float, bridge_seconds: float) -> None:
        self._confirm, self._bridge = confirm_seconds, bridge_seconds
        self._moves: list[float] = []
        self._since: dict[float, float] = {}
        """For each wait that is running, when it began."""

    def begin(self) -> None:
        """Another server has been taken into use."""
        self._since = {}

    def is_due(self, ours: ServerHealth | None, standby: ServerHealth | None, now: float) -> bool:
        """Call it often. True means that the move is made."""
        self._moves = [moment for moment in self._moves if now - moment < CALM_SECONDS]
        self._since = {wait: self._since.get(wait, now) for wait in self._waits(ours, standby)}
        least = self._confirm * RELUCTANCE[min(len(self._moves), len(RELUCTANCE) - 1)]
        if due := any(now - since >= max(wait, least) for wait, since in self._since.items()):
            self._moves.append(now)
        return due

    def _waits(self, ours: ServerHealth | None, standby: ServerHealth | None) -> list[float]:
        """For each way in which the standby is better, how long that must last."""
        if ours is None or standby is None or ours.whole > standby.whole:
            return []
        enough = min(HEALTHY_LEVEL, ours.level + CLEARLY_BETTER)
        by_level = [self._confirm] if ours.level < HEALTHY_LEVEL and standby.level >= enough else []
        # While a bad input is bridged, the advice is still valid.
        return by_level + ([self._bridge] if standby.whole > ours.whole else [])
