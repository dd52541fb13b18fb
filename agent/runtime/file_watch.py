"""Following files that another program rewrites while the agent runs."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

POLL_SECONDS = 1.0
"""Between two looks at a file. One that is the same at both has stood still, and is read."""
REREAD_SECONDS = 4.0
"""The further pause before a file that could not be judged is read again."""
DOUBT_SECONDS = 300.0
"""How long a file that looks cut off between two lines must stay unchanged to be believed."""

Stamp = tuple[int, int, int]


def file_stamp(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


async def follow(path: Path, read: Callable[[Stamp | None, float], Awaitable[bool]]) -> None:
    """Call `read` once the file has changed and stood still. A network share may block, hence threads.

    `read` gets the stamp and the seconds for which that has not changed. It returns True when there is no
    reason to read this version of the file again.
    """
    seen, since = await asyncio.to_thread(file_stamp, path), time.monotonic()
    settled = False
    while True:
        stamp = await asyncio.to_thread(file_stamp, path)
        if stamp != seen:
            seen, since, settled = stamp, time.monotonic(), False
        elif not settled and not (settled := await read(stamp, time.monotonic() - since)):
            await asyncio.sleep(REREAD_SECONDS)
        await asyncio.sleep(POLL_SECONDS)
