"""The DCS side of the handshake, and the operators who act on the advice."""

import time
from collections import deque
from collections.abc import Callable

from agent.files.site import SiteFile

SHED_SECONDS = 15.0
"""Real seconds without a heartbeat after which the advice is dropped: three missed beats."""
INSTANT_HOURS = 1e-9
"""Two times this close are the same, so that rounding makes no step of its own."""


class Operators:
    """They take the advice tags when the sequence changes, and act on them `lag_hours` later.

    With no sequence tag they take every change. They drop the advice, also what they have not yet acted on,
    while valid is false or the heartbeat stands still.
    """

    def __init__(
        self, site: SiteFile, lag_hours: float, real_time: Callable[[], float] = time.monotonic
    ) -> None:
        self.shed_seconds = SHED_SECONDS
        self.in_force: dict[str, float] = {}
        """The advice being followed, by signal name. Empty when shed."""
        self.taken = 0
        self._lag, self._real_time = lag_hours, real_time
        self._has_sequence = site.opcua is not None and site.opcua.sequence_tag is not None
        self._handshake = {"opcua.valid": 0.0, "opcua.heartbeat": 0.0, "opcua.sequence": 0.0}
        self._written: dict[str, float] = {}
        self._offered: dict[str, float] = {}
        self._accepted: dict[str, float] | None = None
        self._waiting: deque[tuple[float, dict[str, float]]] = deque()
        self._last_beat = -float("inf")

    @property
    def following(self) -> bool:
        return (
            bool(self._handshake["opcua.valid"]) and self._real_time() - self._last_beat < self.shed_seconds
        )

    @property
    def next_action(self) -> float:
        return self._waiting[0][0] if self._waiting else float("inf")

    def written(self, signal: str, value: float) -> None:
        """An output tag was written, with this value in site units."""
        if signal not in self._handshake:
            self._written[signal] = value
            if not self._has_sequence:
                self._offered = dict(self._written)
        elif value != self._handshake[signal]:
            self._handshake[signal] = value
            if signal == "opcua.heartbeat":
                self._last_beat = self._real_time()
            elif signal == "opcua.sequence":
                self._offered = dict(self._written)

    def look(self, hour: float) -> None:
        """Check the handshake, and act on whatever is due by `hour`."""
        if not self.following:
            self.in_force, self._accepted = {}, None
            self._waiting.clear()
        elif self._offered and self._offered is not self._accepted:
            self._accepted = self._offered
            self._waiting.append((hour + self._lag, self._offered))
            self.taken += 1
        while self.next_action <= hour + INSTANT_HOURS:
            self.in_force = self._waiting.popleft()[1]
