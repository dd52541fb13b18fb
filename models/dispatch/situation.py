"""One state of a site as arrays by hour: what is possible, and what is wanted. NumPy only."""

import math
from datetime import datetime
from functools import cached_property

import numpy as np

from models.days import DAY, HOUR, day_begins, maintenance_shares, plant_day
from models.dispatch.layout import Layout
from models.network import Array, Mask, vector
from models.state import Reference, State, by_hour

_NO_REFERENCE = Reference()


class Situation:
    """Arrays are name by hour, for `hours` from now. Advice covers the first `horizon` of them.

    An area that runs in an hour does so from `low` to `high`. It may only if `may_run`, and has to if
    `must_run`. Utilities are limited to `allowed`, which exceeds `supply` only where holds leave no choice.
    """

    def __init__(self, net: Layout, state: State, usual: tuple[Array, Array], hours: int = 0) -> None:
        """`usual` holds the rates and sales that apply to a name with no reference."""
        self.net, self.state, settings = net, state, net.site.dispatch
        self.horizon = settings.horizon_hours
        self.hours = max(hours, self.horizon)
        self.hour = np.arange(self.hours)
        self.forbids = settings.weights is None or settings.below_min_rate == "forbid"
        """False if rates between 0 and `min_rate` are only penalised."""
        self.back_off: Array = np.zeros((len(net.products), self.hours))
        self._read_present()
        self._read_references(state.reference or _NO_REFERENCE, *usual)
        self._limit_supply()
        self._limit_rates()
        self._apply_holds()
        self._limit_sales(state.reference or _NO_REFERENCE)

    def _read_present(self) -> None:
        net, state = self.net, self.state
        self.measured = vector(state.rates, net.areas)
        self.running: Mask = (self.measured > 0) & (self.measured >= net.running_above)
        self.origin = vector(state.rates | state.setpoints, net.areas) if state.setpoints else self.measured
        """Where the first hour's step limit counts from."""
        self.level = vector(state.levels, net.products) * net.has_tank
        self.locked = np.zeros(len(net.areas), dtype=np.int64)
        """The hours before each area may start."""
        if state.down_hours:
            self.locked = net.locked_steps(vector(state.down_hours, net.areas, np.inf), 1.0) * ~self.running

    def _read_references(self, reference: Reference, rates: Array, sales: Array) -> None:
        net, hours = self.net, self.hours
        self.ref_rates = _table(reference.rates, net.areas, hours, rates)
        self.ref_sales = _table(reference.sales, net.products, hours, sales)
        self.ref_levels = _table(reference.levels, net.products, hours, net.target) * net.has_tank[:, None]
        self.planned_rates = _named(reference.rates, net.areas)
        self.planned_sales = _named(reference.sales, net.products)
        self.planned_levels = _named(reference.levels, net.products)
        if reference.levels and hours > self.horizon:
            # Stock that the plan is building or using goes on doing so after the last level given.
            given = [max(self.horizon, len(reference.levels.get(name, self.hour))) for name in net.products]
            flow = (net.balance @ self.ref_rates - self.ref_sales) * (self.hour >= np.array(given)[:, None])
            levels = np.clip(self.ref_levels + flow.cumsum(1), net.tank_min[:, None], net.tank_max[:, None])
            self.ref_levels[:, self.horizon :] = levels[:, self.horizon :]

    def _limit_supply(self) -> None:
        net = self.net
        self.outlook = _table(self.state.utilities, net.utilities, self.hours, np.ones(len(net.utilities)))
        self.available, self.area_share = self.outlook, np.ones((len(net.areas), self.hours))
        if net.site.maintenance:
            edges = [self.state.time + n * HOUR for n in range(self.hours + 1)]
            self.area_share, left = maintenance_shares(net.site, edges)
            self.available = np.minimum(self.outlook, left)
        self.supply = np.where(self.available > 0, net.capacity[:, None], 0.0) * self.available

    def _limit_rates(self) -> None:
        net = self.net
        self.high = net.max_rate[:, None] * self.area_share
        self.low = np.zeros_like(self.high) + net.least_rate[:, None] * self.forbids
        self.may_run: Mask = (self.high > 0) & (self.high >= self.low) & (self.hour >= self.locked[:, None])
        if net.on_off.any():
            cut_off = net.uses[net.on_off].T @ (self.available[net.on_off] == 0)
            self.may_run &= ~cut_off
            self.high[cut_off] = 0.0  # so that a hold runs the area no faster than it must
        if net.site.dispatch.weights is None and self.planned_rates.any():
            self.may_run &= (self.ref_rates > 0) | ~self.planned_rates[:, None]

    def _apply_holds(self) -> None:
        net = self.net
        self.must_run: Mask = np.zeros(self.high.shape, dtype=bool)
        self.held = np.zeros(len(net.areas), dtype=np.int64)
        """The hours for which each area is held."""
        for name, hold in self.state.holds.items():
            area = net.areas.index(name)
            self.held[area] = min(self.hours, max(1, math.ceil((hold.hours or self.hours) - 1e-9)))
            span = area, slice(self.held[area])
            if hold.low > 0:
                self.may_run[span] = self.must_run[span] = True
                self.low[span] = np.clip(self.low[span], hold.low, hold.high)
                self.high[span] = np.clip(self.high[span], self.low[span], hold.high)
            else:
                self.high[span] = np.minimum(self.high[span], hold.high)
                self.may_run[span] &= (self.high[span] > 0) & (self.high[span] >= self.low[span])
        self.low *= self.may_run
        self.high *= self.may_run
        self.allowed = self.supply
        if self.state.holds:
            self.allowed = np.maximum(self.supply, net.use(self.low * self.must_run))

    def _limit_sales(self, reference: Reference) -> None:
        net = self.net
        self.most_sales = np.zeros((len(net.products), self.hours)) + net.max_sales[:, None]
        for p in net.transported:
            self.most_sales[p] = np.minimum(self.most_sales[p], self._transport(net.products[p]))
        self.limited = _named(reference.sales_limit, net.products)
        self.sales_limit = _table(reference.sales_limit, net.products, self.hours, np.inf * net.flow)
        """The most that may be sold, in total from now, by each hour's end."""
        if reference.sales_limit:
            limits = (reference.sales_limit.get(name, ()) for name in net.products)
            given = np.array([max(self.horizon, len(limit)) for limit in limits])
            self.sales_limit += (self.ref_sales * (self.hour >= given[:, None])).cumsum(axis=1)
            self.sales_limit = np.minimum.accumulate(self.sales_limit[:, ::-1], axis=1)[:, ::-1]

    def _transport(self, name: str) -> Array:
        """By hour, what is left of each plant day's transport, spread evenly over the rest of that day."""
        site, today = self.net.site, self.state.today
        day, start = plant_day(site, self.state.time), 0.0
        most = np.full(self.hours, np.inf)
        for end in self.day_ends:
            left, hours = site.products[name].transport_limit(day), end - start
            if start == 0 and today is None:
                hours = end + (self.state.time - day_begins(site, day)) / HOUR
            elif start == 0 and today is not None:
                left = max(0.0, left - today.sold.get(name, 0.0))
            touched = slice(math.floor(start + 1e-9), math.ceil(end - 1e-9))
            most[touched] = np.minimum(most[touched], left / hours)
            day, start = day + DAY, end
        return most

    @cached_property
    def day_ends(self) -> list[float]:
        """The hours from now to the end of each plant day in view."""
        site, now = self.net.site, self.state.time
        day, ends = plant_day(site, now), [0.0]
        while ends[-1] < self.hours:
            day += DAY
            ends.append((day_begins(site, day) - now) / HOUR)
        return ends[1:]

    def distance_from(self, levels: Array) -> Array:
        """How far each tank now stands above the path `levels`, whose first entry is an hour away."""
        return self.level + self._planned_flow - levels[:, 0]

    @cached_property
    def _planned_flow(self) -> Array:
        return (self.net.balance @ self.ref_rates[:, 0] - self.ref_sales[:, 0]) * self.planned_levels

    def local_time(self, hour: int) -> datetime:
        return (self.state.time + int(hour) * HOUR).astimezone(self.net.site.zone)

    @cached_property
    def safe_levels(self) -> tuple[Array, Array]:
        """The tank limits less the back-off. In a tank too small for it, both are the middle."""
        net = self.net
        margin = np.minimum(self.back_off, net.span[:, None] / 2)
        return net.tank_min[:, None] + margin, net.tank_max[:, None] - margin


def _table(series: dict[str, list[float]], names: list[str], hours: int, missing: Array) -> Array:
    return by_hour(series, names, hours, missing) if series else np.repeat(missing[:, None], hours, axis=1)


def _named(series: dict[str, list[float]], names: list[str]) -> Mask:
    return np.array([name in series for name in names]) if series else np.zeros(len(names), dtype=bool)
