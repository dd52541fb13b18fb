"""Time stamps as they are spelt, one cell at a time. `times` makes instants of a whole column."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.files.tables.cells import Cell, as_text, plain
from agent.files.tables.dates import is_month
from models.local_time import DAY_SECONDS, HOUR_SECONDS, Seconds

EPOCH = datetime(1970, 1, 1)
_WORD = r"[^\W\d_]{3,10}"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?P<date>\d{1,4}[-./] ?\d\d?[-./] ?\d{1,4}\.?|\d{8}(?=[ T])|\d{4} ?[年년] ?\d\d? ?[月월] ?\d\d? ?[日일]"
    rf"|\d{{1,4}}(?:\.|st|nd|rd|th)?[-/ ](?P<month>{_WORD})\.?,?[-/ ]\d\d(?:\d\d)?"
    rf"|(?P<month_first>{_WORD})\.? \d\d?(?:st|nd|rd|th)?(?:,? \d{{4}}|(?= .* \d{{4}}$)))"
)
_CLOCK = (
    r"(?P<hour>\d\d?)[:.](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d)(?:[.,]\d+)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?\(?(?P<mark>(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|[a-z]{1,5})\)?)?"
)
_STAMP = re.compile(rf"{_DATE}(?:(?:,? |T){_CLOCK}(?P<year> \d{{4}})?)?", re.IGNORECASE)
_HOURS = re.compile(r"(\d\d?)(:\d\d(?::\d\d)?)?(?: ?- ?(\d\d?)(:\d\d(?::\d\d)?)?)?")
_ONLY_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?", re.IGNORECASE)
_NUMBER = re.compile(r"\d{5,19}(?:[.,]\d+)?", re.ASCII)
_LONGEST = 100
"""Characters in a range of two stamps. Longer text is not searched."""
_EPOCH_SECONDS = (6e8, 4.2e9)
_DAY_NUMBERS = (32_874, 73_051)
"""A number is a time only from about 1990 to 2100. No two ways of counting overlap in those years."""


class Stamp(NamedTuple):
    day: str | datetime
    """The date as written: the order of its day and month is settled for the whole column."""
    second: float
    """Of the day. It is 86,400 for 24:00."""
    mark: str = ""
    """An offset from UTC or a zone's abbreviation."""


def read_stamp(cell: Cell) -> Stamp | None:
    """A date with or without a time of day; None for anything else."""
    if isinstance(cell, datetime):
        # A workbook holds times as fractions of a day, so 06:00 may come as 05:59:59.999997.
        moment = (cell + timedelta(milliseconds=500)).replace(microsecond=0)
        midnight = moment.replace(hour=0, minute=0, second=0)
        return Stamp(midnight, (moment - midnight).total_seconds())
    found = _STAMP.fullmatch(plain(cell)) if isinstance(cell, str) and len(cell) <= _LONGEST else None
    if not found or ((month := found["month"] or found["month_first"]) and not is_month(month)):
        return None
    hour = int(found["hour"] or 0)
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if found["half"].lower() == "p" else 0)
    second = hour * HOUR_SECONDS + int(found["minute"] or 0) * 60 + int(found["second"] or 0)
    if second > DAY_SECONDS:
        return None
    return Stamp(found["date"] + (found["year"] or ""), second, (found["mark"] or "").upper())


def counted_times(numbers: NDArray[np.float64], day_zero: datetime) -> tuple[Seconds, NDArray[np.bool_]]:
    """Times that are written as numbers, in whole seconds since 1970, and whether each is in UTC.

    Seconds since 1970, and their thousandths down to nanoseconds, are UTC. A spreadsheet's day numbers, and
    WinCC's millionths of them, are local. Any other number gives NaN.
    """
    seconds, is_utc = np.full(len(numbers), np.nan), np.zeros(len(numbers), bool)
    for per_second in (1, 1e3, 1e6, 1e9):
        fits = (numbers >= _EPOCH_SECONDS[0] * per_second) & (numbers < _EPOCH_SECONDS[1] * per_second)
        seconds[fits], is_utc[fits] = numbers[fits] / per_second, True
    for per_day in (1, 1e6):
        fits = (numbers >= _DAY_NUMBERS[0] * per_day) & (numbers < _DAY_NUMBERS[1] * per_day)
        seconds[fits] = numbers[fits] / per_day * DAY_SECONDS + (day_zero - EPOCH).total_seconds()
    return seconds.round(), is_utc


def stamp_at(seconds: float, is_utc: bool) -> Stamp:
    day, second = divmod(seconds, DAY_SECONDS)
    return Stamp(EPOCH + timedelta(days=day), second, "Z" if is_utc else "")


def read_counted(cell: Cell, day_zero: datetime) -> Stamp | None:
    """A time that is written as a number."""
    if not _NUMBER.fullmatch(text := as_text(cell)):
        return None
    (seconds,), (is_utc,) = counted_times(np.array([float(text.replace(",", "."))]), day_zero)
    return None if np.isnan(seconds) else stamp_at(float(seconds), bool(is_utc))


def split_range(cell: Cell) -> tuple[Cell, Cell]:
    """The start and the end of "01.01.2024 00:00 - 01.01.2024 01:00". The end is "" for a single time."""
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        return cell, ""
    start, _, end = plain(cell).partition(" - ")
    if _ONLY_CLOCK.fullmatch(end) and (stamp := read_stamp(start)):
        end = f"{stamp.day} {end}"
    return start, end


def is_time_of_day(cell: Cell) -> bool:
    """Whether this is "06:00", or hours such as "06 - 07", which need a date from the column before."""
    text = plain(as_text(cell)[:_LONGEST])
    return bool(_ONLY_CLOCK.fullmatch(text) or (_HOURS.fullmatch(text) and "-" in text))


def joined(day: Cell, time_of_day: Cell) -> str:
    """One cell for a date and a time of day that stand in two."""
    text = plain(as_text(time_of_day))
    if (hours := _HOURS.fullmatch(text)) and hours[3]:
        text = f"{hours[1]}{hours[2] or ':00'} - {hours[3]}{hours[4] or ':00'}"
    return f"{day.date() if isinstance(day, datetime) else day} {text}".strip()
