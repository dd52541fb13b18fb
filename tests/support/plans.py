"""Small sites and random cases for the plan's tests. `planned` checks every plan that it makes."""

from datetime import date, timedelta

from models.orders import OrderLine
from models.plan.solve import solve_plan
from models.site import Site
from models.state import State
from tests.support.plan_check import check_plan
from tests.support.random_sites import site_data

FIRST = date(2027, 1, 1)
"""A Friday."""
WEIGHTS = {"backlog": 10, "forecast": 1, "band": 0.1, "rate_change": 0.01}


def planned(site, state, orders, **options):
    return check_plan(site, state, orders, solve_plan(site, state, orders, **options))


def make_site(areas, products, *, days=5, weights=WEIGHTS, info=None, **tables):
    plan = {"horizon_days": days} | ({} if weights is None else {"weights": weights})
    info = {"name": "Test", "timezone": "UTC"} | (info or {})
    return Site.parse({"site": info, "areas": areas, "products": products, "plan": plan, **tables}, "site")


def one_area(area=None, product=None, **options):
    """Area `a` makes 2 to 10 t/h of `p`, which has a margin of 100 and, unless given one, no tank."""
    area = {"product": "p", "min_rate": 2, "max_rate": 10} | (area or {})
    return make_site({"a": area}, {"p": {"margin": 100} | (product or {})}, **options)


def make_state(site, **keys):
    """By default the first day's start, with every area at `max_rate` and every tank at its target."""
    rates = {name: area.max_rate for name, area in site.areas.items()} | keys.pop("rates", {})
    levels = {name: product.tank.aim for name, product in site.products.items() if product.tank}
    levels |= keys.pop("levels", {})
    return State.parse(
        {"time": f"{FIRST}T00:00", "rates": rates, "levels": levels} | keys, "state", site=site
    )


def daily(product, amounts, kind="order", first=FIRST):
    return [
        OrderLine(first + timedelta(n), product, amount, kind, f"{product}-{n}")
        for n, amount in enumerate(amounts)
    ]


def random_case(rng, areas, days, *, weights, levels=False, edit=lambda data: None):
    """A site from `random_sites` and its orders, which swing between a tenth of capacity and all of it."""
    data = site_data(rng, areas)
    data["plan"] = {"horizon_days": days} | ({"weights": weights} if weights else {})
    for area in data["areas"].values():
        if levels and rng.random() < 0.3:
            area["rate_levels"] = sorted(rng.uniform(area["min_rate"], area["max_rate"], 3).tolist())
    edit(data)
    site = Site.parse(data, "random site")
    orders = []
    for name in site.products:
        spare = sum(((a.product == name) - a.inputs.get(name, 0)) * a.max_rate for a in site.areas.values())
        for day in range(days):
            share = rng.uniform(0.1, 0.4) if rng.random() < 0.25 else rng.uniform(0.6, 1.1)
            kind = "order" if rng.random() < 0.6 else "forecast"
            orders.append(OrderLine(FIRST + timedelta(day), name, float(24 * spare * share), kind))
    return site, orders
