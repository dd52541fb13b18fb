"""The objective's coefficients: the site file's weights, or defaults that follow from the margins.

Every default is a share of what a product is worth, so the plan is the same in any mass unit and currency.
"""

from dataclasses import dataclass

import numpy as np

from models.network import Array, Network
from models.plan.demand import Demand
from models.plan.horizon import Horizon
from models.schema import weights_for
from models.site.settings import PlanWeights

LATE_PER_DAY = 10.0
OUTSIDE_BAND_PER_DAY = 0.02
OFF_TARGET_PER_DAY = 0.001
RATE_CHANGE = 0.01
ASSUMED_DEMAND = 0.9
"""Less than a real forecast, which therefore comes first."""
MISSING_AT_END = 1.1
"""More than the stock could earn, so that selling it off never pays."""
LEAST_WORTH = 0.1
"""Of the mean margin. An order for a product that earns nothing is still a promise."""


@dataclass(frozen=True)
class Costs:
    """In currency per mass unit. Tables are by product, then by day or step."""

    backlog: Array
    """By product, for each day's end."""
    forecast: Array
    """Earned, by day."""
    outside_band: Array
    """By step, at its end. So are the next two."""
    below_target: Array
    above_target: Array
    rate_change: Array
    """By area, for a change in the amount per day."""


def given_costs(weights: PlanWeights, net: Network, horizon: Horizon) -> Costs:
    backlog, forecast, band = (
        np.array(weights_for(weight, net.products), dtype=float)
        for weight in (weights.backlog, weights.forecast, weights.band)
    )
    at_day_end = np.isin(np.arange(len(horizon.hours)), horizon.last_steps)
    nothing = np.zeros((len(net.products), len(at_day_end)))
    return Costs(
        backlog=backlog * net.margin,
        forecast=np.outer(forecast * net.margin, np.ones(len(horizon.days))),
        outside_band=np.outer(band, at_day_end),
        below_target=nothing,
        above_target=nothing,
        rate_change=np.array(weights_for(weights.rate_change, net.areas), dtype=float),
    )


def default_costs(net: Network, horizon: Horizon, demand: Demand) -> Costs:
    worth = product_worth(net)
    per_day = np.outer(worth, horizon.hours / 24)
    below_target = OFF_TARGET_PER_DAY * per_day
    below_target[:, -1] += MISSING_AT_END * _stock_values(net, worth)
    return Costs(
        backlog=LATE_PER_DAY * worth,
        forecast=net.margin[:, None] * np.where(demand.assumed, ASSUMED_DEMAND, 1.0),
        outside_band=OUTSIDE_BAND_PER_DAY * per_day,
        below_target=below_target,
        above_target=OFF_TARGET_PER_DAY * per_day,
        rate_change=RATE_CHANGE * worth[net.makes],
    )


def product_worth(net: Network) -> Array:
    """Each product's margin, but no less than a share of the site's mean, weighted by capacity."""
    mean = np.average(np.abs(net.margin[net.makes]), weights=net.max_rate) or np.abs(net.margin).max()
    # With no margin anywhere, stop costs are the only money that the site file names.
    mean = mean or net.shutdown_cost.sum() / (24 * net.max_rate.sum()) or 1.0
    return np.maximum(net.margin, LEAST_WORTH * mean)


def _stock_values(net: Network, worth: Array) -> Array:
    """The most that a unit in a tank can earn, sold or turned into other products, passing each once."""
    value = worth.copy()
    route = [{p} for p in range(len(worth))]
    uses = [(p, net.makes[a], -net.balance[p, a]) for p, a in np.argwhere(net.balance < 0)]
    for _ in range(len(worth)):
        before = value.copy()
        for used, made, amount in uses:
            if used not in route[made] and value[made] / amount > value[used]:
                value[used], route[used] = value[made] / amount, route[made] | {used}
        if np.array_equal(before, value):
            break
    # A trace ingredient would otherwise be priced beyond what the solver can resolve.
    return np.minimum(value, 100 * worth.max())
