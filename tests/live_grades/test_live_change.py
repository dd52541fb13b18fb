"""The real agent takes the simulated reactor from grade 5 to grade 2, and then through faults."""

from pathlib import Path

import pytest
from asyncua import sync, ua

from tests.support.grades import GRADES, SALES, graded_site, grades_when
from tests.support.programs import free_port, wait_for
from tests.support.rig import Rig
from tests.support.sites import MIDNIGHT, merged

pytestmark = pytest.mark.long

NUMBERS = ("valid", "present", "next", "hours_to_change")


def dcs_shows(rig, *numbers):
    def shown():
        return (
            rig.dcs.tag("opcua.valid")
            and tuple(rig.dcs.tag(f"{GRADES}.{n}") for n in NUMBERS[: len(numbers)]) == numbers
        )

    wait_for(shown, 60, f"the DCS to show {numbers}")


def history(rig, signal, measurement="advice"):
    values = rig.get(f"history?measurement={measurement}&signal={GRADES}.{signal}&hours=100")["values"]
    return [value for value in values if value is not None]


def test_a_scheduled_change_ends_on_spec(tmp_path):
    nodes = f"opc.tcp://127.0.0.1:{free_port()}"
    data = merged(graded_site(tmp_path, MIDNIGHT), {"opcua": {"bad_input_seconds": 0.2}})
    with Rig(
        tmp_path,
        merged(data, {"hmi": {"opcua": nodes, "security": "none"}}),
        speed=720,
        scenario={"lag_minutes": 0},
        start=MIDNIGHT,
    ) as rig:
        begun = grades_when(rig, lambda g: g["valid"] and g["changing"], "the change to begin")
        dcs_shows(rig, 1, 5, 2, 0)
        assert rig.get("status")["areas"]["reactor"]["by_grade"]
        schedule = rig.get("grades")["schedules"]["reactor"]
        assert [(change["source"], change["target"]) for change in schedule["changes"]] == [("5", "2")]
        assert schedule["slots"][0]["stocks_kg"]["1"] == pytest.approx(60_000)  # its tag reads 60 t

        grades_when(rig, lambda g: g["valid"] and g["present"] == "2" and g["on_spec"], "grade 2")
        dcs_shows(rig, 1, 2, 2, -1)
        wait_for(
            lambda: rig.dcs.get("Grades.reactor.Stocks.2") > 70_500, what="product within grade 2's limits"
        )
        assert 8000 + 2500 < rig.dcs.get("Grades.reactor.Stocks.6") < 8000 + 3 * 3671  # the table has 3671 kg
        with sync.Client(nodes, timeout=30) as client:
            index = client.get_namespace_index("urn:sitepilot")

            def node(name):
                found = client.get_node(ua.NodeId(f"Areas.reactor.Grades.{name}", index))
                return found.read_data_value(raise_on_bad_status=False)

            wait_for(lambda: node("Present").Value.Value == "2" and node("Present").StatusCode.is_good())
            assert (
                0.2 < node("Setpoints.catalyst").Value.Value < 2 and node("Schedule").Value.Value[-1] == "2"
            )

            # A bad analyser ends this area's advice, and leaves the rest of the site's valid.
            rig.dcs.set(f"Tags.{GRADES}.measurement.density.Fault", "bad")
            assert "AI120" in grades_when(rig, lambda g: "bad input" in g["message"], "the fault")["message"]
            dcs_shows(rig, 0)
            wait_for(lambda: not node("Valid").Value.Value and not node("Present").StatusCode.is_good())
        rig.dcs.set(f"Tags.{GRADES}.measurement.density.Fault", "")
        dcs_shows(rig, 1, 2)

        rig.dcs.set(f"Tags.{GRADES}.setpoint.catalyst.Fault", "zero")
        grades_when(rig, lambda g: "catalyst seems stuck at 0" in g["message"], "the stuck setpoint")
        rig.dcs.set(f"Tags.{GRADES}.setpoint.catalyst.Fault", "")
        dcs_shows(rig, 1, 2)

        controller = rig.solver("control")
        controller.suspend()
        dcs_shows(rig, 0)
        controller.resume()
        (tmp_path / "market" / "sales.csv").write_text(SALES + "1,1,much,1.5,39,1\n")
        rig.wait_status(lambda s: any("last good one stays" in alarm for alarm in s["alarms"]), "the refusal")
        dcs_shows(rig, 1, 2)

        wait_for(lambda: set(history(rig, "present")) == {5, 2} and set(history(rig, "valid")) == {0, 1})
        assert max(history(rig, "advice.butylene")) > 100  # it overshoots the 52 kg/h of grade 2
        assert history(rig, "measurement.density", "process")[0] == pytest.approx(943, abs=0.5)
        assert rig.dcs.get("RefusedWrites") == 0 and begun["change"]["mode"] == 1
        loaded = Path(f"/proc/{rig.agent.pid}/maps").read_text()
        assert not any(name in loaded for name in ("highspy", "osqp", "scipy/", "casadi"))
