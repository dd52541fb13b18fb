"""Amounts, times and limits as an operator reads them. NumPy only."""

import math

from models.dispatch.result import GaveWay
from models.dispatch.situation import Situation

_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
UNCHANGED = 0.02
"""A rate within this share of `max_rate` from the present one is called the same."""


def number(value: float) -> str:
    """Three significant digits, with no exponent and no trailing zeros."""
    if not value:
        return "0"
    text = f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


class Words:
    def __init__(self, now: Situation) -> None:
        self.now, self.net, self.unit = now, now.net, now.net.site.site.mass_unit

    def amount(self, value: float) -> str:
        return f"{number(value)} {self.unit}"

    def rate(self, value: float) -> str:
        return f"{self.amount(value)}/h"

    def time(self, hour: int) -> str:
        """The local time `hour` hours from now, with the day unless that is today."""
        moment = self.now.local_time(hour)
        days = (moment.date() - self.now.local_time(0).date()).days
        day = "" if days == 0 else f"{_DAYS[moment.weekday()]} " if days < 6 else f"{moment:%Y-%m-%d} "
        return f"{day}{moment:%H:%M}"

    def action(self, area: int, rate: float) -> str:
        now = self.now
        if not now.running[area]:
            return f"Start at {self.rate(rate)}" if rate else "Stay stopped"
        if not rate:
            return "Stop"
        change = (rate - now.origin[area]) / self.net.max_rate[area]
        if abs(change) < UNCHANGED:
            return f"Keep at {self.rate(rate)}"
        partly = (now.ref_rates[area, 0] - rate) / self.net.max_rate[area] * math.copysign(
            1, change
        ) > UNCHANGED
        return f"{'Raise' if change > 0 else 'Cut'}{' only' * bool(partly)} to {self.rate(rate)}"

    def shortage(self, utility: int, hour: int) -> str:
        now, name = self.now, self.net.utilities[utility]
        share = now.available[utility, hour]
        state = "off" if share == 0 else "fully used" if share == 1 else f"at {min(share, 0.99):.0%}"
        why = " for maintenance" if share < now.outlook[utility, hour] else ""
        return (
            f"{name} is {state}{why}" if hour == 0 else f"{name} will be {state}{why} from {self.time(hour)}"
        )

    def gave_way(self, passed: GaveWay) -> str:
        site, name = self.net.site, passed.name
        when = "now (hour 0)" if passed.hour == 0 else f"from {self.time(passed.hour)} (hour {passed.hour})"
        if passed.limit == "max_step":
            limit = self.rate(site.areas[name].max_step or 0.0)
            excess = self.rate(passed.amount)
            return f"The step limit of {name} (max_step, {limit}) gives way {when}, by up to {excess}."
        if passed.limit == "utility":
            utility = site.utilities[name]
            if utility.kind == "on_off":
                return f"Utility {name} is off {when}, yet an area that needs it is held running."
            amount = f"{number(passed.amount)} {utility.unit or 'per hour'}"
            return f"Utility {name} is overdrawn {when}, by up to {amount}, because areas are held running."
        amount, tank = self.amount(passed.amount), site.products[name].tank
        if tank is None:
            fault = (
                "is made with nowhere to go"
                if passed.limit == "tank_max"
                else "is used faster than it is made"
            )
            return f"Product {name} has no tank, and {fault} {when}, by up to {amount} in all."
        side, level = (
            ("above its max", tank.max) if passed.limit == "tank_max" else ("below its min", tank.min)
        )
        return f"Tank {name} is {side} of {self.amount(level)} {when}, by up to {amount}."
