"""Everything that one solve knows about the present. A state file is this, as JSON."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationInfo, model_validator

from models.corrections import Corrections, Margins
from models.errors import InputError
from models.schema import (
    ONE_OR_MANY,
    Fraction,
    Frozen,
    Key,
    Moment,
    NonNegative,
    Number,
    Positive,
    Problem,
    require_known,
)
from models.series import TimeSeries
from models.site import Site

_BY_AREA = ["rates", "down_hours", "setpoints", "advised_rates", "holds", "reference.rates", "today.made"]
_BY_AREA += [
    "areas",
    "routes",
    "up_hours",
    "warming_hours",
    "suspected",
    "promised_hours",
    "margins.min_rates",
]
_BY_PRODUCT = ["backlog", "advised_sales", "today.sold", "reference.sales", "reference.sales_limit"]
_BY_STOCK = ["levels", "restoring", "reference.levels", "margins.tanks", "margins.deadbands"]
_BY_SERIES = ["series", "series_known_hours", "series_means"]
_HOUR = 3600.0
_MEAN_FROM_HOURS, _MEAN_TO_HOURS = -120, 48
"""A series' usual value is its mean over this week around now, so that one dear day does not set it."""
_LENGTH = Field(min_length=1, max_length=10_000)
Hourly = Annotated[list[NonNegative], _LENGTH, ONE_OR_MANY]
"""Hour by hour from now; hours past the end repeat the final value."""
Shares = Annotated[list[Fraction], _LENGTH, ONE_OR_MANY]


def by_hour(
    series: Mapping[str, Sequence[float]],
    names: Iterable[str],
    hours: int,
    missing: NDArray[np.float64] | float,
) -> NDArray[np.float64]:
    """Name by hour. A short series holds its last value; a name with none takes its entry in `missing`."""
    names = list(names)
    table = np.empty((len(names), hours))
    table[:] = np.reshape(missing, (-1, 1))
    for row, name in zip(table, names, strict=True):
        if values := series.get(name):
            row[: len(values)] = values[:hours]
            row[len(values) :] = values[-1]
    return table


class Reference(Frozen):
    """What the dispatch should follow. A name that is left out follows the steady state."""

    rates: dict[str, Hourly] = {}
    sales: dict[str, Hourly] = {}
    levels: dict[str, Hourly] = {}
    sales_limit: dict[str, Hourly] = {}
    """What is owed or forecast: the most that may be sold, in total from now, by each hour's end."""


NOT_AVAILABLE = "it is not available"
"""The cause of a hold on an area that has tripped."""


class Hold(Frozen):
    """Keeps an area's rate from `low` to `high`, whatever else must give way."""

    low: NonNegative
    high: NonNegative
    hours: Positive | None = None
    """None means the whole horizon."""
    cause: Annotated[str, Field(max_length=200)] = "it is held"
    """Completes "... because <cause>" in the area's reason."""
    routes: dict[str, NonNegative] = {}
    """If given, the routes are held too: none passes this share of `high`. The shares need not sum to 1."""

    def route_tops(self) -> dict[str, float]:
        total = sum(self.routes.values())
        return {name: self.high * share / total for name, share in self.routes.items()} if total else {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low > self.high:
            raise Problem(("low",), "must not be above high", self.low)
        return self


class DaySoFar(Frozen):
    """Amounts since the present plant day began."""

    made: dict[str, NonNegative] = {}
    sold: dict[str, NonNegative] = {}


class State(Frozen):
    """Parse with `site=` to read local times and to check the names."""

    time: Moment
    rates: dict[str, Number]
    """Measured, by area. `Area.is_running` tells whether one counts as stopped."""
    levels: dict[str, Number] = {}
    backlog: dict[str, NonNegative] = {}
    """Owed from earlier days, as it stood when the present plant day began."""
    down_hours: dict[str, NonNegative] = {}
    """How long each stopped area has been down. One that is left out is free to start."""
    up_hours: dict[str, NonNegative] = {}
    """How long each running area has been up. One that is left out is free to stop."""
    warming_hours: dict[str, NonNegative] = {}
    """How long ago each stopped area that is warming up was ordered to start."""
    routes: dict[str, dict[str, Number]] = {}
    """The present rates of routes, by area, as far as they are known."""
    utilities: dict[str, Shares] = {}
    areas: dict[str, Shares] = {}
    """The share of its `max_rate` that each area is expected to have."""
    missing: dict[str, Hourly] = {}
    """By utility, supply that its header or a squeeze shows to be missing, per hour."""
    series: dict[str, Annotated[list[Number], _LENGTH, ONE_OR_MANY]] = {}
    series_known_hours: dict[str, Number] = {}
    """For how long each series is known. Its later values repeat an earlier day's."""
    series_means: dict[str, Number] = {}
    """What each series usually is. By default, the mean of its values here."""
    reference: Reference | None = None
    today: DaySoFar | None = None
    setpoints: dict[str, NonNegative] = {}
    """The setpoints in use, by area. Step limits count from these, or else from `rates`."""
    advised_rates: dict[str, NonNegative] = {}
    """The advice in force, which is kept unless a change is worth making."""
    advised_sales: dict[str, NonNegative] = {}
    restoring: dict[str, Number] = {}
    """`restoring` of the advice in force, by product."""
    holds: dict[str, Hold] = {}
    promised_hours: dict[str, NonNegative] = {}
    """For how much longer operators were told that each of the `advised_rates` would hold."""
    corrections: Corrections = Corrections()
    margins: Margins = Margins()
    suspected: list[str] = []
    """Areas that may have tripped. Each keeps its rate and draws its utilities, but makes nothing."""

    def suspected_rate(self, area: str) -> float:
        """The rate that a suspected area keeps: that of its hold, or else the latest that was asked of it."""
        held = self.holds[area].low if area in self.holds else 0.0
        return held or self.setpoints.get(area) or self.advised_rates.get(area) or max(self.rates[area], 0.0)

    @property
    def usual_series(self) -> dict[str, float]:
        return {name: sum(values) / len(values) for name, values in self.series.items()} | self.series_means

    def with_series(self, site: Site, hours: int, known: Mapping[str, TimeSeries] = {}) -> "State":
        """This state with `hours` of every series that it lacks, from `known` or else from the site."""
        if not site.series or not (lacking := {name for _, name in site.series_used()} - self.series.keys()):
            return self
        update: dict[str, Any] = {key: dict(getattr(self, key)) for key in _BY_SERIES}
        for name in sorted(lacking):
            if (values := known.get(name) or site.series[name].values) is None:
                raise InputError(
                    f"series.{name}: it has no file, so the state's `series` must give its value"
                )
            for key, seen in zip(_BY_SERIES, _seen_from(values, self.time, hours), strict=True):
                update[key][name] = seen
        return self.model_copy(update=update)

    @model_validator(mode="after")
    def _check_names(self, info: ValidationInfo) -> Self:
        site: Site | None = (info.context or {}).get("site")
        if site is None:
            return self
        for paths, known, kind in (
            (_BY_AREA, site.areas, "area"),
            (_BY_PRODUCT, site.products, "product"),
            (_BY_STOCK, site.products | site.tanks, "product"),
            (_BY_SERIES, site.series, "series"),
            (["utilities", "missing", "margins.supplies"], site.utilities, "utility"),
        ):
            for path in paths:
                owner, _, key = path.rpartition(".")
                table = getattr(getattr(self, owner) if owner else self, key, {})
                require_known(tuple(path.split(".")), table, known, kind)
        self.corrections.require_on(site, "corrections")
        tables: dict[Key, dict[str, float]] = {("routes", name): table for name, table in self.routes.items()}
        tables |= {("holds", name, "routes"): hold.routes for name, hold in self.holds.items()}
        for where, routes in tables.items():
            require_known(where, routes, site.areas[str(where[1])].routes, "route")
        for name, shares in self.utilities.items():
            for share in set(shares):
                if why := site.utilities[name].why_not_at(share):
                    raise Problem(("utilities", name), why, share)
        for name in site.areas:
            if name not in self.rates:
                raise Problem(("rates", name), "every area needs its present rate")
        for name in site.tanks:
            if name not in self.levels:
                raise Problem(("levels", name), "every tank needs its present level")
        return self


def _seen_from(values: TimeSeries, time: datetime, hours: int) -> tuple[list[float], float, float]:
    """Hourly means from `time`, the hours for which they are known, and the usual value."""
    now = time.timestamp()
    known = (values.known_until - now) / _HOUR if values.covers(now) else 0.0
    end = np.clip(now + _MEAN_TO_HOURS * _HOUR, values.edges[1], values.known_until)
    start = max(values.edges[0], end - (_MEAN_TO_HOURS - _MEAN_FROM_HOURS) * _HOUR)
    return (
        values.means(now + _HOUR * np.arange(hours + 1)).tolist(),
        known,
        float(values.means([start, end])[0]),
    )
