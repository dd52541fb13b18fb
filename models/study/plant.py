"""The unforgiving plant that `study` and the simulator share.

Areas are throttled by one factor when their utility or feed runs short, or when their tank is full. One that
is throttled under `min_rate` trips, and then stays off for `startup_hours`.
"""

from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from models.days import HOUR, maintenance_shares, plant_day
from models.network import Array, Mask, Network
from models.site import Site, Utility

TOLERANCE = 1e-3
"""The share by which a rate may miss a limit unpunished, as solvers and Float nodes round."""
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
    """Products whose tank ran empty or full, and so held a flow back."""


class Plant:
    """Arrays follow the site file's order.

    An area rides through `trip_hours` below its `min_rate` before it trips; a complete cut trips it at once.
    With `noise`, each area's rate misses its setpoint by `rate_noise`, drawn anew for every hour.
    """

    def __init__(
        self,
        site: Site,
        start: datetime,
        rates: Array,
        levels: Array,
        *,
        trip_hours: float = 0.0,
        noise: np.random.Generator | None = None,
    ) -> None:
        self.site, self.start, self.trip_hours, self._noise = site, start, trip_hours, noise
        self.net = net = Network(site)
        self.hour = 0.0
        """Since `start`."""
        self.rates, self.levels = rates.astype(float), levels * net.has_tank
        self.down_hours = np.where(rates > 0, 0.0, np.inf)
        self.stops = np.zeros(len(net.areas), dtype=int)
        self._makes, self._takes = np.maximum(net.balance, 0.0), np.maximum(-net.balance, 0.0)
        self._flow = np.maximum(np.abs(net.balance) @ net.max_rate, _TINY)
        headers = [utility.header for utility in site.utilities.values()]
        self._harmless = np.array([h.deadband * h.gain if h else 0.0 for h in headers])
        self._hours_low = np.zeros(len(net.areas))
        self._error, self._errors_drawn = np.zeros(len(net.areas)), 0
        self._tripped = np.zeros(len(net.areas), dtype=bool)
        self._has_transport = any(product.transport for product in site.products.values())
        self._day: date | None = None
        self._transport_left = np.full(len(net.products), np.inf)

    @property
    def time(self) -> datetime:
        return self.start + self.hour * HOUR

    @property
    def locked(self) -> Mask:
        """The areas that are serving their start-up time."""
        return (self.rates <= 0) & (self.net.locked_steps(self.down_hours, 1.0) > 0)

    def trip(self, area: int) -> None:
        """Stop an area as the next step begins."""
        self._tripped[area] = True

    def shares(self, hours: float, available: Array) -> tuple[Array, Array]:
        """What maintenance leaves of each area, and of `available`, over the next `hours`."""
        if not self.site.maintenance:
            return np.ones(len(self.rates)), available
        areas, utilities = maintenance_shares(self.site, [self.time, self.start + (self.hour + hours) * HOUR])
        return areas[:, 0], np.minimum(available, utilities[:, 0])

    def step(self, hours: float, rates: Array, sales: Array, available: Array) -> PlantStep:
        """Try to run at `rates` and to sell `sales`. A product with no tank is sold as it is made."""
        net = self.net
        share, available = self.shares(hours, available)
        asked = self._asked(np.minimum(rates, share * net.max_rate), available)
        outlet = np.where(net.has_tank, np.clip(sales, 0.0, net.max_sales), net.max_sales)
        outlet = np.minimum(outlet, self._transport() / hours)
        stock = np.maximum(self.levels - net.tank_min, 0.0) / hours
        room = np.maximum(net.tank_max - self.levels, 0.0) / hours + outlet
        supply = np.where(net.on_off, 1.0, available) * net.capacity
        asked, real = self._settle(hours, asked, supply, stock, room)

        flow = net.balance @ real
        sold = np.clip(stock + flow, 0.0, outlet)
        free = net.balance @ self._cut_by_utilities(asked, supply)
        short = np.maximum(outlet - stock - free, free - room)
        at_limit = net.has_tank & (short > TOLERANCE * self._flow)
        stopped = (self.rates > 0) & (real <= 0)
        self.levels = (self.levels + hours * (flow - sold)) * net.has_tank
        self.down_hours = np.where(real > 0, 0.0, self.down_hours + hours)
        self.stops += stopped
        self._transport_left -= hours * sold
        self.rates, self.hour = real, self.hour + hours
        self._tripped[:] = False
        return PlantStep(real, sold, available, net.draw(asked).sum(axis=1), stopped, at_limit)

    def _transport(self) -> Array:
        """How much more of each product can leave in this plant day."""
        if self._has_transport and (day := plant_day(self.site, self.time)) != self._day:
            limits = [product.transport_limit(day) for product in self.site.products.values()]
            self._day, self._transport_left = day, np.array(limits)
        return np.maximum(self._transport_left, 0.0)

    def _asked(self, rates: Array, available: Array) -> Array:
        """The rates that the areas set out to run at."""
        net = self.net
        runs = (rates >= net.min_rate * (1 - TOLERANCE)) & (rates > _NO_RATE_SHARE * net.max_rate)
        runs &= ~(self.locked | self._tripped | net.uses[net.on_off & (available <= 0)].any(axis=0))
        while self._noise is not None and self._errors_drawn <= self.hour + _TINY:
            self._error = self._noise.normal(size=len(rates)) * net.rate_noise
            self._errors_drawn += 1
        return np.maximum(rates + self._error, _LEAST_NOISY_SHARE * rates) * runs

    def _settle(
        self, hours: float, asked: Array, supply: Array, stock: Array, room: Array
    ) -> tuple[Array, Array]:
        """Trip areas until the rest can run. Returns what those still ask for, and what they get."""
        net = self.net
        scatter = 0.0 if self._noise is None else np.minimum(4 * net.rate_noise, net.min_rate / 4)
        floor = np.minimum(net.min_rate, asked) * (1 - TOLERANCE) - scatter
        while True:
            real = self._cut_by_tanks(self._cut_by_utilities(asked, supply), stock, room)
            low = (asked > 0) & (real < floor)
            if low.any() and self._harmless.any():
                # A header that sags within its deadband trips nothing.
                eased = self._cut_by_utilities(asked, supply + self._harmless)
                low &= self._cut_by_tanks(eased, stock, room) < floor
            spent = (self._hours_low + hours > self.trip_hours + _TINY) | (self.rates <= 0)
            trips = (low & spent) | ((asked > 0) & (real <= _NO_RATE_SHARE * net.max_rate))
            if not trips.any():
                self._hours_low = (self._hours_low + hours) * low
                return asked, real
            asked = asked * ~trips

    def _cut_by_utilities(self, rates: Array, supply: Array) -> Array:
        """Cut the users of the most overdrawn utility by one factor, and go on until none is overdrawn."""
        net = self.net
        for _ in net.utilities:
            over = np.flatnonzero(net.draw(rates).sum(axis=1) > supply * (1 + _TINY))
            if not over.size:
                break
            factor, worst = min((self._factor(u, rates, supply[u]), u) for u in over.tolist())
            rates = np.where(net.uses[worst], rates * factor, rates)
        return rates

    def _factor(self, utility: int, rates: Array, supply: float) -> float:
        """The largest f with `sum(max(0, per_unit * f * rate + fixed)) <= supply`, or 0 if there is none.

        The sum is convex and piecewise linear in f, so Newton's steps from above end exactly on it.
        """
        slope, fixed = self.net.per_unit[utility] * rates, self.net.fixed[utility] * (rates > 0)
        factor = 1.0
        for _ in range(len(rates) + 1):
            drawing = slope * factor + fixed > 0
            excess = (slope * factor + fixed)[drawing].sum() - supply
            if excess <= _TINY * supply:
                break
            if excess >= factor * slope[drawing].sum():
                return 0.0
            factor -= excess / slope[drawing].sum()
        return factor

    def _cut_by_tanks(self, rates: Array, stock: Array, room: Array) -> Array:
        """Cut users until `used <= made + stock`, and makers until `made <= used + room`, worst first.

        Sales give way before users do. Around a recycle the cuts chase each other; a loop that has not
        settled after many rounds is dying out, and is stopped.
        """
        rounds = 0
        while True:
            made, used = self._makes @ rates, self._takes @ rates
            need, have = np.concatenate([used, made]), np.concatenate([made + stock, used + room])
            short = np.flatnonzero(need - have > _TINY * np.tile(self._flow, 2))
            if not short.size:
                return rates
            worst = short[np.argmin(have[short] / need[short])]
            blocked, product = divmod(worst, len(made))
            rounds += 1
            factor = have[worst] / need[worst] if rounds < 500 + 10 * len(rates) else 0.0
            rates = np.where((self._makes if blocked else self._takes)[product] > 0, rates * factor, rates)


def signal_of(utility: Utility, available: float, demand: float) -> float:
    """What a utility's transmitter reads. With neither curve nor header, that is the availability itself.

    A header reads `normal - max(0, demand - supply) / gain`. A curve is read backwards; at an end of its
    range the signal lies a little way into the flat part, where a healthy plant keeps it.
    """
    if utility.header is not None:
        missing = max(0.0, demand - available * (utility.capacity or 0.0))
        return utility.header.normal - missing / utility.header.gain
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
