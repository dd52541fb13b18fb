"""What a multi-grade area and the rest of the agent know of each other.

The cycle builds one `Line` for each such area, and gives it a `Host`. The line leaves its advice in
`GradeOffers`, from which the handshake takes it. The page and the HMI nodes read a `GradeStatus`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from agent.grades.advice import GradeAdvice
from agent.grades.timetable import Timetable
from agent.runtime.measured import Measured


@dataclass(frozen=True)
class AreaCondition:
    """What the rest of the agent knows of the area."""

    running: bool
    meter_suspected: bool
    """Whether its rate meter shows a stop or a start that nothing has confirmed."""
    declined_by: str | None
    available: bool
    under_maintenance: bool
    short_of: list[str]
    """Its utilities that do not suffice, however far the other areas are cut."""


class Host(Protocol):
    @property
    def inputs_usable(self) -> bool:
        """Whether the site's own inputs allow advice."""

    @property
    def invalid_because(self) -> str | None:
        """Why the site's advice is not valid, or None if it is."""

    def condition(self, area: str) -> AreaCondition | None:
        """None until the area's rate has been read."""

    def allow_for(self, area: str, rate: float) -> None:
        """Have the dispatch leave room for the area to run at this rate."""

    def resolution(self, signal: str) -> float:
        """The step between two values that an output's node can hold, or 0 for a floating-point node."""

    def rounded(self, values: Mapping[str, float]) -> dict[str, float]:
        """`values`, by output signal, as their nodes can hold them."""


@dataclass(frozen=True)
class GradeStatus:
    """A multi-grade area. Its advice is valid only while the site's is, and can lose validity by itself."""

    valid: bool
    message: str
    advice: GradeAdvice | None
    """That in force, or else the latest."""
    timetable: Timetable | None
    timetable_valid: bool
    units: dict[str, str]
    """By variable of the reactor model."""
    limits: dict[str, tuple[float, float]]
    """By quality, those of the grade aimed at."""
    stocks_kg: dict[str, Measured]
    notes: list[str]
