"""The default objective, on cases that can be solved on paper."""

import copy

import numpy as np
import pytest
from pytest import approx

from models.dispatch.dispatcher import Dispatcher
from models.site import Site
from tests.dispatch.sites import advise, chain, first, pair, short
from tests.support.cases import case_site
from tests.support.dispatch_baselines import pyomo_loss
from tests.support.random_sites import calm_state, random_site, random_state, site_data


def test_the_area_that_earns_least_from_steam_is_cut_first():
    calm, advice = advise(pair()), advise(pair(), utilities=short(0.6, 5))
    assert advice.rates == {"dear": [10] * 24, "cheap": approx([4] * 5 + [10] * 19)}
    assert calm.value - advice.value == approx(5 * 6 * 40)


@pytest.mark.parametrize(("cost", "rates"), [(5000, [4, 2]), (100, [8, 0])])
def test_an_area_stops_only_if_that_pays(cost, rates):
    # With 8 t/h of steam, stopping `cheap` earns 800 - 480 an hour more, for 5 hours.
    advice = advise(pair({"areas.cheap.shutdown_cost": cost}), utilities=short(8 / 30, 5))
    assert list(first(advice.rates).values()) == approx(rates)


@pytest.mark.parametrize(("startup_hours", "stops"), [(40, True), (60, False)])
def test_a_start_up_time_is_priced_past_the_look_ahead(startup_hours, stops):
    # A stop gains 4 t/h of steam for 4 hours, at 1200 a tonne, and loses 400 for each hour after those.
    changes = {"products.gold.margin": 1200, "areas.cheap.shutdown_cost": 0}
    site = pair(changes | {"areas.cheap.startup_hours": startup_hours})
    assert (advise(site, utilities=short(8 / 30, 4)).rates["cheap"][0] == 0) == stops


def test_stock_keeps_the_valuable_area_running_and_is_then_put_back():
    advice = advise(chain(), utilities=short(0.4, 4))
    assert advice.rates["down"] == [8] * 24
    assert advice.levels["mid"][3] == approx(30 - 4 * 4)
    assert advice.levels["mid"][-1] == approx(30)


def test_stock_is_built_before_a_predicted_shortage():
    advice = advise(chain(), utilities=short(0.2, 6, after=10))
    assert advice.levels["mid"][9] >= 10 + 6 * 6 - 1e-6
    assert advice.rates["down"] == approx([8] * 24)


def test_a_low_tank_is_refilled_the_cheapest_way_and_stops_nothing():
    site = case_site("site-10/site.toml")
    advice = advise(site, levels=calm_state(site).levels | {"p1": 200})
    assert first(advice.rates) == {name: area.max_rate for name, area in site.areas.items()}
    assert advice.sales["p1"] == [0] * 24


def test_stock_that_the_advice_drew_is_put_back_in_time_even_at_a_cost():
    # Stopping sales of `mid` gives 72 t in 36 hours. The other 28 t must come from `down`.
    site = chain({"products.mid.tank": {"max": 400}})
    assert advise(site, levels={"mid": 100}).rates["down"] == [8] * 24
    assert sum(advise(site, levels={"mid": 100}, restoring={"mid": -100}).rates["down"]) == approx(192 - 28)


def test_a_stopped_area_serves_its_start_up_time():
    advice = advise(pair(), rates={"dear": 10, "cheap": -0.01}, down_hours={"cheap": 1.5})
    assert advice.rates["cheap"][:3] == [0, 0, 10]


def test_an_on_off_utility_stops_its_users_only_at_zero():
    site = pair({"utilities.air.kind": "on_off", "areas.cheap.utilities.air": 1})
    assert advise(site, utilities={"air": 0.01}).rates["cheap"] == [10] * 24
    assert advise(site, utilities=short(0, 1, "air")).rates["cheap"][:5] == [0, 0, 0, 0, 10]


def test_step_limits_count_from_the_setpoint_and_ramp_ahead_of_a_shortage():
    site = pair({"areas.cheap.max_step": 2})
    assert advise(site, setpoints={"cheap": 3}).rates["cheap"][:4] == approx([5, 7, 9, 10])
    advice = advise(site, utilities=short(0.6, 2, after=3))
    assert advice.rates["cheap"][:8] == approx([10, 8, 6, 4, 4, 6, 8, 10])
    assert advice.status == "optimal"


def test_a_step_limit_gives_way_before_an_area_is_stopped():
    advice = advise(pair({"areas.cheap.max_step": 1, "areas.dear.max_step": 1}), utilities=short(0.7, 2))
    assert first(advice.rates) == approx({"dear": 9, "cheap": 6})
    assert [(gave.limit, gave.name, gave.hour) for gave in advice.gave_way] == [("max_step", "cheap", 0)]


def test_holds_beat_the_utility_by_as_little_as_they_can():
    holds = {name: {"low": 2, "high": 10, "hours": 1} for name in ("dear", "cheap")}
    advice = advise(pair(), utilities=short(0.1, 3), holds=holds)
    assert [advice.rates[name][:2] for name in holds] == [[2, approx(3)], [2, 0]]
    assert [(gave.limit, gave.hour, gave.amount) for gave in advice.gave_way] == [("utility", 0, approx(3))]


def test_an_area_held_running_without_its_on_off_utility_runs_at_its_least():
    site = pair({"utilities.air.kind": "on_off", "areas.cheap.utilities.air": 1})
    advice = advise(site, utilities=short(0, 2, "air"), holds={"cheap": {"low": 2, "high": 10, "hours": 1}})
    assert advice.rates["cheap"][:2] == [2, 0]
    assert advice.warnings[0] == "Utility air is off now (hour 0), yet an area that needs it is held running."


def test_the_rest_adapt_to_a_held_area():
    advice = advise(pair(), utilities=short(0.7, 3), holds={"cheap": {"low": 9, "high": 9}})
    assert first(advice.rates) == approx({"dear": 3, "cheap": 9})


def test_an_overfull_tank_is_brought_back_without_a_stop():
    advice = advise(chain(), levels={"mid": 75})
    assert advice.levels["mid"][:3] == approx([65, 55, 50])
    assert advice.rates["up"][0] == 2
    assert [(gave.limit, gave.amount) for gave in advice.gave_way] == [("tank_max", approx(15))]


def test_maintenance_of_an_area_and_of_a_utility():
    area = {"area": "dear", "start": "2027-01-01T03:30", "end": "2027-01-01T05:00", "available": 0.5}
    boiler = {"utility": "steam", "start": "2027-01-01T07:00", "end": "2027-01-01T08:00", "available": 0.6}
    advice = advise(pair({"maintenance": [area, boiler]}))
    assert advice.rates["dear"][:5] == [10, 10, 5, 5, 10]
    assert advice.rates["cheap"][5:8] == approx([10, 4, 10])


def test_transport_limits_what_is_left_of_the_day():
    site = chain({"products.mid.transport": {"fri": 30}})
    advice = advise(site, time="2027-01-01T14:00", today={"sold": {"mid": 25}})
    assert sum(advice.sales["mid"][:10]) == approx(5)


PLAN = {"rates": {"dear": 6, "cheap": 5}, "sales": {"gold": 6, "lead": 5}}


def test_no_more_is_made_than_the_plan_sells():
    advice = advise(pair(), rates=PLAN["rates"], reference=PLAN, utilities=short(0.4, 2))
    assert advice.rates == {"dear": [6] * 24, "cheap": approx([3] * 2 + [5] * 22)}


def test_what_is_owed_is_caught_up_within_the_day_and_no_more_is_sold():
    owed = {"gold": [6 * 23] * 23 + [6 * 47], "lead": [5 * 23] * 23 + [5 * 47]}
    advice = advise(
        pair(), rates=PLAN["rates"], reference=PLAN | {"sales_limit": owed}, utilities=short(0.3, 6)
    )
    assert advice.sales["lead"][0] < 5
    assert {name: sum(sales[:23]) for name, sales in advice.sales.items()} == approx(
        {"gold": 138, "lead": 115}
    )


def test_the_plans_stop_and_restart_are_followed():
    rates = [10] * 2 + [0] * 8 + [10]
    advice = advise(pair(), reference={"rates": {"cheap": rates}, "sales": {"lead": rates}})
    assert advice.rates["cheap"][:11] == rates


def test_stock_that_the_plan_builds_is_not_sold():
    levels = np.minimum(30 + 2 * np.arange(1, 30), 48).tolist()
    reference = {"sales": {"mid": [0] * 9 + [2]}, "levels": {"mid": levels}, "sales_limit": {"mid": 1000}}
    advice = advise(chain(), reference=reference, utilities=short(0.9, 1))
    assert advice.levels["mid"][8] == approx(48 - 1)


@pytest.mark.parametrize("seed", range(4))
def test_steps_of_several_hours_lose_little_against_an_hourly_milp(seed):
    rng = np.random.default_rng(seed)
    site = random_site(rng, 4, wild=False)
    dispatcher, state = Dispatcher(site), calm_state(site, utilities=short(rng.uniform(0.2, 0.6), 5))
    loss = dispatcher.solve(calm_state(site)).value - dispatcher.solve(state).value
    assert loss == approx(pyomo_loss(dispatcher, state, 41, 60), rel=0.01)


def in_other_units(data, state, mass, money, utility):
    data, state = copy.deepcopy(data), state.model_dump()

    def scale(table, factor, *keys):
        for key in table.keys() & (keys or table.keys()):
            table[key] = (np.array(table[key]) * factor).tolist()

    for area in data["areas"].values():
        scale(area, mass, "min_rate", "max_rate", "max_step")
        scale(area, money, "shutdown_cost")
        for use in (use for use in area.get("utilities", {}).values() if isinstance(use, dict)):
            use.update(per_unit=use["per_unit"] * utility / mass, fixed=use["fixed"] * utility)
    for product in data["products"].values():
        scale(product, money / mass, "margin")
        scale(product, mass, "max_sales")
        scale(product.get("tank", {}), mass)
        scale(product.get("transport", {}), mass)
    for table in data["utilities"].values():
        scale(table, utility, "capacity")
    for table in (state["rates"], state["levels"], state["setpoints"], *(state["reference"] or {}).values()):
        scale(table, mass)
    for hold in state["holds"].values():
        scale(hold, mass, "low", "high")
    site = Site.parse(data, "site")
    return site, calm_state(site, **state)


@pytest.mark.parametrize("seed", range(12))
def test_advice_is_the_same_in_any_units(seed):
    rng = np.random.default_rng(seed)
    data = site_data(rng, 4)
    site = Site.parse(data, "site")
    state = random_state(rng, site)
    advice = Dispatcher(site).solve(state, time_limit=600)
    other, restated = in_other_units(data, state, mass=1000, money=0.0071, utility=3.6e4)
    same = Dispatcher(other).solve(restated, time_limit=600)
    for key in ("rates", "sales"):
        assert first(getattr(same, key)) == approx(
            {n: 1000 * v for n, v in first(getattr(advice, key)).items()}, abs=1
        )
    assert same.value == approx(advice.value * 0.0071, rel=1e-4)


def test_earlier_solves_do_not_change_the_answer():
    site = case_site("site-10/site.toml")
    state, used = calm_state(site, utilities=short(0.45, 6, "cooling_water")), Dispatcher(site)
    used.solve(calm_state(site, utilities=short(0, 3, "hp_steam")))
    assert used.solve(state) == Dispatcher(site).solve(state)
