"""What a site's steady state says about its money. Each part is worked out when first needed."""

from functools import cached_property

import numpy as np

from models.dispatch.calm import Aim
from models.dispatch.horizon import Hourly
from models.formulation.steady import SteadyModel, stock_prices
from models.network import Array, Network

SURPLUS = 2e-3
"""Of the typical price, per unit of stock left above its reference at the end, or sold beyond the plan."""
_DECISIVE = 1.01
"""Stock is priced this much above what it could earn, so that using it up never ties with keeping it."""
_DEAREST = 100
"""In typical prices or turnovers. A marginal value beyond it is a penalty on a limit, and no price."""


class Worth:
    def __init__(self, net: Network) -> None:
        self.net, self.steady = net, SteadyModel(net).best()
        self.usual = self.steady.rates[:, 0], self.steady.sales[:, 0]
        self._price = net.by_commodity.price[:, 0]

    @cached_property
    def stock(self) -> Array:
        """By commodity, the price of missing stock: more than any use of it could earn in normal running."""
        worth = SteadyModel(self.net).stock_worth()
        if self.net.is_chain:
            return _DECISIVE * np.maximum(self._price, worth)
        return (
            _DECISIVE * np.minimum(np.maximum(worth, self._cheapest), _DEAREST * self._price)
            + SURPLUS * self._price
        )

    @cached_property
    def _cheapest(self) -> Array:
        return np.nan_to_num(SteadyModel(self.net).refill_costs())

    @cached_property
    def refill(self) -> Array:
        """By commodity, the price of inherited missing stock: just enough to make it up in the
        cheapest way."""
        return np.minimum(self.stock, _DECISIVE * self._cheapest + SURPLUS * self._price)

    @cached_property
    def outage(self) -> Array:
        costs = SteadyModel(self.net).outage_costs()
        return costs if self.net.is_chain else np.minimum(costs, _DEAREST * self.net.money)

    @cached_property
    def _marginal(self) -> Array:
        return stock_prices(self.net)

    def value(self, path: Hourly, aim: Aim) -> float:
        """What `path` earns, less the stock missing at its end.

        On a chain it runs on past the horizon, where only the difference from the references counts.
        """
        now, net = path.timeline, self.net
        if not net.is_chain:
            missing = np.maximum(0.0, now.level - path.levels[:, now.horizon - 1]) * net.has_tank
            stock = self._marginal @ missing if missing.any() else 0.0
            return float(path.profit[: now.horizon].sum() - stock)
        earned = float(
            path.profit.sum() - net.margin @ now.ref_sales[:, now.horizon : path.count].sum(axis=1)
        )
        missing = np.maximum(0.0, aim.levels[:, path.count - 1] - path.levels[:, -1])
        if not missing.any():
            return earned
        excused = np.minimum(missing, aim.inherited)
        cheap = self.refill @ excused if excused.any() else 0.0
        return earned - float(self.stock @ (missing - excused) + cheap)
