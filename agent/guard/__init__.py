"""The last check on advice before it leaves. It shares no code with the optimisers, on purpose.

Only the present hour goes to the DCS, so that is checked against the site file in full. A limit may be
passed only if the advice says so, by no more than it says, and as far as can be told only where it must be.
"""

import math
from collections.abc import Iterator, Mapping

from agent.guard.areas import area_faults, limit_faults
from agent.guard.balances import closing_faults, product_faults, utility_faults
from agent.guard.hour import EXACT, Hour
from models.dispatch.result import Advice
from models.site import Site
from models.state import State


def faults(site: Site, state: State, advice: Advice) -> list[str]:
    """Why `advice` must not be followed from `state`. Empty if it may be."""
    if broken := list(_incomplete(site, advice)):
        return broken
    hour = Hour(site, state, advice)
    return [*area_faults(hour), *limit_faults(hour), *utility_faults(hour), *product_faults(hour)]


def rounding_faults(
    site: Site,
    state: State,
    advice: Advice,
    rounded: Mapping[str, float],
    routes: Mapping[str, Mapping[str, float]] = {},
) -> list[str]:
    """Why the `rounded` rates and `routes` must not be written in place of those of `advice`, which
    passed."""
    found = []
    for name, area in site.areas.items():
        rate, advised, slack = rounded[name], advice.rates[name][0], EXACT * area.max_rate
        low, high = (area.least_rate, area.max_rate) if advised > 0 else (0.0, 0.0)
        if not low - slack <= rate <= high + slack:
            found.append(f"{name} would get {rate:.6g} for {advised:.6g}")
    hour = Hour(site, state, advice)
    hour.write(rounded, routes)
    return [*found, *limit_faults(hour), *closing_faults(hour)]


def _incomplete(site: Site, advice: Advice) -> Iterator[str]:
    for what, table, names in (("rates", advice.rates, site.areas), ("sales", advice.sales, site.products)):
        if table.keys() != names.keys():
            yield f"the {what} are not for this site"
    if any(advice.routes.get(name, {}).keys() != area.routes.keys() for name, area in site.areas.items()):
        yield "the routes are not for this site"
    tables = (advice.rates, advice.sales, advice.levels, advice.prices, advice.bought, advice.disposed)
    orders = {name: [rate] for name, rate in advice.starts.items()}
    amounts = {gave.name: [gave.amount] for gave in advice.gave_way}
    for table in (*tables, advice.unmet, *advice.routes.values(), orders, amounts):
        for name, series in table.items():
            if not series or not all(math.isfinite(number) for number in series):
                yield f"{name} has a number that is missing or not finite"
