"""The store stays within its limit, warns before it drops anything, and counts what it drops."""

import random
import subprocess
import sys

import pytest

from agent.events import Event
from agent.history import upkeep
from tests.support.cases import ROOT
from tests.support.history import (
    SECOND,
    START_NS,
    at,
    clock_at,
    drained,
    feed,
    in_loop,
    read_back,
    running_store,
    site_for,
    until,
)
from tests.support.programs import need

DAY = 86_400


async def overfill(store, state, enough, each=2000):
    """Feed until `enough()`. Returns the samples, and whether a warning came before any loss."""
    samples, warned = {}, False
    while not enough():
        samples |= feed(store, len(samples), each)
        await store.flush()
        await store._update(store._recorder.tidy)
        warned |= "limit" in store.alarms() and not store.counts()["lost"]
        assert (state / "store.db").stat().st_size <= 1.05e6 and len(samples) < 300_000
    return samples, warned


@in_loop
async def test_with_influxdb_down_the_oldest_goes_after_a_warning(state, influx):
    influx.stop()
    async with running_store(state, site_for(influx, max_disk_mb=1)) as store:
        store.put("books", [1])
        samples, warned = await overfill(store, state, lambda: store.counts()["lost"] > 5000)
        assert warned and {"limit", "lost"} <= store.alarms().keys()
        influx.start()
        await drained(store)
        await until(lambda: "limit" not in store.alarms())
    async with running_store(state, site_for(influx)) as store:
        assert influx.count() + store.counts()["lost"] == len(samples)
        assert store.get("books") == [1]
    assert influx.query("SELECT last(value) FROM process")[0]["time"] == max(
        time_ns for _, time_ns in samples
    )


@in_loop
async def test_without_influxdb_the_oldest_goes_after_a_warning(state):
    async with running_store(state, site_for(max_disk_mb=1)) as store:
        store.sample("steady", START_NS, 4.0, 0)
        samples, warned = await overfill(store, state, lambda: store.counts()["lost"], each=4000)
        assert warned
        assert await store.series("process", "steady", at(50), at(60), 10) == [(START_NS + 50 * SECOND, 4.0)]
    kept = read_back(state)
    assert len(kept) + store.counts()["lost"] == len(samples) + 1
    assert kept.items() <= samples.items() and list(samples)[-1] in kept and next(iter(samples)) not in kept


@in_loop
async def test_pruning_what_influxdb_has_is_no_loss_and_a_lower_limit_shrinks_the_file(state, influx):
    async with running_store(state, site_for(influx, max_disk_mb=5)) as store:
        feed(store, 0, 30_000)
        await store.flush()
        influx.stop()
        feed(store, 30_000, 30_000)
        await store.flush()
        assert store.counts()["stored"] == 60_000
        influx.start()
        await drained(store)
        store.put("plan", random.Random(0).randbytes(350_000).hex())
        store.reconfigure(site_for(influx, max_disk_mb=1))
        await until(lambda: store.counts()["pruned"] and store.counts()["bytes"] < 0.9e6)
        await store._update(store._recorder.tidy)
        assert store.alarms() == {} and store.counts()["lost"] == 0
    assert (state / "store.db").stat().st_size <= 1e6 and influx.count() == 60_000


@in_loop
async def test_keep_days_counts_days_of_running_so_a_clock_step_erases_nothing(state, monkeypatch):
    monkeypatch.setattr(upkeep, "FOLD_POINTS", 1)
    kept = {}
    for day in (0, 1, 4000, 2, 3):
        async with running_store(state, site_for(keep_days=2), clock_at(day * DAY + 9)) as store:
            feed(store, day * DAY, 1)
            store.event(Event(at(day * DAY), "service", str(day)))
            await store.flush()
            for _ in range(3):
                await store._update(store._recorder.tidy)
            events = sorted(int(event.text) for event in await store.events(9))
            assert store.counts()["lost"] == 0
        kept[day] = sorted((time_ns - START_NS) // SECOND // DAY for _, time_ns in read_back(state))
        assert events == kept[day]
    assert (kept[4000], kept[2], kept[3]) == ([0, 1, 4000], [0, 1, 2, 4000], [1, 2, 3, 4000])


def test_a_disk_that_is_really_full(tmp_path, influx):
    """The scenarios run in a mount namespace of their own, on a tmpfs of 3 MB."""
    unshare = [need("unshare", "util-linux"), "--map-root-user", "--mount"]
    (disk := tmp_path / "disk").mkdir()
    mount = 'mount -t tmpfs -o size=3m tmpfs "$0" && exec "$@"'
    if subprocess.run([*unshare, "sh", "-c", mount, disk, "true"], capture_output=True).returncode:
        pytest.skip("this system does not let users mount a tmpfs in a namespace")
    command = [
        *unshare,
        "sh",
        "-c",
        mount,
        disk,
        sys.executable,
        "-m",
        "tests.history.full_disk",
        disk,
        influx.url,
    ]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert influx.count() == int(done.stdout) > 0
