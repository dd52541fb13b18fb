"""What operators are told of a multi-grade area."""

from datetime import datetime, tzinfo

from agent.grades.advice import GradeAdvice
from agent.grades.progress import Progress


def local(moment: datetime, zone: tzinfo) -> str:
    return f"{moment.astimezone(zone):%a %H:%M}"


def instruction(advice: GradeAdvice, zone: tzinfo) -> str:
    if advice.change is None:
        return f"Stay in grade {advice.present}: no change is scheduled."
    start, end = local(advice.change.start, zone), local(advice.change.end, zone)
    if advice.changing:
        return f"Changing from grade {advice.present} to {advice.next}, until {end}."
    return f"Stay in grade {advice.present}; the change to {advice.next} begins {start}."


def news(area: str, before: Progress | None, now: Progress, zone: tzinfo) -> str | None:
    """The event to log, if a change has begun or ended."""
    if now.change is not None and (before is None or before.change != now.change):
        until = local(now.change.end, zone)
        return f"{area} begins to change from grade {now.grade} to {now.aim}, until {until}."
    if before is None or (before.grade, before.change) != (now.grade, now.change):
        asked = before is None or before.aim == now.grade
        return f"{area} is in grade {now.grade}{'' if asked else ', against the schedule'}."
    return None
