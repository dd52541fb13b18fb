"""The answer of one dispatch."""

from models.schema import Frozen, Moment, Series
from models.status import Status
from models.trajectory import LimitKind


class GaveWay(Frozen):
    """One limit that the advice passes."""

    limit: LimitKind
    name: str
    hour: int
    """The first hour in which it is passed; 0 is the present one."""
    amount: float
    """The largest excess in any hour."""


class Advice(Frozen):
    """One number per hour from now. Levels are at the end of the hour."""

    status: Status
    objective: float
    rates: Series
    sales: Series
    levels: Series
    prices: Series
    reasons: dict[str, str]
    warnings: list[str] = []
    back_off: Series | None = None
    fallback: bool = False
    """True if a simple safe rule gave this advice, because the optimiser gave none."""
    gave_way: list[GaveWay] = []
    value: float = 0.0
    """Margin earned, less stop costs, plus the worth of the stock left. Only differences mean anything."""
    worth: dict[str, float] = {}
    """By area, the money per hour that is at stake in following this hour's advice."""
    restoring: dict[str, float] = {}
    """Tanks that are away from their reference on purpose, or on their way back, and by how much.

    Given back in the next State, it keeps their distance from being taken for transmitter noise.
    """
    profit: list[float] = []
    """Margins and sales, less purchases and the costs of running, starting and stopping."""
    routes: dict[str, Series] = {}
    bought: Series = {}
    disposed: Series = {}
    unmet: Series = {}
    """Demand that gives way."""
    series: Series = {}
    starts: dict[str, float] = {}
    """The areas that must be warming up now, each with the rate that it will first run at."""
    price_reasons: dict[str, str] = {}
    """Why a utility's present price is 0, where it is."""
    until: dict[str, Moment] = {}
    """For each area whose advice is to change, when."""

    def setpoint(self, area: str) -> float:
        """What to ask of `area` now."""
        return self.rates[area][0] or self.starts.get(area, 0.0)
