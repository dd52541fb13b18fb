"""The present flows on a utility's header, by the figures that the advice uses."""

import numpy as np

from agent.console.snapshot import AreaStatus, Snapshot
from models.site import Area, Commodity, Site
from models.site.areas import Flow
from models.site.varying import table_means

_INSTANT_HOURS = np.array([0.0, 1 / 3600])


def area_flow(
    area: Area, flows: list[Flow], rate: float | None, status: AreaStatus | None, factor: float
) -> float | None:
    """These terms of an area, summed and corrected. Routes of unknown rate share the area's evenly."""
    if rate is None:
        return None
    if area.has_on_off and not area.is_running(rate):
        return factor * sum(flow.term.idle for flow in flows)
    total, known = 0.0, status.routes if status else {}
    for route, side, _, term in flows:
        amount = term.per_unit * (rate if route is None else known.get(route, rate / len(area.routes)))
        total += max(0.0, amount + term.fixed) if side == "utilities" else amount + term.fixed
    return factor * total


def demand_now(site: Site, commodity: Commodity, now: Snapshot) -> float | None:
    demand = commodity.demand
    if isinstance(demand, str):
        return now.advice.series[demand][0] if now.advice and demand in now.advice.series else None
    if isinstance(demand, dict):
        return float(table_means(demand, site.zone, now.time, _INSTANT_HOURS)[0])
    return demand
