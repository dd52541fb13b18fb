"""Products and utilities. Both obey one balance, and either may be stored, bought, sold or drawn."""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from models.schema import (
    ONE_OR_MANY,
    Fraction,
    Frozen,
    Key,
    Name,
    NonNegative,
    Number,
    Positive,
    Problem,
    require_order,
    shown,
)
from models.site.varying import Amount, Price, series_named

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
MOST_TRADES = 20
"""The most suppliers, tiers or outlets in one `buy` or `sell`."""


def _check_transport(limits: dict[str, float]) -> dict[str, float]:
    for key in limits.keys() - {"default", *WEEKDAYS}:
        try:
            known = date.fromisoformat(key).isoformat() == key
        except ValueError:
            known = False
        if not known:
            raise Problem((key,), f"must be default, a date such as 2027-01-31, or {', '.join(WEEKDAYS)}")
    return limits


class Header(Frozen):
    """A steam header: it holds `normal` pressure, and sags one unit for each `gain` of missing supply."""

    normal: Number
    """The pressure while supply is enough."""
    deadband: NonNegative
    """How far the pressure may fall below `normal` before it counts as a shortage."""
    gain: Positive
    """The missing supply for each unit by which the pressure sags."""


class Tank(Frozen):
    min: NonNegative = 0.0
    """The lowest content allowed."""
    max: NonNegative
    """The highest content allowed."""
    band: tuple[NonNegative, NonNegative] | None = None
    """The normal content, as `[low, high]`. By default `[min, max]`."""
    target: NonNegative | None = None
    """The content to aim at. By default the middle of the band."""
    level_noise: NonNegative = 0.0
    """Standard deviation of the level reading, for the back-off from tank limits."""

    @property
    def normal_band(self) -> tuple[float, float]:
        return self.band or (self.min, self.max)

    @property
    def aim(self) -> float:
        """The target, which by default is the middle of the band."""
        return sum(self.normal_band) / 2 if self.target is None else self.target

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order("min", self.min, "max", self.max)
        limits = f"min ({shown(self.min)}) and max ({shown(self.max)})"
        if not self.min <= self.normal_band[0] <= self.normal_band[1] <= self.max:
            raise Problem(("band",), f"must be [low, high], in that order, between {limits}", self.band)
        if not self.min <= self.aim <= self.max:
            raise Problem(("target",), f"must lie between {limits}", self.target)
        return self


class Sale(Frozen):
    """An outlet that needs no order. At price 0 it is a vent or a flare."""

    price: Price
    """Earned per unit: a number, a table by time of day, or the name of a series. 0 is a vent."""
    max: Amount | None = None
    """The most that the outlet takes per hour. By default there is no limit."""


class Purchase(Frozen):
    price: Price
    """Paid per unit: a number, a table by time of day, or the name of a series."""
    max: Amount | None = None
    """The most that can be bought per hour. By default there is no limit."""
    min: Amount | None = None
    """Take or pay: the amount per hour that is contracted. It needs `shortfall_price`."""
    shortfall_price: Price | None = None
    """Take or pay: each unit by which less than `min` is bought costs this."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.min is None) != (self.shortfall_price is None):
            missing = "min" if self.min is None else "shortfall_price"
            raise Problem((missing,), "a take-or-pay contract needs both min and shortfall_price")
        if isinstance(self.min, float) and isinstance(self.max, float):
            require_order("min", self.min, "max", self.max)
        price = self.shortfall_price
        if (
            isinstance(price, float | dict)
            and min(price.values() if isinstance(price, dict) else [price]) < 0
        ):
            raise Problem(("shortfall_price",), "must not be negative", price)
        return self


class Commodity(Frozen):
    """What products and utilities have in common."""

    tank: Tank | None = None
    """Its storage. For a utility, that is an accumulator or a gas holder."""
    buy: Annotated[tuple[Purchase, ...], Field(max_length=MOST_TRADES), ONE_OR_MANY] = ()
    """A supplier, as in `{ price = 45, max = 40 }`, or a list of suppliers or price tiers."""
    sell: Annotated[tuple[Sale, ...], Field(max_length=MOST_TRADES), ONE_OR_MANY] = ()
    """An outlet that needs no order, as in `{ price = 120, max = 3 }`, or a list of them."""
    demand: Amount | None = None
    """A draw per hour that is not yours to choose: a number, a table by time of day, or a series."""

    def series_used(self) -> Iterator[tuple[Key, str]]:
        yield from series_named(self, "demand")
        for table in ("buy", "sell"):
            for number, trade in enumerate(getattr(self, table)):
                for key, name in series_named(trade, *type(trade).model_fields):
                    yield (table, number, *key), name


class Utility(Commodity):
    capacity: NonNegative | None = None
    """A free supply, in the utility's own unit per hour. An on/off utility needs none."""
    kind: Literal["continuous", "on_off"] = "continuous"
    """An "on_off" utility has no amounts. It stops all its users when it is gone."""
    unit: Name | None = None
    """The unit of its flow, such as "t/h" or "MW". Prices and tanks count an hour of that flow."""
    expected_hours: Positive = 4.0
    """How much longer a shortage is taken to last when nobody has predicted its end."""
    delay_seconds: Annotated[NonNegative, Field(le=3600)] = 2.0
    """How long a change of the signal must last before it counts."""
    curve: tuple[tuple[Number, Fraction], ...] | None = None
    """Points of `[signal, share available]`, for a signal that the site's own load does not move."""
    header: Header | None = None
    """In place of a curve, for a pressure that sags when use exceeds supply."""

    @property
    def is_metered(self) -> bool:
        return False

    def why_not_at(self, share: float) -> str | None:
        """The rule that an availability of `share` breaks, if it would have nothing to scale."""
        if share == 1 or self.kind == "on_off" or self.capacity or any(b.max is not None for b in self.buy):
            return None
        if not self.buy:
            return "this utility is only made, so it falls short through its makers: name an area instead"
        return None if share == 0 else "a share of this utility has nothing to scale: give its buy a max"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "on_off":
            for key in Commodity.model_fields:
                if getattr(self, key):
                    raise Problem((key,), "an on/off utility has no amounts, so it cannot take this key")
        if self.header is not None and self.curve is not None:
            raise Problem(("header",), "give either curve or header, not both")
        if self.header is not None and self.kind == "on_off":
            raise Problem(("header",), "an on/off utility takes a curve, not a header")
        if self.curve is not None and (
            len(self.curve) < 2 or any(a[0] >= b[0] for a, b in pairwise(self.curve))
        ):
            raise Problem(("curve",), "needs two or more points, with rising signal values", self.curve)
        return self


class Product(Commodity):
    margin: Number | None = None
    """Earned per unit sold, before what the site file buys. With none, only `sell` can sell it."""
    max_sales: NonNegative | None = None
    """The highest rate of sales. 0 marks an intermediate. By default there is no limit."""
    aliases: tuple[Name, ...] = ()
    """Its other names in order files. Letter case does not count."""
    transport: Annotated[dict[str, NonNegative], AfterValidator(_check_transport)] = {}
    """The most that can leave in a plant day, as in `{ default = 200, sun = 0, 2027-01-06 = 0 }`."""

    def transport_limit(self, day: date) -> float:
        keys = (day.isoformat(), WEEKDAYS[day.weekday()], "default")
        return next((self.transport[key] for key in keys if key in self.transport), float("inf"))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.margin is None and (self.max_sales is not None or self.transport):
            raise Problem(("margin",), "this key is required for a product with max_sales or transport")
        return self
