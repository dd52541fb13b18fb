"""Dates, in the one order of day, month and year that fits a whole column."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from agent.files.tables.cells import Cell, NeedsSetting, as_text, bare, plain
from agent.files.tables.table import Table
from models.schema import shown

_ORDERS = ("dmy", "mdy", "ymd")
_MONTH_NAMES = (
    "january januar januari janvier enero gennaio janeiro janner",
    "february februar februari fevrier febrero febbraio fevereiro",
    "march marz maerz mrz mars maart mrt marzo marco marts",
    "april avril abril aprile",
    "may mai maj mei mayo maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august augusti augustus aout agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember desember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # juin or juillet
}
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_CLOCK = re.compile(r"(?:,? |T)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?$", re.IGNORECASE)
_OFFSET = re.compile(r"\d:\d\d(?:\.\d+)? ?(Z|UTC|[-+]\d\d(?::?\d\d)?)$")
_NUMERIC = re.compile(r"(\d{1,4})([-./ ]) ?(\d\d?)\2 ?(\d{1,4})\.?", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})(\d\d)(\d\d)|(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
_COMPACT = re.compile(r"(\d\d)(\d\d)(\d\d|20\d\d)", re.ASCII)
_PARTS = re.compile(r"(\d+)(?:st|nd|rd|th|er)?|\b(?:of|de)\b|([^\W\d_]+)", re.IGNORECASE)
_SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?", re.ASCII)
_SERIALS = range(35_000, 73_051)
"""Serial numbers up to the year 2099. A smaller number is no date of today's, but a wrong column."""


def read_dates(
    table: Table,
    name: str,
    order: str | None,
    setting: str,
    zone: tzinfo,
    *,
    compact: bool = False,
    witnesses: Iterable[Cell] = (),
) -> list[date]:
    """The dates in column `name`. `order` is "dmy", "mdy" or "ymd" if the user has stated it in `setting`.

    With `compact`, 270114 and 14012027 are dates too. `witnesses` are further cells of the same column,
    which may show the order.
    """
    cells = table.cells[name]
    known: dict[Cell, date] = {}
    # Cells with other separators may come from another hand, so they prove nothing about each other.
    by_separator: dict[str, dict[Cell, dict[str, date]]] = {}
    texts = {cell: without_time(cell) for cell in dict.fromkeys(cells)}
    # Among such dates, five digits are one whose first zero a spreadsheet has dropped.
    pad = compact and any(len(text) == 6 and text.isdecimal() for text in texts.values())
    for cell, text in texts.items():
        separator, readings = _readings(text.zfill(6) if pad and text.isdecimal() else text, compact)
        if readings:
            by_separator.setdefault(separator, {})[cell] = readings
        elif day := _plain_date(cell, text, table.sheet.day_zero, zone):
            known[cell] = day
        else:
            raise table.error(name, cells.index(cell), "must be a date such as 2027-01-31, from 1971 to 2200")
    shown_orders: dict[str, set[str]] = {}
    for separator, readings in (_readings(without_time(cell), compact) for cell in set(witnesses)):
        if readings:
            shown_orders[separator] = shown_orders.get(separator, set(_ORDERS)) & set(readings)
    if by_separator:
        _refuse_half_converted(table, name, known)
    stated = [order] if order else list(_ORDERS)
    together = {cell: readings for group in by_separator.values() for cell, readings in group.items()}
    _fitting_orders(table, name, together, stated, setting)
    for separator, group in by_separator.items():
        chosen = order or _settle(table, name, group, separator, setting, shown_orders.get(separator, set()))
        known |= {cell: readings[chosen] for cell, readings in group.items()}
    return [known[cell] for cell in cells]


def _readings(text: str, compact: bool) -> tuple[str, dict[str, date]]:
    """The separator of a date that does not start with a whole year, and its day in each order that fits."""
    if (parts := _NUMERIC.fullmatch(text)) and len(parts[1]) <= 2:
        separator, numbers = parts[2], (parts[1], parts[3], parts[4])
    elif compact and (parts := _COMPACT.fullmatch(text)) and not _year_first(text):
        separator, numbers = "", (parts[1], parts[2], parts[3])
    else:
        return "", {}
    return separator, {option: day for option in _ORDERS if (day := _date(option, *numbers))}


def _year_first(text: str) -> date | None:
    parts = _YEAR_FIRST.fullmatch(text)
    return _date("ymd", *filter(None, parts.groups())) if parts else None


def looks_like_date(cell: Cell, *, numbers: bool) -> bool:
    """With `numbers`, also as nothing but digits."""
    text = without_time(cell)
    if not numbers and re.fullmatch(r"\d+([.,]\d+)?", text):
        return False
    return bool(_readings(text, numbers)[1] or _plain_date(cell, text, datetime(1899, 12, 30), UTC))


def _fitting_orders(
    table: Table, name: str, group: dict[Cell, dict[str, date]], orders: list[str], source: str
) -> list[str]:
    for cell, readings in group.items():
        left = [option for option in orders if option in readings]
        if left == orders:
            continue
        row = table.cells[name].index(cell)
        if not left:
            raise table.error(name, row, f"has another order of day, month and year than {source}")
        orders, source = left, f"{shown(cell)} on line {table.lines[row]}"
    return orders


def _settle(
    table: Table,
    name: str,
    group: dict[Cell, dict[str, date]],
    separator: str,
    setting: str,
    witnessed: set[str],
) -> str:
    """An order that fits all of `group`, provided that all such orders agree on every date."""
    orders = _fitting_orders(table, name, group, list(_ORDERS), setting)
    orders = [option for option in orders if option in witnessed] or orders
    if separator == "." and orders == ["dmy", "mdy"]:
        return "dmy"  # no country's standard puts the month first between dots
    for cell, readings in group.items():
        if len(days := {readings[option] for option in orders}) > 1:
            either = " or ".join(str(day) for day in sorted(days))
            rule = f"could be {either}; set {setting} to " + " or ".join(map(shown, orders))
            raise NeedsSetting(str(table.error(name, table.cells[name].index(cell), rule)), setting, orders)
    return orders[0]


def _refuse_half_converted(table: Table, name: str, known: dict[Cell, date]) -> None:
    """A spreadsheet that expects the other order converts the days up to 12, wrongly, and leaves the rest."""
    converted = {cell: day for cell, day in known.items() if not isinstance(cell, str)}
    swappable = [cell for cell, day in converted.items() if day.day != day.month]
    if swappable and all(day.day <= 12 for day in converted.values()):
        rule = (
            "the spreadsheet took this for a date but left others as text, and may have swapped day and month"
        )
        raise table.error(name, table.cells[name].index(swappable[0]), f"{rule}; enter all dates one way")


def without_time(cell: Cell) -> str:
    text = plain(as_text(cell)[:100])
    return _CLOCK.sub("", text[weekday.end() :] if (weekday := _WEEKDAY.match(text)) else text)


def _plain_date(cell: Cell, text: str, day_zero: datetime, zone: tzinfo) -> date | None:
    """The date in a spelling that can be read only one way."""
    if isinstance(cell, datetime):
        return cell.date() if 1971 <= cell.year <= 2200 else None
    if offset := _OFFSET.search(text):
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(text[: offset.start(1)].rstrip() + offset[1].replace("UTC", "Z"))
            # Exports give a mere date the time 00:00, in any zone.
            day = (moment if moment.time() == time() else moment.astimezone(zone)).date()
            return day if 1971 <= day.year <= 2200 else None
        return None
    if parts := _NUMERIC.fullmatch(text):
        return _date("ymd", parts[1], parts[3], parts[4]) if len(parts[1]) > 2 else None
    if _YEAR_FIRST.fullmatch(text):
        return _year_first(text)
    if _SERIAL.fullmatch(text):
        return day_zero.date() + timedelta(int(text[:5])) if int(text[:5]) in _SERIALS else None
    return _named_date(text)


def month_number(word: str) -> int | None:
    return _MONTHS.get(bare(word))


def is_month(word: str) -> bool:
    return bare(word) in _MONTHS


def _named_date(text: str) -> date | None:
    parts = [number or word for number, word in _PARTS.findall(text) if number or word]
    numbers = [part for part in parts if part.isdecimal()]
    months = [_MONTHS.get(bare(part)) for part in parts if not part.isdecimal()]
    if len(numbers) != 2 or len(months) != 1 or months[0] is None:
        return None
    return _date("ymd" if len(numbers[0]) == 4 else "dmy", numbers[0], str(months[0]), numbers[1])


def _date(order: str, *numbers: str) -> date | None:
    year, month, day = (numbers[order.index(letter)] for letter in "ymd")
    if len(day) > 2 or not (1971 <= int(year) <= 2200 or (len(year) == 2 and int(year) >= 20)):
        return None
    try:
        return date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except ValueError:
        return None
