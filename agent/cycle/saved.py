"""What the cycle remembers over a restart. These shapes are part of the store's format."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel

from agent.runtime.memory import Remembered
from models.operation.ledger import Books
from models.operation.meter import MeterMemory
from models.operation.release import Switch
from models.operation.running import AreaBelief
from models.orders import OrderLine
from models.plan.result import Plan


class SavedBooks(Remembered):
    key = "books"

    mass_unit: str
    books: Books
    meter: MeterMemory
    orders_digest: str = ""
    """Which order lines the books have taken in, so that a crash between two saves does no harm."""
    followed: dict[str, dict[int, tuple[float, float]]] = {}
    """By area and Unix hour: hours close to valid advice, and hours under it."""


class SavedOrders(Remembered):
    key = "orders"

    mass_unit: str
    lines: list[OrderLine]
    ends_cleanly: bool


class SavedSeries(Remembered):
    """The last good values of a series file, as the steps of a `TimeSeries`. None is a gap."""

    key = "series.{}"

    settings: str
    digest: str
    """Of the values as they were read."""
    ends_cleanly: bool
    zone: str
    edges: list[float]
    values: list[float | None]


class SavedPlan(Remembered):
    key = "plan"

    mass_unit: str
    plan: Plan
    made_from: str
    """A digest of the site, the orders and the series."""


class Decline(BaseModel):
    rate: float
    until: datetime
    operator: str
    routes: dict[str, float] = {}


class Acceptance(BaseModel):
    switch: Switch | None
    operator: str


class SavedAnswers(Remembered):
    key = "answers"

    declined: dict[str, Decline] = {}
    accepted: dict[str, Acceptance] = {}


class SavedAreas(Remembered):
    key = "areas"

    mass_unit: str
    areas: dict[str, AreaBelief]


class SavedSupply(Remembered):
    key = "supply"

    supply: Any


class SavedFeedback(Remembered):
    key = "feedback"

    feedback: dict[str, Any]


class SavedSequence(Remembered):
    key = "sequence"

    sequence: int
