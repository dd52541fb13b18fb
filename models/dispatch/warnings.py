"""Warnings of what lies ahead: stops, empty and full tanks, and back-offs that cannot be kept."""

from collections.abc import Iterator

import numpy as np

from models.dispatch.horizon import Hourly
from models.dispatch.reasons import Explanation
from models.dispatch.wording import Words
from models.explain.walk import TOUCH, first_step
from models.network import Mask

_AWAY = 0.02
"""Of a tank's span: how far from its reference a level must be for its limit to be news."""


def warnings_ahead(seen: Explanation) -> list[str]:
    return [*_stops(seen), *_tanks(seen), *_free_shortages(seen), *_unknown_series(seen)]


def _stops(seen: Explanation) -> Iterator[str]:
    for area, hour in np.argwhere(seen.path.stops[:, : seen.now.horizon]):
        if hour:
            when, verb = (
                f"in {hour} h, at {seen.words.time(hour)}",
                "will" if seen.net.is_service[area] else "must",
            )
            yield f"Area {seen.net.areas[area]} {verb} stop {when}, because {seen.why_off(area, hour)}."


def _tanks(seen: Explanation) -> Iterator[str]:
    """A tank whose reference lies at a limit is meant to be there, and gets no warning."""
    now, net, words = seen.now, seen.net, seen.words
    levels, aim = seen.path.levels[:, : now.horizon], seen.aim[:, : now.horizon]
    away = np.abs(levels - aim) > _AWAY * net.span[:, None]
    passed = {breach.name for breach in seen.path.breaches(1) if breach.limit.startswith("tank")}
    away[[name in passed for name in net.commodities]] = False
    for state, reached, limit in (
        ("empty", seen.walk.empty, net.tank_min),
        ("full", seen.walk.full, net.tank_max),
    ):
        reached = reached[:, : now.horizon] & away & (net.span > 0)[:, None]
        for product in np.flatnonzero(reached.any(axis=1)):
            hour, name = int(reached[product].argmax()), net.commodities[product]
            back_off = now.back_off[product, hour]
            spare = f", but for its back-off of {words.amount(back_off, product)}" if back_off else ""
            room = (now.level[product] - limit[product]) * (1 if state == "empty" else -1)
            if hour == 0 and room <= back_off + TOUCH * net.span[product]:
                yield f"Tank {name} is {state} now{spare}."
            else:
                yield f"Tank {name} is {state} in {hour + 1} h, at {words.time(hour + 1)}{spare}."


def _free_shortages(seen: Explanation) -> Iterator[str]:
    """A price of 0 beside cuts would look like a fault."""
    for c in np.flatnonzero(_made_up_later(seen)):
        yield f"More {seen.net.commodities[c]} would earn nothing: what is cut now is made up later."


def _made_up_later(seen: Explanation) -> Mask:
    path = seen.path
    cut = seen.short[:, 0] & seen.tight[:, 0] & (seen.prices[:, 0] == 0) & (path.drawn[:, 0] > 0)
    calm = cut.any() and seen.now.planned_sales.any() and not path.stops.any()
    return cut & (calm and not path.breaches(seen.now.horizon))


def zero_prices(seen: Explanation) -> dict[str, str]:
    """For each utility whose present price is 0, why it is."""
    net, later, (sold, amounts) = seen.net, _made_up_later(seen), seen.path.traded("sell")
    vented, found = {name for name, amount in zip(sold, amounts[:, 0], strict=True) if amount > 0}, {}
    for c in np.flatnonzero(~net.is_product & ~net.on_off & (seen.prices[:, 0] == 0)):
        name = net.commodities[c]
        if later[c]:
            found[name] = "What is cut now is made up later."
        elif name in vented:
            found[name] = "Some is being vented."
        elif seen.walk.spare[c, 0] > seen.walk.touch[c, 0]:
            stopped = seen.short[c, 0] and (net.takes[c] & seen.path.stops[:, 0]).any()
            found[name] = (
                "The advised stops leave enough." if stopped else "There is more than the site uses."
            )
        else:
            found[name] = "No area could earn anything with more."
    return found


def _unknown_series(seen: Explanation) -> Iterator[str]:
    for name, hours in seen.now.state.series_known_hours.items():
        if hours <= 0:
            yield f"Series {name} has no value for the present, so the advice repeats its last whole day."


def back_off_warnings(path: Hourly) -> list[str]:
    now, net, words = path.timeline, path.net, Words(path.timeline)
    risk, span, found = net.site.dispatch.risk, np.s_[:, : now.horizon], []
    floor, ceiling = (limit[span] for limit in now.safe_levels)
    levels = path.levels[span]
    inside = np.maximum(floor - levels, levels - ceiling) > TOUCH * net.flow[:, None]
    for product in np.flatnonzero(now.back_off.any(axis=1)):
        name, needed = net.commodities[product], now.back_off[span][product].max()
        if 2 * needed > net.span[product]:
            found.append(
                f"Tank {name} is too small for a risk of {risk:g}: it needs "
                f"{words.amount(needed, product)} of back-off from each limit, and has "
                f"{words.amount(net.span[product], product)} between them."
            )
        elif (hour := first_step(inside[product])) is not None:
            back_off = words.amount(now.back_off[product, hour], product)
            found.append(
                f"Tank {name} cannot keep its back-off of {back_off} at {words.time(hour + 1)}, "
                f"so the risk of passing its limit is then above {risk:g}."
            )
    return found
