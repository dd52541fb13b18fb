"""The site's physics as arrays, stated once for the plan, the dispatch and the simulated plant."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from models.site import Site, Tank

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
_NO_TANK = Tank(max=0.0)


def _array(values: Iterable[float | None], missing: float = np.inf) -> Array:
    return np.array([missing if value is None else value for value in values], dtype=float)


def vector(values: Mapping[str, float], names: Iterable[str], missing: float = 0.0) -> Array:
    """`values` in the order of `names`."""
    return _array((values.get(name) for name in names), missing)


class Network:
    """Arrays in the site file's order of areas, products and utilities. No limit is infinity.

    Over an hour, `level += balance @ rates - sales`. A product with no tank has every tank figure 0.
    """

    def __init__(self, site: Site) -> None:
        self.areas, self.products, self.utilities = (
            list(site.areas),
            list(site.products),
            list(site.utilities),
        )
        areas, products, utilities = site.areas.values(), site.products.values(), site.utilities.values()

        self.min_rate = _array(area.min_rate for area in areas)
        self.max_rate = _array(area.max_rate for area in areas)
        self.max_step = _array(area.max_step for area in areas)
        self.startup_hours = _array(area.startup_hours for area in areas)
        self.shutdown_cost = _array(area.shutdown_cost for area in areas)
        self.rate_noise = _array(area.rate_noise for area in areas)

        tanks = [product.tank or _NO_TANK for product in products]
        self.margin = _array(product.margin for product in products)
        self.max_sales = _array(product.max_sales for product in products)
        self.has_tank: Mask = np.array([product.tank is not None for product in products])
        self.tank_min = _array(tank.min for tank in tanks)
        self.tank_max = _array(tank.max for tank in tanks)
        self.band_low = _array(tank.normal_band[0] for tank in tanks)
        self.band_high = _array(tank.normal_band[1] for tank in tanks)
        self.target = _array(tank.aim for tank in tanks)

        self.capacity = _array(None if u.kind == "on_off" else u.capacity for u in utilities)
        self.on_off: Mask = np.array([u.kind == "on_off" for u in utilities], dtype=bool)

        row = {name: index for index, name in enumerate(self.products)}
        self.makes = np.array([row[area.product] for area in areas])
        """Each area's product, as an index."""
        self.balance: Array = np.zeros((len(self.products), len(self.areas)))
        """Product by area: made less used, per unit of rate."""
        self.per_unit: Array = np.zeros((len(self.utilities), len(self.areas)))
        self.fixed: Array = np.zeros_like(self.per_unit)
        self.uses: Mask = np.zeros(self.per_unit.shape, dtype=bool)
        """Utility by area: whether the area needs the utility at all."""
        for a, area in enumerate(areas):
            self.balance[row[area.product], a] += 1
            for product, amount in area.inputs.items():
                self.balance[row[product], a] -= amount
            for utility, use in area.utilities.items():
                u = self.utilities.index(utility)
                self.per_unit[u, a], self.fixed[u, a] = use.per_unit, use.fixed
                self.uses[u, a] = use.per_unit > 0 or use.fixed > 0

    def draw(self, rates: Array) -> Array:
        """Utility by area: `max(0, per_unit * rate + fixed)` for a running area, and 0 for a stopped one."""
        return np.maximum(0.0, self.per_unit * rates + self.fixed) * (rates > 0)

    def startup_steps(self, step_hours: float) -> NDArray[np.int64]:
        """How many steps each area stays off after the step in which it stops."""
        return np.ceil(self.startup_hours / step_hours - 1e-9).astype(np.int64)

    def locked_steps(self, down_hours: Array, step_hours: float) -> NDArray[np.int64]:
        """How many more steps each area stays off, once down for `down_hours` (which may be infinite)."""
        served = np.ceil(down_hours / step_hours - 1e-9)
        return np.maximum(0, self.startup_steps(step_hours) + 1 - served).astype(np.int64)
