"""How an order file was read: the columns used, the lines left out, and what is in doubt."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import islice
from typing import Any

from agent.files.orders.words import LONGEST
from agent.files.settings.orders import OrderSettings
from agent.files.tables.table import Table
from models.errors import InputError

MOST_LISTED = 20
"""Values in one message or setting, and runs of lines in one list."""
MOST_GROUPS_SHOWN = 100
"""Of the lines left out, in a table for people to read."""


class Omission(StrEnum):
    """Why a line is no demand."""

    CANCELLED = "cancelled"
    QUOTE = "quote"
    BLANKET = "blanket"
    RETURN = "return"
    CLOSED = "closed"
    DELIVERED = "delivered"
    NO_GOODS = "no_goods"
    TEXT = "text"
    IGNORED = "ignored"
    SKIPPED = "skipped"
    NOT_LISTED = "not_listed"
    TOTAL = "total"


_REASONS = {
    Omission.CANCELLED: "Cancelled or rejected",
    Omission.QUOTE: "A quote or draft",
    Omission.BLANKET: "A blanket order",
    Omission.RETURN: "A return or credit",
    Omission.CLOSED: "Closed, in a file of open orders",
    Omission.DELIVERED: "Delivered in full",
    Omission.NO_GOODS: "A charge or service",
    Omission.TEXT: "Only a text or comment",
    Omission.IGNORED: "Listed in orders.ignore",
    Omission.SKIPPED: "Listed in orders.skip",
    Omission.NOT_LISTED: "Not listed in orders.only",
    Omission.TOTAL: "A total",
}


@dataclass(frozen=True)
class ColumnUse:
    sheet: str
    role: str
    """Such as "date", "quantity" or "status"."""
    heading: str
    remark: str = ""


@dataclass(frozen=True)
class LeftOut:
    sheet: str
    cause: Omission
    heading: str
    value: str
    """The cell that decided it, if one did."""
    lines: list[int]

    @property
    def reason(self) -> str:
        return _REASONS[self.cause]

    @property
    def line_ranges(self) -> str:
        """Such as "2-4, 9"."""
        runs: list[list[int]] = []
        for line in self.lines:
            if runs and line == runs[-1][1] + 1:
                runs[-1][1] = line
            elif len(runs) == MOST_LISTED:
                return f"{_ranges(runs)}, ..."
            else:
                runs.append([line, line])
        return _ranges(runs)


def _ranges(runs: Iterable[Sequence[int]]) -> str:
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


@dataclass(frozen=True)
class Remedy:
    """One way to settle a doubt."""

    purpose: str
    """Such as "To leave them out"."""
    setting: str
    line: str
    """It belongs under `[orders]`, in place of any line with the same key."""


@dataclass(frozen=True)
class OrderWarning:
    text: str
    remedies: tuple[Remedy, ...] = ()

    def __str__(self) -> str:
        ways = (f"{way.purpose}, set {way.setting}: [orders] {way.line}" for way in self.remedies)
        return " ".join([self.text, " | ".join(ways)]).rstrip()


@dataclass
class OrderAccount:
    columns: list[ColumnUse] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    warnings: list[OrderWarning] = field(default_factory=list)

    @property
    def left_out_lines(self) -> int:
        return sum(len(group.lines) for group in self.left_out)


class RefusedOrders(InputError):
    """An order file that a setting would make readable."""

    def __init__(self, doubt: OrderWarning) -> None:
        super().__init__(doubt)
        self.doubt = doubt


class Unknown(str):
    """Stands in a remedy for a value that only the user knows."""


class Review:
    """Draws up the account while a file is read."""

    def __init__(self, settings: OrderSettings) -> None:
        self.settings, self.account = settings, OrderAccount()
        self._left_out: dict[tuple[str, Omission, str, str], list[int]] = {}

    def is_set(self, key: str) -> bool:
        return key in self.settings.model_fields_set

    def use(self, table: Table, role: str, heading: str, remark: str = "") -> None:
        self.account.columns.append(ColumnUse(table.sheet.name, role, heading, remark))

    def leave_out(self, table: Table, line: int, cause: Omission, heading: str = "", value: str = "") -> None:
        key = (table.sheet.name, cause, heading, value)
        if key not in self._left_out:
            self._left_out[key] = []
            self.account.left_out.append(LeftOut(*key, self._left_out[key]))
        self._left_out[key].append(line)

    def warn(self, text: str, *remedies: Remedy) -> None:
        self.account.warnings.append(OrderWarning(text, remedies))

    def refusal(self, text: object, *remedies: Remedy) -> InputError:
        sentence = str(text) if str(text).endswith((".", "?")) else f"{text}."
        return RefusedOrders(OrderWarning(sentence, remedies))

    def remedy(self, purpose: str, key: str, value: Any) -> Remedy:
        """Setting `key`, such as "columns.date", to `value`. What the site file has in that key is kept."""
        name, _, entry = key.partition(".")
        present = self.settings.model_dump(include={name}, exclude_none=True).get(name)
        if entry:
            entries = dict(present or {})
            value = entries | {entry: [*entries.get(entry, ()), *value] if isinstance(value, list) else value}
        elif name == "ignore":
            value = [*(present or ()), *value]
        setting = key if name == "columns" else name
        return Remedy(purpose, f"orders.{setting}", f"{name} = {_toml(value)}")

    def column_choices(self, role: str, *headings: str) -> list[Remedy]:
        return [self.remedy(f"To read {_toml(text)}", f"columns.{role}", text) for text in headings]


def as_values(texts: Iterable[str]) -> list[str]:
    """The first few distinct `texts`, as a setting would list them."""
    return [
        text[:LONGEST] + "*" * (len(text) > LONGEST) for text in islice(dict.fromkeys(texts), MOST_LISTED)
    ]


def _toml(value: Any) -> str:
    """On one line, which a TOML writer does not offer for tables."""
    if isinstance(value, Unknown):
        return value
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key) for key in value)
        return (
            "{ "
            + ", ".join(f"{key} = {_toml(v)}" for key, v in zip(keys, value.values(), strict=True))
            + " }"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, str):
        value = " ".join(value.split())  # headings and values are matched whatever their spacing
    text = json.dumps(value, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in text)
