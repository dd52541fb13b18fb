"""What the readers of text and of workbooks both deliver, and their limits."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from models.errors import InputError

MOST_BYTES = 40_000_000
MOST_ROWS = 250_000
MOST_COLUMNS = 1_000
HEADER_WITHIN = 100
"""The header must be among this many first rows."""

Cell = str | int | float | datetime
"""Trimmed text, with "" for an empty cell. Only a workbook has the other types."""
Row = tuple[int, list[Cell]]
"""The number of the line on which a row starts, and its cells."""

_INVISIBLE = "\0\u200b\u200e\u200f\u2060\ufeff"
_EDGES = " \t\r\n\f\v\xa0\u2007\u2009\u202f\u3000" + _INVISIBLE
_LOOKALIKES = str.maketrans("\u2010\u2011\u2013\u2014\u2212\u2018\u2019", "-----''", _INVISIBLE)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | _LOOKALIKES
_NOT_A_LETTER = re.compile(r"[\W_]+")


class NeedsSetting(InputError):
    """A file that can be read once `setting` has one of `choices`."""

    def __init__(self, message: str, setting: str = "", choices: Sequence[object] = ()) -> None:
        super().__init__(message)
        self.setting, self.choices = setting, choices


class LabelledNumber(float):
    """A workbook's number whose format shows a text beside it, as `#,##0 "kg"` does."""

    __slots__ = ("divisor", "label")
    label: str
    divisor: float
    """The cell shows its value divided by this: 30000 appears as "30 t" in the format `0, "t"`."""


class LabelledText(str):
    """A number that is stored as text in a cell with such a format."""

    __slots__ = ("divisor", "label")
    label: str
    divisor: float


Labelled = LabelledNumber | LabelledText


class Merge(NamedTuple):
    """Cells merged downwards. Only the first holds the value."""

    line: int
    last_line: int
    position: int


class Sheet(NamedTuple):
    """One way to read a file as rows: a worksheet, or the text split at one separator."""

    rows: Iterator[Row]
    name: str = ""
    separator: str = ""
    ends_cleanly: bool = True
    day_zero: datetime = datetime(1899, 12, 30)
    """Where serial dates count from."""
    hidden: bool = False
    merges: Sequence[Merge] = ()
    guessed_code_page: str = ""
    """Set if nothing but the look of the text tells its encoding, so that names may be garbled."""


def trimmed(text: str) -> str:
    return text.strip(_EDGES)


def as_text(cell: Cell) -> str:
    """A cell as it was typed: a workbook holds the article number 1001 as a number."""
    if type(cell) is str:
        return cell
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def plain(text: str) -> str:
    """`text` with ordinary digits, dashes and spaces. NFKC is too strong here: it turns 10² into 102."""
    return " ".join((text if text.isascii() else text.translate(_FULL_WIDTH)).split())


def folded(text: str) -> str:
    """A name without the differences that readers overlook: case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_LOOKALIKES).casefold().split())


def bare(text: str) -> str:
    """Only the letters and digits of a heading or keyword, without case or accents."""
    return _NOT_A_LETTER.sub("", unicodedata.normalize("NFKD", text).casefold())
