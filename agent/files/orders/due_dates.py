"""When each line is due, and whether another column could be meant."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import islice

from agent.files.orders.account import Review
from agent.files.orders.headings import (
    ANY_DATE,
    DELIVERED_QUANTITY,
    DELIVERY_DATE,
    DUE_DATE,
    MONTH,
    NEVER_DUE,
    WEEK,
    YEAR,
    OrderColumn,
    is_headed,
    unqualified,
)
from agent.files.orders.periods import WEEK_DAYS, YEARS, Period, Span, month_of, read_period
from agent.files.orders.words import words
from agent.files.site import SiteFile
from agent.files.tables.cells import Cell, as_text, bare
from agent.files.tables.dates import looks_like_date, read_dates, without_time
from agent.files.tables.table import Table
from models.errors import InputError
from models.schema import shown

_NOT_DUE_ABOVE = ("document", "doc", "creation", "created", "entry", "invoice", "posting", "beleg")
_DELIVERY = re.compile(r"(deliv|dlv|due|ship|liefer|lever|livraison|entrega).*(dat|dt|day|dag|termin)")
_WEEK = re.compile(r"week|woche|vecka|semaine|semana|\b(wk|kw|cw)\b")
_AGREED = re.compile(
    r"requ|\breq|confirm|promis|commit|revis|\bnew\b|resched|wunsch|bestatig|zugesag|onskat|bekraft|demand"
    r"|souhait|solicit|need"
)
_SHIPPING = re.compile(
    r"deliv|dlv|ship|dispatch|load|goods issue|liefer|versand|ausg|lever|livr|exped|entreg|envio|conseg"
    r"|toimit|dostaw|expect|sched|plann|deadline|termin|\bet[ad]\b"
)
_SAMPLE_CELLS = 20
"""A column holds no dates if none is among this many of its first values."""
_PAYMENT_DUE = ("duedate", "datedue", "due")
_INVOICE = re.compile(r"(invoice|rechnungs?|faktura|facture) ?(n\w*|id|dat\w*)?|document number")


def read_due(
    table: Table, site: SiteFile, review: Review, forecasts: Sequence[bool], witnesses: Sequence[Cell]
) -> list[Period]:
    """The day, week or month of each row. `witnesses` are the dates of rows left out."""
    span = site.orders.periods or column_span(table.headings["date"])
    keys = list(zip(table.cells["date"], _years(table), strict=True))
    periods = {key: period for key in dict.fromkeys(keys) if (period := _cell_period(key[0], span, key[1]))}
    for key in dict.fromkeys(keys):
        if key not in periods and _cell_period(key[0], span, YEARS[0]):
            rule = 'has no year; write it as in 2027-W03, or add a column "Year"'
            raise table.error("date", keys.index(key), rule)
    for row, key in enumerate(keys) if periods else ():
        if key in periods and periods[key].days > WEEK_DAYS and not forecasts[row]:
            raise table.error("date", row, "must be a date or a week; only a forecast may be for a month")
    dated = table.with_rows([row for row, key in enumerate(keys) if key not in periods]) if periods else table
    days = read_dates(dated, "date", *date_order(table, site), site.zone, compact=True, witnesses=witnesses)
    by_day = _periods_from(set(days), span if site.orders.columns.date is None else site.orders.periods)
    periods |= {
        key: by_day[day] for key, day in zip((k for k in keys if k not in periods), days, strict=True)
    }
    return [periods[key] for key in keys]


def _periods_from(days: set[date], span: Span | None) -> dict[date, Period]:
    """Under "Month" or "Week", dates that all begin such a period stand for it."""
    if span == "month" and all(day.day == 1 for day in days):
        return {day: month_of(day) for day in days}
    is_weeks = span == "week" and len({day.weekday() for day in days}) == 1
    return {day: Period(day, WEEK_DAYS if is_weeks else 1) for day in days}


def is_by_month(table: Table, site: SiteFile) -> bool:
    """Whether the date column is headed as months, and holds them."""
    if column_span(table.headings["date"]) != "month":
        return False
    cells = set(table.cells["date"]) - {""}
    if any(_cell_period(cell, "month", YEARS[0]) for cell in cells):
        return True
    return site.orders.columns.date is None and bare(table.headings["date"]) != "period"


def column_span(heading: str) -> Span | None:
    if is_headed(heading, WEEK) or _WEEK.search(words(heading)):
        return "week"
    return "month" if is_headed(heading, MONTH) else None


def _cell_period(cell: Cell, span: Span | None, year: int | None) -> Period | None:
    if isinstance(cell, float) and not cell.is_integer():
        return None  # the spreadsheet has made 2027.1 of 2027.10
    return read_period(as_text(cell), span, year)


def _years(table: Table) -> list[int | None]:
    for position, cells in table.others.items():
        if bare(table.header.headings[position]) in YEAR:
            known = {str(year): year for year in YEARS}
            return [known.get(as_text(cell)) for cell in cells]
    return [None] * len(table.lines)


def date_order(table: Table, site: SiteFile) -> tuple[str | None, str]:
    """The order stated in the site file or in a heading such as "Date (dd/mm/yyyy)", and its source."""
    letters = table.notes.get("date", "").lower().replace("t", "d").replace("j", "y")
    order = "".join(dict.fromkeys(re.findall("[a-z]", letters)))
    if order not in ("dmy", "mdy", "ymd"):
        return site.orders.date_order, "orders.date_order"
    if site.orders.date_order not in (None, order):
        rule = f"the dates are headed {shown(table.notes['date'])}, against orders.date_order"
        raise InputError(f"{table.where}: line {table.header.line}: {rule}")
    return order, "the heading"


def with_filled_date_column(table: Table, review: Review) -> Table:
    """A planning system leaves "Delivery date" empty until it has planned, and has the order's in "Due"."""
    if review.settings.columns.date is not None or any(cell != "" for cell in table.cells["date"]):
        return table
    for position in OrderColumn("date", DELIVERY_DATE + DUE_DATE).among(table):
        if any(cell != "" for cell in table.others[position]):
            others = {at: cells for at, cells in table.others.items() if at != position}
            return replace(table.with_column("date", position), others=others)
    return table


def check_date_heading(table: Table, review: Review) -> None:
    """Refuse a plain "Date" where the header shows that it is not the delivery's."""
    heading = table.headings["date"]
    if review.settings.columns.date is not None or not is_headed(heading, ANY_DATE):
        return
    for other in table.header.headings:
        if _DELIVERY.search(bare(other)) and not DELIVERED_QUANTITY.match(other):
            rule = f"both {shown(heading)} and {shown(other)} could be the delivery date"
            message = f"{table.where}: line {table.header.line}: {rule}"
            raise review.refusal(message, *review.column_choices("date", other, heading))
    at = table.positions["date"]
    for line, cells in table.header.above[-1:]:
        if any(bare(str(cell)) in _NOT_DUE_ABOVE for cell in cells[at : at + 1]):
            rule = f"the dates stand under {shown(cells[at])}, but only a delivery date will do"
            remedy = review.remedy("If they are delivery dates", "columns.date", heading)
            raise review.refusal(f"{table.where}: line {line}: {rule}", remedy)


def warn_of_other_dates(table: Table, review: Review) -> None:
    heading = table.headings["date"]
    if review.settings.columns.date is not None or not table.lines:
        return
    others = {position: table.header.headings[position] for position in table.others}
    rivals = [text for at, text in others.items() if _could_be_meant(heading, text) and _differs(table, at)]
    if rivals:
        seen = f"{shown(heading)} is read as the delivery date, but {shown(rivals[0])} differs from it"
        choices = review.column_choices("date", heading, *rivals[:3])
        review.warn(f"{table.where}: {seen} and could be meant.", *choices)
    elif is_headed(heading, ANY_DATE) or bare(heading) in _PAYMENT_DUE:
        documents = [text for text in table.header.headings if _INVOICE.fullmatch(words(text))]
        if is_headed(heading, ANY_DATE):
            documents = [] if any(map(_is_other_date, others.values())) else documents
            doubt = "it may be the document's own date"
        else:
            documents, doubt = list(filter(_is_other_date, documents)), "it may be when payment is due"
        if documents:
            seen = f"{shown(heading)} is read as the delivery date, but beside {shown(documents[0])} {doubt}"
            review.warn(f"{table.where}: {seen}.", review.remedy("If it is right", "columns.date", heading))


def _is_other_date(heading: str) -> bool:
    return "dat" in words(heading) and NEVER_DUE.search(words(heading)) is not None


def _could_be_meant(chosen: str, other: str) -> bool:
    inner, spelt = unqualified(other)[0], words(unqualified(other)[0])
    if NEVER_DUE.search(spelt) or bare(inner) == bare(unqualified(chosen)[0]):
        return False
    if is_headed(chosen, DELIVERY_DATE):
        return spelt == "due" or _AGREED.search(spelt) is not None
    is_due = _AGREED.search(spelt) or _SHIPPING.search(spelt)
    return bool(is_due or (is_headed(chosen, ANY_DATE + WEEK + MONTH) and not is_headed(other, WEEK + MONTH)))


def _differs(table: Table, position: int) -> bool:
    """Whether the column holds dates or weeks, and not the same ones."""
    is_weeks = column_span(table.header.headings[position]) == "week"
    is_dated, cells = "dat" in words(table.header.headings[position]), table.others[position]
    sample = islice((cell for cell in dict.fromkeys(cells) if cell != ""), _SAMPLE_CELLS)
    if not (is_weeks or any(looks_like_date(cell, numbers=is_dated) for cell in sample)):
        return False
    return any(
        without_time(other) != without_time(own) and (is_weeks or looks_like_date(other, numbers=is_dated))
        for other, own in set(zip(cells, table.cells["date"], strict=True))
        if other != ""
    )
