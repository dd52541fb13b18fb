"""Seeded random sites with boilers, co-products, routes, trades and limits, and states for them."""

from datetime import timedelta

from models.site import Site
from models.state import State
from tests.support.random_sites import START, _plain, site_data


def _varying(rng, low, high):
    """A number, or a table by time of day."""
    if rng.random() < 0.6:
        return rng.uniform(low, high)
    return {at: rng.uniform(low, high) for at in ("00:00", "06:30", "18:00")}


def _maybe(rng, chance, **keys):
    return keys if rng.random() < chance else {}


def wide_data(rng, areas=4):
    """A chain from `random_sites` whose steam comes from a boiler house, and whose power is bought."""
    data = site_data(rng, areas)
    data.pop("maintenance", None)
    steam, power = (data["utilities"][name]["capacity"] for name in ("steam", "power"))
    data["series"] = {"power_price": {}}
    data["utilities"] |= _utilities(rng, steam, power)
    _widen_process(rng, data, steam)
    data["areas"] |= _boiler_house(rng, steam)
    data["limits"] = _maybe(
        rng, 0.4, smoke={"sum": {"main": 1, "spare": 1.5}, "max": _varying(rng, steam, 2 * steam)}
    )
    data["limits"] |= _maybe(
        rng, 0.4, reserve={"running": {"main": 1, "spare": 1}, "min": rng.choice([1, 2])}
    )
    return _plain(data)


def _utilities(rng, steam, power):
    contract = {"price": rng.uniform(10, 30), "max": 0.5 * power, "min": 0.3 * power, "shortfall_price": 8}
    return {
        "fuel": {"unit": "MW", "buy": {"price": _varying(rng, 5, 15), "max": steam * rng.uniform(1, 3)}},
        "hp": _maybe(rng, 0.3, sell={"price": 0}) | _maybe(rng, 0.3, demand=0.05 * steam),
        "steam": {"unit": "t/h", "demand": _varying(rng, 0, 0.2 * steam)}
        | _maybe(rng, 0.6, sell={"price": 0})
        | _maybe(rng, 0.4, tank={"max": steam})
        | _maybe(rng, 0.3, capacity=0.2 * steam),
        "power": {"buy": [{"price": "power_price", "max": power}, *[contract] * (rng.random() < 0.4)]}
        | _maybe(rng, 0.4, sell={"price": 5, "max": 0.2 * power}),
    }


def _widen_process(rng, data, steam):
    products, first = data["products"], data["areas"]["a0"]
    top = first["max_rate"]
    products["ore"] = {"buy": {"price": _varying(rng, 1, 10)} | _maybe(rng, 0.5, max=top)}
    products["ore"] |= _maybe(rng, 0.5, tank={"max": 10 * top})
    products["scrap"] = {"buy": {"price": 2, "max": 0.6 * top}}
    products["slag"] = {"sell": {"price": rng.uniform(-5, 5), "max": 0.2 * top}} | _maybe(
        rng, 0.5, tank={"max": top}
    )
    products["slag"] |= _maybe(rng, 0.3, demand=0.02 * top)
    first["outputs"] = {"slag": {"per_unit": 0.1} | _maybe(rng, 0.3, fixed=0.01 * top)}
    first["routes"] = {
        "clean": {"inputs": {"ore": 1}} | _maybe(rng, 0.3, min_rate=0.1 * top),
        "dirty": {"inputs": {"scrap": 1.1}, "cost": 1, "outputs": {"slag": 0.1}}
        | _maybe(rng, 0.5, max_rate=0.5 * top),
    }
    first["limits"] = _maybe(rng, 0.5, purity={"mean": {"clean": 99, "dirty": 90}, "min": 95})
    first["limits"] |= _maybe(rng, 0.3, slag={"sum": {"slag": 1}, "max": 0.12 * top})
    last = data["areas"][f"a{len(data['areas']) - 1}"]
    last["outputs"] = last.get("outputs", {}) | _maybe(rng, 0.5, steam=0.1 * steam / last["max_rate"])


def _boiler_house(rng, steam):
    def boiler(size):
        fuel = (
            {"per_unit": rng.uniform(0.8, 1)}
            | _maybe(rng, 0.5, fixed=0.03 * size)
            | _maybe(rng, 0.3, idle=0.01 * size)
        )
        area = {"outputs": {"hp": 1}, "min_rate": 0.2 * size, "max_rate": size, "utilities": {"fuel": fuel}}
        area |= _maybe(rng, 0.6, start_cost=20 * size) | _maybe(rng, 0.5, min_run_hours=rng.uniform(1, 6))
        return area | _maybe(rng, 0.4, warmup_hours=rng.choice([0.5, 2])) | _maybe(rng, 0.4, startup_hours=3)

    turbine = {"min_rate": 0.2 * steam, "max_rate": 0.8 * steam, "utilities": {"hp": 1}}
    turbine |= {"outputs": {"steam": 1, "power": 0.1}, "cost": {"per_unit": 0.1, "fixed": 1, "idle": 0.2}}
    letdown = {"max_rate": 2 * steam, "utilities": {"hp": 1}, "outputs": {"steam": 1.05}}
    return {
        "main": boiler(steam),
        "spare": boiler(0.5 * steam),
        "turbine": turbine
        | _maybe(rng, 0.4, limits={"generator": {"sum": {"power": 1}, "min": 0.03 * steam}}),
        "letdown": letdown | _maybe(rng, 0.6, swing="steam"),
    }


def wide_site(rng, areas=4, **tables):
    return Site.parse(wide_data(rng, areas) | tables, "wide site")


def prices(rng, hours):
    """By the hour, in blocks of three, and now and then negative."""
    return [price for _ in range(hours // 3 + 1) for price in [float(rng.uniform(-10, 80))] * 3]


def wide_state(rng, site, *, holds=True):
    """Any area may be stopped, warming up, out of service or held, and any supply short."""
    state = {
        "time": START + timedelta(minutes=int(rng.choice([0, 415]))),
        "series": {"power_price": prices(rng, 30)},
    }
    state |= {key: {} for key in ("rates", "down_hours", "up_hours", "warming_hours", "areas", "holds")}
    for name, area in site.areas.items():
        runs = rng.random() < 0.7
        state["rates"][name] = rate = rng.uniform(area.least_rate, area.max_rate) * runs
        state["up_hours" if runs else "down_hours"] |= _maybe(rng, 0.6, **{name: rng.uniform(0, 8)})
        state["warming_hours"] |= _maybe(
            rng, 0.5 * bool(area.warmup_hours) * (not runs), **{name: rng.uniform(0, 2)}
        )
        state["areas"] |= _maybe(
            rng, 0.1, **{name: [1] * rng.choice([0, 2]) + [rng.choice([0, 0.6])] * 4 + [1]}
        )
        state["holds"] |= _maybe(rng, 0.07 * holds, **{name: {"low": rate, "high": rate, "hours": 3}})
    state["levels"] = {name: rng.uniform(c.tank.min, c.tank.max) for name, c in site.tanks.items()}
    short = [name for name in ("fuel", "power", "water") if rng.random() < 0.25]
    state["utilities"] = {
        name: [rng.choice([0, rng.uniform(0.2, 1)])] * rng.integers(1, 6) + [1] for name in short
    }
    return State.parse(_plain(state), "wide state", site=site)
