"""The answer of one dispatch."""

from typing import Literal

from models.schema import Frozen, Series
from models.status import Status


class GaveWay(Frozen):
    """One limit that the advice passes."""

    limit: Literal["tank_min", "tank_max", "max_step", "utility"]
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
