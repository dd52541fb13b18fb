"""An entry in the log of what happened, and of who did what."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

EventKind = Literal["disturbance", "advice", "plan", "fault", "cleared", "operator", "service"]


@dataclass(frozen=True)
class Event:
    time: datetime
    kind: EventKind
    text: str
    operator: str | None = None
