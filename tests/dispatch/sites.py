"""Sites small enough to solve on paper."""

from agent.guard import faults
from models.dispatch.dispatcher import Dispatcher
from models.site import Site
from tests.support.random_sites import calm_state


def build(data, changes):
    """A site from `data`, with `changes` such as {"areas.up.max_step": 1}."""
    for path, value in changes.items():
        *tables, key = path.split(".")
        table = data
        for name in tables:
            table = table.setdefault(name, {})
        table[key] = value
    return Site.parse(data, "test site")


def pair(changes=None):
    """Two unconnected areas on one boiler. A tonne of steam earns 100 in `dear` and 20 in `cheap`."""
    area = {"min_rate": 2, "max_rate": 10, "startup_hours": 3, "shutdown_cost": 5000}
    data = {
        "site": {"name": "Pair", "timezone": "Europe/Stockholm", "currency": "EUR"},
        "utilities": {"steam": {"capacity": 30, "unit": "t/h"}},
        "products": {"gold": {"margin": 100}, "lead": {"margin": 40}},
        "areas": {
            "dear": area | {"product": "gold", "utilities": {"steam": 1}},
            "cheap": area | {"product": "lead", "utilities": {"steam": 2}},
        },
    }
    return build(data, changes or {})


def chain(changes=None):
    """`up` makes 10 t/h of `mid` on steam. `down` turns 8 t/h of it into `end`, and the rest is sold."""
    area = {"min_rate": 2, "startup_hours": 3, "shutdown_cost": 5000}
    data = {
        "site": {"name": "Chain", "timezone": "UTC"},
        "utilities": {"steam": {"capacity": 10}},
        "products": {
            "mid": {"margin": 10, "max_sales": 4, "tank": {"min": 10, "max": 50}},
            "end": {"margin": 100},
        },
        "areas": {
            "up": area | {"product": "mid", "max_rate": 10, "utilities": {"steam": 1}},
            "down": area | {"product": "end", "max_rate": 8, "inputs": {"mid": 1}},
        },
    }
    return build(data, changes or {})


def advise(site, **state):
    """Advice from a calm state with these keys changed. It is 00:00 UTC on Friday 1 January 2027."""
    return Dispatcher(site).solve(calm_state(site, **state))


def first(series):
    return {name: values[0] for name, values in series.items()}


def short(share, hours, utility="steam", after=0):
    return {utility: [1] * after + [share] * hours + [1]}


def works(changes=None):
    """The pair on a boiler of its own, whose steam costs 10 a tonne. It earns 1,100 an hour."""
    area = {"min_rate": 2, "max_rate": 10, "shutdown_cost": 5000}
    data = {
        "site": {"name": "Works", "timezone": "UTC", "currency": "EUR"},
        "utilities": {"gas": {"unit": "MW", "buy": {"price": 10}}, "steam": {"unit": "t/h"}},
        "products": {"gold": {"margin": 100}, "lead": {"margin": 40}},
        "areas": {
            "dear": area | {"product": "gold", "utilities": {"steam": 1}},
            "cheap": area | {"product": "lead", "utilities": {"steam": 2}},
            "boiler": {"outputs": {"steam": 1}, "max_rate": 30, "utilities": {"gas": 1}},
        },
    }
    return build(data, changes or {})


def guarded(site, rates=None, **keys):
    """Advice that the guard has passed. Areas not in `rates` are at `max_rate`, and tanks at their aim."""
    rates = {name: area.max_rate for name, area in site.areas.items()} | (rates or {})
    levels = {name: stored.tank.aim for name, stored in site.tanks.items()}
    state = calm_state(site, rates, **{"levels": levels} | keys)
    advice = Dispatcher(site).solve(state, time_limit=600)
    assert not advice.fallback
    assert not (found := faults(site, state, advice)), found
    return advice
