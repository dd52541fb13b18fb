"""A header, a cold spare, an accumulator and a measured demand, on the real agent and its HMI nodes.

The tests follow one another on one plant. A plant hour is six seconds.
"""

import pytest
from asyncua import sync, ua

from tests.support.programs import free_port, wait_for
from tests.support.rig import Rig
from tests.support.sites import merged
from tests.support.works import BOILER_HOUSE, START, with_tags

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    changes = {
        "areas": {"boiler": {"available_tag": None, "startup_hours": 100}, "spare": {"setpoint_tag": "s=SP"}},
        "utilities": {"lp": {"header": {"normal": 4, "deadband": 0.1, "gain": 5}, "delay_seconds": 0.5}},
        "dispatch": {"horizon_hours": 6},
        "opcua": {"bad_input_seconds": 0.2},
        "hmi": {"opcua": f"opc.tcp://127.0.0.1:{free_port()}", "security": "none"},
    }
    scenario = {"series": {"town": 4}, "lag_minutes": 0, "noise": False, "trip_minutes": 1440}
    data = merged(with_tags(merged(BOILER_HOUSE, {"utilities": changes.pop("utilities")})), changes)
    with Rig(tmp_path_factory.mktemp("house"), data, speed=600, start=START, scenario=scenario) as rig:
        rig.wait_valid()
        yield rig


def written(rig, area, rate):
    wait_for(lambda: rig.dcs.tag(f"areas.{area}.advice") == pytest.approx(rate, abs=0.01), 60, area)


def test_the_nodes_and_metrics_show_the_results(rig):
    # 24 t/h of steam: 4 from waste, and 20 from gas at 10. The reactor earns 500 and the turbine 50.
    expected = {
        "Status.Profit": 500 + 50 - 200,
        "Areas.boiler.Routes.waste.Advice": 4,
        "Areas.spare.WarmUp": 0,
        "Utilities.gas.Bought": 20,
        "Utilities.lp.Price": 10,
        "Utilities.lp.Disposed": 0,
        "Series.town.Value": 4,
    }
    with sync.Client(rig.site.hmi.opcua, timeout=30) as client:
        read = lambda name: client.get_node(ua.NodeId(name, 2)).read_value()  # noqa: E731
        wait_for(lambda: read("Status.Valid"))
        assert {name: read(name) for name in expected} == pytest.approx(expected, abs=0.1)
        assert read("Utilities.air.LevelTrajectory")[0] == pytest.approx(50, abs=2)
        assert read("Utilities.air.PriceReason") and not read("Utilities.lp.PriceReason")
    metrics = dict(line.rsplit(" ", 1) for line in rig.request("/metrics")[1].splitlines() if line[0] != "#")
    assert float(metrics['sitepilot_advised_bought{commodity="gas"}']) == pytest.approx(20, abs=0.1)
    assert float(metrics['sitepilot_advised_route_rate{area="boiler",route="waste"}']) == pytest.approx(4)


def test_a_measured_demand_moves_the_boiler_and_bad_meters_do_not_end_the_advice(rig):
    faults = ["Tags.utilities.lp.flow.Fault", "Tags.areas.boiler.routes.gas.rate.Fault"]
    for control in faults:
        rig.dcs.set(control, "bad")
    rig.wait_status(lambda s: s["valid"] and any("does without" in alarm for alarm in s["alarms"]))
    rig.dcs.set("Series.town", 6.0)
    written(rig, "boiler", 26)
    wait_for(lambda: rig.dcs.get("Areas.letdown.Rate") == pytest.approx(16, abs=0.01))
    for control in faults:
        rig.dcs.set(control, "")


def test_a_draw_that_only_the_header_shows_is_made_up_by_the_boiler(rig):
    rig.dcs.set("Tags.series.town.value.Fault", "frozen")
    rig.dcs.set("Series.town", 9.0)
    wait_for(lambda: rig.dcs.tag("areas.boiler.advice") > 28)
    assert any("lp lacks" in event["text"] for event in rig.get("events")["events"])
    rig.dcs.set("Series.town", 6.0)
    rig.dcs.set("Tags.series.town.value.Fault", "")


def test_after_a_trip_that_no_flag_shows_the_cold_spare_warms_up_once_accepted(rig):
    rig.dcs.set("Areas.boiler.Trip", True)
    status = rig.wait_status(lambda s: s["valid"] and s["areas"]["spare"]["waiting"] == "restart")
    assert status["areas"]["boiler"]["running"] is False and rig.dcs.tag("areas.spare.advice") == 0
    assert rig.dcs.get("Areas.spare.Setpoint") == 0

    wait_for(lambda: rig.act("accept", area="spare", sequence=rig.get("status")["sequence"])[0] == 200)
    wait_for(lambda: rig.dcs.get("Areas.spare.Setpoint") > 0)
    ordered = rig.dcs.get("Hour")
    assert rig.dcs.get("Areas.spare.Rate") == 0
    wait_for(lambda: rig.dcs.get("Areas.spare.Rate") > 0)
    assert rig.dcs.get("Hour") - ordered > 0.8
    wait_for(lambda: rig.dcs.get("Utilities.lp.Unmet") == 0)
    assert not any("shows no start" in event["text"] for event in rig.get("events")["events"])
    assert not any(
        word in event["text"] for event in rig.get("events")["events"] for word in ("guard", "fallback")
    )
