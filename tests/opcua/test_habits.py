"""Habits of real servers, modelled on public reports, against node-opcua."""

import json
import time

import pytest

from agent.opcua.errors import WriteError
from agent.opcua.timing import Timing
from agent.opcua.writer import HEARTBEAT, SEQUENCE, VALID
from tests.opcua.bench import A1, A2, EXTRA, LEVEL, RATE, STEAM, changed_site, make_site, site_text
from tests.support.programs import sitepilot, wait_for


def check(dcs, folder, **opcua):
    (folder / "site.toml").write_text(site_text(dcs.port, **opcua))
    return json.loads(
        sitepilot("check", folder / "site.toml", "--connect", "--json", "--state-dir", folder).out
    )


@pytest.mark.parametrize(
    ("habit", "words"),
    [
        ({"service_level": 1}, "ServiceLevel is 1 (no data)"),
        ({"service_level": 0}, "ServiceLevel is 0 (under maintenance)"),
        ({"state": "Suspended"}, "state is Suspended"),
    ],
)
def test_a_server_that_disowns_its_data_has_valid_cleared_and_is_awaited(dcs, start, habit, words):
    bench = start(dcs.site, probe=0.05).up()
    bench.publish({A1: 3})
    dcs.forget_writes()
    dcs.behave(**habit)
    bench.down(words)
    wait_for(lambda: not dcs.get(VALID))
    with pytest.raises(WriteError, match="link to the DCS is down"):
        bench.beat()
    assert [write[:2] for write in dcs.writes] == [(VALID, 0)]
    dcs.behave()
    bench.up(2).reads(RATE, 5)


def test_advice_is_not_written_to_a_server_that_has_only_just_lost_its_data(dcs, start):
    bench = start(dcs.site, probe=60).up()
    dcs.behave(service_level=1)
    with pytest.raises(WriteError, match="ServiceLevel is 1"):
        bench.publish({A1: 3})
    assert [write[:2] for write in dcs.writes] == [(VALID, 0)]


def test_a_degraded_server_is_used_under_an_alarm(dcs, start):
    dcs.behave(service_level=199)
    bench = start(dcs.site).up()
    assert "ServiceLevel is 199" in bench.link.alarms["degraded"]
    dcs.behave(service_level=200)
    wait_for(lambda: not bench.link.alarms)
    assert bench.link.generation == 1


def test_a_server_that_always_shows_level_0_can_be_used_as_check_says(dcs, tmp_path):
    dcs.behave(service_level=0)
    assert "use_service_level = false" in check(dcs, tmp_path)["problem"]
    assert check(dcs, tmp_path, use_service_level=False)["ok"]


def test_a_read_that_a_dead_controller_holds_up_affects_nothing(dcs, start):
    bench = start(dcs.site, audit=0.01, session=1).up()
    dcs.behave(read_seconds={EXTRA: 1.2})
    wait_for(lambda: dcs.device_reads)
    began, reads = time.monotonic(), len(dcs.device_reads)
    bench.publish({A1: 3})
    time.sleep(max(0.0, began + 1.4 - time.monotonic()))
    bench.verify()
    assert (bench.link.generation, dcs.get(VALID), len(dcs.device_reads)) == (1, 1, reads)


def test_tags_of_a_dead_controller_are_never_read_and_check_names_them(dcs, start, tmp_path):
    for name in (EXTRA, LEVEL):
        dcs.set(name, 50, "BadNoCommunication")
    dcs.behave(read_seconds={EXTRA: 1, LEVEL: 1})
    bench = start(dcs.site, audit=0.005).up()
    wait_for(lambda: min(len(bench.samples[name]) for name in (EXTRA, LEVEL)) > 3, what="two renewals")
    faults = {tag["signal"]: tag["problem"] for tag in check(dcs, tmp_path)["tags"] if tag["problem"]}
    assert faults == dict.fromkeys((EXTRA, LEVEL), "its status is BadNoCommunication")
    assert dcs.device_reads == []


@pytest.mark.parametrize("stale", ["unsubscribed", "always"])
def test_a_server_that_scans_only_subscribed_tags_is_judged_by_its_notifications(dcs, start, tmp_path, stale):
    dcs.behave(stale=stale)
    report = check(dcs, tmp_path)
    assert (report["ok"], [tag["notes"] for tag in report["tags"] if tag["notes"]]) == (True, [])
    bench = start(dcs.site, audit=0.01, settle=10).up()
    bench.publish({A1: 3, A2: 7})
    bench.verify()
    assert (dcs.get(A2), dcs.get(VALID), len(bench.samples[RATE])) == (7, 1, 2)


def test_a_slow_session_gets_its_own_time_and_is_not_blamed_on_our_certificate(dcs, start, tmp_path):
    dcs.introduce(tmp_path)
    dcs.behave(session_seconds=1.3)
    hasty = start(make_site(dcs.port, security="sign_and_encrypt"), session=1)
    assert "certificate" not in hasty.down("did not create a session")
    assert "raise opcua.connect_seconds" in hasty.link.problem
    hasty.stop()
    assert check(dcs, tmp_path, security="sign_and_encrypt", silence_seconds=1)["ok"]


def test_the_limits_suit_a_small_plc_and_follow_the_settings():
    usual = Timing.of(make_site(1).opcua)
    assert usual == Timing()
    assert (usual.session >= 30, usual.settle > 4) == (True, True)
    slow = Timing.of(make_site(1, connect_seconds=90, write_seconds=20, silence_seconds=8).opcua)
    assert (slow.session, slow.settle, slow.silence, slow.request > 20) == (90, 20, 8, True)


def test_signing_without_encryption(dcs, start, tmp_path):
    dcs.introduce(tmp_path)
    bench = start(make_site(dcs.port, security="sign")).up()
    bench.publish({A1: 3})
    assert (bench.link.session.client.security_policy.Mode.name, dcs.get(A1)) == ("Sign", 3)


@pytest.fixture
def login(dcs, tmp_path):
    (tmp_path / "password").write_text(dcs.password)
    return lambda security: make_site(
        dcs.port, security=security, user="advisor", password_file=tmp_path / "password"
    )


@pytest.mark.parametrize("policy", ["Basic256Sha256", "Basic256"])
def test_without_security_a_password_goes_only_to_a_trusted_certificate(dcs, start, tmp_path, login, policy):
    dcs.behave(tokens=["None", policy])
    bench = start(login("none"))
    command = bench.down("is not trusted").partition("run: sitepilot ")[2]
    (tmp_path / "site.toml").write_text(site_text(dcs.port))
    assert sitepilot(*command.replace("SITE", str(tmp_path / "site.toml")).split()).code == 0
    bench.up().reads(RATE, 5)
    assert (dcs.last_token, bench.link.session.policy) == (policy, "None")


def test_the_first_token_policy_that_we_support_is_taken(dcs, start, tmp_path, login):
    dcs.introduce(tmp_path)
    dcs.behave(tokens=["ECC_nistP256"])
    bench = start(login("sign_and_encrypt"))
    bench.down("token policies that we lack: ECC_nistP256")
    dcs.behave(tokens=["ECC_nistP256", "Basic128Rsa15", "Aes128_Sha256_RsaOaep", "Basic256Sha256"])
    bench.up()
    assert dcs.last_token == "Aes128_Sha256_RsaOaep"


@pytest.mark.parametrize("security", ["none", "sign"])
def test_a_password_is_never_sent_in_clear(dcs, start, tmp_path, login, security):
    dcs.introduce(tmp_path)
    dcs.behave(tokens=["None"])
    bench = start(login(security))
    assert "user token policy" in bench.down("only unprotected")
    assert dcs.last_token != "None"


@pytest.mark.parametrize(
    ("declared", "types", "held"),
    [
        ("Integer", {A1: "Int32", VALID: "Int16", SEQUENCE: "SByte", HEARTBEAT: "Int16"}, 4),
        ("UInteger", {A1: "UInt16", VALID: "Byte", SEQUENCE: "UInt32", HEARTBEAT: "UInt16"}, 4),
        ("Number", {A1: "Float", VALID: "Int32", SEQUENCE: "Int32", HEARTBEAT: "Double"}, 3.75),
        ("BaseDataType", {A1: "Double", VALID: "Int32", SEQUENCE: "Int32", HEARTBEAT: "Int16"}, 3.75),
    ],
)
def test_an_abstract_node_with_no_value_yet_gets_a_type_that_it_takes(dcs, start, declared, types, held):
    for name, kind in types.items():
        dcs.define(name, type=kind, declared=declared, raw=None)
    bench = start(dcs.site, first_values=0).up()
    bench.beat(2)
    assert bench.publish({A1: 3.75}, 7) == ({A1: held}, 7)
    assert {name: dcs.get(name) for name in types} == {A1: held, VALID: 1, SEQUENCE: 7, HEARTBEAT: 2}
    refused = dcs.refusals
    bench.beat(3)
    bench.publish({A1: 2}, 8)
    assert dcs.refusals == refused, "the type is found once"


def test_a_vendors_own_type_with_no_value_yet_is_written_as_its_base(dcs, start):
    dcs.define(A1, type="UInt16", declared="WORD", base="UInt16", raw=None)
    start(dcs.site, first_values=0).up().publish({A1: 3})
    assert (dcs.get(A1), dcs.refusals) == (3, 0)


def test_a_changed_range_raises_an_alarm_that_outlasts_the_sample(dcs, start):
    bench = start(dcs.site).up()
    dcs.redefine(STEAM)
    dcs.set(STEAM, 75)  # now in per cent, and so outside the tag's range
    assert f"range or unit of {STEAM}." in wait_for(lambda: bench.link.alarms.get("redefined"))
    dcs.set(STEAM, 11)
    bench.reads(STEAM, 11)
    assert list(bench.link.alarms) == ["redefined"]


def test_a_gateway_that_serves_frozen_values_is_not_believed(dcs, start):
    counters = ["s=TI1.PV", "s=PI1.PV"]
    site = changed_site(dcs.port, {"opcua": {"alive_tag": counters, "alive_seconds": 1}})
    bench, count = start(site, probe=0.05), iter(range(10**6))

    def count_on(*names):
        for name in names:
            dcs.set(name, next(count) % 13)
        return bench.link.connected

    wait_for(lambda: count_on(EXTRA) or "opcua.alive.2 (s=PI1.PV) has not been seen" in bench.link.problem)
    assert bench.link.generation == 0
    wait_for(lambda: count_on(EXTRA, STEAM))
    bench.publish({A1: 3})
    wait_for(lambda: not count_on(STEAM))
    assert "opcua.alive.1 (s=TI1.PV) has stood still for 1 s" in bench.link.problem
    wait_for(lambda: not dcs.get(VALID))
    for _ in range(10):  # a new session is no sign of life
        assert not count_on(STEAM)
        time.sleep(0.04)
    wait_for(lambda: count_on(EXTRA, STEAM))
    assert bench.samples["opcua.alive.1"] == []
