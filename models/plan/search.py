"""The search for the best plan: dive from the LP, improve part by part, then prove what time allows.

No choice depends on the clock until the time runs out, so a search that finishes always ends alike.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from pyomo.common.gc_manager import PauseGC

from models.network import Array
from models.plan.deadline import Deadline
from models.plan.dive import Relaxation, Stuck
from models.plan.matrix import Matrix
from models.plan.model import PlanModel
from models.plan.neighbourhoods import Neighbourhoods
from models.plan.problem import Problem, Schedule
from models.plan.program import Solver
from models.plan.smoothing import evened

GAP = 1e-4
"""A plan this close to the bound, relative to its objective, is optimal."""
_FEW_FRACTIONS = 60
"""With no more fractional values than this in the LP, branching is likely to finish at once."""
_FEW_CELLS = 100
"""With no more area-steps than this, a part of the plan is hardly easier than the whole."""
_POLISH_SECONDS = 0.2
"""How far past the deadline a warm LP may go, to finish a plan that has been found."""
_LEAN = {
    "mip_rel_gap": 0.0,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""We bring a good start, and HiGHS would spend most of a small solve in looking for another."""
_BRIEF = _LEAN | {
    "mip_max_nodes": 200,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
}


class Search:
    """Hands each better schedule to `found`, and each better bound, in currency, to `proved`."""

    def __init__(
        self,
        problem: Problem,
        deadline: Deadline,
        found: Callable[[Schedule], None],
        proved: Callable[[float], None],
    ) -> None:
        self.problem, self.deadline, self._found, self._proved = problem, deadline, found, proved
        with PauseGC():
            self.matrix = Matrix(PlanModel(problem, deadline.check), deadline.check)
        self.program = self.matrix.program
        self.relaxation = Relaxation(self.matrix, deadline)
        self.best: Array | None = None
        self.value, self.bound, self.tolerance = np.inf, -np.inf, 0.0

    @property
    def finished(self) -> bool:
        return self.value - self.bound <= self.tolerance

    def run(self, wish: Array | None) -> None:
        """Search until the plan is proved optimal, or raise OutOfTime."""
        root = None
        with suppress(Stuck):
            if wish is not None:
                self._offer(self.relaxation.follow(wish))
            before = self.deadline.left
            root = self.relaxation.root()
            lp_seconds = before - self.deadline.left
            self._prove(self.program.value(root))
            if not self.finished:
                self._offer(self.relaxation.dive(root))
        if root is not None and self.best is not None and self.matrix.on.size > _FEW_CELLS:
            self._refine(root, lp_seconds)
        self._branch(_LEAN)
        # Still here, with time left: HiGHS's optimum leant on its tolerances, as a trace ingredient can.
        self._branch(_LEAN | {"mip_feasibility_tolerance": 1e-9})

    def _refine(self, root: Array, lp_seconds: float) -> None:
        """Take the easy gains, let HiGHS's cuts raise the bound, then look for the harder gains."""
        parts, fractions = Neighbourhoods(self.matrix, root), self.program.fractional(root)
        patience = np.clip(fractions / 3, 5, 200)

        def improve(patience: float) -> None:
            self._improve(parts, patience)
            # HiGHS looks at the clock too seldom while it sets up a large MILP, so the last moments go here.
            if self.deadline.left < 10 * lp_seconds:
                self._improve(parts, np.inf)

        if fractions > _FEW_FRACTIONS:
            improve(patience / 3)
        self._branch(_BRIEF | ({"mip_max_nodes": 1} if fractions > _FEW_FRACTIONS else {}))
        improve(patience)

    def schedule(self) -> Schedule | None:
        """The best plan so far, made even within its days."""
        if self.best is None:
            return None
        if self.problem.site.plan.weights is None:
            return self.matrix.schedule(self.best)  # The defaults price every step, and are even already.
        return self.matrix.schedule(evened(self.matrix, self.best, self.deadline.left + _POLISH_SECONDS))

    def _improve(self, parts: Neighbourhoods, patience: float) -> None:
        """Solve parts of the plan again, until `patience` of them in a row have brought next to nothing."""
        failures = 0
        while self.best is not None and failures < patience and not self.finished:
            self.deadline.check()
            before, x = self.value, self.best.copy()
            shape, free = parts.next(x)
            part = self.program.restricted(free, x)
            solver = Solver(part, relaxed=False, options=_BRIEF | {"mip_abs_gap": self.tolerance / 5})
            better = solver.solve(self.deadline.left, start=x[free])
            parts.charge(shape, solver.iterations)
            if better is not None and part.value(better) < before - self.tolerance / 100:
                x[free] = better
                self._offer_polished(x)
            failures = 0 if self.value < before - self.tolerance / 2 else failures + 1

    def _branch(self, options: dict) -> None:
        """Give HiGHS the whole MILP, starting from the best plan."""
        while not self.finished:
            self.deadline.check()
            tolerance = self.tolerance
            solver = Solver(self.program, relaxed=False, options=options | {"mip_abs_gap": 0.9 * tolerance})
            x = solver.solve(self.deadline.left, start=self.best)
            if x is not None and self.program.value(x) < self.value:
                self._offer_polished(x)
            self._prove(solver.bound)
            # A better plan nearer to an objective of 0 has a finer tolerance, which takes another round.
            if not solver.finished or self.tolerance >= tolerance:
                return

    def _offer_polished(self, x: Array) -> None:
        polished = self.relaxation.polish(x, self.deadline.left + _POLISH_SECONDS)
        if polished is not None:
            self._offer(polished)

    def _offer(self, x: Array) -> None:
        if (value := self.program.value(x)) < self.value - self.tolerance / 100:
            schedule = self.matrix.schedule(x)
            self.best, self.value = x, value
            # One order that nothing can fill may swell the objective, and must not excuse needless stops.
            size = min(abs(self.problem.cost(schedule)) / self.problem.money, 0.2 * self.matrix.on.size)
            self.tolerance = max(GAP * size, 1e-5)
            self._found(schedule)

    def _prove(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
            self._proved(bound * self.problem.money)
