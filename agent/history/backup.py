"""A copy of the state folder, taken while the agent runs."""

import contextlib
import os
import shutil
import sqlite3
from pathlib import Path

from agent.history.reading import open_store
from agent.history.schema import STORE_NAME, check_pages, connect
from models.errors import SitepilotError


def _left_out(folder: str, names: list[str]) -> list[str]:
    """The store's own files, and what is half written."""
    return [name for name in names if name.startswith((".", "store.")) or name.endswith((".new", ".lock"))]


def copy_state(state_dir: Path, folder: Path) -> None:
    """The store is copied in one read transaction, so the copy shows it at one instant."""
    target = folder / STORE_NAME
    with open_store(state_dir, any_format=True) as db:
        target.touch(0o600)
        with contextlib.closing(connect(target)) as copy:
            try:
                db.backup(copy)
            except sqlite3.OperationalError as error:
                raise SitepilotError(f"the backup could not be written: {error}") from None
            check_pages(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # one file, which can be read on read-only media
    # Links stay links: root runs this on a folder that the service can write.
    shutil.copytree(state_dir, folder, symlinks=True, ignore=_left_out, dirs_exist_ok=True)
    folder.chmod(0o700)
    for path in folder.rglob("*"):
        if not path.is_symlink():
            handle = os.open(path, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)
