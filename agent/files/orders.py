"""Order files."""

import csv
from datetime import date
from pathlib import Path
from typing import NamedTuple

from agent.files.site import SiteFile
from agent.files.text import read_text
from models.errors import InputError
from models.orders import OrderLine


class OrderFile(NamedTuple):
    lines: list[OrderLine]
    warnings: list[str]
    ends_cleanly: bool = True
    """False for a text file whose last line has no line end, so that it may have been cut short."""


def read_orders(path: Path, site: SiteFile) -> OrderFile:
    text, lines = read_text(path), []
    for number, row in enumerate(csv.DictReader(text.splitlines()), 2):
        try:
            day, quantity = date.fromisoformat(row["date"]), float(row["quantity"])
            site.products[row["product"]]
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path}: line {number}: cannot be read: {error}") from None
        kind = "forecast" if row.get("kind") == "forecast" else "order"
        lines.append(OrderLine(day, row["product"], quantity, kind, row.get("id") or None, number))
    return OrderFile(lines, [], text.endswith("\n"))
