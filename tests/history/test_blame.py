"""Good points are never blamed for the database's fault, and no trouble goes without an alarm."""

import asyncio
import base64
import random

import pytest
from aiohttp import web

from agent.history import delivery
from agent.history import influx as client
from agent.history.answers import Verdict, read_answer
from agent.history.outbox import summary
from agent.history.proxy import proxy_for
from agent.history.reading import open_store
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
from tests.support.influx3 import FAULTS, InfluxDB3


@pytest.fixture
def influx3():
    with InfluxDB3(flush_seconds=0.01) as server:
        yield server


def refusal(message, status=400):
    return web.json_response({"code": "invalid", "message": message}, status=status)


@in_loop
async def test_no_fault_of_influxdb_3_loses_a_point_or_goes_without_an_alarm(state, influx3, monkeypatch):
    monkeypatch.setattr(delivery, "SILENCE_SECONDS", 0.3)
    samples = {}
    async with running_store(state, site_for(influx3)) as store:
        for fault, answer in FAULTS.items():
            influx3.fault = fault
            samples |= await feed_in_commits(store, len(samples), 800, each=800)
            words = answer[1] if answer else "has acknowledged nothing"
            await until(lambda words=words: words in influx_alarm(store))
            assert store.counts()["waiting"] == 800
            influx3.fault = None
            await drained(store)
            assert store.alarms() == {}
    assert in_influx(influx3) == samples


@pytest.mark.parametrize("status", [400, 413, 422])
@pytest.mark.parametrize("earlier", [0, 10])
@in_loop
async def test_a_refusal_of_everything_in_unknown_words_sets_nothing_aside(state, status, earlier):
    async def answer(request, lines):
        return refusal(f"new trouble {len(server.requests)}", status) if broken else None

    broken = False
    async with stand_in(answer) as server, running_store(state, site_for(server)) as store:
        feed(store, 0, earlier)
        await drained(store)
        broken = True
        feed(store, earlier, 16)
        await until(lambda: "new trouble" in influx_alarm(store) and len(server.requests) > 8)
        broken = False
        await drained(store)
        assert store.alarms() == {} and len(set(server.taken)) == earlier + 16


@in_loop
async def test_a_server_that_fails_at_random_in_unknown_words_gets_every_point(state, monkeypatch):
    monkeypatch.setattr(delivery, "LONGEST_PAUSE", 0.001)
    pick = random.Random(0)

    async def answer(request, lines):
        return refusal("new trouble") if pick.random() < 0.5 else None

    async with stand_in(answer) as server, running_store(state, site_for(server)) as store:
        for first in range(0, 2000, 100):
            feed(store, first, 100)
            await drained(store)
        assert store.counts()["rejected"] == 0 and len(set(server.taken)) == 2000


@in_loop
async def test_a_point_refused_in_unknown_words_goes_aside_once_another_is_taken(state):
    async def answer(request, lines):
        return refusal("new rule") if any("tags.bad," in line for line in lines) else None

    async with stand_in(answer) as server, running_store(state, site_for(server)) as store:
        store.sample("tags.bad", START_NS, 1.0, 0)
        await until(lambda: "new rule" in influx_alarm(store))
        feed(store, 1, 7)
        await drained(store)
        assert (store.counts()["delivered"], store.counts()["rejected"]) == (7, 1)
        assert set(store.alarms()) == {"rejected"}


@in_loop
async def test_a_series_that_influxdb_3_refuses_costs_one_search_and_not_one_for_each_batch(state, influx3):
    async with running_store(state, site_for(influx3)) as store:
        samples = {}
        for first in range(0, 3000, 1000):
            influx3.requests.clear()
            samples |= feed(store, first, 500)
            store.sample("tags.A\\ B", START_NS + first, 1.0, 0)
            samples |= feed(store, first + 500, 500)
            await drained(store)
        assert influx3.requests == [(1000, 204), (1, 400)] and store.counts()["rejected"] == 3
    assert in_influx(influx3) == samples


def expired(lines, database="plant" * 30):
    """As 1.12 and 2.7.12 word it."""
    oldest, newest = (
        f"point {line.split()[0]} at {line.split()[-1]} dropped because it violates a Retention Policy "
        "Lower Bound at 2027-01-03T00:00:00Z"
        for line in (lines[0], lines[-1])
    )
    return (
        f"partial write: dropped {len(lines)} points outside retention policy of duration 24h0m0s - oldest "
        f"{oldest}, newest {newest} dropped={len(lines)} for database: {database} for retention policy: week"
    )


@pytest.mark.parametrize(("status", "live", "most_requests"), [(400, 0, 2), (422, 700, 27), (500, 0, 2)])
@in_loop
async def test_expired_points_take_few_requests_and_have_one_reason(state, status, live, most_requests):
    async def answer(request, lines):
        old = [line for line in lines if int(line.split()[-1]) < START_NS + (5000 - live) * SECOND]
        return refusal(expired(old), status) if old else None

    async with stand_in(answer) as server, running_store(state, site_for(server)) as store:
        feed(store, 0, 5000)
        await drained(store)
    assert len(server.requests) <= most_requests and len(server.taken) == live
    with open_store(state) as db:
        reason = f"{status} partial write: points beyond retention policy"
        assert summary(db)["reasons"] == [{"reason": reason, "points": 5000 - live}]


@pytest.mark.parametrize(
    ("status", "message", "verdict"),
    [
        (400, "write buffer error: parsing for line protocol failed", Verdict.BAD_POINTS),
        (400, "write buffer error: error from persister: unable to parse a path", Verdict.SERVER_FAULT),
        (400, "partial write: max-series-per-database limit exceeded: (1000000) dropped=2", Verdict.UNCLEAR),
        (500, "engine: cache-max-memory-size exceeded", Verdict.SERVER_FAULT),
        (500, "unable to parse the shard's index", Verdict.SERVER_FAULT),
        (200, "", Verdict.SERVER_FAULT),
    ],
)
def test_whose_fault_an_answer_is(status, message, verdict):
    assert read_answer(status, message.encode()).verdict is verdict


@in_loop
async def test_each_plan_can_be_read_whole_from_a_server_that_keeps_the_older_of_two_points(state, influx3):
    days = [at(86_400 * day) for day in range(3)]
    async with running_store(state, site_for(influx3)) as store:
        store.record_plan(at(10), days, {"areas.a b.production": [1, 2, 3]})
        store.record_plan(at(20), days[1:], {"areas.a b.production": [5, 6]})
        await drained(store)
        stored = await store.series("plan", "areas.a b.production", days[0], days[2], 10)
    assert [value for _, value in stored] == [1, 5, 6]
    ms = START_NS // 10**6
    assert [(p["value"], p["issued"] - ms) for p in influx3.points("plan")] == [
        (n, 10_000) for n in (1, 2, 3)
    ]
    latest = [p for p in influx3.points("issued_plan") if p["time"] == START_NS + 20 * SECOND]
    assert [(p["signal"], p["ahead"], p["begins"] - ms, p["value"]) for p in latest] == [
        ("areas.a b.production", "0", 86_400_000, 5),
        ("areas.a b.production", "1", 172_800_000, 6),
    ]


@pytest.fixture
def proxies(monkeypatch):
    def name(**variables):
        for key, value in variables.items():
            monkeypatch.setenv(key, value)

    for key in ("http_proxy", "https_proxy", "no_proxy"):
        monkeypatch.delenv(key, raising=False)
        monkeypatch.delenv(key.upper(), raising=False)
    return name


@pytest.mark.parametrize(
    ("url", "no_proxy", "is_direct"),
    [
        ("https://db.plant.example:8086", "", False),
        ("https://db.plant.example:8086", "other.example, .plant.example", True),
        ("https://db.plant.example:8086", "plant.example:8086", True),
        ("https://db.plant.example:8086", "ant.example,plant.example:443", False),
        ("https://db.plant.example", "*", True),
        ("https://192.0.2.7", "192.0.2.0/24", True),
        ("https://192.0.2.7", "192.0.2.128/25", False),
        ("http://db.plant.example", "", True),
        ("https://localhost", "", True),
        ("https://[::1]:8086", "", True),
    ],
)
def test_which_addresses_go_through_the_proxy(proxies, url, no_proxy, is_direct):
    proxies(HTTPS_PROXY="proxy.example:3128", NO_PROXY=no_proxy)
    assert proxy_for(url) == (None if is_direct else "http://proxy.example:3128")


@in_loop
async def test_history_goes_through_the_proxy_and_its_password_stays_out_of_the_alarm(
    state, proxies, influx3
):
    """The mock takes a request in a proxy's form too. Only the proxy would look the host's name up."""
    heads = []

    async def refuse_tunnel(reader, writer):
        heads.append(await reader.readuntil(b"\r\n\r\n"))
        writer.write(b"HTTP/1.1 407 Proxy Authentication Required\r\nContent-Length: 0\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(refuse_tunnel, "127.0.0.1", 0) as proxy:
        address = f"127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
        proxies(HTTPS_PROXY=f"http://kim:hunter2@{address}", HTTP_PROXY=influx3.url)
        async with running_store(state, site_for(url="https://db.invalid", bucket="plant")) as store:
            samples = feed(store, 0, 5)
            await until(lambda: "407" in influx_alarm(store))
            assert f"through the proxy {address}" in influx_alarm(store)
            assert "hunter2" not in influx_alarm(store)
            store.reconfigure(site_for(url="http://db.invalid", bucket="plant"))
            await drained(store)
    assert heads[0].startswith(b"CONNECT db.invalid:443") and base64.b64encode(b"kim:hunter2") in heads[0]
    assert in_influx(influx3) == samples


@in_loop
async def test_a_reload_does_not_end_the_alarm_of_a_fault_that_goes_on(state, influx3, monkeypatch):
    monkeypatch.setattr(delivery, "ALARM_SECONDS", 0.3)
    influx3.fault = "wal full"
    async with running_store(state, site_for(influx3)) as store:
        feed(store, 0, 5)
        await until(lambda: influx_alarm(store))
        tries = len(influx3.requests)
        store.reconfigure(site_for(influx3))
        while len(influx3.requests) == tries:
            await asyncio.sleep(0.01)
            assert influx_alarm(store)
        influx3.fault = None
        await drained(store)
        assert not influx_alarm(store)


@in_loop
async def test_requests_grow_while_we_are_behind(state, influx3):
    influx3.stop()
    async with running_store(state, site_for(influx3)) as store:
        await feed_in_commits(store, 0, 40_000, each=5000)
        influx3.start()
        await drained(store)
    sizes = [lines for lines, _ in influx3.requests]
    assert sizes[0] == 5000 and max(sizes) >= 15_000 and sum(sizes) == 40_000


@in_loop
async def test_requests_shrink_until_a_slow_link_carries_them_in_time(state, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT_SECONDS", 0.5)
    monkeypatch.setattr(delivery, "REQUEST_SECONDS", 0.1)

    async def answer(request, lines):
        await asyncio.sleep(30 if len(lines) > 1500 else 0)

    async with stand_in(answer) as server, running_store(state, site_for(server)) as store:
        feed(store, 0, 2000)
        await drained(store)
        assert store.counts()["delivered"] == len(set(server.taken)) == 2000
