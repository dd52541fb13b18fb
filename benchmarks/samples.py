"""CPU per sample, from the OPC UA socket through the store to InfluxDB, against a bare asyncua subscriber.

    python -m benchmarks.samples

The agent is a real `sitepilot run` process, with a small site and extra tags that change twice a second.
Its whole CPU time counts, advice included, and is divided by the samples that InfluxDB holds for the same
seconds. The bare subscriber only counts notifications. The two take turns on one simulator.
Each figure is the median of three rounds, which take about 12 minutes together.
"""

import asyncio
import contextlib
import io
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from asyncua import Client, ua

from agent.history.outbox import summary
from agent.history.reading import open_store
from tests.support.influx import InfluxDB
from tests.support.rig import Rig, tagged
from tests.support.sites import SMALL, merged

SAMPLING_MS = 500
TAGS = (200, 1000, 2000)
SECONDS = 55
"""Long enough for the store to fold its journal at 2,000 tags."""
ROUNDS = 3
"""The cost of an added sample is a difference of two small loads, which one round does not settle."""
BARE_SECONDS = 15
MOST_RATIO = 2.0
MOST_BEND = 1.25
"""Growth is linear if a sample added above 1,000 tags costs at most this many times one added below."""


class Load(NamedTuple):
    rate: float
    """Samples a second."""
    cpu: float
    """CPU seconds a second."""

    @property
    def microseconds(self) -> float:
        return 1e6 * self.cpu / self.rate


class Counter:
    count = 0

    def datachange_notification(self, *_: object) -> None:
        self.count += 1


async def subscribe(endpoint: str, namespace: str, tags: int) -> None:
    """The baseline, in a process of its own."""
    async with Client(endpoint, timeout=60, watchdog_intervall=60) as client:
        index, counter = await client.get_namespace_index(namespace), Counter()
        subscription = await client.create_subscription(SAMPLING_MS, counter)
        nodes = [client.get_node(ua.NodeId(f"X{n}", index)) for n in range(tags)]
        for start in range(0, tags, 50):
            await subscription.subscribe_data_change(
                nodes[start : start + 50], queuesize=10, sampling_interval=SAMPLING_MS
            )
        await asyncio.sleep(2)
        count, cpu, began = counter.count, time.process_time(), time.monotonic()
        await asyncio.sleep(BARE_SECONDS)
        seconds = time.monotonic() - began
        print((counter.count - count) / seconds, (time.process_time() - cpu) / seconds)


def cpu_seconds(process: psutil.Process) -> float:
    return sum(sum(each.cpu_times()[:4]) for each in (process, *process.children()))


def measure(folder: Path, tags: int) -> tuple[Load, Load, float, float]:
    """The agent's load, the bare subscriber's, the agent's peak MB, and the bytes stored per sample."""
    with InfluxDB(folder / "influx") as influx:
        history = {"url": influx.url, "bucket": "plant", "tags": {f"X{n}": f"s=X{n}" for n in range(tags)}}
        rig = Rig(folder, merged(tagged(SMALL), {"history": history}))
        rig.write_site({"opcua": {"sampling_ms": SAMPLING_MS}})
        with contextlib.redirect_stdout(io.StringIO()), rig:
            rig.wait_valid()
            time.sleep(3)
            agent = psutil.Process(rig.agent.pid)
            cpu, began = cpu_seconds(agent), time.time_ns()
            time.sleep(SECONDS)
            cpu, ended = cpu_seconds(agent) - cpu, time.time_ns()
            status = Path(f"/proc/{agent.pid}/status").read_text()
            peak_mb = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
            assert rig.stop_agent() == 0
            opcua = rig.site.opcua
            command = [sys.executable, "-m", "benchmarks.samples", opcua.endpoint, opcua.namespace, str(tags)]
            bare = Load(
                *map(float, subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split())
            )
        (found,) = influx.query(f"SELECT count(value) FROM process WHERE time >= {began} AND time < {ended}")
        seconds = (ended - began) / 1e9
        return Load(found["count"] / seconds, cpu / seconds), bare, peak_mb, stored_bytes(rig)


def stored_bytes(rig: Rig) -> float:
    with open_store(rig.state_dir) as db:
        counts = summary(db)
    assert counts["lost"] == counts["waiting"] == counts["rejected"] == 0, counts
    return counts["bytes"] / counts["stored"]


def verdict(text: str, value: float, most: float) -> None:
    print(f"{text}: {value:.2f}; target at most {most:g}: {'met' if value <= most else 'MISSED'}")


def median(figures: Sequence[Any]) -> Any:
    """Of numbers, or of loads field by field."""
    if isinstance(figures[0], Load):
        return Load(*map(statistics.median, zip(*figures, strict=True)))
    return statistics.median(figures)


def main() -> None:
    rounds: dict[int, list] = {tags: [] for tags in TAGS}
    for tags in TAGS * ROUNDS:
        with tempfile.TemporaryDirectory() as folder:
            rounds[tags].append(measure(Path(folder), tags))
        print(f"{tags} tags: {rounds[tags][-1][0].cpu:.1%} of a core", file=sys.stderr)
    print(" tags  samples/s  agent CPU  agent µs  bare samples/s  bare µs  ratio  agent MB  bytes/sample")
    loads, ratio = [], 0.0
    for tags in TAGS:
        agent, bare, peak_mb, size = map(median, zip(*rounds[tags], strict=True))
        loads.append(agent)
        ratio = agent.microseconds / bare.microseconds
        print(
            f"{tags:5} {agent.rate:10.0f} {agent.cpu:10.1%} {agent.microseconds:9.1f} {bare.rate:15.0f} "
            f"{bare.microseconds:8.1f} {ratio:6.2f} {peak_mb:9.0f} {size:13.1f}",
            flush=True,
        )
    low, high = (Load(b.rate - a.rate, b.cpu - a.cpu).microseconds for a, b in pairwise(loads))
    if (share := loads[-1].rate / (max(TAGS) * 1000 / SAMPLING_MS)) < 0.97:
        print(f"Only {share:.0%} of the nominal samples came; on a busy machine the simulator falls behind.")
    verdict("CPU per sample at 2,000 tags, against the bare subscriber", ratio, MOST_RATIO)
    verdict(
        f"An added sample, above 1,000 tags ({high:.1f} µs) against below ({low:.1f} µs)",
        high / low,
        MOST_BEND,
    )


if __name__ == "__main__":
    if len(sys.argv) == 4:
        asyncio.run(subscribe(sys.argv[1], sys.argv[2], int(sys.argv[3])))
    else:
        main()
