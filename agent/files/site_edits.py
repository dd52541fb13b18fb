"""A site file with new figures in it, and all else as the user wrote it."""

import os
import re
import tomllib
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable, Table

from agent.files.site import SiteFile
from agent.files.tables.encodings import decode
from agent.files.text import read_bytes, with_plain_spaces
from models.errors import InputError

DIGITS = 4
_REMARK = re.compile(r"([^#]*[^#\s]) {3,}(#[^\"']*)")
"""A line with a comment that is set off by spaces. With no quote after it, the # is in no string."""


def rounded(value: float) -> float | int:
    short = float(f"{value:.{DIGITS}g}")
    return int(short) if short.is_integer() else short


def edited_site(path: Path, site: SiteFile, changes: Mapping[tuple[str, ...], float], target: Path) -> str:
    """The text of the file at `path` with `changes`, for saving as `target`, with the line ends that it had.

    If `target` is in another folder, relative paths are rewritten so that they lead to the same files.
    """
    text, _ = decode(read_bytes(path), str(path), None, ())
    line_end = "\r\n" if "\r\n" in text else "\n"
    try:
        document = tomlkit.parse(with_plain_spaces(re.sub(r"\r\n?", "\n", text)))
        for key, value in changes.items():
            _set(document, key, rounded(value))
        _move_paths(document, site, path.absolute().parent, target.absolute().parent)
        text = _realigned(tomlkit.dumps(document), text)
        data = tomllib.loads(text)
    except (TOMLKitError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path}: its layout cannot be kept, so {target} is not written: {error}") from None
    SiteFile.parse(data, f"{target} is not written", folder=target.absolute().parent)
    return text.replace("\n", line_end)


def _realigned(text: str, before: str) -> str:
    """Comments that stood in a column stay there, though the figures before them have grown or shrunk."""
    old_lines = dict.fromkeys(before.splitlines())
    columns = {found[2]: found.start(2) for line in old_lines if (found := _REMARK.fullmatch(line))}
    lines = text.split("\n")
    for number, line in enumerate(lines):
        if line not in old_lines and (found := _REMARK.fullmatch(line)) and found[2] in columns:
            lines[number] = f"{found[1]} ".ljust(columns[found[2]]) + found[2]
    return "\n".join(lines)


def _set(table: Any, key: tuple[str, ...], value: float | int) -> None:
    name, *rest = key
    if not rest and name not in table and isinstance(table, Table):
        # The comments that end a table are mostly about the next one, so a new key goes before them.
        body, trailing = table.value.body, []
        while body and body[-1][0] is None:
            trailing.append(body.pop())
        table[name] = value
        body.extend(reversed(trailing))
    elif not rest or (rest == ["per_unit"] and not isinstance(table[name], MutableMapping)):
        table[name] = value
    elif not isinstance(inner := table[name], MutableMapping):  # a term that was a bare number gains a part
        table[name] = tomlkit.value(f"{{ per_unit = {inner.as_string()}, {rest[0]} = {value} }}")
    elif isinstance(inner, InlineTable) and len(rest) == 1 and rest[0] not in inner:
        # tomlkit would put the new key after the space before the brace.
        kept, closing = re.split(r",?(\s*})$", inner.as_string())[:2]
        table[name] = tomlkit.value(f"{kept}{', ' * bool(inner)}{rest[0]} = {value}{closing}")
    else:
        _set(inner, tuple(rest), value)


def _move_paths(table: Any, parsed: Any, source: Path, target: Path) -> None:
    """Walks the document beside the parsed site, which knows which values are paths."""
    for name in list(table) if source != target else ():
        value = parsed.get(name) if isinstance(parsed, Mapping) else getattr(parsed, name, None)
        if isinstance(value, Path) and not Path(str(table[name])).is_absolute():
            table[name] = Path(os.path.relpath(source / str(table[name]), target)).as_posix()
        elif isinstance(table[name], MutableMapping) and value is not None:
            _move_paths(table[name], value, source, target)
