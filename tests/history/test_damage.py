"""A damaged store never stops the agent, costs as little as it can, and its losses are counted."""

import asyncio
import os
import random
import shutil
import subprocess

import pytest

from agent.history import salvage, upkeep
from agent.history import store as store_module
from agent.history.reading import open_store
from agent.history.store import Store
from tests.support.cases import case_path
from tests.support.history import (
    clock_at,
    drained,
    feed_in_commits,
    in_influx,
    in_loop,
    read_back,
    running_store,
    site_for,
    until,
)
from tests.support.programs import sitepilot

PAGE = 4096
BOOKS = {"backlog": {"resin": 12.5}}


def overwrite(path, offset, data):
    """From another process: closing the file in this one would drop SQLite's locks."""
    command = ["dd", f"of={path}", "conv=notrunc", "oflag=seek_bytes", f"seek={offset}", "status=none"]
    subprocess.run(command, input=data, check=True)


def noise(size):
    return random.Random(size).randbytes(size)


DAMAGE = {
    "header": (lambda path: overwrite(path, 0, noise(100)), 0),
    "first page": (lambda path: overwrite(path, 0, noise(PAGE)), 0),
    "a page of history": (
        lambda path: overwrite(path, path.stat().st_size // PAGE * PAGE - 4 * PAGE, noise(PAGE)),
        0.2,
    ),
    "cut short": (lambda path: os.truncate(path, path.stat().st_size - 5 * PAGE), 0.5),
    "all noise": (lambda path: overwrite(path, 0, noise(path.stat().st_size)), 1),
    "emptied": (lambda path: os.truncate(path, 0), 1),
    "deleted": (lambda path: path.unlink(), 1),
}


async def fill(folder, site=None):
    async with running_store(folder, site) as store:
        store.put("books", BOOKS)
        return await feed_in_commits(store, 0, 4000, each=100)


async def salvaged(store, state):
    await until(lambda: store.counts()["damaged"] and store._condition.facts.rescue is None)
    assert "damaged" in store.alarms() and not (state / salvage.RESCUE_NAME).exists()


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled")
    return folder, asyncio.run(fill(folder))


@pytest.fixture
def samples(filled, state):
    shutil.copytree(filled[0], state, ignore=shutil.ignore_patterns("*.reserve"))
    return dict(filled[1])


@pytest.mark.parametrize("kind", DAMAGE)
@in_loop
async def test_damage_found_at_the_start(state, samples, kind):
    damage, most_lost = DAMAGE[kind]
    damage(state / "store.db")
    async with running_store(state) as store:
        assert store.get("books") == BOOKS
        await salvaged(store, state)
        samples |= await feed_in_commits(store, 4000, 100, each=100)
    kept, lost = read_back(state), store.counts()["lost"]
    assert kept.items() <= samples.items() and len(kept) + lost == len(samples)
    assert lost <= most_lost * 4000 and ("lost" in store.alarms()) == (lost > 0)
    async with running_store(state) as store:
        assert store.get("books") == BOOKS and store.alarms() == {}


@pytest.mark.parametrize("kind", ["a page of history", "all noise", "emptied", "deleted"])
@in_loop
async def test_damage_while_running(state, samples, kind, monkeypatch):
    monkeypatch.setattr(store_module, "CHECK_SECONDS", 0.02)
    monkeypatch.setattr(store_module, "CHECK_SHARE", 1)
    async with running_store(state) as store:
        store.put("books", "only in the running agent")
        await store.flush()
        DAMAGE[kind][0](state / "store.db")
        await salvaged(store, state)
        samples |= await feed_in_commits(store, 4000, 100, each=100)
    kept, lost = read_back(state), store.counts()["lost"]
    assert kept.items() <= samples.items() and len(kept) + lost == len(samples)
    assert kind != "deleted" or lost == 0
    async with running_store(state) as store:
        assert store.get("books") == "only in the running agent"


@in_loop
async def test_the_memory_comes_from_the_damaged_file_when_there_is_no_spare(state, samples):
    (state / salvage.SPARE_NAME).unlink()
    DAMAGE["header"][0](state / "store.db")
    async with running_store(state) as store:
        assert store.get("books") == BOOKS


@in_loop
async def test_a_rescue_goes_on_after_a_restart_and_the_outbox_is_delivered(state, influx):
    influx.stop()
    samples = await fill(state, site_for(influx))
    DAMAGE["header"][0](state / "store.db")
    influx.start()
    store = Store(state, site_for(influx), clock_at(0))
    samples |= await feed_in_commits(store, 4000, 100, each=100)
    await store.close()
    assert influx.count() == 0, "newer points must not overtake those under rescue"
    async with running_store(state, site_for(influx)) as store:
        await until(lambda: store._condition.facts.rescue is None)
        await drained(store)
        assert store.counts()["lost"] == 0
    assert in_influx(influx) == samples == read_back(state)
    assert (state / salvage.DAMAGED_NAME).exists()


@in_loop
async def test_a_flipped_bit_that_sqlite_cannot_see_never_becomes_a_wrong_value(state, influx):
    influx.stop()
    samples = await fill(state, site_for(influx))
    content = (state / "store.db").read_bytes()
    with open_store(state) as db:
        for table in ("outbox", "journal"):
            (data,) = db.execute(f"SELECT data FROM {table} LIMIT 1 OFFSET 5").fetchone()
            place = content.index(data[300:340])
            overwrite(state / "store.db", place, bytes([content[place] ^ 4]))
    exported = sitepilot("export", case_path("two-areas/site.toml"), "--state-dir", state)
    assert (exported.code, exported.out.count("\n")) == (1, 3901) and "100 damaged points" in exported.err
    influx.start()
    async with running_store(state, site_for(influx)) as store:
        await drained(store)
        assert store.counts()["lost"] == 100
    delivered = in_influx(influx)
    assert len(delivered) == 3900 and delivered.items() <= samples.items()


@in_loop
async def test_a_garbled_name_is_not_believed(state, samples):
    content = (state / "store.db").read_bytes()
    (state / "store.db").write_bytes(content.replace(b"tags.t3", b"tags.t4").replace(b"books", b"boots"))
    named = {key: value for key, value in read_back(state).items() if not key[0].startswith("unknown.")}
    assert named == {key: value for key, value in samples.items() if key[0] != "tags.t3"}
    async with running_store(state) as store:
        assert store.get("books") == BOOKS
        samples |= await feed_in_commits(store, 4000, 10, each=10)
    assert read_back(state) == samples


@pytest.mark.parametrize("seed", range(5))
@in_loop
async def test_random_damage_never_stops_the_store(state, samples, seed, monkeypatch):
    monkeypatch.setattr(upkeep, "FOLD_POINTS", 1000)
    pick, content = random.Random(seed), bytearray((state / "store.db").read_bytes())
    for _ in range(pick.choice([1, 5, 40])):
        used = [place for place in pick.sample(range(100, len(content)), 200) if content[place]]
        size = pick.choice([1, 1, 8, 600])
        content[used[0] : used[0] + size] = pick.randbytes(size)
    (state / "store.db").write_bytes(content)
    async with running_store(state) as store:
        assert store.get("books") == BOOKS
        for _ in range(4):
            await store._update(store._recorder.tidy)
            await store.series("process", "tags.t1", clock_at(0).now(), clock_at(9000).now(), 50)
        await until(lambda: store._condition.facts.rescue is None)
        new = await feed_in_commits(store, 4000, 100, each=100)
        assert await store.flush()
    assert new.items() <= read_back(state).items() <= (samples | new).items()
