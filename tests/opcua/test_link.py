"""Subscriptions and recovery, against asyncua's server."""

import asyncio
import logging
import math
import struct
import time
import tomllib
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from asyncua import ua

from agent.clock import Clock, nanoseconds
from agent.files.site import SiteFile
from agent.opcua.errors import WriteError
from agent.opcua.writer import VALID
from tests.opcua.bench import A1, A2, AVAILABLE, EXTRA, FOLLOWING, LEVEL, RATE, RATE2, SALES, STEAM, site_text
from tests.opcua.faulty_server import NAMESPACES, STATE
from tests.support.programs import sitepilot, wait_for

NO_COMMUNICATION, WAITING = 0x80310000, 0x80320000  # OPC 10000-6, annex A


def test_every_kind_of_node_id_is_read_and_scaled(server, start, loop):
    bench = start(server.site).up()
    expected = {STEAM: 12, LEVEL: 210, RATE: 5, RATE2: 6, FOLLOWING: 1, AVAILABLE: 1, EXTRA: 80}
    for name, value in expected.items():
        bench.reads(name, value)
    assert (bench.link.problem, bench.link.tag_problems, bench.link.generation) == (None, {}, 1)
    loop(server.set(LEVEL, 25.0))
    loop(server.set(AVAILABLE, True))
    bench.reads(LEVEL, 25 * 4 + 10)
    bench.reads(AVAILABLE, 0)
    assert bench.link.reading(LEVEL) == (110, True, "")


@pytest.mark.parametrize(
    ("raw", "status", "cause", "kept", "stored"),
    [
        (50.0, "BadSensorFailure", "its status is BadSensorFailure", None, 0x808C0000),
        (60.0, "UncertainLastUsableValue", "its status is UncertainLastUsableValue", 250, 0x40900000),
        (math.nan, "Good", "NaN", None, 0x809B0000),
        (math.inf, "Good", "inf is outside its range", None, 0x803C0000),
        (130.0, "Good", "130 is outside its range, -5 to 105", 530, 0x803C0000),
    ],
)
def test_a_bad_sample_has_a_cause_and_reaches_history(server, start, loop, raw, status, cause, kept, stored):
    bench = start(server.site).up()
    loop(server.set(LEVEL, raw, status))
    bench.fails(LEVEL, cause)
    wait_for(lambda: bench.samples[LEVEL][-1][1:] == (kept, stored))
    bench.reads(RATE, 5)
    loop(server.set(LEVEL, 10.0, "GoodLocalOverride"))
    bench.reads(LEVEL, 50)


def test_history_gets_every_change_with_its_source_time(server, start, loop):
    bench = start(server.site).up()
    bench.reads(RATE, 5)
    base = datetime.now(UTC)
    times = [base + timedelta(milliseconds=n) for n in range(8)]

    async def burst():  # all within one publishing interval
        for n, moment in enumerate(times):
            await server.set(RATE, 1 + n / 1024, time=moment)

    loop(burst())
    wait_for(lambda: len(bench.samples[RATE]) == 10)
    assert bench.samples[RATE][0][1:] == (None, WAITING)
    assert bench.samples[RATE][2:] == [(nanoseconds(t), 1 + n / 1024, 0) for n, t in enumerate(times)]


def test_in_fast_time_samples_are_in_plant_time_whatever_the_server_stamps(server, start, loop):
    clock = Clock.starting(datetime(2031, 5, 1, tzinfo=UTC), 3600)
    bench = start(server.site, clock=clock).up()
    bench.reads(RATE, 5)
    for value, source in enumerate([datetime(1601, 1, 1, tzinfo=UTC), datetime.now(UTC), None]):
        before = clock.now_ns()
        loop(server.set(RATE, float(value), time=source))
        wait_for(lambda value=value: bench.samples[RATE][-1].value == value)
        assert before <= bench.samples[RATE][-1].time_ns <= clock.now_ns()
    loop(server.set(RATE, 9.0, time=(stamp := clock.now())))
    wait_for(lambda: bench.samples[RATE][-1] == (nanoseconds(stamp), 9, 0))


def test_a_value_that_does_not_change_is_not_stale(server, start, loop):
    loop(server.set(RATE, 7.0, time=datetime(2001, 1, 1, tzinfo=UTC)))
    loop(server.set(STEAM, math.nan))
    begun = time.time_ns()
    bench = start(server.site, audit=0.02).up()
    bench.reads(RATE, 7)
    server.calls.clear()
    wait_for(lambda: len(server.calls) > 60, what="many audits")
    assert {kind for kind, _ in server.calls} == {"read"}
    assert bench.link.reading(RATE).good
    assert bench.samples[RATE][-1].time_ns > begun


def test_a_server_that_is_absent_at_start_is_awaited_with_one_log_line(server, start, loop, caplog):
    loop(server.stop())
    with caplog.at_level(logging.INFO, "agent"):
        bench = start(server.site, retry=0.05)
        assert server.site.opcua.endpoint in bench.down("refused")
        bench.fails(RATE, "link to the DCS is down")
        time.sleep(0.3)
        loop(server.start())
        bench.up().reads(RATE, 5)
    assert sum("refused" in record.getMessage() for record in caplog.records) == 1


def test_a_restart_leaves_a_gap_in_history_and_so_does_our_own_end(server, start, loop):
    bench = start(server.site).up()
    bench.reads(RATE, 5)
    loop(server.stop())
    bench.down("refused")
    bench.fails(RATE, "link to the DCS is down")
    loop(server.start())
    bench.up(2).reads(RATE, 5)
    bench.stop()
    statuses = [sample.status for sample in bench.samples[RATE]]
    assert statuses == [WAITING, 0, NO_COMMUNICATION, 0, NO_COMMUNICATION]
    assert all(a.time_ns < b.time_ns for a, b in pairwise(bench.samples[RATE]))


def test_connections_come_and_go_without_leaving_tasks_behind(server, start, loop):
    async def client_tasks():
        files = [task.get_coro().cr_code.co_filename for task in asyncio.all_tasks()]
        return [name for name in files if "asyncua/client" in name or "agent/opcua" in name]

    async def hang_up():
        for transport in list(server.server.iserver.asyncio_transports):
            transport.abort()

    bench = start(server.site)
    for generation in range(1, 6):
        bench.up(generation)
        loop(hang_up())
    assert loop(client_tasks())
    bench.stop()
    wait_for(lambda: not loop(client_tasks()), seconds=10)


def test_renumbering_under_a_live_session_never_sends_advice_to_the_old_ids(server, start, loop):
    bench = start(server.site, audit=60).up()
    loop(server.renumber(2, keep_old=True))
    with pytest.raises(WriteError, match="renumbered"):
        bench.publish({A1: 3})
    assert "write" not in dict(server.calls)


def test_renumbering_under_a_live_session_is_followed(server, start, loop):
    bench = start(server.site, audit=0.05).up()
    loop(server.renumber(2, keep_old=True))
    loop(server.set(RATE, 8.0))
    bench.up(2).reads(RATE, 8)


def test_a_server_that_answers_but_sends_no_data_is_dropped(server, start):
    bench = start(server.site, silence=0.5).up()
    server.ticking = False
    bench.fails(RATE, "link to the DCS is down")
    bench.down("no tick for 0.5 s")
    mark = wait_for(lambda: [s for s in bench.samples[RATE] if s.status == NO_COMMUNICATION])[0]
    assert mark.time_ns < time.time_ns() - 0.5e9, "the gap starts at the last tick, not when it was noticed"
    generation, count = bench.link.generation, len(bench.samples[RATE])
    server.calls.clear()
    wait_for(lambda: server.calls.count(("subscribe", 1)) >= 2, what="two more sessions")
    assert (bench.link.generation, len(bench.samples[RATE])) == (generation, count), "none of them has ticked"
    server.ticking = True
    bench.up(generation + 1).reads(RATE, 5)


def test_a_subscription_that_the_server_forgets_is_made_again(server, start, loop):
    server.refuse_clock = True  # so that keep-alives must do as ticks
    bench = start(server.site, silence=0.5).up()
    generation = bench.link.generation
    loop(server.forget_subscriptions())
    loop(server.set(RATE, 8.0))
    bench.up(generation + 1).reads(RATE, 8)


def test_when_asyncua_hangs_up_its_own_reason_is_given(server, start, loop, caplog):
    async def garble():
        for transport in server.server.iserver.asyncio_transports:
            transport.write(b"MSGF" + struct.pack("<5I", 24, 1, 4711, 1, 1))

    bench = start(server.site).up()
    loop(garble())
    bench.up(2)
    assert "a message from the server could not be taken: Invalid security token id 4711" in caplog.text


def test_a_lost_message_is_noticed(server, start):
    bench = start(server.site).up()

    async def skip():
        for subscription in server.subscriptions:
            subscription._notification_seq += 1

    bench.run(skip())
    bench.up(2)
    assert NO_COMMUNICATION in [sample.status for sample in bench.samples[RATE]]


@pytest.mark.parametrize("name", [RATE, EXTRA])
def test_one_dead_item_on_a_live_subscription_is_found_by_reading(server, start, loop, name):
    bench = start(server.site, audit=0.02).up()
    wait_for(lambda: bench.link.reading(name).good)
    server.mute(name)
    server.calls.clear()
    loop(server.set(name, 8.0))
    bench.reads(name, 8)
    wait_for(lambda: ("subscribe", 1) in server.calls)
    assert bench.link.generation == 1


def test_a_server_that_is_not_running_is_not_believed(server, start, loop):
    bench = start(server.site, audit=0.05).up()
    loop(server.put(STATE, ua.Variant(ua.ServerState.CommunicationFault, ua.VariantType.Int32)))
    bench.down("state is CommunicationFault")
    loop(server.put(STATE, ua.Variant(ua.ServerState.Running, ua.VariantType.Int32)))
    bench.up(2)


def test_missing_tags_stop_nothing_else_and_are_tried_again(server, start, loop):
    loop(server.remove(LEVEL))
    loop(server.remove(A2))
    bench = start(server.site, audit=0.05).up()
    bench.fails(LEVEL, "no such node")
    bench.reads(RATE, 5)
    assert set(bench.link.tag_problems) == {LEVEL, A2}
    loop(server.add(LEVEL))
    loop(server.add(A2))
    bench.reads(LEVEL, 210)
    wait_for(lambda: not bench.link.tag_problems)
    assert [sample.status for sample in bench.samples[LEVEL]][:3] == [WAITING, 0x80340000, 0]

    loop(server.remove(LEVEL))
    wait_for(lambda: LEVEL in bench.link.tag_problems)
    bench.fails(LEVEL, "BadNodeIdUnknown")
    loop(server.add(LEVEL))
    bench.reads(LEVEL, 210)
    assert bench.link.generation == 1


def test_a_namespace_that_comes_late_is_picked_up(server, start, loop):
    uris = loop(server.server.get_namespace_array())
    loop(server.put(NAMESPACES, ua.Variant(uris[:-1], ua.VariantType.String)))
    bench = start(server.site, audit=0.05).up()
    bench.fails(RATE2, 'no namespace "urn:test:other"')
    loop(server.put(NAMESPACES, ua.Variant(uris, ua.VariantType.String)))
    bench.reads(RATE2, 6)


@pytest.mark.parametrize("variant", [ua.Variant("high"), ua.Variant([1.0, 2.0])])
def test_a_tag_that_is_no_number_stops_nothing_else(server, start, loop, variant):
    loop(server.add(STEAM, variant))
    bench = start(server.site).up()
    bench.fails(STEAM, "not one number")
    bench.reads(RATE, 5)


def test_a_tag_over_which_the_server_fails_the_whole_call_is_isolated(server, start):
    server.poison = server.nodes[LEVEL]
    bench = start(server.site).up()
    bench.reads(STEAM, 12)
    bench.reads(EXTRA, 80)
    assert bench.link.tag_problems == {LEVEL: "the server refused the node (BadNodeIdInvalid)"}


@pytest.mark.parametrize("most", [1, 2])
def test_a_limit_that_the_server_does_not_state_is_found(server, start, most):
    server.most_per_call = most
    bench = start(server.site).up()
    bench.reads(EXTRA, 80)
    bench.publish({A1: 6, A2: 7, SALES: 8})
    bench.reads("areas.a1.setpoint", 6)
    assert bench.link.tag_problems == {}
    server.calls.clear()
    bench.publish({A1: 7, A2: 8, SALES: 9})
    assert ("write", most) in server.calls
    assert max(size for _, size in server.calls) == most, "what was learnt is remembered"


def test_when_the_server_is_full_it_is_history_that_goes_without(server, start):
    server.most_items = 13  # the clock, six inputs and six outputs
    bench = start(server.site, audit=0.05, silence=5).up()
    assert wait_for(lambda: bench.link.tag_problems) == {
        EXTRA: "the server has no room for more subscribed tags (BadTooManyMonitoredItems)"
    }
    server.most_items = None
    bench.reads(EXTRA, 80)
    assert len(server.subscriptions) == 2


def test_check_warns_of_a_skewed_clock(server, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(site_text(server.port))
    assert sitepilot("check", site, "--connect").err == ""
    server.skew = timedelta(hours=-1)
    result = sitepilot("check", site, "--connect")
    assert (result.code, "s behind this machine's" in result.err) == (0, True)


def test_a_failing_history_never_leaves_old_values_looking_good(server, start, loop):
    class Failing(list):
        def append(self, sample):
            if sample.value == 1 and not self:
                super().append(sample)
                raise RuntimeError("broken")

    bench = start(server.site).up()
    bench.samples[STEAM] = Failing()

    async def change_both():
        await server.set(STEAM, 1.0)
        await server.set(RATE, 2.0)

    loop(change_both())
    bench.up(2).reads(RATE, 2)


@pytest.mark.parametrize(("data_type", "kind"), [("Number", "Float"), ("Duration", "Double")])
def test_an_output_of_an_abstract_or_derived_type_is_written_as_it_stands(
    server, start, loop, data_type, kind
):
    loop(server.add(A2, ua.Variant(1.0, ua.VariantType[kind]), ua.NodeId(getattr(ua.ObjectIds, data_type))))
    start(server.site).up().publish({A2: 2.5})
    held = loop(server.server.get_node(server.nodes[A2]).read_data_value()).Value
    assert held == ua.Variant(2.5, ua.VariantType[kind])


def test_an_output_that_is_an_input_under_another_spelling_is_never_written(server, start):
    data = tomllib.loads(site_text(server.port))
    data["areas"]["a2"]["advice_tag"] = server.nodes[A1].to_string()
    bench = start(SiteFile.parse(data, "site.toml")).up()
    assert set(bench.link.tag_problems) == {A1, A2}
    with pytest.raises(WriteError, match=f"{A2}: the node is also that of {A1}"):
        bench.publish({A2: 3})
    assert bench.link.reading("areas.a1.setpoint").value == 5
    assert VALID not in bench.link.tag_problems
