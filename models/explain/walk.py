"""The limits that a trajectory reaches, and the way upstream from each to its cause. NumPy only.

Causes are data. Each caller words them for its own readers.
"""

from collections.abc import Iterator
from enum import Enum, auto
from functools import cached_property
from typing import Generic, NamedTuple

import numpy as np

from models.network import MOMENT, Array, Mask
from models.trajectory import Steps, Trajectory

TOUCH = 1e-4
"""A limit within this share of the quantity's size counts as reached."""
_MOST_UPSTREAM = 8


class Why(Enum):
    """The first ones set an area's greatest rate."""

    NO_SUPPLY = auto()
    HOLD = auto()
    MAINTENANCE = auto()
    OUTAGE = auto()
    STARTING_UP = auto()
    WARMING_UP = auto()
    MAX_RATE = auto()
    LACKS = auto()
    BOUND = auto()
    RATE_LEVELS = auto()
    RAMPING = auto()
    GLUT = auto()
    STOPPED = auto()
    EMPTY = auto()
    FULL = auto()


class Cause(NamedTuple):
    why: Why
    area: int
    step: int
    subject: int = -1
    """The commodity or the bound, where there is one."""
    upstream: tuple["Cause", ...] = ()


def first_step(steps: Mask) -> int | None:
    return int(steps.argmax()) if steps.any() else None


class Walk(Generic[Steps]):
    """Tables are by commodity and step."""

    def __init__(self, path: Trajectory[Steps], floor: Array, ceiling: Array) -> None:
        """`floor` and `ceiling` are the levels that tanks keep between."""
        self.path, self.timeline, self.net = path, path.timeline, path.net
        timeline, net, span = path.timeline, path.net, path.span
        self.touch = touch = TOUCH * net.by_commodity.unit
        self.empty, self.full = path.levels <= floor + touch, path.levels >= ceiling - touch
        inward = net.inward[:, None]
        unused = (
            np.where(inward > 0, timeline.trade_max[span] - path.trades, path.trades) if len(inward) else 0.0
        )
        self.spare: Array = (
            timeline.supply[span] - path.drawn + np.abs(net.ports) @ (unused + 0 * path.trades)
        )
        """How much more could be had without making it."""
        self.is_short: Mask = np.where(net.on_off[:, None], timeline.available == 0, timeline.available < 1)[
            span
        ]

    @cached_property
    def tight(self) -> Mask:
        """Where no more of a utility is to be had: not free, bought or stored, nor from its makers."""
        net, path, timeline = self.net, self.path, self.timeline
        gone = (self.spare <= self.touch) & self.empty & ~net.is_product[:, None]
        makers, areas = net.gives & net.is_service, len(net.areas)
        tight = gone & ~makers.any(axis=1, keepdims=True)
        at_top = (path.rates >= timeline.high[path.span] * (1 - TOUCH)) | ~timeline.may_run[path.span]
        for _ in range(_MOST_UPSTREAM * bool(makers.any())):
            starved = net.needs.T @ tight
            open_routes = np.zeros(path.rates.shape, dtype=bool)
            room = path.activities[areas:] < timeline.route_high[path.span] * (1 - TOUCH)
            np.logical_or.at(open_routes, net.route_owner, room & ~starved[areas:])
            open_routes[np.setdiff1d(np.arange(areas), net.route_owner)] = True
            tight = gone & ~(makers @ (open_routes & ~at_top & ~starved[:areas]))
        return tight

    def ceilings(self, area: int, step: int) -> Iterator[Cause]:
        """What lowers the greatest rate of `area`. The last is always its `max_rate`."""
        net, timeline = self.net, self.timeline
        dead = net.needs[:, area] & (timeline.available[:, step] == 0) & (self.spare[:, step] <= 0)
        yield from (
            Cause(Why.NO_SUPPLY, area, step, int(c)) for c in np.flatnonzero(dead & self.tight[:, step])
        )
        share, start = timeline.area_share[area, step], timeline.starts[step] + MOMENT
        hold = timeline.holds.get(net.areas[area])
        for why, applies in (
            (Why.HOLD, hold and timeline.under_hold[area, step] and hold.high < net.max_rate[area] * share),
            (Why.MAINTENANCE, share < timeline.area_outlook[area, step]),
            (Why.OUTAGE, share < 1),
            (Why.STARTING_UP, start < timeline.locked[area]),
            (Why.WARMING_UP, start < timeline.warming[area]),
            (Why.MAX_RATE, True),
        ):
            if applies:
                yield Cause(why, area, step)

    def limit(self, area: int, step: int, seen: tuple[int, ...] = ()) -> Cause | None:
        """Why `area` makes no more in `step`. `seen` holds the commodities already followed."""
        rate, timeline = self.path.rates[area, step], self.timeline
        if rate >= timeline.high[area, step] * (1 - TOUCH) or not timeline.may_run[area, step]:
            return next(self.ceilings(area, step))
        if not self.path.on[area, step]:
            return self._stopped(area, step, seen)
        if cause := self.lack(area, step, seen) or next(self.bounds(area, step), None):
            return cause
        return (
            Cause(Why.RATE_LEVELS, area, step)
            if self.net.site.areas[self.net.areas[area]].rate_levels
            else None
        )

    def _stopped(self, area: int, step: int, seen: tuple[int, ...]) -> Cause:
        timeline = self.timeline
        began = int(np.flatnonzero(self.path.on[area, :step]).max(initial=-1)) + 1
        if (began > 0 or timeline.was_on[area]) and began < step < timeline.restarts()[area, began]:
            forced = None if timeline.may_run[area, began] else next(self.ceilings(area, began))
            first = forced or self.lack(area, began, seen) or self.glut(area, began)
            return Cause(Why.STARTING_UP, area, step, upstream=(first,) if first else ())
        return self.lack(area, step, seen) or self.glut(area, began) or Cause(Why.STOPPED, area, step)

    def glut(self, area: int, began: int) -> Cause | None:
        """Whether the stop that began in this step is for want of demand. Only orders can tell."""
        return None

    def lack(self, area: int, step: int, seen: tuple[int, ...] = ()) -> Cause | None:
        """A utility or a feed of which `area` can get no more, or if it is off, too little to run."""
        net, path = self.net, self.path
        start = self.timeline.low[:, step] * (np.arange(len(net.areas)) == area) * ~path.on[:, step]
        needed = net.use(net.activities(start)[:, None])[:, 0] - net.used.idle.sum(axis=1)
        too_little = (self.spare[:, step] < needed) & ~net.is_made
        unmade = ~path.on[area, step] & ~(net.gives @ (path.rates[:, step] > 0))
        feeds = (self.empty[:, step] | unmade) & (self.spare[:, step] <= self.touch[:, 0])
        lacking = (
            net.takes[:, area]
            & ~net.on_off
            & np.where(net.is_product, feeds, self.tight[:, step] | too_little)
        )
        for c in sorted(
            set(np.flatnonzero(lacking).tolist()) - set(seen), key=lambda c: (net.is_product[c], c)
        ):
            upstream = self.makers(c, step, (*seen, c)) if len(seen) < _MOST_UPSTREAM else ()
            return Cause(Why.LACKS, area, step, c, upstream)
        return None

    def makers(self, commodity: int, step: int, seen: tuple[int, ...], count: int = 1) -> tuple[Cause, ...]:
        """Why no more is made, for those `count` of its makers that have the most capacity unused."""
        makers = np.flatnonzero(self.net.gives[commodity]).tolist()
        makers.sort(key=lambda area: self.path.rates[area, step] - self.net.max_rate[area])
        return tuple(cause for area in makers[:count] if (cause := self.limit(area, step, seen)))

    def outage(self, utility: int, step: int, seen: tuple[int, ...] = ()) -> Cause | None:
        """What is wrong with the supply of `utility`, at the nearest place upstream, if anything is."""
        net = self.net
        if self.is_short[utility, step]:
            return Cause(Why.NO_SUPPLY, -1, step, utility)
        makers = np.flatnonzero(net.gives[utility] & net.is_service).tolist()
        for area in makers:
            if (cause := next(self.ceilings(area, step))).why not in (Why.MAX_RATE, Why.WARMING_UP):
                return cause
        feeds = np.flatnonzero(net.takes[:, makers].any(axis=1) & ~net.is_product).tolist()
        causes = (self.outage(c, step, (*seen, utility, *feeds)) for c in feeds if c not in (*seen, utility))
        return next(filter(None, causes), None)

    def bounds(self, area: int, step: int, direction: int = 1) -> Iterator[Cause]:
        """The limits on sums that keep `area` from going up (1) or down (-1)."""
        net = self.net
        weights = net.bounded.per_unit @ (net.owner == area) + net.bounded.fixed[:, area] / net.max_rate[area]
        reached = (
            self.path.beyond_bounds[:, step] >= -TOUCH * net.by_bound.unit[:, 0] if net.bounds else False
        )
        for row in np.flatnonzero(reached & (direction * net.upward * weights > 0)):
            if not net.bounds[row].is_mean:
                yield Cause(Why.BOUND, area, step, int(row))

    def tanks_ahead(self, area: int, start: int, sales_room: Array) -> list[Cause]:
        """The empty feed tanks and full product tanks that will hold `area` back, the soonest first."""
        net, found = self.net, []
        for c in np.flatnonzero((net.takes[:, area] | net.gives[:, area]) & net.has_tank).tolist():
            feeds = net.balance[c, area] < 0
            # A tank that rests at its limit holds nothing back while sales can still give way.
            slack = self.path.sales[c] + self.spare[c] if feeds else sales_room[c]
            step = first_step(((self.empty if feeds else self.full)[c] & (slack <= self.touch[c]))[start:])
            if step is not None:
                found.append(Cause(Why.EMPTY if feeds else Why.FULL, area, start + step, c))
        return sorted(found, key=lambda cause: cause.step)
