"""From readings, some of them missing, to the amounts in the ledger and to levels by mass balance."""

from collections.abc import Mapping
from datetime import datetime

from pydantic import BaseModel

from models.days import HOUR
from models.network import Network, vector
from models.operation.ledger import Amounts, Ledger


class MeterMemory(BaseModel):
    """The last known values, which carry the books over a gap or a restart."""

    rates: Amounts = {}
    sales: Amounts = {}
    levels: Amounts = {}
    """Measured, or else worked forward from the last good reading."""
    unmetered: set[str] = set()
    """Products whose sales have been guessed since their level was last read."""


class Meter:
    """Integrates flows. Sales that no meter saw are what the tank's balance leaves unexplained."""

    def __init__(self, ledger: Ledger, memory: MeterMemory) -> None:
        self.ledger, self.memory, self._network = ledger, memory, Network(ledger.site)

    def read(
        self,
        time: datetime,
        rates: Mapping[str, float],
        sales: Mapping[str, float],
        levels: Mapping[str, float],
        *,
        expected_sales: Mapping[str, float],
        after_gap: bool = False,
        routes: Mapping[str, Mapping[str, float]] = {},
    ) -> None:
        """Take the good readings at `time`. `after_gap` says that nothing was seen since the last call."""
        site, memory = self.ledger.site, self.memory
        hours = (time - self.ledger.books.until) / HOUR
        rates = {name: rate if site.areas[name].is_running(rate) else 0.0 for name, rate in rates.items()}
        mean_rates = _mean(memory.rates, rates, site.areas)
        mean_sales = _mean({**memory.sales, **expected_sales}, {}, site.products)
        mean_sales.update(_mean(memory.sales, sales, sales))
        net = self._net_production(mean_rates, routes)
        for name, product in site.products.items():
            level = levels.get(name) if product.tank else 0.0
            if after_gap or name not in sales:
                memory.unmetered.add(name)
            # Where there are trades that no meter sees, the balance tells nothing.
            explained = not (product.buy or product.sell or product.demand or product.margin is None)
            if hours > 0 and name in memory.levels and explained:
                memory.levels[name] += (net[name] - mean_sales[name]) * hours
                if level is not None and name in memory.unmetered:
                    mean_sales[name] += (memory.levels[name] - level) / hours
                if after_gap:
                    most = float("inf") if product.max_sales is None else product.max_sales
                    mean_sales[name] = min(max(mean_sales[name], 0.0), most)
            if level is not None:
                memory.levels[name] = level
                memory.unmetered.discard(name)
        self.ledger.record(time, mean_rates, mean_sales)
        memory.rates.update(rates)
        memory.sales.update(sales)

    def _net_production(self, rates: Amounts, routes: Mapping[str, Mapping[str, float]]) -> Amounts:
        net = self._network
        gains = net.flows(net.activities(vector(rates, net.areas), routes)[:, None])[:, 0]
        return dict(zip(net.products, gains.tolist(), strict=False))


def _mean(before: Mapping[str, float], now: Mapping[str, float], names: Mapping[str, object]) -> Amounts:
    """Halfway between the last value and the new one, or whichever of them exists."""
    return {
        name: (before.get(name, now.get(name, 0.0)) + now.get(name, before.get(name, 0.0))) / 2
        for name in names
    }
