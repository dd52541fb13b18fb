"""A bug of ours is not damage: the file stays, history goes on, and an alarm says so."""

import sqlite3
from contextlib import closing

import pytest

from agent.history import reading, schema, upkeep
from agent.history import store as store_module
from agent.history.salvage import Essentials
from agent.history.store import Store
from agent.runtime.memory import Memory, Remembered
from agent.runtime.notices import Notices
from tests.support.history import (
    START_NS,
    at,
    clock_at,
    feed,
    feed_in_commits,
    in_loop,
    read_back,
    running_store,
    site_for,
    until,
)

MISTAKES = {
    "TypeError": lambda sql: 1 + "",
    "ValueError": lambda sql: int("x"),
    "UnicodeDecodeError": lambda sql: b"\xff".decode(),
    "KeyError": lambda sql: {}["x"],
    "no such column": lambda sql: sql.execute("SELECT pionts FROM journal"),
    "too few values": lambda sql: sql.execute("INSERT INTO journal VALUES (1)"),
    "a key used twice": lambda sql: sql.execute("INSERT INTO days VALUES (1), (1)"),
}


def assert_only_a_bug(store, state):
    assert (store.counts()["damaged"], store.counts()["lost"]) == (0, 0)
    assert set(store.alarms()) == {"bug"}
    assert not list(state.glob("store.*.db"))


@pytest.mark.parametrize("mistake", MISTAKES)
@in_loop
async def test_a_bug_in_upkeep_keeps_the_file_and_the_other_chores(state, monkeypatch, caplog, mistake):
    monkeypatch.setattr(upkeep, "FOLD_POINTS", 100)
    monkeypatch.setattr(upkeep, "bound_solves", lambda db, limit: MISTAKES[mistake](db.sql))
    async with running_store(state) as store:
        samples = await feed_in_commits(store, 0, 200, each=100)
        await until(store.alarms)
        assert_only_a_bug(store, state)
        with reading.open_store(state) as db:
            await until(lambda: db.execute("SELECT total(points) FROM chunks").fetchone()[0] == 200)
    assert read_back(state) == samples
    assert caplog.text.count("The store met a bug") == 1 and "Traceback" in caplog.text


@in_loop
async def test_a_bug_in_a_commit_keeps_the_points_until_it_passes_and_still_saves_the_memory(
    state, monkeypatch
):
    async with running_store(state) as store:
        samples = await feed_in_commits(store, 0, 100, each=100)
        with monkeypatch.context() as patch:
            patch.setattr(schema.LogRow, "columns", property(lambda row: int("x")))
            store.put("books", 1)
            samples |= await feed_in_commits(store, 100, 100, each=100)
            assert_only_a_bug(store, state)
            assert store.counts()["held_in_memory"] == 100
            with reading.open_store(state) as db:
                (saved := Essentials()).read(db)
            assert saved.memory == {"books": "1"}
    assert read_back(state) == samples


@pytest.mark.parametrize("mistake", ["TypeError", "too few values"])
@in_loop
async def test_a_bug_in_a_trend_keeps_the_file(state, monkeypatch, mistake):
    monkeypatch.setattr(reading.Reader, "trend", lambda reader, *_: MISTAKES[mistake](reader._db))
    async with running_store(state) as store:
        assert await store.series("process", "tags.t1", at(0), at(9), 10) == []
        await store.flush()
        assert_only_a_bug(store, state)


@in_loop
async def test_a_bug_at_the_start_refuses_to_start_and_keeps_the_file(state, monkeypatch):
    async with running_store(state) as store:
        samples = feed(store, 0, 10)
    with monkeypatch.context() as patch:
        patch.setattr(Essentials, "_read_facts", lambda _, sql: MISTAKES["no such column"](sql))
        with pytest.raises(OSError, match="cannot be opened: no such column"):
            Store(state, site_for(), clock_at(0))
    assert read_back(state) == samples and not list(state.glob("store.*.db"))


@in_loop
async def test_a_sample_that_is_no_number_costs_only_itself(state):
    async with running_store(state) as store:
        samples = feed(store, 0, 70)
        store.sample("tags.t1", START_NS - 1, "text", 0)
        samples |= feed(store, 70, 30)
        assert await store.flush()
        assert set(store.alarms()) == {"bug", "lost"} and store.counts()["lost"] == 1
    assert read_back(state) == samples


@in_loop
async def test_a_memory_that_no_longer_fits_its_class_is_kept_aside(state):
    class Backlog(Remembered):
        key = "backlog"
        tonnes: float

    async with running_store(state) as store:
        store.put("backlog", {"tons": 12})
        memory = Memory(store, Notices(store, clock_at(0)))
        assert memory.load(Backlog) is None
        memory.save(Backlog(tonnes=0))
        assert store.get("unreadable backlog") == {"tons": 12}


@pytest.mark.parametrize(
    ("garbling", "lost"),
    [
        ("UPDATE chunks SET first_ns = 'x' WHERE id = (SELECT min(id) FROM chunks)", 100),
        ("ALTER TABLE chunks RENAME COLUMN first_ns TO firsu_ns", 0),
    ],
)
@in_loop
async def test_the_same_errors_from_a_garbled_file_are_damage(state, monkeypatch, garbling, lost):
    monkeypatch.setattr(upkeep, "FOLD_POINTS", 100)
    monkeypatch.setattr(upkeep, "CHUNK_POINTS", 100)
    async with running_store(state) as store:
        feed(store, 0, 200, signals=1)
        await store.flush()
        await store._update(store._recorder.tidy)
    with closing(sqlite3.connect(state / "store.db", isolation_level=None)) as db:
        db.execute(garbling)
    monkeypatch.setattr(store_module, "check_file", lambda db: None)  # which would find it first
    monkeypatch.setattr(reading.Reader, "trend", lambda reader, *_: sorted(firsts(reader._db)))
    async with running_store(state) as store:
        await store.series("process", "tags.t0", at(0), at(200), 10)
        await until(lambda: store.counts()["damaged"] and store._condition.facts.rescue is None)
        assert "bug" not in store.alarms() and store.counts()["lost"] == lost
    assert len(read_back(state)) == 200 - lost


def firsts(db):
    return db.execute("SELECT first_ns FROM chunks").fetchall()
