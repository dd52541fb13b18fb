"""Everything that one plan is made from, as arrays."""

import statistics
from collections.abc import Sequence

import numpy as np

from models.network import Array, Mask, Network, vector, whole_steps
from models.orders import OrderLine
from models.plan.costs import default_costs, given_costs
from models.plan.demand import tabulate
from models.plan.horizon import PlanHorizon
from models.site import Site
from models.site.varying import DAY_HOURS
from models.state import DaySoFar, State

_LOOK_AHEAD_DAYS = (5, 14)
"""The least and the most that are planned beyond those shown."""
_GIVING_WAY = 1e3
"""How many times dearer it is to pass a limit than anything else that the objective prices."""
_GRACE_HOURS = 12.0
"""No area is stopped only to bring a tank back within its limits sooner than this."""


def hours_in_plan(site: Site) -> int:
    return (site.plan.horizon_days + _LOOK_AHEAD_DAYS[1] + 1) * DAY_HOURS


class PlanProblem:
    """With default weights the days run on past `horizon_days`, so that the end is not in the plan shown."""

    def __init__(self, site: Site, state: State, orders: Sequence[OrderLine]) -> None:
        self.site, self.state = site, state = site, state.with_series(site, hours_in_plan(site))
        self.net = net = Network(site, state.usual_series, state.corrections)
        weights, longest = site.plan.weights, whole_steps(net.startup_hours, DAY_HOURS).max()
        extra = 0 if weights is not None else int(np.clip(longest + 2, *_LOOK_AHEAD_DAYS))
        self.horizon = horizon = PlanHorizon(net, state, site.plan.horizon_days + extra)
        self.demand = tabulate(site, net, state, orders, horizon.days)
        self.costs = (
            default_costs(net, horizon, self.demand)
            if weights is None
            else given_costs(weights, net, horizon)
        )
        self.made_earlier = vector((state.today or DaySoFar()).made, net.areas)
        # A level measured outside its limits may stay there at a price, but never get worse.
        self.floor, self.ceiling = (
            np.minimum(net.tank_min, horizon.level),
            np.maximum(net.tank_max, horizon.level),
        )
        self.size = DAY_HOURS * net.flow
        """A typical amount of each commodity."""
        self.money = self._typical_cost()
        self.dearest = max(self.money, (self._unit_costs() * self.size).max(), net.shutdown_cost.max())
        """The most that one area's or product's day can cost."""
        urgency = np.where(horizon.edges[1:] < _GRACE_HOURS, 1.0, _GIVING_WAY) * horizon.hours / DAY_HOURS
        self.outside_limits = np.outer(self.dearest / self.size, urgency)
        self.under_hold = _GIVING_WAY * self.dearest / (DAY_HOURS * net.max_rate)
        """Prices per unit: outside a tank's limits at each step's end, and made short of a hold."""
        self.linked: Mask = (net.takes | net.gives) & net.can_glut[:, None]
        """Commodity by area: whether the two are tied by a balance."""
        self.neighbours: Mask = (self.linked.T @ (1.0 * self.linked) > 0) | np.eye(len(net.areas), dtype=bool)
        self.slow = np.flatnonzero(net.max_step < (net.max_rate - net.least_rate) / DAY_HOURS)
        """The areas that need more than a day to cross their range. Other ramps are the dispatch's."""
        is_outside = outside(horizon.level, net.tank_min, net.tank_max).any()
        self.can_give_way = bool(horizon.held.any() or is_outside or len(self.slow) or not net.is_chain)

    def past_step_limit(self) -> Array:
        """By slow area and step, the price per unit of a fall beyond `max_step`.

        After an upset it is about that of a stop, as in the dispatch. Otherwise a stop comes first.
        """
        net, slow = self.net, self.slow
        upset = self.horizon.upsets(self.neighbours)[slow]
        return (self.dearest / net.max_rate[slow, None]) * np.where(upset, 1.0, _GIVING_WAY)

    def _unit_costs(self) -> Array:
        costs = self.costs
        tables = (costs.backlog[:, None], costs.forecast, costs.outside_band, costs.below_target)
        return np.abs(np.hstack(tables)).max(axis=1)

    def _typical_cost(self) -> float:
        """A typical cost of one area's or product's day, by which the objective is scaled."""
        net = self.net
        if not net.is_chain:
            return DAY_HOURS * net.money
        by_area = np.r_[net.shutdown_cost, self.costs.rate_change * DAY_HOURS * net.max_rate]
        for amounts in (self._unit_costs() * self.size, by_area):
            if amounts.any():
                costs = amounts[amounts > 0]
                # Scaled below the solver's tolerance, a very cheap product would not be planned at all.
                return float(min(statistics.median(costs), max(1e3 * costs.min(), 1e-5 * costs.max())))
        return 1.0

    def backlog(self, shipped: Array) -> Array:
        """By commodity, at each day's end."""
        return np.cumsum(self.demand.firm - self.horizon.by_day(shipped), axis=1)


def outside(values: Array, low: Array, high: Array) -> Array:
    """How far each value is outside its range."""
    return np.maximum(0.0, np.maximum(low - values, values - high))
