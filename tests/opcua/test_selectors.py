"""Modes, bits of a word and elements of an array."""

import math
import struct

import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from agent.files.keys import TagTable
from agent.files.site import Signal
from agent.opcua.points import point_for
from agent.simulator.input_nodes import InputNode
from agent.simulator.tags import InputTag
from agent.simulator.transmitters import Transmitter
from models.errors import InputError
from tests.opcua.bench import AVAILABLE, EXTRA, FOLLOWING, MODES, RATE, RATE2, changed_site
from tests.support.programs import wait_for

REMOTE = {"true_when": ["CAS", "RCAS"]}


def signal(kind="flag", **tag):
    return Signal("x", ("areas", "x", "x_tag"), TagTable(node="s=X", **tag), kind, False)


def read(variant, kind="flag", names=(), status="Good", **tag):
    """The value, or else the cause."""
    point = point_for(signal(kind, **tag))
    point.names = dict(enumerate(names))
    point.take(
        ua.DataValue(
            variant if isinstance(variant, ua.Variant) else ua.Variant(variant), ua.StatusCode(status)
        )
    )
    return point.reading.value if point.reading.good else point.cause


def site_with(port, following):
    return changed_site(port, {"areas": {"a1": {"following_tag": {"node": "s=FIC1.REMOTE", **following}}}})


@given(st.sampled_from([("Int16", "<h"), ("UInt16", "<H"), ("Int32", "<i"), ("Int64", "<q")]), st.data())
def test_a_bit_is_the_one_in_the_words_bytes(kind, data):
    packed = data.draw(st.binary(min_size=(size := struct.calcsize(kind[1])), max_size=size))
    word = ua.Variant(struct.unpack(kind[1], packed)[0], ua.VariantType[kind[0]])
    digits = "".join(f"{byte:08b}"[::-1] for byte in packed)
    assert [read(word, bit=bit) for bit in range(8 * size)] == list(map(int, digits))


@pytest.mark.parametrize(
    ("held", "tag", "value"),
    [
        ("CAS", REMOTE, 1),
        ("rcas  \0", REMOTE, 1),
        ("CASCADE", REMOTE, 0),
        ("", REMOTE, 0),
        (ua.LocalizedText("Cas"), REMOTE, 1),
        (1, REMOTE | {"names": MODES}, 0),
        (4, REMOTE | {"names": MODES}, 1),
        (9, REMOTE | {"names": MODES}, 0),
        (3.0, {"true_when": [3, 4]}, 1),
        (0, {"true_when": 0}, 1),
        ("3", {"true_when": [3]}, 1),
        (False, {"true_when": [False]}, 1),
        (4.0, {"bit": 2}, 1),
        (4, {"bit": 2, "true_when": [0]}, 0),
        (4, {"bit": 2, "scale": -1.0, "offset": 1.0}, 0),
        ([0, 2, 0], {"index": 1, "bit": 1}, 1),
        (b"\x00\x80", {"index": 1, "bit": 7}, 1),
        (["MAN", "CAS"], REMOTE | {"index": 1}, 1),
        ([1.0, 2.5], {"index": 1, "kind": "number", "scale": 2.0}, 5),
    ],
)
def test_what_a_tag_reads(held, tag, value):
    assert read(held, **tag) == value


@pytest.mark.parametrize(
    ("held", "tag", "words"),
    [
        (3, REMOTE, "it names none of them, so list numbers"),
        (3, {"true_when": ["CAS", "RCSA"], "names": MODES}, 'did you mean "RCAS"?'),
        ("CAS", {"true_when": [3]}, "true_when lists only numbers"),
        (math.nan, {"true_when": [3]}, "NaN"),
        (None, REMOTE, "no value"),
        ("CAS", REMOTE | {"status": "UncertainSubNormal"}, "UncertainSubNormal"),
        (3, REMOTE | {"status": "BadSensorFailure"}, "BadSensorFailure"),
        ([3], {"true_when": [3]}, "not one number or text"),
        (2.5, {"bit": 1}, "not one whole number"),
        (ua.Variant(-1, ua.VariantType.Int16), {"bit": 16}, "bits 0 to 15"),
        (1.0, {"index": 0}, "not an array"),
        ("MAN", {"index": 0}, "not an array"),
        ([1.0, 2.0], {"index": 2}, "has 2 elements, counted from 0"),
        ([1.0, 200.0], {"index": 1, "range": (0.0, 9.0)}, "outside its range"),
    ],
)
def test_what_cannot_be_read_so_is_bad_and_never_false(held, tag, words):
    assert words in read(held, **tag)


@pytest.mark.parametrize(
    ("key", "tag", "words"),
    [
        ("advice_tag", {"bit": 1}, "a1.advice_tag.bit = 1: a written tag needs a node of its own"),
        ("advice_tag", {"index": 0}, "a written tag needs a node of its own"),
        ("rate_tag", {"true_when": [1]}, "this tag is a number"),
        ("following_tag", {"bit": 64}, "bit = 64: must be less than or equal to 63"),
        ("following_tag", {"bit": True}, "whole number"),
        ("following_tag", {"index": -1}, "index = -1"),
        ("following_tag", {"true_when": []}, "at least one state"),
        ("following_tag", {"true_when": [1, [2]]}, r"true_when\[2\] = \[2\]: a state is"),
        ("following_tag", {"true_when": [math.nan]}, "a state is"),
        ("following_tag", {"bit": 1, "true_when": ["CAS"]}, "the only states are 0 and 1"),
        ("following_tag", {"bit": 1, "range": [0, 1]}, "takes no range"),
    ],
)
def test_a_tag_that_makes_no_sense_is_refused(key, tag, words):
    with pytest.raises(InputError, match=words):
        changed_site(1, {"areas": {"a1": {key: {"node": "s=X", **tag}}}})


def test_the_names_of_an_enums_values_come_from_the_server(dcs, start):
    dcs.define(FOLLOWING, type="Int32", declared="MODE", states=MODES, raw=1)
    bench = start(site_with(dcs.port, REMOTE)).up()
    bench.reads(FOLLOWING, 0)
    dcs.set_raw(FOLLOWING, 4)
    bench.reads(FOLLOWING, 1)


@pytest.mark.parametrize(
    ("variant", "properties"),
    [
        (ua.Variant(3), {"EnumStrings": [ua.LocalizedText(name) for name in MODES]}),
        (
            ua.Variant(16),
            {"EnumValues": [ua.EnumValueType(2**n, ua.LocalizedText(m)) for n, m in enumerate(MODES)]},
        ),
        (ua.Variant(True), {"FalseState": ua.LocalizedText("CAS"), "TrueState": ua.LocalizedText("RCAS")}),
    ],
)
def test_the_names_may_be_properties_of_the_variable(server, start, loop, variant, properties):
    loop(server.add(FOLLOWING, variant))
    for name, value in properties.items():
        loop(
            server.server.get_node(server.nodes[FOLLOWING]).add_property(ua.NodeId(0, 1), f"0:{name}", value)
        )
    start(site_with(server.port, REMOTE)).up().reads(FOLLOWING, 1)


def test_tags_that_share_a_node_share_one_item_and_record_only_their_own_changes(server, start, loop):
    loop(server.add(RATE, ua.Variant([5.0, 6.0, 80.0, 0b01], ua.VariantType.Float)))
    node = {"node": "s=FI1.PV"}
    a1 = {"rate_tag": node | {"index": 0}, "following_tag": node | {"index": 3, "bit": 0}}
    a2 = {
        "rate_tag": node | {"index": 1},
        "available_tag": node | {"index": 3, "bit": 1, "scale": 1, "offset": 0},
    }
    history = {"tags": {EXTRA.removeprefix("tags."): node | {"index": 2}}}
    bench = start(changed_site(server.port, {"areas": {"a1": a1, "a2": a2}, "history": history})).up()
    loop(server.set(RATE, [5.0, 7.0, 80.0, 0b11]))
    wait_for(lambda: bench.link.reading(AVAILABLE).value)
    recorded = {
        n: [s.value for s in bench.samples[n][1:]] for n in (RATE, RATE2, EXTRA, FOLLOWING, AVAILABLE)
    }
    assert recorded == {RATE: [5], RATE2: [6, 7], EXTRA: [80], FOLLOWING: [1], AVAILABLE: [0, 1]}
    assert (
        sum(size for kind, size in server.calls if kind == "subscribe") == 10
    )  # with the clock and 6 outputs


@pytest.mark.parametrize(
    "tags",
    [
        [{"bit": 0}, {"bit": 40, "true_when": [0]}],
        [{"true_when": ["CAS", "RCAS"]}, {"true_when": ["MAN", "RCAS"]}],
        [{"true_when": [0, 3]}, {"true_when": [1, 3]}],
        [{"index": 2, "bit": 3}, {"index": 0}],
    ],
)
@pytest.mark.parametrize("truths", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_the_simulator_serves_what_such_tags_read(tags, truths):
    inputs = [
        InputTag(signal(**tag), None, Transmitter(truth.__int__))
        for tag, truth in zip(tags, truths, strict=True)
    ]
    for tag in inputs:
        tag.sample(None)
    variant = InputNode(None, inputs).variant
    assert tuple(read(variant, **tag) for tag in tags) == truths
