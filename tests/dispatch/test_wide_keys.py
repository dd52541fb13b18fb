"""Each key of a site that makes, buys and sells, on a case that can be solved on paper."""

import pytest
from pytest import approx

from models.state import NOT_AVAILABLE
from tests.dispatch.sites import build, first, guarded, pair, short, works

VENT = {"utilities.steam.sell": {"price": 0}}
SPARE = {"outputs": {"steam": 1}, "min_rate": 5, "max_rate": 20, "utilities": {"gas": 1.5}}


def gave(advice):
    return {(g.limit, g.name): approx(g.amount) for g in advice.gave_way if g.hour == 0}


def test_a_made_utility_costs_its_fuel_until_its_makers_are_full():
    advice = guarded(works({"areas.boiler.max_rate": 40}))
    assert first(advice.rates) == approx({"dear": 10, "cheap": 10, "boiler": 30})
    assert (advice.profit[0], advice.bought["gas"][0], advice.prices["steam"][0]) == approx((1100, 30, 10))
    assert guarded(works({"areas.boiler.max_rate": 20})).prices["steam"][0] == approx(20)


@pytest.mark.parametrize(
    ("changes", "rates", "profit"),
    [
        ({"areas.dear.cost": {"per_unit": 3, "fixed": 7}}, {}, 1100 - 37),
        ({"areas.cheap.cost": 21, "areas.cheap.shutdown_cost": 0}, {"cheap": 0}, 900),
        ({"utilities.steam.demand": 6}, {"cheap": 7}, 1000 + 280 - 300),
        ({"utilities.steam.capacity": 8}, {"boiler": 22}, 1180),
        ({"utilities.gas.buy": {"price": 10, "max": 20}}, {"cheap": 5}, 1000),
        ({"utilities.gas.buy": [{"price": 10, "max": 20}, {"price": 15}]}, {"cheap": 10}, 1050),
        ({"utilities.gas.buy": [{"price": 10, "max": 20}, {"price": 25}]}, {"cheap": 5}, 1000),
        ({"utilities.steam.sell": {"price": 30, "max": 4}}, {"cheap": 8}, 1000 + 320 + 120 - 300),
        ({"products.gold.demand": 3}, {"dear": 10}, 800),
        (
            {"products.ore": {"buy": {"price": 5, "max": 12}}, "areas.dear.inputs": {"ore": 2}},
            {"dear": 6},
            680,
        ),
        (
            {"products.ash": {"sell": {"price": -4, "max": 3}}, "areas.dear.outputs": {"ash": 0.5}},
            {"dear": 6},
            728,
        ),
        ({"areas.dear.outputs": {"steam": 0.5}}, {"boiler": 25}, 1150),
        ({"limits.smoke": {"sum": {"boiler": 2, "dear": 1}, "max": 50}}, {"cheap": 5, "dear": 10}, 1000),
        ({"areas.dear.limits.pipe": {"sum": {"steam": 2}, "max": 8}}, {"dear": 4}, 560),
    ],
)
def test_one_key(changes, rates, profit):
    advice = guarded(works(changes))
    assert {name: advice.rates[name][0] for name in rates} == approx(rates)
    assert advice.profit == approx([profit] * 24)


def test_routes_fill_the_cheapest_first_within_their_ranges_and_the_blend():
    routes = {"waste": {"max_rate": 12}, "oil": {"cost": 14, "min_rate": 3}, "gas": {"utilities": {"gas": 1}}}
    changes = {"areas.boiler.utilities": {}, "areas.boiler.routes": routes}
    advice = guarded(works(changes))
    assert first(advice.routes["boiler"]) == approx({"waste": 12, "oil": 3, "gas": 15})
    assert advice.profit[0] == approx(1400 - 42 - 150)
    sulphur = {"areas.boiler.limits.sulphur": {"mean": {"waste": 4, "oil": 2, "gas": 0}, "max": 1}}
    assert first(guarded(works(changes | sulphur)).routes["boiler"]) == approx(
        {"waste": 6, "oil": 3, "gas": 21}
    )


@pytest.mark.parametrize(("shortfall_price", "bought", "profit"), [(4, 30, 1100 - 40), (12, 40, 1000)])
def test_take_or_pay_vents_only_where_the_penalty_is_above_the_price(shortfall_price, bought, profit):
    contract = {"price": 10, "min": 40, "shortfall_price": shortfall_price}
    advice = guarded(works(VENT | {"utilities.gas.buy": contract, "areas.boiler.max_rate": 50}))
    assert (advice.bought["gas"][0], advice.disposed["steam"][0]) == approx((bought, bought - 30))
    assert advice.profit[0] == approx(profit)


def test_a_share_scales_what_can_be_bought_and_at_zero_nothing_can():
    assert guarded(
        works({"utilities.gas.buy": {"price": 10, "max": 40}}), utilities=short(0.5, 2, "gas")
    ).bought["gas"][:3] == approx([20, 20, 30])
    assert guarded(works(), utilities=short(0, 2, "gas")).bought["gas"][0] == 0


def test_idle_terms_count_while_stopped_and_fixed_ones_while_running():
    spare = SPARE | {"utilities": {"gas": {"per_unit": 1.5, "fixed": 2, "idle": 1}}, "cost": {"idle": 3}}
    site = works({"areas.spare": spare})
    assert guarded(site, {"spare": 0}).profit[0] == approx(1100 - 10 - 3)
    assert guarded(site, areas={"boiler": 0}).profit[0] == approx(1000 + 200 - 320)


@pytest.mark.parametrize(("start_cost", "rate"), [(150, 10), (250, 0)])
def test_a_start_is_paid_once_and_only_where_it_pays(start_cost, rate):
    """For 4 hours, the spare's 10 t/h would earn 5 a tonne."""
    site = works({"areas.spare": SPARE | {"start_cost": start_cost}})
    advice = guarded(site, {"spare": 0}, areas={"boiler": [2 / 3] * 4 + [1]})
    assert advice.rates["spare"][:5] == approx([rate] * 4 + [0])
    assert advice.profit[:2] == approx([1000 + (5 * rate - start_cost) * bool(rate), 1000 + 5 * rate])


def test_min_run_hours_count_from_the_start():
    site = works({"areas.spare": SPARE | {"min_run_hours": 4}})
    assert guarded(site, up_hours={"spare": 1}).rates["spare"][:5] == [5, 5, 5, 0, 0]
    assert guarded(site).rates["spare"][0] == 0
    assert guarded(site, {"spare": 0}, areas={"boiler": [0, 1]}).rates["spare"][:5] == approx(
        [20, 5, 5, 5, 0]
    )


def test_a_cold_boiler_is_ordered_at_once_and_gives_nothing_until_it_is_warm():
    site, outage = works({"areas.spare": SPARE | {"warmup_hours": 2}}), {"boiler": [2 / 3] * 9 + [1]}
    advice = guarded(site, {"spare": 0}, areas=outage)
    assert (advice.rates["spare"][:3], advice.setpoint("spare")) == (approx([0, 0, 10]), approx(10))
    assert advice.reasons["spare"] == "Start now, to give 10 t/h from 02:00."
    later = guarded(site, {"spare": 0}, areas=outage, warming_hours={"spare": 1})
    assert later.rates["spare"][:2] == approx([0, 10])
    assert guarded(site, {"spare": 0}).starts == {}


def test_a_reserve_keeps_a_second_boiler_at_its_minimum():
    reserve = {"running": {"boiler": 1, "spare": 1}, "min": 2}
    advice = guarded(works({"areas.spare": SPARE, "limits.reserve": reserve}))
    assert (advice.rates["spare"][0], advice.rates["boiler"][0]) == approx((5, 25))


def test_a_negative_fixed_use_neither_makes_steam_nor_burns_a_surplus():
    """`cheap` uses 2 q - 8, and so none below 4."""
    clipped = {"areas.cheap.utilities": {"steam": {"per_unit": 2, "fixed": -8}}}
    slow = {"cheap": {"low": 2, "high": 2}}
    assert guarded(works(clipped), holds=slow).rates["boiler"][0] == approx(10)
    # With no vent, `dear`'s waste heat has only `cheap` to go to, which cannot sell more than 6.
    waste = {"areas.dear.utilities": {}, "areas.dear.outputs": {"steam": 1}, "products.lead.max_sales": 6}
    assert first(guarded(works(clipped | waste)).rates) == approx({"dear": 4, "cheap": 6, "boiler": 0})


@pytest.mark.parametrize(
    ("midnight", "demand"),
    [("2027-03-28T00:00+01:00", [1, 1, 5, 9, 9]), ("2027-10-31T00:00+02:00", [1, 1, 3, 5, 5, 9])],
)
def test_a_table_follows_the_local_clock_over_both_changes(midnight, demand):
    """In spring 02:30 is skipped, and counts from the jump to 03:00. In autumn it counts the first time."""
    table = {"utilities.steam.demand": {"00:00": 1, "02:30": 5, "04:00": 9}}
    site = works(table | {"site.timezone": "Europe/Berlin", "areas.boiler.max_rate": 50})
    for hour in range(4):
        boiler = guarded(site, time=midnight.replace("T00", f"T0{hour}")).rates["boiler"]
        assert boiler[: len(demand) - hour] == approx([30 + amount for amount in demand[hour:]])


def test_a_product_and_a_utility_that_share_a_name_stay_apart():
    changes = {
        "products.gas": {"margin": 7, "tank": {"max": 50}},
        "areas.well": {"product": "gas", "max_rate": 4},
    }
    advice = guarded(works(changes))
    assert (advice.sales["gas"][0], advice.bought["gas"][0], advice.levels["gas"][0]) == approx((4, 30, 25))
    assert advice.profit[0] == approx(1128)
    well = {"products.steam": {"margin": 7}, "areas.well": {"product": "steam", "max_rate": 4}}
    advice = guarded(pair(well), utilities=short(0.6, 2))
    assert (advice.sales["steam"][0], advice.rates["cheap"][0]) == approx((4, 4))


def test_a_suspected_area_keeps_its_setpoint_and_its_steam_but_makes_nothing():
    site = works({"areas.boiler.max_rate": 20})
    advice = guarded(site, {"cheap": 0}, setpoints={"cheap": 7}, suspected=["cheap"])
    assert first(advice.rates) == approx({"dear": 6, "cheap": 7, "boiler": 20})
    assert advice.sales["lead"][0] == 0
    assert "it may have stopped" in advice.reasons["cheap"]


def test_limits_give_way_in_their_order():
    floor = {"limits.floor": {"sum": {"dear": 1}, "min": 8}, "areas.cheap.shutdown_cost": 0}
    one = {"limits.one": {"running": {"dear": 1, "cheap": 1}, "max": 1}}
    committed, up = {"areas.cheap.min_run_hours": 6}, {"cheap": 1}
    stepped = guarded(
        works(floor | committed | {"areas.cheap.max_step": 1}), up_hours=up, areas={"boiler": 0.4}
    )
    assert gave(stepped) == {("max_step", "cheap"): 7}
    assert gave(guarded(works(floor | one | committed), up_hours=up)) == {("min_run_hours", "cheap"): 5}
    assert gave(guarded(works(floor | {"utilities.steam.demand": 25}))) == {("min", "floor"): 3}
    advice = guarded(works(floor | {"utilities.steam.demand": 34}))
    assert gave(advice) == {("min", "floor"): 8, ("demand", "steam"): 4}
    assert (advice.status, advice.unmet["steam"][0]) == ("relaxed", approx(4))


def test_a_max_gives_way_only_to_a_hold():
    site = works({"limits.cap": {"sum": {"boiler": 1}, "max": 20}, "utilities.steam.demand": 22})
    assert gave(guarded(site)) == {("demand", "steam"): 2}
    assert gave(guarded(site, holds={"boiler": {"low": 26, "high": 26}})) == {("max", "cap"): 6}


def steam_system(power_price=80, **spare):
    """A tonne through the turbine earns 8 in power, and loses half a tonne of steam."""
    valve = {"max_rate": 40, "utilities": {"hp": 1}, "outputs": {"steam": 1}, "swing": "steam"}
    turbine = {"min_rate": 4, "max_rate": 10, "utilities": {"hp": 1}, "outputs": {"steam": 0.5, "power": 0.1}}
    changes = {
        "utilities.hp": {},
        "utilities.power": {"unit": "MW", "demand": 5, "buy": {"price": power_price}},
    }
    changes |= {"areas.boiler.outputs": {"hp": 1}, "areas.boiler.max_rate": 40}
    changes |= {"areas.spare": SPARE | {"outputs": {"hp": 1}, "max_rate": 15} | spare}
    return works(
        changes | {"areas.valve": valve, "areas.turbine": turbine, "utilities.steam.tank": {"max": 20}}
    )


def test_a_trip_starts_the_spare_drops_the_turbine_draws_the_accumulator_and_cuts_the_cheapest_user():
    calm = {"dear": 10, "cheap": 10, "boiler": 35, "spare": 0, "valve": 25, "turbine": 10}
    assert first(guarded(steam_system(), calm).rates) == approx(calm)
    advice = guarded(steam_system(), calm, areas={"boiler": [0, 0, 1]})
    assert first(advice.rates) == approx(
        calm | {"cheap": 5, "boiler": 0, "spare": 15, "valve": 15, "turbine": 0}
    )
    assert advice.levels["steam"][:2] == approx([5, 0], abs=1e-6)
    assert advice.prices["steam"][0] == approx(20)
    assert advice.reasons["cheap"] == "Cut to 5 t/h until 02:00, because steam is short while boiler is out."
    assert advice.reasons["spare"] == "Start at 15 t/h until 02:00, because hp is needed while boiler is out."
    assert advice.reasons["turbine"] == "Stop until 02:00, because hp is short while boiler is out."
    assert advice.reasons["boiler"] == "Cut to 0 t/h until 02:00, because it is out of service."


def test_a_user_that_will_not_pay_for_the_spares_steam_is_told_of_the_trip():
    spare = SPARE | {"max_rate": 40, "utilities": {"gas": 3}}
    advice = guarded(works({"areas.spare": spare}), {"spare": 0}, areas={"boiler": [0, 0, 1]})
    assert (
        advice.reasons["cheap"] == "Cut to 2 t/h until 02:00, because steam costs more while boiler is out."
    )


def cells(**area):
    """5 to 15 t/h, at 2 MWh a tonne, for sales of 10 t/h from a tank that holds 40 t either way."""
    data = {
        "site": {"name": "Cells", "timezone": "UTC", "currency": "EUR"},
        "series": {"spot": {}},
        "utilities": {"power": {"unit": "MW", "buy": {"price": "spot"}}},
        "products": {"chlorine": {"margin": 2000, "max_sales": 10, "tank": {"max": 80}}},
        "areas": {"cells": {"product": "chlorine", "min_rate": 5, "max_rate": 15, "utilities": {"power": 2}}},
    }
    return build(data, {f"areas.cells.{key}": value for key, value in area.items()})


def test_production_moves_out_of_dear_hours_and_the_reason_names_the_price():
    site, spot = cells(shutdown_cost=1e5), [445] * 3 + [100] * 40
    advice = guarded(site, {"cells": 10}, time="2027-01-01T17:00", series={"spot": spot})
    assert advice.reasons["cells"] == "Cut to 5 t/h until 20:00, because power costs 445 EUR/MWh."
    assert advice.sales["chlorine"] == approx([10] * 24)
    assert (advice.series["spot"], advice.prices["power"]) == (spot[:24], approx(spot[:24]))


def test_a_stop_ahead_of_the_peak_names_the_peak_and_not_its_start_up_time():
    site, spot = cells(startup_hours=1), [150, 300, 800, 800] + [149] * 40
    reason = "until 04:00, because power will cost 800 EUR/MWh at 02:00."
    stopped = guarded(site, {"cells": 0}, down_hours={"cells": 1}, series={"spot": spot})
    assert stopped.reasons["cells"] == f"Stay stopped {reason}"


def test_rates_are_flat_where_prices_are():
    assert guarded(cells(), {"cells": 10}, series={"spot": 90}).rates["cells"] == approx([10] * 24)
    rates = guarded(cells(shutdown_cost=1e5), {"cells": 10}, series={"spot": [50] * 16 + [200] * 16 + [125]})
    assert rates.rates["cells"] == approx([12.5] * 16 + [5] * 8)


def test_a_trip_that_outlasts_the_horizon_is_named_while_the_accumulator_lasts():
    """The steam's price is then the same in every hour, so that no hour looks dear."""
    calm = {"dear": 10, "cheap": 10, "boiler": 0, "spare": 0, "valve": 25, "turbine": 10}
    tripped = {"boiler": {"low": 0, "high": 0, "hours": 24, "cause": NOT_AVAILABLE}}
    advice = guarded(steam_system(), calm, holds=tripped, levels={"steam": 20})
    assert advice.levels["steam"][0] > 0
    assert advice.reasons["cheap"].endswith("because steam is short while boiler is out.")


@pytest.mark.parametrize(("price", "advised", "rate"), [(51, 0, 0), (51, 10, 10), (80, 0, 10)])
def test_a_turbine_is_switched_against_the_advice_in_force_only_where_that_pays(price, advised, rate):
    """At 50 EUR/MWh its power just pays for the steam that it loses, so at 51 it gains 1 EUR an hour."""
    site = steam_system(price)
    rates = {"dear": 10, "cheap": 10, "boiler": 30, "spare": 0, "valve": 30, "turbine": 0}
    advice = guarded(site, rates, advised_rates=rates | {"turbine": advised})
    assert advice.rates["turbine"][0] == approx(rate)


def test_a_price_of_zero_in_a_shortage_is_put_down_to_the_stops():
    """Both areas need 6 t/h at their least rates, and there are 5. `dear` alone cannot use them all."""
    site = pair({"areas.dear.max_rate": 4})
    advice = guarded(site, utilities=short(5 / 30, 30))
    assert (first(advice.rates), advice.prices["steam"][0]) == (approx({"dear": 4, "cheap": 0}), 0)
    assert advice.price_reasons["steam"] == "The advised stops leave enough."
