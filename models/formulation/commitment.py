"""Stops and starts, and the times for which they commit an area."""

import numpy as np

from models.formulation.soft import Slack
from models.network import MOMENT, Index
from models.solver.program import Linear, Program
from models.timeline import Timeline


def stops_and_starts(program: Program, timeline: Timeline, on: Index) -> tuple[Index, Linear]:
    """start[k] = on[k] - on[k-1] + stop[k] >= 0. That is (6) of Lindholm et al. (2013)."""
    net, matters = timeline.net, timeline.net.has_on_off[:, None]
    stop = program.variables("stop", net.by_area, 0, 1, unit=1, where=matters)
    before = Linear((on, -1.0)).before(-1.0 * timeline.was_on)
    start = Linear(on, stop, *before.terms, constant=before.constant)
    program.put(program.rows("stops", net.by_area, 0, np.inf, unit=1, where=matters), start)
    program.charge(stop, net.shutdown_cost[:, None])
    if net.start_cost.any():
        program.charge(start, net.start_cost[:, None])
        program.offset -= float(net.start_cost @ timeline.was_on)
    return stop, start


def start_up_times(program: Program, timeline: Timeline, on: Index, stop: Index) -> None:
    """on[k] + (the stops whose start-up time reaches step k) <= 1.

    The paper's (7) has a row for each pair of a stop and a later step. Summed, the rows are fewer and much
    tighter, and `stop` need not be a switch.
    """
    net, steps = timeline.net, np.arange(timeline.count)
    rows = program.rows("start_up_times", net.by_area, -np.inf, 1, unit=1, where=net.has_on_off[:, None])
    program.put(rows, on)
    area, step, earlier = np.nonzero(
        (steps[:, None] >= steps) & (steps[:, None] < timeline.restarts()[:, None])
    )
    program.put(rows[area, step], stop[area, earlier])


def least_run_times(program: Program, timeline: Timeline, on: Index, start: Linear, slack: Slack) -> None:
    """on[k] + early[k] >= the starts whose `min_run_hours` reach step k, the present run's included.

    An outage ends the present run's claim.
    """
    net, starts = timeline.net, timeline.starts
    areas = np.flatnonzero(net.min_run_hours)
    axis = net.by_area.only(areas)
    axis = axis._replace(unit=np.ones_like(axis.unit), price=axis.price * axis.unit)
    owed = (starts < timeline.committed[:, None] - MOMENT) & np.logical_and.accumulate(
        timeline.may_run, axis=1
    )
    rows = program.rows("min_run_hours", axis, owed[areas], np.inf)
    program.put(rows, on[areas])
    program.put(rows, slack.allow("min_run", "stopped_early", axis, np.inf))
    since = starts[:, None] - starts
    area, step, earlier = np.nonzero((since >= 0) & (since < net.min_run_hours[areas, None, None] - MOMENT))
    program.put(rows[area, step], start[areas[area], earlier], -1)
