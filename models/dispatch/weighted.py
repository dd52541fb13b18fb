"""The dispatch under a `[dispatch.weights]` table.

Usually one QP settles it. When a stop might pay, or a limit must give way, the problem is a mixed-integer
QP, solved by outer approximation: a MILP with each square replaced by its tangents picks the running
areas, the QP finds their rates, and that answer gives new tangents, until the MILP picks nothing new.
"""

from typing import NamedTuple

import numpy as np

from models.dispatch.calm import Aim
from models.dispatch.course import Course
from models.dispatch.economic import Economic, Worth
from models.dispatch.layout import Index
from models.dispatch.physics import GIVING_WAY, Physics
from models.dispatch.program import Deadline, NoAnswerError, Solver
from models.dispatch.quadratic import Quadratic, Weights
from models.dispatch.situation import Situation
from models.network import Array, Mask

_ROUNDS = 8
_GAP = 2e-4
"""Of the objective."""
_FIRST_TANGENTS = np.array([-1, -0.7, -0.45, -0.25, -0.1, -0.03, 0, 0.03, 0.1, 0.25, 0.45, 0.7, 1])
"""As shares of each quantity's typical size."""


class _Candidate(NamedTuple):
    cost: float
    """The objective, plus the penalties on soft limits."""
    course: Course
    on: Mask


class Weighted:
    def __init__(self, weights: Weights, worth: Worth) -> None:
        self.weights, self.worth = weights, worth
        self._programs: dict[bool, Quadratic] = {}

    def _quadratic(self, now: Situation) -> Quadratic:
        limited = bool(now.limited.any())
        if limited not in self._programs:
            self._programs[limited] = Quadratic(self.weights, limited)
        return self._programs[limited]

    def solve(self, now: Situation, deadline: Deadline) -> tuple[Course, bool]:
        """The best course, and whether it is proved the best."""
        solved = self._quadratic(now).solve(now, now.may_run, deadline) if _can_all_run(now) else None
        if solved is None:
            return self._search(now, deadline, None)
        if self._no_stop_pays(now, solved.stop_gain):
            return solved.course, True
        first = _Candidate(self.weights.objective(solved.course), solved.course, now.may_run)
        return self._search(now, deadline, first)

    def _no_stop_pays(self, now: Situation, gain: Array) -> bool:
        net, rounding = now.net, 1e-5 * self.weights.size
        if not now.forbids:
            return bool((gain * (net.fixed > 0).any(axis=0) <= rounding).all())
        # An area that is off anyway, or about to be, can be off for longer without paying for another stop.
        throughout = now.running & now.may_run.all(axis=1)
        restarts = (now.may_run[:, 1:] > now.may_run[:, :-1]).any(axis=1)
        brief = (now.may_run[:, 1:] < now.may_run[:, :-1]).any(axis=1) & (restarts | ~now.running)
        return bool((gain <= net.shutdown_cost * throughout + rounding).all() and not brief.any())

    def _search(self, now: Situation, deadline: Deadline, best: _Candidate | None) -> tuple[Course, bool]:
        seen, hurry = [] if best is None else [best], deadline.for_search()
        try:
            if best is None:
                # The default objective finds a workable choice quickly, even on a large site.
                economic = Economic(now, self.worth, Aim(now), deadline, np.arange(now.hours + 1))
                on = economic.choose()[0] > 0.5
                best = self._rates(_Tangents(now, self.weights, [], deadline), on, deadline)
                seen.append(best)
            for _ in range(_ROUNDS):
                tangents = _Tangents(now, self.weights, [tried.course for tried in seen], deadline)
                gap = _GAP * max(abs(self.weights.objective(best.course)), 1e-2 * self.weights.size)
                on, bound = tangents.choose(best.on, gap / 2, hurry)
                if bound >= best.cost - gap or any((on == tried.on).all() for tried in seen):
                    return best.course, bool(hurry.left)
                seen.append(self._rates(tangents, on, deadline))
                best = min(seen, key=lambda tried: tried.cost)
        except NoAnswerError:
            if best is None:
                raise
        assert best is not None
        return best.course, False

    def _rates(self, tangents: "_Tangents", on: Mask, deadline: Deadline) -> _Candidate:
        now = tangents.now
        course, penalty = tangents.run_as(on)
        solved = self._quadratic(now).solve(now, on, deadline, course)
        if solved is not None:
            course = solved.course
        return _Candidate(self.weights.objective(course) + penalty, course, on)


def _can_all_run(now: Situation) -> bool:
    """False if running whenever allowed would overdraw a utility or restart an area too soon."""
    if (now.net.use(np.maximum(now.low, 1e-300 * now.may_run)) > now.allowed).any():
        return False
    if not now.forbids or now.may_run.all():
        return True
    stops = np.column_stack([now.running, now.may_run[:, :-1]]) & ~now.may_run
    return not any(now.may_run[a, hour : hour + now.net.lock[a]].any() for a, hour in np.argwhere(stops))


class _Tangents:
    """The hourly MILP whose objective is exact at the `known` courses, and never above the true one."""

    def __init__(self, now: Situation, weights: Weights, known: list[Course], deadline: Deadline) -> None:
        net = now.net
        self.now, price = now, weights.size / float(net.max_rate.mean())
        self.physics = physics = Physics(now, np.arange(now.hours + 1), now.ref_levels, 5 * price, strict=20)
        rate, flow = net.max_rate[:, None], net.flow[:, None]
        areas, rows = self._square(weights.rate, now.ref_rates, rate, [c.rates for c in known])
        physics.put_rates(rows, 1, areas)
        products, rows = self._square(weights.sales, now.ref_sales, flow, [c.sales for c in known])
        physics.put_sales(rows, 1, products)
        levels, span = [c.levels - physics.aim for c in known], np.maximum(net.span[:, None], 1e-3 * flow)
        products, rows = self._square(weights.level, now.ref_levels - physics.aim, span, levels)
        physics.put_levels(rows, 1, products)
        margin, profits = net.margin[None], [net.margin[None] @ c.sales for c in known]
        size = np.maximum(np.abs(margin) @ flow, net.money)
        _, rows = self._square(np.array([[weights.profit]]), margin @ now.ref_sales, size, profits)
        physics.put_sales(rows[:, None], net.margin[:, None])
        for sold in (physics.sold_to_ref, physics.sold_over):
            physics.program.charge(sold, -weights.earnings(now))
        if not now.forbids:
            self._shortfall(weights, known)
        self.solver = Solver(physics.program, deadline)

    def _square(self, weight: Array, centre: Array, size: Array, known: list[Array]) -> tuple[Index, Index]:
        """Charge `weight * (x - centre)^2`. Returns the names that have a weight, and rows to put x in."""
        program, which = self.physics.program, np.flatnonzero(weight)
        weight, centre, size = weight[which], centre[which], size[which]
        first = [share * size + 0 * centre for share in _FIRST_TANGENTS]
        points = np.array(first + [values[which] - centre for values in known])
        rows = program.rows(centre.shape, centre, centre, size)
        for sign in (1, -1):
            touch = np.sort(np.maximum(sign * points, 0.0), axis=0)[len(_FIRST_TANGENTS) // 2 :]
            # Two tangents of a parabola cross midway between their points.
            crossings = (touch[:-1] + touch[1:]) / 2
            lengths = np.diff(crossings, axis=0, prepend=0.0, append=np.inf)
            pieces = program.variables(touch.shape, 0, lengths, size)
            program.put(rows, pieces, -sign)
            program.charge(pieces, 2 * weight * touch)
        return which, rows

    def _shortfall(self, weights: Weights, known: list[Course]) -> None:
        physics, net = self.physics, self.now.net
        least, size = net.min_rate[:, None], net.max_rate[:, None]
        short = physics.program.variables(physics.on.shape, 0, least, size)
        rows = physics.program.rows(short.shape, least, np.inf, size)
        physics.program.put(rows, short)
        physics.put_rates(rows, 1)
        physics.program.charge(short, weights.shortfall_linear)
        shorts = [np.maximum(0.0, least - course.rates) for course in known]
        areas, rows = self._square(
            weights.shortfall, np.zeros(short.shape), np.maximum(least, 1e-3 * size), shorts
        )
        physics.program.put(rows, short[areas])

    def choose(self, start: Mask, gap: float, hurry: Deadline) -> tuple[Mask, float]:
        """The running areas, and a bound below which no choice can bring the cost."""
        values, _, bound = self.solver.solve_whole(self.physics.on, gap, start.astype(float), hurry)
        return values[self.physics.on] > 0.5, bound

    def run_as(self, on: Mask) -> tuple[Course, float]:
        """A course that passes soft limits as little as it can, and the penalty for those."""
        solver = self.solver
        solver.bound(self.physics.on, on, on)
        solver.require()
        solver.settle(*GIVING_WAY)
        solver.minimise("money")
        solver.require()
        values = solver.values()
        return self.physics.course(values), sum(solver.part(kind, values) for kind in GIVING_WAY)
