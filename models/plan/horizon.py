"""The plan's steps, and what each area and utility may do in each of them.

A step is a plant day, or a part of one where a limit changes within the day. Rates are constant over a step
and levels therefore linear, so limits that hold at the steps' ends hold at every moment.
"""

from itertools import pairwise
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from models.days import DAY, HOUR, day_begins, plant_day
from models.network import MOMENT, Array, Index, Mask, Network, vector, whole_steps
from models.schema import in_zone
from models.site.varying import DAY_HOURS
from models.state import Hold, State
from models.timeline import Timeline

_SPLITS_PER_FORECAST = 6
_EXTRA_CELLS, _EXTRA_STEPS = 1200, (10, 60)
"""Days are split until that has added this many area-steps, but into no fewer or more steps than these."""


class Cut(NamedTuple):
    """From `start` to `end`, in hours from now, an area or a utility has only `share` of its capacity."""

    area: int | None
    utility: int | None
    start: float
    end: float
    share: float


class PlanHorizon(Timeline):
    typical_hours = DAY_HOURS

    def __init__(self, net: Network, state: State, day_count: int) -> None:
        first = plant_day(net.site, state.time)
        days = [first + DAY * index for index in range(day_count + 1)]
        self.days = days[:-1]
        self.day_edges = starts = np.array([(day_begins(net.site, day) - state.time) / HOUR for day in days])
        self.elapsed, starts[0] = -float(starts[0]), 0.0
        """How much of the first day has gone by."""
        self.net, self.state = net, state
        self._read_present()
        maintenance = _maintenance(net, state)
        cuts = maintenance + _disturbances(net, state)
        self.cuts = [cut for cut in cuts if cut.end > 0 and cut.start < starts[-1]]
        ready = self._ready_times(maintenance)
        changes = [
            *ready,
            *self.warming,
            *self.committed,
            *(hold.hours or 0 for hold in state.holds.values()),
        ]
        edges, self.coarse_from = _edges(net, starts, *_split_times(net, self.cuts, changes))
        """From then on, changes of limits were too many for each to get a step of its own."""
        super().__init__(net, state, edges)
        self.locked = ready
        self.day_of = np.searchsorted(starts, self.starts, side="right") - 1
        self.last_steps = np.searchsorted(self.day_of, np.arange(day_count), side="right") - 1
        self._narrow_rates()

    def _narrow_rates(self) -> None:
        net = self.net
        lost = (self.available == 0) & ~(net.is_made | net.has_tank)[:, None]
        self.high[net.needs[:, : len(net.areas)].T @ lost] = 0.0
        self.held = np.zeros(self.low.shape)
        """The rate that a hold asks for at least."""
        for name, hold in self.holds.items():
            self.hold(net.areas.index(name), self.starts < (hold.hours or inf) - MOMENT, hold)
        waits = self.starts < np.maximum(self.locked, self.warming)[:, None] - MOMENT
        self.high[(waits & ~self.held.any(axis=1, keepdims=True)) | (self.high < self.low * (1 - 1e-12))] = (
            0.0
        )
        self.low, self.may_run = np.minimum(self.low, self.high), self.high > 0
        self.switches = self.switches | [bool(area.rate_levels) for area in net.site.areas.values()]

    def hold(self, area: int, steps: Mask, hold: Hold) -> None:
        """Here a hold can give way, and maintenance or a lost utility that needs a lower rate ends it."""
        overruled = np.logical_or.accumulate(self.high[area] < min(hold.low, self.net.max_rate[area]))
        span = area, steps & ~overruled
        self.under_hold[span], self.held[span] = True, hold.low
        self.high[span] = np.clip(self.high[span], hold.low, hold.high)
        if hold.low > 0:
            self.low[span] = np.minimum(self.low[span], hold.high)

    def by_day(self, amounts: Array) -> Array:
        """Sum a table by step into one by day."""
        return np.add.reduceat(amounts, np.r_[0, self.last_steps[:-1] + 1], axis=-1)

    def _ready_times(self, maintenance: list[Cut]) -> Array:
        """When each area that is down may start.

        A plan made as the day begins counts whole days. In mid-day, and after maintenance, that would cost up
        to two days more than the start-up takes, so there it counts hours, as the dispatch does.
        """
        net, by_hour = self.net, self.locked
        if self.elapsed > MOMENT:
            return by_hour
        down = np.where(self.was_on, inf, vector(self.state.down_hours, net.areas, inf))
        days = np.minimum(net.locked_steps(down, DAY_HOURS), len(self.days))
        ready = np.maximum(by_hour, self.day_edges[days])
        for cut in maintenance:
            if cut.start <= 0:
                ready = np.where(_hit(net, cut) & (cut.end > -down), by_hour, ready)
        return ready

    def upsets(self, neighbours: Mask) -> Mask:
        """By area and step: where a limit falls too soon for a ramp, or a neighbour is held or down."""
        net, found = self.net, np.zeros(self.low.shape, dtype=bool)
        ramp_hours = net.max_rate / net.max_step
        found[:, 0] = neighbours @ (~self.was_on | self.under_hold[:, 0])
        for cut in self.cuts:
            found[_may_stop(net, cut) & (cut.start < ramp_hours), self._step_at(cut.start)] = True
        return found

    def _step_at(self, hour: float) -> int:
        return int(np.searchsorted(self.edges, max(hour, 0.0), side="right")) - 1

    def restarts(self) -> Index:
        """A stop as a day begins lasts that day and `ceil(startup_hours / 24)` more.

        One in mid-day, or one that a cut may force, lasts as long as in the dispatch.
        """
        net, days = self.net, whole_steps(self.net.startup_hours, DAY_HOURS).astype(int)
        by_hour = self.starts + net.off_hours[:, None]
        by_day = self.day_edges[np.minimum(self.day_of + days[:, None] + 1, len(self.days))]
        timed = np.tile(self.starts > self.day_edges[self.day_of], (len(net.areas), 1))
        timed[:, 0] = self.elapsed > MOMENT
        for cut in self.cuts:
            timed[_may_stop(net, cut), self._step_at(cut.start)] = True
        ready = np.where(timed, by_hour, np.maximum(by_hour, by_day))
        return np.minimum(np.searchsorted(self.edges, ready - MOMENT), self.count)


def _cut(net: Network, area: str | None, utility: str | None, start: float, end: float, share: float) -> Cut:
    row = None if utility is None else len(net.products) + net.utilities.index(utility)
    return Cut(None if area is None else net.areas.index(area), row, start, end, share)


def _maintenance(net: Network, state: State) -> list[Cut]:
    cuts = []
    for work in net.site.maintenance:
        start, end = ((in_zone(at, net.site.zone) - state.time) / HOUR for at in (work.start, work.end))
        cuts.append(_cut(net, work.area, work.utility, start, end, work.available))
    return [cut for cut in cuts if _limits_something(net, cut)]


def _disturbances(net: Network, state: State) -> list[Cut]:
    """The state's hourly outlooks as a few spans, split at their largest changes, each at its lowest
    value."""
    cuts, outlooks = [], [(None, *item) for item in state.utilities.items()]
    for area, utility, outlook in [
        *outlooks,
        *((name, None, shares) for name, shares in state.areas.items()),
    ]:
        jumps = np.abs(np.diff(outlook)) + np.diff(np.equal(outlook, 0)) + np.diff(np.equal(outlook, 1))
        largest = np.argsort(-jumps, kind="stable")[:_SPLITS_PER_FORECAST]
        splits = sorted({0, *(int(hour) + 1 for hour in largest if jumps[hour] > 0)})
        for start, end in pairwise([*splits, inf]):
            share = min(outlook[int(start) : int(min(end, len(outlook)))])
            cuts.append(_cut(net, area, utility, start, end, share))
    return [cut for cut in cuts if _limits_something(net, cut)]


def _limits_something(net: Network, cut: Cut) -> bool:
    return cut.share == 0 if cut.utility is not None and net.on_off[cut.utility] else cut.share < 1


def _hit(net: Network, cut: Cut) -> Mask:
    """The areas that a cut limits directly."""
    return np.arange(len(net.areas)) == cut.area if cut.utility is None else net.takes[cut.utility]


def _may_stop(net: Network, cut: Cut) -> Mask:
    """The areas that a cut limits, and those that share a balance with them."""
    linked = (net.takes | net.gives) & net.can_glut[:, None]
    return _hit(net, cut) | linked[linked[:, _hit(net, cut)].any(axis=1)].any(axis=0)


def _split_times(net: Network, cuts: list[Cut], changes: list[float]) -> tuple[list[float], list[float]]:
    """The times at which a limit changes, and those at which an area that a cut may stop could restart."""
    restarts: list[float] = []
    for cut in cuts:
        changes += [cut.start, cut.end]
        ends = max(cut.start, 0.0) + net.off_hours
        late = ends > cut.end
        (changes if cut.share == 0 else restarts).extend(ends[late & _hit(net, cut)].tolist())
        restarts += ends[late & _may_stop(net, cut)].tolist()
    return changes, restarts


def _edges(
    net: Network, starts: Array, changes: list[float], restarts: list[float]
) -> tuple[Array, float | None]:
    """The days' edges, plus as many of the given times as the model's size allows, the nearest first."""
    most = len(starts) + int(np.clip(ceil(_EXTRA_CELLS / len(net.areas)), *_EXTRA_STEPS))
    edges, coarse_from = starts.tolist(), None
    for index, moment in enumerate([*sorted(set(changes)), *sorted(set(restarts))]):
        if not 0 < moment < starts[-1] or min(abs(moment - edge) for edge in edges) < MOMENT:
            continue
        if len(edges) == most:
            coarse_from = moment if index < len(set(changes)) else None
            break
        edges.append(moment)
    return np.array(sorted(edges)), coarse_from
