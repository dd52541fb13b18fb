"""A redundant pair, on two of the simulator's servers."""

import json
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.opcua.errors import WriteError
from agent.opcua.pair import Failover, ServerHealth
from agent.opcua.writer import HEARTBEAT, SEQUENCE, VALID
from models.errors import InputError
from tests.opcua.bench import A1, A2, EXTRA, LEVEL, RATE, changed_site, make_site, site_text
from tests.support.programs import free_port, sitepilot, wait_for

SECOND = 2
"""Looks in a second."""


@pytest.fixture
def pair(simulated, partner):
    partner.set(RATE, 7)
    return [server.site.opcua.endpoint for server in (simulated, partner)]


@pytest.fixture
def start_pair(pair, start):
    def start_pair(opcua=None, **timing):
        return start(
            changed_site(1, {"opcua": {"endpoint": pair} | (opcua or {})}), **{"probe": 0.05} | timing
        )

    return start_pair


def written(server):
    return [write[:2] for write in server.writes]


def moves(healths, seconds):
    """When the server in use is left, if `healths(second)` gives that of each. It starts on the first."""
    failover, in_use, found = Failover(2, 300), 0, []
    for look in range(seconds * SECOND):
        both = healths(now := look / SECOND)
        if failover.is_due(both[in_use], both[1 - in_use], now):
            in_use = 1 - in_use
            found.append(now)
            failover.begin()
    return found


@pytest.mark.parametrize(
    ("ours", "standby", "when"),
    [
        ((True, 200), (True, 255), []),
        ((True, 199), (True, 200), [2]),
        ((True, 100), (True, 150), [2]),
        ((True, 100), (True, 105), []),
        ((True, 100), (False, 255), []),
        ((False, 100), (False, 255), [2]),
        ((False, 255), (True, 100), [300]),
        ((True, 2), None, []),
    ],
)
def test_when_a_server_that_works_is_left(ours, standby, when):
    assert moves(lambda _: (ServerHealth(*ours), standby and ServerHealth(*standby)), 400) == when


@given(st.floats(0.6, 50))
def test_levels_that_swap_for_ever_cause_three_moves_in_ten_minutes_at_most(period):
    def swapping(now):
        return (ServerHealth(True, 150), ServerHealth(True, 255))[:: -1 if now // period % 2 else 1]

    assert len(moves(swapping, 600)) <= (0 if period < 2 else 3)


def test_a_move_back_is_also_quick_and_calm_restores_the_first_wait():
    def levels(now):
        return (ServerHealth(True, 150), ServerHealth(True, 255))[:: -1 if 20 <= now < 1000 else 1]

    assert moves(levels, 1100) == [2, 25, 1002]


@pytest.mark.parametrize(
    ("levels", "rate"), [((255, 255), 5), ((210, 210), 5), ((210, 255), 7), ((1, 50), 7)]
)
def test_it_starts_on_the_healthier_or_else_the_first(simulated, partner, start_pair, levels, rate):
    simulated.behave(service_level=levels[0], session_seconds=0.2)
    partner.behave(service_level=levels[1])
    bench = start_pair().up()
    bench.beat()
    assert bench.link.reading(RATE).value == rate
    assert (simulated if rate == 7 else partner).writes == []


@pytest.mark.parametrize("habit", [{"service_level": 1}, {"service_level": 120}, {"state": "Suspended"}])
def test_a_move_clears_valid_behind_it_and_makes_a_whole_handshake(simulated, partner, start_pair, habit):
    bench = start_pair().up()
    bench.publish({A1: 3, A2: 4})
    simulated.forget_writes()
    simulated.behave(**habit)
    bench.up(2)
    assert (bench.writer.valid, written(simulated), partner.writes) == (False, [(VALID, 0)], [])
    simulated.behave()
    bench.beat(5)
    bench.publish({A1: 3, A2: 4}, 2, only_changed=True)
    assert written(partner) == [(HEARTBEAT, 5), (A1, 3), (A2, 4), (SEQUENCE, 2), (VALID, 1)]
    wait_for(lambda: not bench.link.alarms)
    time.sleep(0.3)
    assert (bench.link.generation, written(simulated)) == (2, [(VALID, 0)]), "it stays while that is healthy"
    assert [sample.value for sample in bench.samples[RATE]] == [None, 5, None, 7]


def test_a_frozen_server_is_left_and_finds_only_a_false_valid_when_it_wakes(simulated, partner, start_pair):
    bench = start_pair(silence=1.5, close=0.1).up()
    bench.publish({A1: 3})
    simulated.forget_writes()
    with simulated.frozen():
        bench.up(2).publish({A1: 4})
        assert simulated.site.opcua.endpoint in wait_for(lambda: bench.link.alarms.get("standby"))
    wait_for(lambda: not bench.link.alarms)
    assert (written(simulated), partner.get(VALID)) == ([(VALID, 0)], 1)


def test_a_server_that_ticks_but_answers_no_call_is_left_only_for_a_partner(dcs, partner, start):
    partner.behave(state="Suspended")
    site = make_site(1, endpoint=[dcs.site.opcua.endpoint, partner.site.opcua.endpoint])
    bench = start(site, probe=0.05, silence=1).up()
    bench.publish({A1: 3})
    dcs.behave(deaf=True)
    time.sleep(1.3)
    assert (bench.link.connected, bench.link.generation) == (True, 1)
    partner.behave()
    wait_for(lambda: bench.link.in_use[partner.site.opcua.endpoint], seconds=15)
    assert not dcs.get(VALID)


def test_a_server_whose_counter_stops_is_left_for_one_where_it_moves(simulated, partner, start_pair):
    bench = start_pair({"alive_tag": "s=TI1.PV", "alive_seconds": 1})

    def count_on(*servers):
        for server in servers:
            server.set(EXTRA, time.monotonic() % 100)
        return bench.link.reading(RATE).value

    assert wait_for(lambda: count_on(simulated, partner)) == 5
    wait_for(lambda: count_on(partner) == 7)


def test_an_input_that_only_the_standby_has_causes_a_move_once_bridging_ends(simulated, start_pair):
    bench = start_pair({"bad_input_seconds": 0.3}).up()
    simulated.set(LEVEL, 0, "BadNoCommunication")
    bench.up(2).reads(LEVEL, 210)


def test_with_both_down_each_is_named_and_the_first_back_is_used(simulated, partner, pair, start_pair):
    bench = start_pair().up()
    partner.behave(state="Suspended")
    wait_for(lambda: "Suspended" in bench.link.alarms.get("standby", ""))
    simulated.behave(service_level=1)
    bench.down(
        f"{pair[0]}: the server's ServiceLevel is 1 (no data); {pair[1]}: the server's state is Suspended"
    )
    with pytest.raises(WriteError):
        bench.beat()
    partner.behave()
    bench.up(2).reads(RATE, 7)


def test_an_absent_first_server_does_not_hold_the_agent_or_browse_up(partner, start, tmp_path):
    endpoint = [f"opc.tcp://127.0.0.1:{free_port()}", partner.site.opcua.endpoint]
    bench = start(make_site(1, endpoint=endpoint), partner=600).up()
    assert "refused" in wait_for(lambda: bench.link.alarms.get("standby"))
    (site := tmp_path / "site.toml").write_text(site_text(1, endpoint=endpoint))
    assert "s=FI1.PV" in sitepilot("browse", site).out
    result = sitepilot("check", site, "--connect")
    assert (result.code, f"cannot reach {endpoint[0]}" in result.err, "s=FI1.PV" in result.out) == (
        1,
        True,
        True,
    )


def test_check_tries_both_and_excuses_a_standby_that_says_it_is_not_ready(simulated, partner, pair, tmp_path):
    (site := tmp_path / "site.toml").write_text(site_text(1, endpoint=pair))
    partner.set(LEVEL, 0, "BadNoCommunication")
    report = json.loads(sitepilot("check", site, "--connect", "--json").out)
    assert report["problem"].startswith(
        f"{pair[1]}: 1 of 14 tags cannot be used as they are, such as {LEVEL}"
    )
    assert [list(server["faults"]) for server in report["servers"]] == [[], [LEVEL]]
    partner.behave(service_level=199)
    result = sitepilot("check", site, "--connect")
    assert (result.code, LEVEL in result.err, simulated.writes + partner.writes) == (0, True, [])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"endpoint": []}, "two different addresses"),
        ({"endpoint": ["opc.tcp://a", "opc.tcp://a"]}, "two different addresses"),
        ({"endpoint": ["opc.tcp://a", "opc.tcp://b", "opc.tcp://c"]}, "two different addresses"),
        ({"endpoint": ["opc.tcp://a", "b"]}, r'opcua.endpoint\[2\] = "b": must look like'),
        ({"endpoint": ["opc.tcp://a", "opc.tcp://u:hunter2@b"]}, "secrets go in files"),
        ({"endpoint": 4840}, "opcua.endpoint = 4840: must be text"),
        ({"alive_seconds": 5}, "alive_tag: this key is required with alive_seconds"),
        ({"alive_tag": "s=X", "alive_seconds": 0.09}, "at least twice sampling_ms"),
        ({"alive_tag": "s=ADV.HEARTBEAT"}, "already written as opcua.heartbeat_tag"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, words):
    with pytest.raises(InputError, match=words) as refusal:
        make_site(1, **keys)
    assert "hunter2" not in str(refusal.value)
