"""Runs independent tasks in this process, on this machine's cores, or on a Dask cluster."""

import contextlib
import importlib.util
import logging
import os
import re
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from models.errors import InputError, SitepilotError
from models.schema import shown

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 15
"""How long a cluster's scheduler may take to answer."""
NO_WORKER_SECONDS = 120
"""How long a cluster may have no worker, which allows for replacing one."""
FEWEST_TASKS = 20
"""With fewer tasks than this, starting workers is not worth it unless they are asked for."""
MOST_PENDING = 1000
"""Tasks handed to the cluster at once, so that its scheduler's memory stays bounded."""
RESUBMITS = 5
"""Dask gives a task up after a few lost workers. It is handed in again this often before it is blamed."""

_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "60s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.active-memory-manager.start": False,
}
"""Dask watches itself many times a second, for a dashboard that we do not run, on the cores that we need."""
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9A-Fa-f:]+\]):([1-5]?[0-9]{1,4}|6[0-5][0-9]{3})")
_POLL_SECONDS = 0.25
"""Between two looks at the tasks. It is short beside one run."""


class StudyWorkers(NamedTuple):
    processes: int | None = None
    """None means every core, where Dask is installed."""
    scheduler: str | None = None


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_in_order(
    function: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Sequence[Task],
    workers: StudyWorkers,
    on_done: Callable[[], None],
) -> list[Result]:
    """`function(shared, task)` for every task. It must be pure: a lost worker's tasks are run again."""
    if workers.scheduler is not None and not _ADDRESS.fullmatch(workers.scheduler):
        raise InputError(f"--scheduler {shown(workers.scheduler)}: must look like tcp://host:8786")
    has_dask = importlib.util.find_spec("distributed") is not None
    count = min(workers.processes or (_cores() if has_dask and len(tasks) >= FEWEST_TASKS else 1), len(tasks))
    if count == 1 and workers.scheduler is None:
        results = []
        for task in tasks:
            results.append(function(shared, task))
            on_done()
        return results
    if not has_dask:
        flag = "--scheduler" if workers.scheduler else "--workers"
        raise SitepilotError(
            f"{flag}: this needs Dask, the extra `cluster`: in sitepilot's environment and source folder, "
            "run `pip install '.[cluster]'` (or just `pip install 'dask[distributed]'`)"
        )
    with _client(count, workers.scheduler) as client:
        try:
            return _on_cluster(client, function, shared, tasks, on_done)
        except (CancelledError, OSError):
            raise SitepilotError(
                "the Dask scheduler was lost; the same --seed gives the same runs again"
            ) from None
        except (ImportError, RuntimeError) as error:
            raise SitepilotError(
                f"the cluster failed ({shown(str(error))}); its scheduler and workers need the same "
                "version of sitepilot as this command"
            ) from None


@contextlib.contextmanager
def _client(count: int, scheduler: str | None) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(dask.config.set(_QUIET))
            cluster = LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                memory_limit=0,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        try:
            client = Client(scheduler or cluster, timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError:
            raise SitepilotError(f"no Dask scheduler answers at {scheduler}") from None
        stack.enter_context(client)
        if scheduler is None:
            client.run(_leave_ctrl_c_to_the_command)
        yield client


def _leave_ctrl_c_to_the_command() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _on_cluster(
    client: Any,
    function: Callable[..., Result],
    shared: Any,
    tasks: Sequence[Any],
    on_done: Callable[[], None],
) -> list[Result]:
    """Each result is fetched as it comes, so a worker that dies holds nothing but work that Dask redoes."""
    from dask import delayed
    from distributed import KilledWorker

    # As a task, and not scattered, the shared data can be made again from the scheduler's copy.
    common = client.compute(delayed(shared, traverse=False))
    results: dict[int, Result] = {}
    pending: dict[Any, int] = {}
    losses, unsent = [0] * len(tasks), iter(range(len(tasks)))

    def submit(n: int) -> None:
        pending[client.submit(function, common, tasks[n], pure=False)] = n

    while len(results) < len(tasks):
        for n in islice(unsent, MOST_PENDING - len(pending)):
            submit(n)
        for future in _finished(client, list(pending)):
            n = pending.pop(future)
            try:
                results[n] = future.result()
                on_done()
            except KilledWorker:
                losses[n] += 1
                if losses[n] > RESUBMITS:
                    raise SitepilotError(
                        "one run kills every worker that tries it; is memory short?"
                    ) from None
                common = client.compute(delayed(shared, traverse=False))
                submit(n)
    return [results[n] for n in range(len(tasks))]


def _finished(client: Any, futures: list[Any]) -> list[Any]:
    """Wait until some of `futures` are done, for as long as the cluster has a worker."""
    staffed = time.monotonic()
    while not (done := [future for future in futures if future.done()]):
        time.sleep(_POLL_SECONDS)
        if time.monotonic() - staffed > NO_WORKER_SECONDS:
            raise SitepilotError(f"the cluster has had no worker for {NO_WORKER_SECONDS} s")
        if time.monotonic() - staffed > 5 and client.nthreads():
            staffed = time.monotonic()
    return done
