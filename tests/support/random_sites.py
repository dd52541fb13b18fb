"""Seeded random sites and states. Each function takes a `numpy.random.Generator`."""

from datetime import UTC, datetime, timedelta

import numpy as np

from models.site import Site
from models.state import State

START = datetime(2027, 1, 1, tzinfo=UTC)
WEIGHTS = {"profit": 1e-4, "level": 0.1, "rate": 1, "sales": 0.5, "margin": 0.01, "shortfall_linear": 50}


def site_data(rng, areas=5, *, wild=True):
    """A site as a site file's data. With every area at `max_rate` it balances, and uses its utilities fully.

    It has recycles, products with two makers and products with no tank. A `wild` one also has step limits,
    fixed draws, an on/off utility, negative margins, transport limits and maintenance.
    """
    made = [0]
    for _ in range(1, areas):
        made.append(int(rng.choice(made)) if rng.random() < 0.15 else max(made) + 1)
    top = rng.uniform(2, 20, areas)
    spare = np.bincount(made, top)
    output, margins, table = spare.copy(), np.zeros(len(spare)), {}
    for a, product in enumerate(made):
        feeds = list(rng.permutation(product)[: rng.integers(1, 3)])
        if product + 1 < len(spare) and rng.random() < 0.2:
            feeds.append(rng.integers(product + 1, len(spare)))
        inputs = {}
        for feed in feeds:
            most = rng.uniform(0.3, 1.3) if feed < product else 0.15
            inputs[f"p{feed}"] = amount = min(most, rng.uniform(0.4, 0.9) * spare[feed] / top[a])
            spare[feed] -= amount * top[a]
        cost = sum(amount * margins[int(feed[1:])] for feed, amount in inputs.items())
        margins[product] = max(margins[product], cost + rng.uniform(40, 300))
        table[f"a{a}"] = _area(rng, top[a], wild) | {"product": f"p{product}", "inputs": inputs}
    data = {
        "site": {"name": "Random", "timezone": "UTC"},
        "utilities": _utilities(rng, table, wild),
        "products": {
            f"p{p}": _product(rng, margins[p], output[p], spare[p], wild) for p in range(len(spare))
        },
        "areas": table,
    }
    if wild and rng.random() < 0.3:
        start = START + timedelta(hours=rng.uniform(-5, 30))
        target = {"area": f"a{rng.integers(areas)}"} if rng.random() < 0.6 else {"utility": "steam"}
        end = start + timedelta(hours=rng.uniform(1, 30))
        data["maintenance"] = [
            target | {"start": start, "end": end, "available": float(rng.choice([0, 0.7]))}
        ]
    return _plain(data)


def _area(rng, top, wild):
    area = {
        "min_rate": top * (0 if wild and rng.random() < 0.1 else rng.uniform(0.2, 0.55)),
        "max_rate": top,
        "startup_hours": rng.choice([0, 0, 4, 24, 24, 48]),
        "shutdown_cost": top * rng.uniform(200, 2000) * (not wild or rng.random() < 0.8),
    }
    if wild and rng.random() < 0.3:
        area["max_step"] = top * rng.uniform(0.05, 0.5)
    return area


def _utilities(rng, areas, wild):
    utilities = {}
    for name in ("steam", "water", "power"):
        total, sure = 0.0, rng.integers(len(areas))
        for number, area in enumerate(areas.values()):
            if number == sure or rng.random() < 0.55:
                per_unit = rng.uniform(0.3, 2)
                fixed = (
                    per_unit * area["max_rate"] * rng.uniform(-0.6, 0.3)
                    if wild and rng.random() < 0.25
                    else 0
                )
                area.setdefault("utilities", {})[name] = {"per_unit": per_unit, "fixed": fixed}
                total += per_unit * area["max_rate"] + fixed
        utilities[name] = {"capacity": total * rng.uniform(1.0, 1.05)}
    if wild and rng.random() < 0.4:
        utilities["air"] = {"kind": "on_off"}
        for area in areas.values():
            if rng.random() < 0.4:
                area.setdefault("utilities", {})["air"] = 1
    return utilities


def _product(rng, margin, output, spare, wild):
    product = {"margin": -0.1 * margin if wild and rng.random() < 0.08 else margin}
    if rng.random() < 0.7:
        product["max_sales"] = spare * rng.uniform(1, 1.5)
    if rng.random() < 0.8:
        size = output * rng.choice([4, 12, 24, 48])
        product["tank"] = {"min": 0.1 * size, "max": size, "band": [0.4 * size, 0.6 * size]}
    if wild and rng.random() < 0.1:
        product["transport"] = {"default": 24 * spare * rng.uniform(0.6, 1.4), "sat": 0}
    return product


def _plain(value):
    """`value` with NumPy's numbers turned into Python's."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def random_site(rng, areas=5, *, wild=True, **dispatch):
    """`dispatch` holds the keys of the `[dispatch]` table."""
    return Site.parse(site_data(rng, areas, wild=wild) | {"dispatch": dispatch}, "random site")


def calm_state(site, rates=None, **changes):
    """Tanks at target and areas at `rates`, or else at `max_rate`. `changes` are a state file's keys."""
    rates = rates or {name: area.max_rate for name, area in site.areas.items()}
    levels = {name: product.tank.aim for name, product in site.products.items() if product.tank}
    return State.parse(
        _plain({"time": START, "rates": rates, "levels": levels} | changes), "state", site=site
    )


def random_state(rng, site):
    """Anything may be wrong: tanks outside their limits, tripped and held areas, no utility."""
    state = {"time": START + timedelta(minutes=int(rng.choice([0, 0, 415])))}
    state |= {key: {} for key in ("rates", "levels", "down_hours", "utilities", "holds", "setpoints")}
    for name, area in site.areas.items():
        stopped = rng.random() < 0.2
        rate = (
            rng.uniform(-0.01, 0) * area.max_rate
            if stopped
            else rng.uniform(0.9 * area.min_rate, 1.03 * area.max_rate)
        )
        state["rates"][name] = rate
        if stopped and rng.random() < 0.8:
            state["down_hours"][name] = rng.uniform(0, 30)
        if not stopped and rng.random() < 0.2:
            state["setpoints"][name] = rng.uniform(area.min_rate, area.max_rate)
        if rng.random() < 0.1:
            low, high = (rate, rate) if rng.random() < 0.5 else (area.min_rate, area.max_rate)
            held = (0, 0) if stopped else (low, high)
            state["holds"][name] = {"low": held[0], "high": held[1], "hours": [1, 6, None][rng.integers(3)]}
    for name, product in site.products.items():
        if tank := product.tank:
            share = rng.choice([rng.uniform(0, 1), rng.uniform(0, 1), 0, 1, rng.uniform(-0.1, 1.1)])
            state["levels"][name] = tank.min + share * (tank.max - tank.min)
    for name in site.utilities:
        if rng.random() < 0.4:
            share = rng.choice([0, rng.uniform(0, 1), rng.uniform(0.5, 1)])
            state["utilities"][name] = [1] * rng.choice([0, 0, 3]) + [share] * rng.integers(1, 9) + [1]
    if rng.random() < 0.4:
        state["reference"] = _reference(rng, site)
    return State.parse(_plain(state), "random state", site=site)


def _reference(rng, site):
    """Two days of a plan that need not balance."""
    change, hours = int(rng.integers(1, 24)), site.dispatch.horizon_hours
    reference = {"rates": {}, "sales": {}, "sales_limit": {}}
    for name, area in site.areas.items():
        today, tomorrow = rng.uniform(area.min_rate, area.max_rate, 2) * (rng.random(2) > 0.1)
        reference["rates"][name] = [today] * change + [tomorrow]
    for name in site.products:
        rate = rng.uniform(0, 5)
        reference["sales"][name] = rate
        if rng.random() < 0.8:
            reference["sales_limit"][name] = [
                rate * (change + 24 * (hour >= change)) for hour in range(hours)
            ]
    return reference
