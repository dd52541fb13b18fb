"""The site's physics on the dispatch's steps, in the pieces that its objectives need."""

import numpy as np

from models.dispatch.horizon import DispatchHorizon, Hourly, within_limit
from models.formulation.balance import sales_so_far, tank_layers
from models.formulation.physics import Physics
from models.formulation.rates import step_limits
from models.formulation.soft import Slack
from models.network import Array, Index, vector
from models.solver.program import Linear, Program
from models.trajectory import NOISE

_STOPS_PER_OVERFLOW = 100
"""An hour's flow beyond a tank's limit costs at least this many of the dearest stop."""


class DispatchModel:
    """Each quantity is a sum of pieces, so that its cost can bend at its reference:

    rate = low * on + up_to_pivot + over_pivot,  sales = sold_to_ref + sold_over,  level = aim + above - below
    """

    def __init__(
        self, now: DispatchHorizon, edges: Index, aim: Array, scale: float = 1.0, strict: float = 1.0
    ) -> None:
        """`edges` are the hours at which steps begin and end, and `aim` is the wanted level by hour.

        `scale` is the objective's size beside the site's money. `strict` is as for `Slack`.
        """
        self.now, self.net, self.edges, self.last = now, now.net, edges, edges[1:] - 1
        net, self.steps = now.net, now.coarsened(edges)
        self.program = program = Program(self.steps.count, net.money * scale)
        self.slack = Slack(program, self.steps.hours, scale, strict)
        if supplies := now.state.margins.supplies:
            shares = np.append(np.zeros(len(net.products)), vector(supplies, net.utilities))[:, None]
            self._unused = np.where(
                (self.steps.available < 1) & ~net.on_off[:, None], self.steps.supply, 0.0
            ) * np.minimum(shares, 1)
            self.steps.allowed = self.steps.allowed - self._unused
        most = self.steps.most_sales
        pivot = np.minimum(now.mean(now.ref_sales, edges), most)
        self.sold_to_ref = program.amounts("sold_to_reference", net.by_commodity, pivot)
        self.sold_over = program.amounts("sold_beyond", net.by_commodity, most - pivot)
        self.sales, self.level = Linear(self.sold_to_ref, self.sold_over), self._levels(aim)
        self.pivot = now.mean(now.ref_rates, edges)
        self.physics = physics = Physics(program, self.steps, self.slack, self.sales, self.level, self.pivot)
        limited = np.flatnonzero(now.limited)
        self.sold_so_far = sales_so_far(
            program, self.steps, self.sales, limited, now.sales_limit[limited][:, self.last]
        )
        if len(net.stepped):
            step_limits(program, self.steps, physics.rates, self.slack, int((edges[:-1] < now.horizon).sum()))
        self._keep_margins()
        self.stop_counts = program.rows("stop_counts", net.by_area, 0, np.inf, unit=1, steps=edges[:1])[:, 0]
        program.put(self.stop_counts[:, None], physics.stop)

    def _keep_margins(self) -> None:
        """rate >= (low + margin) * on, and use <= (1 - margin) * a short supply.

        Both give way as a back-off does.
        """
        net, steps, physics, margins = self.net, self.steps, self.physics, self.now.state.margins
        if margins.min_rates:
            extra = np.minimum(vector(margins.min_rates, net.areas)[:, None], steps.high - steps.low)
            rows = self.program.rows("min_rate_margins", net.by_area, 0, np.inf, where=extra > 0)
            given_up = self.slack.allow("back_off", "under_margin", net.by_area, extra)
            self.program.put(
                rows, Linear(physics.up_to_pivot, physics.over_pivot, given_up, (physics.on, -extra))
            )
        if margins.supplies:
            given_up = self.slack.allow("back_off", "into_margin", net.by_commodity, self._unused)
            self.program.put(physics.balance, given_up, steps.hours)

    def _levels(self, aim: Array) -> Linear:
        net, (floor, ceiling) = self.net, self.now.safe_levels
        # A level is a straight line within a step, so each end keeps the back-off of the hours beside it.
        floor, ceiling = -self._tightest(-floor), self._tightest(ceiling)
        self.aim = np.clip(aim[:, self.last], floor, ceiling)
        self.above = self._layers("above", 1, net.band_high, ceiling, net.tank_max)
        self.below = self._layers("below", -1, net.band_low, floor, net.tank_min)
        return Linear(*self.above, *((layer, -1.0) for layer in self.below), constant=self.aim)

    def _tightest(self, ceiling: Array) -> Array:
        tightest = self.now.least(ceiling, self.edges)
        inside = np.where(self.steps.hours[1:] > 1, tightest[:, 1:], np.inf)
        tightest[:, :-1] = np.minimum(tightest[:, :-1], inside)
        return tightest

    def _layers(self, side: str, sign: int, band: Array, safe: Array, limit: Array) -> list[Index]:
        """Outward from the aim: in the band, outside it, and then past the soft limits."""
        now, net, axis = self.now, self.net, self.net.by_commodity
        edge = self.aim + sign * np.clip(sign * (band[:, None] - self.aim), 0, sign * (safe - self.aim))
        layers = tank_layers(self.program, self.steps, side, self.aim, [edge, safe])
        forced = (net.is_product | net.has_tank) & now.must_run.any()
        soft = {
            "back_off": sign * (limit[:, None] - safe),
            "outside": np.maximum(0.0, sign * (now.level - limit))[:, None],
            "overflow": np.where(forced, np.inf, 0.0)[:, None],
        }
        for kind, length in soft.items():
            if length.any():
                least = _STOPS_PER_OVERFLOW * net.shutdown_cost.max() / axis.unit * (kind == "overflow")
                layers.append(self.slack.allow(kind, f"{side}_{kind}", axis, length, least))
        return layers

    def trajectory(self, x: Array) -> Hourly:
        """The solution `x`, hour by hour."""
        step = np.repeat(np.arange(self.steps.count), self.steps.hours)
        return tidied(self.physics.trajectory(x, self.now, step))


def tidied(path: Hourly) -> Hourly:
    """`path` exactly at its references where it is a hair from them, and within its sales limits."""
    now, net, span = path.timeline, path.net, path.span
    activities, areas = path.activities.copy(), len(net.areas)
    for table, reference, size in (
        (activities[:areas], now.ref_rates, net.max_rate),
        (path.sales, now.ref_sales, net.flow),
    ):
        close = (np.abs(table - reference[span]) <= 0.01 * NOISE * size[:, None]) & (table > 0)
        table[close] = reference[span][close]
    activities[:areas] = np.clip(activities[:areas], now.low[span], now.high[span]) * (path.rates > 0)
    sales = np.minimum(path.sales, now.most_sales[span])
    return path.with_flows(
        activities, within_limit(sales, now.sales_limit[span]) if now.limited.any() else sales
    )
