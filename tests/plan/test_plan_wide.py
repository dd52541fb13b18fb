"""Plans for sites with boilers, routes and trades: the simulated plant can run them, and orders are met."""

import tomllib
from datetime import date
from unittest import mock

import numpy as np
import pytest
from pytest import approx

from models.plan import solve
from models.site import Site
from models.study.compare import Study
from models.study.scenario import Scenario
from tests.dispatch.sites import works
from tests.dispatch.test_wide_safe import plant_in
from tests.support.cases import DATA
from tests.support.plans import daily, make_state
from tests.support.wide_sites import wide_site, wide_state


def test_the_plan_counts_purchases_at_each_days_mean_price():
    """Steam costs 10 and then 30, and a tonne of `lead` earns 40 on two of them."""
    site = works({"plan.horizon_days": 2, "series.spot": {}, "utilities.gas.buy": {"price": "spot"}})
    state = make_state(site, series={"spot": [5] * 12 + [15] * 12 + [30] * 24 + [10]})
    plan = solve.solve_plan(site, state, daily("gold", [240] * 9) + daily("lead", [240] * 9, "forecast"))
    assert plan.series["spot"] == [10, 30]
    assert plan.production == {"dear": [240, 240], "cheap": [240, 48], "boiler": [720, 336]}
    assert plan.bought == {"gas": [720, 336]}
    assert plan.profit == approx([24 * 1100, 24_000 + 48 * 40 - 336 * 30])
    assert plan.prices["steam"][1] == approx(30)


@pytest.mark.parametrize("seed", range(6))
def test_the_plant_can_run_the_plan(seed):
    rng = np.random.default_rng([seed, 13])
    site = wide_site(rng, int(rng.integers(1, 4)), plan={"horizon_days": 2, "weights": {"backlog": 1}})
    state = wide_state(rng, site, holds=False)
    sold = [name for name, product in site.products.items() if product.margin]
    orders = [line for name in sold for line in daily(name, rng.uniform(20, 200, 2).tolist())]
    with mock.patch.object(solve, "assemble", wraps=solve.assemble) as assemble:
        plan = solve.solve_plan(site, state, orders)
    path = assemble.call_args.args[1].path  # A Plan has its routes only by day.
    steps, net, plant = path.timeline, path.net, plant_in(site, state)
    if any(breach.limit in ("demand", "utility", "surplus") for breach in path.breaches(path.count)):
        assert plan.status == "relaxed"
        return
    size = net.max_rate.max()
    for k, hours in enumerate(steps.hours):
        plant.area_limit = steps.area_share[:, k]
        plant.warm_hours[:] = np.inf  # The dispatch orders the warming up.
        sales, available = path.sales[net.product_rows, k], steps.available[net.utility_rows, k]
        filling = (path.levels[:, k] - plant.levels) / hours
        step = plant.step(
            hours, path.rates[:, k], sales, available, path.activities[len(net.areas) :, k], filling
        )
        assert step.rates == approx(path.rates[:, k], abs=1e-4 * size), k
        assert plant.levels == approx(path.levels[:, k], abs=1e-3 * size * hours), k
        assert float(step.profit) == approx(path.profit[k], abs=1e-3 * net.money * hours), k


def test_the_chlor_alkali_works_delivers_its_orders_through_dear_hours_and_a_trip():
    data = tomllib.loads((DATA / "chlor-alkali" / "site.toml").read_text())
    data |= {"series": {"power_price": {}}, "plan": {"horizon_days": 1}, "dispatch": {"horizon_hours": 12}}
    site, first = Site.parse(data, "works"), date(2027, 1, 4)
    due = {"edc": 560, "caustic": 500, "acid": 40}
    orders = [line for name, amount in due.items() for line in daily(name, [amount] * 7, first=first)]
    scenario = {
        "start": "2027-01-04T00:00",
        "hours": 24,
        "series": {"power_price": [80] * 8 + [600] * 8 + [80]},
    }
    scenario["disturbances"] = [{"area": "boiler_1", "start_hour": 18, "hours": 3, "available": 0}]
    run = Study(site, orders).run(Scenario.parse(scenario, "day", site=site))
    sold = dict(zip(site.products, run.sold.tolist(), strict=True))
    assert ({name: sold[name] for name in due}, run.late_orders) == (approx(due, rel=1e-3), 0)


def test_only_a_site_that_takes_orders_is_warned_of_having_none():
    boilers = {
        "site": {"name": "Boilers", "timezone": "UTC", "day_start": "03:00"},
        "utilities": {"steam": {"demand": 5}},
        "areas": {"boiler": {"outputs": {"steam": 1}, "max_rate": 9}},
        "plan": {"horizon_days": 2},
    }
    for site, warned in ((Site.parse(boilers, "boilers"), False), (works({"plan.horizon_days": 2}), True)):
        warnings = solve.solve_plan(site, make_state(site), []).warnings
        assert any("order" in warning for warning in warnings) == warned
