"""Which grade a line is in, and which change is under way. The plant has the last word on both."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from pydantic import BaseModel

from agent.cycle.grades.timetable import GradeChange
from agent.files.grade_line import LoadedReactor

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


class Course(BaseModel):
    """During a change, `grade` is still the old one."""

    grade: str
    time: datetime
    change: GradeChange | None = None
    stray: tuple[str, datetime] | None = None
    """Another grade that the product is in, and since when."""

    @property
    def aim(self) -> str:
        return self.change.target if self.change else self.grade

    def begin(self, planned: GradeChange) -> "Course":
        dates = {"start": self.time, "end": self.time + (planned.end - planned.start)}
        return Course(grade=self.grade, time=self.time, change=planned.model_copy(update=dates))


def follow(
    course: Course | None, now: datetime, seen: str | None, *, stated: bool, step: timedelta
) -> Course | None:
    """The course once the product is `seen` to be in a grade, or in none. None if it is not known.

    `stated` means that the DCS names the grade, which between changes is believed at once.
    """
    if course is not None and course.change is not None and course.time <= now < course.change.end:
        return course.model_copy(update={"time": now})
    if course is None or abs(now - course.time) > max(GAP, 2 * step):
        return Course(grade=seen, time=now) if seen else None
    if seen is None:
        return Course(grade=course.grade, time=now, change=course.change)
    since = course.stray[1] if course.stray and course.stray[0] == seen else now
    if seen == course.aim or (stated and course.change is None) or now - since >= SETTLE:
        return Course(grade=seen, time=now)
    return Course(grade=course.grade, time=now, change=course.change, stray=(seen, since))
