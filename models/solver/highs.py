"""The one driver of HiGHS. It looks at the status of every call before it uses any number."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from enum import Enum, auto
from threading import Event
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike

from models.network import Array, Index
from models.solver.deadline import Deadline, NoAnswerError, OutOfTimeError
from models.solver.matrix import ABSENT, Matrix

Options = Mapping[str, object]
WARM: Options = {"presolve": "off", "dual_feasibility_tolerance": 1e-8}
"""For a small program that is solved many times, and whose preferences are tiny beside its money."""
_BRANCHING: Options = {"mip_rel_gap": 0.0, "presolve": "on", "mip_find_analytic_centre": False}
"""The analytic centre is computed without a look at the clock."""
_NOTHING = 1e-9
"""Of a variable's typical size."""
_PIVOTS_TO_START = 40
"""What a solve costs before its first pivot, in pivots."""
_STATUS = highspy.HighsModelStatus


class Ending(Enum):
    OPTIMAL = auto()
    LIMITED = auto()
    """The time or the nodes ran out."""
    INFEASIBLE = auto()
    FAILED = auto()


_ENDINGS = {
    **dict.fromkeys((_STATUS.kOptimal, _STATUS.kModelEmpty), Ending.OPTIMAL),
    **dict.fromkeys((_STATUS.kTimeLimit, _STATUS.kSolutionLimit), Ending.LIMITED),
    **dict.fromkeys((_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible), Ending.INFEASIBLE),
}


class Found(NamedTuple):
    """How a search over the switches ended."""

    ending: Ending
    x: Array | None
    """The best solution, if there is any."""
    bound: float
    """No solution costs less."""


class Solver:
    """One program in HiGHS, in the site's units. After a change, the next solve starts from the last basis.

    The `threads` option is left alone: HiGHS fails if it differs between solves in one process.
    """

    def __init__(self, matrix: Matrix, deadline: Deadline | None = None, options: Options = WARM) -> None:
        self.matrix, self.deadline, self._options = matrix, deadline or Deadline(), options
        self._highs, self._row_unit = highspy.Highs(), matrix.row_unit
        self._set({"output_flag": False, **options})
        self.pivots = 0
        """Of the last search over the switches."""
        starts = np.searchsorted(matrix.row, np.arange(len(matrix.row_low) + 1)).astype(np.int32)
        _checked(self._highs.passModel(
            len(matrix.unit), len(matrix.row_low), len(matrix.entry), int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize), matrix.offset / matrix.money, matrix.cost(), matrix.low,
            matrix.high, matrix.row_low, matrix.row_high, starts, matrix.column.astype(np.int32),
            matrix.entry, np.zeros(len(matrix.unit), dtype=np.int32),
        ))  # fmt: skip

    def _set(self, options: Options) -> None:
        for name, value in options.items():
            _checked(self._highs.setOptionValue(name, value))

    def _run(self, interruptible: bool = False) -> Ending:
        if not interruptible:
            status = self._highs.run()
        else:
            stop = Event()
            self._highs.cbMipInterrupt.clear()
            self._highs.cbMipInterrupt.subscribe(lambda call: call.interrupt(stop.is_set()))
            with ThreadPoolExecutor(1) as pool:
                try:
                    status = pool.submit(self._highs.run).result()
                finally:
                    stop.set()
        if status == highspy.HighsStatus.kError:
            return Ending.FAILED
        return _ENDINGS.get(self._highs.getModelStatus(), Ending.FAILED)

    def solve(self, deadline: Deadline | None = None) -> bool:
        """Solve with the switches free to be fractions. False if the limits cannot all be kept."""
        deadline = deadline or self.deadline
        for _ in range(2):
            deadline.check()
            # This limit is on all the runs of one instance together.
            self._set({"time_limit": self._highs.getRunTime() + deadline.left})
            if (ending := self._run()) == Ending.LIMITED:
                raise OutOfTimeError
            if ending != Ending.FAILED:
                return ending == Ending.OPTIMAL
            self.forget()  # A warm start can stall on a problem that a cold one solves.
        raise NoAnswerError("the optimiser failed")

    def require(self) -> Array:
        """The solution of a program that is known to have one."""
        if not self.solve():
            self.forget()
            if not self.solve():
                raise NoAnswerError("the optimiser failed")
        return self.values()

    def solve_whole(
        self,
        gap: float,
        start: tuple[Index, Array] | None = None,
        deadline: Deadline | None = None,
        options: Options | None = None,
        *,
        interruptible: bool = False,
    ) -> Found:
        """Branch and cut, to within `gap` of the objective's own unit. `start` holds variables and values.

        Unless it is `interruptible`, HiGHS holds back Ctrl-C until it ends.
        """
        highs, matrix, seconds = self._highs, self.matrix, (deadline or self.deadline).left
        if not seconds:
            return Found(Ending.LIMITED, None, -np.inf)
        whole = np.flatnonzero(matrix.integer).astype(np.int32)
        _checked(highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8)))
        if start is not None:
            index, values = _present(*start)
            _checked(highs.setSolution(len(index), index, values / matrix.unit[index]))
        self._set({**_BRANCHING, "mip_abs_gap": gap / matrix.money, "time_limit": seconds, **(options or {})})
        ending, info = self._run(interruptible), highs.getInfo()
        sound = ending in (Ending.OPTIMAL, Ending.LIMITED)
        x = (
            self.values()
            if sound and info.primal_solution_status == highspy.kSolutionStatusFeasible
            else None
        )
        bound = np.inf if ending == Ending.INFEASIBLE else -np.inf
        if sound and len(whole):
            bound = info.mip_dual_bound * matrix.money
        elif ending == Ending.OPTIMAL:
            bound = self.objective
        self.pivots = max(0, int(info.simplex_iteration_count))
        _checked(highs.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), dtype=np.uint8)))
        _checked(highs.resetOptions())
        self._set({"output_flag": False, **self._options})
        return Found(ending, x, bound)

    def make_whole(self) -> Array:
        """Solve, and fix any switch that the bounds have left free at its best value."""
        x = self.require()
        if self.matrix.fractional(x):
            if (found := self.solve_whole(_NOTHING * self.matrix.money).x) is None:
                self.deadline.check()
                raise NoAnswerError("the optimiser failed")
            x = found
        whole = np.flatnonzero(self.matrix.integer)
        self.bound(whole, x[whole].round(), x[whole].round())
        return self.require()

    def forget(self) -> None:
        """Drop the basis, so that the next solve starts afresh."""
        _checked(self._highs.clearSolver())

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue()) * self.matrix.money

    @property
    def work(self) -> int:
        """The last solve's effort, roughly in proportion to its time but the same on any machine."""
        pivots = self._highs.getInfoValue("simplex_iteration_count")[1]
        return (max(0, int(pivots)) + _PIVOTS_TO_START) * len(self._row_unit)

    def values(self) -> Array:
        return np.array(self._highs.getSolution().col_value) * self.matrix.unit

    def duals(self) -> Array:
        """By row, the objective's change per unit of the row's limit."""
        return np.array(self._highs.getSolution().row_dual) * self.matrix.money / self._row_unit

    def bound(self, variables: Index, low: ArrayLike, high: ArrayLike) -> None:
        index, lows, highs = _present(variables, low, high)
        unit = self.matrix.unit[index]
        _checked(self._highs.changeColsBounds(len(index), index, lows / unit, highs / unit))

    def release(self, variables: Index) -> None:
        """Give `variables` the bounds that they were written with."""
        (index,), matrix = _present(variables), self.matrix
        _checked(self._highs.changeColsBounds(len(index), index, matrix.low[index], matrix.high[index]))

    def limit(self, rows: Index, low: ArrayLike, high: ArrayLike) -> None:
        index, *limits = _present(rows, low, high)
        lows, highs = ((limit - self.matrix.row_shift[index]) / self._row_unit[index] for limit in limits)
        _checked(self._highs.changeRowsBounds(len(index), index, lows, highs))

    def surcharge(self, variables: Index, cost: ArrayLike) -> None:
        """From now on, `variables` cost this much more than they were written with."""
        (index, extra), matrix = _present(variables, cost), self.matrix
        costs = matrix.cost()[index] + extra * matrix.unit[index] / matrix.money
        _checked(self._highs.changeColsCost(len(index), index, costs))

    def minimise(self, *kinds: str) -> None:
        """From now on, count only these parts of the objective."""
        cost = self.matrix.cost(*kinds)
        _checked(self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost))

    def cap(self, x: Array, *kinds: str) -> None:
        """From now on, these parts of the objective may cost no more than they do in `x`."""
        cost = self.matrix.cost(*kinds)
        charged = np.flatnonzero(cost).astype(np.int32)
        weights = cost[charged] / np.abs(cost).max(initial=_NOTHING)
        most = weights @ (x / self.matrix.unit)[charged]
        _checked(
            self._highs.addRow(-np.inf, most + _NOTHING * (1 + abs(most)), len(charged), charged, weights)
        )
        self._row_unit = np.append(self._row_unit, 1.0)

    def settle(self, *kinds: str) -> None:
        """Bring each of these parts of the objective to its least in turn, and keep it there.

        They must be penalties: positive costs on variables that are 0 or more. Call it after a solve.
        """
        x = self.values()
        for kind in (kind for kind in kinds if kind in self.matrix.costs):
            charged = np.flatnonzero(self.matrix.costs[kind])
            nothing = _NOTHING * self.matrix.unit[charged]
            if (x[charged] > nothing).any():
                self.minimise(kind)
                x = self.require()
            if (x[charged] > nothing).any():
                self.cap(x, kind)
            else:
                self.bound(charged, 0, 0)


def _checked(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise NoAnswerError("the optimiser refused its problem")


def _present(places: Index, *tables: ArrayLike) -> tuple[Any, ...]:
    """The places that are not absent, and the entries of `tables` for them."""
    there, found = places != ABSENT, []
    for table in tables:
        found.append(np.empty(places.shape))
        found[-1][...] = table
    return places[there].astype(np.int32), *(table[there] for table in found)
