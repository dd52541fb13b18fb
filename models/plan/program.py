"""A linear program with some whole-number columns, and HiGHS to solve it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import highspy
import numpy as np

from models.network import Array, Mask
from models.plan.horizon import Index

WHOLE = 1e-6
"""A binary this close to 0 or 1 counts as whole."""


class Entries(NamedTuple):
    """A sparse matrix, in the order of its rows.

    Not SciPy's: once any of SciPy is loaded Pyomo loads `scipy.stats`, which costs a whole second.
    """

    row: Index
    column: Index
    value: Array


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ x + offset`, with `row_low <= rows @ x <= row_high` and `low <= x <= high`."""

    cost: Array
    offset: float
    rows: Entries
    row_low: Array
    row_high: Array
    low: Array
    high: Array
    integer: Mask

    def value(self, x: Array) -> float:
        return float(self.cost @ x + self.offset)

    def fractional(self, x: Array) -> int:
        """How many integer columns are not whole."""
        return int((np.abs(x - np.round(x))[self.integer] > WHOLE).sum())

    def restricted(self, free: Mask, x: Array) -> "Program":
        """The program in the `free` columns alone, with the others as they are in `x`."""
        fixed = np.where(free, 0.0, x)
        row, column, value = self.rows
        inside = free[column]
        kept, new_row = np.unique(row[inside], return_inverse=True)
        rows = Entries(new_row, (np.cumsum(free) - 1)[column[inside]], value[inside])
        used = np.bincount(row, value * fixed[column], len(self.row_low))[kept]
        return Program(
            self.cost[free], self.value(fixed), rows, self.row_low[kept] - used,
            self.row_high[kept] - used, self.low[free], self.high[free], self.integer[free],
        )  # fmt: skip


class Solver:
    """HiGHS with a program loaded. Each LP solve starts from the last one's basis.

    The `threads` option is never set: a process in which it changes fails its next solve.
    """

    def __init__(self, program: Program, *, relaxed: bool, options: Mapping[str, object] = {}) -> None:
        self._highs = highspy.Highs()
        self._relaxed = relaxed or not program.integer.any()
        for name, value in {"output_flag": False, **options}.items():
            self._highs.setOptionValue(name, value)
        rows, whole = program.rows, (program.integer & (not relaxed)).astype(np.int32)
        starts = np.searchsorted(rows.row, np.arange(len(program.row_low) + 1)).astype(np.int32)
        self._highs.passModel(
            len(program.cost), len(program.row_low), len(rows.value), int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize), program.offset, program.cost, program.low, program.high,
            program.row_low, program.row_high, starts, rows.column.astype(np.int32), rows.value, whole,
        )  # fmt: skip

    def set_bounds(self, columns: Index, low: Array, high: Array) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), 1.0 * low, 1.0 * high)

    def set_costs(self, columns: Index, costs: Array) -> None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), 1.0 * costs)

    def solve(self, seconds: float = np.inf, start: Array | None = None) -> Array | None:
        """An LP's optimum, or a MILP's best solution. None if there is none, or none in time."""
        if start is not None:
            solution = highspy.HighsSolution()
            solution.col_value = start
            self._highs.setSolution(solution)
        # The limit is on all the runs of one instance together.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds)
        self._highs.run()
        feasible = self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        found = self.finished if self._relaxed else feasible
        return np.array(self._highs.getSolution().col_value) if found else None

    def forget(self) -> None:
        """Drop the basis, so that the next solve starts afresh, with presolve."""
        self._highs.clearSolver()

    @property
    def finished(self) -> bool:
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    @property
    def bound(self) -> float:
        """What a MILP solve has proved."""
        status = highspy.HighsModelStatus
        sound = (status.kOptimal, status.kTimeLimit, status.kSolutionLimit)
        return (
            float(self._highs.getInfo().mip_dual_bound) if self._highs.getModelStatus() in sound else -np.inf
        )

    @property
    def iterations(self) -> int:
        return max(0, int(self._highs.getInfo().simplex_iteration_count))
