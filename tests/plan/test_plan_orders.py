"""Each order's expected date, and the limit that delays it."""

from datetime import timedelta

import pytest

from models.orders import OrderLine
from models.plan.solve import solve_plan
from tests.support.plans import FIRST, daily, make_site, make_state, one_area, planned

DAY_TWO = {"start": "2027-01-02T00:00", "end": "2027-01-03T00:00"}
STEAM = {"area": {"utilities": {"steam": 1}}, "utilities": {"steam": {"capacity": 6}}}


def test_orders_are_filled_in_turn():
    site = one_area()
    orders = [
        OrderLine(FIRST + timedelta(1), "p", 300, id="third"),
        OrderLine(FIRST, "p", 200, id="first"),
        OrderLine(FIRST, "p", 20, id="second"),
        OrderLine(FIRST, "p", 20, "forecast", "not an order"),
        OrderLine(FIRST + timedelta(4), "p", 5000, id="huge"),
        OrderLine(FIRST + timedelta(5), "p", 1, id="past the horizon"),
    ]
    plan = planned(site, make_state(site, backlog={"p": 40}), orders)
    days = {order.id: order.expected and (order.expected - FIRST).days for order in plan.orders}
    assert days == {"backlog": 0, "first": 0, "second": 1, "third": 2, "huge": None}


@pytest.mark.parametrize(
    ("site", "state", "cause"),
    [
        ({"area": {"max_rate": 6}}, {}, "a is at its max_rate"),
        ({"product": {"max_sales": 6}}, {}, "p is at its max_sales"),
        ({"product": {"transport": {"sat": 100}}}, {}, "p is at its transport limit"),
        ({"maintenance": [{"area": "a"} | DAY_TWO]}, {}, "a is down for maintenance"),
        ({"maintenance": [{"area": "a", "available": 0.5} | DAY_TWO]}, {}, "a is limited by maintenance"),
        (STEAM, {}, "a is short of steam"),
        (
            STEAM | {"maintenance": [{"utility": "steam"} | DAY_TWO]},
            {},
            "a has no steam during its maintenance",
        ),
        (STEAM, {"utilities": {"steam": [0.5] * 48 + [1]}}, "a is short of steam during a disturbance"),
        ({"area": {"rate_levels": [2, 6]}}, {}, "a is at its highest rate level"),
        (
            {"area": {"startup_hours": 48}},
            {"rates": {"a": 0}, "down_hours": {"a": 2}},
            "a is starting up after a stop",
        ),
        (
            {},
            {"holds": {"a": {"low": 0, "high": 4, "cause": "its pump is out"}}},
            "a is limited because its pump is out",
        ),
    ],
)
def test_the_limit_that_delays_an_order(site, state, cause):
    site = one_area(**site)
    plan = planned(site, make_state(site, **state), daily("p", [60, 200, 60, 60, 60]))
    assert plan.orders[1].expected != plan.orders[1].due
    assert plan.orders[1].cause == cause


def test_a_shortage_is_followed_upstream_and_back_in_time():
    areas = {
        "a": {"product": "feed", "min_rate": 2, "max_rate": 20},
        "b": {"product": "p", "min_rate": 2, "max_rate": 10, "inputs": {"feed": 1}},
    }
    site = make_site(
        areas, {"feed": {"margin": 1}, "p": {"margin": 100}}, maintenance=[{"area": "a"} | DAY_TWO]
    )
    causes = [order.cause for order in planned(site, make_state(site), daily("p", [200] * 5)).orders]
    root = "b is short of feed, as a is down for maintenance"
    assert causes[:3] == [None, root, f"on 2027-01-02 {root}; on the due day b is at its max_rate"]


def test_an_order_too_small_to_run_for():
    site = one_area()
    plan = planned(site, make_state(site), daily("p", [20, 20, 20]))
    assert plan.orders[0].expected == FIRST + timedelta(2)
    assert plan.orders[0].cause == "a is stopped while less p is taken than its min_rate makes"


def test_a_product_that_no_area_makes():
    site = make_site(
        {"a": {"product": "p", "min_rate": 0, "max_rate": 1}},
        {"p": {"margin": 1}, "bought": {"margin": 5, "tank": {"max": 100}}},
    )
    first, second = planned(site, make_state(site), daily("bought", [50, 1])).orders
    assert (first.expected, second.expected, second.cause) == (FIRST, None, "no area makes bought")


def test_an_order_for_a_product_with_no_margin_says_so():
    site = one_area(product={"margin": None, "sell": {"price": 1}})
    plan = solve_plan(site, make_state(site), daily("p", [60]))
    assert plan.orders[0].cause == "p has no margin, so it is not sold to orders"
