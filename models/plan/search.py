"""The search for the best plan: dive from the LP, improve part by part, then prove what time allows.

No choice depends on the clock until the time runs out, so a search that finishes always ends alike.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from models.errors import InputError
from models.network import Array
from models.plan.dive import Dive
from models.plan.groups import priced_groups
from models.plan.model import PlanDecisions, PlanModel
from models.plan.neighbourhoods import Neighbourhoods
from models.plan.smoothing import evened
from models.solver.deadline import Deadline, NoAnswerError, OutOfTimeError
from models.solver.highs import Ending, Options, Solver

GAP = 1e-4
"""A plan this close to the bound, relative to its objective, is optimal."""
_LEAST_GAP = 1e-5
"""Of a typical day's cost, for an objective near 0."""
_FEW_FRACTIONS = 60
"""With no more fractional values than this in the LP, branching is likely to finish at once."""
_FEW_CELLS = 100
"""With no more area-steps than this, a part of the plan is hardly easier than the whole."""
_GROUP_AREAS = (20, 60)
"""The sizes of the groups for the first bound and for the last. On 60 areas, groups of 20 prove all but
0.2% of what the whole site's cuts do, in half the time."""
_MOST_COLUMNS = 40_000
"""About 100 areas for a month. HiGHS is not left to branch on more: 80,000 columns take it 1.5 GB."""
_PARTS_PER_AREA, _SLOW_GAIN, _SLOW_SHARES_OF_GAP = 0.25, 0.005, (0.03, 0.1)
"""Once a round of that many parts gains less than this share of the objective, kept within these shares of
the gap, the bound has more to gain."""
_LEAST_PARTS, _MOST_PATIENCE = 5, 200
"""The range of the parts in a row that must fail before HiGHS gets the whole MILP."""
_LPS_TO_SET_UP = 10
"""HiGHS may take as long as this many LPs to set up the whole MILP, with no look at the clock."""
_POLISH_SECONDS = 0.2
"""How far past the deadline a warm LP may go, to finish a plan that has been found."""
_HANDED_OVER = 0.9
"""The share of the time left that another solver gets. The rest is for Pyomo to write and read."""
_LEAN: dict[str, object] = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""We bring a good start, and HiGHS would spend most of a small solve in looking for another."""
_BRIEF: dict[str, object] = _LEAN | {
    "mip_max_nodes": 200,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
}
_CUTS_ONLY: dict[str, object] = _BRIEF | {"mip_max_nodes": 1}


class PlanSearch:
    """Keeps the best plan and the best bound. Both count the price of limits that give way."""

    def __init__(
        self, model: PlanModel, deadline: Deadline, progress: Callable[[float, float], None] | None
    ) -> None:
        self.model, self.matrix, self.deadline, self._progress = model, model.matrix, deadline, progress
        self.dive = Dive(model.problem, model.matrix, [model.on, *model.picks], deadline)
        self.best: Array | None = None
        self.value, self.bound, self.tolerance, self.penalty = np.inf, model.plain_bound(), 0.0, 0.0
        self.rough = False
        """Whether the best plan was made with no look ahead."""

    @property
    def finished(self) -> bool:
        return self.value - self.bound <= self.tolerance and not self.rough

    def run(self, wish: Array | None) -> None:
        """Search until the plan is proved optimal, or raise OutOfTimeError."""
        root = None
        try:
            if wish is not None:
                self._follow(wish)
            before = self.deadline.left
            root = self.dive.root()
            lp_seconds, duals = before - self.deadline.left, self.dive.solver.duals()
            self._prove(self.matrix.value(root))
            # From a plan in hand, the parts gain more in the time that a long dive would take.
            if not self.finished and (self.best is None or self.matrix.fractional(root) <= _FEW_FRACTIONS):
                self.offer(self.dive.run(root))
        except NoAnswerError:
            self.deadline.check()  # With time left, the LP failed on numbers of very different sizes.
        if root is not None and self.best is not None and self.model.on.size > _FEW_CELLS:
            self._refine(root, duals, lp_seconds)
        self._branch(_LEAN)
        # Still here, with time left: HiGHS's optimum leant on its tolerances, as a trace ingredient can.
        self._branch(_LEAN | {"mip_feasibility_tolerance": 1e-9})

    def _follow(self, wish: Array) -> None:
        self.offer(self.dive.follow(wish))

    def hand_over(self, solver: str) -> None:
        """Let one of Pyomo's solvers choose the stops.

        Solution files are short of digits, so we polish them.
        """
        from models.solver.pyomo_bridge import PyomoModel, solver_fault

        if fault := solver_fault(solver):
            raise InputError(fault)
        model = PyomoModel(self.model.program, self.matrix, self.model.net.names(), scaled=True)
        self.deadline.check()
        found = model.solve(solver, _HANDED_OVER * self.deadline.left)
        if found.x is not None:
            self._offer_polished(found.x)
        if found.ending == Ending.OPTIMAL and not self.rough and self.best is not None:
            self._prove(self.value)
        else:
            self._prove(self.matrix.value(self.dive.root()))

    def _refine(self, root: Array, duals: Array, lp_seconds: float) -> None:
        """Take the easy gains, raise the bound, then look for the harder gains."""
        parts, fractions = Neighbourhoods(self.model, root), self.matrix.fractional(root)
        is_hard = fractions > _FEW_FRACTIONS
        if is_hard:
            self._take_easy_gains(parts)
        if is_hard and len(self.model.on) > _GROUP_AREAS[0]:
            self._prove_by_groups(root, duals, _GROUP_AREAS[0])
        elif self.deadline.left > _LPS_TO_SET_UP * lp_seconds:
            self._branch(_CUTS_ONLY if is_hard else _BRIEF)
        self._improve(parts, np.clip(fractions / 3, _LEAST_PARTS, _MOST_PATIENCE))
        if is_large := len(root) > _MOST_COLUMNS:
            self._prove_by_groups(root, duals, _GROUP_AREAS[1])
        if is_large or self.deadline.left < _LPS_TO_SET_UP * lp_seconds:
            self._improve(parts, np.inf)

    def _take_easy_gains(self, parts: Neighbourhoods) -> None:
        while not self.finished:
            before = self.value
            for _ in range(max(_LEAST_PARTS, round(_PARTS_PER_AREA * len(self.model.on)))):
                self._solve_part(parts)
            least, most = (share * (self.value - self.bound) for share in _SLOW_SHARES_OF_GAP)
            if before - self.value <= min(max(_SLOW_GAIN / GAP * self.tolerance, least), most):
                return

    def _prove_by_groups(self, root: Array, duals: Array, size: int) -> None:
        bound = self.matrix.value(root)
        for part, relaxed in priced_groups(self.model, root, duals, size):
            if self.finished:
                return
            self.deadline.check()
            found = Solver(part, self.deadline, {}).solve_whole(self.tolerance / 10, options=_CUTS_ONLY)
            if found.ending != Ending.INFEASIBLE:
                bound += max(0.0, found.bound - relaxed)
                self._prove(bound)

    def schedule(self) -> PlanDecisions:
        """The best plan, made even within its days.

        The default weights price every step, and are even already.
        """
        assert self.best is not None
        if self.rough or self.model.problem.site.plan.weights is None:
            return self.model.schedule(self.best)
        return self.model.schedule(evened(self.model, self.best, self._a_little_longer()))

    def prices(self) -> Array | None:
        """By commodity and step, what one more unit would save in the best plan, if there is time to tell."""
        with suppress(NoAnswerError):
            if self.best is not None and self.dive.polish(self.best, self._a_little_longer()) is not None:
                return self.dive.solver.duals()[self.model.physics.balance] * ~self.model.net.on_off[:, None]
        return None

    def _a_little_longer(self) -> Deadline:
        return Deadline(self.deadline.left + _POLISH_SECONDS)

    def _improve(self, parts: Neighbourhoods, patience: float) -> None:
        """Solve parts of the plan again, until `patience` of them in a row have brought next to nothing."""
        failures = 0
        while failures < patience and not self.finished:
            before = self.value
            self._solve_part(parts)
            failures = 0 if self.value < before - self.tolerance / 2 else failures + 1

    def _solve_part(self, parts: Neighbourhoods) -> None:
        assert self.best is not None
        self.deadline.check()
        x = self.best.copy()
        shape, free = parts.next(x)
        part = self.matrix.restricted(free, x)
        solver, start = Solver(part, self.deadline, {}), (np.arange(free.sum()), x[free])
        better = solver.solve_whole(self.tolerance / 5, start, options=_BRIEF).x
        parts.charge(shape, solver.pivots)
        if better is not None and part.value(better) < self.value - self.tolerance / 100:
            x[free] = better
            self._offer_polished(x)

    def _branch(self, options: Options) -> None:
        """Give HiGHS the whole MILP, starting from the best plan."""
        while not self.finished:
            self.deadline.check()
            tolerance, start = (
                self.tolerance,
                None if self.best is None else (np.arange(len(self.best)), self.best),
            )
            found = Solver(self.matrix, self.deadline, {}).solve_whole(
                0.9 * tolerance, start, options=options
            )
            if found.x is not None and (self.rough or self.matrix.value(found.x) < self.value):
                self._offer_polished(found.x)
            if found.ending != Ending.INFEASIBLE:
                self._prove(found.bound)
            # A better plan nearer to an objective of 0 has a finer tolerance, which takes another round.
            if found.ending != Ending.OPTIMAL or self.tolerance >= tolerance:
                return

    def _offer_polished(self, x: Array) -> None:
        with suppress(OutOfTimeError):
            if (polished := self.dive.polish(x, self._a_little_longer())) is not None:
                self.offer(polished)

    def offer(self, x: Array, *, rough: bool = False) -> None:
        """On a tie, a plan that looks ahead replaces a rough one."""
        value, money = self.matrix.value(x), self.matrix.money
        if value < self.value + (_LEAST_GAP * money if self.rough and not rough else -self.tolerance / 100):
            cost = self.matrix.value(x, "money")
            self.best, self.value, self.penalty, self.rough = x, value, value - cost, rough
            # One order that nothing can fill may swell the objective, and must not excuse needless stops.
            self.tolerance = max(GAP * min(abs(cost), 0.2 * self.model.on.size * money), _LEAST_GAP * money)
            self._report()

    def _prove(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
            self._report()

    def _report(self) -> None:
        if self._progress is not None and self.best is not None:
            self._progress(self.value - self.penalty, min(self.value, self.bound) - self.penalty)
