"""A Pyomo model that maximises, which can be given a start and solved again with other aims."""

import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from models.network import Array, Index
from models.solver.deadline import Deadline
from models.solver.highs import Solver
from models.solver.pyomo_bridge import read_model

_GAP = 1e-7
"""Of a slot's money, in which these models count."""


class Outcome(NamedTuple):
    x: Array | None
    """The best solution, by column."""
    bound: float
    """On the objective. -inf if nothing is feasible, and inf if nothing is known."""


class Maximiser:
    def __init__(self, model: Any, **options: object) -> None:
        """`options` are HiGHS's, for a search that minimises the negative of the objective."""
        self.options, (self._matrix, variables) = options, read_model(model)
        self._column = {id(variable): n for n, variable in enumerate(variables)}
        self.size = len(variables)

    def columns(self, variables: Iterable[Any]) -> Index:
        return np.array([self._column[id(variable)] for variable in variables], dtype=np.int64)

    def limit(self, columns: Index, low: Array, high: Array) -> None:
        self._matrix.low[columns], self._matrix.high[columns] = low, high

    def maximise(self, deadline: float, start: Array | None = None, gains: Array | None = None) -> Outcome:
        matrix = self._matrix if gains is None else replace(self._matrix, costs={"money": -gains})
        solver, known = Solver(matrix, Deadline(deadline - time.monotonic()), {}), np.arange(self.size)
        found = solver.solve_whole(
            _GAP, None if start is None else (known, start), None, self.options, interruptible=True
        )
        return Outcome(found.x, -found.bound)
