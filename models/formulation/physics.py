"""All the families that every optimiser shares, on one timeline."""

from typing import TypeVar

import numpy as np

from models.formulation.balance import balance, exchanges
from models.formulation.commitment import least_run_times, start_up_times, stops_and_starts
from models.formulation.rates import Rates, always_on, rate_range, route_rates, sum_limits
from models.formulation.soft import Slack
from models.network import Array, Index
from models.solver.matrix import ABSENT, values_at
from models.solver.program import Linear, Program
from models.timeline import Timeline
from models.trajectory import NOISE, Trajectory

Steps = TypeVar("Steps", bound=Timeline)


class Physics:
    """Writes the limits into `program`, with every cost of running as money. Margins are the caller's.

    The caller also shapes `sales` and `level`, as the pieces that its objective needs.
    """

    def __init__(
        self,
        program: Program,
        timeline: Timeline,
        slack: Slack,
        sales: Linear,
        level: Linear | None,
        pivot: Array | None = None,
    ) -> None:
        self.program, self.timeline, self.slack, self.sales, self.level = (
            program,
            timeline,
            slack,
            sales,
            level,
        )
        net = self.net = timeline.net
        self.always_on = always_on(timeline)
        self.on, self.up_to_pivot, self.over_pivot = rate_range(program, timeline, pivot)
        self.rate = Linear((self.on, timeline.low), self.up_to_pivot, self.over_pivot)
        self.rates = Rates(Linear(self.on), self.rate, route_rates(program, timeline, self.on, self.rate))
        self.balance = balance(program, timeline, self.rates, sales, level)
        self.stop = np.full(self.on.shape, ABSENT)
        if timeline.has_memory and timeline.keeps_min_rate:
            self.stop, start = stops_and_starts(program, timeline, self.on)
            start_up_times(program, timeline, self.on, self.stop)
            if net.min_run_hours.any():
                least_run_times(program, timeline, self.on, start, slack)
        self.trades, self.unmet = self.on[:0], np.full(self.balance.shape, ABSENT)
        if not net.is_chain:
            self.trades = exchanges(program, timeline, self.balance)
            self._charge_running()
            self._give_way()
            if net.bounds:
                sum_limits(program, timeline, self.rates, slack, bool(timeline.must_run.any()))

    def _charge_running(self) -> None:
        cost, areas, hours = self.net.cost, len(self.net.areas), self.timeline.hours
        self.program.charge(self.rate, cost.per_unit.T[:areas] * hours)
        self.program.charge(self.rates.route, cost.per_unit.T[areas:] * hours)
        self.program.charge(self.on, (cost.fixed - cost.idle).T * hours)
        self.program.offset += float(cost.idle.sum() * hours.sum())

    def _give_way(self) -> None:
        """Even a site at rest has demands and idle flows. These let its balances hold all the same."""
        net, timeline, axis, hours = self.net, self.timeline, self.net.by_commodity, self.timeline.hours
        idle = net.net_terms.idle
        draws = timeline.demand + np.maximum(-idle, 0).sum(axis=1, keepdims=True)
        self.unmet = self.slack.allow("demand", "unmet", axis, timeline.demand)
        self.program.put(self.balance, self.unmet, hours)
        # Under a hold, products and tanks pass their limits through their levels.
        loose = timeline.must_run.any() & ~(net.is_product | net.has_tank)[:, None]
        for name, sign, most in (
            ("overdrawn", 1, draws - timeline.demand),
            ("spilt", -1, np.maximum(idle, 0).sum(axis=1, keepdims=True)),
        ):
            passed = self.slack.allow(
                "overflow", name, axis, np.where(net.on_off[:, None], 0.0, np.where(loose, np.inf, most))
            )
            self.program.put(self.balance, passed, sign * hours)

    def trajectory(self, x: Array, on: Steps, steps: Index | slice = slice(None)) -> Trajectory[Steps]:
        """The solution `x`, with the solver's rounding taken out, for these `steps` of the timeline `on`."""
        net, timeline = self.net, self.timeline
        running = values_at(x, self.on) > 0.5
        rates = snapped(self.rate.at(x), net.max_rate, timeline.low, timeline.high) * running
        sales = snapped(self.sales.at(x), net.flow, 0.0, timeline.most_sales)
        if net.is_chain:
            return Trajectory(on, rates[:, steps], sales[:, steps])
        routes = (
            snapped(values_at(x, self.rates.route), net.route_max, 0.0, np.inf) * running[net.route_owner]
        )
        trades = snapped(values_at(x, self.trades), net.flow[net.traded], 0.0, timeline.trade_max)
        unmet = snapped(values_at(x, self.unmet), net.flow, 0.0, timeline.demand)
        stored = np.zeros(sales.shape)
        if self.level is not None:
            stored = np.diff(self.level.at(x), prepend=timeline.level[:, None]) / timeline.hours
        tables = (np.vstack([rates, routes]), sales, trades, unmet, stored)
        return Trajectory(on, *(table[:, steps] for table in tables))


def snapped(values: Array, size: Array, low: Array | float, high: Array | float) -> Array:
    """`values` within their bounds, and exactly on one where they are a hair from it."""
    close = 0.01 * NOISE * size[:, None]
    return np.where(values <= low + close, low, np.where(values >= high - close, high, values))
