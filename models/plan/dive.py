"""From the LP's fractional on/off values to a plan, by settling one step after another.

Fixing areas on can leave no way forward. The dive then only switches off the areas that it does not want,
and pays the LP well to run the others. Any that still fall short are switched off too. Stopping is always
possible, so there is no dead end.
"""

import numpy as np

from models.network import Array
from models.plan.deadline import Deadline
from models.plan.horizon import Index
from models.plan.matrix import Matrix
from models.plan.program import WHOLE, Solver

_RUN_ABOVE = 0.55
_REWARD = 10.0
"""For running, as a multiple of the dearest day: far below the price of passing a limit."""
_DEVEX = {"simplex_dual_edge_weight_strategy": 1}


class Stuck(Exception):
    """HiGHS failed on an LP that has a solution, which takes numbers of very different sizes."""


class Relaxation:
    """The LP, kept warm."""

    def __init__(self, matrix: Matrix, deadline: Deadline) -> None:
        self.matrix, self.program, self.deadline = matrix, matrix.program, deadline
        self._solver = Solver(self.program, relaxed=True, options=_DEVEX)
        self._integers = np.flatnonzero(self.program.integer)
        self._reward = _REWARD * matrix.problem.dearest / matrix.problem.money
        # Where a limit can give way, forcing an area on would pass that limit and not fail.
        self._may_force = not matrix.problem.can_give_way

    def _solve(self) -> Array:
        for _ in range(2):
            self.deadline.check()
            if (x := self._solver.solve(self.deadline.left)) is not None:
                return x
            self._solver.forget()
        self.deadline.check()
        raise Stuck

    def root(self) -> Array:
        """The LP's optimum with every on/off value free."""
        columns = self._integers
        self._solver.set_bounds(columns, self.program.low[columns], self.program.high[columns])
        self._solver.set_costs(columns, self.program.cost[columns])
        self._solver.forget()
        return self._solve()

    def polish(self, x: Array, seconds: float) -> Array | None:
        """The best rates and sales for the on/off values in `x`."""
        whole = np.round(x[self._integers])
        self._solver.set_bounds(self._integers, whole, whole)
        return self._solver.solve(seconds)

    def follow(self, wish: Array) -> Array:
        """Dive along an earlier plan. `wish` is 1 or 0 by area and step, and NaN where it does not reach."""
        columns, low = self.matrix.on.ravel(), self.program.low[self.matrix.on].ravel()
        high = np.where(wish.ravel() == 0, low, self.program.high[columns])
        on = (wish.ravel() == 1) * high
        # Mostly the earlier plan still holds, and an LP with its values fixed is by far the quickest.
        self._solver.set_bounds(columns, np.maximum(low, on), high)
        x = self._solver.solve(self.deadline.left)
        self._solver.set_bounds(columns, low, high)
        self._solver.set_costs(columns, -self._reward * on)
        return self.dive(self._solve() if x is None else x, wish)

    def dive(self, x: Array, wish: Array | None = None) -> Array:
        """A solution with whole integers, from the LP solution `x`."""
        for t, columns in enumerate(self.matrix.on.T):
            wanted = x[columns] > _RUN_ABOVE
            if wish is not None:
                wanted = np.where(np.isnan(wish[:, t]), wanted, wish[:, t] == 1)
            x = self._settle(t, x, np.clip(wanted, self.program.low[columns], self.program.high[columns]))
        return self._solve()

    def _settle(self, t: int, x: Array, on: Array) -> Array:
        matrix, problem = self.matrix, self.matrix.problem
        choices = self._level_choices(t, x)
        picks = [column for a in choices for column in matrix.picks[a, t]]
        columns: Index = np.r_[matrix.on[:, t], picks].astype(int)

        def target() -> Array:
            chosen = {ranked[0] for a, ranked in choices.items() if on[a]}
            return np.r_[on, [column in chosen for column in picks]]

        if self._may_force and np.abs(x[columns] - target()).max() > WHOLE:
            self._solver.set_bounds(columns, target(), target())
            forced = self._solver.solve(self.deadline.left)
            x = x if forced is None else forced
        if np.abs(x[columns] - target()).max() > WHOLE:
            self._solver.set_costs(matrix.on[:, t], -self._reward * on)
            while True:
                self._solver.set_bounds(columns, self.program.low[columns], target())
                x = self._solve()
                shares = x[matrix.on[:, t]]
                if not (failing := shares < on - WHOLE).any():
                    break
                for a in problem.worst_of(failing, shares):
                    if len(choices.get(a, ())) > 1:
                        choices[a].pop(0)
                    else:
                        on[a] = 0.0
        self._solver.set_costs(matrix.on[:, t], 0 * on)
        self._solver.set_bounds(columns, target(), target())
        return x

    def _level_choices(self, t: int, x: Array) -> dict[int, list[int]]:
        """For each area with rate levels, its `pick` columns, the nearest to its rate in `x` first."""
        choices = {}
        for a, levels in enumerate(self.matrix.problem.rate_levels):
            if columns := self.matrix.picks.get((a, t)):
                distance = np.abs(levels - levels @ x[columns])
                choices[a] = [columns[k] for k in np.argsort(distance, kind="stable")]
        return choices
