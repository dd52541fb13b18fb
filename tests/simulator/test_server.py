"""The simulator as a client meets it. One server with a stepped clock serves most tests."""

import asyncio
import math
import re
import signal
import threading
import tomllib
import uuid
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Client, ua
from asyncua.sync import Client as SyncClient

from agent.clock import Clock
from agent.files.site import SiteFile
from agent.opcua.certificates import TrustList
from agent.opcua.link import Link
from agent.simulator.server import Simulator
from models.study.scenario import Scenario
from tests.support.programs import SITEPILOT, free_port, running, sitepilot, wait_for

GUID = "09087e75-8e5e-499b-954f-f2a9603db28a"
START = datetime(2027, 1, 1, tzinfo=UTC)
SITE = """
[site]
name = "Mill"
timezone = "UTC"
[utilities.steam]
capacity = 20
signal_tag = "ns=5;i=1001"
header = {{ normal = 12.0, deadband = 0.2, gain = 5 }}
[products.pulp]
margin = 10
tank = {{ min = 0, max = 200 }}
level_tag = {{ node = "nsu=urn:other;g={guid}", scale = 2.0, offset = 10, range = [0, 100] }}
sales_tag = "b=AQI="
advice_tag = "s=SALES.ADV"
[areas.mill]
product = "pulp"
min_rate = 2
max_rate = 10
utilities = {{ steam = 2 }}
rate_tag = "s=RATE"
advice_tag = {{ node = "s=RATE.ADV", scale = 0.001 }}
setpoint_tag = "s=RATE.SP"
following_tag = {{ node = "s=LOCAL", scale = -1, offset = 1 }}
available_tag = "s=READY"
[opcua]
endpoint = "opc.tcp://127.0.0.1:{port}"
namespace = "urn:mill"
sampling_ms = 20
heartbeat_tag = "s=BEAT"
valid_tag = "s=VALID"
sequence_tag = "s=SEQ"
{security}
"""


def site_text(security='security = "none"'):
    return SITE.format(guid=GUID, port=free_port(), security=security)


class SteppedClock:
    speed, time = 1.0, START

    def now(self):
        return self.time


class Bench:
    def __init__(self, client, clock):
        self.client, self.clock = client, clock
        self.spaces = client.get_namespace_array()

    def node(self, name, uri="urn:mill"):
        return self.client.get_node(ua.NodeId(name, self.spaces.index(uri)))

    def control(self, name):
        return self.node(name, "urn:sitepilot:simulator")

    def write(self, name, value, kind=ua.VariantType.Float):
        self.node(name).write_attribute(ua.AttributeIds.Value, ua.DataValue(ua.Variant(value, kind)))

    def run(self, minutes):
        self.clock.time += timedelta(minutes=minutes)
        rate = self.node("RATE")
        wait_for(lambda: rate.read_data_value(False).SourceTimestamp == self.clock.time)

    def advise(self, rate):
        self.write("RATE.ADV", rate * 1000.0)
        self.write("SALES.ADV", float(rate))
        for name in ("SEQ", "BEAT"):
            self.write(name, self.node(name).read_value() + 1, ua.VariantType.Int32)
        self.write("VALID", True, ua.VariantType.Boolean)
        self.run(5)


@pytest.fixture(scope="module")
def bench():
    site, clock = SiteFile.parse(tomllib.loads(site_text()), "site"), SteppedClock()
    simulator = Simulator(site, Scenario(start=START, hours=1.0, noise=False), clock)
    loop = asyncio.new_event_loop()
    loop.run_until_complete(simulator.__aenter__())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        with SyncClient(site.opcua.endpoint, timeout=30, watchdog_intervall=30) as client:
            yield Bench(client, clock)
    finally:
        asyncio.run_coroutine_threadsafe(simulator.__aexit__(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def test_every_form_of_node_id_is_served_scaled_and_in_plant_time(bench):
    level = bench.node(uuid.UUID(GUID), "urn:other").read_data_value()
    assert (level.Value.Value, level.Value.VariantType) == ((100 - 10) / 2, ua.VariantType.Float)
    assert level.SourceTimestamp == bench.clock.time
    assert bench.client.get_node("ns=5;i=1001").read_value() == 12
    assert bench.node(b"\x01\x02").read_value() == bench.node("RATE").read_value() == 10
    assert (bench.node("LOCAL").read_value(), bench.node("READY").read_value()) == (False, True)


def test_writes_are_refused_as_a_dcs_refuses_them_and_counted(bench):
    errors, before = ua.uaerrors, bench.control("RefusedWrites").read_value()
    for error, write in (
        (errors.BadWriteNotSupported, lambda: bench.node("RATE.ADV").write_value(1.0, ua.VariantType.Float)),
        (errors.BadTypeMismatch, lambda: bench.write("RATE.ADV", 1.0, ua.VariantType.Double)),
        (errors.BadTypeMismatch, lambda: bench.write("RATE.ADV", [1.0])),
        (errors.BadOutOfRange, lambda: bench.write("RATE.ADV", math.nan)),
        (errors.BadNotWritable, lambda: bench.write("RATE", 1.0)),
        (errors.BadOutOfRange, lambda: bench.control("Utilities.steam.Limit").write_value(1.5)),
        (errors.BadOutOfRange, lambda: bench.control("Tags.areas.mill.rate.Fault").write_value("broken")),
    ):
        with pytest.raises(error):
            write()
    bench.run(1)
    assert bench.control("RefusedWrites").read_value() == before + 7


def test_the_published_cap_on_items_is_the_one_enforced(bench):
    cap = bench.client.get_node(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
    nodes = [bench.node("RATE.ADV")] * cap.read_value()
    assert len(bench.client.read_values(nodes)) == 100
    subscription = bench.client.create_subscription(1000, None)
    for call in (
        bench.client.read_values,
        subscription.subscribe_data_change,
        lambda many: bench.client.write_values(many, [1.0] * len(many)),
    ):
        with pytest.raises(ua.uaerrors.BadTooManyOperations):
            call([*nodes, nodes[0]])
    subscription.delete()


def test_advice_moves_the_plant_unless_the_area_is_out_of_following(bench):
    bench.advise(6)
    assert [bench.node(name).read_value() for name in ("RATE", "RATE.SP", b"\x01\x02")] == [6, 6, 6]
    bench.control("Areas.mill.Following").write_value(False)
    bench.advise(8)
    assert (bench.node("RATE").read_value(), bench.node("LOCAL").read_value()) == (6, True)
    bench.control("Areas.mill.Following").write_value(True)
    bench.run(1)
    assert bench.node("RATE").read_value() == 8


def test_the_header_sags_under_load_and_recovers_when_it_is_cut(bench):
    pressure = bench.client.get_node("ns=5;i=1001")
    bench.advise(10)
    bench.control("Utilities.steam.Limit").write_value(0.5)
    bench.run(1)
    assert (pressure.read_value(), bench.node("RATE").read_value()) == (12 - (20 - 10) / 5, 5)
    bench.advise(5)
    assert pressure.read_value() == 12
    bench.control("Utilities.steam.Limit").write_value(1)


@pytest.mark.parametrize("control", ["Trip", "Available"])
def test_an_area_can_be_stopped(bench, control):
    bench.advise(7)
    stops = bench.control("Areas.mill.Stops").read_value()
    bench.control(f"Areas.mill.{control}").write_value(control == "Trip")
    bench.run(1)
    assert (bench.node("RATE").read_value(), bench.node("READY").read_value()) == (0, control == "Trip")
    assert bench.control("Areas.mill.Stops").read_value() == stops + 1
    bench.control("Areas.mill.Available").write_value(True)


def test_faults_on_tags(bench):
    def with_fault(fault):
        bench.control("Tags.areas.mill.rate.Fault").write_value(fault)
        bench.run(1)
        return bench.node("RATE").read_data_value(False)

    bench.advise(7)
    assert with_fault("bad").StatusCode.is_bad()
    assert with_fault("uncertain").StatusCode.is_uncertain()
    assert math.isnan(with_fault("nan").Value.Value)
    with_fault("frozen")
    bench.control("Tags.areas.mill.advice.ClampHigh").write_value(4)
    bench.advise(9)
    assert (bench.node("RATE").read_value(), bench.node("RATE.ADV").read_value()) == (7, 4000)
    assert with_fault("").Value.Value == 4
    bench.control("Tags.areas.mill.advice.ClampHigh").write_value(math.inf)
    bench.control("Tags.areas.mill.advice.Fault").write_value("refuse")
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        bench.write("RATE.ADV", 5000.0)
    bench.control("Tags.areas.mill.advice.Fault").write_value("ignore")
    bench.write("RATE.ADV", 5000.0)
    assert bench.node("RATE.ADV").read_value() == 4000
    bench.control("Tags.areas.mill.advice.Fault").write_value("")


def test_a_secure_site_admits_the_agents_login_and_no_plain_client(tmp_path):
    (tmp_path / "password").write_text("right horse")
    text = site_text('user = "advisor"\npassword_file = "password"')
    site = SiteFile.parse(tomllib.loads(text), "site", folder=tmp_path)

    async def until(link, condition):
        task = asyncio.create_task(link.run())
        async with asyncio.timeout(60):
            while not condition():
                await asyncio.sleep(0.05)
        task.cancel()
        await asyncio.wait([task])

    async def main():
        async with Simulator(site, None, Clock(), state_dir=tmp_path) as simulator:
            TrustList(tmp_path).add(simulator.identity.certificate)
            link = Link(site, tmp_path, Clock(), lambda *_: None)
            await until(link, lambda: (link.reading("products.pulp.level").value or 0) > 99)
            (tmp_path / "password").write_text("wrong horse")
            link = Link(site, tmp_path, Clock(), lambda *_: None)
            await until(link, lambda: "BadUserAccessDenied" in (link.problem or ""))
            with pytest.raises(ua.UaError):
                await Client(site.opcua.endpoint, timeout=30).connect()

    asyncio.run(main())


def test_the_command_shares_its_fast_clock_and_ends_cleanly(tmp_path):
    text, path, log = site_text(), tmp_path / "site.toml", tmp_path / "log"
    path.write_text(text)
    with running([*SITEPILOT, "simulate", path, "--speed", 7200], log) as process:
        found = wait_for(lambda: re.search(r"sitepilot run \S+ --clock (\S+)\n", log.read_text()), 120)
        clock = Clock.from_spec(found[1])
        with SyncClient(tomllib.loads(text)["opcua"]["endpoint"], timeout=30) as client:
            bench, since = Bench(client, clock), clock.now()
            wait_for(
                lambda: bench.node("RATE").read_data_value().SourceTimestamp > since + timedelta(hours=1)
            )
            rate = bench.node("RATE").read_data_value()
            assert rate.SourceTimestamp <= clock.now()
            assert rate.Value.Value == pytest.approx(10, rel=0.02) and rate.Value.Value != 10
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    assert "Traceback" not in log.read_text()


def test_an_endpoint_beyond_loopback_is_refused(tmp_path):
    (tmp_path / "site.toml").write_text(site_text().replace("127.0.0.1", "dcs.invalid"))
    result = sitepilot("simulate", tmp_path / "site.toml")
    assert result.code == 2 and "opcua.endpoint" in result.err and "--allow-remote" in result.err
