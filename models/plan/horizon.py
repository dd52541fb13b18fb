"""The plan's steps, and what each area and utility may do in each of them.

A step is a plant day, or a part of one where a limit changes within the day. Rates are constant over a step
and levels therefore linear, so limits that hold at the steps' ends hold at every moment.
"""

from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from math import ceil, inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.days import DAY, day_begins, plant_day
from models.network import Array, Mask, Network
from models.schema import in_zone
from models.site import Site
from models.state import State

Index = NDArray[np.int64]
MOMENT = 1e-6
"""Hours. Times closer than this are the same time."""
_SPLITS_PER_FORECAST = 6
_TRICKLE = 1e-3
"""The share of `max_rate` that keeps an area with no `min_rate` running."""


class Cut(NamedTuple):
    """From `start` to `end`, in hours from now, an area or a utility has only `share` of its capacity."""

    area: int | None
    utility: int | None
    start: float
    end: float
    share: float
    planned: bool


@dataclass(frozen=True)
class Horizon:
    """Tables are by area or utility, then by step. Times are in hours from the state's."""

    days: list[date]
    elapsed: float
    """How much of the first day has gone by."""
    edges: Array
    day_of: Index
    was_on: Mask
    low: Array
    """The least rate of a running area."""
    high: Array
    """The greatest rate. It is 0 where the area must be off."""
    held: Array
    """The rate that a hold asks for at least."""
    under_hold: Mask
    restart: Index
    """The first step in which an area may run again, if it stops in this step."""
    locked: Mask
    """Off because of a stop that has already happened."""
    area_share: Array
    utility_share: Array
    cuts: list[Cut]
    coarse_from: float | None
    """From here on, changes of limits were too many for each to get a step of its own."""

    @property
    def hours(self) -> Array:
        return np.diff(self.edges)

    @property
    def last_steps(self) -> Index:
        """Each day's last step."""
        return np.searchsorted(self.day_of, np.arange(len(self.days)), side="right") - 1

    def by_day(self, amounts: Array) -> Array:
        """Sum a table by step into one by day."""
        return np.add.reduceat(amounts, np.r_[0, self.last_steps[:-1] + 1], axis=-1)


def lay_out(site: Site, net: Network, state: State, day_count: int) -> Horizon:
    first = plant_day(site, state.time)
    days = [first + DAY * index for index in range(day_count + 1)]
    starts = np.array([(day_begins(site, day) - state.time).total_seconds() / 3600 for day in days])
    elapsed, starts[0] = -float(starts[0]), 0.0
    was_on = np.array([area.is_running(state.rates[name]) for name, area in site.areas.items()])
    maintenance = _maintenance(site, net, state)
    cuts = [cut for cut in maintenance + _disturbances(net, state) if cut.end > 0 and cut.start < starts[-1]]
    ready = _ready_times(net, state, was_on, maintenance, starts, elapsed)
    edges, coarse_from = _edges(net, starts, *_split_times(net, state, cuts, ready))
    day_of = np.searchsorted(starts, edges[:-1], side="right") - 1

    area_share, utility_share = _shares(net, cuts, edges)
    low = np.repeat(_least_rates(site)[:, None], len(day_of), axis=1)
    high = net.max_rate[:, None] * area_share
    high[net.uses.T @ (utility_share == 0)] = 0.0
    held, under_hold = _apply_holds(net, state, edges, low, high)
    locked = (edges[:-1] < ready[:, None] - MOMENT) & (held.max(axis=1, keepdims=True) == 0)
    high[locked | (high < low * (1 - 1e-12))] = 0.0
    restart = _restarts(net, cuts, edges, day_of, starts, elapsed)
    return Horizon(
        days[:-1], elapsed, edges, day_of, was_on, np.minimum(low, high), high, held, under_hold,
        restart, locked, area_share, utility_share, cuts, coarse_from,
    )  # fmt: skip


def _least_rates(site: Site) -> Array:
    """A rate of 0 is a stop, so where a stop has a price, an area with no `min_rate` keeps a trickle."""
    return np.array(
        [
            max(area.running_above or 0.0, _TRICKLE * area.max_rate)
            if area.min_rate == 0 and (area.startup_hours or area.shutdown_cost)
            else area.min_rate
            for area in site.areas.values()
        ]
    )


def _maintenance(site: Site, net: Network, state: State) -> list[Cut]:
    cuts = []
    for work in site.maintenance:
        start, end = (
            (in_zone(at, site.zone) - state.time).total_seconds() / 3600 for at in (work.start, work.end)
        )
        area = None if work.area is None else net.areas.index(work.area)
        utility = None if work.utility is None else net.utilities.index(work.utility)
        cuts.append(Cut(area, utility, start, end, work.available, True))
    return [cut for cut in cuts if _limits_something(net, cut)]


def _disturbances(net: Network, state: State) -> list[Cut]:
    """The state's hourly outlook as a few spans, split at its largest changes, each at its lowest value."""
    cuts = []
    for name, outlook in state.utilities.items():
        jumps = np.abs(np.diff(outlook)) + np.diff(np.equal(outlook, 0)) + np.diff(np.equal(outlook, 1))
        largest = np.argsort(-jumps, kind="stable")[:_SPLITS_PER_FORECAST]
        splits = sorted({0, *(int(hour) + 1 for hour in largest if jumps[hour] > 0)})
        for start, end in pairwise([*splits, inf]):
            share = min(outlook[int(start) : int(min(end, len(outlook)))])
            cuts.append(Cut(None, net.utilities.index(name), start, end, share, False))
    return [cut for cut in cuts if _limits_something(net, cut)]


def _limits_something(net: Network, cut: Cut) -> bool:
    return cut.share == 0 if cut.utility is not None and net.on_off[cut.utility] else cut.share < 1


def _hit(net: Network, cut: Cut) -> Mask:
    """The areas that a cut limits directly."""
    return np.arange(len(net.areas)) == cut.area if cut.utility is None else net.uses[cut.utility]


def _may_stop(net: Network, cut: Cut) -> Mask:
    """The areas that a cut limits, and those that share a product with them."""
    linked = net.balance != 0
    return _hit(net, cut) | linked[linked[:, _hit(net, cut)].any(axis=1)].any(axis=0)


def _ready_times(
    net: Network, state: State, was_on: Mask, maintenance: list[Cut], starts: Array, elapsed: float
) -> Array:
    """When each area that is down may start.

    A plan made as the day begins counts whole days. In mid-day, and after maintenance, that would cost up to
    two days more than the start-up takes, so there it counts hours, as the dispatch does.
    """
    down = np.array([state.down_hours.get(name, inf) for name in net.areas])
    down[was_on] = inf
    by_hour = net.locked_steps(down, 1.0).astype(float)
    if elapsed > MOMENT:
        return by_hour
    ready = np.maximum(by_hour, starts[np.minimum(net.locked_steps(down, 24.0), len(starts) - 1)])
    for cut in maintenance:
        if cut.start <= 0:
            ready = np.where(_hit(net, cut) & (cut.end > -down), by_hour, ready)
    return ready


def _split_times(
    net: Network, state: State, cuts: list[Cut], ready: Array
) -> tuple[list[float], list[float]]:
    """The times at which a limit changes, and those at which an area that a cut may stop could restart."""
    off_hours = net.startup_steps(1.0) + 1
    changes = [*ready.tolist(), *(hold.hours for hold in state.holds.values() if hold.hours)]
    restarts: list[float] = []
    for cut in cuts:
        changes += [cut.start, cut.end]
        ends = max(cut.start, 0.0) + off_hours
        late = ends > cut.end
        (changes if cut.share == 0 else restarts).extend(ends[late & _hit(net, cut)].tolist())
        restarts += ends[late & _may_stop(net, cut)].tolist()
    return changes, restarts


def _edges(
    net: Network, starts: Array, changes: list[float], restarts: list[float]
) -> tuple[Array, float | None]:
    """The days' edges, plus as many of the given times as the model's size allows, the nearest first."""
    most = len(starts) + int(np.clip(ceil(1200 / len(net.areas)), 10, 60))
    edges, coarse_from = starts.tolist(), None
    for index, moment in enumerate([*sorted(set(changes)), *sorted(set(restarts))]):
        if not 0 < moment < starts[-1] or min(abs(moment - edge) for edge in edges) < MOMENT:
            continue
        if len(edges) == most:
            coarse_from = moment if index < len(set(changes)) else None
            break
        edges.append(moment)
    return np.array(sorted(edges)), coarse_from


def _shares(net: Network, cuts: list[Cut], edges: Array) -> tuple[Array, Array]:
    """The least share of capacity left at any time in each step, by area and by utility."""
    areas, utilities = (np.ones((len(names), len(edges) - 1)) for names in (net.areas, net.utilities))
    for cut in cuts:
        touched = (edges[:-1] < cut.end - MOMENT) & (edges[1:] > cut.start + MOMENT)
        row = areas[cut.area] if cut.utility is None else utilities[cut.utility]
        row[touched] = np.minimum(row[touched], cut.share)
    return areas, utilities


def _apply_holds(net: Network, state: State, edges: Array, low: Array, high: Array) -> tuple[Array, Mask]:
    """Narrow `low` and `high` in place. Maintenance or a lost utility that needs a lower rate ends a hold."""
    held, under_hold = np.zeros_like(low), np.zeros(low.shape, dtype=bool)
    for name, hold in state.holds.items():
        a = net.areas.index(name)
        overruled = np.logical_or.accumulate(high[a] < min(hold.low, net.max_rate[a]))
        steps = (edges[:-1] < (hold.hours or inf) - MOMENT) & ~overruled
        under_hold[a], held[a, steps] = steps, hold.low
        high[a, steps] = np.clip(high[a, steps], hold.low, hold.high)
        if hold.low > 0:
            low[a, steps] = np.minimum(low[a, steps], hold.high)
    return held, under_hold


def _restarts(
    net: Network, cuts: list[Cut], edges: Array, day_of: Index, starts: Array, elapsed: float
) -> Index:
    """A stop as a day begins lasts that day and `ceil(startup_hours / 24)` more.

    One in mid-day, or one that a cut may force, lasts an hour plus `startup_hours`, as in the dispatch.
    """
    by_hour = edges[:-1] + net.startup_steps(1.0)[:, None] + 1
    by_day = starts[np.minimum(day_of + net.startup_steps(24.0)[:, None] + 1, len(starts) - 1)]
    timed = np.tile(edges[:-1] > starts[day_of], (len(net.areas), 1))
    timed[:, 0] = elapsed > MOMENT
    for cut in cuts:
        timed[_may_stop(net, cut), np.searchsorted(edges, max(cut.start, 0.0), side="right") - 1] = True
    ready = np.where(timed, by_hour, np.maximum(by_hour, by_day))
    return np.minimum(np.searchsorted(edges, ready - MOMENT), len(day_of))
