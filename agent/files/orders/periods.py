"""Weeks, months and quarters, as planners write them."""

import re
from calendar import monthrange
from datetime import date, timedelta
from typing import Literal, NamedTuple

from agent.files.orders.words import words
from agent.files.tables.dates import month_number

Span = Literal["week", "month", "quarter"]
_MARKS: dict[str, Span] = {
    **dict.fromkeys(("w", "wk", "week", "cw", "kw", "woche", "v", "vecka", "uge", "uke", "vko", "s"), "week"),
    **dict.fromkeys(("sem", "semaine", "semana", "settimana"), "week"),
    **dict.fromkeys(("m", "month"), "month"),
    **dict.fromkeys(("q", "quarter", "quartal"), "quarter"),
}
_TOKEN = re.compile(r"\d+|[^\W\d]+")
_FILLERS = ("de", "of", "年", "月")
YEARS = range(2020, 2100)
WEEK_DAYS = 7
_LONGEST = 30
"""Characters."""


class Period(NamedTuple):
    first: date
    days: int = 1

    @property
    def end(self) -> date:
        """The day after its last."""
        return self.first + timedelta(self.days)


def read_period(text: str, span: Span | None = None, year: int | None = None) -> Period | None:
    """A period such as "2027-W03", "KW 3/27", "Jan 2027" or "2027-01". Weeks are those of ISO 8601.

    `span` and `year` are what the heading or another column says, for a text such as "202703" or "3".
    """
    tokens = [token for token in _TOKEN.findall(words(text)) if token not in _FILLERS]
    numbers = [token for token in tokens if token.isdecimal()]
    letters = [token for token in tokens if not token.isdecimal()]
    if len(text) > _LONGEST or len(letters) > 1:
        return None
    if letters and (month := month_number(letters[0])):
        years = [_year(number) for number in numbers] or [year]
        return _period("month", years[0], month) if len(years) == 1 else None
    if letters:
        span = _MARKS.get(letters[0])
    elif span is None and len(numbers) == 2 and 4 in map(len, numbers):
        span = "month"
    if span is None:
        return None
    if span == "week" and letters and len(numbers) == 3 and len(numbers[0]) == 4:  # "2027-W03-4"
        week, day = _period(span, _year(numbers[0]), int(numbers[1])), int(numbers[2])
        return Period(week.first + timedelta(day - 1)) if week and 1 <= day <= WEEK_DAYS else None
    year_first = bool(letters) and tokens[0].isdecimal() and tokens[-1].isdecimal()  # "27W03"
    return _numbered(span, numbers, year, year_first, marked=bool(letters))


def _numbered(
    span: Span, numbers: list[str], year: int | None, year_first: bool, marked: bool
) -> Period | None:
    if len(numbers) == 1 and len(numbers[0]) <= 2:
        return _period(span, year, int(numbers[0]))
    if len(numbers) == 1 and (len(numbers[0]) == 6 or (len(numbers[0]) == 4 and span == "week")):
        return _period(span, _year(numbers[0][:-2]), int(numbers[0][-2:]))
    if len(numbers) != 2:
        return None
    first, second = numbers if len(numbers[0]) == 4 or year_first else reversed(numbers)
    # With no mark and no whole year, "27/03" could be either way round.
    return _period(span, _year(first), int(second)) if marked or len(first) == 4 else None


def _year(digits: str) -> int | None:
    year = int(digits) + (2000 if len(digits) == 2 else 0)
    return year if year in YEARS else None


def _period(span: Span, year: int | None, number: int) -> Period | None:
    if year is None:
        return None
    try:
        if span == "week":
            return Period(date.fromisocalendar(year, number, 1), WEEK_DAYS)
        months = [number] if span == "month" else list(range(3 * number - 2, 3 * number + 1))
        return Period(date(year, months[0], 1), sum(monthrange(year, month)[1] for month in months))
    except (ValueError, OverflowError):
        return None


def month_of(day: date) -> Period:
    return Period(day.replace(day=1), monthrange(day.year, day.month)[1])
