"""Published optima, and hindsight against a plain Pyomo model that is written from the site file's keys.

Two published values rest on other people's files. They are checked too if SITEPILOT_DATA names a folder with
`chp-store/site.toml` and with SMARD's hourly day-ahead prices for 2024 as `smard_2024_hourly.csv`.
"""

import json
import os
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from agent.files.site import load_site
from agent.files.timed.series import read_series
from models.site import Site
from models.state import State
from models.study.hindsight import best_run
from tests.support.cases import DATA, case_path
from tests.support.plain_milp import best_profit
from tests.support.programs import sitepilot

WORKS = tomllib.loads((DATA / "chlor-alkali" / "site.toml").read_text()) | {"series": {"power_price": {}}}
RATES = {"cells_a": 15, "cells_b": 9, "edc": 28, "acid": 3, "evaporator": 26, "boiler_1": 24, "turbine": 24}
STORE = {
    "site": {"name": "Heat store", "timezone": "UTC"},
    "series": {"town": {}, "spot": {}},
    "utilities": {"heat": {"demand": "town", "tank": {"max": 90}}, "power": {"sell": {"price": "spot"}}},
    "areas": {
        "boiler": {"outputs": {"heat": 1}, "max_rate": 35, "cost": 14},
        "engine": {"outputs": {"power": 1, "heat": 2}, "min_rate": 6, "max_rate": 18, "start_cost": 60}
        | {"cost": {"per_unit": 55, "fixed": 20, "idle": 3}, "min_run_hours": 3, "startup_hours": 1},
    },
}


@pytest.mark.parametrize(
    ("name", "running", "hours", "value"),
    [
        ("steam-turbines", lambda _: True, 1, -1268.65),
        ("refinery", lambda _: True, 1, 211_365.13),
        ("boiler-house", lambda area: int(area[1:]) <= 5, 24, -1_002_540),
    ],
)
def test_advise_reaches_the_published_optimum(tmp_path, name, running, hours, value):
    path = case_path(f"{name}/site.toml")
    rates = {key: area.least_rate * running(key) for key, area in load_site(path).areas.items()}
    (tmp_path / "state.json").write_text(json.dumps({"time": "2027-01-04T00:00", "rates": rates}))
    advice = json.loads(sitepilot("advise", path, "--state", tmp_path / "state.json", "--json").out)
    assert (advice["status"], sum(advice["profit"][:hours])) == ("optimal", approx(value, rel=0.002))


def hindsight(site, hours, rates, levels=None, **state):
    """The best profit with every tank back where it began."""
    levels = levels or {name: stored.tank.aim for name, stored in site.tanks.items()}
    state |= {"rates": dict.fromkeys(site.areas, 0) | rates, "levels": levels}
    return best_run(site, State.parse(state, "state", site=site), hours, 600, levels)[0]


def test_hindsight_on_the_chlor_alkali_works():
    prices, trip = [60, 40, 50, 90, 700, 900, 800, 500, 120, 70, 50, 40], [1] * 3 + [0] * 3 + [1] * 6
    site, state = Site.parse(WORKS, "works"), {"series": {"power_price": prices}, "areas": {"boiler_1": trip}}
    expected = best_profit(WORKS, 12, RATES, **state)
    assert hindsight(site, 12, RATES, time="2027-01-04T00:00", **state) == approx(expected, rel=1e-5)
    if folder := os.environ.get("SITEPILOT_DATA"):
        year = read_series(Path(folder, "smard_2024_hourly.csv"), column="Deutschland", site_zone=site.zone)
        start = datetime(2024, 12, 10, 23, tzinfo=UTC)
        prices = year.means(start.timestamp() + 3600 * np.arange(73)).tolist()
        state = {"series": {"power_price": prices}, "areas": {"boiler_1": [1] * 8 + [0] * 7 + [1]}}
        assert hindsight(site, 72, RATES, time=start, **state) == approx(75_842, abs=1)


def test_hindsight_on_a_heat_store():
    rng = np.random.default_rng(0)
    series = {"town": rng.uniform(10, 40, 24).tolist(), "spot": rng.uniform(0, 70, 24).tolist()}
    found = hindsight(Site.parse(STORE, "store"), 24, {}, time="2027-01-04T00:00", series=series)
    assert found == approx(best_profit(STORE, 24, {}, series, {}), rel=1e-5)
    if folder := os.environ.get("SITEPILOT_DATA"):
        site = load_site(Path(folder, "chp-store", "site.toml"))
        assert hindsight(site, 48, {}, {"stored_heat": 120}, time="2027-01-04T00:00") == approx(
            -13_045, abs=1
        )
