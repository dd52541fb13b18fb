"""The limits that may give way, and in which order."""

from typing import Any

import numpy as np

from models.network import Array, Axis, Index
from models.solver.program import Program

PENALTIES = {
    "overflow": 1e4,
    "demand": 3e3,
    "site_minimum": 3e2,
    "min_run": 3e1,
    "step": 1.0,
    "outside": 0.2,
    "back_off": 0.1,
}
"""The most harmful first, in multiples of the typical price. Each is a kind of cost in the program.

A tank, a utility or a `max` is passed anew (`overflow`) only where a hold forces it. A tank that is already
`outside` its limits is brought back as fast as step limits allow. No area is stopped only for the sake of
the last three, unless the stop costs less than they do.
"""
GIVING_WAY = tuple(PENALTIES)
PROMISES = ("min_run", "site_minimum", "demand", "overflow")
"""These give way, in this order, only where no choice of running areas can keep them."""
_SOONER = 0.01
"""The share by which the first step's penalty is higher: what must give way does so as late as it can."""


def sooner(count: int) -> Array:
    return 1 + _SOONER / np.arange(1, count + 1, dtype=float)


class Slack:
    """Makes the variables by which soft limits are passed, and charges for them."""

    def __init__(self, program: Program, hours: Array, scale: float = 1.0, strict: float = 1.0) -> None:
        """`scale` multiplies every penalty, and `strict` those that may be set against a stop."""
        self._program, self._hours = program, hours
        self._weights = {kind: scale * max(cost, min(cost, 1) * strict) for kind, cost in PENALTIES.items()}
        self.variables: dict[str, list[Index]] = {}

    def allow(
        self, kind: str, name: str, axis: Axis, most: Any, least_price: Any = 0.0, **options: Any
    ) -> Index:
        index = self._program.amounts(name, axis, most, **options)
        count = index.shape[1]
        hours = 1.0 if kind == "step" else self._hours[:count]
        price = np.maximum(self._weights[kind] * axis.price, least_price)
        self._program.charge(index, price * hours * sooner(count), kind)
        self.variables.setdefault(kind, []).append(index)
        return index

    def of(self, *kinds: str) -> Index:
        tables = [index.ravel() for kind in kinds for index in self.variables.get(kind, ())]
        index = np.concatenate([np.zeros(0, dtype=np.int64), *tables])
        return index[index >= 0]
