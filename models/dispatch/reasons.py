"""One sentence per area (what to do, until when, and why)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from models.dispatch.course import Course
from models.dispatch.wording import UNCHANGED, Words
from models.network import Array, Mask

TOUCH = 1e-4
"""A limit within this share of the quantity's size counts as reached."""


def first_hour(hours: Any) -> int | None:
    return int(hours.argmax()) if hours.any() else None


class Explanation:
    def __init__(self, course: Course, aim: Array, prices: Array) -> None:
        """`aim` holds the levels that the course steers for, and `prices` the utilities' prices."""
        self.course, self.prices = course, prices
        self.now, self.net, self.words = course.now, course.now.net, Words(course.now)
        now, net, span = self.now, self.net, np.s_[:, : course.hours]
        floor, ceiling = (limit[span] for limit in now.safe_levels)
        touch = TOUCH * net.flow[:, None]
        self.empty: Mask = course.levels <= floor + touch
        self.full: Mask = course.levels >= ceiling - touch
        self.tight: Mask = (course.use >= now.supply[span] * (1 - TOUCH)) & (course.use > 0)
        self.tight |= now.supply[span] == 0
        self.short: Mask = now.available[span] < 1
        self.short[net.on_off] = now.available[span][net.on_off] == 0
        self.stock = now.distance_from(aim) * net.has_tank
        """Each level's present distance above its aim."""
        self.stock[np.abs(self.stock) <= touch[:, 0]] = 0.0
        self.aim, self.basis = aim, "plan" if now.planned_rates.any() else "steady state"

    def reasons(self) -> dict[str, str]:
        return {
            name: self._with_back_off(area, self._reason(area)) for area, name in enumerate(self.net.areas)
        }

    def _reason(self, area: int) -> str:
        rates, words = self.course.rates[area], self.words
        moved = np.abs(rates - rates[0]) > UNCHANGED * self.net.max_rate[area]
        change = first_hour(moved | ((rates > 0) != (rates[0] > 0)))
        until = f"until {words.time(change)}" if change else "until further notice"
        if not rates[0]:
            earliest = (
                self.net.lock[area] * self.now.forbids if self.now.running[area] else self.now.locked[area]
            )
            if change is None and earliest >= self.course.hours:
                until = f"until at least {words.time(earliest)}"
            return f"{words.action(area, 0.0)} {until}, because {self.why_off(area, 0)}."
        cause = next(self._causes(area), None)
        if cause is not None:
            return f"{words.action(area, rates[0])} {until}, because {cause}."
        usual = f"as the {self.basis} asks"
        if change is None or change >= self.now.horizon:
            return f"{words.action(area, rates[0])} until further notice, {usual}."
        then = f"go to {words.rate(rates[change])}" if rates[change] else "stop"
        return f"{words.action(area, rates[0])} {until}, {usual}; then {then}."

    def _with_back_off(self, area: int, reason: str) -> str:
        """Name the back-off of the area's own tank if the tank comes up against it."""
        product, horizon = self.net.makes[area], self.now.horizon
        if "back-off" in reason or not self.now.back_off[product].any():
            return reason
        hour = first_hour((self.empty | self.full)[product, :horizon])
        if hour is None:
            return reason
        return f"{reason[:-1]}; {self._tank_phrase(product, hour, self.empty[product, hour])}."

    def why_off(self, area: int, hour: int) -> str:
        now, net, words = self.now, self.net, self.words
        hold = now.state.holds.get(net.areas[area])
        if hour < now.locked[area]:
            return "its start-up time is not over"
        if hold is not None and hour < now.held[area] and hold.high < max(net.least_rate[area], 1e-300):
            return hold.cause
        if now.area_share[area, hour] * net.max_rate[area] < max(net.least_rate[area], 1e-300):
            return "it is down for maintenance"
        dead = net.uses[:, area] & (now.available[:, hour] == 0)
        if dead.any():
            return words.shortage(int(dead.argmax()), hour)
        if not now.ref_rates[area, hour]:
            return f"the {self.basis} has it stopped"
        short = self.short[:, hour:] & net.uses[:, area, None]
        if short[:, 0].any():
            utility = int(np.where(short[:, 0], now.available[:, hour], np.inf).argmin())
            return f"{words.shortage(utility, hour)}, and this stop costs the least"
        limits = (
            *self._tank_limits(area, hour, stopped=True),
            *self._coming(area, hour),
            *self._sales_limit(area),
        )
        return limits[0] if limits else "running would cost more than it earns"

    def _causes(self, area: int) -> Iterator[str]:
        """Why the present rate differs from its reference, the most direct cause first."""
        now, net, rate = self.now, self.net, self.course.rates[area, 0]
        gap, size = rate - now.ref_rates[area, 0], net.max_rate[area]
        hold = now.state.holds.get(net.areas[area])
        if hold is not None and (hold.low == hold.high or self._stopped_by_hold(area, hold.low, hold.high)):
            yield hold.cause
        if abs(gap) < UNCHANGED * size / 2:
            return
        step = self.course.steps[area, 0]
        if abs(step) >= net.max_step[area] * (1 - TOUCH) and step * gap < 0:
            yield f"it may change by only {self.words.rate(net.max_step[area])} an hour"
        yield from self._why_lower(area) if gap < 0 else self._why_higher(area)
        yield "that suits the rest of the site best"

    def _stopped_by_hold(self, area: int, low: float, high: float) -> bool:
        """Whether a hold's range is what keeps the rate from its reference, or the area from stopping."""
        rate, wanted = self.course.rates[area, 0], self.now.ref_rates[area, 0]
        overdrawn = (self.course.use[:, 0] > self.now.supply[:, 0] * (1 + TOUCH)) & self.net.uses[:, area]
        return bool(rate <= low and (wanted < low or overdrawn.any())) or (rate >= high and wanted > high)

    def _why_lower(self, area: int) -> Iterator[str]:
        now, net, words = self.now, self.net, self.words
        if self.course.rates[area, 0] >= now.high[area, 0] * (1 - TOUCH):
            share = now.area_share[area, 0]
            yield f"maintenance leaves {share:.0%} of its capacity" if share < 1 else "that is its max_rate"
        tight = self.tight[:, 0] & net.uses[:, area]
        if (tight & self.short[:, 0]).any():
            cost = self.prices[:, 0] * net.per_unit[:, area]
            yield words.shortage(int(np.where(tight & self.short[:, 0], cost, -1).argmax()), 0)
        yield from self._tank_limits(area, 0)
        for product in np.flatnonzero((net.balance[:, area] < 0) & (self.stock < 0)):
            yield f"tank {net.products[product]} is {words.amount(-self.stock[product])} low and must refill"
        if self.stock[made := net.makes[area]] > 0:
            yield f"tank {net.products[made]} is {words.amount(self.stock[made])} high"
        yield from self._coming(area, 0)
        yield from self._sales_limit(area)
        yield from self._neighbours(area)
        if tight.any():
            yield f"{words.shortage(int(tight.argmax()), 0)} and earns more elsewhere"

    def _why_higher(self, area: int) -> Iterator[str]:
        now, net, words = self.now, self.net, self.words
        made = net.makes[area]
        if self.stock[made] < 0:
            yield f"tank {net.products[made]} is {words.amount(-self.stock[made])} low and must refill"
        if self.course.rates[area, 0] <= now.low[area, 0] * (1 + TOUCH):
            yield "that is its min_rate"
        for product in np.flatnonzero(net.balance[:, area] < 0):
            if self.stock[product] > 0 or (net.has_tank[product] and self.full[product].any()):
                yield f"tank {net.products[product]} must be kept from filling"
        ahead = self.short & self.tight & ~self.short[:, :1]
        if net.has_tank[made] and (hour := first_hour(ahead.any(axis=0))) is not None:
            yield f"stock is needed: {words.shortage(int(ahead[:, hour].argmax()), hour)}"
        if now.limited[made] and self.course.sales[made, 0] > now.ref_sales[made, 0]:
            yield f"deliveries of {net.products[made]} must be kept up"
        if self.short[:, 0].any():
            yield f"it makes up for other areas while {words.shortage(int(self.short[:, 0].argmax()), 0)}"

    def _tank_limits(self, area: int, start: int, stopped: bool = False) -> Iterator[str]:
        """The empty feed tanks and full product tanks that hold an area back, the soonest first."""
        net, found = self.net, []
        for product in np.flatnonzero((net.balance[:, area] != 0) & net.has_tank):
            feeds = net.balance[product, area] < 0
            reached = (self.empty if feeds else self.full)[product, start:]
            # A tank that rests at its limit holds nothing back while sales can still give way.
            sales, most = (
                self.course.sales[product, start:],
                self.now.most_sales[product, start : self.course.hours],
            )
            room = self.now.sales_limit[product, : self.course.hours] - self.course.sales[product].cumsum()
            slack = sales if feeds else np.minimum(most - sales, room[start:])
            hour = first_hour(reached & (slack <= TOUCH * net.flow[product]))
            if hour is not None and stopped:
                found.append(
                    (hour, f"tank {net.products[product]} would {'run empty' if feeds else 'overflow'}")
                )
            elif hour is not None:
                found.append((hour, self._tank_phrase(int(product), start + hour, feeds)))
        for _, phrase in sorted(found):
            yield phrase
        for product in np.flatnonzero((net.balance[:, area] < 0) & ~net.has_tank):
            if self.course.sales[product, start] <= TOUCH * net.flow[product]:
                yield f"no more {net.products[product]} is being made, and it has no tank"

    def _tank_phrase(self, product: int, hour: int, low: bool) -> str:
        name, back_off = self.net.products[product], self.now.back_off[product, hour]
        if back_off > 0:
            limit = "min" if low else "max"
            return f"tank {name} must keep its back-off of {self.words.amount(back_off)} from its {limit}"
        state, end = ("empty", self.net.tank_min) if low else ("full", self.net.tank_max)
        if (
            hour == 0
            and (self.now.level[product] - end[product]) * (1 if low else -1)
            <= TOUCH * self.net.span[product]
        ):
            return f"tank {name} is {state}"
        return f"tank {name} is {state} in {hour + 1} h"

    def _coming(self, area: int, start: int) -> Iterator[str]:
        ahead = (self.short & self.tight)[:, start + 1 :] & ~self.short[:, start, None]
        hour = first_hour(ahead.any(axis=0))
        if hour is not None:
            yield self.words.shortage(int(ahead[:, hour].argmax()), start + 1 + hour)

    def _sales_limit(self, area: int) -> Iterator[str]:
        now, product = self.now, self.net.makes[area]
        name, sales, touch = (
            self.net.products[product],
            self.course.sales[product],
            TOUCH * self.net.flow[product],
        )
        if (sales.cumsum() >= now.sales_limit[product, : len(sales)] - touch)[: now.horizon].any():
            yield f"no more {name} is owed or forecast"
        if sales[0] >= now.most_sales[product, 0] - touch and not self.net.has_tank[product]:
            yield f"at most {self.words.rate(now.most_sales[product, 0])} of {name} can be sold"

    def _neighbours(self, area: int) -> Iterator[str]:
        """A supplier or customer that is itself cut."""
        net = self.net
        cut = self.course.rates[:, 0] < self.now.ref_rates[:, 0] - UNCHANGED * net.max_rate
        cut[area] = False
        suppliers, customers = net.balance[net.makes, area] < 0, net.balance[net.makes[area]] < 0
        for other in np.flatnonzero(cut & suppliers):
            yield f"{net.areas[other]} makes less of its feed {net.products[net.makes[other]]}"
        for other in np.flatnonzero(cut & customers):
            yield f"{net.areas[other]} takes less {net.products[net.makes[area]]}"

    def worth(self) -> dict[str, float]:
        """By area, the money per hour that rides on moving from the present rate to the advised one."""
        now, net, rates = self.now, self.net, self.course.rates[:, 0]
        change = np.abs(rates - now.measured * now.running)
        change *= (change >= UNCHANGED * net.max_rate) | ((rates > 0) != now.running)
        added = np.maximum(np.abs(net.margin @ net.balance), self.prices[:, 0] @ net.per_unit)
        stake = change * np.maximum(added, 1e-3 * net.top_margin)
        return dict(zip(net.areas, stake.tolist(), strict=True))
