"""What the nodes of a multi-grade area read from a snapshot."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

from agent.console.snapshot import Snapshot

Reader = Callable[[Snapshot], Any]


def of_status(area: str, path: str) -> Reader:
    """Reads a dotted `path` of the area's `GradeStatus`, or None if that leads nowhere."""

    def read(now: Snapshot) -> Any:
        found: Any = now.grades.get(area)
        for key in path.split("."):
            found = found and getattr(found, key)
        return found

    return read


def setpoint(area: str, name: str) -> Reader:
    setpoints = of_status(area, "advice.setpoints")
    return lambda now: (setpoints(now) or {}).get(name)


def of_slots(area: str, key: str) -> Reader:
    slots = of_status(area, "timetable.slots")
    return lambda now: list(map(attrgetter(key), slots(now) or ())) or None
