"""From the daily plan and the ledger down to the hourly references of the dispatch."""

from datetime import date, datetime

import numpy as np

from models.days import DAY, HOUR, day_begins, maintenance_shares, plant_day
from models.dispatch.grid import hours_in_view
from models.network import Array, Network, vector
from models.operation.ledger import Ledger
from models.plan.result import Plan, Steps
from models.schema import Series
from models.site import Site
from models.state import DaySoFar, Reference

SLACK = 0.005
"""The share of a day's amount by which the meters may differ from the plan before anything is made up."""
_NO_RATE_SHARE = 1e-6
"""A planned rate below this share of `max_rate` is the solver's 0."""
_INSTANT_HOURS = 1e-6
"""Two times this close are the same."""


def fits(site: Site, plan: Plan) -> bool:
    """Whether `plan` is for this site's areas and products."""
    return plan.production.keys() == site.areas.keys() and plan.shipped.keys() == site.products.keys()


def covers(site: Site, plan: Plan, time: datetime) -> bool:
    return fits(site, plan) and plant_day(site, time) in plan.days


def plan_reference(net: Network, plan: Plan, ledger: Ledger, time: datetime) -> Reference:
    """The plan's flows hour by hour, with today's shortfall spread over what is left of the day."""
    site, hours = net.site, hours_in_view(net.site.dispatch.horizon_hours)
    steps = plan.steps if plan.steps.ends else _whole_days(site, plan)
    at = np.array([(edge - time) / HOUR for edge in (plan.start, *steps.ends)])
    day = plant_day(site, time)
    begins, ends = ((day_begins(site, edge) - time) / HOUR for edge in (day, day + DAY))
    past, left = np.diff(at.clip(begins, 0.0)), np.diff(at.clip(0.0, ends))
    earlier, so_far = plan.earlier if day == plan.days[0] else DaySoFar(), ledger.so_far()

    rates = np.array([steps.rates[name] for name in net.areas])
    runs = rates > _NO_RATE_SHARE * net.max_rate[:, None]
    made = vector(so_far.made, net.areas) - vector(earlier.made, net.areas)
    slopes = np.array([steps.slopes.get(name, 0 * past) for name in net.areas]) * runs
    middles = (at[:-1] + at[1:]) / 2
    made -= slopes @ (past * (at.clip(begins, 0.0)[:-1] + past / 2 - middles))
    rates = np.clip(_catch_up(rates, made, past, left * runs), net.least_rate[:, None], None) * runs
    sales = np.reshape([steps.sales[name] for name in net.products], (-1, len(steps.ends)))
    sold = vector(so_far.sold, net.products) - vector(earlier.sold, net.products)
    sales = np.clip(
        _catch_up(sales, sold, past, left * np.ones_like(sales)), 0, net.max_sales[net.product_rows, None]
    )

    # An hour follows the step in which it begins, as the dispatch is solved again when a day begins.
    step_of = np.clip(np.searchsorted(at, np.arange(hours) + _INSTANT_HOURS) - 1, 0, len(steps.ends) - 1)
    share = (
        maintenance_shares(site, [time + n * HOUR for n in range(hours + 1)])[0] if site.maintenance else 1.0
    )
    # Along a ramp, a level follows a parabola between the ends of the step.
    half = np.diff(at)[step_of] / 2
    since = np.clip(np.arange(1, hours + 1) - middles[step_of], -half, half)
    bends = dict(
        zip(net.commodities, net.balance @ slopes[:, step_of] * (since**2 - half**2) / 2, strict=True)
    )
    levels = {
        name: np.interp(np.arange(1, hours + 1), at, [plan.start_levels.get(name, path[0]), *path])
        + bends[name]
        for name, path in steps.levels.items()
        if name in site.tanks
    }
    hourly = rates[:, step_of] + slopes[:, step_of] * (since - 0.5)
    hourly = np.maximum(hourly, net.least_rate[:, None]) * runs[:, step_of]
    return Reference(
        rates=_series(net.areas, np.minimum(hourly, share * net.max_rate[:, None])),
        sales=_series(net.products, sales[:, step_of]),
        levels={name: path.clip(0).tolist() for name, path in levels.items()},
        sales_limit=sales_limit(site, ledger, time),
    )


def _whole_days(site: Site, plan: Plan) -> Steps:
    """For a plan that has no steps of its own: each day's amounts, spread evenly over its hours."""
    ends = [day_begins(site, day + DAY) for day in plan.days]
    lengths = np.maximum(np.diff([(end - plan.start) / HOUR for end in ends], prepend=0.0), _INSTANT_HOURS)

    def spread(amounts: Array, earlier: float) -> list[float]:
        return (np.append(amounts[0] - earlier, amounts[1:]) / lengths).tolist()

    return Steps(
        ends=ends,
        rates={
            a: spread(np.array(made), plan.earlier.made.get(a, 0.0)) for a, made in plan.production.items()
        },
        sales={
            p: spread(np.add(shipped, plan.forecast_sales[p]), plan.earlier.sold.get(p, 0.0))
            for p, shipped in plan.shipped.items()
        },
        levels=plan.levels,
    )


def _catch_up(flows: Array, done: Array, past: Array, left: Array) -> Array:
    """Raise or lower today's remaining `flows` (name by step) by what `done` differs from the plan so far.

    `past` holds each step's hours earlier today, and `left` each name's usable hours in it later today.
    """
    behind = flows @ past - done
    slack = SLACK * (flows * (past + left)).sum(axis=1)
    behind = np.sign(behind) * np.maximum(0.0, np.abs(behind) - slack)
    return flows + (behind / np.maximum(left.sum(axis=1), 1.0))[:, None] * (left > 0)


def sales_limit(site: Site, ledger: Ledger, time: datetime) -> Series:
    """What is owed or forecast, in total from now, by the end of each hour."""
    names = list(site.products)
    total = vector(ledger.balance(), names) - vector(ledger.so_far().sold, names)
    day: date = plant_day(site, time)
    limits, begins = [], day_begins(site, day)
    for hour in range(1, hours_in_view(site.dispatch.horizon_hours) + 1):
        while begins < time + hour * HOUR:
            total = total + vector(ledger.demand(day), names)
            day += DAY
            begins = day_begins(site, day)
        limits.append(np.maximum(total, 0.0))
    return _series(names, np.array(limits).T)


def _series(names: list[str], table: Array) -> Series:
    return dict(zip(names, table.tolist(), strict=True))
