"""A parser's value as a cell, and the text that a number format shows beside a number."""

import re
from datetime import date, datetime
from typing import Any, NamedTuple

from agent.files.tables.cells import Cell, LabelledNumber, LabelledText, trimmed

DAY_ZERO = {False: datetime(1899, 12, 30), True: datetime(1904, 1, 1)}
"""By whether the workbook uses the 1904 date system."""
_TOKEN = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|\[\$(?P<currency>[^\]-]*)[^\]]*\]|(?P<end>;)'
    r"|(?<=[0#?])(?P<commas>,++)(?![0#?])|\[[^\]]*\]|[_*].|General|Standard|E[-+]|(?P<letter>[^\W\d_]|[ /])",
    re.IGNORECASE,
)
_LETTER = re.compile(r"[^\W\d_]")


class NumberLabel(NamedTuple):
    text: str
    divisor: float = 1.0

    def on(self, cell: Cell) -> Cell:
        if isinstance(cell, datetime) or (isinstance(cell, str) and not cell[-1:].isdigit()):
            return cell
        number = LabelledText(cell) if isinstance(cell, str) else LabelledNumber(cell)
        number.label, number.divisor = self
        return number


def number_label(text: str, divisor: float = 1.0) -> NumberLabel | None:
    """None unless `text` has a letter: brackets and signs are no unit."""
    return NumberLabel(trimmed(text).strip("()[] "), divisor) if _LETTER.search(text) else None


def format_label(code: str) -> NumberLabel | None:
    """What an Excel format shows beside a positive number. A comma after the digits divides by 1000."""
    text, divisor = "", 1.0
    for token in _TOKEN.finditer(code[:255]):
        if token["end"]:
            break
        if token["commas"]:
            divisor *= 1000.0 ** len(token["commas"][:4])
        elif token.lastgroup:
            text += token[token.lastgroup]
    return number_label(text, divisor)


def as_cell(value: Any) -> Cell:
    kind = type(value)
    if kind is float or kind is int or kind is datetime:
        return value
    if kind is date:
        return datetime(value.year, value.month, value.day)
    return "" if value is None else trimmed(str(value))
