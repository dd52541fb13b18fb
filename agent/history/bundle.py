"""One saved solve as the files that `advise` and `plan` read, with nothing about the plant's network."""

import csv
import json
import sqlite3
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from agent.files.text import read_toml
from agent.history.packing import expand, unpack_json
from agent.history.reading import moment
from agent.history.schema import transaction
from models.errors import InputError, SitepilotError
from models.site import Site
from models.site.areas import SIDES

COMMANDS = {
    "dispatch": "sitepilot advise site.toml --state state.json --json",
    "plan": "sitepilot plan site.toml --state state.json --orders orders.csv --json",
}


class Saved(NamedTuple):
    id: int
    time_ns: int
    kind: str
    status: str


def saved_solves(db: sqlite3.Connection, kind: str, until_ns: int | None, most: int) -> list[Saved]:
    """Newest first."""
    query = """SELECT id, time_ns, kind, status FROM solves WHERE kind = ?1 AND (?2 IS NULL OR time_ns <= ?2)
        ORDER BY (?2 IS NOT NULL) * time_ns DESC, id DESC LIMIT ?3"""
    return [Saved(*row) for row in db.execute(query, (kind, until_ns, most))]


def _load(db: sqlite3.Connection, number: int) -> tuple[Saved, dict[str, Any]]:
    with transaction(db, "DEFERRED"):
        row = db.execute(
            "SELECT id, time_ns, kind, status, data FROM solves WHERE id = ?", (number,)
        ).fetchone()
        if row is None:
            raise InputError(f"--id {number}: no saved solve has this id; --list shows those that are kept")
        content = unpack_json(row[-1]) or {"site": None}
        for key in content.keys() & {"site", "orders"}:
            found = db.execute("SELECT data FROM texts WHERE id = ?", (content[key],)).fetchone()
            if found is None or (text := expand(found[0])) is None:
                raise SitepilotError(f"the saved solve {number} is damaged")
            content[key] = text
    return Saved(*row[:-1]), content


def _drop_tags(table: dict[str, Any]) -> None:
    for key in [key for key in table if key.endswith("_tag")]:
        del table[key]


def _write_site(path: Path, text: bytes) -> None:
    """Only what the models read is kept, so no address, login, path, tag or comment goes along."""
    path.write_bytes(text)
    site = {key: value for key, value in read_toml(path).items() if key in Site.model_fields}
    for owner in (*site.get("utilities", {}).values(), *site.get("products", {}).values()):
        _drop_tags(owner)
    for area in site["areas"].values():
        area.pop("grades", None)
        for activity in (area, *area.get("routes", {}).values()):
            _drop_tags(activity)
            for term in (term for side in SIDES for term in activity.get(side, {}).values()):
                _drop_tags(term if isinstance(term, dict) else {})
    if "series" in site:  # the state holds their values
        site["series"] = {name: {} for name in site["series"]}
    site["orders"] = {"decimal_mark": ".", "date_order": "ymd", "encoding": "utf-8"}
    path.write_text(tomli_w.dumps(site), encoding="utf-8")


def _write_orders(path: Path, lines: Sequence[list[Any]]) -> None:
    def plain(text: str) -> str:
        # A leading space keeps a spreadsheet from running it, and the order reader drops it again.
        return f" {text}" if text.startswith(("=", "+", "-", "@")) else text

    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("date,product,quantity,kind,id\r\n")
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows(
            (day, plain(product), np.format_float_positional(quantity, trim="-"), kind, plain(name or ""))
            for day, product, quantity, kind, name in lines
        )


def write_bundle(db: sqlite3.Connection, number: int, folder: Path) -> Saved:
    saved, content = _load(db, number)
    _write_site(folder / "site.toml", content["site"])
    if "orders" in content:
        _write_orders(folder / "orders.csv", json.loads(content["orders"]))
    about = {
        "format": 1,
        "sitepilot": version("sitepilot"),
        "kind": saved.kind,
        "time": moment(saved.time_ns).isoformat(),
        "command": COMMANDS[saved.kind],
    }
    for name, data in (("state", content["state"]), ("result", content["result"]), ("bundle", about)):
        (folder / f"{name}.json").write_text(json.dumps(data, indent=1) + "\n", encoding="utf-8")
    return saved
