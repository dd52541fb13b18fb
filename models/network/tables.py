"""The arrays and small records that a compiled site is made of."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.site.varying import Varying

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.int64]
Position = int | np.integer[Any]
MOMENT = 1e-6
"""Hours. Times closer than this are the same time."""


def floats(values: Iterable[float | None], missing: float = np.inf) -> Array:
    return np.array([missing if value is None else value for value in values], dtype=float)


def vector(values: Mapping[str, float], names: Iterable[str], missing: float = 0.0) -> Array:
    """`values` in the order of `names`."""
    return floats((values.get(name) for name in names), missing)


def whole_steps(hours: Array, step_hours: float = 1.0) -> Array:
    return np.ceil(hours / step_hours - 1e-9)


class Axis(NamedTuple):
    """Some of the things of one `kind`. Typical sizes make every tolerance and weight free of units."""

    kind: str
    members: Index
    unit: Array
    """A column: each member's typical amount per hour."""
    price: Array
    """A column: what a unit of it is typically worth."""

    def only(self, which: Any) -> "Axis":
        return Axis(self.kind, self.members[which], self.unit[which], self.price[which])


class Terms(NamedTuple):
    """Quantities that follow from the rates: `per_unit @ rates + fixed @ running + idle @ stopped`."""

    per_unit: Array
    fixed: Array
    idle: Array

    def at(self, rates: Array) -> Array:
        """By step, for `rates` by activity and step."""
        if not (self.fixed.any() or self.idle.any()):
            return self.per_unit @ rates
        on = rates[: self.fixed.shape[1]] > 0
        return self.per_unit @ rates + self.fixed @ on + self.idle @ ~on


class ClippedUses(NamedTuple):
    """Uses of utilities with a negative fixed part: `max(0, per_unit * rate + fixed)`."""

    commodity: Index
    activity: Index
    per_unit: Array
    fixed: Array


class Exchange(NamedTuple):
    """A way in or out of the site. A tank's free supply is one too, so that its use is a decision."""

    commodity: int
    kind: Literal["buy", "sell", "free"]
    price: Varying
    max: Varying | None
    min: Varying | None = None
    shortfall_price: Varying | None = None


class Bound(NamedTuple):
    """One side of a limit. A site's own is on the sum itself; an area's holds per running state, or for a
    mean per unit of rate."""

    name: str
    side: Literal["min", "max"]
    value: Varying
    area: int | None
    is_mean: bool
