"""From a schedule to the plan that users see."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from models.days import HOUR
from models.network import Array
from models.orders import OrderLine
from models.plan.late_orders import outcomes
from models.plan.model import PlanDecisions
from models.plan.notices import gave_way, notices
from models.plan.problem import PlanProblem
from models.plan.result import Plan, Steps
from models.schema import Series
from models.state import DaySoFar
from models.status import Status
from models.trajectory import named_routes

_ROUGH = (
    "The time limit came before the optimiser had a better plan, so this one was made day by day, "
    "with no look ahead. It keeps the limits but may stop areas needlessly: allow more time."
)


def assemble(
    problem: PlanProblem,
    schedule: PlanDecisions,
    orders: Sequence[OrderLine],
    prices: Array | None,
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
    path, backlog = schedule.path, problem.backlog(schedule.shipped)
    levels = np.clip(path.levels, problem.floor[:, None], problem.ceiling[:, None])
    stocked = np.flatnonzero(net.is_product | net.has_tank)
    stocks, levels = [net.commodities[c] for c in stocked], levels[stocked]
    backlog[backlog < 1e-7 * problem.size[:, None]] = 0.0
    objective, relaxed = schedule.cost, gave_way(problem, schedule, shown.stop)

    def daily(names: list[str], amounts: Array, earlier: Array) -> Series:
        table = horizon.by_day(amounts)[:, :days]
        table[:, 0] += earlier
        return _series(names, table)

    return Plan(
        status=Status.RELAXED if relaxed else Status.OPTIMAL if proven else Status.TIME_LIMIT,
        objective=objective,
        bound=min(objective, bound - schedule.penalty),
        days=horizon.days[:days],
        production=daily(net.areas, path.rates * horizon.hours, problem.made_earlier),
        shipped=daily(net.products, schedule.shipped, demand.shipped_earlier),
        forecast_sales=daily(net.products, schedule.forecast_sales, demand.forecast_earlier),
        levels=_series(stocks, levels[:, ends]),
        backlog=_series(net.products, backlog[:, :days]),
        warnings=notices(problem, schedule, shown.stop) + ([_ROUGH] if rough and not proven else []),
        orders=outcomes(problem, schedule, orders),
        start=state.time,
        start_levels=dict(zip(stocks, horizon.level[stocked].tolist(), strict=True)),
        earlier=state.today or DaySoFar(),
        steps=Steps(
            ends=[state.time + HOUR * edge for edge in horizon.edges[1:][shown].tolist()],
            rates=_series(net.areas, path.rates[:, shown]),
            sales=_series(
                net.products, ((schedule.shipped + schedule.forecast_sales) / horizon.hours)[:, shown]
            ),
            levels=_series(stocks, levels[:, shown]),
            slopes=_series([net.areas[a] for a in problem.slow], schedule.slopes[problem.slow, shown]),
        ),
        assumed_from={
            name: horizon.days[int(row.argmax())]
            for name, row in zip(net.products, demand.assumed[net.product_rows, :days], strict=True)
            if row.any()
        },
        **_money_by_day(problem, schedule, prices),
    )


def _money_by_day(problem: PlanProblem, schedule: PlanDecisions, prices: Array | None) -> dict[str, Any]:
    net, horizon, path = problem.net, problem.horizon, schedule.path

    def totals(per_hour: Array) -> Array:
        return horizon.by_day(per_hour * horizon.hours)[..., : problem.site.plan.horizon_days]

    hours, series = totals(np.ones(horizon.count)), list(problem.state.series)
    found: dict[str, Any] = {
        "profit": totals(path.profit / horizon.hours).tolist(),
        "routes": named_routes(path, totals(path.activities)),
        "series": _series(series, totals(horizon.means(series)) / hours),
        "prices": {} if prices is None else _series(net.utilities, totals(prices[net.utility_rows]) / hours),
    }
    for key, kind in (("bought", "buy"), ("disposed", "sell")):
        names, amounts = path.traded(kind)
        found[key] = _series(names, totals(amounts))
    return found


def _series(names: list[str], table: Array) -> Series:
    """Ten digits keep all that the solver knows, and print 4.8 rather than 4.799999999998."""
    return {
        name: [float(f"{value:.10g}") + 0.0 for value in row]
        for name, row in zip(names, table[: len(names)].tolist(), strict=True)
    }
