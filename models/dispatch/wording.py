"""Amounts, times and limits as an operator reads them. NumPy only."""

import math

import numpy as np

from models.dispatch.calm import least_move
from models.dispatch.horizon import DispatchHorizon
from models.dispatch.result import GaveWay
from models.explain.walk import TOUCH, Cause, Why
from models.network import Array, Position
from models.site.units import amount_unit
from models.state import NOT_AVAILABLE
from models.trajectory import NOISE

_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
UNCHANGED = 0.02
"""A rate within this share of `max_rate` from the present one is called the same."""


def number(value: float) -> str:
    """Three significant digits, with no exponent and no trailing zeros."""
    if not value:
        return "0"
    text = f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def without_rounding(rates: Array | float, max_rate: Array | float) -> Array:
    """A rate that only the solver's tolerance keeps from 0 is 0."""
    return np.where(np.abs(rates) < NOISE * max_rate, 0.0, rates)


class Words:
    def __init__(self, now: DispatchHorizon) -> None:
        self.now, self.net, self.site = now, now.net, now.net.site

    def _flow_unit(self, c: Position) -> str | None:
        is_product = self.net.is_product[c]
        return (
            f"{self.site.site.mass_unit}/h"
            if is_product
            else self.site.utilities[self.net.commodities[c]].unit
        )

    def amount(self, value: float, commodity: Position) -> str:
        return f"{number(value)} {amount_unit(self._flow_unit(commodity)) or 'units'}"

    def flow(self, value: float, commodity: Position) -> str:
        return f"{number(value)} {self._flow_unit(commodity) or 'per hour'}"

    def rate(self, value: float, area: int) -> str:
        value = float(without_rounding(value, self.net.max_rate[area]))
        return f"{number(value)} {self.site.rate_unit(self.net.areas[area])}"

    def time(self, hour: int) -> str:
        """The local time `hour` hours from now, with the day unless that is today."""
        moment = self.now.local_time(hour)
        days = (moment.date() - self.now.local_time(0).date()).days
        day = "" if days == 0 else f"{_DAYS[moment.weekday()]} " if days < 6 else f"{moment:%Y-%m-%d} "
        return f"{day}{moment:%H:%M}"

    def action(self, area: int, rate: float) -> str:
        now, size, said = self.now, self.net.max_rate[area], self.rate(rate, area)
        if not now.was_on[area]:
            return f"Start at {said}" if rate else "Stay stopped"
        if not rate and self.net.has_on_off[area]:
            return "Stop"
        change = (rate - now.origin[area]) / size
        if abs(change) * size < least_move(self.net, UNCHANGED)[area]:
            return f"Keep at {said}"
        left = (now.ref_rates[area, 0] - rate) / size * math.copysign(1, change)
        partly = left > UNCHANGED and not self.net.is_service[area]
        return f"{'Raise' if change > 0 else 'Cut'}{' only' * bool(partly)} to {said}"

    def shortage(self, utility: int, hour: int) -> str:
        now, name = self.now, self.net.commodities[utility]
        share = now.available[utility, hour]
        state = "off" if share == 0 else "fully used" if share == 1 else f"at {min(share, 0.99):.0%}"
        why = " for maintenance" if share < now.outlook[utility - len(self.net.products), hour] else ""
        return (
            f"{name} is {state}{why}" if hour == 0 else f"{name} will be {state}{why} from {self.time(hour)}"
        )

    def price(self, exchange: int, hour: int, *, cheap: bool) -> str:
        return self._priced(exchange, hour, ("costs", "sells for"), cheap)

    def coming_price(self, exchange: int, hour: int, *, cheap: bool) -> str:
        return f"{self._priced(exchange, hour, ('will cost', 'will sell for'), cheap)} at {self.time(hour)}"

    def _priced(self, exchange: int, hour: int, verbs: tuple[str, str], cheap: bool) -> str:
        c, kind = self.net.exchanges[exchange][:2]
        money = f"{number(self.now.price[exchange, hour])} {self.site.site.currency or ''}".rstrip()
        unit = amount_unit(self._flow_unit(c))
        per = f"/{unit}" if unit and self.site.site.currency else f" per {unit or 'unit'}"
        return f"{self.net.commodities[c]} {verbs[kind != 'buy']}{' only' * bool(cheap)} {money}{per}"

    def cause(self, cause: Cause) -> str:
        """Completes "... because", in the sentence of the area that it is about."""
        why, area, hour, subject, _ = cause
        now, net = self.now, self.net
        share = now.area_share[area, hour]
        runs = share * net.max_rate[area] >= net.least_rate[area] and share > 0
        match why:
            case Why.NO_SUPPLY:
                return self.shortage(subject, hour)
            case Why.HOLD:
                return now.holds[net.areas[area]].cause
            case Why.MAINTENANCE:
                return (
                    f"maintenance leaves {share:.0%} of its capacity"
                    if runs
                    else "it is down for maintenance"
                )
            case Why.OUTAGE:
                return f"only {share:.0%} of its capacity is available" if runs else "it is out of service"
            case Why.STARTING_UP:
                return "its start-up time is not over"
            case Why.BOUND:
                return f"the limit {net.bounds[subject].name} is at its {net.bounds[subject].side}"
            case Why.EMPTY | Why.FULL:
                return self._tank(subject, hour, why == Why.EMPTY)
        return "that is its max_rate"

    def outage(self, cause: Cause) -> str:
        """Completes "... while", in the sentence of another area."""
        if cause.why == Why.NO_SUPPLY:
            return self.shortage(cause.subject, cause.step)
        share = self.now.area_share[cause.area, cause.step]
        out, name = f"at {share:.0%}" if share else "out", self.net.areas[cause.area]
        if cause.why == Why.HOLD and self.now.holds[name].cause == NOT_AVAILABLE:
            return f"{name} is out"
        states = {Why.HOLD: "held", Why.STARTING_UP: "starting up", Why.MAINTENANCE: f"{out} for maintenance"}
        return f"{name} is {states.get(cause.why, out)}"

    def fate(self, cause: Cause) -> str:
        return "run empty" if cause.why == Why.EMPTY else "overflow"

    def back_off_of(self, c: int) -> str:
        return f"tank {self.net.commodities[c]} must keep its back-off"

    def _tank(self, c: int, hour: int, low: bool) -> str:
        net, back_off = self.net, self.now.back_off[c, hour]
        if back_off > 0:
            return f"{self.back_off_of(c)} of {self.amount(back_off, c)} from its {'min' if low else 'max'}"
        state, room = (
            ("empty", self.now.level - net.tank_min) if low else ("full", net.tank_max - self.now.level)
        )
        when = "" if hour == 0 and room[c] <= TOUCH * net.span[c] else f" in {hour + 1} h"
        return f"tank {net.commodities[c]} is {state}{when}"

    def gave_way(self, passed: GaveWay) -> str:
        net, name, amount = self.net, passed.name, passed.amount
        when = "now (hour 0)" if passed.hour == 0 else f"from {self.time(passed.hour)} (hour {passed.hour})"
        if passed.limit == "max_step":
            area = net.areas.index(name)
            limit, excess = self.rate(net.max_step[area], area), self.rate(amount, area)
            return f"The step limit of {name} (max_step, {limit}) gives way {when}, by up to {excess}."
        if passed.limit == "min_run_hours":
            return f"Area {name} stops {when}, {number(amount)} h short of its min_run_hours."
        if passed.limit in ("min", "max"):
            return f"The {passed.limit} of the limit {name} gives way {when}, by up to {number(amount)}."
        if passed.limit.startswith("tank"):
            return self._tank_passed(passed, when)
        product = self.site.products.get(name)
        is_product = passed.limit == "demand" and product is not None and product.demand is not None
        c = net.products.index(name) if is_product else len(net.products) + net.utilities.index(name)
        if passed.limit == "demand":
            return f"The demand for {name} cannot be met {when}, by up to {self.flow(amount, c)}."
        if passed.limit == "surplus":
            return f"Utility {name} is made with nowhere to go {when}, by up to {self.flow(amount, c)}."
        if net.on_off[c]:
            return f"Utility {name} is off {when}, yet an area that needs it is held running."
        why = "areas are held running" if self.now.must_run.any() else "stopped areas still draw it"
        return f"Utility {name} is overdrawn {when}, by up to {self.flow(amount, c)}, because {why}."

    def _tank_passed(self, passed: GaveWay, when: str) -> str:
        net, name, over = self.net, passed.name, passed.limit == "tank_max"
        amount = self.amount(passed.amount, c := net.commodities.index(name))
        if not net.has_tank[c]:
            fault = "is made with nowhere to go" if over else "is used faster than it is made"
            return f"Product {name} has no tank, and {fault} {when}, by up to {amount} in all."
        side, level = ("above its max", net.tank_max[c]) if over else ("below its min", net.tank_min[c])
        return f"Tank {name} is {side} of {self.amount(level, c)} {when}, by up to {amount}."
