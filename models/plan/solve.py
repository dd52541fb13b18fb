"""One daily plan, from a site, its state and its orders."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from models.days import HOUR
from models.network import Array
from models.orders import OrderLine
from models.plan.assemble import assemble
from models.plan.deadline import Deadline, OutOfTime
from models.plan.problem import Problem, Schedule
from models.plan.result import Plan
from models.plan.sketch import sketch
from models.site import Site
from models.state import State

Progress = Callable[[float, float], None]
"""Told the objective and the bound whenever either improves."""

_SKETCH_FIRST_ABOVE = 250
"""Area-steps. For a smaller site the sketch is so quick that it can wait until it is needed."""
_SKETCHES_PER_MODEL = 5
"""Building the model takes longer than this many sketches. With less time left it is not begun."""
_SECONDS_PER_CELL, _SECONDS_PER_LINE = 5e-5, 1e-5
"""Kept back from the limit, for writing up the plan."""


def solve_plan(
    site: Site,
    state: State,
    orders: Sequence[OrderLine],
    *,
    time_limit: float | None = None,
    previous: Plan | None = None,
    progress: Progress | None = None,
) -> Plan:
    """The best plan found in `time_limit` seconds, by default the site's. There always is one.

    The search starts from `previous`, an earlier plan, as far as its days and areas are still there.
    """
    deadline = Deadline(site.plan.time_limit_seconds if time_limit is None else time_limit)
    problem = Problem(site, state, orders)
    cells = problem.horizon.high.size
    deadline.end -= _SECONDS_PER_CELL * cells + _SECONDS_PER_LINE * len(orders)
    best = _Best(problem, progress)
    before = deadline.left
    if cells > _SKETCH_FIRST_ABOVE:
        best.offer(sketch(problem), rough=True)
    search = None
    with suppress(OutOfTime):
        if deadline.left <= _SKETCHES_PER_MODEL * (before - deadline.left) + 1e-3:
            raise OutOfTime
        from models.plan.search import Search  # Importing Pyomo is part of the time limit.

        search = Search(problem, deadline, best.offer, best.prove)
        wish = earlier_pattern(problem, previous) if previous else None
        search.run(best.schedule.on.astype(float) if wish is None and best.schedule else wish)
    proven = search is not None and search.finished
    if not proven and cells <= _SKETCH_FIRST_ABOVE:
        best.offer(sketch(problem), rough=True)
    schedule = search.schedule() if search is not None and not best.rough else best.schedule
    assert schedule is not None
    return assemble(problem, schedule, orders, bound=best.bound, proven=proven, rough=best.rough)


class _Best:
    """The best schedule and bound so far. Both count the price of limits that give way."""

    def __init__(self, problem: Problem, progress: Progress | None) -> None:
        self.problem, self._progress = problem, progress
        self.schedule: Schedule | None = None
        self.value, self.penalty, self.bound = np.inf, 0.0, problem.plain_bound()
        self.rough = False

    def offer(self, schedule: Schedule, rough: bool = False) -> None:
        penalty = self.problem.penalty(schedule)
        value = self.problem.cost(schedule) + penalty
        # On a tie the model's plan replaces the sketch.
        if value < self.value + (1e-6 * self.problem.money if self.rough else 0.0):
            self.schedule, self.value, self.penalty, self.rough = schedule, value, penalty, rough
            self._report()

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._report()

    def _report(self) -> None:
        if self._progress is not None and self.schedule is not None:
            self._progress(self.value - self.penalty, min(self.value, self.bound) - self.penalty)


def earlier_pattern(problem: Problem, previous: Plan) -> Array | None:
    """By area and step: 1 where `previous` runs the area, 0 where not, and NaN where it does not say."""
    ends = [(end - problem.state.time) / HOUR for end in previous.steps.ends]
    middles = problem.horizon.edges[:-1] + problem.horizon.hours / 2
    earlier_step = np.searchsorted(ends, middles)
    known = (earlier_step < len(ends)) & (middles >= (previous.start - problem.state.time) / HOUR)
    wish = np.full(problem.horizon.high.shape, np.nan)
    for row, name in zip(wish, problem.net.areas, strict=True):
        if len(rates := previous.steps.rates.get(name, ())) == len(ends):
            row[known] = np.array(rates)[earlier_step[known]] > 0
    return None if np.isnan(wish).all() else wish
