"""The site compiled into arrays: commodities, activities with signed flows, exchanges and limits.

Commodities are the products and then the utilities. Activities are the areas and then their routes. Both
are in the site file's order, and no limit is infinity.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Literal

import numpy as np

from models.corrections import NO_CORRECTIONS, Corrections
from models.network.tables import (
    Array,
    Axis,
    Bound,
    ClippedUses,
    Exchange,
    Index,
    Mask,
    Terms,
    floats,
    vector,
    whole_steps,
)
from models.site import Area, Commodity, Site, Tank, as_term
from models.site.areas import AreaLimit, SiteLimit
from models.site.varying import Varying, daily_mean

_NO_TANK = Tank(max=0.0)


class Network:
    def __init__(
        self, site: Site, means: Mapping[str, float] = {}, corrections: Corrections = NO_CORRECTIONS
    ) -> None:
        """`means` holds the usual value of each series."""
        self.site, self.means, self.is_chain = site, dict(means), site.is_chain
        self.areas, self.products, self.utilities = (
            list(site.areas),
            list(site.products),
            list(site.utilities),
        )
        self.commodities, self.corrections = self.products + self.utilities, corrections
        self.base_load = np.append(
            np.zeros(len(self.products)), vector(corrections.base_loads, self.utilities)
        )
        self.product_rows, self.utility_rows = slice(len(self.products)), slice(len(self.products), None)
        self.routes = [(name, route) for name, area in site.areas.items() for route in area.routes]
        self._read_areas(list(site.areas.values()))
        self._read_commodities([*site.products.values(), *site.utilities.values()])
        self._read_flows()
        self._read_limits()
        self._find_sizes()

    def usual(self, values: Iterable[Varying | None], missing: float = 0.0) -> Array:
        """Each value's mean over time."""
        means = (daily_mean(v) if isinstance(v, dict) else v for v in values)
        return floats((self.means.get(v) if isinstance(v, str) else v for v in means), missing)

    def stock(self, levels: Mapping[str, float], missing: float = 0.0) -> Array:
        """By commodity. A name that a product and a utility share is the product's."""
        return np.where(self.has_tank | self.is_product, vector(levels, self.commodities, missing), missing)

    def _read_areas(self, areas: list[Area]) -> None:
        def each(key: str) -> Array:
            return floats(getattr(area, key) for area in areas)

        self.min_rate, self.least_rate, self.max_rate = each("min_rate"), each("least_rate"), each("max_rate")
        self.has_on_off: Mask = self.least_rate > 0
        self.running_threshold, self.max_step = each("running_threshold"), each("max_step")
        self.startup_hours, self.warmup_hours = each("startup_hours"), each("warmup_hours")
        self.shutdown_cost, self.start_cost = each("shutdown_cost"), each("start_cost")
        self.min_run_hours, self.rate_noise = each("min_run_hours"), each("rate_noise")
        self.off_hours = whole_steps(np.maximum(self.startup_hours, self.warmup_hours)).astype(np.int64) + 1
        """For how long a stop keeps each area off."""
        self.stepped = np.flatnonzero(np.isfinite(self.max_step))
        routes = [(a, route) for a, area in enumerate(areas) for route in area.routes.values()]
        self.owner = np.array([*range(len(areas)), *(a for a, _ in routes)], dtype=np.int64)
        """By activity, its area."""
        self.route_owner = self.owner[len(areas) :]
        self.route_min = floats(route.min_rate for _, route in routes)
        self.route_max = np.minimum(floats(r.max_rate for _, r in routes), self.max_rate[self.route_owner])
        self.top: Array = np.concatenate([self.max_rate, self.route_max])
        """By activity, its greatest rate."""
        self.cost = self._no_terms(1)
        for activity, table in enumerate([*areas, *(route for _, route in routes)]):
            self._add(self.cost, 0, activity, **dict(as_term(table.cost)))

    def _read_commodities(self, commodities: list[Commodity]) -> None:
        products, utilities = self.site.products.values(), self.site.utilities.values()
        self.is_product: Mask = np.arange(len(commodities)) < len(products)
        tanks = [commodity.tank or _NO_TANK for commodity in commodities]
        self.has_tank: Mask = np.array([commodity.tank is not None for commodity in commodities])
        self.tank_min, self.tank_max = floats(t.min for t in tanks), floats(t.max for t in tanks)
        self.band_low, self.band_high = np.array([tank.normal_band for tank in tanks], dtype=float).T
        self.target, self.level_noise = floats(t.aim for t in tanks), floats(t.level_noise for t in tanks)
        self.span: Array = self.tank_max - self.tank_min
        unsold = [0.0] * len(utilities)
        self.margin = floats([*(product.margin for product in products), *unsold], 0.0)
        self.max_sales = floats([*(0.0 if p.margin is None else p.max_sales for p in products), *unsold])
        self.transported = [p for p, product in enumerate(products) if product.transport]
        self.on_off: Mask = np.array([getattr(c, "kind", None) == "on_off" for c in commodities])
        free = floats((getattr(commodity, "capacity", None) for commodity in commodities), 0.0)
        self.capacity: Array = np.where(self.on_off, np.inf, free * ~self.has_tank)
        self.demand = [commodity.demand for commodity in commodities]
        self.exchanges: list[Exchange] = []
        for c, commodity in enumerate(commodities):
            self.exchanges += [Exchange(c, "free", 0.0, float(free[c]))] if free[c] and commodity.tank else []
            self.exchanges += [Exchange(c, "buy", **dict(buy)) for buy in commodity.buy]
            self.exchanges += [Exchange(c, "sell", **dict(sale)) for sale in commodity.sell]
        self.traded = np.array([exchange.commodity for exchange in self.exchanges], dtype=np.int64)
        self.inward = floats(-1 if exchange.kind == "sell" else 1 for exchange in self.exchanges)
        self.ports: Array = (np.arange(len(commodities))[:, None] == self.traded) * self.inward
        """Commodity by exchange: 1 for a way in, and -1 for a way out."""

    def _no_terms(self, count: int) -> Terms:
        return Terms(np.zeros((count, len(self.owner))), *np.zeros((2, count, len(self.areas))))

    def _add(self, terms: Terms, row: int, activity: int, per_unit: float, fixed: float, idle: float) -> None:
        terms.per_unit[row, activity] += per_unit
        terms.fixed[row, self.owner[activity]] += fixed
        terms.idle[row, self.owner[activity]] += idle

    @cached_property
    def _activities(self) -> dict[tuple[str, str | None], int]:
        keys = [*((name, None) for name in self.areas), *self.routes]
        return {key: activity for activity, key in enumerate(keys)}

    def _read_flows(self) -> None:
        count = len(self.commodities)
        products = {name: c for c, name in enumerate(self.products)}
        utilities = {name: c for c, name in enumerate(self.utilities, len(products))}
        rows = {"inputs": products, "utilities": utilities, "outputs": utilities | products}
        made, self.used, clipped, main = self._no_terms(count), self._no_terms(count), [], []
        self.needs: Mask = np.zeros((count, len(self.owner)), dtype=bool)
        """Commodity by activity: whether it uses the utility at all."""
        for name, area in self.site.areas.items():
            flows = sorted(area.flows(), key=lambda flow: flow.side != "outputs")
            main.append(rows[flows[0].side][flows[0].name])
            for flow in flows:
                (route, side, commodity, term), factor = flow, self.corrections.factor(name, flow)
                c, activity, fixed = rows[side][commodity], self._activities[name, route], factor * term.fixed
                self.needs[c, activity] |= side == "utilities" and (term.per_unit > 0 or fixed > 0)
                per_unit = factor * term.per_unit
                if side == "utilities" and fixed < 0:
                    clipped.append((c, activity, per_unit, fixed))
                    per_unit = fixed = 0.0
                self._add(
                    made if side == "outputs" else self.used, c, activity, per_unit, fixed, factor * term.idle
                )
        self.main = np.array(main)
        """Each area's first output, by which it is known."""
        self.net_terms = Terms(*(gain - loss for gain, loss in zip(made, self.used, strict=True)))
        columns = np.reshape(clipped, (-1, 4)).T
        self.clipped = ClippedUses(*columns[:2].astype(np.int64), *columns[2:])
        slopes = self.net_terms.per_unit.copy()
        np.subtract.at(slopes, self.clipped[:2], self.clipped.per_unit)
        belongs = self.owner[:, None] == np.arange(len(self.areas))
        is_route = np.arange(len(self.owner))[:, None] >= len(self.areas)
        evenly = belongs / np.where(is_route, np.maximum(1, belongs.sum(axis=0) - 1), 1)
        self.balance: Array = slopes @ evenly
        """Commodity by area: made less used per unit of rate, with the routes in equal shares."""
        self.takes: Mask = ((slopes < 0) | self.needs) @ belongs | (self.used.fixed > 0)
        self.gives: Mask = (slopes > 0) @ belongs | (made.fixed > 0)
        self.is_service: Mask = ~self.gives[self.product_rows].any(axis=0) & (not self.is_chain)
        """The areas that make no product, such as boilers. They follow the needs of the rest."""
        self.can_glut: Mask = self.is_product | self.gives.any(axis=1) | self.ports.any(axis=1)
        """The commodities of which there can be too much."""
        self.can_glut |= made.idle.any(axis=1)
        self.is_made: Mask = self.gives.sum(axis=1) > 0
        peaks = (np.maximum(sign * slopes, 0) @ self.top for sign in (1, -1))
        self.most_made, self.most_used = (
            peak + np.maximum(terms.fixed, terms.idle).sum(axis=1)
            for peak, terms in zip(peaks, (made, self.used), strict=True)
        )

    def _read_limits(self) -> None:
        owned: list[tuple[int | None, str, SiteLimit | AreaLimit]]
        owned = [(None, name, limit) for name, limit in self.site.limits.items()]
        for a, (name, area) in enumerate(self.site.areas.items()):
            owned += [(a, f"{name}.{key}", limit) for key, limit in area.limits.items()]
        sides: tuple[Literal["min", "max"], ...] = ("min", "max")
        found = [(*entry, side) for entry in owned for side in sides if getattr(entry[2], side) is not None]
        self.bounds, self.bounded = [], self._no_terms(len(found))
        for row, (owner, name, limit, side) in enumerate(found):
            is_mean = isinstance(limit, AreaLimit) and bool(limit.mean)
            self.bounds.append(Bound(name, side, getattr(limit, side), owner, is_mean))
            if isinstance(limit, SiteLimit):
                self.bounded.per_unit[row, : len(self.areas)] = vector(limit.sum, self.areas)
                self.bounded.fixed[row] = vector(limit.running, self.areas)
            elif owner is not None:
                self._weigh(row, self.areas[owner], limit.sum | limit.mean, is_mean)
        self.upward = floats(1 if bound.side == "max" else -1 for bound in self.bounds)

    def _weigh(self, row: int, name: str, weights: Mapping[str, float], only_routes: bool) -> None:
        area = self.site.areas[name]
        for route in weights.keys() & area.routes.keys():
            self._add(self.bounded, row, self._activities[name, route], weights[route], 0.0, 0.0)
        for flow in area.flows():
            if not only_routes and (
                weight := weights.get(flow.name, 0.0) * self.corrections.factor(name, flow)
            ):
                amounts = weight * flow.term.per_unit, weight * flow.term.fixed, 0.0
                self._add(self.bounded, row, self._activities[name, flow.route], *amounts)

    def _find_sizes(self) -> None:
        most = self.usual((exchange.max for exchange in self.exchanges), np.inf)
        ins, outs = (np.where(sign * self.ports > 0, most, 0.0).sum(axis=1) for sign in (1, -1))
        demand, mean_rate = np.abs(self.usual(self.demand)), float(self.max_rate.mean())
        flow = np.maximum(self.most_made, self.most_used + demand)
        if self.is_chain:
            flow = np.where(self.is_product | self.on_off, flow, self.capacity)
        else:
            # A `max_rate` that stands for no limit must not set the size.
            sources, sinks = self.most_made + ins + self.capacity, self.most_used + demand + outs
            narrow = np.minimum(sources, sinks + self.max_sales)
            flow = np.where((narrow > 0) & (narrow < flow), narrow, flow)
        self.flow: Array = np.where(flow > 0, flow, mean_rate)
        """Each commodity's typical amount per hour."""
        self.top_margin = float(np.abs(self.margin).max()) or 1 / mean_rate
        self.money = self.top_margin * mean_rate
        """A typical area's turnover in an hour."""
        if not self.is_chain:
            prices = np.abs(self.usual(exchange.price for exchange in self.exchanges))
            turnover = np.abs(self.margin) @ np.minimum(self.flow, self.max_sales)
            turnover += prices @ np.minimum(self.flow[self.traded], most) + np.abs(self.cost.fixed).sum()
            self.money = float(turnover + np.abs(self.cost.per_unit[0]) @ self.top) / len(self.areas) or 1.0
        spread = np.abs(self.bounded.per_unit) @ self.top + np.abs(self.bounded.fixed).sum(axis=1)
        self.by_area, self.by_route = self._axis("area", self.max_rate), self._axis("route", self.route_max)
        self.by_commodity = self._axis("commodity", self.flow)
        self.by_exchange = self._axis("exchange", self.flow[self.traded])
        self.by_bound = self._axis("limit", np.where(spread > 0, spread, 1.0))
        self.by_clipped = self._axis("use", self.flow[self.clipped.commodity])

    def _axis(self, kind: str, unit: Array) -> Axis:
        price = np.full(len(unit), self.top_margin) if self.is_chain else self.money / unit
        return Axis(kind, np.arange(len(unit)), unit[:, None], price[:, None])

    def names(self) -> dict[str, list[str]]:
        """By the kind of an axis, its members' names."""
        activities = [*self.areas, *(f"{area}.{route}" for area, route in self.routes)]
        return {
            "area": self.areas,
            "route": activities[len(self.areas) :],
            "commodity": self.commodities,
            "exchange": [f"{self.commodities[e.commodity]}.{e.kind}" for e in self.exchanges],
            "limit": [f"{bound.name}.{bound.side}" for bound in self.bounds],
            "use": [f"{activities[j]}.{self.commodities[c]}" for c, j, *_ in zip(*self.clipped, strict=True)],
        }

    def flows(self, rates: Array) -> Array:
        """Commodity by step: made less used, for `rates` by activity and step."""
        return self.net_terms.at(rates) - self._clipped_use(rates)

    def use(self, rates: Array) -> Array:
        return self.used.at(rates) + self._clipped_use(rates)

    def _clipped_use(self, rates: Array) -> Array | float:
        commodity, activity, per_unit, fixed = self.clipped
        if not len(commodity):
            return 0.0
        total = np.zeros((len(self.commodities), rates.shape[1]))
        np.add.at(total, commodity, np.maximum(0.0, per_unit[:, None] * rates[activity] + fixed[:, None]))
        return total

    def activities(self, rates: Array, routes: Mapping[str, Mapping[str, float]] = {}) -> Array:
        """By activity, from `rates` by area.

        Routes share their area's rate as in `routes`, or else evenly.
        """
        if not self.routes:
            return rates
        owner, least = self.route_owner, self.route_min
        given = floats((routes.get(area, {}).get(route) for area, route in self.routes), np.nan)
        count = len(self.areas)
        rest = np.maximum(0.0, rates - np.bincount(owner, np.nan_to_num(given), count))[owner]
        unknown = np.maximum(1, np.bincount(owner, np.isnan(given), count))[owner]
        shares = np.maximum(np.where(np.isnan(given), rest / unknown, given), least)
        shares += (np.bincount(owner, shares, count) == 0)[owner]
        return np.concatenate([rates, rates[owner] * shares / np.bincount(owner, shares, count)[owner]])

    def locked_steps(self, down_hours: Array, step_hours: float = 1.0) -> Index:
        """How many more steps each area stays off, once down for `down_hours` (which may be infinite)."""
        left = whole_steps(self.startup_hours, step_hours) + 1 - whole_steps(down_hours, step_hours)
        return (np.maximum(0, left) * self.has_on_off).astype(np.int64)
