"""A site as the mathematics sees it: utilities, products, areas and planned maintenance.

Amounts are in the site's mass unit, rates in that unit per hour, margins in its currency per mass unit.
"""

import re
from datetime import date, time
from itertools import pairwise
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from models.schema import (
    Fraction,
    Frozen,
    LocalTime,
    Name,
    NonNegative,
    Number,
    Positive,
    Problem,
    in_zone,
    nearest,
    require_known,
    shown,
)
from models.site.settings import DispatchSettings, PlanSettings

MOST = {"areas": 500, "products": 1000, "utilities": 50, "maintenance": 2000}
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = nearest(name, sorted(available_timezones()))
        hint = hint if hint.endswith("?") else 'an example is "Europe/Stockholm"'
        raise ValueError(f"not an IANA time zone; {hint}") from None
    return name


def _read_time_of_day(value: Any) -> time:
    if isinstance(value, time) and value.tzinfo is None:
        return value
    if isinstance(value, str) and (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", value)):
        return time(int(found[1]), int(found[2]))
    raise ValueError('must be a time of day from "00:00" to "23:59"')


def _check_transport(limits: dict[str, float]) -> dict[str, float]:
    for key in limits.keys() - {"default", *WEEKDAYS}:
        try:
            known = date.fromisoformat(key).isoformat() == key
        except ValueError:
            known = False
        if not known:
            raise Problem((key,), f"must be default, a date such as 2027-01-31, or {', '.join(WEEKDAYS)}")
    return limits


def _require_order(key: str, low: float, limit_name: str, high: float) -> None:
    if low > high:
        raise Problem((key,), f"must not be above {limit_name} ({shown(high)})", low)


class SiteInfo(Frozen):
    name: Name
    timezone: Annotated[str, AfterValidator(_check_zone)]
    day_start: Annotated[time, BeforeValidator(_read_time_of_day)] = time(0)
    mass_unit: Name = "t"
    currency: Name | None = None


class Header(Frozen):
    """A steam header: it holds `normal` pressure, and sags one unit for each `gain` of missing supply."""

    normal: Number
    deadband: NonNegative
    gain: Positive


class Utility(Frozen):
    capacity: NonNegative | None = None
    """In the utility's own unit per hour. An on/off utility needs none."""
    kind: Literal["continuous", "on_off"] = "continuous"
    unit: Name | None = None
    expected_hours: Positive = 4.0
    delay_seconds: Annotated[NonNegative, Field(le=3600)] = 2.0
    curve: tuple[tuple[Number, Fraction], ...] | None = None
    header: Header | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "continuous" and not self.capacity:
            raise Problem(("capacity",), "a continuous utility needs a capacity above 0")
        if self.header is not None and self.curve is not None:
            raise Problem(("header",), "give either curve or header, not both")
        if self.header is not None and self.kind == "on_off":
            raise Problem(("header",), "an on/off utility takes a curve, not a header")
        if self.curve is not None and (
            len(self.curve) < 2 or any(a[0] >= b[0] for a, b in pairwise(self.curve))
        ):
            raise Problem(("curve",), "needs two or more points, with rising signal values", self.curve)
        return self


class Tank(Frozen):
    min: NonNegative = 0.0
    max: NonNegative
    band: tuple[NonNegative, NonNegative] | None = None
    target: NonNegative | None = None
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
        _require_order("min", self.min, "max", self.max)
        limits = f"min ({shown(self.min)}) and max ({shown(self.max)})"
        if not self.min <= self.normal_band[0] <= self.normal_band[1] <= self.max:
            raise Problem(("band",), f"must be [low, high], in that order, between {limits}", self.band)
        if not self.min <= self.aim <= self.max:
            raise Problem(("target",), f"must lie between {limits}", self.target)
        return self


class Product(Frozen):
    margin: Number
    max_sales: NonNegative | None = None
    aliases: tuple[Name, ...] = ()
    tank: Tank | None = None
    transport: Annotated[dict[str, NonNegative], AfterValidator(_check_transport)] = {}
    """The most that can leave in a plant day: by date, else by weekday, else `default`."""

    def transport_limit(self, day: date) -> float:
        keys = (day.isoformat(), WEEKDAYS[day.weekday()], "default")
        return next((self.transport[key] for key in keys if key in self.transport), float("inf"))


class UtilityUse(Frozen):
    """A running area draws `max(0, per_unit * rate + fixed)`."""

    per_unit: NonNegative = 0.0
    fixed: Number = 0.0


def _read_use(value: Any) -> Any:
    return value if isinstance(value, dict | UtilityUse) else {"per_unit": value}


class Area(Frozen):
    product: Name
    min_rate: NonNegative
    max_rate: Positive
    max_step: Positive | None = None
    rate_levels: tuple[Positive, ...] = ()
    """If given, the only daily rates that the plan may choose for a running area."""
    inputs: dict[Name, NonNegative] = {}
    utilities: dict[Name, Annotated[UtilityUse, BeforeValidator(_read_use)]] = {}
    startup_hours: Annotated[NonNegative, Field(le=8760)] = 0.0
    shutdown_cost: NonNegative = 0.0
    rate_noise: NonNegative = 0.0
    running_above: NonNegative | None = None

    def is_running(self, rate: float) -> bool:
        """Whether a measured rate means that the area runs."""
        threshold = self.min_rate / 2 if self.running_above is None else self.running_above
        return rate > 0 and rate >= threshold

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_order("min_rate", self.min_rate, "max_rate", self.max_rate)
        if self.running_above is not None:
            name, limit = ("min_rate", self.min_rate) if self.min_rate else ("max_rate", self.max_rate)
            _require_order("running_above", self.running_above, name, limit)
        if any(not self.min_rate <= level <= self.max_rate for level in self.rate_levels):
            raise Problem(("rate_levels",), "each must lie between min_rate and max_rate", self.rate_levels)
        return self


class Maintenance(Frozen):
    """From `start` to `end`, one area or utility has only the `available` share of its capacity."""

    area: Name | None = None
    utility: Name | None = None
    start: LocalTime
    end: LocalTime
    available: Fraction = 0.0


class Site(Frozen):
    site: SiteInfo
    utilities: dict[Name, Utility] = {}
    products: dict[Name, Product]
    areas: dict[Name, Area]
    maintenance: tuple[Maintenance, ...] = ()
    plan: PlanSettings = PlanSettings()
    dispatch: DispatchSettings = DispatchSettings()

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone)

    @model_validator(mode="after")
    def _check_site(self) -> Self:
        for key, most in MOST.items():
            if len(getattr(self, key)) > most:
                raise Problem((key,), f"has {len(getattr(self, key))} entries; the limit is {most}")
        if not self.areas:
            raise Problem(("areas",), "a site needs at least one area")
        self._check_areas()
        self._check_aliases()
        self._check_weights()
        for index, work in enumerate(self.maintenance):
            self._check_maintenance(index, work)
        return self

    def _check_areas(self) -> None:
        for name, area in self.areas.items():
            if area.product not in self.products:
                rule = f"no product has this name; {nearest(area.product, self.products)}"
                raise Problem(("areas", name, "product"), rule, area.product)
            require_known(("areas", name, "inputs"), area.inputs, self.products, "product")
            require_known(("areas", name, "utilities"), area.utilities, self.utilities, "utility")

    def _check_aliases(self) -> None:
        """Order files name products in any letter case, so every spelling must lead to one product."""
        owners: dict[str, str] = {}
        for name, product in self.products.items():
            for spelling in (name, *product.aliases):
                owner = owners.setdefault(spelling.casefold(), name)
                if owner != name:
                    rule = f"{shown(spelling)} also names product {shown(owner)}; letter case does not count"
                    raise Problem(("products", name), rule)

    def _check_weights(self) -> None:
        for table, weights in (("plan", self.plan.weights), ("dispatch", self.dispatch.weights)):
            if weights is None:
                continue
            groups = ((weights.BY_AREA, self.areas, "area"), (weights.BY_PRODUCT, self.products, "product"))
            for keys, known, kind in groups:
                for key in keys:
                    if isinstance(weight := getattr(weights, key), dict):
                        require_known((table, "weights", key), weight, known, kind)

    def _check_maintenance(self, index: int, work: Maintenance) -> None:
        if (work.area is None) == (work.utility is None):
            raise Problem(("maintenance", index), "must name either an area or a utility")
        for kind, name, known in (("area", work.area, self.areas), ("utility", work.utility, self.utilities)):
            if name is not None and name not in known:
                raise Problem(
                    ("maintenance", index, kind), f"no {kind} has this name; {nearest(name, known)}", name
                )
        times = {}
        for key in ("start", "end"):
            try:
                times[key] = in_zone(getattr(work, key), self.zone)
            except ValueError as error:
                raise Problem(("maintenance", index, key), str(error), getattr(work, key)) from None
        if times["end"] <= times["start"]:
            raise Problem(("maintenance", index, "end"), "must be after start", work.end)
