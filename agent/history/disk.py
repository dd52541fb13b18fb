"""The state folder on its disk: its lock, the free space, and a reserve for the day that it runs out."""

import contextlib
import fcntl
import os
from pathlib import Path

from agent.history.schema import PAGE_BYTES, create_private
from models.errors import InputError, SitepilotError

RESERVE_NAME = "store.reserve"
LOW_BYTES, LOW_SHARE = 200_000_000, 0.2
"""Free space is low under both of these: bytes, and a share of the disk, which decides on a small one."""
RESERVE_BYTES, RESERVE_SHARE = 4_000_000, 0.1
"""Room for the write-ahead log and the agent's memory, but at most this share of the limit or the disk."""


def lock_folder(folder: Path) -> int:
    """Lock the folder itself: that needs no disk space, and ends with the process however it ends."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as the state folder: {error.strerror}") from None
    try:
        if not os.access(folder, os.W_OK):
            raise InputError(f"{folder}: cannot be used as the state folder: it is not writable")
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BaseException as error:
        os.close(handle)
        if isinstance(error, BlockingIOError):
            raise SitepilotError(f"{folder}: another agent is already running on this state folder") from None
        raise
    return handle


class DiskSpace:
    """The reserve is given up when the disk fills, so that the agent's memory can still be saved."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / RESERVE_NAME
        disk = os.statvfs(folder)
        self._whole = disk.f_blocks * disk.f_frsize

    def free(self) -> int:
        try:
            disk = os.statvfs(self._folder)
        except OSError:
            return 0
        return disk.f_bavail * disk.f_frsize if self._whole else LOW_BYTES

    @property
    def is_low(self) -> bool:
        return self.free() < min(LOW_BYTES, LOW_SHARE * self._whole)

    def reserve_bytes(self, limit: int) -> int:
        return max(PAGE_BYTES, min(RESERVE_BYTES, int(RESERVE_SHARE * min(limit, self._whole))))

    def take_reserve(self, limit: int) -> None:
        size = self.reserve_bytes(limit)
        if not self._path.exists() and self.free() > 2 * size:
            with contextlib.suppress(OSError), create_private(self._path) as file:
                os.posix_fallocate(file.fileno(), 0, size)

    def release_reserve(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()
