"""The one balance of every product and utility, with the tanks, trades and sales that enter it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from models.formulation.rates import Rates
from models.network import Array, Index
from models.solver.program import Linear, Program
from models.timeline import Timeline


def balance_range(timeline: Timeline) -> tuple[Array, Array]:
    """The limits of `balance`'s rows, per hour."""
    net = timeline.net
    needed = timeline.demand - timeline.unseen - net.net_terms.idle.sum(axis=1, keepdims=True)
    return needed - timeline.allowed, np.where((net.can_glut | net.has_tank)[:, None], needed, np.inf)


def balance(program: Program, timeline: Timeline, rates: Rates, sales: Linear, level: Linear | None) -> Index:
    """hours * (made + bought + free supply - used - sold - demand) = level[k] - level[k-1].

    That is (2) of Lindholm et al. (2013), and for a utility with only a free supply (9) of Lindholm and
    Giselsson (2012). The free supply, from 0 to what is allowed, is the range of each row. The caller adds
    the trades. With no `level`, nothing is stored.
    """
    net, hours = timeline.net, timeline.hours
    low, high = balance_range(timeline)
    unit = net.by_commodity.unit * timeline.typical_hours
    rows = program.rows(
        "balance", net.by_commodity, low * hours, high * hours, unit=unit, where=~net.on_off[:, None]
    )
    rates.put(program, rows, net.net_terms, hours)
    program.put(rows, sales, -hours)
    if level is not None:
        program.put(rows, level, -1)
        program.put(rows, level.before(timeline.level))
    if len(net.clipped.commodity):
        program.put(rows[net.clipped.commodity], clipped_uses(program, timeline, rates), -hours)
    return rows


def clipped_uses(program: Program, timeline: Timeline, rates: Rates) -> Linear:
    """use = max(0, per_unit * rate + fixed * on) = per_unit * rate + fixed * on + clip, with clip >= 0.

    Where a surplus of the utility could be a burden, a switch keeps `clip` from burning it:
    use <= most * drawing, and clip <= -fixed * (1 - drawing).
    """
    net, axis = timeline.net, timeline.net.by_clipped
    commodity, activity, per_unit, fixed = net.clipped
    owner, ones = net.owner[activity], np.ones(timeline.count)
    slope, offset, is_area = per_unit[:, None] * ones, fixed[:, None] * ones, (activity == owner)[:, None]
    kinked = slope * timeline.low[owner] * is_area + offset < 0
    clip = program.variables("clip", axis, 0, -offset, where=kinked)
    terms = [(clip, ones + 0 * slope), *((i, k * slope * is_area) for i, k in rates.area[owner].terms)]
    if len(rates.route):
        terms.append((rates.route[np.maximum(activity - len(net.areas), 0)], slope * ~is_area))
    on = rates.on[owner]
    constant = None if on.constant is None else on.constant * offset
    use = Linear(*terms, *((i, k * offset) for i, k in on.terms), constant=constant)
    program.put(program.rows("no_negative_use", axis, 0, np.inf, where=kinked), use)
    if (exact := kinked & (net.can_glut | net.has_tank)[commodity, None]).any():
        drawing = program.switches("drawing", axis, 0, 1, where=exact)
        most = slope * np.maximum(net.top[activity, None], timeline.high[owner])
        rows = program.rows("no_use_unless_drawing", axis, -np.inf, 0, where=exact)
        program.put(rows, use)
        program.put(rows, drawing, -most)
        rows = program.rows("no_clip_while_drawing", axis, -np.inf, -offset, where=exact)
        program.put(rows, Linear(clip, (drawing, -offset)))
    return use


def exchanges(program: Program, timeline: Timeline, balances: Index) -> Index:
    """0 <= trade <= max, at its price. Under take or pay, trade + shortfall >= min, at `shortfall_price`."""
    net, hours, least = timeline.net, timeline.hours, timeline.trade_min
    trades = program.amounts("trade", net.by_exchange, timeline.trade_max)
    program.put(balances[net.traded], trades, net.inward[:, None] * hours)
    program.charge(trades, net.inward[:, None] * timeline.price * hours)
    if least.any():
        shortfall = program.amounts("shortfall", net.by_exchange, least)
        program.charge(shortfall, timeline.shortfall_price * hours)
        rows = program.rows("take_or_pay", net.by_exchange, least, np.inf, where=least > 0)
        program.put(rows, Linear(trades, shortfall))
    return trades


def tank_layers(
    program: Program, timeline: Timeline, name: str, aim: Array, marks: Sequence[Array]
) -> list[Index]:
    """The stretches of a level outward from `aim` to each of `marks` in turn, which lie on one side of it.

    A cost that rises from each to the next fills them in order. Their bounds take the place of the rows
    (4) and (5) of Lindholm et al. (2013).
    """
    axis, layers = timeline.net.by_commodity, []
    for number, (inner, outer) in enumerate(zip([aim, *marks], marks, strict=False)):
        unit = axis.unit * timeline.typical_hours
        layers.append(program.amounts(f"{name}_{number}", axis, np.abs(outer - inner), unit=unit))
    return layers


def sales_so_far(program: Program, timeline: Timeline, sales: Linear, products: Index, most: Any) -> Index:
    """total[k] = total[k-1] + hours * sales[k] <= most[k], for these `products`."""
    axis = timeline.net.by_commodity.only(products)
    total = program.variables("sold_so_far", axis, 0, most)
    if len(products):
        rows = program.rows("sales_limit", axis, 0, 0)
        program.put(rows, total)
        program.put(rows[:, 1:], total[:, :-1], -1)
        program.put(rows, sales[products], -timeline.hours)
    return total


def daily_limits(
    program: Program, timeline: Timeline, name: str, sales: Linear, day_edges: Array, most: Array
) -> None:
    """What is sold within each day <= most, which is by commodity and day."""
    starts, ends = timeline.starts, timeline.edges[1:]
    overlap = np.minimum(day_edges[1:, None], ends) - np.maximum(day_edges[:-1, None], starts)
    day, step = np.nonzero(overlap > 1e-9)
    axis, last = timeline.net.by_commodity, step[np.searchsorted(day, np.arange(most.shape[1]), "right") - 1]
    unit = axis.unit * timeline.typical_hours
    rows = program.rows(name, axis, -np.inf, most, unit=unit, steps=last, where=np.isfinite(most))
    program.put(rows[:, day], sales[:, step], overlap[day, step])
