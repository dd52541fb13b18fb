"""The default weights."""

import numpy as np
import pytest
from pytest import approx

from models.site import Site
from tests.support.plans import FIRST, daily, make_site, make_state, one_area, planned, random_case

TANK = {"tank": {"max": 1000, "band": [400, 600]}}


def default_site(area=None, product=TANK, days=10):
    return one_area(
        {"shutdown_cost": 100, "startup_hours": 48} | (area or {}), product, days=days, weights=None
    )


def in_other_units(site, mass, money):
    data = site.model_dump(exclude_unset=True)
    for area in data["areas"].values():
        area |= {key: area[key] * mass for key in ("min_rate", "max_rate", "max_step") if key in area}
        area["shutdown_cost"] *= money
        for use in area.get("utilities", {}).values():
            use["per_unit"] /= mass
    for product in data["products"].values():
        product["margin"] *= money / mass
        product |= {key: product[key] * mass for key in ("max_sales",) if key in product}
        for key in {"tank", "transport"} & product.keys():
            product[key] = {name: (np.array(value) * mass).tolist() for name, value in product[key].items()}
    return Site.parse(data, "converted")


@pytest.mark.parametrize(
    ("seed", "mass", "money"), [(1, 1000, 1), (2, 1, 11.3), (3, 2204.6, 1e-3), (5, 1e-3, 1e3)]
)
def test_the_plan_is_the_same_in_any_mass_unit_and_currency(seed, mass, money):
    site, orders = random_case(np.random.default_rng(seed), 4, 5, weights=None)
    plan = planned(site, make_state(site), orders)
    other = in_other_units(site, mass, money)
    same = planned(
        other, make_state(other), [line._replace(quantity=line.quantity * mass) for line in orders]
    )
    assert same.objective / money == approx(plan.objective, rel=1e-6)
    for name, amounts in plan.production.items():
        assert np.divide(same.production[name], mass) == approx(amounts, rel=1e-6)


@pytest.mark.parametrize("kind", ["order", "forecast"])
@pytest.mark.parametrize("order_days", [1, 4, 10, 40])
def test_steady_demand_gives_a_steady_plan_wherever_the_orders_end(order_days, kind):
    site = default_site()
    plan = planned(site, make_state(site, rates={"a": 5}), daily("p", [120] * order_days, kind))
    assert plan.production["a"] == approx([120] * 10)
    assert plan.levels["p"] == approx([500] * 10)
    assert [(day - FIRST).days for day in plan.assumed_from.values()] == [order_days] * (order_days < 10)
    assert any("The orders end" in warning for warning in plan.warnings) == (order_days < 10)


def test_stock_is_not_sold_off_to_forecasts():
    site = default_site()
    plan = planned(site, make_state(site), daily("p", [400] * 40, "forecast"))
    assert plan.levels["p"] == approx([500] * 10)


def test_an_intermediate_is_not_used_up_because_its_product_earns_more():
    areas = {
        "a": {"product": "feed", "min_rate": 2, "max_rate": 5},
        "b": {"product": "p", "min_rate": 2, "max_rate": 30, "inputs": {"feed": 0.5}},
    }
    site = make_site(areas, {"feed": {"margin": 1} | TANK, "p": {"margin": 900}}, weights=None)
    plan = planned(site, make_state(site, rates={"b": 10}), daily("p", [700] * 40, "forecast"))
    assert plan.levels["feed"] == approx([500] * 5)


def test_stock_serves_a_firm_order_and_is_then_made_good():
    site = default_site()
    plan = planned(site, make_state(site, rates={"a": 5}), daily("p", [600] + [120] * 39))
    assert plan.backlog["p"] == [0] * 10
    assert plan.levels["p"][0] < 200
    assert 400 <= plan.levels["p"][-1] <= 600


def test_maintenance_just_past_the_horizon_is_prepared_for():
    maintenance = [{"area": "a", "start": "2027-01-06T00:00", "end": "2027-01-08T00:00"}]
    site = one_area(product={"tank": {"max": 1000, "target": 100}}, weights=None, maintenance=maintenance)
    assert planned(site, make_state(site), daily("p", [150] * 40)).levels["p"][-1] >= 300 - 1e-6


@pytest.mark.parametrize("margin", [0, -20])
def test_orders_are_filled_whatever_the_margin_but_no_forecast_at_a_loss(margin):
    site = default_site(product=TANK | {"margin": margin})
    plan = planned(site, make_state(site), daily("p", [120] * 40) + daily("p", [50] * 40, "forecast"))
    assert plan.backlog["p"] == [0] * 10
    assert margin == 0 or sum(plan.forecast_sales["p"]) == 0


def test_firm_orders_come_before_better_paid_forecasts():
    areas = {
        name: {"product": name, "min_rate": 0, "max_rate": 10, "utilities": {"steam": 1}} for name in "pq"
    }
    products = {"p": {"margin": 100}, "q": {"margin": 300}}
    site = make_site(areas, products, weights=None, utilities={"steam": {"capacity": 10}})
    plan = planned(site, make_state(site), daily("p", [200] * 20) + daily("q", [200] * 20, "forecast"))
    assert plan.shipped["p"] == approx([200] * 5)
    assert plan.forecast_sales["q"] == approx([40] * 5)


def test_a_product_whose_lines_stop_early_has_no_demand_and_one_far_line_hides_no_end():
    areas = {name: {"product": name, "min_rate": 0, "max_rate": 10} for name in "pqrs"}
    site = make_site(areas, {name: {"margin": 100} for name in "pqrs"}, days=25, weights=None)
    orders = daily("p", [100] * 20) + daily("q", [100] * 20) + daily("r", [100]) + daily("s", [1] * 90)[-1:]
    plan = planned(site, make_state(site), orders)
    assert plan.assumed_from.keys() == {"p", "q"}
    assert plan.production["p"] == approx([100] * 25)
    assert plan.production["r"][1:] == [0] * 24


def test_given_weights_assume_nothing():
    site = one_area()
    plan = planned(site, make_state(site), daily("p", [120] * 2))
    assert plan.production["a"] == approx([120, 120, 0, 0, 0])
