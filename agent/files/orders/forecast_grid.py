"""Forecasts with a row for each product and a column for each month, week or day."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

from agent.files.orders.account import Review
from agent.files.orders.headings import UNIT_NOTE
from agent.files.orders.periods import WEEK_DAYS, YEARS, Period, Span, month_of, read_period
from agent.files.orders.selection import listed_under
from agent.files.site import SiteFile
from agent.files.tables.body import is_total_label
from agent.files.tables.cells import Cell, as_text, plain
from agent.files.tables.dates import looks_like_date, read_dates, without_time
from agent.files.tables.header import Column
from agent.files.tables.table import Table
from models.errors import InputError
from models.schema import shown

_CAPTION = re.compile(
    r"\b(forecast|fcst|fc|prognose?|pr[ée]vision|demand|plan|qty|quantity|menge|antal|week of|w/c)\b:?", re.I
)
_YEAR = re.compile(r"(?<!\d)20[2-9]\d(?!\d)")
_YEAR_AND_NUMBER = re.compile(r"20\d\d[-./ ]?\d\d|20\d\d[-./ ]\d|\d\d?[-./ ]20\d\d")
_UNDATED = re.compile(r"past due|overdue|backlog|later|rückstand", re.IGNORECASE)
_LONGEST_HEADING = 50
_MONTHS = 12
_NUMBER = re.compile(r"-?[\d\s.,']+")
_NOTHING = ("", "-", "\u2013")
_LONGEST_MONTH = 31
"""Days."""


def _caption_and_note(heading: str) -> tuple[str, str]:
    parts = UNIT_NOTE.fullmatch(plain(heading))
    text, note = (parts["heading"], parts["note"]) if parts else (heading, "")
    return _CAPTION.sub("", text).strip(" -:"), note


def _period(text: str, year: int | None, span: Span | None = None) -> Period | None:
    """`span` is for a year with a number, such as 202703. By default, whichever it can be."""
    if not _YEAR_AND_NUMBER.fullmatch(text):
        return read_period(text, None, year)
    return read_period(text, span) if span else read_period(text, "month") or read_period(text, "week")


def _numbered_span(table: Table, texts: Sequence[str], review: Review) -> Span:
    """Whether headings such as 202703 count months or weeks."""
    numbered = [text for text in texts if _YEAR_AND_NUMBER.fullmatch(text)]
    if review.settings.periods or not all(read_period(text, "month") for text in numbered):
        return review.settings.periods or "week"
    in_one_year = len({text[:4] for text in numbered}) == 1
    if in_one_year and len(numbered) < _MONTHS and all(text.isdecimal() for text in numbered):
        review.warn(
            f"{table.where}: {shown(numbered[0])} is read as a month, but could be a week.",
            *(review.remedy(f"For {span}s", "periods", span) for span in ("month", "week")),
        )
    return "month"


@dataclass(frozen=True)
class PeriodColumn(Column):
    def match(self, heading: str) -> tuple[int, str] | None:
        if len(heading) > _LONGEST_HEADING:
            return None
        text, note = _caption_and_note(heading)
        return (0, note) if _period(text, YEARS[0]) or looks_like_date(text, numbers=False) else None

    def fits(self, headings: Sequence[str]) -> bool:
        """A row of data can hold a date and the word "Item" too, but it also holds other numbers."""
        periods = [text for text in headings if text and self.match(text)]
        numbers = [text for text in headings if _NUMBER.fullmatch(text) and not _YEAR.fullmatch(text)]
        is_lone_day = len(periods) == 1 and looks_like_date(periods[0], numbers=False)
        return not is_lone_day and all(text in periods for text in numbers)


PERIODS = PeriodColumn("period", repeats=True, amount=True)


def column_periods(table: Table, site: SiteFile, review: Review) -> dict[int, Period]:
    """By position. A quarter or a year beside finer columns is their total."""
    headings = table.header.headings
    texts = {at: _caption_and_note(headings[at])[0] for _, at, _ in table.header.matches[PERIODS.name]}
    dated = {at: text for at, text in texts.items() if not _period(text, YEARS[0])}
    periods = _dated_periods(table, site, dated)
    named = {at: text for at, text in texts.items() if at not in dated}
    periods |= _named_periods(table, named, _numbered_span(table, list(named.values()), review))
    fine = {at: period for at, period in periods.items() if period.days <= _LONGEST_MONTH}
    periods = {
        at: period
        for at, period in sorted(periods.items())
        if at in fine or not any(period.first <= part.first < period.end for part in fine.values())
    }
    for (first, earlier), (second, later) in pairwise(sorted(periods.items(), key=lambda pair: pair[1])):
        if later.first < earlier.end:
            both = f"{shown(headings[first])} and {shown(headings[second])}"
            raise _bad_header(table, f"the columns {both} cover the same days; keep one of them")
    _warn_of_unread_periods(table, review, set(texts))
    ends = dict.fromkeys(without_time(headings[at]) for at in (min(periods), max(periods)))
    review.use(table, "forecast", " to ".join(ends), "each spread over its days")
    return periods


def _bad_header(table: Table, rule: str) -> InputError:
    return InputError(f"{table.where}: line {table.header.line}: {rule}")


def _named_periods(table: Table, texts: dict[int, str], span: Span) -> dict[int, Period]:
    """A heading with no year takes it from the row above, or else counts on from the year in the title."""
    above = [as_text(cell) for _, cells in table.header.above[-1:] for cell in cells]
    titles = " ".join([table.sheet.name, *(as_text(c) for _, cells in table.header.above for c in cells)])
    in_title = set(_YEAR.findall(re.sub(r"\d+[-./]\d+[-./]\d+", "", titles)))  # not the day it was printed
    year, previous = int(in_title.pop()) if len(in_title) == 1 else None, None
    periods: dict[int, Period] = {}
    for position, text in texts.items():
        over = [int(cell) for cell in above[: position + 1] if _YEAR.fullmatch(cell)]
        period = _period(text, over[-1] if over else year, span)
        if period and previous and year and period.end <= previous.first and period.days <= _LONGEST_MONTH:
            period = period if over else _period(text, year + 1, span)
        if period is None:
            heading = shown(table.header.headings[position])
            raise _bad_header(
                table,
                f"{heading} is no {span}"
                if _YEAR.search(text)
                else f"{heading} has no year; add it there, or above",
            )
        periods[position] = previous = period
        year = period.first.isocalendar().year if period.days == WEEK_DAYS else period.first.year
    return periods


def _dated_periods(table: Table, site: SiteFile, texts: dict[int, str]) -> dict[int, Period]:
    """A spreadsheet stores "Jan 2027" as a date, so the steps between the dates show what each stands for."""
    cells: list[Cell] = list(texts.values())
    lines = [table.header.line] * len(cells)
    header = replace(table, headings={"date": "heading"}, cells={"date": cells}, lines=lines)
    days = read_dates(header, "date", site.orders.date_order, "orders.date_order", site.zone)
    steps = {(later - earlier).days for earlier, later in pairwise(sorted(set(days)))}
    if all(day.day == 1 for day in days) or all(_is_month_end(day) for day in days):
        return {position: month_of(day) for position, day in zip(texts, days, strict=True)}
    if steps and min(steps) > WEEK_DAYS:
        rule = "the dates in the header are neither days, nor weeks, nor the first or last days of months"
        raise _bad_header(table, f'{rule}; write them as in "Jan 2027" or "2027-W03"')
    length = WEEK_DAYS if steps and all(step % WEEK_DAYS == 0 for step in steps) else 1
    return {position: Period(day, length) for position, day in zip(texts, days, strict=True)}


def _is_month_end(day: date) -> bool:
    return day.day == month_of(day).days


def _warn_of_unread_periods(table: Table, review: Review, read: set[int]) -> None:
    """A misspelt month would drop out with no word."""
    for position, cells in table.others.items():
        heading = table.header.headings[position]
        if position in read or is_total_label(heading) or listed_under(review.settings.count, heading):
            continue
        is_among = min(read) < position < max(read) or (
            abs(position - max(read)) == 1 and _YEAR.search(heading)
        )
        has_numbers = any(_NUMBER.fullmatch(as_text(cell)) for cell in cells)
        if (is_among or _UNDATED.search(heading)) and has_numbers and not _YEAR.fullmatch(heading):
            review.warn(
                f"{table.where}: {shown(heading)} is not known as a month or week, and is not read.",
                review.remedy("If it holds no forecast", f"count.{heading}", ["*"]),
            )


def as_lines(table: Table, periods: dict[int, Period]) -> tuple[Table, list[Period]]:
    """A row for each cell that holds a quantity, and its period."""
    filled = [
        (row, position)
        for row in range(len(table.lines))
        for position in periods
        if table.others[position][row] not in _NOTHING
    ]
    notes = {note for _, at, note in table.header.matches[PERIODS.name] if at in periods}
    notes |= {as_text(table.units[at]).strip("()[]- ") for at in periods if table.units}
    if len(notes - {""}) > 1:
        raise _bad_header(table, "the months or weeks are in different units; give them all in one")
    others = {at: cells for at, cells in table.others.items() if not PERIODS.match(table.header.headings[at])}
    lines = replace(table, others=others).with_rows([row for row, _ in filled])
    lines.cells["quantity"] = [table.others[position][row] for row, position in filled]
    lines.headings = table.headings | {"quantity": "quantity"}
    lines.notes = table.notes | {"quantity": max(notes)}
    return lines, [periods[position] for _, position in filled]
