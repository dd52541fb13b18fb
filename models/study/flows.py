"""What the simulated plant's areas make and use. It reads the site file for itself, as the guard does.

A leg is a route, or an area that has none. An area's rate is the sum of its legs.
"""

import numpy as np

from models.corrections import NO_CORRECTIONS, Corrections
from models.network import Array, Mask
from models.operation.feedback.figures import meter_name
from models.site import Site, as_term

_TINY = 1e-9
_Term = tuple[int, int, Array, float, float, bool]
"""Commodity, area, slopes by leg, fixed, idle, and whether it is clipped at 0."""


class Side:
    """Everything that is made, or everything that is used. Each row is one term of one area."""

    def __init__(self, terms: list[_Term], commodities: int, legs: int) -> None:
        columns = list(zip(*terms, strict=True)) or [()] * 6
        self.commodity, self.area = (np.array(column, dtype=np.int64) for column in columns[:2])
        self.slopes: Array = np.reshape(columns[2], (len(terms), legs))
        self.fixed, self.idle = (np.array(column, dtype=float) for column in columns[3:5])
        self._floor = np.where(np.array(columns[5], dtype=bool), 0.0, -np.inf)
        self._rows: Array = 1.0 * (np.arange(commodities)[:, None] == self.commodity)
        self.per_unit: Array = self._rows @ self.slopes
        """Commodity by leg."""

    def terms(self, legs: Array, on: Mask) -> Array:
        return np.where(on[self.area], np.maximum(self.slopes @ legs + self.fixed, self._floor), self.idle)

    def totals(self, legs: Array, on: Mask) -> Array:
        return self._rows @ self.terms(legs, on)

    def factor(self, commodity: int, legs: Array, on: Mask, most: float) -> float:
        """The largest factor on its legs that brings the commodity's total down to `most`, or 0 if none does.

        The total is convex and piecewise linear in the factor, so Newton's steps from above end on it.
        """
        own = self.commodity == commodity
        runs, floor, factor = on[self.area[own]], self._floor[own], 1.0
        slope, fixed = self.slopes[own] @ legs, np.where(runs, self.fixed[own], self.idle[own])
        for _ in range(len(slope) + 1):
            counts = slope * factor + fixed > floor
            excess = (slope * factor + fixed)[counts].sum() - most
            if excess <= _TINY * abs(most):
                break
            if excess >= factor * slope[counts].sum():
                return 0.0
            factor -= excess / slope[counts].sum()
        return factor


class PlantFlows:
    def __init__(self, site: Site, errors: Corrections = NO_CORRECTIONS) -> None:
        areas = list(site.areas.values())
        names = [(a, route) for a, area in enumerate(areas) for route in (area.routes or [None])]
        self.area_of = np.array([a for a, _ in names])
        self.is_route: Mask = np.array([route is not None for _, route in names])
        tops = [areas[a].routes[r].max_rate if r else None for a, r in names]
        self.route_top: Array = np.array([top or np.inf for top in tops])
        products = {name: c for c, name in enumerate(site.products)}
        utilities = {name: c for c, name in enumerate(site.utilities, len(products))}
        rows = {"inputs": products, "utilities": utilities, "outputs": utilities | products}
        made: list[_Term] = []
        used: list[_Term] = []
        costs, count = [], len(products) + len(utilities)
        self.names: list[tuple[str, str | None, str, str]] = []
        """Of each term that is used: its area, route, side and commodity."""
        for a, (name, area) in enumerate(site.areas.items()):
            legs = {
                route: (self.area_of == a) & [route in (None, r) for _, r in names]
                for route in (None, *area.routes)
            }
            for flow in area.flows():
                (route, side, commodity, term), factor = flow, errors.factor(name, flow)
                row = (
                    rows[side][commodity],
                    a,
                    factor * term.per_unit * legs[route],
                    factor * term.fixed,
                    factor * term.idle,
                    side == "utilities",
                )
                (made if side == "outputs" else used).append(row)
                self.names += [(name, route, side, commodity)] * (side != "outputs")
            for route, table in ((None, area), *area.routes.items()):
                cost = as_term(table.cost)
                costs.append((a, a, cost.per_unit * legs[route], cost.fixed, cost.idle, False))
        self.made, self.used = Side(made, count, len(names)), Side(used, count, len(names))
        named = [
            (flow.side == "outputs", meter_name(name, flow))
            for name, area in site.areas.items()
            for flow in area.flows()
        ]
        self.meter_names = [name for _, name in sorted(named, key=lambda entry: entry[0])]
        """Of each term that is used, and then of each that is made."""
        self.costs = Side(costs, len(areas), len(names))
        self.net_slope: Array = self.made.per_unit - self.used.per_unit
        drawing = (self.used.slopes > 0) | (
            (self.used.fixed > 0)[:, None] & (self.used.area[:, None] == self.area_of)
        )
        self.users: Mask = (np.arange(count)[:, None] == self.used.commodity) @ drawing
        """Commodity by leg."""

    def rates(self, legs: Array) -> Array:
        return np.bincount(self.area_of, legs).astype(float)

    def gains(self, legs: Array) -> Array:
        """By commodity, made less used."""
        on = self.rates(legs) > 0
        return self.made.totals(legs, on) - self.used.totals(legs, on)

    def legs(self, rates: Array, routes: Array | None = None) -> Array:
        """Each area's rate, shared among its routes as `routes` are, or else evenly."""
        shares = np.ones(len(self.area_of))
        if routes is not None:
            shares[self.is_route] = np.maximum(routes, 0.0)
            shares += (self.rates(shares) == 0)[self.area_of]
        return np.minimum(rates[self.area_of] * shares / self.rates(shares)[self.area_of], self.route_top)
