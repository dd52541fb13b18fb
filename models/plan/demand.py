"""Order lines as tables of what may still be sold, by commodity and day."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from statistics import median_high

import numpy as np

from models.days import DAY
from models.network import Array, Mask, Network
from models.orders import OrderLine
from models.site import Site
from models.state import DaySoFar, State

RECENT_DAYS = 14
"""Past the end of the orders, demand is assumed to go on at the mean of this many days."""


@dataclass(frozen=True)
class Demand:
    """The first day's figures are what is left after the sales already made."""

    firm: Array
    """Falling due each day. The first day's includes the backlog."""
    forecast: Array
    assumed: Mask
    """Where `forecast` is our assumption, because the orders have ended."""
    transport: Array
    shipped_earlier: Array
    forecast_earlier: Array
    """Sold today beyond what was owed."""
    passed_over: int
    """How many lines were dated before the first day."""


def tabulate(site: Site, net: Network, state: State, orders: Sequence[OrderLine], days: list[date]) -> Demand:
    row = {name: index for index, name in enumerate(net.products)}
    firm, forecast = np.zeros((2, len(net.commodities), len(days)))
    last: dict[int, int] = {}
    passed_over = 0
    for line in orders:
        p, day = row[line.product], (line.date - days[0]) // DAY
        if day < 0:
            passed_over += 1
            continue
        last[p] = max(day, last.get(p, 0))
        if day < len(days):
            (firm if line.kind == "order" else forecast)[p, day] += line.quantity
    assumed = np.zeros(firm.shape, dtype=bool)
    if site.plan.weights is None and last:
        _carry_on(firm, forecast, assumed, last)

    sold = net.stock((state.today or DaySoFar()).sold)
    firm[:, 0] += net.stock(state.backlog)
    shipped = np.minimum(sold, firm[:, 0])
    firm[:, 0] -= shipped
    forecast[:, 0] = np.maximum(0.0, forecast[:, 0] - (sold - shipped))
    transport = np.full(firm.shape, np.inf)
    for p, product in enumerate(site.products.values()):
        if product.transport:
            transport[p] = [product.transport_limit(day) for day in days]
    transport[:, 0] = np.maximum(0.0, transport[:, 0] - sold)
    return Demand(firm, forecast, assumed, transport, shipped, sold - shipped, passed_over)


def _carry_on(firm: Array, forecast: Array, assumed: Mask, last: dict[int, int]) -> None:
    """Fill the days after the orders end with their recent mean.

    The orders end where they do for the median product: one line far ahead does not make the days before it
    empty, and a product whose lines stop early has no demand.
    """
    common_end = median_high(last.values())
    for p, own_end in last.items():
        after = max(common_end, own_end) + 1
        if after < firm.shape[1]:
            mean = (firm[p] + forecast[p])[max(0, after - RECENT_DAYS) : after].mean()
            forecast[p, after:], assumed[p, after:] = mean, mean > 0
