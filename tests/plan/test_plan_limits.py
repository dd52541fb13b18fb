"""Each limit, on a site small enough to solve on paper."""

from datetime import date, datetime, timedelta

import pytest
from pytest import approx

from tests.support.plans import FIRST, daily, make_site, make_state, one_area, planned

FULL = daily("p", [240] * 5, "forecast")
STEAM = {"steam": {"capacity": 10}}


def work(start, end, **keys):
    """Maintenance, in hours from the first day's start."""
    midnight = datetime(2027, 1, 1)
    return {"start": midnight + timedelta(hours=start), "end": midnight + timedelta(hours=end)} | (
        keys or {"area": "a"}
    )


def made(site, orders=FULL, **state):
    return planned(site, make_state(site, **state), orders).production["a"]


def test_demand_below_min_rate_is_met_by_runs_and_stops():
    site = one_area({"shutdown_cost": 50}, {"tank": {"max": 100, "target": 0}}, days=4)
    plan = planned(site, make_state(site, rates={"a": 2}), daily("p", [12] * 4))
    assert plan.backlog["p"] == [0, 0, 0, 0]
    assert plan.objective == approx(50 + 0.01 * 48)


@pytest.mark.parametrize(("startup", "days_off"), [(0, 1), (1, 2), (24, 2), (25, 3)])
def test_a_stop_lasts_its_day_and_the_start_up_days(startup, days_off):
    orders = daily("p", [0, 240, 240, 240, 240], "forecast")
    assert made(one_area({"startup_hours": startup}), orders) == [0] * days_off + [240] * (5 - days_off)


@pytest.mark.parametrize(("down", "days_off"), [(0, 3), (1, 2), (24, 2), (25, 1), (49, 0)])
def test_an_area_that_is_down_serves_the_rest_of_its_start_up(down, days_off):
    production = made(one_area({"startup_hours": 48}), rates={"a": 0}, down_hours={"a": down})
    assert production == [0] * days_off + [240] * (5 - days_off)


def test_in_mid_day_a_start_up_counts_in_hours():
    site = one_area({"startup_hours": 30})
    # Down since 22:00, it may start 31 hours later: at 05:00 on the third day.
    assert made(site, time="2027-01-01T23:00", rates={"a": 0}, down_hours={"a": 1}) == [0, 0, 190, 240, 240]


@pytest.mark.parametrize(
    ("startup", "start", "end", "expected"),
    [
        (0, 32, 40, [240, 160, 240, 240, 240]),
        (4, 32, 40, [240, 160, 240, 240, 240]),
        (11, 32, 40, [240, 120, 240, 240, 240]),
        (24, 32, 40, [240, 80, 150, 240, 240]),
        (0, 44, 52, [240, 200, 200, 240, 240]),
        (12, 24, 48, [240, 0, 240, 240, 240]),
        (24, 24, 48, [240, 0, 230, 240, 240]),
    ],
)
def test_maintenance_costs_its_own_hours_or_the_start_up(startup, start, end, expected):
    assert made(one_area({"startup_hours": startup}, maintenance=[work(start, end)])) == approx(expected)


def test_the_next_days_plan_does_not_add_a_day_to_maintenance():
    site = one_area({"startup_hours": 24}, maintenance=[work(-22, -14)])
    assert made(site, rates={"a": 0}, down_hours={"a": 22}) == approx([210, 240, 240, 240, 240])


@pytest.mark.parametrize(("available", "second_day"), [(0.5, 180), (0.1, 120)])
def test_maintenance_that_leaves_a_share(available, second_day):
    for target in ({"area": "a"}, {"utility": "steam"}):
        maintenance = [work(30, 42, available=available, **target)]
        site = one_area({"utilities": {"steam": 1}}, utilities=STEAM, maintenance=maintenance)
        assert made(site)[1] == approx(second_day)


def chain(tank, **options):
    areas = {
        "a": {"product": "feed", "min_rate": 2, "max_rate": 12},
        "b": {"product": "p", "min_rate": 2, "max_rate": 10, "inputs": {"feed": 1}, "shutdown_cost": 5000},
    }
    return make_site(areas, {"feed": {"margin": 10, "tank": tank}, "p": {"margin": 100}}, **options)


def test_a_small_tank_limits_the_next_area_during_the_hours_of_maintenance():
    site = chain({"max": 30}, maintenance=[work(32, 40)])
    plan = planned(site, make_state(site), FULL)
    # Over the whole day there would be feed for 16 * 12 + 30 = 222.
    assert plan.production["b"][1] == approx(16 * 10 + 30)


def test_stock_is_built_ahead_of_maintenance():
    site = chain({"max": 400, "band": [100, 150]}, maintenance=[work(72, 96)])
    plan = planned(site, make_state(site), FULL)
    assert plan.production["b"] == approx([240] * 5)
    assert plan.levels["feed"][2] >= 240 - 1e-6


def test_too_many_changes_are_planned_by_whole_days_and_said_so():
    maintenance = [work(hour, hour + 1, area="a", available=0.5) for hour in range(1, 118, 2)]
    site = one_area(maintenance=maintenance)
    plan = planned(site, make_state(site), FULL)
    assert plan.production["a"][:2] == approx([180, 180])
    assert plan.production["a"][4] == approx(120)
    assert "limits change too often" in plan.warnings[0]


def test_a_known_disturbance_reduces_the_day():
    site = one_area({"utilities": {"steam": 1}}, utilities=STEAM)
    assert made(site, utilities={"steam": [1, 1, 0.5, 0.5, 0.5, 0.5, 1]}) == approx([220, 240, 240, 240, 240])


def test_an_on_off_utility_stops_its_users_only_at_zero():
    site = one_area({"utilities": {"air": 1}}, utilities={"air": {"kind": "on_off"}})
    assert made(site, utilities={"air": [0.2, 0, 0, 0, 1]})[0] == approx(210)


@pytest.mark.parametrize(("fixed", "rate"), [(2, 4), (-6, 8)])
def test_the_fixed_part_of_a_utility_use(fixed, rate):
    site = one_area({"utilities": {"steam": {"per_unit": 2, "fixed": fixed}}}, utilities=STEAM)
    assert made(site) == approx([24 * rate] * 5)


def test_a_negative_fixed_part_gives_no_steam_to_others():
    areas = {
        "a": {"product": "p", "min_rate": 2, "max_rate": 20, "utilities": {"steam": 1}},
        "b": {
            "product": "q",
            "min_rate": 1,
            "max_rate": 9,
            "utilities": {"steam": {"per_unit": 1, "fixed": -5}},
        },
    }
    site = make_site(areas, {"p": {"margin": 100}, "q": {"margin": 1}}, utilities=STEAM)
    assert made(site, daily("p", [480] * 5) + daily("q", [24] * 5)) == approx([240] * 5)


def test_transport_limits_by_weekday_and_date():
    site = one_area(product={"tank": {"max": 500}, "transport": {"sat": 0, "sun": 0, "2027-01-04": 150}})
    plan = planned(site, make_state(site), daily("p", [100] * 5))
    assert plan.shipped["p"] == approx([100, 0, 0, 150, 250])


def test_rate_levels():
    site = one_area({"rate_levels": [3, 6, 9]})
    assert made(site, daily("p", [240, 200, 100, 50, 144], "forecast")) == approx([216, 144, 72, 0, 144])


@pytest.mark.parametrize(("first", "hours"), [(date(2027, 3, 27), 23), (date(2027, 10, 30), 25)])
@pytest.mark.parametrize(("day_start", "changed"), [("00:00", 1), ("06:00", 0)])
def test_days_of_23_and_25_hours(first, hours, day_start, changed):
    site = one_area(days=3, info={"timezone": "Europe/Stockholm", "day_start": day_start})
    production = made(site, daily("p", [300] * 3, "forecast", first), time=f"{first}T{day_start}")
    assert production == approx([10 * (hours if day == changed else 24) for day in range(3)])


def test_a_plan_in_mid_day_counts_what_the_day_has_made_and_sold():
    site = one_area()
    today = {"made": {"a": 150}, "sold": {"p": 150}}
    state = make_state(site, time="2027-01-01T18:00", today=today, backlog={"p": 20})
    plan = planned(site, state, daily("p", [160] * 5))
    assert plan.production["a"][0] == plan.shipped["p"][0] == approx(180)
    assert plan.steps.rates["a"][0] == approx(5)
    assert plan.backlog["p"][0] == 0
    assert plan.earlier == state.today


def test_sales_already_made_use_up_the_forecast_and_the_transport():
    site = one_area({"min_rate": 0}, {"transport": {"2027-01-01": 130}})
    state = make_state(site, time="2027-01-01T12:00", today={"made": {"a": 100}, "sold": {"p": 100}})
    for forecast, expected in ((10, 60), (75, 75), (200, 90)):
        plan = planned(site, state, daily("p", [40]) + daily("p", [forecast], "forecast"))
        assert (plan.shipped["p"][0], plan.forecast_sales["p"][0]) == approx((40, expected))


def test_mid_day_with_no_record_of_the_day_assumes_no_delivery():
    site = one_area()
    plan = planned(site, make_state(site, time="2027-01-01T18:00"), daily("p", [100] * 5))
    assert (plan.production["a"][0], plan.backlog["p"][0]) == approx((60, 40))
    assert "has no `today`" in plan.warnings[0]


def test_a_first_day_of_one_second():
    site = chain({"max": 30})
    plan = planned(site, make_state(site, time="2027-01-01T23:59:59", today={}), FULL)
    assert plan.production["b"] == approx([10 / 3600, 240, 240, 240, 240])


def test_a_hold_is_kept_for_its_hours():
    holds = {"a": {"low": 4, "high": 4, "hours": 30}}
    assert made(one_area(), holds=holds) == approx([96, 204, 240, 240, 240])


def test_maintenance_ends_a_hold():
    site = one_area(maintenance=[work(48, 72)])
    assert made(site, holds={"a": {"low": 4, "high": 4}}) == approx([96, 96, 0, 240, 240])


def test_a_hold_gives_way_when_the_tank_is_full():
    site = one_area(product={"tank": {"max": 480, "target": 0}})
    plan = planned(site, make_state(site, holds={"a": {"low": 10, "high": 10}}), [])
    assert plan.status == "relaxed"
    assert sum(plan.production["a"]) == approx(480)
    assert "The hold of a at 10 t/h gives way from 2027-01-03 00:00" in plan.warnings[0]


def test_a_level_that_cannot_get_back_within_its_limits_is_named():
    site = one_area(product={"max_sales": 1, "tank": {"max": 100}})
    plan = planned(site, make_state(site, levels={"p": 160}), daily("p", [24] * 5))
    assert plan.status == "relaxed"
    assert plan.levels["p"][:3] == approx([136, 112, 88])
    assert plan.warnings == [
        "The tank of p is 60 t above its max of 100 t. That limit gives way until 2027-01-04 00:00."
    ]


def test_a_level_that_can_get_back_does_so_before_orders_are_shipped():
    site = one_area(product={"tank": {"min": 50, "max": 100}})
    plan = planned(site, make_state(site, levels={"p": -5}), daily("p", [240] * 5))
    assert plan.status == "optimal"
    assert (plan.levels["p"][0], plan.backlog["p"][0]) == approx((50, 55))
    assert "55 t below its min" in plan.warnings[0]


def test_no_area_is_stopped_to_mend_a_level_in_the_days_last_minutes():
    site = one_area({"shutdown_cost": 1000}, {"max_sales": 3, "tank": {"max": 100}})
    state = make_state(site, time="2027-01-01T23:50", levels={"p": 101}, today={})
    assert min(planned(site, state, daily("p", [72] * 5)).steps.rates["a"]) >= 2


def test_a_recycle_and_two_makers_of_one_product():
    areas = {
        "a": {"product": "p", "min_rate": 1, "max_rate": 10, "inputs": {"q": 0.2}},
        "b": {"product": "q", "min_rate": 0, "max_rate": 1, "inputs": {"p": 1.5}},
        "c": {"product": "q", "min_rate": 0, "max_rate": 5, "inputs": {"p": 2}},
    }
    site = make_site(areas, {"p": {"margin": 100}, "q": {"margin": 0}})
    plan = planned(site, make_state(site), FULL)
    assert plan.forecast_sales["p"] == approx([24 * (10 - 1.5 - 2)] * 5)


def test_with_no_min_rate_an_area_trickles_rather_than_pay_for_a_stop():
    site = one_area({"min_rate": 0, "startup_hours": 48}, {"tank": {"max": 1, "target": 0}})
    production = made(site, daily("p", [240, 0, 240, 240, 240], "forecast"))
    assert 0 < production[1] <= 1
    assert production[2] > 238


def test_lines_before_the_first_day_are_passed_over():
    site = one_area()
    plan = planned(site, make_state(site), daily("p", [100] * 7, first=FIRST - timedelta(2)))
    assert plan.shipped["p"] == approx([100] * 5)
    assert "2 order lines are dated before the plan's first day" in plan.warnings[0]


def test_an_empty_weights_table_leaves_only_stop_costs():
    site = one_area({"shutdown_cost": 7}, weights={})
    assert planned(site, make_state(site), []).objective == approx(7)


def test_a_day_that_is_split_for_another_reason_keeps_even_rates_and_sales():
    maintenance = [work(30, 36, area="a", available=0.9)]
    site = one_area(product={"tank": {"max": 500, "band": [250, 250]}}, maintenance=maintenance)
    steps = planned(site, make_state(site, rates={"a": 5}), daily("p", [120] * 5)).steps
    assert len(steps.ends) == 7
    assert steps.rates["a"] == steps.sales["p"] == approx([5] * 7)


def test_a_product_is_planned_beside_one_that_earns_ten_million_times_more():
    areas = {name: {"product": name, "min_rate": 0, "max_rate": 10} for name in "pq"}
    site = make_site(areas, {"p": {"margin": 0.3}, "q": {"margin": 3e6}})
    plan = planned(site, make_state(site, rates={"p": 0}), FULL + daily("q", [240] * 5))
    assert plan.forecast_sales["p"] == approx([240] * 5)
