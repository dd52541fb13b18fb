"""The objective of a `[dispatch.weights]` table on OSQP, for a given choice of running areas.

The matrices depend on the site alone, so they are factorised once and each solve changes only vectors.
This is (12)-(13) of Lindholm and Giselsson (2012), with every level in the horizon weighted and limited.
"""

from typing import NamedTuple

import numpy as np
import osqp
from scipy import sparse

from models.dispatch.course import NOISE, Course
from models.dispatch.layout import Index, Layout
from models.dispatch.program import Deadline, Program
from models.dispatch.situation import Situation
from models.network import Array, Mask
from models.schema import weights_for
from models.site.settings import DispatchWeights

_RHO = 0.1
_TOLERANCES = (1e-6, 1e-8)
"""The second is used only if the first leaves a limit passed."""


class Weights:
    """The weights as columns, by area or by product."""

    def __init__(self, net: Layout, given: DispatchWeights) -> None:
        def column(key: str, names: list[str]) -> Array:
            return np.array(weights_for(getattr(given, key), names), dtype=float)[:, None]

        penalises = net.site.dispatch.below_min_rate == "penalise"
        self.net, self.profit = net, given.profit
        self.rate = column("rate", net.areas)
        self.shortfall = column("shortfall", net.areas) * penalises
        self.shortfall_linear = column("shortfall_linear", net.areas) * penalises
        self.level = column("level", net.products) * net.has_tank[:, None]
        self.sales, self.margin = column("sales", net.products), column("margin", net.products)
        rate, flow, margin = net.max_rate[:, None], net.flow[:, None], np.abs(net.margin[:, None])
        areas = self.rate * rate**2 + (self.shortfall * rate + self.shortfall_linear) * net.min_rate[:, None]
        products = (self.level + self.sales + self.profit * margin**2) * flow**2 + self.margin * margin * flow
        self.size = float(areas.sum() + products.sum()) / len(net.areas) or 1.0
        """The objective's typical change when one area loses one hour."""
        self.one_optimum = bool(self.rate.all() and (self.level + self.sales)[net.has_tank].all())
        """Whether the objective is strictly convex in everything that is advised."""

    def earnings(self, now: Situation) -> Array:
        """By product and hour, the `margin` term's gain per unit sold."""
        return self.margin * self.net.margin[:, None] * (now.available < 1).any(axis=0)

    def objective(self, course: Course) -> float:
        now, net = course.now, self.net
        extra = course.sales - now.ref_sales
        total = (self.rate * (course.rates - now.ref_rates) ** 2).sum()
        total += (self.sales * extra**2 - self.earnings(now) * course.sales).sum()
        total += (self.level * (course.levels - now.ref_levels) ** 2).sum()
        total += self.profit * ((net.margin @ extra) ** 2).sum()
        if now.forbids:
            return float(total + net.shutdown_cost @ course.stops.sum(axis=1))
        short = np.maximum(0.0, net.min_rate[:, None] - course.rates)
        return float(total + ((self.shortfall * short + self.shortfall_linear) * short).sum())


class Solved(NamedTuple):
    course: Course
    stop_gain: Array
    """By area, a bound on what the objective could gain by turning it off in any hours."""


class Quadratic:
    def __init__(self, weights: Weights, limits_sales: bool) -> None:
        net = self.net = weights.net
        self.weights, self.limits_sales, self.hours = weights, limits_sales, net.site.dispatch.horizon_hours
        self.program = Program(weights.size)
        self._squares: list[tuple[Index, Array | float]] = []
        self._balance()
        self._share_utilities()
        self._limit_steps()
        self._add_sums()
        self._set_up()

    def _block(self, unit: Array, low: float | Array = -np.inf, high: float | Array = np.inf) -> Index:
        return self.program.variables((len(unit), self.hours), low, high, unit[:, None])

    def _rows(self, unit: Array, low: float | Array = 0.0, high: float | Array = 0.0) -> Index:
        return self.program.rows((len(unit), self.hours), low, high, unit[:, None])

    def _balance(self) -> None:
        net, program, weights = self.net, self.program, self.weights
        self.rates, self.sales = self._block(net.max_rate, 0), self._block(net.flow, 0)
        self.levels, self.balance = self._block(net.flow[net.has_tank], 0), self._rows(net.flow)
        program.put(self.balance[net.has_tank], self.levels)
        program.put(self.balance[net.has_tank, 1:], self.levels[:, :-1], -1)
        program.put(self.balance, self.sales)
        product, area = np.nonzero(net.balance)
        program.put(self.balance[product], self.rates[area], -net.balance[product, area, None])
        self._squares += [(self.rates, weights.rate), (self.sales, weights.sales)]
        self._squares.append((self.levels, weights.level[net.has_tank]))

    def _share_utilities(self) -> None:
        net, program = self.net, self.program
        unit, per_unit, fixed = (a[net.metered] for a in (net.capacity, net.per_unit, net.fixed))
        self.fixed, self.utilities = np.maximum(fixed, 0.0), self._rows(unit, -np.inf)
        utility, area = np.nonzero((fixed >= 0) & (per_unit > 0))
        program.put(self.utilities[utility], self.rates[area], per_unit[utility, area, None])
        utility, area = np.nonzero(fixed < 0)
        draws = self._block(unit[utility], 0)
        floors = self._rows(unit[utility], fixed[utility, area, None], np.inf)
        program.put(self.utilities[utility], draws)
        program.put(floors, draws)
        program.put(floors, self.rates[area], -per_unit[utility, area, None])

    def _limit_steps(self) -> None:
        areas = self.net.stepped
        self.steps = self._rows(self.net.max_rate[areas], -np.inf, np.inf)
        self.program.put(self.steps, self.rates[areas])
        self.program.put(self.steps[:, 1:], self.rates[areas, :-1], -1)

    def _add_sums(self) -> None:
        """The variables that stand for the profit, the shortfalls and the running totals of sales."""
        net, program, weights = self.net, self.program, self.weights
        money = np.full(1 if weights.profit else 0, net.money)
        self.profit, rows = self._block(money), self._rows(money)
        program.put(rows, self.profit, -1)
        program.put(rows[:, None], self.sales, net.margin[:, None])
        areas = np.flatnonzero((weights.shortfall + weights.shortfall_linear)[:, 0] * net.min_rate)
        self.short = self._block(net.max_rate[areas], 0)
        rows = self._rows(net.max_rate[areas], net.min_rate[areas, None], np.inf)
        program.put(rows, self.short)
        program.put(rows, self.rates[areas])
        program.charge(self.short, weights.shortfall_linear[areas])
        self._squares += [(self.profit, weights.profit), (self.short, weights.shortfall[areas])]
        if self.limits_sales:
            self.so_far, rows = self._block(net.flow, 0), self._rows(net.flow)
            program.put(rows, self.so_far)
            program.put(rows[:, 1:], self.so_far[:, :-1], -1)
            program.put(rows, self.sales, -1)

    def _set_up(self) -> None:
        data, self.unit, row_unit = self.program.scaled()
        self.first_bound = len(row_unit)
        self.row_unit = np.concatenate([row_unit, self.unit])
        self.low = np.concatenate([data.row_low, data.low]) * self.row_unit
        self.high = np.concatenate([data.row_high, data.high]) * self.row_unit
        self.linear, self.curvature = data.costs["money"], np.zeros(len(self.unit))
        for variables, weight in self._squares:
            self.curvature[variables] = 2 * weight * self.unit[variables] ** 2 / self.weights.size
        self.solver = osqp.OSQP(algebra="builtin")
        self.solver.setup(
            sparse.csc_matrix(sparse.diags(self.curvature)),
            self.linear,
            sparse.csc_matrix(sparse.vstack([data.matrix, sparse.eye(len(self.unit))])),
            self.low / self.row_unit,
            self.high / self.row_unit,
            **{"verbose": False, "max_iter": 20_000, "rho": _RHO},
            **{"check_termination": 10, "adaptive_rho_interval": 50, "polishing": False},
        )
        self._warm = False

    def solve(
        self, now: Situation, on: Mask, deadline: Deadline, widest: Course | None = None
    ) -> Solved | None:
        """None if OSQP finds no exact answer. Soft limits give way as far as they do in `widest`."""
        net, solver = self.net, self.solver
        wanted = np.zeros(len(self.unit))
        wanted[self.rates], wanted[self.sales] = now.ref_rates, now.ref_sales
        wanted[self.levels], wanted[self.profit] = now.ref_levels[net.has_tank], net.margin @ now.ref_sales
        linear = self.linear - self.curvature * wanted / self.unit
        linear[self.sales] -= self.weights.earnings(now) * self.unit[self.sales] / self.weights.size
        low, high = self._bounds(now, on, widest)
        if not deadline.left or (low > high).any():
            return None
        solver.update(q=linear, l=low / self.row_unit, u=high / self.row_unit)
        solver.update_settings(time_limit=min(deadline.left, 1e6))
        if not self._warm:
            solver.update_settings(rho=_RHO)
            solver.warm_start(x=wanted / self.unit, y=np.zeros(len(low)))
        self._warm = False
        for tolerance in _TOLERANCES:
            solver.update_settings(eps_abs=tolerance, eps_rel=tolerance)
            result = solver.solve(raise_error=False)
            if result.info.status != "solved":
                break
            course = self._course(now, on, result.x * self.unit, low, high)
            if _passes_no_more(course, widest):
                # Where several answers are equally good, a warm start would let earlier solves pick one.
                self._warm = self.weights.one_optimum
                return Solved(course, self._stop_gain(course, result.y * self.weights.size / self.row_unit))
        return None

    def _course(self, now: Situation, on: Mask, values: Array, low: Array, high: Array) -> Course:
        """Sales take up what is left of each balance's error, so that it does not add up in the levels."""
        net, bounds = self.net, self.first_bound + self.levels
        rates = np.minimum(values[self.rates], now.high)
        rates = np.where(rates < now.low + 3 * NOISE * net.max_rate[:, None], now.low, rates) * on
        levels = np.minimum(np.maximum(values[self.levels], low[bounds]), high[bounds])
        sales = net.balance @ rates + low[self.balance]
        sales[net.has_tank] -= levels
        sales[net.has_tank, 1:] += levels[:, :-1]
        return Course.tidied(now, rates, sales, on)

    def _bounds(self, now: Situation, on: Mask, widest: Course | None) -> tuple[Array, Array]:
        net, low, high, bound = self.net, self.low.copy(), self.high.copy(), self.first_bound
        low[self.balance[:, 0]] = high[self.balance[:, 0]] = now.level
        high[self.utilities] = now.allowed[net.metered] - self.fixed @ on
        low[bound + self.rates], high[bound + self.rates] = now.low * on, now.high * on
        high[bound + self.sales] = now.most_sales
        floor, ceiling = now.safe_levels
        step = np.zeros(on.shape) + net.max_step[:, None]
        if widest is not None:
            floor, ceiling = np.minimum(floor, widest.levels), np.maximum(ceiling, widest.levels)
            step = np.maximum(step, np.abs(widest.steps))
            bare = ~net.has_tank
            low[self.balance[bare]] = high[self.balance[bare]] = -np.diff(widest.levels[bare], prepend=0.0)
        low[bound + self.levels], high[bound + self.levels] = floor[net.has_tank], ceiling[net.has_tank]
        if len(net.stepped):
            step = np.where(on & np.column_stack([now.running, on[:, :-1]]), step, np.inf)[net.stepped]
            origin = now.origin[net.stepped, None] * (now.hour == 0)
            low[self.steps], high[self.steps] = origin - step, origin + step
        if self.limits_sales:
            high[bound + self.so_far] = now.sales_limit
        return low, high

    def _stop_gain(self, course: Course, duals: Array) -> Array:
        """With the shared limits priced by `duals`, each area and hour can be judged alone."""
        rates, net = course.rates, self.net
        gain = -(self.weights.rate * rates + duals[self.first_bound + self.rates]) * rates
        gain += self.fixed.T @ duals[self.utilities]
        if len(net.stepped):
            freed = np.abs(duals[self.steps]) * net.max_rate[net.stepped, None]
            gain[net.stepped] += freed + np.column_stack([freed[:, 1:], np.zeros(len(freed))])
        return np.maximum(gain, 0.0).sum(axis=1)


def _passes_no_more(course: Course, widest: Course | None) -> bool:
    allowed = {(gave.limit, gave.name, gave.hour) for gave in widest.gave_way} if widest else set()
    overdrawn = (
        course.use > course.now.allowed * (1 + 10 * NOISE) + NOISE * course.now.net.utility_size[:, None]
    )
    passed = {(gave.limit, gave.name, gave.hour) for gave in course.gave_way if gave.limit != "utility"}
    return passed <= allowed and not overdrawn.any()
