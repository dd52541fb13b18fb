"""How far the default objective looks ahead, and where its steps begin.

While limits and references stay the same, nothing is gained by changing a rate. So one step can span all
the hours between two events, and the program is several times smaller than an hourly one.
"""

import math

import numpy as np

from models.dispatch.layout import Index
from models.dispatch.situation import Situation
from models.network import Array, Mask

RECOVERY_HOURS = 36
"""The time allowed, after the last shortage in view, to bring stock back to its reference."""
RESTART_HOURS = 24
"""The same after the last restart, where a start-up time has already used up part of the wait."""
EVENT_HOURS = 48
"""Shortages and restarts up to this far ahead are seen, even with a shorter horizon."""
SIZE = 240
"""On a small site, long steps are split until areas times steps reaches this."""


def hours_in_view(horizon: int) -> int:
    return max(horizon, EVENT_HOURS) + RECOVERY_HOURS


def _changes(*tables: Array | Mask) -> Index:
    """The hours that differ from the one before."""
    table = np.vstack(tables)
    return 1 + np.flatnonzero((table[:, 1:] != table[:, :-1]).any(axis=0))


def look_ahead(now: Situation) -> int:
    """The hour by which stock should be back at its reference."""
    seen = np.s_[:, : now.hours - RECOVERY_HOURS + 1]
    shortage, outage = _last_rise(now.supply[seen]), _last_rise(now.high[seen])
    ends = [shortage + RECOVERY_HOURS] if shortage or not outage else []
    return max(now.horizon, outage + RESTART_HOURS, *ends)


def _last_rise(limits: Array) -> int:
    """The last hour in which any of `limits` eases, or 0."""
    return int((1 + np.flatnonzero((limits[:, 1:] > limits[:, :-1]).any(axis=0))).max(initial=0))


def day_ends(now: Situation, end: int) -> list[int]:
    """The whole hours at which plant days end, before `end`."""
    return [hour for at in now.day_ends if (hour := math.ceil(at - 1e-9)) < end]


def step_edges(now: Situation) -> Index:
    net, end = now.net, look_ahead(now)
    limits = _changes(now.allowed, now.low, now.high, now.must_run, now.most_sales)
    events = {0, *limits.tolist(), *_changes(now.ref_rates, now.ref_sales).tolist()}
    edges = events | {1, end} | _ramps(now, events)
    if now.limited.any():
        rise = np.diff(now.sales_limit[now.limited], prepend=0.0)
        faster = np.diff(rise) > 1e-9 * net.flow[now.limited, None]
        edges |= {*(1 + np.flatnonzero(faster.any(axis=0))).tolist(), *day_ends(now, end)}
    short = (net.use(now.low) > now.allowed).any(axis=0) | (now.available < 1).any(axis=0)
    if short.any():
        locks, counts = np.unique(net.lock, return_counts=True)
        edges |= {int(short.argmax() + lock) for lock in locks[np.argsort(-counts, kind="stable")[:4]]}
    return _refined(sorted(edge for edge in edges if edge <= end), SIZE // len(net.areas))


def _ramps(now: Situation, events: set[int]) -> set[int]:
    """Single hours around each event, for as long as the slowest area takes to cross its range."""
    net = now.net
    if not len(net.stepped):
        return set()
    origin = np.where(now.running, now.origin, net.least_rate)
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
