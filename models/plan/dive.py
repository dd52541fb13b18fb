"""From the LP's fractional on/off values to a plan, by settling one step after another.

Fixing areas on can leave no way forward. The dive then only switches off the areas that it does not want,
and pays the LP well to run the others. Any that still fall short are switched off too. Every limit that a
stop could break is a soft one, so there is no dead end.
"""

import numpy as np

from models.network import Array, Index, Mask
from models.plan.problem import PlanProblem
from models.solver.deadline import Deadline
from models.solver.highs import Options, Solver
from models.solver.matrix import ABSENT, WHOLE, Matrix, values_at

_RUN_ABOVE, _SERVE_ABOVE = 0.55, 0.01
"""The LP's on/off value from which an area is run.

Without a boiler that is partly needed, others would stop.
"""
_REWARD = 10.0
"""For running, as a multiple of the dearest day: far below the price of passing a limit."""
_DEVEX = {"simplex_dual_edge_weight_strategy": 1}


class Dive:
    """The LP, kept warm. `switches` holds the columns of `on`, and then those of each rate level."""

    def __init__(
        self,
        problem: PlanProblem,
        matrix: Matrix,
        switches: list[Index],
        deadline: Deadline,
        options: Options = _DEVEX,
    ) -> None:
        self.problem, self.matrix, self.solver = problem, matrix, Solver(matrix, deadline, options)
        self._on, self._picks = switches[0], np.array(switches[1:]).reshape(-1, *switches[0].shape)
        self._whole, self._reward = np.flatnonzero(matrix.integer), _REWARD * problem.dearest
        self._areas = list(problem.site.areas.values())

    def root(self) -> Array:
        """The LP's optimum with every on/off value free."""
        self.solver.release(self._whole)
        self.solver.forget()
        return self.solver.require()

    def polish(self, x: Array, deadline: Deadline) -> Array | None:
        """The best rates and sales for the on/off values in `x`."""
        whole = np.round(x[self._whole])
        self.solver.bound(self._whole, whole, whole)
        return self.solver.values() if self.solver.solve(deadline) else None

    def follow(self, wish: Array) -> Array:
        """Dive along an earlier plan. `wish` is 1 or 0 by area and step, and NaN where it does not reach."""
        solver, low = self.solver, self.matrix.low[self._on]
        high = np.where(wish == 0, low, self.matrix.high[self._on])
        on = (wish == 1) * high
        # Mostly the earlier plan still holds, and an LP with its values fixed is by far the quickest.
        solver.bound(self._on, np.maximum(low, on), high)
        x = solver.values() if solver.solve() else None
        solver.bound(self._on, low, high)
        solver.surcharge(self._on, -self._reward * on)
        return self.run(solver.require() if x is None else x, wish)

    def run(self, x: Array, wish: Array | None = None, run_above: float = _RUN_ABOVE) -> Array:
        """A solution with whole switches, from the LP solution `x`."""
        above = np.where(self.problem.net.is_service, _SERVE_ABOVE, run_above)
        for t, columns in enumerate(self._on.T):
            wanted = x[columns] > above
            if wish is not None:
                wanted = np.where(np.isnan(wish[:, t]), wanted, wish[:, t] == 1)
            x = self._settle(t, x, np.clip(wanted, self.matrix.low[columns], self.matrix.high[columns]))
        is_exact = (x[self._whole] == x[self._whole].round()).all()
        return x if is_exact else self.solver.make_whole()

    def _settle(self, t: int, x: Array, on: Array) -> Array:
        solver, choices = self.solver, self._level_choices(t, x)
        picks = [column for ranked in choices.values() for column in ranked]
        columns: Index = np.r_[self._on[:, t], picks].astype(int)

        def target() -> Array:
            chosen = {ranked[0] for a, ranked in choices.items() if on[a]}
            return np.r_[on, [column in chosen for column in picks]]

        # Where a limit can give way, forcing an area on would pass that limit and not fail.
        if not self.problem.can_give_way and np.abs(x[columns] - target()).max() > WHOLE:
            solver.bound(columns, target(), target())
            x = solver.values() if solver.solve() else x
        if np.abs(x[columns] - target()).max() > WHOLE:
            solver.surcharge(self._on[:, t], -self._reward * on)
            while True:
                solver.bound(columns, self.matrix.low[columns], target())
                x = solver.require()
                shares = x[self._on[:, t]]
                if not (failing := shares < on - WHOLE).any():
                    break
                for a in self._worst_of(failing, shares):
                    if len(choices.get(a, ())) > 1:
                        choices[a].pop(0)
                    else:
                        on[a] = 0.0
        solver.surcharge(self._on[:, t], 0.0)
        solver.bound(columns, target(), target())
        return x

    def _worst_of(self, failing: Mask, shares: Array) -> list[int]:
        """Of areas that cannot all run, those to give up: among neighbours, the furthest from running."""
        failing, chosen = failing.copy(), []
        for a in np.argsort(shares, kind="stable").tolist():
            if failing[a]:
                chosen.append(a)
                failing &= ~self.problem.neighbours[a]
        return chosen

    def _level_choices(self, t: int, x: Array) -> dict[int, list[int]]:
        """For each area with rate levels, their columns, the nearest to its rate in `x` first."""
        choices = {}
        for a in np.flatnonzero((self._picks[:, :, t] != ABSENT).any(axis=0)).tolist():
            levels = np.unique(self._areas[a].rate_levels)
            columns = self._picks[: len(levels), a, t]
            distance = np.abs(levels - levels @ values_at(x, columns))
            choices[a] = columns[np.argsort(distance, kind="stable")].tolist()
        return choices
