"""Keeping advice still while the plant is on plan, however its transmitters flicker. NumPy only."""

import numpy as np

from models.dispatch.course import NOISE, Course, within_limit
from models.dispatch.situation import Situation
from models.network import Array, vector

LEVEL_DEADBAND = 0.015
"""Of a tank's span. Four times the tank's `level_noise` applies if that is more."""
RATE_DEADBAND = 0.01
"""Of an area's `max_rate`, or a product's typical flow."""


def in_force(now: Situation) -> tuple[Array, Array]:
    """The advice in force, by area and by product. NaN where there is none."""
    net, state = now.net, now.state
    return vector(state.advised_rates, net.areas, np.nan), vector(state.advised_sales, net.products, np.nan)


def level_deadband(now: Situation) -> Array:
    return np.maximum(LEVEL_DEADBAND * now.net.span, 4 * now.net.level_noise)


def aim_levels(now: Situation) -> Array:
    """The levels to steer for, by hour: the references, moved to the readings where those are close.

    A tank inside its deadband is left alone, unless the advice in force was already moving it. So noise
    starts nothing, while a refill, once begun, goes on until the tank reads its reference.
    """
    net = now.net
    floor, ceiling = now.safe_levels()
    aim = np.minimum(np.maximum(now.ref_levels, floor), ceiling)
    planned = (net.balance @ now.ref_rates[:, 0] - now.ref_sales[:, 0]) * now.planned_levels
    off = now.level + planned - aim[:, 0]
    close = np.abs(off) <= level_deadband(now)
    rates, sales = in_force(now)
    moving = np.abs(net.balance @ rates - sales - planned) > 2 * RATE_DEADBAND * net.flow
    refilling = (off < 0) & (moving | (moving & ~close).any())
    return np.minimum(np.maximum(aim + (off * (close & ~refilling))[:, None], floor), ceiling)


def stay_put(now: Situation, aim: Array) -> Course | None:
    """The references, or the advice in force where it is close to them, if that keeps every limit and aim."""
    net = now.net
    on = now.ref_rates > 0
    if (on[:, 0] != now.running).any() or (on[:, 1:] > on[:, :-1]).any():
        return None
    advised_rates, advised_sales = in_force(now)
    if not np.isnan(advised_rates).any():
        rates = _kept(now.ref_rates, advised_rates, net.max_rate)
        course = _if_safe(now, aim, rates, _kept(now.ref_sales, advised_sales, net.flow))
        if course is not None:
            return course
    return _if_safe(now, aim, now.ref_rates, now.ref_sales)


def _kept(reference: Array, advised: Array, size: Array) -> Array:
    """`advised` in place of `reference`, for as long as that stays close to it."""
    close = np.abs(reference - advised[:, None]) <= RATE_DEADBAND * size[:, None]
    return np.where(np.logical_and.accumulate(close & (reference > 0), axis=1), advised[:, None], reference)


def _if_safe(now: Situation, aim: Array, rates: Array, sales: Array) -> Course | None:
    net = now.net
    if ((rates > now.high) | ((rates < now.low) & ((rates > 0) | now.must_run))).any():
        return None
    sales = np.minimum(sales, now.most_sales)
    if now.limited.any():
        sales = within_limit(sales, now.sales_limit)
    course = Course(now, rates, sales)
    floor, ceiling = now.safe_levels()
    slack = NOISE * net.flow[:, None]
    drift = slack + np.minimum(
        level_deadband(now)[:, None], RATE_DEADBAND * net.flow[:, None] * (1 + now.hour)
    )
    levels = course.levels
    if ((np.abs(levels - aim) > drift) | (levels < floor - slack) | (levels > ceiling + slack)).any():
        return None
    if (course.use > now.supply * (1 + NOISE)).any():
        return None
    if len(net.stepped) and (np.abs(course.steps[:, : now.horizon]) > net.max_step[:, None]).any():
        return None
    return course
