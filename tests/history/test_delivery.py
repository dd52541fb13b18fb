"""Delivery to real servers. A stand-in gives only the answers that they cannot be made to give."""

import asyncio
import json
import math
import random
import ssl
import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import numpy as np
import pytest
from aiohttp import web

from agent.clock import Clock
from agent.events import Event
from agent.history import influx as client
from agent.history.answers import pause_asked
from agent.history.influx import api_for
from agent.opcua.certificates import forms, new_identity
from models.errors import InputError
from tests.support.history import (
    SECOND,
    START_NS,
    at,
    drained,
    feed,
    feed_in_commits,
    in_influx,
    in_loop,
    influx_alarm,
    running_store,
    site_for,
    stand_in,
    until,
)
from tests.support.influx import InfluxDB, VictoriaMetrics
from tests.support.programs import sitepilot, wait_for
from tests.support.sites import small_site

BAD, UNCERTAIN = 0x80310000, 0x40000000


async def take_all(request, lines):
    return None


@in_loop
async def test_every_kind_of_point_reaches_influxdb_with_one_type_per_field(state, influx):
    async with running_store(state, site_for(influx)) as store:
        values = [
            (3, 0),
            (np.float64(0.1), 0x480),
            (None, BAD),
            (math.nan, BAD),
            (1e308, UNCERTAIN),
            (True, 0),
        ]
        for second, (value, status) in enumerate(values):
            store.sample("areas.maker.rate", START_NS + second * SECOND + 1000, value, status)
        store.record("advice", "areas.maker.rate", START_NS, 7)
        store.record("advice", "areas.user.rate", START_NS, math.inf)
        for amount in (100.0, 120.0):
            store.record("plan", "areas.maker.production", START_NS + 20 * 86_400 * SECOND, amount)
            await drained(store)
        store.event(Event(at(0), "operator", 'He said "stop"\nthen left \\', "Åsa, shift=2"))
        store.event(Event(at(0), "operator", "At the same instant"))
        await drained(store)
        assert store.counts()["rejected"] == store.counts()["lost"] == 0
    points = influx.points("process")
    assert [(p["value"], p["status"]) for p in points] == [
        *((3, 0), (0.1, 0x480), (None, BAD), (None, BAD), (1e308, UNCERTAIN), (1, 0))
    ]
    assert (points[0]["site"], points[0]["time"]) == ("Small", START_NS + 1000)
    assert [p["value"] for p in influx.points("advice") + influx.points("plan")] == [7, 120]
    assert [(p["signal"], p["operator"], p["text"]) for p in influx.points("events")] == [
        ("operator", "Åsa, shift=2", 'He said "stop"\\nthen left \\'),
        ("operator", None, "At the same instant"),
    ]
    types = {(row["fieldKey"], row["fieldType"]) for row in influx.query("SHOW FIELD KEYS")}
    assert types == {("value", "float"), ("status", "integer"), ("text", "string"), ("operator", "string")}


@in_loop
async def test_any_name_that_a_site_file_allows_comes_back_unchanged(state, influx):
    pick = random.Random(1)
    names = {
        "".join(pick.choices("a, =\"'\\#é漢[].<", k=pick.randint(1, 6))).strip().rstrip("\\ ")
        for _ in range(400)
    }
    signals = {f"tags.{name}" for name in names}
    site = small_site(site={"name": 'North, "A"=1 \\ x'}, history={"url": influx.url, "bucket": "plant"})
    async with running_store(state, site) as store:
        for signal in signals:
            store.sample(signal, START_NS, 1.0, 0)
            store.event(Event(at(len(signal)), "service", "x"))
        await drained(store)
    assert {(p["site"], p["signal"]) for p in influx.points("process")} == {
        (site.site.name, s) for s in signals
    }


@in_loop
async def test_days_without_influxdb_and_a_restart_lose_nothing(state, influx):
    influx.stop()
    async with running_store(state, site_for(influx)) as store:
        samples = {}
        for hour in range(0, 4 * 24, 4):
            samples |= feed(store, hour * 3600, 400)
            await store.flush()
        await until(lambda: "Cannot connect" in influx_alarm(store))
    async with running_store(state, site_for(influx)) as store:
        assert store.counts()["waiting"] == len(samples)
        influx.start()
        await drained(store)
        assert store.alarms() == {}
        assert (store.counts()["delivered"], store.counts()["lost"]) == (len(samples), 0)
    assert in_influx(influx) == samples


@in_loop
async def test_a_wrong_password_and_a_missing_database_or_policy_keep_the_data(state, tmp_path):
    token = tmp_path / "token"
    with InfluxDB(tmp_path / "influx", database=None, login="agent:right: secret") as influx:
        site = site_for(influx, bucket="plant/year", token_file=str(token))
        async with running_store(state, site) as store:
            samples = feed(store, 0, 50)
            await until(lambda: "token: cannot be read" in influx_alarm(store))
            token.write_text("agent:wrong-secret\n")
            await until(lambda: "401" in influx_alarm(store))
            assert "token_file" in influx_alarm(store) and "secret" not in influx_alarm(store)
            token.write_text("agent:right: secret\r\n")
            await until(lambda: "404" in influx_alarm(store))
            influx.query("CREATE DATABASE plant")
            await until(lambda: "500 retention policy not found" in influx_alarm(store))
            assert (store.counts()["waiting"], store.counts()["set_aside"]) == (50, 0)
            influx.query("CREATE RETENTION POLICY year ON plant DURATION INF REPLICATION 1 DEFAULT")
            await drained(store)
        influx.database = "plant"
        assert in_influx(influx) == samples


@in_loop
async def test_a_body_that_is_too_large_is_split_and_one_line_that_is_goes_aside(state, tmp_path):
    with InfluxDB(tmp_path / "influx", max_body=4000) as influx:
        async with running_store(state, site_for(influx)) as store:
            samples = feed(store, 0, 1000)
            store.event(Event(at(0), "operator", "x" * 5000))
            await drained(store)
            assert (store.counts()["delivered"], store.counts()["rejected"]) == (1000, 1)
        assert in_influx(influx) == samples


@in_loop
async def test_rejected_points_are_set_aside_shown_and_resent(state, influx, tmp_path):
    (site_path := tmp_path / "site.toml").touch()
    influx.request("/write", f'advice,signal=x value="text" {START_NS}'.encode(), db="plant")

    def outbox(*options):
        return sitepilot("outbox", site_path, "--state-dir", state, *options).out

    async with running_store(state, site_for(influx)) as store:
        samples = {}
        for number in range(3):
            samples |= feed(store, 300 * number, 300)
            store.record("advice", "areas.maker.rate", START_NS + number, 5.5)
        await drained(store)
        await store.flush()
        assert in_influx(influx) == samples
        assert set(store.alarms()) == {"rejected"}
        seen = json.loads(outbox("--json"))
        assert (seen["set_aside"], seen["delivered"], seen["waiting"], seen["lost"]) == (3, 900, 0, 0)
        assert "field type conflict" in seen["reasons"][0]["reason"] and "field type conflict" in outbox()
        lines = [f"advice,signal=areas.maker.rate,site=Small value=5.5 {START_NS + n}" for n in range(3)]
        assert outbox("--rejected").splitlines() == lines
        influx.query("DROP MEASUREMENT advice")
        assert "send 3 points again" in outbox("--resend")
        await until(lambda: store.counts()["delivered"] == 903)
        assert store.counts()["set_aside"] == 0
    assert [point["value"] for point in influx.points("advice")] == [5.5] * 3


@in_loop
async def test_a_backlog_older_than_the_retention_is_set_aside_without_a_request_per_point(
    state, influx, monkeypatch
):
    influx.query("ALTER RETENTION POLICY autogen ON plant DURATION 1d SHARD DURATION 1h")
    write, bodies = client.Influx.write, []
    monkeypatch.setattr(client.Influx, "write", lambda self, body: bodies.append(body) or write(self, body))
    async with running_store(state, site_for(influx), Clock()) as store:
        now = time.time_ns()
        for number in range(3000):
            store.sample("tags.a", now - (3 * 86_400 * SECOND if number < 2001 else 0) + number, 1.0, 0)
        store.sample("tags.a", -11_644_473_600 * SECOND, 1.0, 0)  # the year 1601, OPC UA's "no time"
        await drained(store)
        assert (store.counts()["rejected"], store.counts()["delivered"], influx.count()) == (2002, 999, 999)
    assert len(bodies) < 30


@in_loop
async def test_the_v2_api_on_victoriametrics(state, tmp_path):
    with VictoriaMetrics(tmp_path / "vm") as server:
        now = int(time.time()) * SECOND
        async with running_store(state, site_for(server, org="north"), Clock()) as store:
            for number in range(20):
                store.sample("products.a b.level", now - number * SECOND, number + 0.5, 0)
            await drained(store)
        points = wait_for(lambda: len(found := server.points("process")) == 20 and found)
        assert (
            'vm_http_requests_total{path="/influx/write", protocol="influx"} 1'
            in server.request("/metrics").decode()
        )
    assert {(p["signal"], p["time"], p["value"]) for p in points} == {
        ("products.a b.level", now - number * SECOND, number + 0.5) for number in range(20)
    }


@pytest.mark.parametrize(
    ("version", "api", "secret", "target", "login"),
    [
        ("v2.7.1", "auto", "abc==", "/api/v2/write?bucket=plant&org=a+b&precision=ns", "Token abc=="),
        ("1.8.10", "auto", "u:p", "/api/v2/write?bucket=plant&org=a+b&precision=ns", "Basic dTpw"),
        ("1.8.10", "v2", "u:p", "/api/v2/write?bucket=plant&org=a+b&precision=ns", "Basic dTpw"),
        ("unknown", "auto", "u:p q", "/api/v2/write?bucket=plant&org=a+b&precision=ns", "Basic dTpwIHE="),
        ("1.7.9", "auto", "u:p", "/write?db=plant", "Basic dTpw"),
        ("unknown", "v1", "u:p", "/write?db=plant", "Basic dTpw"),
    ],
)
@in_loop
async def test_the_request_that_each_version_gets(
    state, tmp_path, monkeypatch, version, api, secret, target, login
):
    (tmp_path / "influx.token").write_text(secret)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    settings = {"api": api, "org": "a b", "token_file": "/etc/sitepilot/influx.token"}
    async with (
        stand_in(take_all, version) as server,
        running_store(state, site_for(server, **settings)) as store,
    ):
        feed(store, 0, 1)
        await drained(store)
    ((_, request),) = server.requests
    assert (request.path_qs, request.headers["Authorization"]) == (target, login)


@in_loop
async def test_temporary_answers_are_waited_out_and_only_204_acknowledges(state, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT_SECONDS", 1)
    script = [
        (429, {"Retry-After": "1"}),
        (429, {}),
        (503, {}),
        (500, {}),
        (200, {}),
        (302, {"Location": "/ping"}),
    ]
    script += [(403, {}), ("silence", {})]

    async def answer(request, lines):
        status, headers = script.pop(0) if script else (204, {})
        if status == "silence":
            await asyncio.sleep(30)
        return None if status == 204 else web.Response(status=status, headers=headers, text="<html>\n</html>")

    async with stand_in(answer) as server, running_store(state, site_for(server)) as store:
        feed(store, 0, 20)
        await drained(store)
        assert (store.counts()["delivered"], store.counts()["rejected"]) == (20, 0)
    assert not script and len(set(server.taken)) == 20
    assert server.requests[1][0] - server.requests[0][0] >= 1


@in_loop
async def test_a_server_that_refuses_whole_batches_still_gets_every_good_line(state):
    async def answer(request, lines):
        if not lines:
            return web.json_response({"message": "writing requires points"}, status=400)
        bad = any("tags.t3," in line for line in lines)
        return web.json_response({"message": "unable to parse"}, status=422) if bad else None

    async with stand_in(answer) as server, running_store(state, site_for(server)) as store:
        feed(store, 0, 50)
        await drained(store)
        assert (store.counts()["delivered"], store.counts()["rejected"]) == (45, 5)
    times = [int(line.split()[-1]) for line in server.taken]
    assert times == [START_NS + number * SECOND for number in range(50) if number % 10 != 3]


@in_loop
async def test_a_400_that_is_not_about_the_data_sets_nothing_aside(state, influx):
    async def answer(request, lines):
        return web.json_response({"message": "Please provide either orgID or org"}, status=400)

    async with stand_in(answer) as server, running_store(state, site_for(server)) as store:
        samples = await feed_in_commits(store, 0, 1000)
        await until(lambda: "orgID" in influx_alarm(store))
        assert "needs history.org" in influx_alarm(store)
        store.reconfigure(site_for(influx))
        await drained(store)
        assert store.alarms() == {}
    assert in_influx(influx) == samples


@in_loop
async def test_https_needs_a_certificate_that_is_trusted(state, tmp_path):
    identity = new_identity(tmp_path, "server", ["127.0.0.1"])
    (pem := tmp_path / "ca.pem").write_bytes(identity.certificate.public_bytes(forms.Encoding.PEM))
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(pem, identity.path.with_suffix(".key"))
    async with stand_in(take_all, tls=tls) as server, running_store(state, site_for(server)) as store:
        feed(store, 0, 5)
        await until(lambda: "CERTIFICATE_VERIFY_FAILED" in influx_alarm(store))
        store.reconfigure(site_for(server, ca_file=str(pem)))
        await drained(store)
    assert len(server.taken) == 5


def test_versions_and_retry_after_are_read_leniently():
    assert [api_for(v) for v in ("1.6.7~rc0", "1.8.0", "1.11.8", "v2.0.9", "3.0.1", "unknown", "")] == [
        "v1"
    ] + ["v2"] * 6
    assert [pause_asked(text) for text in ("7", "999999", "soon", "-1", "²", None)] == [7, 3600, *[None] * 4]
    assert 200 < pause_asked(format_datetime(datetime.now(UTC) + timedelta(seconds=300))) <= 300


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ({"url": "http://127.0.0.1:1"}, "history.bucket: this key is required"),
        ({"bucket": "plant"}, "history.url: this key is required"),
        ({"url": "http://127.0.0.1:1/?p=hunter2", "bucket": "b"}, "history.url: must end before"),
        ({"token": "hunter2"}, "history.token: unknown key; .*token_file"),
        ({"max_disk_mb": 0}, "history.max_disk_mb = 0: must be greater"),
    ],
)
def test_bad_settings_are_named_and_secrets_are_not_repeated(history, message):
    with pytest.raises(InputError, match=message) as refusal:
        small_site(history=history)
    assert "hunter2" not in str(refusal.value)
