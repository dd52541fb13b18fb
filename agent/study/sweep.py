"""One site setting at several values."""

import copy
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from agent.files.site import SiteFile
from agent.files.text import read_toml
from models.errors import InputError

MOST_VALUES = 20
Value = bool | float | str | None


class Sweep(NamedTuple):
    key: str
    values: list[Value]
    """None leaves the key out of the site file."""
    sites: list[SiteFile]


def read_sweep(site_path: Path, text: str) -> Sweep:
    """`text` is as in `products.p1.tank.max=100,200`. Each site is checked as if its file said so."""
    key, _, listed = (part.strip() for part in text.rpartition("="))
    words = [word.strip() for word in listed.split(",")]
    if not key or not all(words) or len(words) > MOST_VALUES:
        raise InputError(
            f"--sweep {text}: give a key and up to {MOST_VALUES} values, as in areas.a1.max_rate=5,6"
        )
    data, values, sites = read_toml(site_path), [_value(word) for word in words], []
    for word, value in zip(words, values, strict=True):
        changed = copy.deepcopy(data)
        _put(changed, key, value, text)
        source = f"{site_path} with --sweep {key}={word}"
        sites.append(SiteFile.parse(changed, source, folder=site_path.absolute().parent))
    return Sweep(key, values, sites)


def _value(word: str) -> Value:
    try:
        value = tomllib.loads(f"value = {word}")["value"]
    except ValueError:
        return None if word == "none" else word
    return value if isinstance(value, int | float | str) else word


def _put(table: Any, key: str, value: Value, text: str) -> None:
    """Names may hold dots, so each step takes the longest name that the table has."""
    while True:
        if not isinstance(table, dict):
            raise InputError(f"--sweep {text}: the setting before {key} is not a table")
        names = [name for name in table if key == name or key.startswith(f"{name}.")]
        name = max(names, key=len, default=key.partition(".")[0])
        if name == key:
            break
        table, key = table.setdefault(name, {}), key[len(name) + 1 :]
    if value is None:
        table.pop(key, None)
    else:
        table[key] = value
