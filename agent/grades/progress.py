"""Which grade a line is in, and which change is under way. The plant has the last word on both."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from pydantic import BaseModel

from agent.files.grades.line import LoadedReactor
from agent.grades.timetable import GradeChange

SETTLE = timedelta(hours=1)
"""How long product must stay in a grade that we did not ask for, before that is the present grade."""
GAP = timedelta(hours=2)
"""After this long unseen, anything may have been done to the line."""
NOISE_ALLOWED = 3.0
"""Standard deviations by which a reading may miss a grade's limits."""


def measured_grade(reactor: LoadedReactor, measured: Mapping[str, float | None]) -> str | None:
    """The grade whose limits hold the measured qualities, or the nearest of several that do."""
    distances = {}
    for name, grade in reactor.recipes.grades.items():
        offsets = []
        for quality, (low, high) in grade.limits.items():
            room = (high - low) / 2 + NOISE_ALLOWED * (reactor.dynamics.variables[quality].noise or 0.0)
            reading = measured.get(quality)
            offsets.append(float("inf") if reading is None else abs(reading - (low + high) / 2) / room)
        distances[name] = max(offsets)
    nearest = min(distances, key=distances.__getitem__)
    return nearest if distances[nearest] <= 1 else None


class Progress(BaseModel):
    """During a change, `grade` is still the old one."""

    grade: str
    time: datetime
    change: GradeChange | None = None
    stray: tuple[str, datetime] | None = None
    """Another grade that the product is in, and since when."""

    @property
    def aim(self) -> str:
        return self.change.target if self.change else self.grade

    def begin(self, planned: GradeChange) -> "Progress":
        dates = {"start": self.time, "end": self.time + (planned.end - planned.start)}
        return Progress(grade=self.grade, time=self.time, change=planned.model_copy(update=dates))


def follow(
    progress: Progress | None, now: datetime, seen: str | None, *, stated: bool, step: timedelta
) -> Progress | None:
    """The line's progress once the product is `seen` to be in a grade, or in none. None if it is not known.

    `stated` means that the DCS names the grade, which between changes is believed at once.
    """
    if progress is not None and progress.change is not None and progress.time <= now < progress.change.end:
        return progress.model_copy(update={"time": now})
    if progress is None or abs(now - progress.time) > max(GAP, 2 * step):
        return Progress(grade=seen, time=now) if seen else None
    if seen is None:
        return Progress(grade=progress.grade, time=now, change=progress.change)
    since = progress.stray[1] if progress.stray and progress.stray[0] == seen else now
    if seen == progress.aim or (stated and progress.change is None) or now - since >= SETTLE:
        return Progress(grade=seen, time=now)
    return Progress(grade=progress.grade, time=now, change=progress.change, stray=(seen, since))
