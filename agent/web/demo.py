"""What the demo hands to the page."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Demo:
    """Lets a visitor try everything with no set-up. The page then serves loopback alone."""

    disturb: Callable[[str, float, float], Awaitable[object] | None]
    """Starts a disturbance on the simulator, given the utility, the hours and the share left available."""
    operator: str = "demo"
    """The operator as whom a visitor acts, with no login."""
