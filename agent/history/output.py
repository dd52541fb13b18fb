"""What the history commands share: times as users give them, and output that is whole or absent."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from pydantic import ValidationError

from agent.clock import nanoseconds
from models.errors import InputError
from models.schema import Frozen, Moment, explain
from models.site import Site


class _Given(Frozen):
    time: Moment


def time_option(option: str, text: str, site: Site) -> int:
    """In ns. Without an offset it is the site's local time."""
    try:
        return nanoseconds(_Given.model_validate({"time": text}, context={"site": site}).time)
    except ValidationError as error:
        raise InputError(option + explain(error).removeprefix("time")) from None


@contextlib.contextmanager
def drafted(target: Path) -> Iterator[Path]:
    """A path to make a file or folder at, which takes the place of `target` only if all goes well."""
    try:
        scratch = Path(tempfile.mkdtemp(dir=target.absolute().parent, prefix=".sitepilot-"))
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}") from None
    try:
        yield scratch / "draft"
        (scratch / "draft").replace(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextlib.contextmanager
def new_folder(target: Path, mode: int = 0o777) -> Iterator[Path]:
    if os.path.lexists(target):
        raise InputError(f"{target}: exists already; name a new folder")
    with drafted(target) as draft:
        draft.mkdir(mode)
        yield draft
