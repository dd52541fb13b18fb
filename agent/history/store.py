"""The embedded store as the agent sees it: history, the outbox to InfluxDB, and the agent's own memory.

Calls only note what they are given. One thread commits it in groups, so none waits for the disk.
"""

import asyncio
import contextlib
import json
import logging
import os
import sqlite3
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel

from agent.clock import Clock, nanoseconds
from agent.events import Event
from agent.files.site import SiteFile
from agent.history import alarms
from agent.history.damage import check_file, is_disk_fault
from agent.history.database import Condition
from agent.history.delivery import Batch, Delivery
from agent.history.disk import lock_folder
from agent.history.encoding import ROW_POINTS, Intake, IssuedPlan, Solve
from agent.history.packing import signal_id
from agent.history.reading import Reader, latest_events
from agent.history.recorder import Recorder
from agent.history.schema import STORE_NAME, connect
from models.orders import OrderLine
from models.state import State

log = logging.getLogger(__name__)

COMMIT_SECONDS = 0.4
"""Between commits, so that a point is on disk within a second."""
SEND_SECONDS = 1.0
"""Between requests to InfluxDB, unless we are behind."""
CHECK_SECONDS, CHECK_SHARE = 10.0, 0.001
"""The shortest pause between two checks of the whole file, and the share of the time that they may take."""
LONGEST_CHECK_PAUSE_SECONDS = 86_400.0
"""However large the file, it is checked daily."""
POLL_SECONDS = 0.01
"""How often we look whether a check has ended."""
LAST_DELIVERY_SECONDS = 3.0
"""What a stop grants InfluxDB. The rest waits in the outbox."""
MOST_UNCOMMITTED = 400_000
"""Points: ten seconds of the largest site. Only a disk that hangs lets so many gather."""
MOST_UNCOMMITTED_SOLVES = 1000
"""The same for solves, of which the oldest go."""

Result = TypeVar("Result")


class Store:
    def __init__(self, state_dir: Path, site: SiteFile, clock: Clock) -> None:
        self._path, self._settings, self._clock = state_dir / STORE_NAME, site.history, clock
        self.outage_warning: str | None = None
        self._lock: int | None = lock_folder(state_dir)
        try:
            self._recorder = Recorder(state_dir, site.site.name, site.history, clock)
        except BaseException:
            os.close(self._lock)
            raise
        self._alarms = alarms.Alarms(clock, self._recorder.file.facts_at_start.model_dump())
        self._memory, self._intake = dict(self._recorder.file.memory), Intake()
        self._condition = self._recorder.commit(Intake())
        self._writer = ThreadPoolExecutor(1, "store")
        self._readers = ThreadPoolExecutor(1, "store-reader")
        self._delivery = Delivery(site.history)
        self._batch: Batch | None = None
        self._checker: threading.Thread | None = None
        self._reconfigured = asyncio.Event()

    def sample(self, signal: str, time_ns: int, value: float | None, status: int) -> None:
        points = self._intake.points
        if len(points) < MOST_UNCOMMITTED:
            points.append(("process", signal, time_ns, value, status))
        else:
            self._intake.dropped += 1

    def record(self, measurement: str, signal: str, time_ns: int, value: float) -> None:
        """A point with no status, as of `advice`. It replaces an earlier one with the same time."""
        if len(self._intake.points) < MOST_UNCOMMITTED:
            self._intake.points.append((measurement, signal, time_ns, value, 0))
        else:
            self._intake.dropped += 1

    def record_plan(
        self, issued: datetime, starts: Sequence[datetime], figures: Mapping[str, Sequence[float]]
    ) -> None:
        """By signal, a figure for each of the days or slots that begin at `starts`."""
        plan = IssuedPlan(nanoseconds(issued), [nanoseconds(start) for start in starts], dict(figures))
        self._intake.plans.append(plan)

    def event(self, event: Event) -> None:
        self._intake.events.append(event)

    def put(self, key: str, data: Any) -> None:
        """Remember JSON data. What is put with no `await` in between is saved together or not at all."""
        text = json.dumps(data)
        if self._memory.get(key) != text:
            self._memory[key] = self._intake.memory[key] = text

    def get(self, key: str) -> Any:
        """None if nothing was put."""
        return json.loads(self._memory.get(key, "null"))

    def save_solve(
        self,
        kind: Literal["dispatch", "plan"],
        time: datetime,
        state: State,
        orders: Sequence[OrderLine] | None,
        result: BaseModel,
        site_text: str,
    ) -> None:
        lines = None if orders is None else tuple(orders)
        self._intake.solves.append(Solve(kind, nanoseconds(time), state, lines, result, site_text))
        del self._intake.solves[:-MOST_UNCOMMITTED_SOLVES]

    async def flush(self) -> bool:
        """Commit now. False if the store cannot be written, and what was given still waits in memory."""
        if self._lock is not None:
            intake, self._intake = self._intake, Intake()
            await self._update(self._recorder.commit, intake)
        return self._condition.failure is None

    async def series(
        self, measurement: str, signal: str, start: datetime, end: datetime, most_points: int
    ) -> list[tuple[int, float | None]]:
        """Times in ns, with values that hold until the next, from the one in force at `start`.

        None begins a gap: a sample that is not good, or a stop of the agent. Thinning keeps peaks and gaps.
        """
        key, unwritten = signal_id(measurement, signal), self._condition.unwritten
        window = nanoseconds(start), nanoseconds(end)
        return await self._query(lambda db: Reader(db, unwritten, key).trend(key, *window, most_points))

    async def events(self, limit: int, kinds: Collection[str] | None = None) -> list[Event]:
        """Newest first."""
        if self._intake.events:
            await self.flush()
        elif self._lock is not None:
            await self._update(lambda: self._condition)  # The newest may be in a commit that is under way.
        unwritten = self._condition.unwritten
        return await self._query(lambda db: latest_events(db, unwritten, limit, kinds))

    def alarms(self) -> dict[str, str]:
        found = self._alarms.standing(self._condition, self._settings, self._recorder.file.triage.bugs)
        if self._settings.url is not None and (sentence := self._delivery.alarm):
            found["influx"] = sentence
        elif self._settings.url is not None and self._condition.falling_behind:
            found["backlog"] = alarms.BEHIND
        return found

    @property
    def outage_hours(self) -> float | None:
        """How long InfluxDB could be away from now on. None without one, and in the first ten seconds."""
        return self._condition.outage_hours

    def _warn_of_outage(self) -> None:
        stood = self.outage_warning is not None
        self.outage_warning = text = alarms.outage_warning(self._condition, self._settings, stands=stood)
        if text is not None and not stood:
            log.warning("%s", text)
            self.event(Event(self._clock.now(), "service", text))

    def counts(self) -> dict[str, int]:
        return alarms.counts(self._condition)

    def reconfigure(self, site: SiteFile) -> None:
        """What waits in the outbox goes to the new server."""
        self._settings = self._recorder.settings = site.history
        self._recorder.site_name = site.site.name
        self._reconfigured.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_committing())
            tasks.create_task(self._keep_delivering())
            tasks.create_task(self._keep_checking())

    async def close(self) -> None:
        """Commit, give InfluxDB a moment to take the rest, and let go of the folder. Cancel `run` first."""
        if self._lock is None:
            return
        try:
            await self.flush()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LAST_DELIVERY_SECONDS):
                    while await self._deliver():
                        pass
                    await self._check_has_ended()
            await self._delivery.influx.close()
            await self.flush()
        finally:
            lock, self._lock = self._lock, None
            closing = self._update(self._recorder.close)
            self._writer.submit(os.close, lock)
            self._readers.shutdown(wait=False)
            await closing
            self._writer.shutdown()

    def _update(self, work: Callable[..., Condition], *arguments: Any) -> "asyncio.Future[None]":
        """Queue work for the store's thread. It is done even if the caller is cancelled."""

        def job() -> None:
            self._condition = work(*arguments)

        return asyncio.shield(asyncio.wrap_future(self._writer.submit(job)))

    def _read(self, read: Callable[[sqlite3.Connection], Result]) -> Result | None:
        """On a connection of its own, so that no commit waits. None if the file cannot be read."""
        file = self._recorder.file
        generation = file.facts.damaged
        try:
            with contextlib.closing(connect(self._path, "mode=ro")) as db:
                # A file with no tables yet is in the making.
                return read(db) if db.execute("PRAGMA user_version").fetchone()[0] else None
        except Exception as error:
            if is_disk_fault(error) or generation != file.facts.damaged:
                return None
            if damage := file.triage.damage_behind(error, with_indexes=True):
                file.report_damage(generation, damage)
            return None

    async def _query(self, read: Callable[[sqlite3.Connection], list[Result]]) -> list[Result]:
        """One at a time, which bounds the memory that visitors to the page can take."""
        if self._lock is None:
            return []
        return await asyncio.wrap_future(self._readers.submit(self._read, read)) or []

    async def _keep_committing(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            began = loop.time()
            await self.flush()
            await self._update(self._recorder.tidy)
            self._warn_of_outage()
            await asyncio.sleep(0 if self._recorder.is_busy else began + COMMIT_SECONDS - loop.time())

    async def _keep_checking(self) -> None:
        """Look for damage in the parts of the file that nothing reads."""
        loop = asyncio.get_running_loop()
        while True:
            began = loop.time()
            # A daemon, since SQLite cannot be interrupted in this, and a large store must not delay a stop.
            self._checker = threading.Thread(target=self._read, args=(check_file,), daemon=True)
            self._checker.start()
            await self._check_has_ended()
            pause = max(CHECK_SECONDS, (loop.time() - began) / CHECK_SHARE)
            await asyncio.sleep(min(pause, LONGEST_CHECK_PAUSE_SECONDS))

    async def _check_has_ended(self) -> None:
        while self._checker is not None and self._checker.is_alive():
            await asyncio.sleep(POLL_SECONDS)

    async def _keep_delivering(self) -> None:
        while True:
            self._reconfigured.clear()
            sent = await self._deliver()
            if not sent or max(sent, self._condition.waiting) < ROW_POINTS:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self._delivery.pause if self._batch else SEND_SECONDS):
                        await self._reconfigured.wait()

    async def _deliver(self) -> int:
        """Send one batch. Returns how many points left the outbox."""
        if self._delivery.influx.settings is not self._settings:
            await self._delivery.influx.close()
            self._delivery = self._delivery.under(self._settings)
        if self._settings.url is None:
            return 0
        if self._batch is None or not self._batch.settled:  # one that got nowhere is taken anew, with more
            lending = self._writer.submit(self._recorder.lend, self._delivery.batch_bytes)
            self._batch = None
            if lines := await asyncio.wrap_future(lending):
                self._batch = self._delivery.new_batch(lines)
        if self._batch is None or not await self._delivery.send(self._batch):
            return 0
        batch, self._batch = self._batch, None
        await self._update(self._recorder.acknowledge, batch.delivered, list(batch.refused.items()))
        return batch.settled
