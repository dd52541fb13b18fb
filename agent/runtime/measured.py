"""An input as the agent judges it."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Measured:
    """An input in site units. A bridged value is our estimate; a bad one is the last that we had."""

    value: float | None
    quality: Literal["good", "bridged", "bad"]
    cause: str = ""
