"""The present hour of some advice, worked out in plain loops over the site file."""

import math
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import NamedTuple

from models.dispatch.result import Advice
from models.site import Area, Flow, Purchase, Sale, Site
from models.site.varying import Varying
from models.state import State

TOLERANCE = 1e-3
"""Of each limit's own size."""
EXACT = 1e-6
"""The same for a limit that the advice sets directly, which only rounding can pass."""
_MINUTES = 60


class Flows(NamedTuple):
    """Of one product or utility, per hour."""

    made: float
    used: float
    turnover: float
    """With every area at its `max_rate`."""


class Hour:
    def __init__(self, site: Site, state: State, advice: Advice) -> None:
        self.site, self.state, self.advice = site, state.with_series(site, 1), advice
        self.rates = {name: series[0] for name, series in advice.rates.items()}
        self.routes = {a: {r: rates[0] for r, rates in table.items()} for a, table in advice.routes.items()}
        self._declared: dict[tuple[str, str], float] = {
            (gave.limit, gave.name): gave.amount for gave in advice.gave_way if gave.hour == 0
        }
        self._terms: dict[tuple[bool, str], list[tuple[str, Flow]]] = {}
        for name, area in site.areas.items():
            for flow in area.flows():
                is_product = flow.side == "inputs" or (flow.side == "outputs" and flow.name in site.products)
                self._terms.setdefault((is_product, flow.name), []).append((name, flow))
        self.held = {name: hold.low for name, hold in state.holds.items() if hold.low > 0}
        """The least rates that nothing may overrule."""
        self.held |= {name: state.suspected_rate(name) for name in state.suspected}

    def write(self, rates: Mapping[str, float], routes: Mapping[str, Mapping[str, float]]) -> None:
        """Put these in place of the advised ones. Routes that are not given keep their shares."""
        for name, table in self.routes.items():
            factor = rates[name] / self.rates[name] if self.rates[name] else 0.0
            self.routes[name] = {route: rate * factor for route, rate in table.items()} | dict(
                routes.get(name, {})
            )
        self.rates = dict(rates)

    def is_declared(self, limit: str, name: str, excess: float, slack: float) -> bool:
        return excess <= self._declared.get((limit, name), -math.inf) + slack

    def amount(self, area: str, flow: Flow, rate: float | None = None) -> float:
        """Of one term, at the advised rates or with the area at `rate`."""
        advised = self.rates[area]
        rate = advised if rate is None else rate
        factor = self.state.corrections.factor(area, flow)
        if rate <= 0:
            return factor * flow.term.idle
        if flow.route is not None and advised > 0:
            rate *= self.routes[area][flow.route] / advised
        amount = factor * (flow.term.per_unit * rate + flow.term.fixed)
        return max(amount, 0.0) if flow.side == "utilities" else amount

    def flows(self, name: str, *, is_product: bool, rates: Mapping[str, float] | None = None) -> Flows:
        """With `rates`, the areas that are not in them are stopped."""
        made = used = turnover = 0.0
        for area, flow in self._terms.get((is_product, name), ()):
            turnover += (
                flow.term.per_unit * self.site.areas[area].max_rate + abs(flow.term.fixed) + flow.term.idle
            )
            if area not in self.state.suspected or flow.side == "utilities":
                amount = self.amount(area, flow, None if rates is None else rates.get(area, 0.0))
                made, used = (made + amount, used) if flow.side == "outputs" else (made, used + amount)
        return Flows(made, used, turnover)

    def value(self, value: Varying | None, missing: float = 0.0) -> float:
        """Its mean over the hour."""
        if isinstance(value, str):
            return self.state.series[value][0]
        if not isinstance(value, dict):
            return missing if value is None else value
        # Every change in a table is on a whole minute, which the hour need not begin on.
        into = (self.state.time.second + self.state.time.microsecond / 1e6) / 60
        weights, total = [1 - into, *[1.0] * (_MINUTES - 1), into], 0.0
        for minute, weight in enumerate(weights):
            local = (self.state.time + timedelta(minutes=minute)).astimezone(self.site.zone)
            # While the clocks repeat an hour, the table stays where that hour ended the first time.
            clock = f"{local:%H}:59" if local.fold else f"{local:%H:%M}"
            total += weight * value[max((key for key in value if key <= clock), default=max(value))]
        return total / _MINUTES

    def most(self, trades: Iterable[Purchase | Sale], share: float = 1.0) -> float:
        return share and share * sum(max(0.0, self.value(trade.max, math.inf)) for trade in trades)

    def share(self, *, area: str | None = None, utility: str | None = None) -> float:
        """What maintenance and the outlook leave of an area or a utility at this moment."""
        now, outlook = (
            self.state.time + timedelta(seconds=1),
            self.state.areas if area else self.state.utilities,
        )
        share = outlook.get(area or utility or "", [1.0])[0]
        for work in self.site.maintenance:
            start, end = (t if t.tzinfo else t.replace(tzinfo=self.site.zone) for t in (work.start, work.end))
            if (work.area, work.utility) == (area, utility) and start <= now < end:
                share = min(share, work.available)
        return share

    def runs_now(self, name: str, area: Area) -> bool:
        return area.is_running(self.state.rates[name]) or not area.has_on_off


def first(table: Mapping[str, list[float]], name: str) -> float:
    return table[name][0] if name in table else 0.0
