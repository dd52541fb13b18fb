"""The free space on the state folder's disk, and a reserve of it for the day that it runs out."""

import contextlib
import os
from pathlib import Path

from agent.history.schema import PAGE_BYTES, create_private

RESERVE_NAME = "store.reserve"
LOW_BYTES, LOW_SHARE = 200_000_000, 0.2
"""Free space is low under both of these: bytes, and a share of the disk, which decides on a small one."""
RESERVE_BYTES, RESERVE_SHARE = 4_000_000, 0.1
"""Room for the write-ahead log and the agent's memory, but at most this share of the limit or the disk."""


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
