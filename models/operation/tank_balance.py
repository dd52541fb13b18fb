"""What an area's tanks say about it, when its own meter is in doubt.

For each tank that the area fills or draws on, the amount that it has made over some time is

    (change of level + sales - net flow from the other areas) / its own flow per unit of rate

A flow that is not measured is a range, and so is the result. The tank gives a verdict once that whole range,
widened by the errors of measurement, lies on one side of half of what a running area would have made.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from models.days import HOUR
from models.site import Site

LEVEL_ERROR_SHARE = 0.005
"""The least error in a change of level, as a share of the tank's `max`."""
LEVEL_ERROR_DEVIATIONS = 6.0
"""Or this many times `level_noise`: over four standard deviations of the difference of two readings."""
FLOW_ERROR_SHARE = 0.05
"""The error in each other flow, from its meter and from the site file's ratios."""
LEAST_LEVEL_CHANGES = 2
"""A level that has changed less often may itself be frozen, or have jumped to the end of its scale."""
VERDICT_HOURS = 1 / 60
"""How long a verdict must stand, so that a spike in a level gives none."""
LONGEST_STEP_HOURS = 0.5
"""Over a longer gap between readings, the flows are not known."""
LONGEST_SPAN_HOURS = 4.0
"""A tank that has given no verdict by then starts afresh, as its errors only grow."""


@dataclass
class _TankTally:
    """One tank since its level was `first_level`. The flows leave out the area in doubt."""

    first_level: float
    level: float
    hours: float = 0.0
    least_inflow: float = 0.0
    most_inflow: float = 0.0
    throughput: float = 0.0
    level_changes: int = 0
    verdict: bool | None = None
    verdict_since_hours: float = 0.0


def _flows_by_tank(site: Site) -> dict[str, dict[str, float]]:
    """By tank and area, the flow into the tank per unit of rate, where rates and sales explain all of it."""
    tanks: dict[str, dict[str, float]] = {
        name: {}
        for name, product in site.products.items()
        if product.tank and not (product.buy or product.sell or product.demand)
    }
    for name, area in site.areas.items():
        for flow in area.flows():
            if flow.side == "utilities" or (flows := tanks.get(flow.name)) is None:
                continue
            flows[name] = flows.get(name, 0.0) + flow.term.per_unit * (1 if flow.side == "outputs" else -1)
            if flow.route or flow.term.fixed or flow.term.idle:
                del tanks[flow.name]
    return tanks


class TankBalance:
    """`rate` is that at which the area would run, if it does."""

    def __init__(self, site: Site, area: str, rate: float) -> None:
        self._site, self._area, self._rate = site, area, rate
        self._flows = {name: flows for name, flows in _flows_by_tank(site).items() if flows.get(area)}
        self._tallies: dict[str, _TankTally] = {}
        self._verdicts: dict[str, bool] = {}
        self._time: datetime | None = None

    @property
    def runs(self) -> bool | None:
        """None while no tank can tell, or while two disagree."""
        verdicts = set(self._verdicts.values())
        return verdicts.pop() if len(verdicts) == 1 else None

    def read(
        self,
        time: datetime,
        levels: Mapping[str, float],
        rates: Mapping[str, float],
        sales: Mapping[str, float],
    ) -> None:
        """Take the readings that can be trusted."""
        hours, self._time = (time - self._time) / HOUR if self._time else math.inf, time
        for product in self._flows:
            level, tally = levels.get(product), self._tallies.get(product)
            tank = self._site.products[product].tank
            if level is None or tank is None or not 0 < level < tank.max:  # it may be saturated
                self._tallies.pop(product, None)
            elif tally is None or not 0 <= hours <= LONGEST_STEP_HOURS or tally.hours > LONGEST_SPAN_HOURS:
                self._tallies[product] = _TankTally(level, level)
            else:
                self._add(product, tally, hours, rates, sales.get(product))
                tally.level_changes += level != tally.level
                tally.level = level
                error = max(LEVEL_ERROR_SHARE * tank.max, LEVEL_ERROR_DEVIATIONS * tank.level_noise)
                self._note(product, tally, self._judge(product, tally, error))

    def _add(
        self, product: str, tally: _TankTally, hours: float, rates: Mapping[str, float], sales: float | None
    ) -> None:
        most_sales = self._site.products[product].max_sales
        flows = [(-1.0, sales, math.inf if most_sales is None else most_sales)]
        flows += [
            (per_unit, rates.get(name), self._site.areas[name].max_rate)
            for name, per_unit in self._flows[product].items()
            if name != self._area
        ]
        tally.hours += hours
        for per_unit, measured, most in flows if hours else ():
            ends = (0.0, per_unit * most) if measured is None else (per_unit * measured,) * 2
            tally.least_inflow += hours * min(ends)
            tally.most_inflow += hours * max(ends)
            tally.throughput += hours * abs(ends[0])

    def _judge(self, product: str, tally: _TankTally, level_error: float) -> bool | None:
        per_unit, rise = self._flows[product][self._area], tally.level - tally.first_level
        error = (level_error + FLOW_ERROR_SHARE * tally.throughput) / abs(per_unit)
        low, high = sorted((rise - inflow) / per_unit for inflow in (tally.least_inflow, tally.most_inflow))
        low, high, half = low - error, high + error, self._rate * tally.hours / 2
        # A result that neither a stopped nor a running area explains shows some other fault.
        possible = high >= -half and low <= self._site.areas[self._area].max_rate * tally.hours + half
        if not possible or tally.level_changes < LEAST_LEVEL_CHANGES or low <= half <= high:
            return None
        return low > half

    def _note(self, product: str, tally: _TankTally, verdict: bool | None) -> None:
        if verdict != tally.verdict:
            tally.verdict, tally.verdict_since_hours = verdict, tally.hours
        elif verdict is not None and tally.hours - tally.verdict_since_hours >= VERDICT_HOURS:
            self._verdicts[product] = verdict
            self._tallies[product] = _TankTally(tally.level, tally.level)
