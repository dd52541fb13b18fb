"""On random sites with every key, the guard passes the advice, and the simulated plant can run it."""

import numpy as np
import pytest
from pytest import approx

from agent.guard import faults
from models.dispatch.dispatcher import Dispatcher
from models.dispatch.fallback import fallback_advice
from models.dispatch.result import Advice
from models.network import vector
from models.series import TimeSeries
from models.state import by_hour
from models.study.plant import Plant
from tests.support.random_sites import WEIGHTS
from tests.support.wide_sites import wide_site, wide_state

HOURS = 8


def plant_in(site, state):
    values = np.array(state.series["power_price"])
    hours = np.append(np.arange(len(values)), 10_000)  # As in a state, the last value holds.
    series = {"power_price": TimeSeries(state.time.timestamp() + 3600.0 * hours, values)}
    levels = vector(state.levels, [*site.products, *site.utilities])
    plant = Plant(site, state.time, vector(state.rates, site.areas), levels, series=series)
    plant.down_hours = np.where(plant.rates > 0, 0.0, vector(state.down_hours, site.areas, np.inf))
    plant.warm_hours = vector(state.warming_hours, site.areas)
    return plant


def run_on_the_plant(site, state, advice):
    """Every hour of the advice, with no feedback. The plant must do just what it says, and earn as much."""
    plant = plant_in(site, state)
    net = plant.net
    rates, levels = (
        by_hour(advice.rates, net.areas, HOURS, 0),
        by_hour(advice.levels, net.commodities, HOURS, 0),
    )
    routes = np.array([advice.routes[area][route] for area, route in net.routes])
    for hour in range(HOURS):
        plant.area_limit = by_hour(state.areas, net.areas, HOURS, 1.0)[:, hour]
        if hour:
            plant.warm_hours[:] = np.inf  # Only the first hour of advice holds orders to warm up.
        available = by_hour(state.utilities, net.utilities, HOURS, 1.0)[:, hour]
        sales = by_hour(advice.sales, net.products, HOURS, 0)[:, hour]
        step = plant.step(
            1.0, rates[:, hour], sales, available, routes[:, hour], levels[:, hour] - plant.levels
        )
        assert step.rates == approx(rates[:, hour], abs=1e-4 * net.max_rate.max()), hour
        assert plant.levels == approx(levels[:, hour], abs=1e-3 * net.max_rate.max()), hour
        assert float(step.profit) == approx(advice.profit[hour], abs=1e-3 * net.money), hour


def check(site, state, advice):
    assert not faults(site, state, advice)
    assert advice.reasons.keys() == site.areas.keys()
    assert all(reason.endswith(".") and reason.count(". ") == 0 for reason in advice.reasons.values())
    assert Advice.model_validate_json(advice.model_dump_json()).routes == advice.routes
    assert all(gave.name in " ".join(advice.warnings) for gave in advice.gave_way)
    if not any(state.holds.values()) and {gave.limit for gave in advice.gave_way} <= {
        "max_step",
        "min",
        "min_run_hours",
    }:
        run_on_the_plant(site, state, advice)


def case(seed, **dispatch):
    rng = np.random.default_rng([seed, 12])
    site = wide_site(rng, int(rng.integers(1, 5)), dispatch={"horizon_hours": HOURS} | dispatch)
    return site, wide_state(rng, site)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 7, 9, 10, 13, 14, 15])
def test_the_optimiser(seed):
    """The seeds in between take seconds each."""
    site, state = case(seed)
    advice = Dispatcher(site).solve(state, time_limit=600)
    assert not advice.fallback
    check(site, state, advice)


@pytest.mark.parametrize("seed", range(15))
def test_the_fallback(seed):
    site, state = case(seed)
    advice = fallback_advice(site, state, "of a test")
    assert not any(
        advice.setpoint(name) for name, a in site.areas.items() if a.has_on_off and not state.rates[name]
    )
    check(site, state, advice)


def test_explicit_weights():
    site, state = case(1, weights=WEIGHTS)
    advice = Dispatcher(site).solve(state, time_limit=600)
    assert not advice.fallback
    check(site, state, advice)
