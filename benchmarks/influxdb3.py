"""20,000 tags at 2 Hz through the store to a mock of InfluxDB 3, which answers at its flush once a second.

    python -m benchmarks.influxdb3

First a minute with no fault, then each of the mock's own faults in turn, with the samples still coming. The
baseline is the same store held to 5,000 points a request. Samples are handed straight to the store, since
our simulator cannot serve 40,000 a second. The mock has a process of its own. It takes about five minutes.
"""

import asyncio
import contextlib
import random
import resource
import tempfile
import time
from collections.abc import AsyncIterator
from multiprocessing.managers import BaseManager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from agent.clock import Clock
from agent.history import delivery
from agent.history.store import Store
from tests.support.history import drained, running_store, site_for, until
from tests.support.influx3 import FAULTS, InfluxDB3

TAGS, HERTZ = 20_000, 2
RATE = TAGS * HERTZ
STEADY_SECONDS, BASELINE_SECONDS = 60, 40
LEVEL_SECONDS = 3.0
"""With no more than this waiting, we are level: a commit, the request under way, and the next."""
PATIENCE_SECONDS = 120


class CountingMock(InfluxDB3):
    """Keeps a hash of each line, as the lines themselves would take a gigabyte."""

    def _keep(self, body: bytes) -> None:
        lines = (line for line in body.split(b"\n") if line.startswith(b"process,"))
        self._bodies.append(np.fromiter(map(hash, lines), np.int64))

    def address(self) -> str:
        return self.url

    def set_fault(self, fault: str | None) -> None:
        self.fault = fault

    def distinct(self) -> int:
        return len(np.unique(np.concatenate(self._bodies)))


class MockProcess(BaseManager):
    pass


MockProcess.register("mock", CountingMock)


class Plant:
    def __init__(self, store: Store) -> None:
        self.store, self.samples = store, 0
        self.task = asyncio.create_task(self._run())

    @property
    def seconds_behind(self) -> float:
        """Counts what is not yet committed too."""
        return (self.samples - self.store.counts()["delivered"]) / RATE

    async def _run(self) -> None:
        names, began = [f"tags.{n // 100:03}TI{n % 100:02}.PV" for n in range(TAGS)], time.time_ns()
        while True:
            due = began + self.samples * 10**9 // RATE
            await asyncio.sleep((due - time.time_ns()) / 1e9)
            for name in names:
                self.store.sample(name, due, 100 * random.random(), 0)
            self.samples += TAGS


@contextlib.asynccontextmanager
async def feeding(server: Any) -> AsyncIterator[Plant]:
    server.start()
    with tempfile.TemporaryDirectory() as folder:
        site = site_for(url=server.address(), bucket="plant")
        async with running_store(Path(folder), site, Clock()) as store:
            yield (plant := Plant(store))
            plant.task.cancel()


async def watch(plant: Plant, seconds: float) -> tuple[list[float], dict[str, float]]:
    """How far behind we are, ten times a second, and when each alarm first stood."""
    behind, alarms, began = [], dict[str, float](), time.monotonic()
    while (elapsed := time.monotonic() - began) < seconds:
        behind.append(plant.seconds_behind)
        alarms = dict.fromkeys(plant.store.alarms(), round(elapsed)) | alarms
        await asyncio.sleep(0.1)
    return behind, alarms


async def seconds_until(condition: Any) -> float:
    began = time.monotonic()
    await until(condition, PATIENCE_SECONDS)
    return time.monotonic() - began


async def baseline(server: Any) -> float:
    with mock.patch.object(delivery, "MOST_BYTES", delivery.FIRST_BYTES):
        async with feeding(server) as plant:
            behind, alarms = await watch(plant, BASELINE_SECONDS)
            rate = plant.store.counts()["delivered"] / BASELINE_SECONDS
    print(f"Baseline: {rate:,.0f} points/s, {behind[-1]:.0f} s behind at the end; alarms, at s: {alarms}")
    return rate


async def measure(server: Any, baseline_rate: float) -> bool:
    async with feeding(server) as plant:
        store, cpu = plant.store, time.process_time()
        behind, alarms = await watch(plant, STEADY_SECONDS)
        cpu, rate = (time.process_time() - cpu) / STEADY_SECONDS, store.counts()["delivered"] / STEADY_SECONDS
        late = behind[len(behind) // 2 :]
        print(
            f"No fault: {rate:,.0f} points/s, {rate / baseline_rate:.1f} times the baseline, on {cpu:.0%} "
            f"of a core; in the second half {min(late):.1f} to {max(late):.1f} s behind; alarms: {alarms}; "
            f"room for {store.outage_hours:.2f} h of outage"
        )
        for fault in FAULTS:
            server.set_fault(fault)
            alarm = await seconds_until(lambda: "influx" in store.alarms())
            server.set_fault(None)
            level = await seconds_until(lambda: plant.seconds_behind < LEVEL_SECONDS)
            print(f"{fault:>20}: alarm after {alarm:4.1f} s; level again {level:4.1f} s after its end")
        plant.task.cancel()
        await drained(store)
        counts, arrived = store.counts(), server.distinct()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(f"{arrived:,} of {plant.samples:,} arrived; {counts['rejected']} set aside; peak {peak:.0f} MB")
    return arrived == plant.samples and not alarms and min(late) < LEVEL_SECONDS


def main() -> None:
    with MockProcess() as process:
        new_mock = process.mock  # type: ignore[attr-defined]
        met = asyncio.run(measure(new_mock(), asyncio.run(baseline(new_mock()))))
    print(f"Keeps up, loses nothing, and raises an alarm for each fault: {'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
