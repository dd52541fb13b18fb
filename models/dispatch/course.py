"""Rates and sales by hour, and what follows from them: levels, stops and the limits passed. NumPy only."""

from functools import cached_property
from typing import Any

import numpy as np

from models.dispatch.result import GaveWay
from models.dispatch.situation import Situation
from models.network import Array, Mask
from models.schema import Series

NOISE = 1e-6
"""A difference below this share of a quantity's typical size is the solver's, not the plant's."""


class Course:
    """Arrays are name by hour, and cover the horizon at least."""

    def __init__(self, now: Situation, rates: Array, sales: Array) -> None:
        self.now, self.rates, self.sales = now, rates, sales
        self.hours = rates.shape[1]
        self.levels = now.level[:, None] + (now.net.balance @ rates - sales).cumsum(axis=1)

    @classmethod
    def tidied(cls, now: Situation, rates: Array, sales: Array, on: Mask) -> "Course":
        """A solver's answer with its rounding taken out, so that bounds and balances hold exactly."""
        net, span = now.net, np.s_[:, : rates.shape[1]]
        rates = _snapped(rates, net.max_rate, now.ref_rates[span], now.low[span], now.high[span]) * on
        sales = _snapped(sales, net.flow, now.ref_sales[span], 0.0, now.most_sales[span])
        if now.limited.any():
            sales = within_limit(sales, now.sales_limit[span])
        return cls(now, rates, sales)

    @cached_property
    def use(self) -> Array:
        return self.now.net.use(self.rates)

    @cached_property
    def _ran(self) -> Mask:
        """Whether each area ran in the hour before."""
        return np.column_stack([self.now.running, self.rates[:, :-1] > 0])

    @property
    def stops(self) -> Mask:
        return self._ran & (self.rates == 0)

    @property
    def steps(self) -> Array:
        """The change into each hour, for an area that runs before and after."""
        before = np.column_stack([self.now.origin, self.rates[:, :-1]])
        return (self.rates - before) * (self._ran & (self.rates > 0))

    @cached_property
    def gave_way(self) -> list[GaveWay]:
        """Each limit that is passed within the horizon."""
        net, span = self.now.net, np.s_[:, : self.now.horizon]
        levels, use = self.levels[span], self.use[span]
        size = np.where(net.span > 0, np.minimum(net.span, net.flow), net.flow)
        found = _passed("utility", net.utilities, use - self.now.supply[span], net.utility_size)
        found += _passed("tank_min", net.products, net.tank_min[:, None] - levels, size)
        found += _passed("tank_max", net.products, levels - net.tank_max[:, None], size)
        if len(net.stepped):
            excess = np.abs(self.steps[span]) - net.max_step[:, None]
            found += _passed("max_step", net.areas, excess, np.minimum(net.max_step, net.max_rate))
        return found

    def series(self) -> dict[str, Any]:
        """The rates, sales and levels of an Advice."""
        net, span = self.now.net, np.s_[:, : self.now.horizon]
        levels = self.levels[span]
        nearest = np.clip(levels, net.tank_min[:, None], net.tank_max[:, None])
        levels = np.where(np.abs(levels - nearest) <= 10 * NOISE * net.flow[:, None], nearest, levels)
        return {
            "rates": named(net.areas, self.rates[span]),
            "sales": named(net.products, self.sales[span]),
            "levels": named(net.products, levels),
        }

    def earnings(self) -> float:
        """Margin less stop costs.

        Past the horizon only the difference from the references counts, so that any two courses compare.
        """
        now, net = self.now, self.now.net
        sold = self.sales.sum(axis=1) - now.ref_sales[:, now.horizon : self.hours].sum(axis=1)
        return float(net.margin @ sold - net.shutdown_cost @ self.stops.sum(axis=1))


def named(names: list[str], table: Array) -> Series:
    return dict(zip(names, (table + 0.0).tolist(), strict=True))  # adding 0 turns -0.0 into 0.0


def within_limit(sales: Array, limit: Array) -> Array:
    """`sales` by hour, each cut as far as keeps their running total within `limit`."""
    over = np.maximum.accumulate(np.maximum(sales.cumsum(axis=1) - limit, 0.0), axis=1)
    return np.maximum(0.0, sales - np.diff(over, prepend=0.0))


def _snapped(values: Array, size: Array, usual: Array, low: Array | float, high: Array) -> Array:
    close = 0.01 * NOISE * size[:, None]
    for exact in (usual, low, high):
        values = np.where(np.abs(values - exact) <= close, exact, values)
    return np.minimum(np.maximum(values, low), high)


def _passed(limit: Any, names: list[str], excess: Array, size: Array) -> list[GaveWay]:
    over = excess > 10 * NOISE * size[:, None]
    if not over.any():
        return []
    return [
        GaveWay(limit=limit, name=names[row], hour=int(over[row].argmax()), amount=float(excess[row].max()))
        for row in np.flatnonzero(over.any(axis=1))
    ]
