"""Following files that another program rewrites while the agent runs."""

import asyncio
import os
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TypeVar

POLL_SECONDS = 1.0
"""Between two looks at a file. One that is the same at both has stood still, and is read."""
REREAD_SECONDS = 4.0
"""The further pause before a file that could not be judged is read again."""
DOUBT_SECONDS = 300.0
"""How long a file that looks cut off between two lines must stay unchanged to be believed."""

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")

Stamp = tuple[int, int, int]
Stamps = TypeVar("Stamps")


def file_stamp(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


def ends_cleanly(path: Path) -> bool:
    """False for a text file that breaks off inside a line, and so perhaps inside a number.

    A workbook that is cut short cannot be read at all. UTF-16 pads its line break with a zero.
    """
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - 2))
        return path.suffix.casefold() in _WORKBOOKS or file.read().rstrip(b"\0").endswith((b"\n", b"\r"))


async def follow(stamp_of: Callable[[], Stamps], read: Callable[[Stamps, float], Awaitable[bool]]) -> None:
    """Call `read` once a file has changed and stood still. A network share may block, hence threads.

    `read` gets the stamp and the seconds for which that has not changed. It returns True when there is no
    reason to read this version of the file again.
    """
    seen, since = await asyncio.to_thread(stamp_of), time.monotonic()
    settled = False
    while True:
        stamp = await asyncio.to_thread(stamp_of)
        if stamp != seen:
            seen, since, settled = stamp, time.monotonic(), False
        elif not settled and not (settled := await read(stamp, time.monotonic() - since)):
            await asyncio.sleep(REREAD_SECONDS)
        await asyncio.sleep(POLL_SECONDS)
