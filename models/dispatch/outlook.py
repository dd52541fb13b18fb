"""Warnings of what lies ahead: stops, empty and full tanks, and back-offs that cannot be kept."""

from collections.abc import Iterator

import numpy as np

from models.dispatch.course import Course
from models.dispatch.reasons import TOUCH, Explanation, first_hour
from models.dispatch.wording import Words


def warnings_ahead(seen: Explanation) -> list[str]:
    return [*_stops(seen), *_tanks(seen), *_free_shortages(seen)]


def _stops(seen: Explanation) -> Iterator[str]:
    for area, hour in np.argwhere(seen.course.stops[:, : seen.now.horizon]):
        if hour:
            when = f"in {hour} h, at {seen.words.time(hour)}"
            yield f"Area {seen.net.areas[area]} must stop {when}, because {seen.why_off(area, hour)}."


def _tanks(seen: Explanation) -> Iterator[str]:
    """A tank whose reference lies at a limit is meant to be there, and gets no warning."""
    now, net, words = seen.now, seen.net, seen.words
    levels, aim = seen.course.levels[:, : now.horizon], seen.aim[:, : now.horizon]
    away = np.abs(levels - aim) > 0.02 * net.span[:, None]
    passed = {gave.name for gave in seen.course.gave_way if gave.limit.startswith("tank") and not gave.hour}
    away[[name in passed for name in net.products]] = False
    for state, reached, limit in (("empty", seen.empty, net.tank_min), ("full", seen.full, net.tank_max)):
        reached = reached[:, : now.horizon] & away & (net.span > 0)[:, None]
        for product in np.flatnonzero(reached.any(axis=1)):
            hour, name = int(reached[product].argmax()), net.products[product]
            back_off = now.back_off[product, hour]
            spare = f", but for its back-off of {words.amount(back_off)}" if back_off else ""
            room = (now.level[product] - limit[product]) * (1 if state == "empty" else -1)
            if hour == 0 and room <= back_off + TOUCH * net.span[product]:
                yield f"Tank {name} is {state} now{spare}."
            else:
                yield f"Tank {name} is {state} in {hour + 1} h, at {words.time(hour + 1)}{spare}."


def _free_shortages(seen: Explanation) -> Iterator[str]:
    """A price of 0 beside cuts would look like a fault."""
    if seen.now.planned_sales.any() and not seen.course.stops.any() and not seen.course.gave_way:
        free = seen.short[:, 0] & seen.tight[:, 0] & (seen.prices[:, 0] == 0) & (seen.course.use[:, 0] > 0)
        for utility in np.flatnonzero(free):
            yield f"More {seen.net.utilities[utility]} would earn nothing: what is cut now is made up later."


def back_off_warnings(course: Course) -> list[str]:
    now, net, words = course.now, course.now.net, Words(course.now)
    risk, span, found = net.site.dispatch.risk, np.s_[:, : now.horizon], []
    floor, ceiling = (limit[span] for limit in now.safe_levels)
    levels = course.levels[span]
    inside = np.maximum(floor - levels, levels - ceiling) > TOUCH * net.flow[:, None]
    for product in np.flatnonzero(now.back_off.any(axis=1)):
        name, needed = net.products[product], now.back_off[span][product].max()
        if 2 * needed > net.span[product]:
            found.append(
                f"Tank {name} is too small for a risk of {risk:g}: it needs {words.amount(needed)} of "
                f"back-off from each limit, and has {words.amount(net.span[product])} between them."
            )
        elif (hour := first_hour(inside[product])) is not None:
            found.append(
                f"Tank {name} cannot keep its back-off of {words.amount(now.back_off[product, hour])} at "
                f"{words.time(hour + 1)}, so the risk of passing its limit is then above {risk:g}."
            )
    return found
