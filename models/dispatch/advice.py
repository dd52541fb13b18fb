"""A trajectory as the tables of an Advice. NumPy only."""

from datetime import datetime
from typing import Any

import numpy as np

from models.days import HOUR
from models.dispatch.calm import least_move
from models.dispatch.horizon import Hourly
from models.dispatch.reasons import ordered_starts
from models.dispatch.result import GaveWay
from models.dispatch.wording import UNCHANGED, Words, without_rounding
from models.state import by_hour
from models.trajectory import NOISE, named, named_levels, named_routes


def tables(path: Hourly) -> dict[str, Any]:
    """The flows over the horizon, the limits that they pass, and a warning for each of those."""
    now, net = path.timeline, path.net
    span = np.s_[:, : now.horizon]
    levels = path.levels[span]
    nearest = np.minimum(np.maximum(levels, net.tank_min[:, None]), net.tank_max[:, None])
    levels = np.where(np.abs(levels - nearest) <= 10 * NOISE * net.by_commodity.unit, nearest, levels)
    gave_way = [
        GaveWay(limit=b.limit, name=b.name, hour=b.step, amount=b.amount) for b in path.breaches(now.horizon)
    ]
    found: dict[str, Any] = {
        "rates": named(net.areas, without_rounding(path.rates[span], net.max_rate[:, None])),
        "sales": named(net.products, path.sales[span]),
        "levels": named_levels(path, levels),
        "profit": (path.profit[: now.horizon] + 0.0).tolist(),
        "gave_way": gave_way,
        "warnings": list(map(Words(now).gave_way, gave_way)) if gave_way else [],
    }
    if net.is_chain:
        return found | {key: {} for key in ("routes", "bought", "disposed", "unmet", "series", "starts")}
    for key, kind in (("bought", "buy"), ("disposed", "sell")):
        names, amounts = path.traded(kind)
        found[key] = named(names, amounts[span])
    unmet, series = (path.unmet + 0 * path.levels)[span], now.state.series
    return found | {
        "routes": named_routes(path, path.activities[span]),
        "unmet": {net.commodities[c]: unmet[c].tolist() for c in np.flatnonzero(unmet.any(axis=1))},
        "series": named(list(series), by_hour(series, series, now.horizon, 0.0)),
        "starts": ordered_starts(path),
    }


def promises(path: Hourly) -> dict[str, datetime]:
    """For the areas that run, the times that their reasons state."""
    net, rates = path.net, path.rates
    moved = np.abs(rates - rates[:, :1]) > least_move(net, UNCHANGED)[:, None]
    stated = np.flatnonzero(moved.any(axis=1) & (rates[:, 0] > 0) & ~net.is_service)
    return {net.areas[a]: path.timeline.state.time + int(moved[a].argmax()) * HOUR for a in stated}
