"""The store's memory, its lock, its format, and the series that the page draws."""

import asyncio
import gzip
import os
import random
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing

import pytest

from agent.events import Event
from agent.history import reading, schema, upkeep
from agent.history import store as store_module
from agent.history.recorder import Recorder
from agent.history.store import Store
from models.errors import InputError, SitepilotError
from tests.support.cases import DATA, ROOT, case_path
from tests.support.history import (
    SECOND,
    START_NS,
    at,
    clock_at,
    drained,
    feed,
    in_influx,
    in_loop,
    read_back,
    running_store,
    site_for,
    until,
)
from tests.support.programs import sitepilot

BAD, UNCERTAIN = 0x80310000, 0x40000000


async def trend(store, start, end, most=100, signal="s", measurement="process"):
    await store.flush()
    points = await store.series(measurement, signal, at(start), at(end), most)
    return [((time_ns - START_NS) // SECOND, value) for time_ns, value in points]


def files_of(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@in_loop
async def test_memory_and_events_outlast_a_restart(state):
    events = [
        Event(at(n), kind, f"<b>{n}\n\ud800", "Åsa" if n else None)
        for n, kind in enumerate(["plan", "fault", "plan"])
    ]
    async with running_store(state) as store:
        store.put("books", books := {"backlog": [1.5]})
        books["backlog"].append("changed after the call")
        for event in events:
            store.event(event)
        assert (store.get("books"), store.get("other")) == ({"backlog": [1.5]}, None)
        assert await store.events(2) == events[:0:-1]
    async with running_store(state) as store:
        assert store.get("books") == {"backlog": [1.5]}
        assert await store.events(9, ["plan"]) == events[::-2]
        assert store.alarms() == {}


@in_loop
async def test_an_event_is_listed_while_its_commit_is_still_under_way(state):
    async with running_store(state) as store:
        for n in range(20_000):
            store.sample("s", START_NS + n, n, 0)
        store.event(event := Event(at(0), "plan", "New plan.", None))
        commit = asyncio.create_task(store.flush())
        await asyncio.sleep(0)
        assert await store.events(1) == [event]
        assert await commit


@in_loop
async def test_a_second_agent_is_refused_until_the_first_has_closed(state):
    async with running_store(state):
        with pytest.raises(SitepilotError, match="another agent is already running"):
            Store(state / ".." / "state", site_for(), clock_at(0))
    await Store(state, site_for(), clock_at(0)).close()
    with pytest.raises(InputError, match="cannot be used as the state folder"):
        Store(state / "store.db", site_for(), clock_at(0))


WRITER = """
import asyncio, sys
from pathlib import Path
from agent.history.store import Store
from tests.support.history import clock_at, feed, site_for

async def main():
    store = Store(Path(sys.argv[1]), site_for(url=sys.argv[2], bucket="plant"), clock_at(0))
    task = asyncio.create_task(store.run())
    for step in range(100_000):
        feed(store, 50 * step, 50)
        store.put("a", step), store.put("b", step)
        print(store.counts()["stored"], store.counts()["delivered"], flush=True)
        await asyncio.sleep(0.01)

asyncio.run(main())
"""


@in_loop
async def test_kill_9_loses_nothing_that_was_committed(state, influx):
    command = [sys.executable, "-c", WRITER, state, influx.url]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as writer:
        try:
            counts = (map(int, line.split()) for line in writer.stdout)
            stored = next(stored for stored, delivered in counts if 0 < delivered < stored)
            with pytest.raises(SitepilotError, match="another agent"):
                Store(state, site_for(), clock_at(0))
        finally:
            writer.kill()
    async with running_store(state, site_for(influx)) as store:
        await drained(store)
        kept = read_back(state)
        assert store.get("a") == store.get("b") == len(kept) / 50 - 1
        assert store.alarms() == {}
    assert len(kept) >= stored and in_influx(influx) == kept
    assert sorted(time_ns for _, time_ns in kept) == [START_NS + n * SECOND for n in range(len(kept))]


@in_loop
async def test_a_disk_that_hangs_holds_up_no_caller_and_what_overflows_is_counted(state, monkeypatch):
    gate, commit = threading.Event(), Recorder.commit
    monkeypatch.setattr(store_module, "MOST_UNCOMMITTED", 100)
    async with running_store(state) as store:
        entered = []
        monkeypatch.setattr(
            Recorder, "commit", lambda *given: (entered.append(1), gate.wait(30), commit(*given))[2]
        )
        await until(lambda: entered)
        feed(store, 0, 130)
        store.put("key", 1)
        assert store.get("key") == 1 and await store.series("process", "s", at(0), at(1), 10) == []
        gate.set()
        await until(lambda: store.counts()["stored"] == 100)
        assert store.counts()["lost"] == 30 and "lost" in store.alarms()


@in_loop
async def test_a_series_starts_with_the_value_in_force_and_shows_gaps(state):
    async with running_store(state, clock=clock_at(100)) as store:
        for second, value, status in [
            (1, 4.0, 0),
            (20, 5.0, 0x480),
            (30, 9.0, UNCERTAIN),
            (35, None, BAD),
            (40, 6.0, 0),
        ]:
            store.sample("s", START_NS + second * SECOND, value, status)
        assert await trend(store, 10, 50) == [(10, 4), (20, 5), (30, None), (40, 6)]
        assert await trend(store, 20, 25) == [(20, 5)]
        assert await trend(store, 32, 40) == [(32, None), (40, 6)]
        assert await trend(store, 60, 70) == [(60, 6)]
        assert await trend(store, -9, 0) == await trend(store, 0, 50, measurement="advice") == []
    async with running_store(state, clock=clock_at(500)) as store:
        store.sample("s", START_NS + 510 * SECOND, 7.0, 0)
        first, (stopped, gap), last = await trend(store, 60, 600)
        assert (first, gap, last) == ((60, 6), None, (510, 7)) and 100 <= stopped < 200
        assert await trend(store, 300, 400) == [(300, None)]


@pytest.mark.parametrize("seed", range(4))
@in_loop
async def test_series_agree_with_a_plain_dictionary_however_points_are_folded(state, monkeypatch, seed):
    monkeypatch.setattr(upkeep, "FOLD_POINTS", 60)
    monkeypatch.setattr(upkeep, "CHUNK_POINTS", 7)
    monkeypatch.setattr(reading, "CHUNKS_AT_ONCE", 3)
    pick, truth = random.Random(seed), {}
    async with running_store(state) as store:
        for _ in range(15):
            start = pick.randrange(900)  # overlapping stretches, as revised plans and a clock set back give
            for second in range(start, start + pick.randrange(120), pick.randint(1, 3)):
                truth[second] = pick.random()
                store.record("plan", "s", START_NS + second * SECOND, truth[second])
                store.record("plan", "other", START_NS + second * SECOND, -1.0)
            await store.flush()
        with reading.open_store(state) as db:
            await until(lambda: db.execute("SELECT total(points) < 60 FROM journal").fetchone()[0])
        for _ in range(15):
            start, end = sorted(pick.sample(range(1000), 2))
            earlier = [second for second in truth if second <= start]
            expected = [(start, truth[max(earlier)])] if earlier else []
            expected += sorted(point for point in truth.items() if start < point[0] <= end)
            assert await trend(store, start, end, 1000, measurement="plan") == expected
            thin = await trend(store, start, end, 13, measurement="plan")
            assert len(thin) <= 13 and set(thin) <= set(expected)
            for best in (min, max) if expected else ():
                assert best(expected) in thin and best(expected, key=lambda point: point[1]) in thin


@in_loop
async def test_thinning_keeps_a_spike_and_a_short_gap(state):
    async with running_store(state) as store:
        for second in range(5000):
            store.sample(
                "s", START_NS + second * SECOND, 99.0 if second == 1234 else 1.0, BAD * (second == 3000)
            )
        thin = await trend(store, 0, 5000, 50)
    assert len(thin) <= 50 and {(1234, 99), (3000, None), (4999, 1)} <= set(thin)


@in_loop
async def test_a_newer_format_is_refused_and_left_untouched(state):
    await Store(state, site_for(), clock_at(0)).close()
    with closing(sqlite3.connect(state / "store.db")) as db:
        db.execute("PRAGMA user_version = 99")
    before = files_of(state)
    for _ in range(2):
        with pytest.raises(InputError, match="has format 99, and this sitepilot reads up to"):
            Store(state, site_for(), clock_at(0))
    refusal = sitepilot("export", case_path("two-areas/site.toml"), "--state-dir", state)
    assert refusal.code == 2 and "format 99" in refusal.err
    assert files_of(state) == before


@in_loop
async def test_a_migration_is_whole_or_not_at_all(state, monkeypatch):
    async with running_store(state) as store:
        samples = feed(store, 0, 5)
    released = schema.MIGRATIONS
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, "CREATE TABLE extra (a); DROP TABLE absent"])
    with pytest.raises(SitepilotError, match="could not be upgraded"):
        Store(state, site_for(), clock_at(9))
    assert schema.stored_format(state / "store.db") == len(released)
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, "CREATE TABLE extra (a)"])
    await Store(state, site_for(), clock_at(9)).close()
    assert schema.stored_format(state / "store.db") == len(released) + 1
    assert read_back(state) == samples


@in_loop
async def test_a_store_from_the_first_release_opens_whole(state, influx, tmp_path):
    """The file is never remade. tests/data/store/README.md lists its content."""
    state.mkdir()
    with gzip.open(DATA / "store" / "format-1.db.gz") as packed, (state / "store.db").open("wb") as file:
        shutil.copyfileobj(packed, file)
    site_path = case_path("two-areas/site.toml")
    async with running_store(state, site_for(influx), clock_at(9000)) as store:
        assert store.get("note") == {"backlog": {"p1": 2.5}}
        assert await store.events(9) == [Event(at(5), "operator", "Accepted a1.", "Shift 2")]
        assert await trend(store, 0, 9, signal="areas.a1.rate", measurement="advice") == [(0, 0.75)]
        assert await trend(store, 3, 9000, signal="areas.a1.rate") == [
            (3, 1.5),
            (4, None),
            (5, 2.5),
            (3600, None),
        ]
        await until(lambda: store.counts()["delivered"] == 9)
        assert sitepilot("outbox", site_path, "--state-dir", state, "--resend").code == 0
        await until(lambda: store.counts()["delivered"] == 10)
        assert store.alarms() == {}
    assert [point["value"] for point in influx.points("process", "areas.a1.rate")] == [
        0,
        0.5,
        1,
        1.5,
        None,
        2.5,
    ]
    assert [influx.count(name) for name in ("advice", "plan", "events")] == [1, 1, 1]
    assert [point["value"] for point in influx.points("process", "tags.refused")] == [9]
    assert sitepilot("bundle", site_path, tmp_path / "case", "--plan", "--state-dir", state).code == 0
    assert '"2027-01-05","p1","10","order","A-1"' in (tmp_path / "case" / "orders.csv").read_text()
    assert sitepilot("advise", tmp_path / "case/site.toml", "--state", tmp_path / "case/state.json").code == 0


@in_loop
async def test_what_root_makes_belongs_to_the_owner_of_the_folder(state):
    if os.geteuid():
        pytest.skip("only root can give files away")
    state.mkdir()
    os.chown(state, 12345, 12346)
    async with running_store(state) as store:
        await until((state / "store.spare").exists)
        await store.flush()
        assert {(path.stat().st_uid, path.stat().st_mode & 0o777) for path in state.iterdir()} == {
            (12345, 0o600)
        }
