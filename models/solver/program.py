"""Writing a linear program in the site's own units, as tables of variables and rows by name and step."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from models.network import Array, Axis, Index, Mask
from models.solver.matrix import ABSENT, Matrix, values_at


class Linear:
    """A table of linear expressions: `constant + sum of factor * variables`. All parts have its shape."""

    def __init__(self, *terms: Index | tuple[Index, Array | float], constant: Array | None = None) -> None:
        self.terms = [term if isinstance(term, tuple) else (term, 1.0) for term in terms]
        self.constant = constant

    def __getitem__(self, where: Any) -> "Linear":
        terms = ((index[where], k if isinstance(k, float) else k[where]) for index, k in self.terms)
        return Linear(*terms, constant=None if self.constant is None else self.constant[where])

    def before(self, first: ArrayLike) -> "Linear":
        """Each step gets the expression of the step before, and the first step the numbers in `first`."""
        terms = [(_later(i, ABSENT), k if isinstance(k, float) else _later(k, 0.0)) for i, k in self.terms]
        constant = np.zeros(terms[0][0].shape) if self.constant is None else self.constant
        return Linear(*terms, constant=_later(constant, first))

    def at(self, x: Array) -> Array:
        total: Any = 0.0 if self.constant is None else self.constant
        for index, factor in self.terms:
            total = total + factor * values_at(x, index)
        return total


def _later(table: Any, first: Any) -> Any:
    moved = np.empty_like(table)
    moved[:, 0], moved[:, 1:] = first, table[:, :-1]
    return moved


class Block(NamedTuple):
    """One named table of variables or rows."""

    name: str
    axis: Axis
    steps: Index
    """The step that each of its columns belongs to."""
    places: Index


class _Tables:
    """A growing list of variables, or of rows."""

    def __init__(self, steps: Index) -> None:
        self.count, self._steps = 0, steps
        self.blocks: list[Block] = []
        self._parts: list[Array] = [np.zeros((3, 0))]

    def add(
        self,
        name: str,
        axis: Axis,
        low: ArrayLike,
        high: ArrayLike,
        *,
        unit: ArrayLike | None = None,
        steps: Index | None = None,
        where: Mask | None = None,
    ) -> Index:
        """A table by member of `axis` and by step. Outside `where` it holds ABSENT, which counts as 0."""
        steps = self._steps if steps is None else steps
        part: Array = np.empty((3, len(axis.members), len(steps)))
        part[0], part[1], part[2] = low, high, axis.unit if unit is None else unit
        if where is None or where.all():
            places = np.arange(self.count, self.count + part[0].size).reshape(part[0].shape)
            part = part.reshape(3, -1)
        else:
            places, where = np.full(part[0].shape, ABSENT), np.broadcast_to(where, part[0].shape)
            part = part[:, where]
            places[where] = np.arange(self.count, self.count + part.shape[1])
        self.count += part.shape[1]
        self._parts.append(part)
        self.blocks.append(Block(name, axis, steps, places))
        return places

    def joined(self) -> Array:
        return np.concatenate(self._parts, axis=1)


class Program:
    """A program being written. Variables and rows are tables of numbers, and all arguments broadcast."""

    def __init__(self, steps: int, money: float = 1.0) -> None:
        """`money` is the typical size of the objective."""
        self.money = money
        self.columns, self.constraints = _Tables(np.arange(steps)), _Tables(np.arange(steps))
        self.variables, self.rows = self.columns.add, self.constraints.add
        self._entries, self._shifts = [np.zeros((3, 0))], [np.zeros((2, 0))]
        self._costs: dict[str, list[Array]] = {"money": [np.zeros((2, 0))]}
        self._whole: list[Index] = []
        self.offset = 0.0
        """The constant part of the money."""

    def amounts(self, name: str, axis: Axis, most: Any, **options: Any) -> Index:
        """Variables from 0 to `most`, left out where that is 0."""
        return self.variables(name, axis, 0, most, where=np.asarray(most) > 0, **options)

    def switches(self, name: str, axis: Axis, low: ArrayLike, high: ArrayLike, **options: Any) -> Index:
        """Variables that are 0 or 1."""
        self._whole.append(self.variables(name, axis, low, high, unit=1, **options))
        return self._whole[-1]

    def put(self, rows: Index, quantity: Index | Linear, factor: Any = 1.0) -> None:
        """Add `factor * quantity` to `rows`."""
        if not rows.size:
            return
        if not isinstance(quantity, Linear):
            self._entries.append(_stack(rows, quantity, factor))
            return
        self._entries += [_stack(rows, index, factor * own) for index, own in quantity.terms]
        if quantity.constant is not None:
            self._shifts.append(_stack(rows, factor * quantity.constant))

    def charge(self, quantity: Index | Linear, cost: Any, kind: str = "money") -> None:
        """Add `cost * quantity`, less its constant, to the part of the objective named `kind`."""
        for index, factor in quantity.terms if isinstance(quantity, Linear) else [(quantity, 1.0)]:
            if index.size:
                self._costs.setdefault(kind, []).append(_stack(index, cost * factor))

    def matrix(self) -> Matrix:
        costs = {kind: _totals(parts, self.columns.count) for kind, parts in self._costs.items()}
        integer = np.zeros(self.columns.count + 1, dtype=bool)
        for index in self._whole:
            integer[index] = True
        entries = np.concatenate(self._entries, axis=1)
        return Matrix.scaled(
            {kind: cost for kind, cost in costs.items() if kind == "money" or cost.any()},
            self.offset,
            entries[:, (entries[0] >= 0) & (entries[1] >= 0) & (entries[2] != 0)],
            self.columns.joined(),
            self.constraints.joined(),
            _totals(self._shifts, self.constraints.count),
            integer[:-1],
            self.money,
        )


def _totals(parts: list[Array], count: int) -> Array:
    places, amounts = np.concatenate(parts, axis=1)
    return np.bincount(places.astype(int) - ABSENT, amounts, count + 1)[1:].astype(float)


def _stack(*columns: ArrayLike) -> Array:
    table = np.empty((len(columns), *np.broadcast(*columns).shape))
    for number, column in enumerate(columns):
        table[number] = column
    return table.reshape(len(columns), -1)
