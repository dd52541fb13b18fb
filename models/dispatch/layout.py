"""A site's typical sizes, which make every tolerance and built-in weight independent of its units."""

import numpy as np
from numpy.typing import NDArray

from models.network import Array, Network
from models.site import Site

Index = NDArray[np.int64]


class Layout(Network):
    """The network, with what the dispatch derives from it once."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.site = site
        made = np.maximum(self.balance, 0) @ self.max_rate
        flow = np.maximum(made, np.maximum(-self.balance, 0) @ self.max_rate)
        self.flow: Array = np.where(flow > 0, flow, self.max_rate.mean())
        """Each product's typical amount per hour."""
        self.top_margin = float(np.abs(self.margin).max()) or 1 / float(self.max_rate.mean())
        self.money = self.top_margin * float(self.max_rate.mean())
        """A typical amount of money per hour."""
        self.span: Array = self.tank_max - self.tank_min
        self.level_noise: Array = np.array(
            [product.tank.level_noise if product.tank else 0.0 for product in site.products.values()]
        )
        self.lock = self.startup_steps(1.0) + 1
        """The hours for which a stop keeps each area off."""
        self.running_above: Array = np.array(
            [a.min_rate / 2 if a.running_above is None else a.running_above for a in site.areas.values()]
        )
        stop_matters = (self.lock > 1) | (self.shutdown_cost > 0) | np.isfinite(self.max_step)
        barely = np.maximum(self.running_above, 1e-3 * self.max_rate) * stop_matters
        self.least_rate: Array = np.where(self.min_rate > 0, self.min_rate, barely)
        """`min_rate`, but above 0 wherever a rate of 0 would be a stop with consequences."""
        self.metered = np.flatnonzero(~self.on_off)
        """The continuous utilities."""
        self.utility_size: Array = np.where(self.on_off, 0.0, self.capacity)
        self.stepped = np.flatnonzero(np.isfinite(self.max_step))
        """The areas that have a step limit."""
        self.transported = [p for p, product in enumerate(site.products.values()) if product.transport]
        """The products that have a transport limit."""

    def use(self, rates: Array) -> Array:
        """Utility by hour, for `rates` by area and hour."""
        if not self.fixed.any():
            return self.per_unit @ rates
        draws = self.per_unit[:, :, None] * rates + self.fixed[:, :, None]
        return (np.maximum(draws, 0.0) * (rates > 0)).sum(axis=1)
