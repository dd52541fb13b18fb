"""The objective's coefficients: the site file's weights, or defaults that follow from the margins.

Every default is a share of what a product is worth, so the plan is the same in any mass unit and currency.
"""

from dataclasses import dataclass

import numpy as np

from models.formulation.steady import stock_prices
from models.network import Array, Network
from models.plan.demand import Demand
from models.plan.horizon import PlanHorizon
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


def given_costs(weights: PlanWeights, net: Network, horizon: PlanHorizon) -> Costs:
    backlog, forecast, band = (
        np.array(weights_for(weight, net.commodities), dtype=float)
        for weight in (weights.backlog, weights.forecast, weights.band)
    )
    at_day_end = np.isin(np.arange(len(horizon.hours)), horizon.last_steps)
    nothing = np.zeros((len(net.commodities), len(at_day_end)))
    return Costs(
        backlog=backlog * net.margin,
        forecast=np.outer(forecast * net.margin, np.ones(len(horizon.days))),
        outside_band=np.outer(band * net.has_tank, at_day_end),
        below_target=nothing,
        above_target=nothing,
        rate_change=np.array(weights_for(weights.rate_change, net.areas), dtype=float),
    )


def default_costs(net: Network, horizon: PlanHorizon, demand: Demand) -> Costs:
    worth = product_worth(net)
    per_day = np.outer(worth, horizon.hours / 24)
    below_target = OFF_TARGET_PER_DAY * per_day
    values = _stock_values(net, worth)
    if not net.is_chain:
        values = np.maximum(values, stock_prices(net))  # or it would pay to sell stock off and buy nothing
    below_target[:, -1] += MISSING_AT_END * values
    return Costs(
        backlog=LATE_PER_DAY * worth,
        forecast=net.margin[:, None] * np.where(demand.assumed, ASSUMED_DEMAND, 1.0),
        outside_band=OUTSIDE_BAND_PER_DAY * per_day,
        below_target=below_target,
        above_target=OFF_TARGET_PER_DAY * per_day,
        rate_change=RATE_CHANGE
        * (worth[net.main] if net.is_chain else net.by_area.price[:, 0] * ~net.is_service),
    )


def product_worth(net: Network) -> Array:
    """Each product's margin, but no less than a share of the site's mean, weighted by capacity."""
    mean = np.average(np.abs(net.margin[net.main]), weights=net.max_rate) or np.abs(net.margin).max()
    # With no margin anywhere, stop costs are the only money that the site file names.
    mean = mean or net.shutdown_cost.sum() / (24 * net.max_rate.sum()) or 1.0
    least = LEAST_WORTH * (mean if net.is_chain else net.by_commodity.price[:, 0])
    return np.maximum(net.margin, least) * (net.is_product | net.has_tank)


def _stock_values(net: Network, worth: Array) -> Array:
    """The most that a unit in a tank can earn, sold or turned into other products, passing each once."""
    value = worth.copy()
    route = [{p} for p in range(len(worth))]
    feeds = np.argwhere((net.balance < 0) & (net.is_product | net.has_tank)[:, None])
    uses = [(p, net.main[a], -net.balance[p, a] / _yield(net, a)) for p, a in feeds]
    for _ in range(len(worth)):
        before = value.copy()
        for used, made, amount in uses:
            if used not in route[made] and value[made] / amount > value[used]:
                value[used], route[used] = value[made] / amount, route[made] | {used}
        if np.array_equal(before, value):
            break
    # A trace ingredient would otherwise be priced beyond what the solver can resolve.
    return np.minimum(value, 100 * worth.max())


def _yield(net: Network, area: int) -> float:
    """Of the area's first output, per unit of its rate."""
    return 1.0 if net.is_chain else float(abs(net.balance[net.main[area], area])) or 1.0
