"""The last check on advice before it leaves. It shares no code with the optimisers, on purpose.

Only the present hour goes to the DCS, so that is checked against the site file in full. A tank, step or
utility limit may be passed only if the advice says so, and a utility only if nothing could be cut further.
"""

import math
from collections.abc import Collection, Iterator
from datetime import timedelta

from models.dispatch.result import Advice
from models.site import Area, Site
from models.state import State

TOLERANCE = 1e-3
"""Of each limit's own size."""


def faults(site: Site, state: State, advice: Advice) -> list[str]:
    """Why `advice` must not be followed from `state`. Empty if it may be."""
    if broken := list(_incomplete(site, advice)):
        return broken
    rates = {name: series[0] for name, series in advice.rates.items()}
    declared: set[tuple[str, str]] = {(gave.limit, gave.name) for gave in advice.gave_way if gave.hour == 0}
    return [
        *(f for name in site.areas for f in _area_faults(site, state, name, rates[name], declared)),
        *_utility_faults(site, state, rates, declared),
        *_product_faults(site, state, advice, rates, declared),
    ]


def rounding_faults(site: Site, state: State, advice: Advice, rounded: dict[str, float]) -> list[str]:
    """Why the `rounded` rates must not be written in place of those of `advice`, which has passed."""
    found = []
    for name, area in site.areas.items():
        rate, slack = rounded[name], 1e-6 * area.max_rate
        low, high = (area.min_rate, area.max_rate) if advice.rates[name][0] > 0 else (0.0, 0.0)
        if not low - slack <= rate <= high + slack:
            found.append(f"{name} would get {rate:.6g} for {advice.rates[name][0]:.6g}")
    passed = [gave.name for gave in advice.gave_way if gave.limit == "utility" and gave.hour == 0]
    return found + list(_utility_faults(site, state, rounded, set(), skip=passed))


def _incomplete(site: Site, advice: Advice) -> Iterator[str]:
    for what, table, names in (("rates", advice.rates, site.areas), ("sales", advice.sales, site.products)):
        if table.keys() != names.keys():
            yield f"the {what} are not for this site"
    for table in (advice.rates, advice.sales, advice.levels, advice.prices):
        for name, series in table.items():
            if not series or not all(math.isfinite(number) for number in series):
                yield f"{name} has a number that is missing or not finite"


def _area_faults(
    site: Site, state: State, name: str, rate: float, declared: set[tuple[str, str]]
) -> Iterator[str]:
    area, hold = site.areas[name], state.holds.get(name)
    slack = 1e-6 * area.max_rate
    if rate != 0 and not area.min_rate - slack <= rate <= area.max_rate + slack:
        yield f"{name} cannot run at {rate:.6g}: its range is {area.min_rate:g} to {area.max_rate:g}"
    if hold is not None:
        if not hold.low - slack <= rate <= hold.high + slack:
            yield f"{name} is given {rate:.6g} although {hold.cause}"
        return
    if (share := _share_left(site, state, area=name)) < 1 and rate > share * area.max_rate + slack:
        yield f"{name} is given {rate:.6g} during its maintenance"
    if not area.is_running(state.rates[name]):
        down = state.down_hours.get(name, math.inf)
        if rate > 0 and down < area.startup_hours:
            yield f"{name} would restart after {down:.1f} h; its start-up time is {area.startup_hours:g} h"
    elif rate > 0 and area.max_step is not None and ("max_step", name) not in declared:
        start = min(max(state.setpoints.get(name, state.rates[name]), area.min_rate), area.max_rate)
        if abs(rate - start) > area.max_step + TOLERANCE * area.max_rate:
            yield f"{name} would move from {start:.6g} to {rate:.6g}; its max_step is {area.max_step:g}"


def _share_left(site: Site, state: State, area: str | None = None, utility: str | None = None) -> float:
    """What maintenance leaves of an area or a utility at this moment."""
    now = state.time + timedelta(seconds=1)
    share = 1.0
    for work in site.maintenance:
        start, end = (t if t.tzinfo else t.replace(tzinfo=site.zone) for t in (work.start, work.end))
        if (work.area, work.utility) == (area, utility) and start <= now < end:
            share = min(share, work.available)
    return share


def _draw(area: Area, utility: str, rate: float) -> float:
    use = area.utilities.get(utility)
    return max(0.0, use.per_unit * rate + use.fixed) if use and rate > 0 else 0.0


def _utility_faults(
    site: Site,
    state: State,
    rates: dict[str, float],
    declared: set[tuple[str, str]],
    skip: Collection[str] = (),
) -> Iterator[str]:
    for name, utility in site.utilities.items():
        if name in skip:
            continue
        share = min(state.utilities.get(name, [1.0])[0], _share_left(site, state, utility=name))
        if utility.kind == "on_off":
            supply, slack = (math.inf if share > 0 else 0.0), 0.0
        else:
            supply, slack = (utility.capacity or 0.0) * share, (utility.capacity or 0.0) * TOLERANCE
        use = sum(_draw(area, name, rates[a]) for a, area in site.areas.items())
        forced = sum(_draw(site.areas[a], name, hold.low) for a, hold in state.holds.items())
        if use > supply + slack and (("utility", name) not in declared or use > forced + slack):
            yield f"{name} would be overdrawn: {use:.6g} used, {supply:.6g} available"


def _product_faults(
    site: Site, state: State, advice: Advice, rates: dict[str, float], declared: set[tuple[str, str]]
) -> Iterator[str]:
    change, turnover = dict.fromkeys(site.products, 0.0), dict.fromkeys(site.products, 0.0)
    for name, area in site.areas.items():
        for flowing, amount in ((area.product, 1.0), *((p, -a) for p, a in area.inputs.items())):
            change[flowing] += amount * rates[name]
            turnover[flowing] += abs(amount) * area.max_rate
    for name, product in site.products.items():
        sold, tank = advice.sales[name][0], product.tank
        slack = TOLERANCE * (turnover[name] or (tank.max if tank else 0.0))
        if sold < 0 or (product.max_sales is not None and sold > product.max_sales * (1 + 1e-6)):
            yield f"sales of {name} would be {sold:.6g}, outside 0 to its max_sales"
        level = (state.levels[name] if tank else 0.0) + change[name] - sold
        low, high = (tank.min, tank.max) if tank else (0.0, 0.0)
        if level < low - slack and ("tank_min", name) not in declared:
            yield f"{name} would fall to {level:.6g} within the hour; its least level is {low:g}"
        if level > high + slack and ("tank_max", name) not in declared:
            yield f"{name} would rise to {level:.6g} within the hour; its highest level is {high:g}"
