"""`max_step` in the plan. Expected values are sums of hourly ramps, or come from an hourly LP."""

from datetime import datetime

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from models.study.compare import Study
from models.study.scenario import Scenario
from tests.support.plans import WEIGHTS, daily, make_state, one_area, planned, random_case
from tests.support.random_sites import random_state

SLOW = {"max_step": 0.1, "shutdown_cost": 1e5, "startup_hours": 48}


def can_be_run(area, origin, means, hours):
    """Whether hourly rates exist that keep the range and the step limit, and have these means."""
    count, slack = sum(hours), 1e-5 * area.max_rate
    moves = (np.eye(count) - np.eye(count, k=-1))[origin is None :]
    start = (origin or 0) * (np.arange(len(moves)) == 0)
    sums = np.repeat(np.eye(len(hours)), hours, axis=1) / np.array(hours)[:, None]
    limits = [area.max_step + start, area.max_step - start, np.array(means), -np.array(means)]
    found = linprog(
        np.zeros(count),
        np.vstack([moves, -moves, sums, -sums]),
        np.concatenate(limits) + slack,
        bounds=(area.min_rate, area.max_rate),
    )
    return found.success


@pytest.mark.parametrize("weights", [WEIGHTS, None])
def test_a_slow_area_makes_what_its_ramp_allows_and_says_why_orders_are_late(weights):
    site = one_area(SLOW, days=6, weights=weights)
    plan = planned(site, make_state(site, rates={"a": 2}), daily("p", [240] * 6))
    ramp = np.minimum(10, 2 + 0.1 * np.arange(1, 145)).reshape(6, 24).sum(axis=1)
    made = plan.production["a"]
    assert made[:3] == approx(ramp[:3]) and made[4:] == approx(ramp[4:])
    assert 0.97 * ramp[3] <= made[3] <= ramp[3]
    assert plan.status == "optimal" and "max_step" in plan.orders[0].cause


def test_the_plant_keeps_up_with_a_planned_ramp():
    site = one_area(SLOW, {"tank": {"max": 100}}, days=4, weights=None)
    data = {"start": "2027-01-01T00:00", "hours": 48, "noise": False, "initial": {"rates": {"a": 2}}}
    run = Study(site, daily("p", [75, 135, 190, 230])).run(Scenario.parse(data, "scenario", site=site))
    rates = run.hourly_mean(run.steps.rates)[0]
    assert rates.reshape(2, 24).sum(axis=1) == approx([run.planned[day][0] for day in (0, 1)], rel=0.01)
    assert np.abs(np.diff(rates)).max() <= 0.1 + 1e-6 and run.late_orders == 0


def test_a_step_limit_that_does_not_bind_over_a_day_changes_nothing():
    plans = [
        planned(site := one_area(keys), make_state(site, rates={"a": 2}), daily("p", [240, 60, 240]))
        for keys in ({}, {"max_step": 0.34})
    ]
    assert plans[0] == plans[1]


def test_the_rate_comes_down_ahead_of_maintenance():
    work = {"area": "a", "start": datetime(2027, 1, 6), "end": datetime(2027, 1, 7), "available": 0.4}
    site = one_area(SLOW, days=7, maintenance=[work])
    plan = planned(site, make_state(site), daily("p", [240] * 7, "forecast"))
    assert plan.status == "optimal"
    assert plan.production["a"][4] == approx(sum(4 + 0.1 * hour for hour in range(1, 25)))


def test_a_sudden_shortage_passes_the_step_limit_and_stops_nothing():
    site = one_area(SLOW | {"utilities": {"steam": 1}}, utilities={"steam": {"capacity": 10}})
    plan = planned(site, make_state(site, utilities={"steam": [0.5] * 6 + [1]}), daily("p", [200] * 5))
    assert plan.status == "relaxed" and min(plan.steps.rates["a"]) == approx(5)
    assert plan.warnings[0].startswith("The max_step of a gives way at 2027-01-01 00:00")


def test_an_area_with_no_stop_gives_way_where_nothing_takes_its_product():
    site = one_area({"min_rate": 0, "max_step": 0.1})
    plan = planned(site, make_state(site), [])
    assert plan.status == "relaxed" and not any(plan.production["a"])


def test_a_slow_area_reaches_its_top_rate_level():
    site = one_area(SLOW | {"rate_levels": [7, 8, 9, 10]}, days=6)
    made = planned(site, make_state(site, rates={"a": 7}), daily("p", [240] * 6)).production["a"]
    assert made[0] == approx(8 * 24) and made[-1] == approx(240)


@pytest.mark.parametrize("seed", range(8))
def test_every_run_of_a_random_plan_can_be_ramped_hour_by_hour(seed):
    rng = np.random.default_rng(seed)

    def slowed(data):
        data.pop("maintenance", None)
        for area in data["areas"].values():
            area["max_step"] = (area["max_rate"] - area["min_rate"]) / rng.uniform(25, 100)

    site, orders = random_case(rng, 3, 5, weights=WEIGHTS, edit=slowed)
    state = make_state(site)
    plan, checked = planned(site, state, orders), 0
    for name, area in site.areas.items():
        if any(f"max_step of {name} " in warning for warning in plan.warnings):
            assert not area.has_on_off
            continue
        rates = np.array(plan.steps.rates[name])
        edges = np.flatnonzero(np.diff(np.r_[0, (rates > 0) | (not area.has_on_off), 0]))
        for start, end in edges.reshape(-1, 2):
            assert can_be_run(area, None if start else area.max_rate, rates[start:end], [24] * (end - start))
            checked += 1
    assert checked
    planned(site, random_state(rng, site), orders, time_limit=1)
