"""One step's advice for a multi-grade area."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from agent.grades.timetable import GradeChange
from models.days import HOUR

NO_CHANGE = -1.0
"""The hours to the next change, when none is scheduled."""
VALID_STEPS = 2
"""Advice lasts this many controller steps, so that one late step does not end it."""


@dataclass(frozen=True)
class GradeAdvice:
    time: datetime
    step: timedelta
    present: str
    change: GradeChange | None
    """The one under way, or else the next."""
    setpoints: dict[str, float] = field(default_factory=dict)
    """By input of the reactor, in the model's units."""
    on_spec: bool | None = None
    """Whether the product is estimated to be in the grade aimed at."""
    warnings: list[str] = field(default_factory=list)

    @property
    def valid_until(self) -> datetime:
        return self.time + VALID_STEPS * self.step

    @property
    def changing(self) -> bool:
        return self.change is not None and self.change.start <= self.time

    @property
    def next(self) -> str:
        return self.change.target if self.change else self.present

    @property
    def hours_to_change(self) -> float:
        return max(0.0, (self.change.start - self.time) / HOUR) if self.change else NO_CHANGE
