"""Quality, times and encoding, with no server."""

import math
import struct
from datetime import UTC, datetime, timedelta
from fractions import Fraction

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary
from hypothesis import given
from hypothesis import strategies as st

from agent.clock import Clock, nanoseconds
from agent.files.keys import TagTable
from agent.files.site import Signal
from agent.opcua.client import DcsClient
from agent.opcua.errors import WriteError, status_name
from agent.opcua.nodes import Node, holds
from agent.opcua.points import Point, Stamper
from agent.opcua.timing import Timing

NOON = datetime(2027, 3, 1, 12, tzinfo=UTC)
SCALES = st.sampled_from([1.0, 0.01, 4.0, -2.5])


def signal(table="areas", **tag):
    return Signal("x", (table, "x", "x_tag"), TagTable(node="s=X", **tag), "number", False)


def as_float(value):
    return struct.unpack("f", struct.pack("f", value))[0]


def judged(raw, status=0, **tag):
    point = Point(signal(**tag))
    point.take(ua.DataValue(ua.Variant(raw), StatusCode=None if status is None else ua.StatusCode(status)))
    return point


class Stopped(Clock):
    def now_ns(self):
        return int(self.plant_origin * 1e9)


def stamper(now=NOON):
    return Stamper(Stopped(plant_origin=now.timestamp()), 0.5)


@given(
    st.floats() | st.integers(-200, 200) | st.none(),
    st.sampled_from([0, 0x480, 1 << 30, 2 << 30, 3 << 30]),
    SCALES,
)
def test_a_reading_is_good_exactly_when_status_and_number_are(raw, status, scale):
    point = judged(raw, status, scale=scale, offset=3.0, range=(0.0, 100.0))
    good = status < 1 << 30 and raw is not None and 0 <= raw <= 100
    assert point.reading == ((raw * scale + 3, True, "") if good else (None, False, point.cause))
    assert (point.status >> 30 == 0) == good
    assert point.value is None or (type(point.value) is float and math.isfinite(point.value))


def test_edges():
    assert judged(as_float(0.1), range=(0.0, 0.1)).reading.good
    assert not judged(0.1001, range=(0.0, 0.1)).reading.good
    assert judged(1.0, None).reading.good, "a server may leave a Good status out"
    assert "too large to be real" in judged(3.4e38).reading.cause
    assert judged(5e15, table="history").reading.good
    assert not judged(math.inf, table="history").reading.good
    assert status_name(0x808C0200) == "BadSensorFailure"
    assert status_name(0x8FFF0000) == "Bad (0x8FFF0000)"


@pytest.mark.parametrize(
    ("source", "believed"),
    [
        (NOON - timedelta(seconds=3), True),
        (NOON + timedelta(seconds=1), True),
        (NOON - timedelta(minutes=1), False),
        (NOON + timedelta(hours=1), False),
        (datetime(1601, 1, 1, tzinfo=UTC), False),
        (datetime.max.replace(tzinfo=UTC), False),
        (None, False),
    ],
)
def test_a_source_time_counts_only_near_our_clock(source, believed):
    assert stamper().stamp(Point(signal()), source) == nanoseconds(source if believed else NOON)


def test_early_in_a_fast_run_a_wall_time_does_not_pass_for_plant_time():
    wall = datetime.now(UTC)
    clock = Stopped(speed=3600, plant_origin=round(wall.timestamp()) + 7200)
    assert Stamper(clock, 0.5).stamp(Point(signal()), wall) == clock.now_ns()


@given(st.lists(st.tuples(st.integers(0, 2), st.none() | st.integers(-20, 20)), max_size=30))
def test_no_sample_overwrites_another_or_strays_from_the_clock(steps):
    point, now, last = Point(signal()), NOON, 0
    for wait, skew in steps:
        now += timedelta(seconds=wait)
        moment = stamper(now).stamp(point, None if skew is None else now + timedelta(seconds=skew))
        assert moment > last
        assert -10.5e9 <= moment - nanoseconds(now) <= 2.001e9
        last = moment


def test_times_follow_a_clock_that_was_set_back():
    point, earlier = Point(signal()), NOON - timedelta(hours=1)
    stamper().stamp(point, NOON)
    assert stamper(earlier).stamp(point, earlier) == nanoseconds(earlier)


@given(st.floats(-1e5, 1e5), SCALES, st.sampled_from(["Int16", "UInt16", "Byte", "Int32"]))
def test_an_integer_is_the_nearest_and_never_overflows(value, scale, kind):
    low, high = {"Int16": (-32768, 32767), "UInt16": (0, 65535), "Byte": (0, 255), "Int32": (-2e9, 2e9)}[kind]
    exact = (Fraction(value) - 7) / Fraction(scale)
    try:
        variant = Node(signal(scale=scale, offset=7.0), type=ua.VariantType[kind]).encode(value)
    except WriteError:
        assert not low <= exact <= high
    else:
        assert abs(variant.Value - exact) <= 0.500001
        assert variant_to_binary(variant)[0] == ua.VariantType[kind].value


@given(st.floats(1e-6, 1e9))
def test_read_back_allows_for_a_float_and_no_more(value):
    written = ua.Variant(value, ua.VariantType.Double)
    assert holds(ua.DataValue(as_float(value)), written)
    assert not holds(ua.DataValue(value * 1.00001), written)
    assert not holds(ua.DataValue(value, StatusCode=ua.StatusCode("Uncertain")), written)


@pytest.mark.parametrize(
    ("endpoint", "url"),
    [("opc.tcp://dcs/UA", "opc.tcp://dcs:4840/UA"), ("opc.tcp://[::1]", "opc.tcp://[::1]:4840")],
)
def test_the_port_is_4840_unless_given(endpoint, url):
    assert DcsClient(endpoint, Timing()).server_url.geturl() == url
