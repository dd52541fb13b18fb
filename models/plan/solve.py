"""One daily plan, from a site, its state and its orders."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from models.days import HOUR
from models.network import Array
from models.orders import OrderLine
from models.plan.assemble import assemble
from models.plan.day_by_day import day_by_day
from models.plan.model import PlanModel
from models.plan.problem import PlanProblem
from models.plan.result import Plan
from models.plan.search import PlanSearch
from models.site import Site
from models.solver.deadline import Deadline, NoAnswerError
from models.state import State

Progress = Callable[[float, float], None]
"""Told the objective and the bound whenever either improves."""

_ROUGH_FIRST_ABOVE = 250
"""Area-steps. For a smaller site the rough plan is so quick that it can wait until it is needed."""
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
    model = PlanModel(PlanProblem(site, state, orders))
    cells = model.on.size
    deadline.end -= _SECONDS_PER_CELL * cells + _SECONDS_PER_LINE * len(orders)
    search = PlanSearch(model, deadline, progress)
    wish = earlier_pattern(model, previous) if previous else None
    if cells > _ROUGH_FIRST_ABOVE:
        search.offer(rough := day_by_day(model), rough=True)
        wish = rough[model.on].round() if wish is None else wish
    with suppress(NoAnswerError):
        if site.plan.solver == "highs":
            search.run(wish)
        else:
            search.hand_over(site.plan.solver)
    if not search.finished and cells <= _ROUGH_FIRST_ABOVE:
        search.offer(day_by_day(model), rough=True)
    prices = None if model.net.is_chain else search.prices()
    return assemble(
        model.problem,
        search.schedule(),
        orders,
        prices,
        bound=search.bound,
        proven=search.finished,
        rough=search.rough,
    )


def lp_file(site: Site, state: State, orders: Sequence[OrderLine]) -> str:
    """The plan's Pyomo model, in the site's own units, as the text of an LP file."""
    from models.solver.pyomo_bridge import PyomoModel

    model = PlanModel(PlanProblem(site, state, orders))
    return PyomoModel(model.program, model.matrix, model.net.names(), scaled=False).as_lp_file()


def earlier_pattern(model: PlanModel, previous: Plan) -> Array | None:
    """By area and step: 1 where `previous` runs the area, 0 where not, and NaN where it does not say."""
    horizon, now = model.horizon, model.horizon.state.time
    ends = [(end - now) / HOUR for end in previous.steps.ends]
    middles = horizon.starts + horizon.hours / 2
    earlier_step = np.searchsorted(ends, middles)
    known = (earlier_step < len(ends)) & (middles >= (previous.start - now) / HOUR)
    wish = np.full(horizon.high.shape, np.nan)
    for row, name in zip(wish, model.net.areas, strict=True):
        if len(rates := previous.steps.rates.get(name, ())) == len(ends):
            row[known] = np.array(rates)[earlier_step[known]] > 0
    return None if np.isnan(wish).all() else wish
