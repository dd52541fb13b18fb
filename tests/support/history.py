"""Driving the embedded store in tests."""

import asyncio
import contextlib
import csv
import functools
import io
import random
import time
from datetime import timedelta
from types import SimpleNamespace

from aiohttp import web

from agent.clock import Clock, nanoseconds
from agent.history.export import choose_signals, write_points
from agent.history.reading import open_store
from agent.history.store import Store
from tests.support.programs import free_port
from tests.support.sites import MIDNIGHT, small_site

START_NS = nanoseconds(MIDNIGHT)
SECOND = 10**9


def in_loop(test):
    @functools.wraps(test)
    def run(*arguments, **options):
        return asyncio.run(test(*arguments, **options))

    return run


def at(seconds):
    return MIDNIGHT + timedelta(seconds=seconds)


def clock_at(seconds):
    return Clock.starting(at(seconds), 1)


def site_for(server=None, **history):
    return small_site(history=({"url": server.url, "bucket": "plant"} if server else {}) | history)


async def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        await asyncio.sleep(0.01)


@contextlib.asynccontextmanager
async def running_store(folder, site=None, clock=None):
    store = Store(folder, site or site_for(), clock or clock_at(0))
    task = asyncio.create_task(store.run())
    try:
        yield store
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
        await store.close()


def feed(store, first, count, signals=10):
    """Samples `first` to `first + count`, one a second. Returns them as `read_back` does."""
    noise = random.Random(first)
    samples = {
        (f"tags.t{n % signals}", START_NS + n * SECOND): noise.random() for n in range(first, first + count)
    }
    for (signal, time_ns), value in samples.items():
        store.sample(signal, time_ns, value, 0)
    return samples


async def feed_in_commits(store, first, count, each=500):
    samples = {}
    for start in range(first, first + count, each):
        samples |= feed(store, start, each)
        await store.flush()
    return samples


async def drained(store):
    await store.flush()
    await until(lambda: store.counts()["waiting"] == 0)


@contextlib.asynccontextmanager
async def stand_in(answer, version="v2.7.1", tls=None):
    """`answer(request, lines)` gives a response, or None to take the lines."""
    server = SimpleNamespace(
        taken=[], requests=[], url=f"http{'s' if tls else ''}://127.0.0.1:{(port := free_port())}"
    )

    async def handle(request):
        if request.path == "/ping":
            return web.Response(status=204, headers={"X-Influxdb-Version": version})
        lines = [line for line in ((await request.content.read()).decode()).split("\n") if line]
        server.requests.append((time.monotonic(), request))
        if (response := await answer(request, lines)) is not None:
            return response
        server.taken += lines
        return web.Response(status=204)

    runner = web.ServerRunner(web.Server(handle), shutdown_timeout=0.01)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port, ssl_context=tls).start()
    try:
        yield server
    finally:
        await runner.cleanup()


def influx_alarm(store):
    return store.alarms().get("influx", "")


def in_influx(influx):
    return {(point["signal"], point["time"]): point["value"] for point in influx.points("process")}


def read_back(folder):
    """All samples in the embedded store, by way of the CSV."""
    text = io.StringIO()
    with open_store(folder) as db:
        write_points(db, text, choose_signals(db, "process", ()), 0, 2**63 - 1)
    rows = csv.DictReader(io.StringIO(text.getvalue()))
    moment = MIDNIGHT.fromisoformat
    return {(row["signal"], nanoseconds(moment(row["time"]))): float(row["value"]) for row in rows}
