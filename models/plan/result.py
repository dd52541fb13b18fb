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


class Steps(Frozen):
    """The plan from its `start` on, with each day split wherever a limit changes within it."""

    ends: list[Moment] = []
    rates: Series = {}
    """Per hour, as are `sales`."""
    sales: Series = {}
    levels: Series = {}
    slopes: Series = {}
    """For areas that take over a day to cross their range: the change per hour, about the mean in `rates`."""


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
    steps: Steps = Steps()
    assumed_from: dict[str, date] = {}
    """By product, the day from which `forecast_sales` rest on assumed demand, as the orders have ended."""
    profit: list[float] = []
    """Margins and sales, less purchases and costs. From here on the first day counts only from `start`."""
    routes: dict[str, Series] = {}
    bought: Series = {}
    disposed: Series = {}
    series: Series = {}
    """Each day's mean, as are `prices`."""
    prices: Series = {}
