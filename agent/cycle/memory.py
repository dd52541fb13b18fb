"""What the agent remembers over a restart. These shapes are part of the store's format."""

from datetime import datetime
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from agent.cycle.grades.course import Course
from agent.cycle.grades.timetable import Timetable
from agent.cycle.notices import Notices
from agent.history.store import Store
from models.grades import steering
from models.grades.market.case import MarketCase
from models.operation.ledger import Books
from models.operation.meter import MeterMemory
from models.operation.release import Switch
from models.orders import OrderLine
from models.plan.result import Plan


class SavedBooks(BaseModel):
    mass_unit: str
    books: Books
    meter: MeterMemory
    orders_digest: str = ""
    """Which order lines the books have taken in, so that a crash between two saves does no harm."""
    followed: dict[str, dict[int, tuple[float, float]]] = {}
    """By area and Unix hour: hours close to valid advice, and hours under it."""


class SavedOrders(BaseModel):
    mass_unit: str
    lines: list[OrderLine]
    ends_cleanly: bool


class SavedPlan(BaseModel):
    mass_unit: str
    plan: Plan
    made_from: str
    """A digest of the site and the orders."""


class Decline(BaseModel):
    rate: float
    until: datetime
    operator: str


class Acceptance(BaseModel):
    switch: Switch | None
    operator: str


class SavedAnswers(BaseModel):
    declined: dict[str, Decline] = {}
    accepted: dict[str, Acceptance] = {}


class SavedSupply(BaseModel):
    supply: Any


class SavedSequence(BaseModel):
    sequence: int


class SavedMarket(BaseModel, defer_build=True):
    """This and the next two are kept for each multi-grade area."""

    case: MarketCase
    files: dict[str, tuple[int, bool]]
    """By table: its size, and whether it ended with a line break."""


class SavedTimetable(BaseModel, defer_build=True):
    timetable: Timetable
    made_from: str
    """A digest of the market and its calendar."""


class SavedCourse(BaseModel, defer_build=True):
    course: Course
    controller: steering.Memory | None
    model: str
    """A digest of the model and the trajectories that the controller's memory belongs to."""


_KEYS: dict[type[BaseModel], str] = {
    SavedBooks: "books",
    SavedOrders: "orders",
    SavedPlan: "plan",
    SavedAnswers: "answers",
    SavedSupply: "supply",
    SavedSequence: "sequence",
    SavedMarket: "market of {}",
    SavedTimetable: "grade schedule of {}",
    SavedCourse: "grade of {}",
}
Saved = TypeVar("Saved", bound=BaseModel)


class Memory:
    def __init__(self, store: Store, notices: Notices) -> None:
        self._store, self._notices = store, notices

    def save(self, saved: BaseModel, area: str = "") -> None:
        self._store.put(_KEYS[type(saved)].format(area), saved.model_dump(mode="json"))

    def load(self, kind: type[Saved], area: str = "") -> Saved | None:
        data = self._store.get(key := _KEYS[kind].format(area))
        try:
            return None if data is None else kind.model_validate(data)
        except ValidationError:
            self._notices.tell("fault", f"The saved {key} could not be read, and will start afresh.")
            return None
