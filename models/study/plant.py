"""The unforgiving plant that `study` and the simulator share.

Purchases, vents, tanks and swing areas close each balance. Where they cannot, areas are throttled by one
factor. One that is throttled under `min_rate` trips, and then stays off for `startup_hours`.
"""

import copy
from collections.abc import Collection, Mapping
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from models.corrections import NO_CORRECTIONS, Corrections
from models.days import HOUR, maintenance_shares, plant_day
from models.network import Array, Mask, Network
from models.series import TimeSeries
from models.site import Site, Utility
from models.study.flows import PlantFlows
from models.study.squeeze import Squeeze, Swing
from models.study.trading import Trading

TOLERANCE = 1e-3
"""The share by which a rate may miss a limit unpunished, as solvers and Float nodes round."""
LEVEL_HOURS = 8.0
"""The time constant with which local control brings a tank back to its target."""
_TINY = 1e-9
"""What rounding can leave of an amount or a time that should be 0."""
_NO_RATE_SHARE = 1e-6
"""A rate below this share of `max_rate` is 0."""
_LEAST_NOISY_SHARE = 0.75
"""Noise leaves at least this share of a rate, so that it never looks like a stop."""
_BEYOND_CURVE_SHARE = 0.1
"""A signal at either end of its curve stands this share of the span beyond it, clear of its noise."""


class PlantStep(NamedTuple):
    """What happened in one step. Flows are means per hour."""

    rates: Array
    sales: Array
    available: Array
    """By utility, with maintenance counted."""
    demand: Array
    """By utility, what the running areas tried to draw."""
    stopped: Mask
    """Areas that stopped in this step, by order or by a trip."""
    at_limit: Mask
    """Commodities whose tank ran empty or full, and so held a flow back."""
    routes: Array
    bought: Array
    disposed: Array
    unmet: Array
    """By commodity, as are the two before."""
    profit: Array
    """The money of the whole step."""
    added: Array
    """By area, the value that it added in the step, less its costs."""


class Plant:
    """Arrays follow the site file's order, with the products before the utilities.

    An area rides through `trip_hours` below its `min_rate` before it trips; a complete cut trips it at once.
    Rates follow their setpoints with the time constant `response_hours`. `errors` are those of the site file.
    With `noise`, each area's rate misses its setpoint by `rate_noise`, drawn anew for every hour.
    """

    def __init__(
        self,
        site: Site,
        start: datetime,
        rates: Array,
        levels: Array,
        *,
        routes: Array | None = None,
        series: Mapping[str, TimeSeries] = {},
        errors: Corrections = NO_CORRECTIONS,
        response_hours: float = 0.0,
        trip_hours: float = 0.0,
        noise: np.random.Generator | None = None,
    ) -> None:
        self.site, self.start, self.trip_hours, self._noise, self.series = (
            site,
            start,
            trip_hours,
            noise,
            series,
        )
        self.net, self.flows = net, flows = Network(site, corrections=errors), PlantFlows(site, errors)
        self._response_hours, self._lagged = response_hours, rates.astype(float)
        self.hour = 0.0
        """Since `start`."""
        self.rates, self.levels = rates.astype(float), np.zeros(len(net.commodities))
        self.levels[: len(levels)] = levels * net.has_tank[: len(levels)]
        self.legs = self._asked_legs = flows.legs(self.rates, routes)
        self.down_hours = np.where(rates > 0, 0.0, np.inf)
        self.stops = np.zeros(len(net.areas), dtype=int)
        self.area_limit = np.ones(len(net.areas))
        """The share of each area that disturbances leave."""
        self._routes, self._last_demand = routes, net.usual(net.demand) + net.base_load
        self._size = np.maximum(np.abs(flows.net_slope) @ net.max_rate[flows.area_of], _TINY)
        headers = [None] * len(net.products) + [utility.header for utility in site.utilities.values()]
        self._harmless = np.array([h.deadband * h.gain if h else 0.0 for h in headers])
        self._hours_low, self.warm_hours = np.zeros((2, len(net.areas)))
        self._error, self._errors_drawn = np.zeros(len(net.areas)), 0
        self._tripped = np.zeros(len(net.areas), dtype=bool)
        self._day: date | None = None
        self._transport_left = np.full(len(net.commodities), np.inf)

    @property
    def time(self) -> datetime:
        return self.start + self.hour * HOUR

    @property
    def locked(self) -> Mask:
        """The areas that are serving their start-up time."""
        served = np.ceil(self.down_hours - _TINY) > np.ceil(self.net.startup_hours - _TINY)
        return (self.rates <= 0) & self.net.has_on_off & ~served

    def drift_to(self, errors: Corrections) -> None:
        self.flows = PlantFlows(self.site, errors)

    def _trading(self, hours: float, available: Array) -> Trading:
        trading = Trading(self.site, self.series, self.time, hours, available)
        trading.demand += self.net.base_load
        return trading

    def trip(self, area: int) -> None:
        """Stop an area as the next step begins."""
        self._tripped[area] = True

    def shares(self, hours: float, available: Array) -> tuple[Array, Array]:
        """What disturbances and maintenance leave of each area, and of `available`, over the next `hours`."""
        if not self.site.maintenance:
            return self.area_limit, available
        areas, utilities = maintenance_shares(self.site, [self.time, self.start + (self.hour + hours) * HOUR])
        return np.minimum(self.area_limit, areas[:, 0]), np.minimum(available, utilities[:, 0])

    def use(self) -> Array:
        """By commodity, what the areas now draw."""
        return self.flows.used.totals(self.legs, self.rates > 0)

    def meters(self, names: Collection[str], unmet: Array) -> dict[str, float]:
        """The true flows behind those of these signals that the plant has. Any other reads 0."""
        flows, on, found = self.flows, self.rates > 0, dict.fromkeys(names, 0.0)
        total = self.use() + self._last_demand - unmet
        amounts = zip(
            flows.meter_names,
            [*flows.used.terms(self.legs, on), *flows.made.terms(self.legs, on)],
            strict=True,
        )
        totals = zip(
            (f"utilities.{name}.flow" for name in self.net.utilities),
            total[self.net.utility_rows],
            strict=True,
        )
        return found | {name: float(amount) for name, amount in (*amounts, *totals) if name in found}

    def shortfall(self, available: Array) -> Array:
        """By utility, how much of what the areas now ask for is not there."""
        net, flows = self.net, self.flows
        trading = self._trading(1 / 3600, available)
        made = flows.made.totals(self.legs, self.rates > 0)
        asked = flows.used.totals(self._asked_legs, flows.rates(self._asked_legs) > 0) + trading.demand
        stored = np.where(self.levels > net.tank_min + TOLERANCE * net.span, np.inf, 0.0)
        return np.maximum(0.0, asked - made - trading.most_in - stored)[net.utility_rows]

    def step(
        self,
        hours: float,
        rates: Array,
        sales: Array,
        available: Array,
        routes: Array | None = None,
        filling: Array | None = None,
    ) -> PlantStep:
        """Try to run at `rates` and to sell `sales`. A product with no tank is sold as it is made.

        `routes` share their areas' rates. `filling` is how fast each tank should rise, as far as trades and
        swing areas can see to it. By default they steer it to its target.
        """
        net, flows = self.net, self.flows
        share, available = self.shares(hours, available)
        trading = self._trading(hours, available)
        self._last_demand = trading.demand
        self._routes = self._routes if routes is None else routes
        asked = flows.legs(self._asked(np.minimum(rates, share * net.max_rate), rates, hours), self._routes)
        most_sales = np.minimum(net.max_sales, self._transport() / hours)
        sales = np.clip(np.append(sales, np.zeros(len(net.utilities))), 0.0, most_sales)
        outlet = np.where(net.has_tank, sales, most_sales)
        stock = np.maximum(self.levels - net.tank_min, 0.0) / hours
        room = np.maximum(net.tank_max - self.levels, 0.0) / hours
        filling = np.clip(
            (net.target - self.levels) / LEVEL_HOURS if filling is None else filling, -stock, room
        )
        least, most = (
            trading.demand - trading.most_in - stock,
            trading.demand + trading.most_out + room + outlet,
        )
        # A swing area uses a free supply up before it makes any more.
        wanted = trading.demand + filling
        wanted[net.utility_rows] -= np.where(net.on_off, 0.0, net.capacity)[net.utility_rows] * available
        squeeze = Squeeze(flows, least, most, wanted, self._size, len(net.products))
        asked, swings, legs = self._settle(hours, asked, squeeze, share)

        gain = flows.gains(legs) - trading.demand
        wishes = (filling + sales - gain).tolist()
        inflow, bought, disposed, paid = np.array([trading.clear(*wish) for wish in enumerate(wishes)]).T
        gain += inflow
        sold = np.clip(stock + gain, 0.0, outlet)
        unmet = np.maximum(0.0, -(stock + gain))
        free = flows.gains(squeeze.settle(asked, swings, utilities_only=True)) - trading.demand + inflow
        at_limit = net.has_tank & (
            np.maximum(outlet - stock - free, free - room - outlet) > TOLERANCE * self._size
        )
        self.levels = (self.levels + hours * np.minimum(gain - sold + unmet, room)) * net.has_tank
        self._transport_left -= hours * sold
        stopped, costs = self._switch(hours, legs, asked)
        profit = hours * (net.margin @ sold - paid.sum()) - costs.sum()
        demand = flows.used.totals(asked, flows.rates(asked) > 0) + trading.demand
        added = hours * self._added(trading) - costs
        return PlantStep(
            self.rates, sold[net.product_rows], available, demand[net.utility_rows], stopped, at_limit,
            legs[flows.is_route], bought, disposed, unmet, np.array(profit), added,
        )  # fmt: skip

    def _switch(self, hours: float, legs: Array, asked: Array) -> tuple[Mask, Array]:
        """Move on to the end of the step. Returns the areas that stopped, and each area's costs."""
        net, real = self.net, self.flows.rates(legs)
        stopped, started = (
            (a > 0) & (b <= 0) & net.has_on_off for a, b in ((self.rates, real), (real, self.rates))
        )
        self.down_hours = np.where(real > 0, 0.0, self.down_hours + hours)
        self.stops += stopped
        self.rates, self.legs, self._asked_legs, self.hour = real, legs, asked, self.hour + hours
        self._tripped[:] = False
        self.warm_hours[stopped] = 0.0
        running = hours * self.flows.costs.totals(legs, real > 0)
        return stopped, running + net.shutdown_cost * stopped + net.start_cost * started

    def _added(self, trading: Trading) -> Array:
        """By area and hour. A flow counts at its margin, or else at the price at which it is traded."""
        flows, on = self.flows, self.rates > 0
        prices = np.array([m or trading.spot_price(c) or 0.0 for c, m in enumerate(self.net.margin.tolist())])
        made, used = (
            np.bincount(side.area, prices[side.commodity] * side.terms(self.legs, on), len(on))
            for side in (flows.made, flows.used)
        )
        return (made - used).astype(float)

    def _transport(self) -> Array:
        """How much more of each product can leave in this plant day."""
        if self.net.transported and (day := plant_day(self.site, self.time)) != self._day:
            self._day = day
            self._transport_left[self.net.product_rows] = [
                p.transport_limit(day) for p in self.site.products.values()
            ]
        return np.maximum(self._transport_left, 0.0)

    def _asked(self, rates: Array, ordered: Array, hours: float) -> Array:
        """The rates that the areas set out to run at."""
        net = self.net
        runs = (rates >= net.least_rate * (1 - TOLERANCE)) & (rates > _NO_RATE_SHARE * net.max_rate)
        runs &= ~(self.locked | self._tripped) & (
            (self.rates > 0) | (self.warm_hours >= net.warmup_hours - _TINY)
        )
        self.warm_hours = np.where(ordered > 0, self.warm_hours + hours, 0.0)
        if self._response_hours:
            # A stop is at once, and a start goes at once to the least rate.
            gap = np.where(self.rates > 0, self._lagged, np.minimum(net.least_rate, rates)) - rates
            left = np.exp(-hours / self._response_hours)
            self._lagged, rates = rates + gap * left, rates + gap * (1 - left) * self._response_hours / hours
        while self._noise is not None and self._errors_drawn <= self.hour + _TINY:
            self._error = self._noise.normal(size=len(rates)) * net.rate_noise
            self._errors_drawn += 1
        return np.maximum(rates + self._error, _LEAST_NOISY_SHARE * rates) * runs

    def _swings(self, asked: Array, share: Array, tripped: Mask) -> list[Swing]:
        net, flows, found = self.net, self.flows, []
        for a, area in enumerate(self.site.areas.values()):
            own = flows.area_of == a
            if area.swing and (asked[own].any() or not (area.has_on_off or tripped[a])):
                shares = flows.legs(_NO_RATE_SHARE * net.max_rate, self._routes)[own]
                utility = len(net.products) + net.utilities.index(area.swing)
                found.append(
                    Swing(own, shares / shares.sum(), utility, area.least_rate, share[a] * area.max_rate)
                )
        return found

    def _settle(
        self, hours: float, asked: Array, squeeze: Squeeze, share: Array
    ) -> tuple[Array, list[Swing], Array]:
        """Trip areas until the rest can run. Returns the legs that those still ask for, and what they get."""
        net, flows, tripped = self.net, self.flows, self._tripped.copy()
        scatter = 0.0 if self._noise is None else np.minimum(4 * net.rate_noise, net.min_rate / 4)
        floor = np.minimum(net.least_rate, flows.rates(asked)) * (1 - TOLERANCE) - scatter
        while True:
            swings, wanted = self._swings(asked, share, tripped), flows.rates(asked) > 0
            legs = squeeze.settle(asked, swings)
            real = flows.rates(legs)
            low = wanted & (real < floor)
            if low.any() and self._harmless.any():
                # A header that sags within its deadband trips nothing.
                eased = copy.copy(squeeze)
                eased.least = squeeze.least - self._harmless
                low &= flows.rates(eased.settle(asked, swings)) < floor
            spent = (self._hours_low + hours > self.trip_hours + _TINY) | (self.rates <= 0)
            trips = (low & spent) | (wanted & net.has_on_off & (real <= _NO_RATE_SHARE * net.max_rate))
            if not trips.any():
                self._hours_low = (self._hours_low + hours) * low
                for swing in swings:
                    asked = np.where(swing.legs, legs, asked)
                return asked, swings, legs
            asked, tripped = asked * ~trips[flows.area_of], tripped | trips


def signal_of(utility: Utility, available: float, shortfall: float) -> float:
    """What a utility's transmitter reads. With neither curve nor header, that is the availability itself.

    A header reads `normal - shortfall / gain`. A curve is read backwards; at an end of its
    range the signal lies a little way into the flat part, where a healthy plant keeps it.
    """
    if utility.header is not None:
        return utility.header.normal - shortfall / utility.header.gain
    if utility.kind == "on_off":
        available = float(available > 0)
    if utility.curve is None:
        return available
    signals, shares = np.array(utility.curve).T
    wanted = float(np.clip(available, shares.min(), shares.max()))
    if wanted in (shares.min(), shares.max()):
        margin = 0.0 if is_contact(utility) else _BEYOND_CURVE_SHARE * (signals[-1] - signals[0])
        if wanted == shares[-1]:
            return float(signals[-1] + margin)
        if wanted == shares[0]:
            return float(signals[0] if 0 <= signals[0] < margin else signals[0] - margin)
    n = np.flatnonzero(((shares[:-1] - wanted) * (shares[1:] - wanted) <= 0) & (np.diff(shares) != 0))[0]
    return float(
        signals[n] + (wanted - shares[n]) / (shares[n + 1] - shares[n]) * (signals[n + 1] - signals[n])
    )


def is_contact(utility: Utility) -> bool:
    """Whether the signal runs from 0 to 1, as a contact or a share does, and so cannot pass its ends."""
    return utility.curve is not None and (utility.curve[0][0], utility.curve[-1][0]) == (0, 1)
