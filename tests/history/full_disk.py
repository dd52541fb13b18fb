"""Scenarios for test_limits.py, on the small disk in argv[1]. Prints the number of samples delivered."""

import asyncio
import contextlib
import resource
import shutil
import sys
from pathlib import Path

from agent.events import Event
from agent.history import alarms, store, write_queue
from agent.history.reading import open_store
from agent.history.salvage import Essentials
from tests.support.history import at, drained, feed_in_commits, read_back, running_store, site_for, until

store.COMMIT_SECONDS = store.SEND_SECONDS = alarms.SETTLE_SECONDS = 0.02
DISK, URL = Path(sys.argv[1]), sys.argv[2]
STATE, FILLER = DISK / "state", DISK / "filler"


def fill():
    with contextlib.suppress(OSError), FILLER.open("ab", buffering=0) as file:
        while True:
            file.write(bytes(4096))


async def feed_until_refused(history, samples):
    while await history.flush():
        samples |= await feed_in_commits(history, len(samples), 500)
        assert len(samples) < 200_000


async def history_is_held_and_memory_still_saved():
    async with running_store(STATE) as history:
        samples = await feed_in_commits(history, 0, 1000)
        await until((STATE / "store.reserve").exists)
        fill()
        await history.flush()
        assert "space" in history.alarms()
        await feed_until_refused(history, samples)
        samples |= await feed_in_commits(history, len(samples), 1000)
        history.put("books", "saved while full")
        history.event(Event(at(0), "fault", "held"))
        assert [event.text for event in await history.events(1)] == ["held"]
        last = (await history.series("process", "tags.t9", at(0), at(len(samples)), 10))[-1]
        assert last == (list(samples)[-1][1], list(samples.values())[-1])
        assert "disk" in history.alarms() and history.counts()["held_in_memory"] >= 1000
        assert stored_memory()["books"] == '"saved while full"'
        FILLER.unlink()
        await until(lambda: not history.alarms() and not history.counts()["held_in_memory"])
    assert read_back(STATE) == samples and history.counts()["lost"] == 0


def stored_memory():
    with open_store(STATE) as db:
        (found := Essentials()).read(db)
    return found.memory


async def a_start_on_a_full_disk_keeps_the_memory():
    (STATE / "store.reserve").unlink()
    fill()
    async with running_store(STATE) as history:
        assert history.get("books") == "saved while full" and "disk" in history.alarms()
        history.put("books", "newer")
        FILLER.unlink()
        await until(lambda: not history.alarms())
    assert stored_memory()["books"] == '"newer"' and history.counts()["damaged"] == 0


async def what_memory_cannot_hold_is_counted():
    write_queue.MOST_BYTES, most = 50_000, write_queue.MOST_BYTES
    async with running_store(STATE) as history:
        fill()
        await feed_until_refused(history, samples := {})
        samples |= await feed_in_commits(history, len(samples), 10_000)
        assert "lost" in history.alarms()
        FILLER.unlink()
        await until(lambda: not history.counts()["held_in_memory"])
    assert len(read_back(STATE)) + history.counts()["lost"] == len(samples)
    write_queue.MOST_BYTES = most


async def a_limit_on_file_size_is_a_full_disk_too():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    async with running_store(STATE) as history:
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
        await feed_until_refused(history, samples := {})
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        await until(lambda: not history.counts()["held_in_memory"])
    assert read_back(STATE) == samples and history.counts()["damaged"] == 0


async def influxdb_gets_everything_though_no_file_can_be_made():
    fill()
    async with running_store(STATE, site_for(url=URL, bucket="plant")) as history:
        samples = await feed_in_commits(history, 0, 2000)
        await drained(history)
        assert "disk" in history.alarms()
        FILLER.unlink()
        await until(lambda: not history.alarms())
        fill()
        await feed_until_refused(history, samples)
        samples |= await feed_in_commits(history, len(samples), 2000)
        await drained(history)
    assert history.counts()["lost"] == 0
    print(len(samples))


async def main():
    await history_is_held_and_memory_still_saved()
    await a_start_on_a_full_disk_keeps_the_memory()
    for scenario in (
        what_memory_cannot_hold_is_counted,
        a_limit_on_file_size_is_a_full_disk_too,
        influxdb_gets_everything_though_no_file_can_be_made,
    ):
        shutil.rmtree(STATE)
        await scenario()


asyncio.run(main())
