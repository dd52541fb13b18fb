"""The alarm for a growing backlog, and the hours of an outage that the store can hold."""

import asyncio
import itertools
from types import SimpleNamespace

import pytest

from agent.history import flow, recorder
from agent.history.caveats import history_caveats
from agent.history.flow import OutboxFlow
from agent.history.store import Store
from tests.support.history import clock_at, drained, feed, in_loop, running_store, site_for, stand_in, until
from tests.support.programs import free_port
from tests.support.sites import small_site

NOWHERE = SimpleNamespace(url=f"http://127.0.0.1:{free_port()}")
"""An InfluxDB that is down."""


def behind_at(taken_each_second, backlog=0):
    """The seconds at which the alarm stands, while 1,000 points a second come in."""
    watch, seconds = OutboxFlow(), []
    for second, taken in enumerate(taken_each_second):
        watch.note(second, backlog := backlog + 1000, 1000)
        watch.note(second + 0.5, backlog := max(0, backlog - taken))
        seconds += [second] * watch.is_falling_behind
    return seconds


def test_only_a_backlog_that_keeps_growing_is_falling_behind():
    assert behind_at([800] * 100) == list(range(30, 100))
    assert behind_at([1000] * 100) == behind_at([0, 0, 0, 4000] * 25) == []
    assert behind_at([1100] * 100, backlog=10**6) == []
    assert behind_at([1000] * 40 + [0] * 8 + [9000] * 50) == []


@in_loop
async def test_a_server_that_takes_too_little_raises_the_alarm_until_it_catches_up(state, monkeypatch):
    monkeypatch.setattr(flow, "SLOT_SECONDS", 0.08)
    slow = True

    async def answer(request, lines):
        for _ in lines:
            await asyncio.sleep(0.005 * slow)

    async with stand_in(answer) as server, running_store(state, site_for(server)) as store:
        firsts = itertools.count(0, 20)
        await until(lambda: feed(store, next(firsts), 20) and "backlog" in store.alarms())
        slow = False
        await drained(store)
        assert store.alarms() == {}


def test_the_burst_of_a_start_is_not_taken_for_the_rate():
    watch = OutboxFlow()
    watch.note(0, 0, 20_000, 300_000)
    assert watch.hours_to_fill(3.6e6) is None
    for second in range(1, 40):
        watch.note(second, 0, 10, 100)
    assert watch.hours_to_fill(3.6e6) == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize("each", [150, 1600])
@in_loop
async def test_the_hours_shown_are_those_after_which_a_point_is_really_lost(state, monkeypatch, caplog, each):
    """One commit a second on a clock of the test's own. 150 samples make a row of just over half a page."""
    seconds = 0
    monkeypatch.setattr(recorder, "time", SimpleNamespace(monotonic=lambda: seconds))
    store = Store(state, site_for(NOWHERE, max_disk_mb=3 if each > 1000 else 1), clock_at(0))
    foretold = None
    while not store.counts()["lost"]:
        seconds += 1
        feed(store, seconds * each, each)
        await store.flush()
        await store._update(store._recorder.tidy)
        store._warn_of_outage()
        if foretold is None and store.outage_hours is not None:
            foretold = seconds + 3600 * store.outage_hours
    assert foretold == pytest.approx(seconds, rel=0.12)
    assert "InfluxDB outage" in store.outage_warning and "for 87 h, raise history.max_disk_mb" in caplog.text
    assert caplog.text.count("InfluxDB outage") == len(await store.events(9)) == 1
    store.reconfigure(site_for())
    await store.close()


@in_loop
async def test_no_warning_if_the_store_holds_enough_or_there_is_no_influxdb(state, monkeypatch):
    monkeypatch.setattr(flow, "SLOT_SECONDS", 0.01)
    async with running_store(state, site_for(NOWHERE, max_disk_mb=1)) as store:
        await until(lambda: feed(store, 0, 10) and store.outage_warning)
        store.reconfigure(site_for(NOWHERE, max_disk_mb=1, outage_hours=0.001))
        await until(lambda: store.outage_warning is None)
        store.reconfigure(site_for(max_disk_mb=1))
        await until(lambda: store.outage_hours is None)
        assert store.outage_warning is None


def test_check_foresees_a_short_outage_and_names_that_influxdb_3_misreads():
    def caveats(names, **history):
        history |= {"url": NOWHERE.url, "bucket": "plant", "tags": dict.fromkeys(names, "ns=2;s=X")}
        opcua = {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"}
        return history_caveats(small_site(history=history, opcua=opcua))

    many = [f"T{n}" for n in range(2000)]
    (warning,) = caveats(many)
    assert 6.5 < float(warning.split("only ")[1].split()[0]) < 7.5  # the first release was measured at 7 h
    assert caveats(many, max_disk_mb=26_000) == caveats(["A\\B", "A B"]) == []
    assert "InfluxDB 3 misreads" in caveats(["A\\ B"])[0]
