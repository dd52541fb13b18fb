"""The dispatch's timeline: whole hours from one state, with what is wanted in each. NumPy only."""

import math
from datetime import datetime
from functools import cached_property

import numpy as np

from models.days import DAY, HOUR, day_begins, plant_day
from models.network import MOMENT, Array, Mask, Network
from models.state import Hold, Reference, State, by_hour
from models.timeline import Timeline
from models.trajectory import Trajectory

_NO_REFERENCE = Reference()
_SUSPECTED = "it may have stopped"


class DispatchHorizon(Timeline):
    """Advice covers the first `horizon` hours. The default objective looks further."""

    def __init__(self, net: Network, state: State, usual: tuple[Array, Array], hours: int = 0) -> None:
        """`usual` holds the rates and sales that apply to a name with no reference."""
        settings, reference = net.site.dispatch, state.reference or _NO_REFERENCE
        self.horizon = settings.horizon_hours
        keeps_min_rate = settings.weights is None or settings.below_min_rate == "forbid"
        super().__init__(net, state, np.arange(max(hours, self.horizon) + 1), keeps_min_rate=keeps_min_rate)
        self.back_off: Array = (
            np.zeros(self.supply.shape) + (net.stock(state.margins.tanks) * net.has_tank)[:, None]
        )
        self._read_references(reference, *usual)
        if settings.weights is None and self.planned_rates.any():
            self.may_run &= (self.ref_rates > 0) | ~(self.planned_rates & net.has_on_off)[:, None]
        self._apply_holds()
        self._limit_sales(reference)

    def _read_references(self, reference: Reference, rates: Array, sales: Array) -> None:
        net, hours = self.net, self.count
        self.ref_rates = _table(reference.rates, net.areas, hours, rates)
        self.ref_sales = _table(reference.sales, net.commodities, hours, sales) * net.is_product[:, None]
        self.ref_levels = _table(reference.levels, net.commodities, hours, net.target) * net.has_tank[:, None]
        self.planned_rates = _named(reference.rates, net.areas) & ~net.is_service
        self.planned_sales = _named(reference.sales, net.commodities) & net.is_product
        self.planned_levels = _named(reference.levels, net.commodities)
        if reference.levels and hours > self.horizon and net.is_chain:
            # Stock that the plan is building or using goes on doing so after the last level given.
            given = [
                max(self.horizon, len(reference.levels.get(name, self.starts))) for name in net.commodities
            ]
            flow = (net.balance @ self.ref_rates - self.ref_sales) * (self.starts >= np.array(given)[:, None])
            levels = np.clip(self.ref_levels + flow.cumsum(1), net.tank_min[:, None], net.tank_max[:, None])
            self.ref_levels[:, self.horizon :] = levels[:, self.horizon :]

    def _apply_holds(self) -> None:
        net, self.holds = self.net, dict(self.state.holds)
        for name in self.state.suspected:
            self.holds[name] = self._suspect(name)
        for name, hold in self.holds.items():
            self.hold(net.areas.index(name), self.starts < max(1, hold.hours or np.inf) - MOMENT, hold)
        self.low *= self.may_run
        self.high *= self.may_run
        if self.holds and net.is_chain:
            self.allowed = np.maximum(
                self.supply, net.use(self.low * self.must_run) * ~net.is_product[:, None]
            )

    def _suspect(self, name: str) -> Hold:
        """For as long as a stop would last, the area keeps its rate and its utilities, and nothing flows."""
        net, state, area = self.net, self.state, self.net.areas.index(name)
        rate, given = state.suspected_rate(name), state.holds.get(name)
        self.running[area] = self.was_on[area] = rate > 0
        self.origin[area] = rate
        rates = net.activities(rate * (np.arange(len(net.areas)) == area), state.routes)[:, None]
        flows = net.flows(rates) - net.flows(0 * rates)
        lost = np.where(net.is_product[:, None], flows, np.maximum(flows, 0.0))
        self.unseen = self.unseen - lost * (self.starts < net.off_hours[area])
        return Hold(
            low=rate, high=rate, hours=float(net.off_hours[area]), cause=given.cause if given else _SUSPECTED
        )

    def _limit_sales(self, reference: Reference) -> None:
        net = self.net
        for p in net.transported:
            self.most_sales[p] = np.minimum(self.most_sales[p], self._transport(net.products[p]))
        self.limited = _named(reference.sales_limit, net.commodities) & net.is_product
        self.sales_limit = _table(reference.sales_limit, net.commodities, self.count, np.inf * net.flow)
        """The most that may be sold, in total from now, by each hour's end."""
        if reference.sales_limit:
            limits = (reference.sales_limit.get(name, ()) for name in net.commodities)
            given = np.array([max(self.horizon, len(limit)) for limit in limits])
            self.sales_limit += (self.ref_sales * (self.starts >= given[:, None])).cumsum(axis=1)
            self.sales_limit = np.minimum.accumulate(self.sales_limit[:, ::-1], axis=1)[:, ::-1]

    def _transport(self, name: str) -> Array:
        """By hour, what is left of each plant day's transport, spread evenly over the rest of that day."""
        site, today = self.net.site, self.state.today
        day, start = plant_day(site, self.state.time), 0.0
        most = np.full(self.count, np.inf)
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
        while ends[-1] < self.count:
            day += DAY
            ends.append((day_begins(site, day) - now) / HOUR)
        return ends[1:]

    def distance_from(self, levels: Array) -> Array:
        """How far each tank now stands above the path `levels`, whose first entry is an hour away."""
        return self.level + self._planned_flow - levels[:, 0]

    @cached_property
    def _planned_flow(self) -> Array:
        if not self.net.is_chain:
            return np.diff(self.ref_levels[:, :2]).sum(axis=1)
        return (self.net.balance @ self.ref_rates[:, 0] - self.ref_sales[:, 0]) * self.planned_levels

    def local_time(self, hour: int) -> datetime:
        return (self.state.time + int(hour) * HOUR).astimezone(self.net.site.zone)

    @cached_property
    def safe_levels(self) -> tuple[Array, Array]:
        """The tank limits less the back-off. In a tank too small for it, both are the middle."""
        net = self.net
        margin = np.minimum(self.back_off, net.span[:, None] / 2)
        return net.tank_min[:, None] + margin, net.tank_max[:, None] - margin


Hourly = Trajectory[DispatchHorizon]


def within_limit(sales: Array, limit: Array) -> Array:
    """`sales` by hour, each cut as far as keeps their running total within `limit`."""
    over = np.maximum.accumulate(np.maximum(sales.cumsum(axis=1) - limit, 0.0), axis=1)
    return np.maximum(0.0, sales - np.diff(over, prepend=0.0))


def _table(series: dict[str, list[float]], names: list[str], hours: int, missing: Array) -> Array:
    return by_hour(series, names, hours, missing) if series else np.repeat(missing[:, None], hours, axis=1)


def _named(series: dict[str, list[float]], names: list[str]) -> Mask:
    return np.array([name in series for name in names]) if series else np.zeros(len(names), dtype=bool)
