"""One site setting at several values."""

import copy
import json
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from agent.files.site import SiteFile, with_series_files
from agent.files.text import read_toml
from models.errors import InputError
from models.schema import shown

MOST_VALUES = 20
"""Each value multiplies the runs, and gets a row in the report."""


class Sweep(NamedTuple):
    key: str
    values: list[Any]
    """None leaves the key out of the site file."""
    sites: list[SiteFile]


def read_sweep(site_path: Path, text: str) -> Sweep:
    """`text` is as in `products.p1.tank.max=100,200`. Each site is checked as if its file said so."""
    key = text.partition("{")[0].rpartition("=")[0]
    key, values = key.strip(), _values(text[len(key) + 1 :])
    if not key or not 0 < len(values) <= MOST_VALUES or "" in values:
        raise InputError(
            f"--sweep {text}: give a key and up to {MOST_VALUES} values, as in areas.a1.max_rate=5,6"
        )
    data, sites = read_toml(site_path), []
    for value in values:
        changed = copy.deepcopy(data)
        _put(changed, key, value, text)
        source = f"{site_path} with --sweep {key}={shown(value)}"
        sites.append(with_series_files(SiteFile.parse(changed, source, folder=site_path.absolute().parent)))
    return Sweep(key, json.loads(json.dumps(values, default=str)), sites)


def _values(listed: str) -> list[Any]:
    """TOML values, tables included. Plain words need no quotes."""
    try:
        return list(tomllib.loads(f"values = [{listed}]")["values"])
    except (ValueError, RecursionError):
        words = [word.strip() for word in listed.split(",")]
    if len(words) == 1:
        return [None if words[0] == "none" else words[0]]
    return [value for word in words for value in _values(word) or [""]]


def _put(table: Any, key: str, value: Any, text: str) -> None:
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
