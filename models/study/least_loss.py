"""The best that hindsight could do: one MILP over a whole run, knowing every disturbance.

A run's value is its margin on sales, less its stop costs. Each unit by which a tank ends below its first
level is charged at the site's highest margin.
"""

from datetime import timedelta

import numpy as np

from models.days import plant_day
from models.dispatch.layout import Layout
from models.dispatch.physics import Physics
from models.dispatch.program import Deadline, NoAnswerError, Solver
from models.dispatch.situation import Situation
from models.errors import SitepilotError
from models.site import Site
from models.site.settings import DispatchSettings
from models.state import State

_GAP = 1e-6
"""Of the margin that the run could earn. A loss is a small difference between two such sums."""


def best_value(
    site: Site, start: State, available: dict[str, list[float]], hours: int, time_limit: float
) -> tuple[float, float]:
    """The highest value found for `hours` from `start`, and a bound that no run can pass.

    `available` holds each utility's share by hour. Step limits hold, except in the hours of a shortage,
    where utility limits beat them. Raises SitepilotError if `time_limit` seconds give no run at all.
    """
    net = Layout(site.model_copy(update={"dispatch": DispatchSettings.model_construct(horizon_hours=hours)}))
    state = start.model_copy(update={"utilities": available, "reference": None, "holds": {}})
    now = Situation(net, state, (net.max_rate, 0 * net.flow))
    now.most_sales[:] = net.max_sales[:, None]
    physics = Physics(now, np.arange(hours + 1), np.repeat(now.level[:, None], hours, axis=1), net.top_margin)
    _charge_value(physics)
    _limit_transport(physics)
    solver = Solver(physics.program, Deadline(time_limit))
    solver.minimise("money")
    if len(net.stepped):
        short = (now.available < 1).any(axis=0) | (now.area_share < 1).any(axis=0)
        solver.bound(physics.step_excess, 0, np.where(short, np.inf, 0.0))
    try:
        solver.require()
        relaxed, on = -solver.objective, solver.values()[physics.on]
        if np.abs(on - on.round()).max() < 1e-7:
            return relaxed, relaxed
        _, objective, bound = solver.solve_whole(physics.on, _GAP * max(abs(relaxed), net.money))
    except NoAnswerError as error:
        raise SitepilotError(f"the least possible loss is unknown, because {error}") from None
    return -objective, max(-objective, min(relaxed, -bound))


def _charge_value(physics: Physics) -> None:
    net, program = physics.net, physics.program
    program.charge(physics.sold_over, -net.margin[:, None])
    surplus = physics.aim[:, -1] - physics.now.level
    missing = program.variables(surplus.shape, 0, np.inf, net.flow)
    rows = program.rows(surplus.shape, -surplus, np.inf, net.flow)
    program.put(rows, missing)
    physics.put_levels(rows, 1, np.s_[:, -1])
    program.charge(missing, max(0.0, net.margin.max()))


def _limit_transport(physics: Physics) -> None:
    """Hindsight may load a day's transport at any hour of the day."""
    now, net = physics.now, physics.net
    if not net.transported:
        return
    first, ends = plant_day(net.site, now.state.time), np.array([0.0, *now.day_ends])[:, None]
    overlap = np.clip(np.minimum(ends[1:], now.hour + 1) - np.maximum(ends[:-1], now.hour), 0, 1)
    for p in net.transported:
        product = net.site.products[net.products[p]]
        most = [product.transport_limit(first + timedelta(days=day)) for day in range(len(overlap))]
        rows = physics.program.rows((len(most),), -np.inf, most, net.flow[p])
        physics.put_sales(rows[:, None], overlap, p)
