"""Following files that another program rewrites while the agent runs."""

from pathlib import Path

POLL_SECONDS = 1.0
"""Between two looks at a file. One that is the same at both has stood still, and is read."""
DOUBT_SECONDS = 300.0
"""How long a file that looks cut off between two lines must stay unchanged to be believed."""

Stamp = tuple[int, int, int]


def file_stamp(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino
