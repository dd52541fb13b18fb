"""Faults, on the real agent and simulator. The tests share one pair, and each leaves it calm.

Calm, the site makes 10 of base and 5 of resin, which takes all 30 of its steam.
"""

import contextlib
import signal
import socket
import subprocess

import pytest

from tests.support.programs import wait_for
from tests.support.rig import OPERATOR, Rig, tagged
from tests.support.sites import SMALL, merged

SITE = merged(
    tagged(merged(SMALL, {"utilities": {"water": {"capacity": 1}}})),
    {
        "utilities": {"steam": {"delay_seconds": 0.3}},
        "areas": {"maker": {"shutdown_cost": 500}, "user": {"shutdown_cost": 50, "max_step": None}},
        "dispatch": {"time_limit_seconds": 1},
        "opcua": {"bad_input_seconds": 2, "write_seconds": 1, "alive_tag": "s=SCANS", "alive_seconds": 2},
    },
)


@pytest.fixture(scope="module")
def systemd(tmp_path_factory):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(tmp_path_factory.mktemp("systemd") / "notify"))
        listener.setblocking(False)
        yield listener


def heard(listener):
    messages = []
    with contextlib.suppress(BlockingIOError):
        while True:
            messages.append(listener.recv(4096).decode())
    return messages


@pytest.fixture(scope="module")
def running(tmp_path_factory, systemd):
    env = {"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "4000000", "JOURNAL_STREAM": "1:1"}
    scenario = {"lag_minutes": 0, "noise": False}
    with Rig(tmp_path_factory.mktemp("faults"), SITE, scenario=scenario, env=env) as rig:
        yield rig


@pytest.fixture
def rig(running):
    gets(running, maker=10, user=5)
    running.wait_status(lambda s: s["valid"] and not s["alarms"], "a calm agent")
    return running


def gets(rig, **rates):
    """Wait until the DCS holds these rates as valid advice."""

    def holds():
        found = {name: rig.dcs.tag(f"areas.{name}.advice") for name in rates}
        return rig.dcs.tag("opcua.valid") and found == pytest.approx(rates, abs=0.02)

    wait_for(holds, 60, f"the DCS to get {rates}")


def invalid(rig, words):
    """Wait until the page gives this cause, and the DCS and the health check agree."""
    rig.wait_status(lambda s: not s["valid"] and words in s["message"], f"invalid advice: {words}")
    wait_for(lambda: not rig.dcs.tag("opcua.valid"), what="valid to be false in the DCS")
    code, health = rig.request("/healthz")
    assert code == 503 and health["causes"]


@contextlib.contextmanager
def control(rig, name, value, normal):
    rig.dcs.set(name, value)
    try:
        yield
    finally:
        rig.dcs.set(name, normal)


def steam(rig, share):
    return control(rig, "Utilities.steam.Limit", share, 1.0)


def test_it_tells_systemd_that_it_is_ready_and_logs_for_journald(rig, systemd):
    assert "READY=1" in heard(systemd)
    wait_for(lambda: "WATCHDOG=1" in heard(systemd))
    assert all(line[:3] in ("<3>", "<4>", "<6>") for line in rig.log.splitlines())
    assert rig.request("/healthz") == (200, {"healthy": True, "causes": []})
    assert "sitepilot_advice_valid 1.0" in rig.request("/metrics")[1]
    beat = rig.dcs.tag("opcua.heartbeat")
    wait_for(lambda: rig.dcs.tag("opcua.heartbeat") > beat)


def test_the_agent_process_loads_no_solver(rig):
    with open(f"/proc/{rig.agent.pid}/maps") as maps:  # noqa: PTH123
        loaded = maps.read()
    assert "numpy" in loaded and not any(name in loaded for name in ("highspy", "osqp", "pyomo", "scipy/"))


def test_a_second_agent_on_the_same_folder_is_refused(rig):
    second = subprocess.run(rig.command("run"), capture_output=True, text=True, timeout=60)
    assert second.returncode == 1 and "already running" in second.stderr and "Traceback" not in second.stderr
    assert rig.dcs.tag("opcua.valid")


@pytest.mark.parametrize(
    ("name", "fault", "cause"),
    [
        ("Tags.products.base.level.Fault", "bad", "Bad"),
        ("Tags.areas.user.rate.Fault", "uncertain", "Uncertain"),
        ("Tags.utilities.steam.signal.Fault", "nan", "NaN"),
    ],
)
def test_a_bad_input_is_bridged_and_then_makes_the_advice_invalid(rig, name, fault, cause):
    with control(rig, name, fault, ""):
        bridged = rig.wait_status(lambda s: s["notes"] or not s["valid"], "bridging")
        assert bridged["valid"] and "bridges bad input" in bridged["notes"][0]
        assert bridged["products"]["base"]["level"]["value"] == pytest.approx(55, abs=1)
        invalid(rig, cause)
        assert "stopped sending" not in rig.log  # as it would seem, had the agent's loop stood still
        assert (rig.dcs.tag("areas.user.advice"), rig.dcs.get("Areas.user.Stops")) == (5, 0)


@pytest.mark.parametrize(
    ("name", "fault", "normal"),
    [
        ("Tags.areas.maker.advice.Fault", "refuse", ""),
        ("Tags.areas.user.advice.ClampLow", 4.9, float("-inf")),
    ],
)
def test_a_refused_or_clamped_write_clears_valid(rig, name, fault, normal):
    with control(rig, name, fault, normal), steam(rig, 0.6):
        invalid(rig, "writing to the DCS failed")


def test_a_gateway_whose_controller_stands_still_gives_no_valid_advice(rig):
    in_use = f'sitepilot_server_in_use{{endpoint="{rig.site.opcua.endpoint}"}}'
    assert f"{in_use} 1.0" in rig.request("/metrics")[1]
    with control(rig, "Servers.1.Frozen", True, False):
        invalid(rig, "opcua.alive (s=SCANS) has stood still")
        assert f"{in_use} 0.0" in rig.request("/metrics")[1]


def test_a_degraded_server_and_a_changed_range_are_alarms_beside_valid_advice(rig):
    name = "utilities.steam.signal"
    with (
        control(rig, "Servers.1.ServiceLevel", 150.0, 255.0),
        control(rig, f"Tags.{name}.Fault", "redefined", ""),
    ):
        assert rig.wait_status(lambda s: len(s["alarms"]) == 2, "both alarms")["valid"]
    (alarm,) = rig.wait_status(lambda s: len(s["alarms"]) == 1, "the server to be healthy")["alarms"]
    assert f"range or unit of {name}" in alarm
    rig.wait_status(lambda s: rig.agent.send_signal(signal.SIGHUP) or not s["alarms"], "a reload to end it")


def test_a_refused_heartbeat_clears_valid(rig):
    with control(rig, "Tags.opcua.heartbeat.Fault", "refuse", ""):
        invalid(rig, "opcua.heartbeat")


def test_an_area_that_is_not_following_is_held_and_the_rest_adapt(rig):
    with control(rig, "Areas.maker.Following", False, True):
        rig.wait_status(lambda s: s["areas"]["maker"]["held"], "the hold")
        # The prediction comes alone, so that the plant's own rates stay as they are.
        assert rig.act("predict", utility="steam", hours=3, available=0.7)[0] == 200
        gets(rig, maker=10, user=(21 - 10) / 4)
        assert rig.act("withdraw", utility="steam")[0] == 200


def test_a_what_if_changes_nothing(rig):
    before = rig.get("status")["sequence"]
    code, preview = rig.act("what-if", utility="steam", hours=3, available=0.6)
    assert code == 200 and preview["loss"] > 0
    rates = {name: series[0] for name, series in preview["advice"]["rates"].items()}
    assert rates["maker"] + 4 * rates["user"] == pytest.approx(18, abs=0.02)
    after = rig.get("status")
    assert after["utilities"]["steam"]["prediction"] is None and after["sequence"] - before <= 1
    gets(rig, maker=10, user=5)


def test_a_what_if_keeps_the_shortages_that_are_measured(rig):
    with steam(rig, 0.6):
        rig.wait_status(lambda s: s["utilities"]["steam"]["available"][0] < 0.61, "the shortage")
        for utility in ("water", "steam"):
            preview = rig.act("what-if", utility=utility, hours=3, available=0.9)[1]
            rates = preview["advice"]["rates"]
            assert rates["maker"][0] + 4 * rates["user"][0] == pytest.approx(18, abs=0.02)
            assert (preview["loss"] > 0.01) == (utility == "steam")  # no area uses the water
        rig.wait_status(lambda s: s["areas"]["user"]["setpoint"] < 4, "the cut")
    gets(rig, maker=10, user=5)
    rig.wait_status(lambda s: s["areas"]["user"]["measured"]["value"] > 4.99, "the rate to be back")


def test_a_decline_holds_the_area_until_it_is_released(rig):
    sequence = rig.get("status")["sequence"]
    assert (
        rig.act("decline", area="user", sequence=sequence, hours=4, comment="<b>filter</b> change")[0] == 200
    )
    assert rig.act("predict", utility="steam", hours=3, available=0.85)[0] == 200
    gets(rig, maker=25.5 - 20, user=5)
    assert rig.act("accept", area="maker", sequence=sequence)[0] == 409  # that advice has since changed
    assert rig.act("release", area="user")[0] == 200
    assert rig.act("withdraw", utility="steam")[0] == 200
    logged = [e["text"] for e in rig.get("events?kind=operator")["events"] if e["operator"] == OPERATOR]
    assert any("Declined the advice for user" in text and "<b>filter</b>" in text for text in logged)


def test_a_hung_solver_gives_a_labelled_fallback_and_is_replaced(rig):
    hung = rig.solver("dispatch")
    hung.suspend()
    assert rig.act("predict", utility="steam", hours=3, available=0.6)[0] == 200
    status = rig.wait_status(lambda s: s["valid"] and s["fallback"], "the fallback")
    assert "fallback" in status["alarms"][0]
    assert status["areas"]["maker"]["setpoint"] + 4 * status["areas"]["user"]["setpoint"] <= 18.01
    rig.wait_status(lambda s: s["valid"] and not s["fallback"], "the optimiser's advice")
    assert not hung.is_running()
    rig.solver("dispatch").kill()
    assert rig.act("withdraw", utility="steam")[0] == 200


def test_a_stalled_agent_neither_beats_nor_feeds_the_watchdog(rig, systemd):
    with control(rig, "ShedSeconds", 1.5, 15.0):
        rig.agent.send_signal(signal.SIGSTOP)
        try:
            wait_for(lambda: not rig.dcs.get("Following"), what="the DCS to shed")
            heard(systemd)
            assert heard(systemd) == []
        finally:
            rig.agent.send_signal(signal.SIGCONT)
    wait_for(lambda: "WATCHDOG=1" in heard(systemd))


def test_a_reload_keeps_the_old_site_if_the_new_is_bad_and_never_drops_valid(rig):
    connections = rig.log.count("Connected to")
    rig.write_site({"areas": {"user": {"max_rate": 1}}})
    rig.agent.send_signal(signal.SIGHUP)
    status = rig.wait_status(lambda s: s["alarms"], "the alarm")
    assert status["valid"] and "min_rate = 2: must not be above max_rate (1)" in status["alarms"][0]
    drops = rig.log.count("is not valid")
    for top in (4, 5):
        rig.write_site({"areas": {"user": {"max_rate": top}}})
        rig.agent.send_signal(signal.SIGHUP)
        gets(rig, user=top)
    assert (rig.log.count("is not valid"), rig.log.count("Connected to")) == (drops, connections)


def test_a_reload_with_other_tags_connects_again(rig):
    rig.write_site({"history": {"tags": {"missing": "s=NOWHERE"}}})
    rig.agent.send_signal(signal.SIGHUP)
    rig.wait_status(
        lambda s: s["valid"] and any("tags.missing" in alarm for alarm in s["alarms"]), "the alarm"
    )
    rig.write_site({"history": None})
    rig.agent.send_signal(signal.SIGHUP)


def test_a_restarted_server_gets_new_advice_and_never_the_old(rig):
    with steam(rig, 0.6):
        rig.wait_status(lambda s: s["valid"] and s["areas"]["user"]["setpoint"] < 4, "the cut")
        rig.kill_simulator()
        old = rig.wait_status(lambda s: not s["valid"] and "link" in s["message"], "the lost link")
        rig.start_simulator()
    new = rig.wait_valid()
    assert new["sequence"] > old["sequence"] and new["issued_at"] > old["time"]


def test_a_stop_and_a_restart_each_wait_for_an_operator(rig):
    with control(rig, "Areas.maker.Available", False, True):
        stopped = rig.wait_status(
            lambda s: s["valid"] and s["areas"]["maker"]["advice"] == 0, "advice to stop"
        )
        assert stopped["areas"]["maker"]["held"] == "it is not available"
        rig.wait_status(lambda s: not s["areas"]["maker"]["running"], "the area to be seen stopped")
        gets(rig, maker=0)
    waiting = rig.wait_status(
        lambda s: s["valid"] and s["areas"]["maker"]["waiting"] == "restart", "the restart"
    )
    assert waiting["areas"]["maker"]["advice"] >= 4 and rig.dcs.tag("areas.maker.advice") == 0
    assert rig.act("accept", area="maker", sequence=waiting["sequence"])[0] == 200
    wait_for(lambda: rig.dcs.tag("areas.maker.advice") >= 4, what="the released restart")
