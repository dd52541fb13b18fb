"""The best that hindsight could do: one MILP over a whole run, knowing every disturbance and price."""

from datetime import timedelta

import numpy as np

from models.days import HOUR, day_begins, plant_day
from models.errors import SitepilotError
from models.formulation.balance import daily_limits
from models.formulation.physics import Physics
from models.formulation.rates import distances, step_limits
from models.formulation.soft import PENALTIES, PROMISES, Slack
from models.formulation.steady import stock_prices
from models.network import Array, Network
from models.site import Site
from models.solver.deadline import Deadline, NoAnswerError
from models.solver.highs import Ending, Solver
from models.solver.program import Linear, Program
from models.state import State
from models.timeline import Timeline

_GAP = 1e-6
"""Of what the run could earn. A loss is a small difference between two such sums."""


def best_run(
    site: Site, start: State, hours: int, time_limit: float, end_levels: dict[str, float] | None = None
) -> tuple[float, float]:
    """The highest value found for `hours` from `start`, and a bound that no run can pass.

    `start` holds the true shares and series. A run's value is its profit, less the price of the stock
    missing at its end. With `end_levels` it must end at those, and its value is its profit. Step limits hold,
    except in the hours of a shortage. Raises SitepilotError if `time_limit` seconds give no run at all.
    """
    start = start.with_series(site, hours)
    net = Network(
        site,
        {name: float(np.mean(values[:hours])) for name, values in start.series.items()},
        start.corrections,
    )
    timeline, program = Timeline(net, start, np.arange(hours + 1)), Program(hours, net.money)
    low, high = np.minimum(net.tank_min, timeline.level), np.maximum(net.tank_max, timeline.level)
    level = program.variables(
        "level", net.by_commodity, low[:, None], high[:, None], where=net.has_tank[:, None]
    )
    sales = Linear(program.amounts("sales", net.by_commodity, timeline.most_sales))
    slack = Slack(program, timeline.hours)
    physics = Physics(program, timeline, slack, sales, Linear(level))
    program.charge(sales, -net.margin[:, None])
    if len(net.stepped):
        short = (timeline.available < 1).any(axis=0) | (timeline.area_share < 1).any(axis=0)
        step_limits(program, timeline, physics.rates, slack, hours, np.where(short, np.inf, 0.0))
    if net.transported:
        _limit_transport(program, timeline, sales)
    _price_the_end(
        program, timeline, Linear(level[:, -1:]), None if end_levels is None else net.stock(end_levels)
    )
    solver = Solver(program.matrix(), Deadline(time_limit))
    solver.minimise("money", "end", *PROMISES)
    try:
        for broken in range(len(PROMISES) + 1):
            solver.bound(kept := slack.of(*PROMISES[broken:]), 0, 0)
            if solver.solve() and (found := _whole(solver, net)) is not None:
                return found
            solver.release(kept)
        raise NoAnswerError("the optimiser found no way to keep the limits")
    except NoAnswerError as error:
        raise SitepilotError(f"the best run with hindsight is unknown, because {error}") from None


def _whole(solver: Solver, net: Network) -> tuple[float, float] | None:
    matrix, x, bound = solver.matrix, solver.values(), solver.objective
    if matrix.fractional(x):
        found = solver.solve_whole(_GAP * max(abs(bound), net.money))
        if found.ending == Ending.INFEASIBLE:
            return None
        if found.x is None:
            raise NoAnswerError("the optimiser found no way to keep the limits in the time allowed")
        x, bound = found.x, max(bound, found.bound)
    cost = matrix.value(x, "money")
    return -cost, max(-cost, matrix.value(x, "end", *PROMISES) - bound)


def _price_the_end(program: Program, timeline: Timeline, last: Linear, wanted: Array | None) -> None:
    net, axis, step = timeline.net, timeline.net.by_commodity, np.array([timeline.count - 1])
    if wanted is None:
        missing = program.variables("missing", axis, 0, np.inf, steps=step)
        rows = program.rows("end_stock", axis, timeline.level[:, None], np.inf, steps=step)
        program.put(rows, Linear(missing, *last.terms))
        program.charge(missing, stock_prices(net)[:, None])
    else:
        # A run of shorter steps may end where one of whole hours cannot quite.
        cost = PENALTIES["min_run"] * axis.price * net.has_tank[:, None]
        rows = distances(program, "end_levels", axis, cost, "end", steps=step)
        program.put(rows, Linear(*last.terms, constant=-wanted[:, None]))


def _limit_transport(program: Program, timeline: Timeline, sales: Linear) -> None:
    """Hindsight may load a day's transport at any hour of the day."""
    site, now = timeline.net.site, timeline.state.time
    first, last = plant_day(site, now), plant_day(site, now + (timeline.count - 1e-6) * HOUR)
    days = [first + timedelta(days=n) for n in range((last - first).days + 2)]
    most = np.full((len(timeline.net.commodities), len(days) - 1), np.inf)
    most[timeline.net.product_rows] = [
        [p.transport_limit(day) for day in days[:-1]] for p in site.products.values()
    ]
    edges = np.array([(day_begins(site, day) - now) / HOUR for day in days])
    daily_limits(program, timeline, "transport", sales, edges, most)
