"""From the daily plan and the ledger down to the hourly references of the dispatch."""

from datetime import date, datetime

import numpy as np

from models.days import DAY, HOUR, day_begins, maintenance_shares, plant_day
from models.ledger import Ledger
from models.network import Array, Network, vector
from models.plan.result import Plan
from models.schema import Series
from models.site import Site
from models.state import Reference

SLACK = 0.005
"""The share of a day's amount by which the meters may differ from the plan before anything is made up."""


def covers(site: Site, plan: Plan, time: datetime) -> bool:
    """Whether `plan` is for this site's areas and products, and holds the plant day of `time`."""
    names = plan.production.keys() == site.areas.keys() and plan.shipped.keys() == site.products.keys()
    return names and plant_day(site, time) in plan.days


def plan_reference(site: Site, plan: Plan, ledger: Ledger, time: datetime) -> Reference:
    """Each day's amounts spread evenly over its hours, with today's shortfall spread over what is left."""
    net, hours = Network(site), site.dispatch.horizon_hours
    steps = [time + n * HOUR for n in range(hours + 1)]
    edges = [plan.start, *(day_begins(site, day + DAY) for day in plan.days)]
    at = np.array([(edge - time) / HOUR for edge in edges])
    today = plan.days.index(plant_day(site, time))

    made = np.array([plan.production[name] for name in net.areas])
    sold = np.array([np.add(plan.shipped[name], plan.forecast_sales[name]) for name in net.products])
    so_far = ledger.so_far()
    rates = _hourly(made, vector(plan.earlier.made, net.areas), vector(so_far.made, net.areas), at, today)
    sales = _hourly(
        sold, vector(plan.earlier.sold, net.products), vector(so_far.sold, net.products), at, today
    )
    runs = made > 1e-6 * net.max_rate[:, None]
    runs[:, 0] = made[:, 0] - vector(plan.earlier.made, net.areas) > 1e-6 * net.max_rate
    rates = np.clip(rates, net.min_rate[:, None], net.max_rate[:, None]) * runs

    # A step follows the day in which it begins, as the dispatch is solved again when a day begins.
    day_of = np.clip(np.searchsorted(at, np.arange(hours), side="right") - 1, 0, len(plan.days) - 1)
    share, _ = maintenance_shares(site, steps)
    levels = {
        name: np.interp(np.arange(1, hours + 1), at, [plan.start_levels.get(name, ends[0]), *ends])
        .clip(0)
        .tolist()
        for name, ends in plan.levels.items()
        if site.products[name].tank
    }
    return Reference(
        rates=_series(net.areas, np.minimum(rates[:, day_of], share * net.max_rate[:, None])),
        sales=_series(net.products, np.clip(sales[:, day_of], 0, net.max_sales[:, None])),
        levels=levels,
        sales_limit=sales_limit(site, ledger, time),
    )


def _hourly(amounts: Array, earlier: Array, done: Array, at: Array, today: int) -> Array:
    """Name by day, per hour. `at` holds the days' edges in hours from now, the first being the plan's start."""
    ahead = amounts.copy()
    ahead[:, 0] -= earlier
    hourly = ahead / np.maximum(np.diff(at), 1e-6)
    left = at[today + 1]
    behind = amounts[:, today] - hourly[:, today] * left - done
    behind = np.sign(behind) * np.maximum(0.0, np.abs(behind) - SLACK * amounts[:, today])
    hourly[:, today] += behind / max(left, 1.0)
    return hourly


def sales_limit(site: Site, ledger: Ledger, time: datetime) -> Series:
    """What is owed or forecast, in total from now, by the end of each hour."""
    names = list(site.products)
    total = vector(ledger.balance(), names) - vector(ledger.so_far().sold, names)
    day: date = plant_day(site, time)
    limits = []
    for hour in range(1, site.dispatch.horizon_hours + 1):
        while day_begins(site, day) < time + hour * HOUR:
            total = total + vector(ledger.demand(day), names)
            day += DAY
        limits.append(np.maximum(total, 0.0))
    return _series(names, np.array(limits).T)


def _series(names: list[str], table: Array) -> Series:
    return dict(zip(names, table.tolist(), strict=True))
