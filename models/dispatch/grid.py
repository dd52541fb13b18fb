"""How far the default objective looks ahead, and where its steps begin.

While limits and references stay the same, nothing is gained by changing a rate. So one step can span all
the hours between two events, and the program is several times smaller than an hourly one.
"""

import math

import numpy as np

from models.dispatch.horizon import DispatchHorizon
from models.network import Array, Index, Mask

RECOVERY_HOURS = 36
"""The time allowed, after the last shortage in view, to bring stock back to its reference."""
RESTART_HOURS = 24
"""The same after the last restart, where a start-up time has already used up part of the wait."""
EVENT_HOURS = 48
"""Shortages and restarts up to this far ahead are seen, even with a shorter horizon."""
LONG_STEP_HOURS = 12
"""Past the known prices, steps are this long. They are there to put a fair value on stock."""
PRICE_SIZE, FEWEST_PRICE_STEPS = 720, 8
"""Prices get this many steps, divided by the areas. Up to 15 areas, that is one for every hour in view.
With an hourly step for two days, the first LP on 60 areas takes seven seconds."""
_SOON_HOURS = 6
"""A price that changes this far ahead counts half as much as one that changes now."""
SIZE = 240
"""On a small site, long steps are split until areas times steps reaches this."""


def hours_in_view(horizon: int) -> int:
    return max(horizon, EVENT_HOURS) + RECOVERY_HOURS


def _changes(*tables: Array | Mask) -> Index:
    """The hours that differ from the one before."""
    table = np.vstack(tables)
    return 1 + np.flatnonzero((table[:, 1:] != table[:, :-1]).any(axis=0))


def look_ahead(now: DispatchHorizon) -> int:
    """The hour by which stock should be back at its reference."""
    seen = np.s_[:, : now.count - RECOVERY_HOURS + 1]
    available = np.where(now.net.on_off[:, None], now.available > 0, now.available)
    shortage, outage = _last_rise(available[seen]), _last_rise(now.high[seen])
    ends = [shortage + RECOVERY_HOURS] if shortage or not outage else []
    if now.net.has_tank.any() and len(_changes(*_values(now))):
        ends.append(min(now.count, _priced_hours(now) + RESTART_HOURS))
    return max(now.horizon, outage + RESTART_HOURS, *ends)


def _values(now: DispatchHorizon) -> tuple[Array, ...]:
    return now.price, now.demand, now.trade_max, now.trade_min, now.shortfall_price, now.bound


def _priced_hours(now: DispatchHorizon) -> int:
    """How far ahead each change of a price or a demand gets a step of its own."""
    known = max(now.state.series_known_hours.values(), default=EVENT_HOURS)
    return max(now.horizon, int(min(known, EVENT_HOURS)))


def _last_rise(limits: Array) -> int:
    """The last hour in which any of `limits` eases, or 0."""
    return int((1 + np.flatnonzero((limits[:, 1:] > limits[:, :-1]).any(axis=0))).max(initial=0))


def day_ends(now: DispatchHorizon, end: int) -> list[int]:
    """The whole hours at which plant days end, before `end`."""
    return [hour for at in now.day_ends if (hour := math.ceil(at - 1e-9)) < end]


def step_edges(now: DispatchHorizon) -> Index:
    net, end = now.net, look_ahead(now)
    limits = _changes(now.allowed, now.low, now.high, now.route_high, now.must_run, now.most_sales)
    events = {0, *limits.tolist(), *_changes(now.ref_rates, now.ref_sales).tolist()}
    edges = events | {1, end} | _ramps(now, events)
    if not net.is_chain:
        fine, changes = _priced_hours(now), _changes(*_values(now), now.unseen).tolist()
        events |= _fewer(now, [hour for hour in changes if hour <= fine], edges | {fine})
        edges |= events | _ramps(now, events) | {*np.ceil(now.committed).astype(int).tolist()}
        edges |= {*range(fine, end, LONG_STEP_HOURS)} if changes else set()
    if now.limited.any():
        rise = np.diff(now.sales_limit[now.limited], prepend=0.0)
        faster = np.diff(rise) > 1e-9 * net.flow[now.limited, None]
        edges |= {*(1 + np.flatnonzero(faster.any(axis=0))).tolist(), *day_ends(now, end)}
    short = (now.available < 1).any(axis=0) | (now.area_outlook < 1).any(axis=0)
    if net.is_chain:
        short |= (net.use(now.low) > now.allowed)[net.utility_rows].any(axis=0)
    if short.any():
        locks, counts = np.unique(net.off_hours, return_counts=True)
        edges |= {int(short.argmax() + lock) for lock in locks[np.argsort(-counts, kind="stable")[:4]]}
    return _refined(sorted(edge for edge in edges if edge <= end), SIZE // len(net.areas))


def _fewer(now: DispatchHorizon, changes: list[int], edges: set[int]) -> set[int]:
    """On a large site, hours with like prices share a step, and the later ones do so first.

    The advice must keep demands and limits, so these stay even within each step that touches the horizon.
    """
    net, most = now.net, max(FEWEST_PRICE_STEPS, PRICE_SIZE // len(now.net.areas))
    limits = _changes(now.demand, now.trade_max, now.trade_min, now.bound, now.unseen)
    needed = {*limits[: np.searchsorted(limits, now.horizon) + 1].tolist(), *edges}
    free = [hour for hour in changes if hour not in needed]
    spent = np.cumsum(now.price * net.flow[net.traded, None], axis=1)
    spent = np.column_stack([np.zeros(len(spent)), spent])
    while len(free) > most:
        bounds = np.array(sorted({*free, *(hour for hour in needed if hour <= now.count)}))
        hours = np.diff(bounds)
        jumps = np.square(np.diff(np.diff(spent[:, bounds]) / hours)).sum(axis=0)
        # Ward's measure of what joining two steps hides.
        hidden = jumps * hours[1:] * hours[:-1] / (hours[1:] + hours[:-1]) / (bounds[1:-1] + _SOON_HOURS) ** 2
        free.remove(int(bounds[1:-1][np.where(np.isin(bounds[1:-1], free), hidden, np.inf).argmin()]))
    return {hour for hour in changes if hour in needed} | set(free)


def _ramps(now: DispatchHorizon, events: set[int]) -> set[int]:
    """Single hours around each event, for as long as the slowest area takes to cross its range."""
    net = now.net
    if not len(net.stepped):
        return set()
    origin = np.where(now.was_on, now.origin, net.least_rate)
    distance = np.maximum(net.max_rate, origin) - np.minimum(net.least_rate, origin)
    hours = min(now.horizon, math.ceil((distance / net.max_step).max() - 1e-9))
    near = {event + offset for event in events for offset in range(-hours, hours + 1)}
    return {hour for hour in near | {now.horizon} if 0 <= hour <= now.horizon}


def _refined(edges: list[int], steps: int) -> Index:
    """Halve the steps that are longest for how soon they come, until there are `steps` of them."""
    while len(edges) <= min(steps, 14):
        at = max(range(len(edges) - 1), key=lambda k: (edges[k + 1] - edges[k] - 1) / (edges[k] + 4))
        if edges[at + 1] - edges[at] == 1:
            break
        edges.insert(at + 1, (edges[at] + edges[at + 1]) // 2)
    return np.array(edges)
