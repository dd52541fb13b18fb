"""The dispatch under a `[dispatch.weights]` table.

Usually one QP settles it. When a stop might pay, or a limit must give way, the problem is a mixed-integer
QP, solved by outer approximation: a MILP with each square replaced by its tangents picks the running
areas, the QP finds their rates, and that answer gives new tangents, until the MILP picks nothing new.
"""

from typing import NamedTuple

import numpy as np

from models.dispatch.calm import Aim
from models.dispatch.economic import Economic
from models.dispatch.horizon import DispatchHorizon, Hourly
from models.dispatch.model import DispatchModel
from models.dispatch.quadratic import Quadratic, Weights
from models.dispatch.search import SEARCH_SHARE
from models.dispatch.worth import Worth
from models.formulation.soft import GIVING_WAY
from models.network import Array, Axis, Mask
from models.solver.deadline import Deadline, NoAnswerError
from models.solver.highs import Solver
from models.solver.program import Linear

_ROUNDS = 8
_GAP = 2e-4
"""Of the objective."""
_FIRST_TANGENTS = np.array([-1, -0.7, -0.45, -0.25, -0.1, -0.03, 0, 0.03, 0.1, 0.25, 0.45, 0.7, 1])
"""As shares of each quantity's typical size."""


class _Candidate(NamedTuple):
    cost: float
    """The objective, plus the penalties on soft limits."""
    path: Hourly
    on: Mask


class Weighted:
    def __init__(self, weights: Weights, worth: Worth) -> None:
        self.weights, self.worth = weights, worth
        self._programs: dict[bool, Quadratic] = {}

    def _quadratic(self, now: DispatchHorizon) -> Quadratic:
        limited = bool(now.limited.any())
        if limited not in self._programs:
            self._programs[limited] = Quadratic(self.weights, now)
        return self._programs[limited]

    def solve(self, now: DispatchHorizon, deadline: Deadline) -> tuple[Hourly, bool]:
        """The best path, and whether it is proved the best."""
        solved = self._quadratic(now).solve(now, now.may_run, deadline) if _can_all_run(now) else None
        if solved is None:
            return self._search(now, deadline, None)
        if self._no_stop_pays(now, solved.stop_gain):
            return solved.path, True
        first = _Candidate(self.weights.objective(solved.path), solved.path, now.may_run)
        return self._search(now, deadline, first)

    def _no_stop_pays(self, now: DispatchHorizon, gain: Array) -> bool:
        net, rounding = now.net, 1e-5 * self.weights.size
        if not now.keeps_min_rate:
            return bool((gain * (net.used.fixed > 0).any(axis=0) <= rounding).all())
        gain = gain * net.has_on_off
        # An area that is off anyway, or about to be, can be off for longer without paying for another stop.
        throughout = now.running & now.may_run.all(axis=1)
        restarts = (now.may_run[:, 1:] > now.may_run[:, :-1]).any(axis=1)
        brief = (now.may_run[:, 1:] < now.may_run[:, :-1]).any(axis=1) & (restarts | ~now.running)
        return bool(
            (gain <= net.shutdown_cost * throughout + rounding).all() and not (brief & net.has_on_off).any()
        )

    def _search(
        self, now: DispatchHorizon, deadline: Deadline, best: _Candidate | None
    ) -> tuple[Hourly, bool]:
        seen, hurry = [] if best is None else [best], Deadline(SEARCH_SHARE * deadline.left)
        try:
            if best is None:
                # The default objective finds a workable choice quickly, even on a large site.
                economic = Economic(now, self.worth, Aim(now), deadline, now.edges)
                on = economic.choose()[0] > 0.5
                best = self._rates(_Tangents(now, self.weights, [], deadline), on, deadline)
                seen.append(best)
            for _ in range(_ROUNDS):
                tangents = _Tangents(now, self.weights, [tried.path for tried in seen], deadline)
                gap = _GAP * max(abs(self.weights.objective(best.path)), 1e-2 * self.weights.size)
                on, bound = tangents.choose(best.on, gap / 2, hurry)
                if bound >= best.cost - gap or any((on == tried.on).all() for tried in seen):
                    return best.path, bool(hurry.left)
                seen.append(self._rates(tangents, on, deadline))
                best = min(seen, key=lambda tried: tried.cost)
        except NoAnswerError:
            if best is None:
                raise
        assert best is not None
        return best.path, False

    def _rates(self, tangents: "_Tangents", on: Mask, deadline: Deadline) -> _Candidate:
        now = tangents.now
        path, penalty = tangents.run_as(on)
        if now.net.is_chain:
            solved = self._quadratic(now).solve(now, on, deadline, path)
            path = path if solved is None else solved.path
        else:
            # The QP knows no trades. Each round of tangents halves the distance to its answer.
            known = [path]
            for _ in range(_ROUNDS):
                known.append(_Tangents(now, self.weights, known, deadline).run_as(on)[0])
            path = min(known, key=self.weights.objective)
        return _Candidate(self.weights.objective(path) + penalty, path, on)


def _can_all_run(now: DispatchHorizon) -> bool:
    """False if running whenever allowed would overdraw a utility or restart an area too soon."""
    net, barely = now.net, np.maximum(now.low, np.finfo(float).tiny * now.may_run)
    if not net.is_chain or (net.use(barely) > now.allowed)[net.utility_rows].any():
        return False
    if not now.keeps_min_rate or now.may_run.all():
        return True
    stops = np.column_stack([now.running, now.may_run[:, :-1]]) & ~now.may_run & net.has_on_off[:, None]
    return not any(now.may_run[a, hour : hour + now.net.off_hours[a]].any() for a, hour in np.argwhere(stops))


class _Tangents:
    """The hourly MILP whose objective is exact at the `known` paths, and never above the true one."""

    def __init__(
        self, now: DispatchHorizon, weights: Weights, known: list[Hourly], deadline: Deadline
    ) -> None:
        net, self.now = now.net, now
        self.model = model = DispatchModel(
            now, now.edges, now.ref_levels, 5 * weights.size / net.money, strict=20
        )
        program, flows, rate = model.program, net.by_commodity, model.physics.rate
        self._square("rate", net.by_area, rate, weights.rate, now.ref_rates, [path.rates for path in known])
        self._square(
            "sales", flows, model.sales, weights.sales, now.ref_sales, [path.sales for path in known]
        )
        spans = flows._replace(unit=np.maximum(net.span[:, None], 1e-3 * flows.unit))
        self._square(
            "level", spans, model.level, weights.level, now.ref_levels, [path.levels for path in known]
        )
        if weights.profit:
            margin = net.margin[None]
            whole = flows.only([0])._replace(unit=np.maximum(np.abs(margin) @ flows.unit, net.money))
            earned = program.variables("earned", whole, -np.inf, np.inf)
            rows = program.rows("earnings", whole, 0, 0)
            program.put(rows, earned, -1)
            program.put(rows, model.sales, margin.T)
            profits, weight = [margin @ path.sales for path in known], np.array([[weights.profit]])
            self._square("profit", whole, Linear(earned), weight, margin @ now.ref_sales, profits)
        program.charge(model.sales, -weights.earnings(now))
        if not now.keeps_min_rate:
            short, least = weights.shortfalls(program, rate), net.min_rate[:, None]
            axis = net.by_area._replace(unit=np.maximum(least, 1e-3 * net.by_area.unit))
            shorts = [np.maximum(0.0, least - path.rates) for path in known]
            self._square("shortfall", axis, Linear(short), weights.shortfall, np.zeros(short.shape), shorts)
        self.solver = Solver(program.matrix(), deadline)

    def _square(
        self, name: str, axis: Axis, quantity: Linear, weight: Array, centre: Array, known: list[Array]
    ) -> None:
        """Charge `weight * (quantity - centre)^2`."""
        program, which = self.model.program, np.flatnonzero(weight)
        axis, weight, centre = axis.only(which), weight[which], centre[which]
        first = [share * axis.unit + 0 * centre for share in _FIRST_TANGENTS]
        points = np.array(first + [values[which] - centre for values in known])
        rows = program.rows(f"{name}_distance", axis, centre, centre)
        program.put(rows, quantity[which])
        for sign in (1, -1):
            touch = np.sort(np.maximum(sign * points, 0.0), axis=0)[len(_FIRST_TANGENTS) // 2 :]
            # Two tangents of a parabola cross midway between their points.
            lengths = np.diff((touch[:-1] + touch[1:]) / 2, axis=0, prepend=0.0, append=np.inf)
            for point, length in zip(touch, lengths, strict=True):
                piece = program.amounts(f"{name}_piece", axis, length)
                program.put(rows, piece, -sign)
                program.charge(piece, 2 * weight * point)

    def choose(self, start: Mask, gap: float, hurry: Deadline) -> tuple[Mask, float]:
        """The running areas, and a bound below which no choice can bring the cost."""
        on = self.model.physics.on
        found = self.solver.solve_whole(gap, (on, start.astype(float)), hurry)
        if found.x is None:
            raise NoAnswerError("the optimiser found no way to keep the limits in the time allowed")
        return found.x[on] > 0.5, found.bound

    def run_as(self, on: Mask) -> tuple[Hourly, float]:
        """Flows that pass soft limits as little as they can, and the penalty for those."""
        solver = self.solver
        solver.bound(self.model.physics.on, on, on)
        solver.make_whole()
        solver.settle(*GIVING_WAY)
        solver.minimise("money")
        x = solver.require()
        return self.model.trajectory(x), solver.matrix.value(x, *GIVING_WAY)
