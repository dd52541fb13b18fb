import asyncio
import os
import signal
import time

import psutil
import pytest

from agent.workers.worker import SolverError, Worker


def with_worker(test, **options):
    async def run():
        worker = Worker("test", **options)
        try:
            await test(worker, await worker.call(10, os.getpid))
        finally:
            await worker.close()

    asyncio.run(run())


def test_a_failing_hung_or_killed_solver_is_reported_and_replaced():
    async def test(worker, first):
        await worker.call(10, os.write, 1, b"a solver's own printing")
        with pytest.raises(SolverError, match="ValueError"):
            await worker.call(10, int, "x")
        assert await worker.call(10, os.getpid) == first != os.getpid()

        with pytest.raises(SolverError, match=r"no answer in 0\.2 s"):
            await worker.call(0.2, time.sleep, 60)
        second = await worker.call(10, os.getpid)
        assert second != first and not psutil.pid_exists(first)

        with pytest.raises(SolverError, match="ended before it answered"):
            await worker.call(10, os.kill, second, signal.SIGKILL)
        assert await worker.call(10, bytes, 1_000_000) == bytes(1_000_000)
        assert worker.failures == 3

    with_worker(test)


def test_an_idle_solver_ends():
    async def test(worker, pid):
        async with asyncio.timeout(20):
            while psutil.pid_exists(pid):
                await asyncio.sleep(0.05)
        assert await worker.call(10, os.getpid) != pid

    with_worker(test, idle_seconds=0.1)
