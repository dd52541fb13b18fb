"""On a DCS that is not our simulator: node-opcua, with only Float and Int32 nodes."""

import shutil
import signal
from datetime import UTC, datetime
from pathlib import Path

import pytest

from agent.opcua.session import SIMULATOR
from models.days import HOUR
from models.grades import polyethylene as built_in
from tests.support.dcs import NodeDcs
from tests.support.grades import GRADES, UNSTEERED, graded_site, grades_when, with_grades
from tests.support.programs import sitepilot, wait_for
from tests.support.reactor import polyethylene
from tests.support.rig import Rig
from tests.support.sites import merged

pytestmark = pytest.mark.long

STEADY = polyethylene()[1].grade("5").values
INTEGERS = [f"{GRADES}.{name}" for name in ("valid", "present", "next", "hours_to_change", "advice.hydrogen")]


def calm(site):
    grades = site.areas["reactor"].grades
    values = {"areas.reactor.rate": 3.29, "areas.wax.rate": 1.8, "areas.compounding.rate": 2.5}
    values |= {"products.wax.level": 30, "products.masterbatch.level": 40, "tags.grade": 5}
    values |= {"utilities.steam.signal": 12, "utilities.cooling_water.signal": 20}
    for role, names in (("measurement", grades.measurement_tags), ("setpoint", grades.setpoint_tags)):
        values |= {f"{GRADES}.{role}.{name}": STEADY[name] for name in names}
    values |= {f"{GRADES}.stock.{label}": 60 for label in grades.stock_tags}
    return values | {
        f"{GRADES}.material.{name}": kg
        for name, kg in (("ethylene", 500), ("butylene", 30), ("hydrogen", 0.3))
    }


def test_only_the_sites_own_model_may_steer_a_plant(tmp_path):
    hydrogen = {"hydrogen": {"node": "s=FIC132.ADV", "scale": 0.001}}
    # The change of this slot has been due for five minutes, and is still in time.
    data = graded_site(tmp_path, datetime.now(UTC) - 0.6 * HOUR, advice_tags=hydrogen)
    # Borrowing the simulator's namespace must not be enough.
    rig = Rig(
        tmp_path,
        merged(data, {"opcua": {"namespace": SIMULATOR}, "history": {"tags": {"grade": "s=GRADE"}}}),
        simulate=False,
    )
    with (
        rig,
        NodeDcs(
            rig.site, tmp_path, calm(rig.site), types=dict.fromkeys([*INTEGERS, "opcua.valid"], "Int32")
        ) as dcs,
    ):

        def shows(*numbers):
            wait_for(
                lambda: [dcs.get(name) for name in INTEGERS[: len(numbers)]] == list(numbers), 60, numbers
            )

        def reload(**keys):
            rig.write_site(with_grades(**keys))
            rig.agent.send_signal(signal.SIGHUP)

        status = rig.wait_status(lambda s: s["valid"] and "only the simulator" in " ".join(s["alarms"]))
        grades = status["areas"]["reactor"]["grades"]
        assert not grades["valid"] and grades["setpoints"]["hydrogen"]["advice"] is None
        assert {write[:2] for write in dcs.writes if GRADES in write.signal} == {(f"{GRADES}.valid", 0)}
        checked = sitepilot("check", rig.site_path, "--connect")
        assert checked.code == 1 and "FAULT: the built-in reactor model" in checked.out

        shutil.copy(Path(built_in.__file__), tmp_path / "model.py")
        reload(model="model.py")
        shows(1, 5, 2, 0)
        order = [write.signal for write in dcs.writes if write.signal != "opcua.heartbeat"]
        flagged = [(write.signal, write.value) for write in dcs.writes if write.signal != "opcua.heartbeat"]
        first = flagged.index((f"{GRADES}.valid", 1))
        assert order[first + 1] == "opcua.sequence" and f"{GRADES}.advice.catalyst" in order[:first]
        before = grades_when(rig, lambda grades: grades["changing"])
        assert dcs.get(f"{GRADES}.advice.hydrogen") == pytest.approx(
            before["setpoints"]["hydrogen"]["advice"]
        )
        assert dcs.get(f"{GRADES}.advice.butylene") > 2 * STEADY["butylene"] and dcs.refusals == 0

        # A reload starts from the store, as a restart does. The change goes on, though the market has gone.
        (tmp_path / "market" / "sales.csv").unlink()
        reload(risk=0.04)
        rig.wait_status(lambda s: "sales.csv" in " ".join(s["alarms"]))
        after = grades_when(rig, lambda grades: grades["valid"] and grades["issued_at"] > before["issued_at"])
        assert (after["change"], after["schedule"]) == (before["change"], before["schedule"])
        assert after["setpoints"]["butylene"]["advice"] > 2 * STEADY["butylene"]

        # With no model at all, the area is scheduled but not steered. This market is over.
        dcs.forget_writes()
        reload(**UNSTEERED, grade_tag="s=GRADE", first_slot="2020-01-01T06:00")
        rig.wait_status(
            lambda s: (
                s["areas"]["reactor"]["grades"]["valid"] and "ended on 2020-01-04" in " ".join(s["alarms"])
            )
        )
        shows(1, 5, 2, 0)
        assert not [write for write in dcs.writes if ".grades.advice." in write.signal]
