"""From a schedule to the plan that users see."""

from collections.abc import Sequence

import numpy as np

from models.days import HOUR
from models.network import Array
from models.orders import OrderLine
from models.plan.delays import outcomes
from models.plan.notices import notices
from models.plan.problem import Problem, Schedule
from models.plan.result import Plan, Steps
from models.schema import Series
from models.state import DaySoFar
from models.status import Status

_ROUGH = (
    "The time limit came before the optimiser had a better plan, so this one was made day by day, "
    "with no look ahead. It keeps the limits but may stop areas needlessly: allow more time."
)


def assemble(
    problem: Problem,
    schedule: Schedule,
    orders: Sequence[OrderLine],
    *,
    bound: float,
    proven: bool,
    rough: bool,
) -> Plan:
    """`bound` is on the cost plus the penalty. The plan states both figures without the penalty."""
    net, horizon, demand, state = problem.net, problem.horizon, problem.demand, problem.state
    days = problem.site.plan.horizon_days
    ends = horizon.last_steps[:days]
    shown = slice(ends[-1] + 1)
    levels = np.clip(problem.levels(schedule), problem.floor[:, None], problem.ceiling[:, None])
    backlog = problem.backlog(schedule)
    backlog[backlog < 1e-7 * problem.size[:, None]] = 0.0
    objective = problem.cost(schedule)
    relaxed = any(table[:, shown].any() for table in problem.given_way(schedule))

    def daily(names: list[str], amounts: Array, earlier: Array) -> Series:
        table = horizon.by_day(amounts)[:, :days]
        table[:, 0] += earlier
        return _series(names, table)

    return Plan(
        status=Status.RELAXED if relaxed else Status.OPTIMAL if proven else Status.TIME_LIMIT,
        objective=objective,
        bound=min(objective, bound - problem.penalty(schedule)),
        days=horizon.days[:days],
        production=daily(net.areas, schedule.rates * horizon.hours, problem.made_earlier),
        shipped=daily(net.products, schedule.shipped, demand.shipped_earlier),
        forecast_sales=daily(net.products, schedule.forecast_sales, demand.forecast_earlier),
        levels=_series(net.products, levels[:, ends]),
        backlog=_series(net.products, backlog[:, :days]),
        warnings=notices(problem, schedule, shown.stop) + ([_ROUGH] if rough and not proven else []),
        orders=outcomes(problem, schedule, orders),
        start=state.time,
        start_levels=dict(zip(net.products, problem.start_levels.tolist(), strict=True)),
        earlier=state.today or DaySoFar(),
        steps=Steps(
            ends=[state.time + HOUR * edge for edge in horizon.edges[1:][shown].tolist()],
            rates=_series(net.areas, schedule.rates[:, shown]),
            sales=_series(
                net.products, ((schedule.shipped + schedule.forecast_sales) / horizon.hours)[:, shown]
            ),
            levels=_series(net.products, levels[:, shown]),
        ),
        assumed_from={
            name: horizon.days[int(row.argmax())]
            for name, row in zip(net.products, demand.assumed[:, :days], strict=True)
            if row.any()
        },
    )


def _series(names: list[str], table: Array) -> Series:
    """Ten digits keep all that the solver knows, and print 4.8 rather than 4.799999999998."""
    return {
        name: [float(f"{value:.10g}") + 0.0 for value in row]
        for name, row in zip(names, table.tolist(), strict=True)
    }
