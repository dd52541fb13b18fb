"""A link that runs in a thread of its own, so that its tests can be plain functions."""

import asyncio
import contextlib
import json
import threading
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from agent.clock import Clock
from agent.files.site import SiteFile
from agent.opcua.link import Link
from agent.opcua.timing import Timing
from agent.opcua.writer import Writer
from tests.support.programs import wait_for
from tests.support.sites import merged

STEAM, LEVEL, RATE, RATE2 = "utilities.steam.signal", "products.p1.level", "areas.a1.rate", "areas.a2.rate"
FOLLOWING, AVAILABLE, EXTRA = "areas.a1.following", "areas.a2.available", "tags.T [1], <hot>"
A1, A2, SALES = "areas.a1.advice", "areas.a2.advice", "products.p1.advice"
VALUES = {STEAM: 12, LEVEL: 210, RATE: 5, RATE2: 6, EXTRA: 80, A1: 5, A2: 5, SALES: 5}
MODES = ["OOS", "MAN", "AUTO", "CAS", "RCAS"]
QUICK = Timing(
    **{"request": 20, "silence": 20, "close": 5, "audit": 60, "probe": 0.2, "retry": 0.2, "login_retry": 0.4},
    **{"settle": 0.3, "first_values": 5, "partner": 20, "confirm": 0.2, "standby_alarm": 0.2},
)
"""Pauses are short. Time-outs are long, except in the tests that wait for one."""


def site_text(port, **opcua):
    keys = {"endpoint": f"opc.tcp://127.0.0.1:{port}", "security": "none"} | opcua
    text = Path(__file__).with_name("site.toml").read_text().replace('security = "none"\n', "")
    return text + "".join(f"{key} = {json.dumps(value, default=str)}\n" for key, value in keys.items())


def make_site(port, **opcua):
    return SiteFile.parse(tomllib.loads(site_text(port, **opcua)), "site.toml")


def changed_site(port, changes):
    return SiteFile.parse(merged(tomllib.loads(site_text(port)), changes), "site.toml")


class Sample(NamedTuple):
    time_ns: int
    value: float | None
    status: int


class Loop:
    def __init__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def start(self, job):
        return asyncio.run_coroutine_threadsafe(job, self._loop)

    def __call__(self, job):
        return self.start(job).result(60)

    def close(self):
        async def end_tasks():
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)

        self(end_tasks())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


class Bench:
    """A running link and its writer, and all that history was given."""

    def __init__(self, loop, site, state_dir, *, clock=None, read_only=False, timing=QUICK, **changes):
        self.run, self.samples = loop, {signal.name: [] for signal in site.signals()}
        timing = replace(timing, **changes)
        self.link = Link(site, state_dir, clock or Clock(), self._note, read_only, timing=timing)
        self.writer = Writer(self.link)
        self._task = loop(self._start())

    def _note(self, name, *sample):
        self.samples[name].append(Sample(*sample))

    async def _start(self):
        return asyncio.create_task(self.link.run())

    def stop(self):
        async def cancel():
            self._task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await self._task

        self.run(cancel())

    def up(self, generation=1):
        wait_for(lambda: self.link.connected and self.link.generation >= generation, what="the link")
        return self

    def down(self, words):
        """Waits for a problem that has these words."""
        return wait_for(lambda: words in (problem := self.link.problem or "") and problem, what=words)

    def reads(self, name, value):
        wait_for(lambda: self.link.reading(name).value == value, what=f"{name} = {value}")

    def fails(self, name, words):
        wait_for(lambda: words in self.link.reading(name).cause, what=f"{name}: {words}")
        assert self.link.reading(name)[:2] == (None, False)

    def publish(self, values, sequence=1, **options):
        return self.run(self.writer.publish(values, sequence, **options))

    def beat(self, count=1):
        self.run(self.writer.beat(count))

    def verify(self):
        self.run(self.writer.verify())
