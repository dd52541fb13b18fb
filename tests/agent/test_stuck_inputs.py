"""Transmitters that stick at zero or full scale with a Good status, on the real agent and simulator.

Calm, the site makes 10 of base and 5 of resin, which takes all 30 of its steam. A plant minute is a second.
"""

import contextlib
from datetime import timedelta

import pytest

from agent.clock import Clock
from agent.files.site import SiteFile
from tests.support.programs import wait_for
from tests.support.rig import Rig, tagged
from tests.support.sites import MIDNIGHT, SMALL, merged

pytestmark = pytest.mark.long

SITE = merged(
    tagged(SMALL),
    {
        "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840"},
        "utilities": {"steam": {"delay_seconds": 0.1}},
        "products": {"resin": {"tank": {"min": 5, "max": 60}, "level_tag": "s=resin.LEVEL"}},
        "areas": {
            "maker": {"shutdown_cost": 500, "setpoint_tag": "s=maker.SP"},
            "user": {"shutdown_cost": 1, "startup_hours": 0, "max_step": None, "setpoint_tag": "s=user.SP"},
        },
    },
)
ANALOG = [s.name for s in SiteFile.parse(SITE, "").signals() if s.kind == "number" and not s.output]


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stuck")
    with Rig(folder, SITE, speed=60, start=MIDNIGHT, scenario={"lag_minutes": 0}) as rig:
        rig.wait_valid()
        yield rig


@contextlib.contextmanager
def stuck(rig, signal, fault):
    rig.dcs.set(f"Tags.{signal}.Fault", fault)
    try:
        yield
    finally:
        rig.dcs.set(f"Tags.{signal}.Fault", "")


def user_when(rig, condition):
    return rig.wait_status(lambda s: s["valid"] and condition(s["areas"]["user"]))["areas"]["user"]


def given(rig):
    return [rig.dcs.tag(f"areas.{name}.advice") for name in ("maker", "user")]


def solved_again(rig, **prediction):
    """A prediction makes it solve. By default it is one that changes nothing."""
    before = rig.get("status")["sequence"]
    assert rig.act("predict", **{"utility": "steam", "hours": 9, "available": 1} | prediction)[0] == 200
    return rig.wait_valid(after=before)


def try_each_input(rig, fault):
    running = [rate > 0 for rate in given(rig)]
    for signal in ANALOG:
        table, name, role = signal.split(".")
        key = "measured" if role == "rate" else role
        with stuck(rig, signal, fault):
            value = 0 if fault == "zero" else 32767
            wait_for(lambda signal=signal, value=value: rig.dcs.tag(signal) == value)
            if role != "setpoint":  # the status does not show these
                rig.wait_status(
                    lambda s, at=(table, name, key), v=value: s[at[0]][at[1]][at[2]]["value"] == v
                )
            if role == "rate" and (fault == "zero") == running[name == "user"]:
                rig.wait_status(lambda s, name=name: s["areas"][name]["meter_doubt"])
            if role == "signal" and fault == "zero":
                rig.wait_status(lambda s: s["utilities"]["steam"]["disturbed"])
            solved_again(rig)
            assert [rate > 0 for rate in given(rig)] == running, signal
        rig.wait_status(lambda s: s["valid"] and not s["alarms"] and not s["utilities"]["steam"]["disturbed"])


@pytest.mark.parametrize("fault", ["zero", "full_scale"])
def test_no_stuck_input_stops_a_running_area(rig, fault):
    try_each_input(rig, fault)
    assert rig.dcs.get("Areas.maker.Stops") == rig.dcs.get("Areas.user.Stops") == 0


def test_a_suspected_area_keeps_its_setpoint_and_its_steam(rig):
    wait_for(lambda: given(rig)[1] > 4)
    with stuck(rig, "areas.user.rate", "zero"):
        kept = user_when(rig, lambda user: user["meter_doubt"])["setpoint"]
        status = solved_again(rig, available=0.9)
        wait_for(lambda: given(rig) == pytest.approx([27 - 4 * kept, kept], abs=0.02))
        # It is not counted on to make anything: its tank falls by all that is sold.
        advice, level = rig.get("advice"), rig.dcs.get("Products.resin.Level")
        assert advice["levels"]["resin"][0] == pytest.approx(
            level - advice["sales"]["resin"][0], abs=kept / 4
        )
        assert status["message"] == "Waiting for an operator: say whether user runs"
        assert "shows a stop that nobody ordered" in status["alarms"][0]
        assert 'sitepilot_rate_meter_in_doubt{area="user"} 1.0' in rig.request("/metrics")[1]
    user_when(rig, lambda user: user["running"] and not user["held"])
    assert rig.act("confirm", area="user", running=False)[0] == 409


def test_the_question_outlasts_a_crash_and_half_an_hour_ends_the_advice_until_it_is_answered(rig):
    solved_again(rig)
    with stuck(rig, "areas.user.rate", "zero"):
        user_when(rig, lambda user: user["meter_doubt"])
        solved_again(rig)
        kept = given(rig)[1]
        rig.kill_agent()
        rig.clock = Clock.starting(rig.clock.now() + timedelta(minutes=30), 60)
        rig.start_agent()
        rig.wait_status(lambda s: not s["valid"] and "whether user runs" in s["message"])
        wait_for(lambda: not rig.dcs.tag("opcua.valid"))
        assert rig.act("confirm", area="user", running=True)[0] == 200
        assert user_when(rig, lambda user: user["running"])["held"] == "its rate meter has failed"
        assert given(rig)[1] == pytest.approx(kept)
    user_when(rig, lambda user: not user["held"])
    assert rig.dcs.get("Areas.user.Stops") == 0


def test_an_operator_confirms_a_stop(rig):
    with stuck(rig, "areas.user.rate", "zero"):
        user_when(rig, lambda user: user["meter_doubt"])
        assert rig.act("confirm", area="user", running=False)[0] == 200
        wait_for(lambda: rig.dcs.get("Areas.user.Rate") == 0)
    user_when(rig, lambda user: user["waiting"] == "restart")


@pytest.mark.parametrize("fault", ["zero", "full_scale"])
def test_no_stuck_input_starts_a_stopped_area(rig, fault):
    assert given(rig)[1] == 0
    try_each_input(rig, fault)
