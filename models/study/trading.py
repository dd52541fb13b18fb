"""What the simulated plant buys, sells and must supply, at the true values of the hour."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np

from models.network import Array
from models.series import TimeSeries
from models.site import Commodity, Site
from models.site.varying import Varying, table_means


class Offer(NamedTuple):
    price: float
    most: float
    kind: str
    """A purchase or a free supply, or else a sale that is forgone."""


class Cleared(NamedTuple):
    """Per hour."""

    inflow: float
    bought: float
    disposed: float
    cost: float


class Trading:
    """The terms of one step. Arrays are by commodity."""

    def __init__(
        self, site: Site, series: Mapping[str, TimeSeries], time: datetime, hours: float, available: Array
    ) -> None:
        self._site, self._series, self._time, self._hours = site, series, time, hours
        commodities: list[Commodity] = [*site.products.values(), *site.utilities.values()]
        shares = [1.0] * len(site.products) + available.tolist()
        self.demand = np.array([max(0.0, self._value(commodity.demand)) for commodity in commodities])
        self._owed = [0.0] * len(commodities)
        self.offers = [self._offers(c, *pair) for c, pair in enumerate(zip(commodities, shares, strict=True))]
        self.most_in = np.array(
            [sum(o.most for o in offers if o.kind != "sell") for offers in self.offers], float
        )
        self.most_out = np.array(
            [sum(o.most for o in offers if o.kind == "sell") for offers in self.offers], float
        )

    def _value(self, value: Varying | None, missing: float = 0.0) -> float:
        if isinstance(value, str):
            start = self._time.timestamp()
            return float(self._series[value].means([start, start + max(3600 * self._hours, 1.0)])[0])
        if isinstance(value, dict):
            return float(table_means(value, self._site.zone, self._time, np.array([0.0, self._hours]))[0])
        return missing if value is None else value

    def _offers(self, c: int, commodity: Commodity, share: float) -> list[Offer]:
        """The cheapest first. At one price, a sale is forgone before anything is taken in."""
        offers = [
            Offer(self._value(s.price), max(0.0, self._value(s.max, math.inf)), "sell")
            for s in commodity.sell
        ]
        free = (
            math.inf if getattr(commodity, "kind", None) == "on_off" else getattr(commodity, "capacity", None)
        )
        offers += [Offer(0.0, free * share, "free")] if free and share else []
        for buy in commodity.buy if share else ():
            price, most = self._value(buy.price), share * max(0.0, self._value(buy.max, math.inf))
            least, fine = (
                min(max(0.0, self._value(buy.min)), most),
                max(0.0, self._value(buy.shortfall_price)),
            )
            self._owed[c] += least * fine
            offers += [Offer(price - fine, least, "buy"), Offer(price, most - least, "buy")]
        return sorted(offers, key=lambda offer: offer.price)

    def spot_price(self, c: int) -> float | None:
        return next((offer.price for offer in reversed(self.offers[c]) if offer.kind != "free"), None)

    def clear(self, c: int, wanted: float) -> Cleared:
        """The most profitable trades whose net inflow is nearest to `wanted`."""
        offers = self.offers[c]
        reach = abs(wanted) + sum(offer.most for offer in offers if math.isfinite(offer.most))
        sold = sum(min(offer.most, reach) for offer in offers if offer.kind == "sell")
        left, cost, taken = wanted + sold, self._owed[c], {"buy": 0.0, "free": 0.0, "sell": 0.0}
        for price, most, kind in offers:
            most = min(most, reach) if kind == "sell" else most
            amount = min(max(left, 0.0), most)
            left, taken[kind] = left - amount, taken[kind] + amount
            cost += price * (amount - most if kind == "sell" else amount)
        return Cleared(sum(taken.values()) - sold, taken["buy"], sold - taken["sell"], cost)
