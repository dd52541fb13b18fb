"""The site's limits and prices, step by step from one state. NumPy only.

The steady state, the plan, the dispatch and hindsight differ in their timelines, and share all else.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from models.days import HOUR, maintenance_shares
from models.network import MOMENT, Array, Index, Mask, Network, vector, whole_steps
from models.site.varying import Varying, step_means, table_means
from models.state import Hold, State, by_hour

_ROUNDING_SHARE = 1e-9
"""So that held routes never sum to less than their area's rate."""
_LEAST = ("high", "route_high", "may_run", "available", "area_share", "supply", "allowed", "most_sales")
_GREATEST = ("low", "must_run")
_MEAN = ("demand", "unseen", "price", "trade_max", "trade_min", "shortfall_price", "bound")


class Timeline:
    """Tables are by area, commodity, exchange or limit, and then by step. Times are hours from the state's.

    Rates are constant within a step, so a level that keeps its limits at both ends keeps them between. An
    area that runs in a step does so from `low` to `high`. It may only if `may_run`, and has to if `must_run`.
    """

    typical_hours = 1.0
    """A typical step's length, by which amounts are scaled."""
    has_memory = True
    """Whether stops and starts have consequences."""

    def __init__(
        self, net: Network, state: State, edges: NDArray[Any], *, keeps_min_rate: bool = True
    ) -> None:
        self.net, self.state, self.keeps_min_rate, self.holds = net, state, keeps_min_rate, state.holds
        self._set_edges(edges)
        self._read_present()
        self._limit_supply()
        self._limit_rates()
        self._read_values()

    def _set_edges(self, edges: NDArray[Any]) -> None:
        self.edges, self.starts, self.hours = edges, edges[:-1], edges[1:] - edges[:-1]
        self.count = len(self.hours)
        self._is_hourly = edges.dtype.kind == "i" and edges[-1] == self.count

    def _read_present(self) -> None:
        net, state = self.net, self.state
        self.measured = vector(state.rates, net.areas)
        self.running: Mask = (self.measured > 0) & (self.measured >= net.running_threshold)
        self.was_on: Mask = self.running | ~net.has_on_off
        self.origin = vector(state.rates | state.setpoints, net.areas) if state.setpoints else self.measured
        """Where the first step limit counts from."""
        self.origin = np.maximum(self.origin, 0.0)
        self.level = net.stock(state.levels) * net.has_tank
        self.locked, self.warming, self.committed = np.zeros((3, len(net.areas)))
        """The hours until each area's start-up time is over, until it can be warm, and until it may stop."""
        if state.down_hours:
            self.locked = 1.0 * net.locked_steps(vector(state.down_hours, net.areas, np.inf)) * ~self.was_on
        if not net.is_chain:
            left = net.warmup_hours - vector(state.warming_hours, net.areas)
            self.warming = np.maximum(0.0, whole_steps(left)) * ~self.was_on
            left = net.min_run_hours - vector(state.up_hours, net.areas, np.inf)
            self.committed = np.maximum(0.0, left) * self.running

    def _shares(self) -> tuple[Array, Array]:
        """The least share of each area, and of each utility, that is left at any time in each step."""
        net, state = self.net, self.state
        areas, utilities = self._least(state.areas, net.areas), self._least(state.utilities, net.utilities)
        self.area_outlook, self.outlook = areas, utilities
        """The same, with maintenance left out."""
        if not net.site.maintenance:
            return areas, utilities
        left = maintenance_shares(net.site, [state.time + edge * HOUR for edge in self.edges.tolist()])
        return np.minimum(areas, left[0]), np.minimum(utilities, left[1])

    def _least(self, shares: Mapping[str, Sequence[float]], names: list[str]) -> Array:
        if not shares:
            return np.ones((len(names), self.count))
        table = by_hour(shares, names, math.ceil(self.edges[-1] - MOMENT) + (not self._is_hourly), 1.0)
        if self._is_hourly:
            return table
        firsts = np.floor(self.starts + MOMENT).astype(int)
        ends = np.maximum(np.ceil(self.edges[1:] - MOMENT).astype(int), firsts + 1)
        return np.column_stack([table[:, a:b].min(axis=1) for a, b in zip(firsts, ends, strict=True)])

    def _limit_supply(self) -> None:
        net = self.net
        self.available = np.ones((len(net.commodities), self.count))
        self.area_share, self.available[net.utility_rows] = self._shares()
        self.supply = np.where(self.available > 0, net.capacity[:, None], 0.0) * self.available
        """What is free to take."""
        self._unmet_base = self._take_base_loads()
        self.allowed = self.supply
        """More than `supply` only where holds leave no choice."""
        self.most_sales = np.zeros(self.supply.shape) + net.max_sales[:, None]

    def _take_base_loads(self) -> Array | float:
        """Base loads and missing supply come out of the free supply. Returns what that cannot cover."""
        net = self.net
        if not (self.state.missing or net.corrections.base_loads):
            return 0.0
        drawn = np.zeros(self.supply.shape) + net.base_load[:, None]
        for name, amounts in self.state.missing.items():
            hourly = step_means(
                np.arange(len(amounts), dtype=float), np.array(amounts), self.edges.astype(float)
            )
            drawn[len(net.products) + net.utilities.index(name)] += hourly
        covered = np.where(net.on_off[:, None] | (self.supply == 0), 0.0, np.minimum(drawn, self.supply))
        self.supply = self.supply - covered
        return (drawn - covered) * ~net.on_off[:, None]

    def _limit_rates(self) -> None:
        net = self.net
        self.high = net.max_rate[:, None] * self.area_share
        self.low = np.zeros_like(self.high) + net.least_rate[:, None] * self.keeps_min_rate
        self.route_high = np.zeros((len(net.routes), self.count)) + net.route_max[:, None]
        if net.on_off.any():
            cut_off = net.needs[net.on_off].T @ (self.available[net.on_off] == 0)
            self.high[cut_off[: len(net.areas)]] = 0.0
            self.route_high[cut_off[len(net.areas) :]] = 0.0
        ready = np.maximum(self.locked, self.warming)[:, None]
        self.may_run: Mask = (self.high > 0) & (self.high >= self.low) & (self.starts >= ready - MOMENT)
        self.switches: Mask = net.has_on_off if self.keeps_min_rate else net.used.fixed.max(axis=0) > 0
        """The areas for which running is a choice of its own."""
        self.must_run, self.under_hold = np.zeros((2, *self.high.shape), dtype=bool)

    def _read_values(self) -> None:
        net = self.net
        self.demand = self.unseen = np.zeros(self.supply.shape)
        """`unseen` is a flow that the rates do not account for."""
        self.price = self.trade_max = self.trade_min = self.shortfall_price = self.bound = self.demand[:0]
        if net.is_chain:
            return
        self.demand = np.maximum(np.maximum(self.means(net.demand), 0.0) + self._unmet_base, 0.0)
        self.bound = self.means([bound.value for bound in net.bounds])
        self.price = self.means([exchange.price for exchange in net.exchanges])
        self.shortfall_price = np.maximum(self.means([e.shortfall_price for e in net.exchanges]), 0.0)
        most = np.maximum(self.means([exchange.max for exchange in net.exchanges], np.inf), 0.0)
        share = np.where(net.inward[:, None] > 0, self.available[net.traded], 1.0)
        most = np.where(share > 0, most, 0.0) * share
        self.trade_min = np.clip(self.means([exchange.min for exchange in net.exchanges]), 0.0, most)
        self.trade_max = np.where(np.isfinite(most), most, self._reach(most))

    def _reach(self, most: Array) -> Array:
        """All that the site could ever put through an exchange with no `max`, so that no trade is endless."""
        net = self.net
        through = np.abs(net.ports) @ np.where(np.isfinite(most), most, self.trade_min) + self.demand
        sales = np.where(np.isfinite(net.max_sales), net.max_sales, net.flow)
        free = np.where(net.on_off, 0.0, net.capacity)
        return (through + (net.most_made + net.most_used + sales + free + net.tank_max)[:, None])[net.traded]

    def means(self, values: Sequence[Varying | None], missing: float = 0.0) -> Array:
        """By value and step."""
        table, edges = np.empty((len(values), self.count)), self.edges.astype(float)
        for row, value in zip(table, values, strict=True):
            if isinstance(value, str):
                hourly = self.series(value)
                row[:] = step_means(np.arange(len(hourly), dtype=float), hourly, edges)
            elif isinstance(value, dict):
                row[:] = table_means(value, self.net.site.zone, self.state.time, edges)
            else:
                row[:] = missing if value is None else value
        return table

    def series(self, name: str) -> Array:
        """By hour. The last value holds."""
        return np.array(self.state.series[name])

    def hold(self, area: int, steps: Mask, hold: Hold) -> None:
        """Keep `area` within `hold` in these steps, whatever else must give way."""
        span = area, steps
        self.under_hold[span] = True
        if tops := hold.route_tops():
            for row in np.flatnonzero(self.net.route_owner == area):
                self.route_high[row, steps] = tops.get(self.net.routes[row][1], 0.0) * (1 + _ROUNDING_SHARE)
        if hold.low > 0:
            self.may_run[span] = self.must_run[span] = True
            self.low[span] = np.clip(self.low[span], hold.low, hold.high)
            self.high[span] = np.clip(self.high[span], self.low[span], hold.high)
            return
        self.high[span] = np.minimum(self.high[span], hold.high)
        self.may_run[span] &= (self.high[span] > 0) & (self.high[span] >= self.low[span])
        if self.net.warmup_hours[area] and steps.any() and not self.may_run[span][-1]:
            # No start can be ordered during the hold.
            warm = self.edges[1:][steps][-1] + self.net.warmup_hours[area]
            self.may_run[area] &= steps | (self.starts >= warm - MOMENT)

    def restarts(self) -> Index:
        """By area and step: the first step in which it may run again, if it stops in this one."""
        return np.searchsorted(self.starts, self.starts + self.net.off_hours[:, None] - MOMENT)

    def least(self, table: Array, edges: Index) -> Array:
        """`table` for longer steps. `edges` number the present steps at which those begin and end."""
        return np.minimum.reduceat(table[:, : edges[-1]], edges[:-1], axis=1)

    def mean(self, table: Array, edges: Index) -> Array:
        """As `least`, for steps of one length."""
        return np.add.reduceat(table[:, : edges[-1]], edges[:-1], axis=1) / (edges[1:] - edges[:-1])

    def coarsened(self, edges: Index) -> Self:
        """The same limits on longer steps, each of which keeps the tightest limit that it spans."""
        coarse = copy.copy(self)
        coarse._set_edges(self.edges[edges])
        for key in (*_LEAST, *_GREATEST, *_MEAN):
            table = getattr(self, key)
            if not len(table):
                table = table[:, : coarse.count]
            elif key in _MEAN:
                table = self.mean(table, edges)
            else:
                table = (np.minimum if key in _LEAST else np.maximum).reduceat(
                    table[:, : edges[-1]], edges[:-1], 1
                )
            setattr(coarse, key, table)
        coarse.low = coarse.low * coarse.may_run
        coarse.high = np.maximum(coarse.low, coarse.high) * coarse.may_run
        return coarse
