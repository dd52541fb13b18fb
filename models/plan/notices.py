"""What a plan's reader must be told: limits that gave way, and what was assumed or passed over."""

import numpy as np

from models.days import HOUR
from models.network import MOMENT, Array
from models.plan.demand import RECENT_DAYS
from models.plan.model import PlanDecisions
from models.plan.problem import PlanProblem, outside
from models.trajectory import Breach

_MOST_NAMES = 8
_ROUNDING = 1e-7
"""Of a typical amount. A smaller excess is the solver's."""
_PROMISES = {
    "demand": "The demand for {}",
    "utility": "The supply of {}",
    "surplus": "The balance of {}",
    "min": "The min of the limit {}",
    "max": "The max of the limit {}",
    "min_run_hours": "The min_run_hours of {}",
}


def notices(problem: PlanProblem, schedule: PlanDecisions, steps: int) -> list[str]:
    """Sentences about the first `steps` of the schedule, the most serious first."""
    return [
        *_tank_limits(problem, schedule, steps),
        *_holds(problem, schedule, steps),
        *_step_limits(problem, schedule, steps),
        *(_promise(problem, breach) for breach in _broken_promises(schedule, steps)),
        *_assumptions(problem, steps),
    ]


def gave_way(problem: PlanProblem, schedule: PlanDecisions, steps: int) -> bool:
    tables = _outside_limits(problem, schedule), _short_of_holds(problem, schedule), _too_fast(schedule)
    return any(table[:, :steps].any() for table in tables) or bool(_broken_promises(schedule, steps))


def _outside_limits(problem: PlanProblem, schedule: PlanDecisions) -> Array:
    net = problem.net
    levels = outside(schedule.path.levels.T, net.tank_min, net.tank_max).T
    began_outside = (problem.floor < net.tank_min) | (problem.ceiling > net.tank_max)
    return levels * ((levels > _ROUNDING * problem.size[:, None]) & began_outside[:, None])


def _short_of_holds(problem: PlanProblem, schedule: PlanDecisions) -> Array:
    short = problem.horizon.held - schedule.path.rates
    return short * (short > _ROUNDING * problem.net.by_area.unit)


def _too_fast(schedule: PlanDecisions) -> Array:
    return schedule.too_fast * (schedule.too_fast > _ROUNDING * schedule.path.net.by_area.unit)


def _broken_promises(schedule: PlanDecisions, steps: int) -> list[Breach]:
    return (
        []
        if schedule.path.net.is_chain
        else [b for b in schedule.path.breaches(steps) if b.limit in _PROMISES]
    )


def _promise(problem: PlanProblem, breach: Breach) -> str:
    what, when = (
        _PROMISES[breach.limit].format(breach.name),
        local_time(problem, problem.horizon.edges[breach.step]),
    )
    return f"{what} gives way from {when}, by up to {amount(breach.amount)}."


def amount(value: float) -> str:
    """To four digits, with no exponent."""
    return np.format_float_positional(value, precision=4, fractional=False, trim="-", unique=False)


def local_time(problem: PlanProblem, hours: float) -> str:
    return f"{(problem.state.time + HOUR * float(hours)).astimezone(problem.site.zone):%Y-%m-%d %H:%M}"


def _tank_limits(problem: PlanProblem, schedule: PlanDecisions, steps: int) -> list[str]:
    net, unit = problem.net, problem.site.site.mass_unit
    at_start = outside(problem.horizon.level, net.tank_min, net.tank_max)
    later = _outside_limits(problem, schedule)[:, :steps]
    found = []
    for p in np.flatnonzero(at_start):
        under = problem.horizon.level[p] < net.tank_min[p]
        side, key, limit = ("below", "min", net.tank_min[p]) if under else ("above", "max", net.tank_max[p])
        fact = f"The tank of {net.commodities[p]} is {amount(at_start[p])} {unit} {side}"
        fact += f" its {key} of {amount(limit)} {unit}"
        back = int(np.flatnonzero(later[p]).max(initial=-1)) + 1
        if back == steps:
            found.append(f"{fact}. That limit gives way: the level is still outside it when the plan ends.")
        elif back:
            found.append(
                f"{fact}. That limit gives way until {local_time(problem, problem.horizon.edges[back + 1])}."
            )
        else:
            found.append(
                f"{fact}. It is back within its limits by {local_time(problem, problem.horizon.edges[1])}."
            )
    return found


def _holds(problem: PlanProblem, schedule: PlanDecisions, steps: int) -> list[str]:
    net, horizon, unit = problem.net, problem.horizon, problem.site.site.mass_unit
    short = _short_of_holds(problem, schedule)[:, :steps]
    found = []
    for a in np.flatnonzero(short.any(axis=1)):
        t = int(np.flatnonzero(short[a])[0])
        found.append(
            f"The hold of {net.areas[a]} at {amount(horizon.held[a, t])} {unit}/h gives way from "
            f"{local_time(problem, horizon.edges[t])}, by up to {amount(short[a].max())} {unit}/h: "
            "the site cannot feed the area or take its product at that rate."
        )
    return found


def _step_limits(problem: PlanProblem, schedule: PlanDecisions, steps: int) -> list[str]:
    excess, found = _too_fast(schedule)[:, :steps], []
    for a in np.flatnonzero(excess.any(axis=1)):
        name, t = problem.net.areas[a], int(np.flatnonzero(excess[a])[0])
        found.append(
            f"The max_step of {name} gives way at {local_time(problem, problem.horizon.edges[t])}, by up to "
            f"{amount(excess[a].max())} {problem.site.rate_unit(name)}: its rate has to fall faster."
        )
    return found


def _assumptions(problem: PlanProblem, steps: int) -> list[str]:
    horizon, demand, days = problem.horizon, problem.demand, problem.site.plan.horizon_days
    found = []
    if count := demand.passed_over:
        lines = "1 order line is" if count == 1 else f"{count} order lines are"
        found.append(
            f"{lines} dated before the plan's first day, {horizon.days[0]}, and passed over: "
            "backlog comes from the state alone."
        )
    takes_orders = any(product.margin is not None for product in problem.site.products.values())
    if takes_orders and not (demand.firm.any() or demand.forecast.any() or demand.shipped_earlier.any()):
        found.append("No order or forecast falls within the plan, so it sells nothing.")
    if (assumed := demand.assumed[:, :days]).any():
        found.append(
            f"The orders end. From {horizon.days[int(assumed.any(axis=0).argmax())]} the plan assumes that "
            f"demand goes on at its mean over their last {RECENT_DAYS} days or fewer, as forecast sales."
        )
    if horizon.elapsed > MOMENT and problem.state.today is None:
        found.append(
            f"The state is {amount(horizon.elapsed)} h into the plant day and has no `today`, so the first "
            "day's figures cover only the rest of it"
            + (", and all of its orders count as still to be shipped." if takes_orders else ".")
        )
    if horizon.coarse_from is not None and horizon.coarse_from < horizon.edges[steps]:
        found.append(
            f"From {local_time(problem, horizon.coarse_from)} limits change too often to plan by the hour, "
            "so maintenance counts for the whole of each day that it touches. Later plans refine this."
        )
    for name, hours in problem.state.series_known_hours.items():
        if hours < horizon.edges[steps]:
            found.append(
                f"Series {name} ends at {local_time(problem, hours)}. After that its last whole day repeats."
            )
    unsold = demand.firm.any(axis=1) & (problem.net.max_sales == 0)
    found += [
        f"{problem.net.commodities[p]} is ordered, but the site file does not sell it. "
        "An order needs a margin, and a max_sales above 0."
        for p in np.flatnonzero(unsold)
    ]
    rewarded = (problem.costs.backlog < 0) & demand.firm.any(axis=1)
    if names := [problem.net.products[p] for p in np.flatnonzero(rewarded)]:
        listed = ", ".join(names[:_MOST_NAMES]) + (" and more" if len(names) > _MOST_NAMES else "")
        found.append(
            f"With plan.weights, a negative margin rewards backlog, so orders may be held back for {listed}."
        )
    return found
