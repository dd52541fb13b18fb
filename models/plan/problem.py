"""Everything that one plan is made from, as arrays, and what a schedule of rates and sales leads to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.network import Array, Mask, Network, vector
from models.orders import OrderLine
from models.plan.costs import default_costs, given_costs
from models.plan.demand import tabulate
from models.plan.horizon import lay_out
from models.site import Site
from models.state import DaySoFar, State

_LOOK_AHEAD_DAYS = (5, 14)
_GIVING_WAY = 1e3
"""How many times dearer it is to pass a limit than anything else that the objective prices."""
_GRACE_HOURS = 12.0
"""No area is stopped only to bring a tank back within its limits sooner than this."""


@dataclass(frozen=True)
class Schedule:
    """A plan's decisions, by step. Levels, backlog and costs follow from them."""

    rates: Array
    shipped: Array
    forecast_sales: Array

    @property
    def on(self) -> Mask:
        return self.rates > 0


class Problem:
    """With default weights the days run on past `horizon_days`, so that the end is not in the plan shown."""

    def __init__(self, site: Site, state: State, orders: Sequence[OrderLine]) -> None:
        self.site, self.state = site, state
        self.net = net = Network(site)
        weights = site.plan.weights
        extra = (
            0 if weights is not None else int(np.clip(net.startup_steps(24.0).max() + 2, *_LOOK_AHEAD_DAYS))
        )
        self.horizon = horizon = lay_out(site, net, state, site.plan.horizon_days + extra)
        self.demand = tabulate(site, net, state, orders, horizon.days)
        self.costs = (
            default_costs(net, horizon, self.demand)
            if weights is None
            else given_costs(weights, net, horizon)
        )
        self.start_levels = vector(state.levels, net.products) * net.has_tank
        self.start_rates = np.maximum(0.0, vector(state.rates, net.areas))
        self.made_earlier = vector((state.today or DaySoFar()).made, net.areas)
        # A level measured outside its limits may stay there at a price, but never get worse.
        self.floor = np.minimum(net.tank_min, self.start_levels)
        self.ceiling = np.maximum(net.tank_max, self.start_levels)
        self.supply = np.where(horizon.utility_share > 0, net.capacity[:, None], 0.0) * horizon.utility_share
        self.most_sales = np.outer(net.max_sales, horizon.hours)
        self.rate_levels = [np.unique(area.rate_levels) for area in site.areas.values()]

        flow = 24 * (np.abs(net.balance) * net.max_rate).max(axis=1)
        self.size = np.where(
            flow > 0, flow, np.where(net.tank_max > 0, net.tank_max, 24 * net.max_rate.max())
        )
        """A typical amount of each product, by which the solvers' numbers are scaled."""
        self.money = self._typical_cost()
        self.dearest = max(self.money, (self._unit_costs() * self.size).max(), net.shutdown_cost.max())
        """The most that one area's or product's day can cost."""
        self.outside_limits, self.under_hold = self._prices_of_giving_way()
        self.change_of, self.change_start = self._changes()
        linked = 1.0 * (net.balance != 0)
        self.neighbours: Mask = (linked.T @ linked > 0) | np.eye(len(net.areas), dtype=bool)
        """Area by area: whether the two make or use a common product."""

    def _unit_costs(self) -> Array:
        costs = self.costs
        tables = (costs.backlog[:, None], costs.forecast, costs.outside_band, costs.below_target)
        return np.abs(np.hstack(tables)).max(axis=1)

    def _typical_cost(self) -> float:
        """A typical cost of one area's or product's day, by which the objective is scaled."""
        by_area = np.r_[self.net.shutdown_cost, self.costs.rate_change * 24 * self.net.max_rate]
        for amounts in (self._unit_costs() * self.size, by_area):
            if amounts.any():
                costs = amounts[amounts > 0]
                # Scaled below the solver's tolerance, a very cheap product would not be planned at all.
                return float(min(np.median(costs), max(1e3 * costs.min(), 1e-5 * costs.max())))
        return 1.0

    def _prices_of_giving_way(self) -> tuple[Array, Array]:
        """Per mass unit: outside a tank's limits at each step's end, and made short of a hold."""
        urgency = np.where(self.horizon.edges[1:] < _GRACE_HOURS, 1.0, _GIVING_WAY) * self.horizon.hours / 24
        return np.outer(self.dearest / self.size, urgency), _GIVING_WAY * self.dearest / (
            24 * self.net.max_rate
        )

    def _changes(self) -> tuple[Array, Array]:
        """The changes that `rate_change` prices are `rates @ change_of`, with `change_start` added.

        Given weights compare the days' amounts. The defaults compare rates, which a short day leaves alone.
        """
        horizon = self.horizon
        steps = len(horizon.hours)
        by_day = self.site.plan.weights is not None
        amounts = horizon.by_day(np.diag(horizon.hours)) if by_day else 24 * np.eye(steps)
        start = np.zeros((len(self.net.areas), amounts.shape[1]))
        if by_day:
            start[:, 0] = self.made_earlier if self.state.today else self.start_rates * horizon.elapsed
        return np.diff(amounts, prepend=0.0), np.diff(start, prepend=24 * self.start_rates[:, None])

    @property
    def can_give_way(self) -> bool:
        net = self.net
        return bool(self.horizon.held.any() or outside(self.start_levels, net.tank_min, net.tank_max).any())

    def worst_of(self, failing: Mask, shares: Array) -> list[int]:
        """Of areas that cannot all run, those to give up: among neighbours, the furthest from running."""
        failing, chosen = failing.copy(), []
        for a in np.argsort(shares, kind="stable").tolist():
            if failing[a]:
                chosen.append(a)
                failing &= ~self.neighbours[a]
        return chosen

    def levels(self, schedule: Schedule) -> Array:
        made = self.net.balance @ schedule.rates * self.horizon.hours
        return self.start_levels[:, None] + np.cumsum(
            made - schedule.shipped - schedule.forecast_sales, axis=1
        )

    def backlog(self, schedule: Schedule) -> Array:
        return np.cumsum(self.demand.firm - self.horizon.by_day(schedule.shipped), axis=1)

    def stops(self, on: Mask) -> Mask:
        return np.c_[self.horizon.was_on, on[:, :-1]] & ~on

    def cost(self, schedule: Schedule) -> float:
        """The objective, without the price of any limit that gives way."""
        net, costs, levels = self.net, self.costs, self.levels(schedule).T
        changes = np.abs(schedule.rates @ self.change_of + self.change_start)
        return float(
            costs.backlog @ self.backlog(schedule).sum(axis=1)
            - np.vdot(costs.forecast, self.horizon.by_day(schedule.forecast_sales))
            - costs.forecast[:, 0] @ self.demand.forecast_earlier
            + net.shutdown_cost @ self.stops(schedule.on).sum(axis=1)
            + np.vdot(costs.outside_band.T, outside(levels, net.band_low, net.band_high))
            + np.vdot(costs.below_target.T, np.maximum(0.0, net.target - levels))
            + np.vdot(costs.above_target.T, np.maximum(0.0, levels - net.target))
            + costs.rate_change @ changes.sum(axis=1)
        )

    def given_way(self, schedule: Schedule) -> tuple[Array, Array]:
        """By step: how far each level is outside its limits, and how far each rate is short of its hold."""
        net = self.net
        levels = outside(self.levels(schedule).T, net.tank_min, net.tank_max).T
        rates = np.maximum(0.0, self.horizon.held - schedule.rates)
        levels[(self.floor == net.tank_min) & (self.ceiling == net.tank_max)] = 0.0
        return levels * (levels > 1e-7 * self.size[:, None]), rates * (rates > 1e-7 * net.max_rate[:, None])

    def penalty(self, schedule: Schedule) -> float:
        levels, rates = self.given_way(schedule)
        return float(np.vdot(self.outside_limits, levels) + self.under_hold @ rates @ self.horizon.hours)

    def plain_bound(self) -> float:
        """No plan costs less: every forecast that earns is sold, and nothing else costs anything."""
        costs, demand = self.costs, self.demand
        sold = np.minimum(demand.forecast, np.minimum(demand.transport, self.horizon.by_day(self.most_sales)))
        return float(
            np.minimum(0.0, costs.backlog) @ np.cumsum(demand.firm, axis=1).sum(axis=1)
            - np.vdot(np.maximum(0.0, costs.forecast), sold)
            - costs.forecast[:, 0] @ demand.forecast_earlier
        )


def outside(values: Array, low: Array, high: Array) -> Array:
    """How far each value is outside its range."""
    return np.maximum(0.0, np.maximum(low - values, values - high))
