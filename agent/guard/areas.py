"""The guard's checks on each area's own rate, and on the limits over several."""

import math
from collections.abc import Iterator

from agent.guard.hour import EXACT, TOLERANCE, Hour
from models.site import Area
from models.site.areas import Limit


def area_faults(hour: Hour) -> Iterator[str]:
    for name in hour.advice.starts.keys() - hour.site.areas.keys():
        yield f"{name} is no area of this site"
    for name, area in hour.site.areas.items():
        rate, slack = hour.advice.setpoint(name), EXACT * area.max_rate
        if rate != 0 and not area.least_rate - slack <= rate <= area.max_rate + slack:
            yield f"{name} cannot run at {rate:.6g}: its range is {area.least_rate:g} to {area.max_rate:g}"
        yield from _route_faults(hour, name, area)
        if name in hour.state.suspected:
            if abs(rate - hour.held[name]) > slack:
                yield f"{name} is given {rate:.6g} although it may have stopped, and must keep its setpoint"
        elif (hold := hour.state.holds.get(name)) is not None:
            if not hold.low - slack <= rate <= hold.high + slack:
                yield f"{name} is given {rate:.6g} although {hold.cause}"
        else:
            yield from _free_area_faults(hour, name, area)


def _free_area_faults(hour: Hour, name: str, area: Area) -> Iterator[str]:
    state, rate = hour.state, hour.rates[name]
    if (share := hour.share(area=name)) < 1 and rate > (share + EXACT) * area.max_rate:
        why = "outage" if share in state.areas.get(name, ()) else "maintenance"
        yield f"{name} is given {rate:.6g} during its {why}"
    if not hour.runs_now(name, area):
        down, warm = state.down_hours.get(name, math.inf), state.warming_hours.get(name, 0.0)
        if rate > 0 and down < area.startup_hours:
            yield f"{name} would restart after {down:.1f} h; its start-up time is {area.startup_hours:g} h"
        if rate > 0 and warm < area.warmup_hours - EXACT:
            yield f"{name} is counted on after {warm:.1f} h of warming up; it needs {area.warmup_hours:g} h"
    elif rate == 0 and area.has_on_off:
        left = area.min_run_hours - state.up_hours.get(name, math.inf)
        if left > EXACT and not hour.is_declared("min_run_hours", name, left, TOLERANCE):
            yield f"{name} would stop {left:.1f} h short of its min_run_hours"
    elif area.max_step is not None and share > 0 and (rate > 0 or not _is_cut_off(hour, area)):
        start = min(max(state.setpoints.get(name, state.rates[name]), area.min_rate), area.max_rate)
        excess, slack = abs(rate - start) - area.max_step, TOLERANCE * area.max_rate
        # The optimiser counts from the reading itself, which may lie outside the area's range.
        beyond = abs(start - state.setpoints.get(name, state.rates[name]))
        if excess > slack and not hour.is_declared("max_step", name, excess, slack + beyond):
            yield f"{name} would move from {start:.6g} to {rate:.6g}; its max_step is {area.max_step:g}"


def _is_cut_off(hour: Hour, area: Area) -> bool:
    return any(hour.share(utility=name) == 0 for name in area.utilities)


def _route_faults(hour: Hour, name: str, area: Area) -> Iterator[str]:
    rates, total, slack = hour.routes.get(name, {}), hour.rates[name], TOLERANCE * area.max_rate
    if rates and abs(sum(rates.values()) - total) > slack:
        yield f"the routes of {name} would sum to {sum(rates.values()):.6g}, not to its rate of {total:.6g}"
    hold = hour.state.holds.get(name)
    if hold and any(hold.routes.values()) and name not in hour.state.suspected:
        for key, rate in rates.items():
            if rate > hold.high * hold.routes.get(key, 0.0) / sum(hold.routes.values()) + slack:
                yield f"route {key} of {name} is given {rate:.6g} although {hold.cause}"
    for key, route in area.routes.items():
        low, high = (route.min_rate, route.max_rate or area.max_rate) if total > 0 else (0.0, 0.0)
        if rates[key] < 0 or (name not in hour.held and not low - slack <= rates[key] <= high + slack):
            yield f"route {key} of {name} cannot run at {rates[key]:.6g}: its range is {low:g} to {high:g}"


def limit_faults(hour: Hour) -> Iterator[str]:
    areas = hour.site.areas
    for name, limit in hour.site.limits.items():
        total = sum(weight * hour.rates[area] for area, weight in limit.sum.items())
        total += sum(weight for area, weight in limit.running.items() if hour.rates[area] > 0)
        size = sum(abs(weight) * areas[area].max_rate for area, weight in limit.sum.items())
        yield from _bound_faults(
            hour, name, limit, total, 1.0, size + sum(map(abs, limit.running.values())), True
        )
    for name, area in areas.items():
        for key, own in area.limits.items() if hour.rates[name] > 0 else ():
            weights, routes = own.sum | own.mean, hour.routes.get(name, {})
            total = sum(weight * routes.get(part, 0.0) for part, weight in weights.items())
            size = area.max_rate * max(abs(weight) * (part in routes) for part, weight in weights.items())
            for flow in area.flows():
                total += own.sum.get(flow.name, 0.0) * hour.amount(name, flow)
                size += abs(own.sum.get(flow.name, 0.0)) * (
                    flow.term.per_unit * area.max_rate + abs(flow.term.fixed)
                )
            basis = hour.rates[name] if own.mean else 1.0
            # A mean is judged beside the present rate, or a blend at low load could be far off its quality.
            size = size * basis / area.max_rate if own.mean else size
            yield from _bound_faults(hour, f"{name}.{key}", own, total, basis, size, False)


def _bound_faults(
    hour: Hour, name: str, limit: Limit, total: float, basis: float, size: float, of_site: bool
) -> Iterator[str]:
    for side, sign in (("min", -1), ("max", 1)):
        if getattr(limit, side) is None:
            continue
        bound = hour.value(getattr(limit, side))
        excess, slack = sign * (total - bound * basis), TOLERANCE * size
        may_give_way = bool(hour.held) or (of_site and (side == "min" or bound < 0))
        if excess > slack and not (may_give_way and hour.is_declared(side, name, excess, slack)):
            yield f"the limit {name} would be at {total / basis:.6g}; its {side} is {bound:g}"
