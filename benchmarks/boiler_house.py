"""Disturbed hours on 60 areas whose steam comes from a boiler house, and whose power is bought by the hour.

    python -m benchmarks.boiler_house

Times are CPU seconds from a state to advice that the guard passes, with reasons and prices.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import tomllib

import numpy as np

from agent.guard import faults
from benchmarks.dispatch import timed
from models.dispatch.dispatcher import Dispatcher
from models.site import Site
from tests.support.cases import case_path
from tests.support.random_sites import calm_state

TARGET_SECONDS = 2
PRICES = [*(60 + 25 * np.sin(np.arange(84) * np.pi / 12) + 15 * np.sin(np.arange(84) * np.pi / 6))]
OUT = [0] * 6 + [1]
HOURS = {
    "calm": {},
    "one boiler out for 6 h": {"areas": {"boiler_1": OUT}},
    "two boilers out for 6 h": {"areas": {"boiler_1": OUT, "boiler_2": OUT}},
    "gas at 50% for 6 h": {"utilities": {"gas": [0.5] * 6 + [1]}},
    "cooling water at 45% for 6 h": {"utilities": {"cooling_water": [0.45] * 6 + [1]}},
}


def site_with_boilers(kind=Site):
    """site-60 with three boilers, a cold spare, two turbines, a let-down valve and an accumulator."""
    data = tomllib.loads(case_path("site-60/site.toml").read_text())
    given = {name: utility["capacity"] for name, utility in data["utilities"].items()}
    steam, medium = given["hp_steam"] + given["mp_steam"], given["mp_steam"]
    data["series"] = {"power_price": {}}
    data["utilities"] |= {
        "gas": {"buy": {"price": 25, "max": steam}},
        "hp_steam": {},
        "mp_steam": {"sell": {"price": 0}, "tank": {"max": 0.5 * medium}},
        "electricity": {"buy": {"price": "power_price", "max": given["electricity"]}},
    }
    for name, share, gas in (("1", 0.35, 0.8), ("2", 0.35, 0.82), ("3", 0.35, 0.85), ("spare", 0.2, 1.0)):
        size = share * steam
        boiler = {"outputs": {"hp_steam": 1}, "min_rate": 0.3 * size, "max_rate": size, "min_run_hours": 4}
        boiler |= {"utilities": {"gas": {"per_unit": gas, "fixed": 0.02 * size}}, "start_cost": 10 * size}
        data["areas"][f"boiler_{name}"] = boiler | {"warmup_hours": 1}
    for name, power in (("1", 0.15), ("2", 0.12)):
        turbine = {"min_rate": 0.15 * medium, "max_rate": 0.45 * medium, "start_cost": 500}
        turbine |= {"utilities": {"hp_steam": 1}, "outputs": {"mp_steam": 1, "electricity": power}}
        data["areas"][f"turbine_{name}"] = turbine
    valve = {"max_rate": medium, "utilities": {"hp_steam": 1}, "outputs": {"mp_steam": 1.1}}
    data["areas"]["letdown"] = valve | {"swing": "mp_steam"}
    # Its margins are net of utilities, and here must pay for them.
    for product in data["products"].values():
        product["margin"] *= 4
    return kind.parse(data, "site-60 with boilers")


def states(site):
    levels = {name: stored.tank.aim for name, stored in site.tanks.items()}
    keys = {"levels": levels, "series": {"power_price": PRICES}, "series_known_hours": {"power_price": 24}}
    usual = Dispatcher(site).horizon(calm_state(site, **keys)).ref_rates[:, 0]
    rates = dict(zip(site.areas, usual.tolist(), strict=True))
    return {name: calm_state(site, rates, **keys, **event) for name, event in HOURS.items()}


def main():
    site = site_with_boilers()
    dispatcher = Dispatcher(site)
    for name, state in states(site).items():
        seconds, advice = timed(dispatcher.solve, state, time_limit=600)
        stops = sum(min(rates) == 0 < state.rates[area] for area, rates in advice.rates.items())
        met = seconds < TARGET_SECONDS and not advice.fallback and not faults(site, state, advice)
        figures = f"{seconds:5.2f} s {stops:3} stops  {advice.status:11} value {advice.value:12,.0f}"
        print(f"{name:30} {figures}  under {TARGET_SECONDS} s: {'met' if met else 'MISSED'}", flush=True)


if __name__ == "__main__":
    main()
