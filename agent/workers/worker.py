"""A solver process that can be killed, and that is replaced when it hangs or dies."""

import asyncio
import contextlib
import logging
import os
import pickle
import sys
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from agent.workers.solver import HEADER_BYTES, frame, load, plan_solver_fault
from models.errors import InputError, SitepilotError

log = logging.getLogger(__name__)
Result = TypeVar("Result")

START_SECONDS = 30.0
"""Allowed on top of a call's time when the process must first start and import its solvers."""
IDLE_SECONDS = 300.0
"""A process that is seldom needed ends after this long unused, which frees its memory."""
IMPORT_SECONDS = 5.0
"""Allowed for importing a solver into a process that has started."""


class SolverError(SitepilotError):
    """The solver gave no answer."""


class Worker:
    """Runs one call at a time. With `idle_seconds`, an unused process ends, which frees its memory."""

    def __init__(self, name: str, idle_seconds: float | None = None) -> None:
        self.name, self._idle_seconds = name, idle_seconds
        self.failures = 0
        self._process: asyncio.subprocess.Process | None = None
        self._turn = asyncio.Lock()
        self._idle: asyncio.TimerHandle | None = None

    @property
    def busy(self) -> bool:
        return self._turn.locked()

    async def call(self, seconds: float, function: Callable[..., Result], *arguments: Any) -> Result:
        """`function(*arguments)` in the solver process, which is killed if it takes over `seconds`."""
        async with self._turn:
            if self._idle is not None:
                self._idle.cancel()
            try:
                succeeded, answer = await self._exchange(seconds, frame((function, arguments)))
            except TimeoutError:
                succeeded, answer = False, (f"it gave no answer in {seconds:g} s, and was replaced", None)
            except (asyncio.IncompleteReadError, OSError):
                succeeded, answer = False, ("it ended before it answered, and was replaced", None)
            if self._idle_seconds is not None:
                self._idle = asyncio.get_running_loop().call_later(self._idle_seconds, self._kill)
        if not succeeded:
            self.failures += 1
            message, trace = answer
            if trace is not None:
                log.error("The %s solver raised: %s", self.name, trace)
            raise SolverError(f"the {self.name} solver failed: {message}")
        return answer

    async def close(self) -> None:
        if process := self._kill():
            await process.wait()

    async def _exchange(self, seconds: float, call: bytes) -> tuple[bool, Any]:
        try:
            if self._process is None or self._process.returncode is not None:
                self._process = await self._start()
                seconds += START_SECONDS
            calls, answers = self._process.stdin, self._process.stdout
            assert calls is not None and answers is not None
            async with asyncio.timeout(seconds):
                calls.write(call)
                await calls.drain()
                size = int.from_bytes(await answers.readexactly(HEADER_BYTES), "big")
                return pickle.loads(await answers.readexactly(size))
        except BaseException:
            # Also on cancellation: a late answer must never be taken for the next call's.
            self._kill()
            raise

    async def _start(self) -> asyncio.subprocess.Process:
        # -P keeps the working folder off the import path. Its own session keeps Ctrl-C for the parent.
        return await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", "from agent.workers.solver import serve; serve()", self.name),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env={key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"},
            start_new_session=True,
        )

    def _kill(self) -> asyncio.subprocess.Process | None:
        process, self._process = self._process, None
        if process is not None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
        return process


async def require_plan_solver(name: str, source: object) -> None:
    """Raises InputError unless `[plan] solver` can be used. Pyomo is asked in a process of its own."""
    if name == "highs":
        return
    worker = Worker("plan")
    try:
        if fault := await worker.call(IMPORT_SECONDS, plan_solver_fault, name):
            raise InputError(f"{source}: {fault}")
    finally:
        await worker.close()


class Workers(NamedTuple):
    """A plan or a what-if has a process of its own while it is needed, so neither can delay a dispatch."""

    dispatch: Worker
    plan: Worker
    what_if: Worker
    schedule: Worker
    control: Worker
    """This and `schedule` are for multi-grade areas, and never start on other sites."""

    @classmethod
    def new(cls) -> "Workers":
        passing = [Worker(name, IDLE_SECONDS) for name in ("plan", "what-if", "schedule")]
        return cls(Worker("dispatch"), passing[0], passing[1], passing[2], Worker("control"))

    async def warm_up(self, *, plan: bool, schedule: bool = False, control: bool = False) -> None:
        """Import the solvers ahead of need. A failure here shows again, with an alarm, at the first solve."""
        calls = [self.dispatch.call(IMPORT_SECONDS, load, "models.dispatch.dispatcher")]
        if plan:
            calls.append(self.plan.call(IMPORT_SECONDS, load, "models.plan.search"))
        if schedule:
            calls.append(self.schedule.call(IMPORT_SECONDS, load, "models.grades.market.solve"))
        if control:
            calls.append(self.control.call(IMPORT_SECONDS, load, "models.grades.control"))
        await asyncio.gather(*calls, return_exceptions=True)

    async def close(self) -> None:
        for worker in self:
            await worker.close()
