"""Advice stays put under noise, and still does not let the plant drift."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from agent.files.orders import read_orders
from agent.files.scenario import load_scenario
from models.days import HOUR
from models.dispatch.dispatcher import Dispatcher
from models.network import vector
from models.study.compare import Study
from models.study.scenario import Scenario
from tests.dispatch.sites import advise, chain, first, pair, short
from tests.support.cases import case_path, case_site
from tests.support.dispatch_baselines import ChainArrays
from tests.support.random_sites import calm_state


def follow(site, hours, *, leak=0.0, state=lambda hour: {}):
    """Each hour's rates, sales and true levels on a plant that obeys, read with errors of 0.3%."""
    rng, net, dispatcher = np.random.default_rng(1), ChainArrays(site), Dispatcher(site)
    levels, rates, memory, log = net.target, net.max_rate, {}, []
    for hour in range(hours):
        read = levels + rng.normal(0, 0.003, len(levels)) * (net.tank_max - net.tank_min)
        tanks = {name: read[p] for p, name in enumerate(net.products) if net.has_tank[p]}
        measured = dict(zip(net.areas, rates * rng.normal(1, 0.003, len(rates)), strict=True))
        advice = dispatcher.solve(
            calm_state(site, measured, levels=tanks, **memory, **state(hour)), explain=False
        )
        memory = {"advised_rates": first(advice.rates), "advised_sales": first(advice.sales)}
        memory["restoring"] = advice.restoring
        rates, sales = (
            vector(memory["advised_rates"], net.areas),
            vector(memory["advised_sales"], net.products),
        )
        levels = levels + net.balance @ rates - sales - leak * net.has_tank
        log.append((rates, sales, levels))
    return [np.array(column) for column in zip(*log, strict=True)]


def moves(table):
    return int((np.diff(table, axis=0) != 0).any(axis=1).sum())


def test_noise_moves_nothing():
    rates, sales, _ = follow(case_site("site-10/site.toml"), 100)
    assert moves(rates) == moves(sales) == 0


def test_noise_at_a_tank_limit_moves_no_rate_and_soon_no_sale():
    rates, sales, _ = follow(case_site("utility-site/economic.toml"), 100)
    assert moves(rates) == 0
    assert moves(sales[20:]) <= 4


@pytest.mark.parametrize(("predicted", "most"), [(True, 0), (False, 3)])
def test_areas_do_not_take_turns_in_a_steady_shortage_under_a_plan(predicted, most):
    site = case_site("polyol-chain/site.toml")
    lines = read_orders(case_path("polyol-chain/orders.csv"), site).lines
    event = {
        "utility": "cooling_water",
        "start_hour": 3,
        "hours": 10,
        "available": 0.65,
        "predicted": predicted,
    }
    data = {"start": f"{lines[0].date}T06:00", "hours": 13, "noise": False, "disturbances": [event]}
    rates = Study(site, lines).run(Scenario.parse(data, "scenario", site=site)).steps.rates[:, 3:]
    changes = (np.sign(row[np.abs(row) > 0.01]) for row in np.diff(rates))
    assert sum(np.count_nonzero(np.diff(signs)) for signs in changes) <= most


@pytest.mark.long
def test_stated_times_hold_through_the_demos_boiler_trip(monkeypatch):
    site, solve, given = case_site("demo/site.toml"), Dispatcher.solve, []

    def recorded(self, state, **options):
        given.append((state.time, advice := solve(self, state, **options)))
        return advice

    monkeypatch.setattr(Dispatcher, "solve", recorded)
    scenario = load_scenario(case_path("demo/scenario.toml"), site)
    lines = read_orders(case_path("demo/orders.csv"), site).lines
    Study(site, lines).run(
        scenario.model_copy(update={"hours": 7, "disturbances": scenario.disturbances[:1]})
    )
    moves = [
        abs(new.rates[name][0] - old.rates[name][0]) / site.areas[name].max_rate
        for (_, old), (time, new) in pairwise(given)
        for name, until in old.until.items()
        if scenario.start + HOUR < time < until - HOUR / 2
    ]
    assert len(moves) > 10 and max(moves) <= 0.02


def test_a_slow_leak_is_made_up_now_and_then():
    rates, sales, levels = follow(chain(), 200, leak=0.02)
    assert np.abs(levels[:, 0] - 30).max() < 1
    assert moves(rates) == 0
    assert 2 <= moves(sales) <= 50


def test_drawn_stock_is_put_back_in_full_and_then_advice_settles():
    site = chain({"products.mid.tank": {"max": 400}})
    rates, sales, levels = follow(site, 60, state=lambda hour: {"utilities": short(0.6, max(0, 2 - hour))})
    assert moves(rates[15:]) == moves(sales[15:]) == 0
    assert levels[-1, 0] > 198


@pytest.mark.parametrize(("restoring", "sold"), [({}, 2), ({"mid": -0.5}, 1.6)])
def test_a_small_deficit_is_refilled_only_if_the_advice_caused_it(restoring, sold):
    assert advise(chain(), levels={"mid": 29.6}, restoring=restoring).sales["mid"][0] == approx(sold)


@pytest.mark.parametrize(("planned", "advised"), [(6.05, 6), (6.5, 6.5)])
def test_a_plan_that_wavers_is_followed_only_when_it_matters(planned, advised):
    reference = {"rates": {"dear": planned}, "sales": {"gold": planned}}
    memory = {"advised_rates": {"dear": 6, "cheap": 10}, "advised_sales": {"gold": 6, "lead": 10}}
    assert advise(pair(), reference=reference, **memory).rates["dear"][0] == advised


@pytest.mark.parametrize(("share", "advised"), [(0.601, 4), (0.599, 3.985), (0.62, 4.3)])
def test_a_wavering_shortage_raises_no_rate_by_a_hair_but_is_never_overdrawn(share, advised):
    memory = {"advised_rates": {"dear": 10, "cheap": 4}, "advised_sales": {"gold": 10, "lead": 4}}
    assert advise(pair(), utilities=short(share, 3), **memory).rates["cheap"][0] == approx(advised, abs=1e-9)
