"""The agent as a process: start, reload, watchdog and a clean stop."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Coroutine
from importlib.metadata import version
from pathlib import Path
from typing import Any

from agent import systemd
from agent.clock import Clock
from agent.cycle.live_console import LiveConsole
from agent.cycle.loop import Cycle
from agent.cycle.outputs import Outputs
from agent.files.site import LoadedSite, SiteFile, load_live_site
from agent.history.store import Store
from agent.opcua.link import Link
from agent.runtime.heap import Heap
from agent.runtime.memory import Memory
from agent.runtime.notices import Notices
from agent.runtime.pacing import IDLE_LOOK_SECONDS, wait
from agent.runtime.shared import Runtime
from agent.web.demo import Demo
from agent.web.server import serve_page
from agent.workers import solver
from agent.workers.worker import SolverError, Workers
from models.errors import InputError, SitepilotError

log = logging.getLogger(__name__)

REOPEN_SECONDS = 10.0
"""Between two tries for a port that is taken."""
REVIEW_SECONDS = 10.0
"""Allowed for the review of the site, which a dispatch may wait behind. On 200 areas it takes 0.2 s."""
FEEDS_PER_WATCHDOG = 4
"""systemd's watchdog is fed at least this often in its period, so that a late turn does no harm."""


class Service:
    """`run` returns after `stop`. If any part fails unexpectedly, it clears valid and raises."""

    def __init__(
        self,
        path: Path,
        state_dir: Path,
        clock: Clock,
        *,
        shadow: bool = False,
        demo: Demo | None = None,
        workers: Workers | None = None,
    ) -> None:
        self._path, self._state_dir, self._shadow, self._demo = path, state_dir, shadow, demo
        self._heap, self._reloads = Heap(time.monotonic()), 0
        self._loaded = load_live_site(path)
        store = Store(state_dir, self._loaded.site, clock)
        notices = Notices(store, clock)
        self._runtime = Runtime(clock, store, notices, Memory(store, notices), workers or Workers.new())
        self._link, self._outputs = self._new_link()
        self.console = LiveConsole(Cycle(self._loaded, self._runtime, self._link, self._outputs))
        self.page_url: str | None = None
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._servers: dict[str, contextlib.AsyncExitStack] = {}
        self._wake, self._site_changed = asyncio.Event(), asyncio.Event()
        self._stopping = self._reloading = False

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def reload(self) -> None:
        self._reloading = True
        self._wake.set()

    async def run(self) -> None:
        try:
            self._start("store", self._runtime.store.run())
            await self._open_servers(fatal=InputError)
            mode = "in shadow mode, writing nothing to the DCS" if self._shadow else "live"
            self._runtime.notices.tell("service", f"sitepilot {version('sitepilot')} started, {mode}.")
            self._start_link()
            self._start("cycle", self.console.cycle.run())
            self._start("review", self._review())
            systemd.notify("READY=1")
            await self._supervise()
        finally:
            systemd.notify("STOPPING=1")
            await self._shut_down()

    async def _review(self) -> None:
        """Log what `check` would find, at the start and after each change. The agent runs all the same."""
        runtime = self._runtime
        while True:
            self._site_changed.clear()
            try:
                findings = await runtime.workers.dispatch.call(
                    REVIEW_SECONDS, solver.review, self._path.absolute(), runtime.clock.now()
                )
            except SolverError as error:
                findings = [f"could not be reviewed: {error}"]
            for finding in findings:
                runtime.notices.tell("fault", f"{self._path.name}: {finding}.")
            await self._site_changed.wait()

    async def _supervise(self) -> None:
        watchdog, status, reopened = systemd.watchdog_seconds(), "", time.monotonic()
        while not self._stopping:
            for name, task in self._tasks.items():
                if task.done():
                    task.result()
                    raise SitepilotError(f"the agent's {name} ended by itself")
            if self._reloading:
                self._reloading, self._reloads = False, self._reloads + 1
                await self._reload()
            if time.monotonic() - reopened > REOPEN_SECONDS:
                reopened = time.monotonic()
                await self._open_servers()
            self._heap.tidy(time.monotonic(), (self._reloads, self._link.generation))
            # Only the agent's own progress feeds the watchdog. A restart would not bring a server back.
            if self.console.cycle.healthy() and self._outputs.turning:
                systemd.notify("WATCHDOG=1")
            if status != (status := f"Not valid: {cause}" if (cause := self._outputs.cause) else "Valid"):
                systemd.notify("STATUS=" + " ".join(status.split()))
            await wait(self._wake, min(IDLE_LOOK_SECONDS, (watchdog or math.inf) / FEEDS_PER_WATCHDOG))

    async def _reload(self) -> None:
        """The advice in force stays so until the new cycle replaces it, unless the tags have changed."""
        try:
            old, new = self._loaded.site, load_live_site(self._path)
        except Exception as error:  # whatever is wrong with the new file, the advice goes on with the old
            cause = str(error)
            if not isinstance(error, InputError):
                log.exception("%s could not be loaded", self._path)
                cause = f"{self._path}: could not be loaded ({type(error).__name__}; see the log)"
            self._runtime.notices.alarm("site_file", f"{cause}. The site file as last read stays in force.")
            return
        self._runtime.notices.alarm("site_file", None)
        self._link.redefined.clear()
        changed = (new.site, new.multi_grades) != (old, self._loaded.multi_grades)
        if changed:
            await self._end("cycle")
            await self._take(new, old)
            self._site_changed.set()
            self._start("cycle", self.console.cycle.run())
        self._runtime.notices.tell(
            "service", f"Reloaded {self._path.name}" + ("." if changed else ": no change.")
        )

    async def _take(self, new: LoadedSite, old: SiteFile) -> None:
        self._loaded, site = new, new.site
        self._runtime.store.reconfigure(site)
        relink = (site.opcua, site.signals()) != (old.opcua, old.signals())
        if relink:
            await self._end_link("the tags are being changed")
            heartbeat = self._outputs.heartbeat
            self._link, self._outputs = self._new_link()
            self._outputs.heartbeat = heartbeat
        if site.hmi != old.hmi:
            await self._close_server("page")
        if "nodes" in self._servers:
            from agent.hmi.catalog import catalog

            if site.hmi != old.hmi or catalog(site) != catalog(old):
                await self._close_server("nodes")
        for key in ("orders", "plan"):
            self._runtime.notices.alarm(key, None)
        self._runtime.notices.alarm_group("grades", {})
        self.console.cycle = Cycle(new, self._runtime, self._link, self._outputs)
        await self._open_servers()
        if relink:
            self._start_link()

    async def _open_servers(self, fatal: type[Exception] | tuple[()] = ()) -> None:
        """A port that is taken must not keep advice from the DCS, so it is an alarm, and tried again."""
        wanted: dict[str, Callable[[], Any]] = {
            "page": lambda: serve_page(self.console, self._state_dir, self._demo)
        }
        if self._loaded.site.hmi.opcua is not None:
            from agent.hmi.server import serve_nodes

            wanted["nodes"] = lambda: serve_nodes(self.console, self._state_dir)
        faults = {}
        for name in wanted.keys() - self._servers.keys():
            stack = contextlib.AsyncExitStack()
            try:
                address = await stack.enter_async_context(wanted[name]())
            except fatal:
                raise
            except (SitepilotError, OSError) as error:
                faults[name] = str(error)
                continue
            self._servers[name] = stack
            if name == "page":
                self.page_url = address
                log.info("The operators' page is at %s", address)
        self._runtime.notices.alarm_group("hmi", faults)

    async def _close_server(self, name: str) -> None:
        if stack := self._servers.pop(name, None):
            await stack.aclose()

    def _new_link(self) -> tuple[Link, Outputs]:
        runtime = self._runtime
        link = Link(
            self._loaded.site, self._state_dir, runtime.clock, runtime.store.sample, read_only=self._shadow
        )
        return link, Outputs(runtime, link, shadow=self._shadow)

    def _start_link(self) -> None:
        self._start("link", self._link.run())
        self._start("outputs", self._outputs.run(lambda: self.console.cycle.healthy()))

    async def _end_link(self, why: str) -> None:
        await self._end("outputs")
        await self._outputs.close(why)
        await self._end("link")

    def _start(self, name: str, work: Coroutine[Any, Any, None]) -> None:
        self._tasks[name] = asyncio.create_task(work, name=name)
        self._tasks[name].add_done_callback(lambda _: self._wake.set())

    async def _end(self, name: str) -> None:
        if task := self._tasks.pop(name, None):
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    async def _shut_down(self) -> None:
        """Valid goes false first, and the store closes last, so that it has everything."""
        runtime = self._runtime
        try:
            await self._end("review")
            await self._end("cycle")
            await self._end_link("the agent has stopped")
            runtime.store.record("advice", "status.valid", runtime.clock.now_ns(), 0.0)
            runtime.notices.tell("service", "sitepilot stopped.")
            await runtime.workers.close()
            for name in list(self._servers):
                await self._close_server(name)
        finally:
            await self._end("store")
            await runtime.store.close()
