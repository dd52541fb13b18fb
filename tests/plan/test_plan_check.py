"""The feasibility check must itself be able to fail: a good plan is held against stricter sites."""

import pytest

from tests.support.plan_check import check_plan
from tests.support.plans import daily, make_state, one_area, planned

AREA, PRODUCT = {"utilities": {"steam": 1}}, {"tank": {"max": 10}}
ORDERS = daily("p", [200, 0, 100, 100, 100]) + daily("p", [30], "forecast")


def site_with(area=None, product=None, capacity=10, **tables):
    utilities = {"steam": {"capacity": capacity}}
    return one_area(AREA | (area or {}), PRODUCT | (product or {}), utilities=utilities, **tables)


@pytest.fixture(scope="module")
def plan():
    return planned(site_with(), make_state(site_with()), ORDERS)


@pytest.mark.parametrize(
    ("site", "state", "rule"),
    [
        ({"area": {"max_rate": 9}}, {}, "rate of a"),
        ({"area": {"min_rate": 5}}, {}, "rate of a"),
        ({"area": {"rate_levels": [3, 10]}}, {}, "rate level"),
        ({"area": {"startup_hours": 1}}, {}, "start-up"),
        ({"area": {"shutdown_cost": 5}}, {}, "objective"),
        ({"area": {"inputs": {"p": 0.001}}}, {}, "tank of p|balance"),
        ({"capacity": 9}, {}, "utility steam"),
        ({"product": {"max_sales": 9}}, {}, "max_sales"),
        ({"product": {"transport": {"sun": 99}}}, {}, "transport"),
        ({"product": {"tank": {"max": 4}}}, {"levels": {"p": 4}}, "tank of p|balance"),
        (
            {"maintenance": [{"area": "a", "start": "2027-01-03T05:00", "end": "2027-01-03T06:00"}]},
            {},
            "rate of a",
        ),
        ({}, {"rates": {"a": 0}, "down_hours": {"a": 0}}, "start-up"),
        ({}, {"utilities": {"steam": [1, 0.5, 1]}}, "utility steam"),
        ({}, {"backlog": {"p": 1}}, "backlog"),
        ({}, {"holds": {"a": {"low": 10, "high": 10}}}, "gave way"),
    ],
)
def test_a_broken_limit_is_found(plan, site, state, rule):
    site = site_with(**site)
    with pytest.raises(AssertionError, match=rule):
        check_plan(site, make_state(site, **state), ORDERS, plan)


def test_a_sale_that_nobody_asked_for_is_found(plan):
    with pytest.raises(AssertionError, match="forecast"):
        check_plan(site_with(), make_state(site_with()), ORDERS[:-1], plan)
