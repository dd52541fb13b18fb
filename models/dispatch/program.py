"""Linear programs written in the site's own units and solved by HiGHS in unit-free form.

Every variable and row is declared with its typical size. Dividing by those gives the solver the same
numbers whatever units of mass and money the site file uses.
"""

import time
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from models.dispatch.layout import Index
from models.network import Array

_STATUS = highspy.HighsModelStatus


class NoAnswerError(Exception):
    """The solver gave nothing usable. The message completes "Fallback advice, because ..."."""


class Deadline:
    def __init__(self, seconds: float = np.inf) -> None:
        self._end = time.monotonic() + seconds

    @property
    def left(self) -> float:
        return max(0.0, self._end - time.monotonic())

    def for_search(self) -> "Deadline":
        """An earlier deadline, which leaves time to finish and explain the best answer found."""
        return Deadline(0.7 * self.left)


class _Bounded:
    """A growing list of variables, or of rows."""

    def __init__(self) -> None:
        self.count = 0
        self._parts: list[Array] = []

    def add(self, shape: tuple[int, ...], low: ArrayLike, high: ArrayLike, unit: ArrayLike) -> Index:
        part = np.empty((3, *shape))
        part[0], part[1], part[2] = low, high, unit
        self._parts.append(part.reshape(3, -1))
        first, self.count = self.count, self.count + part[0].size
        return np.arange(first, self.count).reshape(shape)

    def scaled(self) -> tuple[Array, Array, Array]:
        low, high, unit = np.hstack(self._parts)
        return low / unit, high / unit, unit


class Matrices(NamedTuple):
    """Minimise the sum of `costs @ x` with `row_low <= matrix @ x <= row_high` and `low <= x <= high`."""

    costs: dict[str, Array]
    low: Array
    high: Array
    matrix: Any
    row_low: Array
    row_high: Array


class Program:
    """A program being written. Variables and rows are arrays of indices, and all arguments broadcast."""

    def __init__(self, money: float = 1.0) -> None:
        """`money` is the typical size of the objective."""
        self.money = money
        self._variables, self._rows = _Bounded(), _Bounded()
        self.variables, self.rows = self._variables.add, self._rows.add
        self._entries: list[Array] = []
        self._costs: dict[str, list[Array]] = {}

    def put(self, rows: Index, variables: Index, factor: ArrayLike = 1.0) -> None:
        """Add `factor * variables` to `rows`."""
        self._entries.append(_stack(rows, variables, factor))

    def charge(self, variables: Index, cost: ArrayLike, kind: str = "money") -> None:
        """Add `cost * variables` to the part of the objective named `kind`."""
        self._costs.setdefault(kind, []).append(_stack(variables, cost))

    def scaled(self) -> tuple[Matrices, Array, Array]:
        """The unit-free program, with the unit of each variable and of each row."""
        low, high, unit = self._variables.scaled()
        row_low, row_high, row_unit = self._rows.scaled()
        entries = np.hstack(self._entries)
        entries = entries[:, entries[2] != 0]
        rows, variables = entries[:2].astype(np.int32)
        factors = entries[2] * unit[variables] / row_unit[rows]
        matrix = sparse.csc_array((factors, (rows, variables)), shape=(len(row_low), len(low)))
        costs = {}
        for kind, parts in self._costs.items():
            charged, amounts = np.hstack(parts)
            costs[kind] = np.bincount(charged.astype(int), amounts, len(low)) * unit / self.money
        return Matrices(costs, low, high, matrix, row_low, row_high), unit, row_unit


def _stack(*columns: ArrayLike) -> Array:
    table = np.empty((len(columns), *np.broadcast(*columns).shape))
    for number, column in enumerate(columns):
        table[number] = column
    return table.reshape(len(columns), -1)


class Solver:
    """One program in HiGHS. After a change, the next solve starts from the last basis.

    The `threads` option is left alone: HiGHS fails if it differs between solves in one process.
    """

    def __init__(self, program: Program, deadline: Deadline | None = None) -> None:
        self.data, self.unit, self._row_unit = program.scaled()
        self.money, self.deadline = program.money, deadline or Deadline()
        self._highs = highspy.Highs()
        self._set(output_flag=False, presolve="off", dual_feasibility_tolerance=1e-8)
        costs, low, high, matrix, row_low, row_high = self.data
        cost = np.sum(list(costs.values()), axis=0)
        self._highs.passModel(
            len(cost), len(row_low), matrix.nnz, 1, 1, 0.0, cost, low, high, row_low, row_high,
            matrix.indptr, matrix.indices, matrix.data, np.zeros(len(cost), dtype=np.int32),
        )  # fmt: skip

    def _set(self, **options: float | str) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _run(self) -> Any:
        if not self.deadline.left:
            raise NoAnswerError("the optimiser ran out of time")
        self._set(time_limit=self._highs.getRunTime() + self.deadline.left)
        self._highs.run()
        return self._highs.getModelStatus()

    def solve(self) -> bool:
        """True at the optimum, and false if the limits cannot all be kept."""
        infeasible = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
        status = self._run()
        if status != _STATUS.kOptimal and status not in infeasible:
            # A warm start can stall on a problem that a cold one solves.
            self._highs.clearSolver()
            status = self._run()
        if status != _STATUS.kOptimal and status not in infeasible:
            raise NoAnswerError(
                "the optimiser ran out of time" if status == _STATUS.kTimeLimit else "the optimiser failed"
            )
        return bool(status == _STATUS.kOptimal)

    def solve_whole(
        self,
        whole: Index,
        gap: float,
        start: Array | None = None,
        deadline: Deadline | None = None,
        nodes: int = 10**9,
    ) -> tuple[Array, float, float]:
        """Branch and cut with `whole` as integers, to within `gap` of the objective's own unit.

        Returns the best values found, their objective and the bound. `start` holds known values of `whole`.
        """
        index, seconds = _flat(whole), (deadline or self.deadline).left
        if not seconds:
            raise NoAnswerError("the optimiser ran out of time")
        self._highs.changeColsIntegrality(len(index), index, np.ones(len(index), dtype=np.uint8))
        if start is not None:
            self._highs.setSolution(len(index), index, np.ravel(start).astype(float))
        self._set(mip_rel_gap=0.0, mip_abs_gap=gap / self.money, presolve="on", time_limit=seconds)
        # The analytic centre is computed without a look at the clock.
        self._set(mip_max_nodes=nodes, mip_find_analytic_centre=False)
        self._highs.run()
        info, values, objective = self._highs.getInfo(), self.values(), self.objective
        found, bound = info.primal_solution_status == 2, info.mip_dual_bound * self.money
        self._highs.changeColsIntegrality(len(index), index, np.zeros(len(index), dtype=np.uint8))
        self._set(presolve="off")
        if not found:
            raise NoAnswerError("the optimiser found no way to keep the limits in the time allowed")
        return values, objective, bound

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue()) * self.money

    @property
    def work(self) -> int:
        """The last solve's effort, roughly in proportion to its time but the same on any machine."""
        pivots = self._highs.getInfoValue("simplex_iteration_count")[1]
        return (max(0, int(pivots)) + 40) * len(self._row_unit)

    def values(self) -> Array:
        return np.array(self._highs.getSolution().col_value) * self.unit

    def part(self, kind: str, values: Array) -> float:
        """What `values` cost in the part of the objective named `kind`."""
        cost = self.data.costs.get(kind)
        return 0.0 if cost is None else float(cost @ (values / self.unit)) * self.money

    def duals(self) -> Array:
        """By row, the objective's change per unit of the row's limit."""
        return np.array(self._highs.getSolution().row_dual) * self.money / self._row_unit

    def bound(self, variables: Index, low: ArrayLike, high: ArrayLike) -> None:
        index, (_, lows, highs) = _flat(variables), _stack(variables, low, high)
        self._highs.changeColsBounds(len(index), index, lows / self.unit[index], highs / self.unit[index])

    def limit(self, rows: Index, low: ArrayLike, high: ArrayLike) -> None:
        index, (_, lows, highs) = _flat(rows), _stack(rows, low, high)
        unit = self._row_unit[index]
        self._highs.changeRowsBounds(len(index), index, lows / unit, highs / unit)

    def minimise(self, *kinds: str) -> None:
        """From now on, count only these parts of the objective."""
        cost = np.zeros(len(self.unit))
        for kind in kinds:
            cost += self.data.costs.get(kind, 0.0)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def settle(self, *kinds: str) -> None:
        """Bring each of these parts of the objective to its least in turn, and keep it there.

        They must be penalties: positive costs on variables that are 0 or more. Call it after a solve.
        """
        values = self.values() / self.unit
        for kind in (kind for kind in kinds if kind in self.data.costs):
            cost = self.data.costs[kind]
            charged = np.flatnonzero(cost)
            if values[charged].max(initial=0.0) > 1e-9:
                self.minimise(kind)
                self.require()
                values = self.values() / self.unit
            if values[charged].max(initial=0.0) <= 1e-9:
                self.bound(charged, 0, 0)
                continue
            weights = cost[charged] / cost.max()
            most = weights @ values[charged] * (1 + 1e-9) + 1e-9
            self._highs.addRow(-np.inf, most, len(charged), _flat(charged), weights)
            self._row_unit = np.append(self._row_unit, 1.0)

    def require(self) -> None:
        """Solve a program that is known to have an answer."""
        if not self.solve():
            raise NoAnswerError("the optimiser failed")


def _flat(index: Index) -> NDArray[np.int32]:
    return np.ravel(index).astype(np.int32)
