"""The handshake, against both stacks: the server of our simulator, and node-opcua."""

import contextlib
import math
import random

import pytest

from agent.opcua.errors import AbandonedError, LinkError, WriteError
from agent.opcua.writer import HEARTBEAT, SEQUENCE, VALID
from tests.opcua.bench import A1, A2, RATE, SALES
from tests.support.programs import wait_for

FIRST = {A1: 4, A2: 4, SALES: 4}


@pytest.fixture(params=["simulator", "node-opcua"])
def dcs(request):
    server = request.getfixturevalue("simulated" if request.param == "simulator" else "shared_dcs")
    server.reset()
    return server


@pytest.fixture
def advising(dcs, start):
    """Starts a link on which FIRST stands as valid advice."""

    def advising(**timing):
        bench = start(dcs.site, **timing).up()
        bench.publish(FIRST, 1)
        dcs.forget_writes()
        return bench

    return advising


def written(dcs):
    return [(write.signal, pytest.approx(write.value)) for write in dcs.writes]


def test_cuts_go_before_raises_then_sequence_then_valid(dcs, start):
    bench = start(dcs.site).up()
    result = bench.publish({A1: 7.3, A2: 2.1, SALES: 1.5}, 12)
    assert written(dcs) == [(A2, 2.1), (SALES, 1.5), (A1, 7.3), (SEQUENCE, 12), (VALID, 1)]
    assert result == ({A1: 7.3, A2: 2.1, SALES: 1.5}, 12)
    assert dcs.refusals == 0
    bench.verify()
    assert bench.writer.valid


def test_a_raise_waits_until_a_slow_cut_shows(dcs, advising):
    bench = advising(settle=10)
    dcs.fault(A2, delay=0.3, status="GoodCompletesAsynchronously")
    bench.publish({A1: 9, A2: 1}, 2)
    cut, rise, *_ = dcs.writes
    assert (cut.signal, rise.signal) == (A2, A1)
    assert rise.time - cut.time >= 0.29


def test_while_a_slow_dcs_takes_a_set_the_heartbeat_goes_on_and_a_withdrawal_ends_it(dcs, start):
    bench, wanted = start(dcs.site, settle=30).up(), [True]
    dcs.fault(A2, ignore=True, status="GoodCompletesAsynchronously")
    publishing = bench.run.start(bench.writer.publish({A1: 9, A2: 1}, 2, wanted=lambda: wanted[0]))
    wait_for(lambda: dcs.writes)
    bench.beat(1)
    wanted[0] = False
    with pytest.raises(AbandonedError):
        publishing.result()
    assert written(dcs) == [(A2, 1), (HEARTBEAT, 1), (VALID, 0)]


@pytest.mark.parametrize(
    ("number", "flag", "counter", "held"),
    [
        ("Double", "Int32", "Int16", {A1: 4.6, SALES: 3.14}),
        ("Int32", "Byte", "Float", {A1: 5, SALES: 3.1}),
        ("UInt16", "Float", "UInt32", {A1: 5, SALES: 3.1}),
        ("Byte", "Int16", "Double", {A1: 5, SALES: 3.1}),
    ],
)
def test_outputs_go_in_the_type_of_their_node(dcs, start, number, flag, counter, held):
    types = {A1: number, SALES: number, VALID: flag, SEQUENCE: counter, HEARTBEAT: counter}
    for name, kind in types.items():
        dcs.define(name, type=kind)
    bench = start(dcs.site).up()
    asked = {A1: 4.6, SALES: 3.14}
    assert bench.writer.rounded(asked) == pytest.approx(held)
    assert bench.writer.resolution(SALES) == (0 if number == "Double" else 0.1)
    assert bench.publish(asked, 3).values == pytest.approx(held)
    bench.beat(9)
    assert {name: dcs.get(name) for name in types} == pytest.approx(
        held | {VALID: 1, SEQUENCE: 3, HEARTBEAT: 9}
    )
    assert {write.signal: write.type for write in dcs.writes} == types
    assert dcs.refusals == 0


def test_a_type_that_changes_under_a_live_session_is_followed(dcs, advising):
    bench = advising()
    dcs.define(A1, type="Double")
    dcs.define(HEARTBEAT, type="Int16")
    bench.publish(FIRST, 2)
    with pytest.raises(WriteError, match="BadTypeMismatch"):
        bench.beat(1)
    bench.beat(2)
    dcs.define(VALID, type="Int32", raw=1)
    bench.run(bench.writer.invalidate())
    assert (dcs.get(A1), dcs.get(HEARTBEAT), dcs.get(VALID)) == (4, 2, 0)


def test_counters_wrap_and_the_sequence_always_changes(dcs, start):
    dcs.set(SEQUENCE, 1)  # from our last run
    bench = start(dcs.site).up()
    assert [bench.publish(FIRST, n).sequence for n in (1, 2, 32767, 32768)] == [2, 3, 32767, 0]
    for count in (32767, 32768, 32769):
        bench.beat(count)
    assert [write.value for write in dcs.writes if write.signal == HEARTBEAT] == [32767, 0, 1]


def test_only_changed_values_are_written_but_all_are_confirmed(dcs, advising):
    bench = advising()
    bench.publish(FIRST | {A2: 6}, 2, only_changed=True)
    assert written(dcs) == [(A2, 6), (SEQUENCE, 2), (VALID, 1)]
    dcs.set(A1, 9)
    with pytest.raises(WriteError, match=f"{A1}: we wrote 4, but the DCS holds 9"):
        bench.publish(FIRST, 3, only_changed=True)
    bench.publish(FIRST, 4, only_changed=True)
    assert (dcs.get(A1), dcs.get(VALID)) == (4, 1)


@pytest.mark.parametrize(
    ("name", "fault", "words"),
    [
        (A1, {"refuse": "BadOutOfRange"}, r"a1.advice: the DCS refused the write \(BadOutOfRange\)"),
        (A2, {"refuse": "BadUserAccessDenied"}, "a2.advice: the DCS refused"),
        (A1, {"clamp": 6}, "we wrote 8, but the DCS holds 6"),
        (A1, {"clamp": 7.999}, "we wrote 8, but the DCS holds 7.999"),
        (A1, {"status": "GoodClamped"}, "the DCS clamped"),
        (A2, {"ignore": True}, "we wrote 2, but the DCS holds 4"),
        (SEQUENCE, {"refuse": "BadNotWritable"}, "sequence: the DCS refused"),
    ],
)
def test_a_write_that_fails_in_any_part_leaves_valid_false(dcs, advising, name, fault, words):
    bench = advising()
    dcs.fault(name, **fault)
    with pytest.raises(WriteError, match=words):
        bench.publish({A1: 8, A2: 2, SALES: 2}, 2)
    assert (dcs.get(VALID), dcs.get(SEQUENCE), bench.writer.valid) == (0, 1, False)
    if name == A2:
        assert dcs.get(A1) == 4, "nothing is raised after a failed cut"


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({A2: math.nan}, "not a finite number"),
        ({A2: 1e39}, "does not fit Float"),
        ({SALES: 10.1}, "101 does not fit its range, 0 to 100"),
        ({RATE: 1}, "not an output"),
        ({VALID: 1}, "not an output"),
        ({"areas.a9.advice": 1}, "not an output"),
    ],
)
def test_one_unfit_value_means_that_none_is_written(dcs, advising, values, words):
    bench = advising()
    with pytest.raises(WriteError, match=words):
        bench.publish({A1: 2} | values, 2)
    assert written(dcs) == [(VALID, 0)]


def test_an_output_that_has_gone_or_is_locked_is_named(dcs, advising):
    bench = advising()
    dcs.remove(A2)
    with pytest.raises(WriteError, match=f"{A2}: the server has no such node"):
        bench.publish(FIRST, 2)
    dcs.define(A2, writable=False)
    with pytest.raises(WriteError, match=f"{A2}: our login may not write"):
        bench.publish(FIRST, 3)
    assert written(dcs) == [(VALID, 0), (VALID, 0)]
    assert list(bench.link.tag_problems) == [A2]


def test_the_heartbeat_stops_for_as_long_as_valid_cannot_be_cleared(dcs, advising):
    bench = advising()
    dcs.fault(A1, refuse="BadOutOfRange")
    dcs.fault(VALID, refuse="BadDeviceFailure")
    with pytest.raises(WriteError, match=r"BadOutOfRange.*valid could not be cleared"):
        bench.publish({A1: 8}, 2)
    with pytest.raises(WriteError, match="BadDeviceFailure"):
        bench.beat(5)
    assert (dcs.get(VALID), dcs.get(HEARTBEAT)) == (1, 0)
    dcs.fault(VALID)
    bench.beat(6)
    assert written(dcs)[-2:] == [(VALID, 0), (HEARTBEAT, 6)]


def test_valid_from_an_earlier_run_is_cleared_before_the_first_beat(dcs, start):
    dcs.set(VALID, 1)
    bench = start(dcs.site).up()
    bench.beat(1)
    bench.beat(2)
    assert written(dcs) == [(VALID, 0), (HEARTBEAT, 1), (HEARTBEAT, 2)]


def test_a_valid_that_timed_out_and_lands_late_gets_no_heartbeat(dcs, start):
    bench = start(dcs.site).up()
    dcs.fault(VALID, stall=True)
    bench.link.session.client.uaclient.protocol.timeout = 1
    publishing = bench.run.start(bench.writer.publish(FIRST, 1))
    wait_for(lambda: (VALID, 1) in written(dcs) or publishing.done())
    dcs.fault(VALID)
    with pytest.raises(WriteError, match="did not answer in time"):
        publishing.result()
    bench.link.session.client.uaclient.protocol.timeout = 20
    dcs.land(VALID)
    dcs.forget_writes()
    assert dcs.get(VALID) == 1
    bench.beat(4)
    assert written(dcs) == [(VALID, 0), (HEARTBEAT, 4)]


def test_a_cancelled_publication_is_withdrawn_and_its_late_value_is_caught(dcs, advising):
    bench = advising()
    dcs.fault(A1, stall=True)
    publishing = bench.run.start(bench.writer.publish({A1: 9}, 2))
    wait_for(lambda: dcs.writes)
    bench.beat(1)  # the old advice still stands, and a slow write does not hold the heartbeat up
    publishing.cancel()
    wait_for(lambda: not bench.writer.valid)
    bench.beat(2)
    assert written(dcs) == [(A1, 9), (HEARTBEAT, 1), (VALID, 0), (HEARTBEAT, 2)]
    dcs.fault(A1)
    bench.publish({A1: 3}, 3)
    dcs.land(A1)
    with pytest.raises(WriteError, match="we wrote 3, but the DCS holds 9"):
        bench.verify()
    assert dcs.get(VALID) == 0


def test_a_session_that_ends_halfway_through_clears_valid_as_its_last_word(dcs, advising):
    bench = advising()
    dcs.fault(A1, stall=True)
    publishing = bench.run.start(bench.writer.publish({A1: 9}, 2))
    wait_for(lambda: dcs.writes)
    bench.stop()
    with pytest.raises(WriteError):
        publishing.result()
    assert written(dcs) == [(A1, 9), (VALID, 0)]


@pytest.mark.parametrize("name", [A1, SEQUENCE, VALID])
def test_verify_sees_what_the_dcs_has_forgotten(dcs, advising, name):
    bench = advising()
    dcs.set(name, 0)
    with pytest.raises(WriteError, match=f"{name}: we wrote ., but the DCS holds 0"):
        bench.verify()
    assert written(dcs) == [(VALID, 0)]
    bench.verify()  # nothing stands now


def test_a_frozen_server_is_dropped_and_nothing_is_replayed_when_it_wakes(dcs, advising):
    bench = advising(silence=2, close=0.2)
    with dcs.frozen():
        with pytest.raises(WriteError, match="valid could not be cleared"):
            bench.publish({A1: 9}, 2)
        bench.fails(RATE, "link to the DCS is down")
        for job in (bench.writer.publish({A1: 8}, 3), bench.writer.beat(1), bench.writer.invalidate()):
            with pytest.raises(WriteError, match="link to the DCS is down"):
                bench.run(job)
    bench.up(2).reads(RATE, 5)
    bench.beat(7)
    assert set(dict(written(dcs))) == {VALID, HEARTBEAT}
    assert (dcs.get(A1), dcs.get(VALID), dcs.get(HEARTBEAT)) == (4, 0, 7)


def test_under_random_faults_a_heartbeat_never_vouches_for_anything_but_a_whole_set(dcs, start):
    rng, bench = random.Random(5), start(dcs.site, settle=0.01).up()
    faults = [{"refuse": "BadDeviceFailure"}, {"ignore": True}, {"clamp": 0}]
    standing, outcomes = None, set()
    for step in range(1, 60):
        name = rng.choice([A1, A2, SALES, SEQUENCE, VALID])
        dcs.fault(name, **rng.choice([*faults, {}, {}]))
        values = {output: rng.choice([2, 4, 6]) for output in FIRST}
        try:
            standing = bench.publish(values, step, only_changed=rng.random() < 0.5).values
        except WriteError:
            standing = None
        with contextlib.suppress(WriteError):
            bench.beat(step)
        trusted = dcs.get(HEARTBEAT) == step and dcs.get(VALID) == 1
        assert trusted == (standing is not None)
        if trusted:
            assert {output: dcs.get(output) for output in FIRST} == pytest.approx(values)
        outcomes.add(trusted)
        dcs.fault(name)
    assert outcomes == {True, False}


def test_a_read_only_link_writes_nothing_at_all(dcs, start):
    dcs.set(VALID, 1)
    bench = start(dcs.site, read_only=True).up()
    for job in (bench.writer.publish(FIRST, 1), bench.writer.beat(1), bench.writer.invalidate()):
        with pytest.raises(WriteError, match="read-only"):
            bench.run(job)
    with pytest.raises(LinkError, match="read-only"):
        bench.run(bench.link.session.write([]))
    bench.stop()
    assert dcs.writes == []
