"""What is remembered of each multi-grade area over a restart. These shapes are part of the store's format."""

from agent.grades.progress import Progress
from agent.grades.timetable import Timetable
from agent.runtime.memory import Remembered
from models.grades import steering
from models.grades.market.case import MarketCase


class SavedMarket(Remembered, defer_build=True):
    key = "market of {}"

    case: MarketCase
    files: dict[str, tuple[int, bool]]
    """By table: its size, and whether it ended with a line break."""


class SavedTimetable(Remembered, defer_build=True):
    key = "grade schedule of {}"

    timetable: Timetable
    made_from: str
    """A digest of the market and its calendar."""


class SavedProgress(Remembered, defer_build=True):
    key = "grade of {}"

    course: Progress
    controller: steering.ControllerMemory | None
    model: str
    """A digest of the model and the trajectories that the controller's memory belongs to."""
