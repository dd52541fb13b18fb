"""What the demo hands to the page."""

from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Protocol


class Disturb(Protocol):
    def __call__(self, name: str, hours: float, available: float, *, kind: str) -> Awaitable[object] | None:
        """Start a disturbance on the simulator. `kind` is "utility" or "area"."""


@dataclass(frozen=True)
class Demo:
    """Lets a visitor try everything with no set-up. The page then serves loopback alone."""

    disturb: Disturb
    operator: str = "demo"
    """The operator as whom a visitor acts, with no login."""
