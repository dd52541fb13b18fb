"""A finished plan."""

from datetime import date

from models.schema import Frozen, Moment, Series
from models.state import DaySoFar
from models.status import Status


class OrderOutcome(Frozen):
    """When one firm order is expected to be complete."""

    id: str | None
    product: str
    quantity: float
    due: date
    expected: date | None
    """None if not within the horizon."""
    cause: str | None = None
    """For a late order, the limit that delays it."""


class Plan(Frozen):
    """Amounts per plant day. The first day's are for the whole day, so they include `earlier`."""

    status: Status
    objective: float
    bound: float
    days: list[date]
    production: Series
    shipped: Series
    forecast_sales: Series
    levels: Series
    backlog: Series
    warnings: list[str] = []
    start: Moment
    """The time of the state that the plan was made from."""
    start_levels: dict[str, float] = {}
    earlier: DaySoFar = DaySoFar()
    """What the first day had made and sold before `start`."""
    orders: list[OrderOutcome] = []
