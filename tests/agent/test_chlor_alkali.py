"""A works with its own boiler house and a price file, live between the simulator and a real InfluxDB.

The tests follow one another on one plant. A plant minute is a second.
"""

import json

import pytest

from tests.support.influx import InfluxDB
from tests.support.programs import sitepilot, wait_for
from tests.support.rig import Rig
from tests.support.sites import merged
from tests.support.works import FIRST_RATES, START, chlor_alkali, price_file

pytestmark = pytest.mark.long

CHEAP, DEAR = [40] * 12, [900] * 3 + [40] * 9


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture(scope="module")
def rig(tmp_path_factory, influx):
    folder = tmp_path_factory.mktemp("works")
    (folder / "prices.csv").write_text(price_file(CHEAP))
    changes = {"history": {"url": influx.url, "bucket": "plant"}, "dispatch": {"horizon_hours": 12}}
    scenario = {"initial": {"rates": FIRST_RATES}, "lag_minutes": 0, "trip_minutes": 600}
    with Rig(folder, merged(chlor_alkali(), changes), speed=60, start=START, scenario=scenario) as rig:
        rig.wait_valid()
        yield rig


def advice_when(rig, condition):
    return wait_for(lambda: (advice := rig.get("advice")).get("valid") and condition(advice) and advice, 90)


def accept(rig, area):
    wait_for(lambda: rig.act("accept", area=area, sequence=rig.get("status")["sequence"])[0] == 200)


def test_the_plant_follows_rates_and_routes_and_the_swing_area_gets_no_setpoint(rig):
    wait_for(lambda: rig.dcs.get("Areas.cells_b.Setpoint") > 9)
    gas, hydrogen = (rig.dcs.tag(f"areas.boiler_1.routes.{fuel}.advice") for fuel in ("gas", "hydrogen"))
    assert gas + hydrogen == pytest.approx(rig.dcs.tag("areas.boiler_1.advice"), abs=0.01)
    assert hydrogen > 15  # it costs nothing, and 24 t/h of chlorine give enough for 23 t/h of steam
    assert "areas.letdown.advice" not in [signal.name for signal in rig.site.signals()]
    assert rig.get("status")["alarms"] == []


def test_new_prices_bring_new_advice_and_outlast_a_broken_file_and_a_crash(rig):
    (rig.folder / "prices.csv").write_text(price_file(DEAR))
    advice = advice_when(rig, lambda a: a["series"]["power_price"][0] == 900)
    assert advice["rates"]["cells_a"][0] + advice["rates"]["cells_b"][0] <= 10.01

    (rig.folder / "prices.csv").write_text("<html>Service unavailable</html>")
    rig.wait_status(lambda s: any("The last good values stay in force" in alarm for alarm in s["alarms"]))
    rig.kill_agent()
    rig.start_agent()
    status = rig.wait_status(lambda s: s["valid"] and any("prices.csv" in alarm for alarm in s["alarms"]), 90)
    assert rig.get("advice")["series"]["power_price"][0] == 900

    (rig.folder / "prices.csv").write_text(price_file(CHEAP))
    advice_when(rig, lambda a: a["series"]["power_price"][0] == 40 and a["sequence"] > status["sequence"])
    rig.wait_status(lambda s: not s["alarms"])


def test_a_bundle_repeats_the_advice_without_the_price_file(rig, tmp_path):
    bundle = tmp_path / "bundle"
    assert sitepilot("bundle", rig.site_path, bundle, "--state-dir", rig.state_dir).code == 0
    assert not any(word in (bundle / "site.toml").read_text() for word in ("_tag", "prices.csv"))
    again = sitepilot("advise", bundle / "site.toml", "--state", bundle / "state.json", "--json")
    again, saved = json.loads(again.out), json.loads((bundle / "result.json").read_text())
    assert again["series"] == saved["series"]
    assert again["value"] == pytest.approx(saved["value"], abs=0.005 * 12 * 26 * 380)


def test_a_boiler_trip_starts_the_spare_once_accepted_and_a_prediction_ends_the_hold(rig):
    rig.dcs.set("Areas.boiler_1.Available", False)
    status = rig.wait_status(
        lambda s: s["valid"] and s["areas"]["boiler_2"]["waiting"] == "restart", seconds=90
    )
    assert not any(area["meter_doubt"] for area in status["areas"].values())
    assert rig.dcs.tag("areas.boiler_2.advice") == rig.dcs.tag("areas.boiler_1.advice") == 0
    # Waste heat gives at most 6 t/h, and the demand is 8.
    assert any("the demand for lp_steam is not met" in alarm for alarm in status["alarms"])

    outage = {"area": "boiler_1", "hours": 7, "available": 0}
    preview = rig.act("what-if", **outage)[1]
    assert not any(preview["without"]["rates"]["boiler_1"])
    assert not any(preview["advice"]["rates"]["boiler_1"][:7]) and preview["advice"]["rates"]["boiler_1"][-1]
    assert rig.act("predict", **outage)[0] == 200
    advice_when(rig, lambda a: a["rates"]["boiler_1"][-1] > 0)

    accept(rig, "boiler_2")
    wait_for(lambda: rig.dcs.get("Areas.boiler_2.Rate") > 0 and rig.dcs.get("Utilities.lp_steam.Unmet") < 0.1)
    rig.wait_status(lambda s: s["valid"] and not s["alarms"], seconds=90)
    assert rig.act("withdraw", area="boiler_1")[0] == 200
    assert rig.act("withdraw", area="boiler_1")[0] == 409
    assert rig.dcs.get("RefusedWrites") == 0


def test_the_history_has_the_results(rig, influx):
    assert rig.stop_agent() == 0
    values = lambda signal: [point["value"] for point in influx.points("advice", signal)]  # noqa: E731
    assert {40, 900} <= set(values("series.power_price.value"))
    assert values("utilities.power.price") == pytest.approx(values("series.power_price.value"), rel=1e-3)
    chlorine = map(sum, zip(values("areas.cells_a.rate"), values("areas.cells_b.rate"), strict=True))
    assert values("products.salt.bought") == pytest.approx([1.7 * rate for rate in chlorine], abs=0.01)
    assert max(values("areas.boiler_1.routes.hydrogen.rate")) > 15 and max(values("site.profit")) > 0
    assert values("utilities.hydrogen.disposed")[-1] > 0 and values("areas.boiler_2.setpoint")[-1] > 0
    assert influx.points("process", "utilities.gas.flow") and influx.points("process", "areas.letdown.rate")
    assert not any(
        word in point["text"] for point in influx.points("events") for word in ("guard", "fallback")
    )
