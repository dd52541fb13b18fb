"""A finished program, in the unit-free form that solvers get.

Every variable and row is divided by its typical size, and then rounded, so that a solver sees the same
numbers whatever units of mass and money the site file uses. Solutions `x` are in the site's own units.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from models.network import Array, Index, Mask

ABSENT = -1
"""In place of a variable that could only be 0, or of a row that could limit nothing."""
WHOLE = 1e-6
"""A switch this close to 0 or 1 counts as whole."""
_KEPT_BITS = 36
"""About 11 decimal digits: fewer than a change of units disturbs, and more than any tolerance."""


def values_at(x: Array, index: Index) -> Array:
    return np.where(index == ABSENT, 0.0, x[index])


@dataclass(frozen=True)
class Matrix:
    """Minimise the sum of the `costs @ x`, with `row_low <= entries @ x <= row_high` and `low <= x <=
    high`."""

    costs: dict[str, Array]
    offset: float
    row: Index
    column: Index
    entry: Array
    """In the order of the rows, and one for each place: not every version of a solver adds up repeats."""
    low: Array
    high: Array
    row_low: Array
    row_high: Array
    integer: Mask
    unit: Array
    row_unit: Array
    row_shift: Array
    """The constants in each row's expression, which its limits allow for."""
    money: float

    @classmethod
    def scaled(
        cls,
        costs: dict[str, Array],
        offset: float,
        entries: Array,
        columns: Array,
        rows: Array,
        shift: Array,
        integer: Mask,
        money: float,
    ) -> Self:
        """`entries` holds rows, columns and factors. `columns` and `rows` hold lows, highs and units."""
        unit, row_unit, width = columns[2], rows[2], max(1, columns.shape[1])
        places, repeat = np.unique((entries[0] * width + entries[1]).astype(np.int64), return_inverse=True)
        factors = np.bincount(repeat, entries[2])
        row, column = np.divmod(places[factors != 0], width)
        low, high = _rounded(columns[:2] / unit)
        row_low, row_high = _rounded((rows[:2] - shift) / row_unit)
        return cls(
            {kind: _rounded(cost * unit / money) for kind, cost in costs.items()}, offset, row, column,
            _rounded(factors[factors != 0] * unit[column] / row_unit[row]), low, high, row_low, row_high,
            integer, unit, row_unit, shift, money,
        )  # fmt: skip

    def cost(self, *kinds: str) -> Array:
        """Of these parts of the objective, or else of all."""
        parts = (self.costs[kind] for kind in kinds or self.costs if kind in self.costs)
        return sum(parts, np.zeros(len(self.unit)))

    def value(self, x: Array, *kinds: str) -> float:
        constant = self.offset if not kinds or "money" in kinds else 0.0
        # Not a dot product: BLAS would wake its threads, which costs more than the sum.
        return float((self.cost(*kinds) * x / self.unit).sum()) * self.money + constant

    def fractional(self, x: Array) -> int:
        """How many switches are not whole."""
        return int((np.abs(x - np.round(x))[self.integer] > WHOLE).sum())

    def restricted(self, free: Mask, x: Array, rows: Mask | None = None) -> Self:
        """The program in the `free` columns alone, with the others as in `x`, and only these `rows`
        if given."""
        fixed = np.where(free, 0.0, x)
        inside = free[self.column] if rows is None else free[self.column] & rows[self.row]
        kept, row = np.unique(self.row[inside], return_inverse=True)
        used = np.bincount(self.row, self.entry * (fixed / self.unit)[self.column], len(self.row_low))[kept]
        return type(self)(
            {kind: cost[free] for kind, cost in self.costs.items()}, self.value(fixed), row,
            (np.cumsum(free) - 1)[self.column[inside]], self.entry[inside], self.low[free], self.high[free],
            self.row_low[kept] - used, self.row_high[kept] - used, self.integer[free], self.unit[free],
            self.row_unit[kept], self.row_shift[kept], self.money,
        )  # fmt: skip


def _rounded(values: Array) -> Array:
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2.0**_KEPT_BITS), exponent - _KEPT_BITS)
