"""The objective of a `[dispatch.weights]` table on OSQP, for a given choice of running areas.

The matrices depend on the site alone, so they are factorised once and each solve changes only vectors.
This is (12)-(13) of Lindholm and Giselsson (2012), with every level in the horizon weighted and limited.
"""

import copy
from typing import NamedTuple

import numpy as np

from models.dispatch.horizon import DispatchHorizon, Hourly
from models.dispatch.model import tidied
from models.formulation.balance import balance, sales_so_far
from models.formulation.physics import snapped
from models.formulation.rates import Rates
from models.network import Array, Index, Mask, Network
from models.schema import weights_for
from models.site.settings import DispatchWeights
from models.solver.deadline import Deadline
from models.solver.matrix import ABSENT
from models.solver.program import Linear, Program
from models.solver.quadratic import QuadraticSolver
from models.trajectory import NOISE, Trajectory

_TOLERANCES = (1e-6, 1e-8)
"""The second is used only if the first leaves a limit passed."""


class Weights:
    """The weights as columns, by area or by commodity."""

    def __init__(self, net: Network, given: DispatchWeights) -> None:
        def column(key: str, names: list[str]) -> Array:
            return np.array(weights_for(getattr(given, key), names), dtype=float)[:, None]

        penalises = net.site.dispatch.below_min_rate == "penalise"
        self.net, self.profit = net, given.profit
        self.rate = column("rate", net.areas)
        self.shortfall = column("shortfall", net.areas) * penalises
        self.shortfall_linear = column("shortfall_linear", net.areas) * penalises
        self.level = column("level", net.commodities) * net.has_tank[:, None]
        self.sales, self.margin = (
            column(k, net.commodities) * net.is_product[:, None] for k in ("sales", "margin")
        )
        rate, flow, margin = net.max_rate[:, None], net.flow[:, None], np.abs(net.margin[:, None])
        areas = self.rate * rate**2 + (self.shortfall * rate + self.shortfall_linear) * net.min_rate[:, None]
        products = (self.level + self.sales + self.profit * margin**2) * flow**2 + self.margin * margin * flow
        self.size = float(areas.sum() + products.sum()) / len(net.areas) or 1.0
        """The objective's typical change when one area loses one hour."""
        self.one_optimum = bool(self.rate.all() and (self.level + self.sales)[net.has_tank].all())
        """Whether the objective is strictly convex in everything that is advised."""

    def earnings(self, now: DispatchHorizon) -> Array:
        """By product and hour, the `margin` term's gain per unit sold."""
        return self.margin * self.net.margin[:, None] * (now.available < 1).any(axis=0)

    def shortfalls(self, program: Program, rate: Linear) -> Index:
        """rate + short >= min_rate, with the linear part of the price."""
        axis, least = self.net.by_area, self.net.min_rate[:, None]
        priced = (self.shortfall + self.shortfall_linear) * least > 0
        short = program.variables("short", axis, 0, np.inf, where=priced)
        program.put(program.rows("shortfalls", axis, least, np.inf, where=priced), Linear(short, *rate.terms))
        program.charge(short, self.shortfall_linear)
        return short

    def objective(self, path: Hourly) -> float:
        now, net = path.timeline, self.net
        extra = path.sales - now.ref_sales
        total = (self.rate * (path.rates - now.ref_rates) ** 2).sum()
        total += (self.sales * extra**2 - self.earnings(now) * path.sales).sum()
        total += (self.level * (path.levels - now.ref_levels) ** 2).sum()
        total += self.profit * ((net.margin @ extra) ** 2).sum()
        total += path.costs.sum()
        if now.keeps_min_rate:
            return float(total)
        total -= (net.shutdown_cost @ path.stops + net.start_cost @ path.starts).sum()
        short = np.maximum(0.0, net.min_rate[:, None] - path.rates)
        return float(total + ((self.shortfall * short + self.shortfall_linear) * short).sum())


class QuadraticOptimum(NamedTuple):
    path: Hourly
    stop_gain: Array
    """By area, a bound on what the objective could gain by turning it off in any hours."""


class Quadratic:
    """For a chain.

    It is written for a site with every area on, and each solve moves the limits from there.
    """

    def __init__(self, weights: Weights, now: DispatchHorizon) -> None:
        net, blank = weights.net, copy.copy(now)
        self.net, self.weights, flows = net, weights, net.by_commodity
        blank.level, blank.low = 0 * now.level, 0 * now.low
        blank.allowed = blank.unseen = np.zeros(now.allowed.shape)
        program = Program(now.count, weights.size)
        self.rates = program.variables("rate", net.by_area, 0, np.inf)
        self.sales = program.variables("sales", flows, 0, np.inf, where=net.is_product[:, None])
        self.levels = program.variables("level", flows, 0, np.inf, where=net.has_tank[:, None])
        rate, sales = Linear(self.rates), Linear(self.sales)
        all_on = Rates(Linear(constant=np.ones(self.rates.shape)), rate, self.rates[:0])
        self.balance = balance(program, blank, all_on, sales, Linear(self.levels))
        self.so_far = sales_so_far(
            program, blank, sales, np.flatnonzero(net.is_product & now.limited.any()), np.inf
        )
        self.steps = program.rows("steps", net.by_area.only(net.stepped), -np.inf, np.inf)
        program.put(self.steps, rate[net.stepped])
        program.put(self.steps, rate[net.stepped].before(np.zeros(len(net.stepped))), -1)
        whole = flows.only([0] * bool(weights.profit))._replace(
            unit=np.full((bool(weights.profit) * 1, 1), net.money)
        )
        self.profit, rows = (
            program.variables("earned", whole, -np.inf, np.inf),
            program.rows("earnings", whole, 0, 0),
        )
        program.put(rows, self.profit, -1)
        program.put(rows[:, None], sales, net.margin[:, None])
        short = weights.shortfalls(program, rate)
        self._size = program.columns.count + 1  # The last place takes what is meant for absent variables.
        squares = np.zeros(self._size)
        squares[self.rates], squares[self.sales], squares[self.levels] = (
            weights.rate,
            weights.sales,
            weights.level,
        )
        squares[self.profit], squares[short] = weights.profit, weights.shortfall
        self.solver, self._warm = QuadraticSolver(program.matrix(), squares[:-1]), False
        self._low, self._high = np.append(self.solver.low, 0.0), np.append(self.solver.high, 0.0)
        self._rate_bounds, self._sales_bounds, self._level_bounds, self._total_bounds = (
            np.where(index == ABSENT, ABSENT, index + self.solver.first_bound)
            for index in (self.rates, self.sales, self.levels, self.so_far)
        )

    def solve(
        self, now: DispatchHorizon, on: Mask, deadline: Deadline, widest: Hourly | None = None
    ) -> QuadraticOptimum | None:
        """None if OSQP finds no exact answer. Soft limits give way as far as they do in `widest`."""
        wanted, cost = np.zeros((2, self._size))
        wanted[self.rates], wanted[self.sales] = now.ref_rates, now.ref_sales
        wanted[self.levels], wanted[self.profit] = now.ref_levels, self.net.margin @ now.ref_sales
        cost[self.sales] = -self.weights.earnings(now)
        low, high = self._bounds(now, on, widest)
        if (low > high)[:-1].any():
            return None
        self.solver.pose(wanted[:-1], cost[:-1], low[:-1], high[:-1], warm=self._warm)
        self._warm = False
        for tolerance in _TOLERANCES:
            if (found := self.solver.solve(tolerance, deadline)) is None:
                break
            path = self._trajectory(now, on, found[0], low, high, widest)
            if _passes_no_more(path, widest):
                # Where several answers are equally good, a warm start would let earlier solves pick one.
                self._warm = self.weights.one_optimum
                return QuadraticOptimum(path, self._stop_gain(path, found[1]))
        return None

    def _trajectory(
        self, now: DispatchHorizon, on: Mask, x: Array, low: Array, high: Array, widest: Hourly | None
    ) -> Hourly:
        """Sales take up what is left of each balance's error, so that it does not add up in the levels."""
        net, bounds = self.net, self._level_bounds
        rates = np.minimum(x[self.rates], now.high)
        rates = np.where(rates < now.low + 3 * NOISE * net.max_rate[:, None], now.low, rates) * on
        levels = np.minimum(np.maximum(x[self.levels], low[bounds]), high[bounds])
        levels = np.where(net.has_tank[:, None], levels, 0.0 if widest is None else widest.levels)
        sales = net.flows(rates) + now.unseen - levels
        sales[:, 0] += now.level
        sales[:, 1:] += levels[:, :-1]
        return tidied(Trajectory(now, rates, snapped(sales, net.flow, 0.0, now.most_sales)))

    def _bounds(self, now: DispatchHorizon, on: Mask, widest: Hourly | None) -> tuple[Array, Array]:
        net, low, high = self.net, self._low.copy(), self._high.copy()
        gained = now.unseen - net.net_terms.fixed @ ~on
        gained[:, 0] += now.level
        low[self._rate_bounds], high[self._rate_bounds] = now.low * on, now.high * on
        high[self._sales_bounds] = now.most_sales
        floor, ceiling = now.safe_levels
        step = np.zeros(on.shape) + net.max_step[:, None]
        if widest is not None:
            floor, ceiling = np.minimum(floor, widest.levels), np.maximum(ceiling, widest.levels)
            step = np.maximum(step, np.abs(widest.moves))
            gained -= np.diff(widest.levels, prepend=0.0) * ~net.has_tank[:, None]
        low[self.balance] -= gained + now.allowed
        high[self.balance] -= gained
        low[self._level_bounds], high[self._level_bounds] = floor, ceiling
        if len(net.stepped):
            step = np.where(on & np.column_stack([now.was_on, on[:, :-1]]), step, np.inf)[net.stepped]
            origin = now.origin[net.stepped, None] * (now.starts == 0)
            low[self.steps], high[self.steps] = origin - step, origin + step
        high[self._total_bounds] = now.sales_limit[: len(self.so_far)]
        return low, high

    def _stop_gain(self, path: Hourly, duals: Array) -> Array:
        """With the shared limits priced by `duals`, each area and hour can be judged alone."""
        rates, net = path.rates, self.net
        gain = -(self.weights.rate * rates + duals[self._rate_bounds]) * rates
        gain += net.net_terms.fixed.T @ (duals[self.balance] * ~net.on_off[:, None])
        if len(net.stepped):
            freed = np.abs(duals[self.steps]) * net.max_rate[net.stepped, None]
            gain[net.stepped] += freed + np.column_stack([freed[:, 1:], np.zeros(len(freed))])
        return np.maximum(gain, 0.0).sum(axis=1)


def _passes_no_more(path: Hourly, widest: Hourly | None) -> bool:
    net, now = path.net, path.timeline
    allowed = {breach[:3] for breach in widest.breaches(now.horizon)} if widest else set()
    overdrawn = path.drawn > now.allowed * (1 + 10 * NOISE) + NOISE * (net.flow * ~net.on_off)[:, None]
    passed = {breach[:3] for breach in path.breaches(now.horizon) if breach.limit != "utility"}
    return passed <= allowed and not overdrawn.any()
