"""One step of the grade controller. It runs in a solver process."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

from agent.files.grades.line import ReactorSource
from agent.files.grades.reactor import load_model
from agent.grades.timetable import GradeChange
from models.grades.steering import ControllerMemory, Move

if TYPE_CHECKING:
    from models.grades.control import Controller


@dataclass(frozen=True)
class ControlStep:
    grade: str
    change: GradeChange | None
    memory: ControllerMemory | None
    measured: Mapping[str, float | None]
    applied: Mapping[str, float]
    hours: float | None
    """Since the step that left `memory`."""


@lru_cache(maxsize=16)
def _controller(source: ReactorSource, risk: float) -> "Controller":
    from models.grades.control import Controller

    return Controller(load_model(source.path, source.text), source.recipes, risk)


def steer(source: ReactorSource, risk: float, step: ControlStep) -> Move:
    controller, change = _controller(source, risk), step.change
    memory = step.memory or controller.start(step.grade)
    if change is not None:
        if memory.grade == change.source:  # the last change is over, even if only with this step
            memory = memory.model_copy(update={"source": None})
        memory = controller.change(memory, change.target, change.mode)
    return controller.step(memory, step.measured, step.applied, step.hours if step.memory else None)
