"""Everything that one solve knows about the present. A state file is this, as JSON."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from models.network import Array
from models.schema import (
    ONE_OR_MANY,
    Fraction,
    Frozen,
    Moment,
    NonNegative,
    Number,
    Positive,
    Problem,
    require_known,
)
from models.site import Site

_BY_AREA = ["rates", "down_hours", "setpoints", "advised_rates", "holds", "reference.rates", "today.made"]
_BY_PRODUCT = ["levels", "backlog", "advised_sales", "restoring", "today.sold"]
_BY_PRODUCT += ["reference.sales", "reference.levels", "reference.sales_limit"]
_LENGTH = Field(min_length=1, max_length=10_000)
Hourly = Annotated[list[NonNegative], _LENGTH, ONE_OR_MANY]
"""Hour by hour from now; hours past the end repeat the final value."""


def by_hour(
    series: Mapping[str, Sequence[float]], names: Iterable[str], hours: int, missing: Array | float
) -> Array:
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


class Hold(Frozen):
    """Keeps an area's rate from `low` to `high`, whatever else must give way."""

    low: NonNegative
    high: NonNegative
    hours: Positive | None = None
    """None means the whole horizon."""
    cause: Annotated[str, Field(max_length=200)] = "it is held"
    """Completes "... because <cause>" in the area's reason."""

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
    utilities: dict[str, Annotated[list[Fraction], _LENGTH, ONE_OR_MANY]] = {}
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

    @model_validator(mode="after")
    def _check_names(self, info: ValidationInfo) -> Self:
        site: Site | None = (info.context or {}).get("site")
        if site is None:
            return self
        for paths, known, kind in ((_BY_AREA, site.areas, "area"), (_BY_PRODUCT, site.products, "product")):
            for path in paths:
                owner, _, key = path.rpartition(".")
                table = getattr(getattr(self, owner) if owner else self, key, {})
                require_known(tuple(path.split(".")), table, known, kind)
        require_known(("utilities",), self.utilities, site.utilities, "utility")
        for name in site.areas:
            if name not in self.rates:
                raise Problem(("rates", name), "every area needs its present rate")
        for name, product in site.products.items():
            if product.tank is not None and name not in self.levels:
                raise Problem(("levels", name), "every tank needs its present level")
        return self
