"""Flows on a timeline, and what follows from them: levels, stops, profit and limits passed. NumPy only."""

from collections.abc import Iterator
from functools import cached_property
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from models.network import MOMENT, Array, Mask
from models.schema import Series
from models.timeline import Timeline

NOISE = 1e-6
"""A difference below this share of a quantity's typical size is the solver's, not the plant's."""
LimitKind = Literal[
    "tank_min", "tank_max", "max_step", "utility", "surplus", "demand", "min", "max", "min_run_hours"
]
Steps = TypeVar("Steps", bound=Timeline)


class Breach(NamedTuple):
    limit: LimitKind
    name: str
    step: int
    """The first in which it is passed."""
    amount: float
    """The largest excess in any step."""


class Trajectory(Generic[Steps]):
    """Tables are per hour, by activity, commodity or exchange, and cover the timeline's first `count`
    steps."""

    def __init__(
        self,
        timeline: Steps,
        activities: Array,
        sales: Array,
        trades: Array | None = None,
        unmet: Array | float = 0.0,
        stored: Array | float = 0.0,
    ) -> None:
        """`unmet` is demand that gives way, and `stored` what goes into the utilities' tanks."""
        net = self.net = timeline.net
        self.timeline, self.activities, self.sales = timeline, activities, sales
        self.rates, self.count = activities[: len(net.areas)], activities.shape[1]
        self.span = span = np.s_[:, : self.count]
        self.trades = np.zeros((len(net.exchanges), self.count)) if trades is None else trades
        self.unmet, self.stored, self.hours = unmet, stored, timeline.hours[: self.count]
        gain = net.flows(activities) - sales + timeline.unseen[span]
        if not net.is_chain:
            gain += net.ports @ self.trades + unmet - timeline.demand[span]
        change = np.where(net.is_product[:, None], gain, stored)
        self.levels = timeline.level[:, None] + (change * self.hours).cumsum(axis=1)
        self.drawn = change - gain
        self._breaches: dict[int, list[Breach]] = {}
        """What each utility's balance takes from its free supply. It is negative for a surplus."""

    def with_flows(self, activities: Array, sales: Array) -> "Trajectory[Steps]":
        return Trajectory(self.timeline, activities, sales, self.trades, self.unmet, self.stored)

    @cached_property
    def on(self) -> Mask:
        return (self.rates > 0) | (self.timeline.may_run[self.span] & ~self.net.has_on_off[:, None])

    @cached_property
    def _was_on(self) -> Mask:
        return np.column_stack([self.timeline.was_on, self.on[:, :-1]])

    @cached_property
    def stops(self) -> Mask:
        return self._was_on & ~self.on & self.net.has_on_off[:, None]

    @property
    def starts(self) -> Mask:
        return self.on & ~self._was_on & self.net.has_on_off[:, None]

    @property
    def moves(self) -> Array:
        """The change into each step, for an area that runs before and after."""
        before = np.column_stack([self.timeline.origin, self.rates[:, :-1]])
        return (self.rates - before) * (self._was_on & self.on)

    @cached_property
    def costs(self) -> Array:
        """By step: purchases and the costs of running, starting and stopping, less what `sell` brings."""
        net, timeline, span = self.net, self.timeline, self.span
        switching = net.shutdown_cost @ self.stops
        if net.is_chain:
            return switching
        short = np.maximum(0.0, timeline.trade_min[span] - self.trades) * timeline.shortfall_price[span]
        hourly = net.inward @ (timeline.price[span] * self.trades) + short.sum(axis=0)
        return (
            switching + net.start_cost @ self.starts + (hourly + net.cost.at(self.activities)[0]) * self.hours
        )

    @property
    def profit(self) -> Array:
        return self.net.margin @ self.sales * self.hours - self.costs

    @cached_property
    def beyond_bounds(self) -> Array:
        """By how much each limit is passed, or if negative kept. A mean's is per unit of its area's rate."""
        net, basis = self.net, np.ones((len(self.net.bounds), self.count))
        for row, bound in zip(basis, net.bounds, strict=True):
            if bound.area is not None:
                row[:] = (self.rates if bound.is_mean else self.on)[bound.area]
        return net.upward[:, None] * (
            net.bounded.at(self.activities) - self.timeline.bound[self.span] * basis
        )

    def _cut_short(self) -> Array:
        """By area and step, the hours of `min_run_hours` that a stop leaves undone."""
        starts = self.timeline.starts[: self.count]
        free_from = np.maximum.accumulate(self.starts * (starts + self.net.min_run_hours[:, None]), axis=1)
        left = np.maximum(free_from, self.timeline.committed[:, None]) - starts
        return left * self.stops * (left > MOMENT)

    def breaches(self, steps: int) -> list[Breach]:
        """Each limit that is passed in the first `steps`."""
        if steps in self._breaches:
            return self._breaches[steps]
        found = self._breaches[steps] = []
        for limit, names, excess, size in self._excesses():
            excess = excess[:, :steps]
            if (over := excess > 10 * NOISE * size[:, None]).any():
                rows = np.flatnonzero(over.any(axis=1))
                found += [
                    Breach(limit, names[r], int(over[r].argmax()), float(excess[r].max())) for r in rows
                ]
        return found

    def _excesses(self) -> Iterator[tuple[LimitKind, list[str], Array, Array]]:
        net, names = self.net, self.net.commodities
        size = np.where(net.span > 0, np.minimum(net.span, net.flow), net.flow)
        yield "utility", names, self.drawn - self.timeline.supply[self.span], net.flow * ~net.on_off
        yield "tank_min", names, net.tank_min[:, None] - self.levels, size
        yield "tank_max", names, self.levels - net.tank_max[:, None], size
        if len(net.stepped):
            excess = np.abs(self.moves) - net.max_step[:, None]
            yield "max_step", net.areas, excess, np.minimum(net.max_step, net.max_rate)
        if net.is_chain:
            return
        yield "surplus", names, -self.drawn, net.flow
        yield "demand", names, self.unmet + 0 * self.levels, net.flow
        yield "min_run_hours", net.areas, self._cut_short(), 0 * net.max_rate
        names, size = [bound.name for bound in net.bounds], net.by_bound.unit[:, 0]
        yield "min", names, self.beyond_bounds * (net.upward < 0)[:, None], size
        yield "max", names, self.beyond_bounds * (net.upward > 0)[:, None], size

    def traded(self, kind: str) -> tuple[list[str], Array]:
        """The commodities that have exchanges of this kind, and each one's total by step."""
        chosen = np.abs(self.net.ports) * [exchange.kind == kind for exchange in self.net.exchanges]
        rows = np.flatnonzero(chosen.any(axis=1))
        return [self.net.commodities[row] for row in rows], chosen[rows] @ self.trades


def named(names: list[str], table: Array) -> Series:
    """The first rows of `table`, by name."""
    return dict(zip(names, (table[: len(names)] + 0.0).tolist(), strict=True))  # adding 0 turns -0.0 into 0.0


def named_levels(trajectory: Trajectory, levels: Array) -> Series:
    """Of every product, and of each utility that has a tank."""
    net = trajectory.net
    rows = np.flatnonzero(net.is_product | net.has_tank)
    return named([net.commodities[row] for row in rows], levels[rows])


def named_routes(trajectory: Trajectory, table: Array) -> dict[str, Series]:
    """`table` is by activity."""
    found: dict[str, Series] = {}
    for (area, route), row in zip(trajectory.net.routes, table[len(trajectory.rates) :], strict=True):
        found.setdefault(area, {})[route] = (row + 0.0).tolist()
    return found
