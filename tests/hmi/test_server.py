"""Our OPC UA server on the real agent, met by node-opcua and by asyncua's client."""

import asyncio
import json
import signal
import socket
import subprocess
from datetime import datetime
from types import SimpleNamespace
from unittest import mock

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyAes256Sha256RsaPss
from asyncua.crypto.uacrypto import CertProperties

from agent.console.snapshot import Snapshot
from agent.hmi.address_space import quality
from agent.hmi.catalog import catalog
from agent.hmi.server import serve_nodes
from agent.logins import file as logins
from agent.opcua.certificates import identity_path, own_identity
from models.days import DAY, HOUR
from models.errors import SitepilotError
from models.plan.result import Plan
from tests.support.programs import NODE_FOLDER, free_port, need_node_opcua, wait_for
from tests.support.rig import Rig, tagged
from tests.support.sites import MIDNIGHT, SMALL, merged, small_site

PASSWORD = "correct horse"
ERRORS = ua.uaerrors
PREDICTION = "Utilities.steam.Prediction"
GOOD = [0.9, 2.0, 5.0, "ramp", ""]


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """Steam covers both areas at full rate, 10 + 4 * 5, and no more."""
    data = merged(tagged(SMALL), {"hmi": {"opcua": f"opc.tcp://127.0.0.1:{free_port()}"}})
    with Rig(tmp_path_factory.mktemp("site"), data) as rig, mock.patch.object(logins, "PASSES", 1):
        for name, role in (("kim", "operator"), ("lee", "operator"), ("panel", "viewer")):
            logins.LoginFile(rig.state_dir).add(name, PASSWORD, role)
        rig.wait_valid()
        yield rig


async def client(rig, name=None, password=PASSWORD, encrypted=True):
    made = Client(rig.site.hmi.opcua, timeout=30, watchdog_intervall=3600)
    made.session_timeout = 60_000
    if encrypted:
        identity = own_identity(rig.folder / "client")
        made.application_uri = identity.uri
        files = (identity.path, identity.path.with_suffix(".key").read_bytes())
        server = identity_path(rig.state_dir, "hmi")

        await made.set_security(
            SecurityPolicyAes256Sha256RsaPss,
            files[0],
            CertProperties(files[1], "pem"),
            server_certificate=server,
        )
    if name:
        made.set_user(name)
        made.set_password(password)
    return made


def node(session, name):
    return session.get_node(ua.NodeId(name, 2))


def enter(session, *arguments):
    return node(session, PREDICTION).call_method("2:Enter", *arguments)


async def assert_only_reads(session):
    """Whatever asyncua lets any client do by default."""
    advice, objects = node(session, "Areas.user.Advice"), session.nodes.objects
    assert await advice.read_value() > 0
    registration = ua.RegisteredServer(ServerUri="urn:stranger", ServerNames=[ua.LocalizedText("x")])
    for attempt in (
        lambda: advice.write_value(1.0),
        lambda: advice.write_value(ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.Bad))),
        lambda: advice.set_writable(),
        lambda: objects.add_variable(2, "Mine", 1.0),
        lambda: objects.add_reference(advice, ua.ObjectIds.Organizes),
        lambda: session.delete_nodes([advice]),
        lambda: session.uaclient.register_server(registration),
    ):
        with pytest.raises(ERRORS.BadUserAccessDenied):
            await attempt()
    assert await advice.read_value() > 1


def test_an_hmi_shows_a_suspected_stop_and_answers_it(rig):
    async def answer():
        async with await client(rig, "kim") as session:
            area, suspected = node(session, "Areas.maker"), node(session, "Areas.maker.Suspected")
            with pytest.raises(ERRORS.BadInvalidState):
                await area.call_method("2:Confirm", True, "")
            rig.dcs.set("Tags.areas.maker.rate.Fault", "zero")
            async with asyncio.timeout(60):
                while await suspected.read_value() != "stop":
                    await asyncio.sleep(0.1)
            await area.call_method("2:Confirm", True, "FI100 has no power")

    asyncio.run(answer())
    assert rig.get("status")["areas"]["maker"]["meter_doubt"]["dismissed_by"] == "kim"
    rig.dcs.set("Tags.areas.maker.rate.Fault", "")
    rig.wait_status(lambda s: s["valid"] and not s["alarms"] and "held" not in s["areas"]["maker"]["reason"])


def test_node_opcua_browses_subscribes_is_refused_as_a_viewer_and_predicts_as_an_operator(rig, tmp_path):
    (tmp_path / "nodes.xml").write_text(rig.get("nodes.xml"))
    settings = {
        "endpoint": rig.site.hmi.opcua,
        "folder": str(tmp_path / "pki"),
        "nodeset": str(tmp_path / "nodes.xml"),
        "viewer": ["panel", PASSWORD],
        "operator": ["kim", PASSWORD],
        **{"area": "maker", "utility": "steam", "available": 0.75, "hours": 3, "below": 9},
    }
    (tmp_path / "settings.json").write_text(json.dumps(settings))
    command = [need_node_opcua(), NODE_FOLDER / "hmi.js", tmp_path / "settings.json"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stdout + run.stderr
    seen = json.loads(run.stdout.rpartition("\n=")[2])

    browsed = seen["browsed"]
    assert browsed == seen["imported"]
    assert browsed["Areas.user.Trajectory"]["type"] == [11, 1]
    assert browsed["Areas.user.Advice.EURange"]["value"] == [0, 5]
    assert browsed["Areas.user.Advice.EngineeringUnits"]["value"] == ["t/h", 0x453138]  # UNECE code E18
    assert {line.split(",")[1] for line in rig.get("nodes.csv").splitlines()[1:]} < browsed.keys()

    assert seen["viewer"]["call"] == "BadUserAccessDenied" and seen["viewer"]["predicted"] is False
    assert seen["operator"]["call"] == "Good"
    assert all("BadUserAccessDenied" in seen[who]["write"] for who in ("viewer", "operator"))

    first, last = seen["advice"][0], seen["advice"][-1]
    assert first[:2] == [pytest.approx(10, abs=0.1), "Good"] and last[1] == "Good" and last[2] > first[2]
    assert any(
        kind == "operator" and text.startswith("kim: Predicted steam at 75%")
        for kind, text, _ in seen["events"]
    )
    wait_for(lambda: rig.dcs.tag("areas.maker.advice") + 4 * rig.dcs.tag("areas.user.advice") <= 22.51)


def test_an_operator_predicts_an_area_and_withdraws_it(rig):
    async def run():
        async with await client(rig, "kim") as session:
            prediction, active = (node(session, f"Areas.maker.Prediction{end}") for end in ("", ".Active"))
            await prediction.call_method("2:Enter", 0.5, 2.0, 5.0, "", "")
            advice = wait_for(lambda: (rates := rig.get("advice")["rates"]["maker"])[6] < 5.01 and rates)
            assert advice[3] > 5.01
            async with asyncio.timeout(30):
                while not await active.read_value():
                    await asyncio.sleep(0.05)
            await prediction.call_method("2:Withdraw", "")
            with pytest.raises(ERRORS.BadInvalidState):
                await prediction.call_method("2:Withdraw", "")

    asyncio.run(run())


def test_strangers_and_viewers_only_read(rig):
    async def scenario():
        for name in (None, "panel"):
            async with await client(rig, name) as session:
                await assert_only_reads(session)
                with pytest.raises(ERRORS.BadUserAccessDenied):
                    await enter(session, *GOOD)
        for name, password in (("admin", "anything"), ("made up", PASSWORD), ("kim", "a wrong one")):
            with pytest.raises(ERRORS.BadUserAccessDenied):
                await (await client(rig, name, password)).connect()

    asyncio.run(scenario())


def test_one_client_cannot_silence_anothers_subscription(rig):
    beats = []
    handler = SimpleNamespace(datachange_notification=lambda _, value, __: beats.append(value))

    async def scenario():
        async with await client(rig, "panel") as panel, await client(rig) as stranger:
            subscription = await panel.create_subscription(0.001, handler)
            item = await subscription.subscribe_data_change(node(panel, "Status.Heartbeat"))
            number = subscription.subscription_id
            with pytest.raises(ERRORS.BadSubscriptionIdInvalid):
                await stranger.uaclient.delete_monitored_items(
                    ua.DeleteMonitoredItemsParameters(number, [item])
                )
            paused = await stranger.uaclient.set_publishing_mode(
                ua.SetPublishingModeParameters(False, [number])
            )
            deleted = await stranger.uaclient.delete_subscriptions([number])
            assert [status.name for status in (*paused, *deleted)] == ["BadSubscriptionIdInvalid"] * 2
            revised = await panel.uaclient.update_subscription(ua.ModifySubscriptionParameters(number))
            assert revised.RevisedPublishingInterval == 100
            await asyncio.to_thread(wait_for, lambda: len(beats) > 1)
            assert (await panel.uaclient.delete_subscriptions([number]))[0].is_good()

    asyncio.run(scenario())


def test_a_client_that_ignores_the_endpoints_gets_no_session_without_encryption(rig):
    async def scenario():
        plain = await client(rig, "kim", encrypted=False)
        endpoints = await plain.connect_and_get_server_endpoints()
        assert {endpoint.SecurityMode for endpoint in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
        await plain.connect_sessionless()
        with pytest.raises(ERRORS.BadSecurityModeRejected):
            await plain.create_session()
        plain.disconnect_socket()

    asyncio.run(scenario())


def test_an_operators_arguments_are_checked_and_a_removed_login_loses_its_rights(rig):
    async def scenario():
        async with await client(rig, "lee") as session:
            await assert_only_reads(session)
            assert len(session.uaclient.protocol.authentication_token.Identifier) == 32
            for arguments, error in (
                (GOOD[:2], ERRORS.BadArgumentsMissing),
                ([*GOOD, 1], ERRORS.BadTooManyArguments),
                (["0.5", *GOOD[1:]], ERRORS.BadInvalidArgument),
                ([[0.5, 0.5], *GOOD[1:]], ERRORS.BadInvalidArgument),
                ([55.0, *GOOD[1:]], ERRORS.BadOutOfRange),
                ([float("nan"), *GOOD[1:]], ERRORS.BadOutOfRange),
                ([0.5, 2.0, float("inf"), "", ""], ERRORS.BadOutOfRange),
                ([0.5, 2.0, 0.0, "wave", ""], ERRORS.BadOutOfRange),
            ):
                with pytest.raises(error):
                    await enter(session, *arguments)
            await enter(session, *GOOD)
            status = rig.get("status")
            entered = status["utilities"]["steam"]["prediction"]
            ahead = datetime.fromisoformat(entered["start"]) - datetime.fromisoformat(status["time"])
            assert (entered["available"], entered["shape"], round(ahead.seconds / 3600)) == (0.9, "ramp", 5)
            await node(session, PREDICTION).call_method("2:Withdraw", "over")
            with pytest.raises(ERRORS.BadInvalidState):
                await node(session, PREDICTION).call_method("2:Withdraw", "")
            logins.LoginFile(rig.state_dir).remove("lee")
            with pytest.raises(ERRORS.BadUserAccessDenied):
                await enter(session, *GOOD)

    asyncio.run(scenario())


def test_guesses_on_the_page_and_here_count_together(rig):
    logins.LoginFile(rig.state_dir).add("sam", PASSWORD)
    for _ in range(5):
        assert rig.request("/api/v1/session", {"name": "sam", "password": "a guess"})[0] == 401
    assert rig.request("/api/v1/session", {"name": "sam", "password": PASSWORD})[0] == 429

    async def scenario():
        with pytest.raises(ERRORS.BadUserAccessDenied):
            await (await client(rig, "sam")).connect()

    asyncio.run(scenario())


def test_with_security_off_anyone_reads_and_no_password_is_taken_unencrypted(rig):
    rig.write_site({"hmi": {"security": "none"}})
    rig.agent.send_signal(signal.SIGHUP)
    wait_for(lambda: "Reloaded" in rig.log, 90)
    rig.wait_valid()

    async def scenario():
        async with await client(rig, encrypted=False) as session:
            await assert_only_reads(session)
            with pytest.raises(ERRORS.BadUserAccessDenied):
                await enter(session, *GOOD)
        with pytest.raises(ERRORS.BadIdentityTokenRejected):
            await (await client(rig, "kim", encrypted=False)).connect()

    asyncio.run(scenario())


def test_events_tell_of_a_disturbance_and_a_fault_and_old_advice_turns_uncertain(rig):
    events = {}
    handler = SimpleNamespace(event_notification=lambda event: events.setdefault(event.SourceName, event))

    async def until(condition):
        await asyncio.to_thread(wait_for, condition, 60)

    async def scenario():
        async with await client(rig) as session:
            await (await session.create_subscription(50, handler)).subscribe_events()
            rig.dcs.set("Utilities.steam.Limit", 0.8)
            await until(lambda: {"disturbance", "advice"} <= events.keys())
            assert await node(session, "Utilities.steam.Available").read_value() == pytest.approx(
                0.8, abs=0.03
            )
            assert await node(session, "Status.Valid").read_value() is True
            assert len(await node(session, "Areas.user.Trajectory").read_value()) == 24
            with pytest.raises(ERRORS.BadNoData):
                await node(session, "Areas.user.Plan").read_value()

            rig.kill_simulator()
            await until(lambda: "fault" in events and not rig.get("status")["valid"])
            async with asyncio.timeout(30):
                while await node(session, "Status.Valid").read_value():
                    await asyncio.sleep(0.1)
            old = await node(session, "Areas.user.Advice").read_data_value(raise_on_bad_status=False)
            assert old.StatusCode.name == "UncertainLastUsableValue" and old.Value.Value >= 2
            assert old.SourceTimestamp == await node(session, "Status.IssuedAt").read_value()
            assert "DCS" in await node(session, "Status.Message").read_value()
            assert events["fault"].Severity > events["disturbance"].Severity > events["advice"].Severity

    asyncio.run(scenario())


def test_a_plan_is_good_for_as_long_as_it_is_in_force_whatever_the_advice():
    tables = {key: {} for key in ("shipped", "forecast_sales", "levels", "backlog")}
    made = {"days": ["2027-01-04", "2027-01-05"], "production": {"user": [100, 120]}, "start": MIDNIGHT}
    plan = Plan(status="optimal", objective=0, bound=0, **made, **tables)
    nodes = {one.id: one for one in catalog(small_site())}
    for hours, status in ((23, ua.StatusCodes.Good), (24, ua.StatusCodes.UncertainLastUsableValue)):
        time = MIDNIGHT + hours * HOUR
        now = Snapshot(time, "live", False, "", 0, 0, plan=plan, plan_valid_until=MIDNIGHT + DAY)
        assert nodes["Areas.user.Plan"].read(now) == [100, 120]
        assert nodes["Status.PlanDays"].read(now) == [MIDNIGHT, MIDNIGHT + DAY]
        assert quality(nodes["Areas.user.Plan"], now) == (status, MIDNIGHT)


def test_a_port_in_use_gives_one_message(tmp_path):
    site = small_site(hmi={"opcua": f"opc.tcp://127.0.0.1:{free_port()}"})

    async def scenario():
        async with serve_nodes(SimpleNamespace(site=site), tmp_path):
            pass

    with socket.create_server(site.hmi.opcua_address), pytest.raises(SitepilotError, match="already in use"):
        asyncio.run(scenario())
