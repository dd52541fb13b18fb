"""What each area may run at: its range, its routes, its steps and the limits on sums."""

from typing import Any, NamedTuple

import numpy as np

from models.formulation.soft import Slack
from models.network import Array, Axis, Index, Mask, Terms
from models.solver.program import Linear, Program
from models.timeline import Timeline


class Rates(NamedTuple):
    """The decisions that flows follow from, by step."""

    on: Linear
    area: Linear
    route: Index

    def put(self, program: Program, rows: Index, terms: Terms, factor: Any = 1.0) -> None:
        """Add `factor * terms` to `rows`, but for the constant `idle`. `factor` is by step."""
        areas = terms.fixed.shape[1]
        row, area = np.nonzero(terms.per_unit[:, :areas])
        program.put(rows[row], self.area[area], terms.per_unit[row, area, None] * factor)
        if len(self.route):
            row, route = np.nonzero(terms.per_unit[:, areas:])
            program.put(rows[row], self.route[route], terms.per_unit[row, areas + route, None] * factor)
        if (running := terms.fixed - terms.idle).any():
            row, area = np.nonzero(running)
            program.put(rows[row], self.on[area], running[row, area, None] * factor)

    def at(self, x: Array) -> Array:
        """By activity and step."""
        return np.vstack([self.area.at(x), Linear(self.route).at(x)])


def always_on(timeline: Timeline) -> Mask:
    """Where an area counts as running whatever its rate."""
    return timeline.must_run | (timeline.may_run & ~timeline.switches[:, None])


def rate_range(program: Program, timeline: Timeline, pivot: Array | None) -> tuple[Index, Index, Index]:
    """rate = low * on + up_to_pivot + over_pivot, and up_to_pivot + over_pivot <= (high - low) * on.

    That is (3) of Lindholm et al. (2013). The two pieces let an objective bend at `pivot`.
    """
    axis, low, high, forced = timeline.net.by_area, timeline.low, timeline.high, always_on(timeline)
    pivot = high if pivot is None else np.minimum(np.maximum(pivot, low), high)
    on = program.switches("on", axis, forced, timeline.may_run)
    below = program.amounts("above_least", axis, (pivot - low) * timeline.may_run)
    above = program.amounts("above_reference", axis, (high - pivot) * timeline.may_run)
    rows = program.rows("rate_range", axis, -np.inf, 0, where=timeline.may_run & ~forced & (high > low))
    program.put(rows, Linear(below, above, (on, low - high)))
    return on, below, above


def route_rates(program: Program, timeline: Timeline, on: Index, rate: Linear) -> Index:
    """The sum of an area's routes = its rate, and route min_rate * on <= route <= route max_rate * on."""
    net = timeline.net
    if not net.routes:
        return on[:0]
    axis, owner = net.by_route, net.route_owner
    # A hold may ask for a rate that the routes' own ranges would not allow.
    held, low = timeline.must_run[owner], timeline.low[owner]
    least, most = (np.zeros(timeline.low.shape) for _ in range(2))
    np.add.at(least, owner, net.route_min[:, None])
    np.add.at(most, owner, timeline.route_high)
    floor = net.route_min[:, None] * ~(held & (least[owner] > timeline.high[owner]))
    ceiling = np.where(held & (most[owner] < low), low, timeline.route_high)
    floor = np.where(held, np.minimum(floor, ceiling), floor)
    route = program.amounts("route", axis, ceiling * timeline.may_run[owner])
    areas, position = np.unique(owner, return_inverse=True)
    rows = program.rows("route_sum", net.by_area.only(areas), 0, 0)
    program.put(rows, rate[areas], -1)
    program.put(rows[position], route)
    narrow = ceiling < net.max_rate[owner, None]
    for name, bound, sign, where in (("route_min", floor, -1, floor > 0), ("route_max", ceiling, 1, narrow)):
        rows = program.rows(name, axis, -np.inf, 0, where=where)
        program.put(rows, Linear(route, (on[owner], -bound)), sign)
    return route


def sum_limits(program: Program, timeline: Timeline, rates: Rates, slack: Slack, forced: bool) -> None:
    """weights @ rates + weights @ on <= max * basis, and likewise for a min.

    The basis is 1 for a site's limit, `on` for an area's sum, and the area's rate for a mean.
    """
    net, upward = timeline.net, timeline.net.upward[:, None]
    of_site = np.array([[bound.area is None] for bound in net.bounds])
    rows = program.rows("limits", net.by_bound, -np.inf, upward * timeline.bound * of_site)
    rates.put(program, rows, Terms(*(upward * table for table in net.bounded)))
    for row, bound in enumerate(net.bounds):
        if bound.area is not None:
            basis = rates.area if bound.is_mean else rates.on
            program.put(rows[row], basis[bound.area], -upward[row] * timeline.bound[row])
    is_minimum = of_site & (upward < 0)
    impossible = of_site & (timeline.bound < 0)  # for a site at rest
    most = np.where(~is_minimum & (forced | impossible), np.inf, 0)
    program.put(rows, slack.allow("overflow", "past_limit", net.by_bound, most), -1)
    program.put(
        rows, slack.allow("site_minimum", "under_min", net.by_bound, np.where(is_minimum, np.inf, 0)), -1
    )


def step_limits(
    program: Program, timeline: Timeline, rates: Rates, slack: Slack, count: int, most: Any = np.inf
) -> None:
    """|rate[k] - rate[k-1]| <= max_step + excess in the first `count` steps, unless it is off in either.

    The excess may be up to `most`.
    """
    areas, these = timeline.net.stepped, np.s_[timeline.net.stepped, :count]
    excess = slack.allow(
        "step", "step_excess", timeline.net.by_area.only(areas), most, steps=np.arange(count)
    )
    rate, top = rates.area[these], timeline.high[areas].max(axis=1)
    for rows in _joins(program, timeline, areas, rates.on[these], rate, rate, timeline.origin[areas], top):
        program.put(rows, excess, -1)


def ramps(
    program: Program, timeline: Timeline, rates: Rates, areas: Index, origin: Array
) -> tuple[Index, Index]:
    """Step limits where a step is many hours long. Within it, the rate of these `areas` is a straight line:

        first hour = rate - tilt,  last hour = rate + tilt,  |tilt| <= max_step * (hours - 1) / 2

    Both ends keep the area's range, and -max_step - excess <= first[k] - last[k-1] <= max_step. So every
    step's mean can really be run. The ends of an area with `rate_levels` are exempt from its range, or it
    could never reach its top level. Returns the tilt and the excess, for the caller to price.
    """
    net, axis = timeline.net, timeline.net.by_area.only(areas)
    reach = net.max_step[areas, None] * np.maximum(timeline.hours - 1, 0) / 2 * timeline.may_run[areas]
    tilt = program.variables("tilt", axis, -reach, reach, where=reach > 0)
    rate, on = rates.area[areas], rates.on[areas]
    first, last = (Linear(*rate.terms, (tilt, sign)) for sign in (-1.0, 1.0))
    leeway = reach * [[bool(net.site.areas[net.areas[area]].rate_levels)] for area in areas]
    low, high = timeline.low[areas] - leeway, timeline.high[areas] + leeway
    for end, name in ((first, "first"), (last, "last")):
        for side, limit, sign in (("min", low, -1), ("max", high, 1)):
            rows = program.rows(f"{name}_hour_{side}", axis, -np.inf, 0, where=reach > 0)
            program.put(rows, end, sign)
            program.put(rows, on, -sign * limit)
    excess = program.amounts("step_excess", axis, np.inf)
    _, down = _joins(program, timeline, areas, on, first, last, origin, high.max(axis=1))
    program.put(down, excess, -1)
    return tilt, excess


def _joins(
    program: Program,
    timeline: Timeline,
    areas: Index,
    on: Linear,
    first: Linear,
    last: Linear,
    origin: Array,
    top: Array,
) -> list[Index]:
    """The rows that keep the rise, and then the fall, from last[k-1] to first[k] within max_step."""
    axis, step = timeline.net.by_area.only(areas), timeline.net.max_step[areas, None]
    was_on, steps = timeline.was_on[areas], np.arange(on.terms[0][0].shape[1])
    free = np.maximum(0.0, np.maximum(top, origin * was_on)[:, None] - step)
    found = []
    for name, sign, running in (("step_up", 1, on.before(was_on)), ("step_down", -1, on)):
        found.append(rows := program.rows(name, axis, -np.inf, step + free, steps=steps))
        program.put(rows, first, sign)
        program.put(rows, last.before(origin * was_on), -sign)
        program.put(rows, running, free)
    return found


def rate_levels(program: Program, timeline: Timeline, rates: Rates, where: Mask) -> list[Index]:
    """An area with `rate_levels` picks one: the sum of picks = on, and rate = the sum of level * pick.

    Returns the picks by level, lowest first, each by area and step.
    """
    axis, levels = (
        timeline.net.by_area,
        [sorted(set(a.rate_levels)) for a in timeline.net.site.areas.values()],
    )
    counts = np.array([[len(own)] for own in levels])
    if not (where := where & (counts > 0)).any():
        return []
    one = program.rows("one_level", axis, 0, 0, unit=1, where=where)
    rows = program.rows("rate_levels", axis, 0, 0, where=where)
    program.put(one, rates.on, -1)
    program.put(rows, rates.area, -1)
    picks = [
        program.switches(f"level_{k}", axis, 0, 1, where=where & (counts > k)) for k in range(counts.max())
    ]
    for k, pick in enumerate(picks):
        program.put(one, pick)
        program.put(rows, pick, np.array([[own[k] if k < len(own) else 0.0] for own in levels]))
    return picks


def distances(
    program: Program, name: str, axis: Axis, cost: Any, kind: str = "money", **options: Any
) -> Index:
    """Rows for the caller to fill. Whatever is put in them is charged `cost` times its size: rise + fall."""
    where = np.asarray(cost) > 0
    rows = program.rows(name, axis, 0, 0, where=where, **options)
    for side, sign in (("up", -1), ("down", 1)):
        part = program.variables(f"{name}_{side}", axis, 0, np.inf, where=where, **options)
        program.put(rows, part, sign)
        program.charge(part, cost, kind)
    return rows
