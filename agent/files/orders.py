"""Order files, as planners and ERP systems save them."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

from agent.files.order_columns import check_headings, order_columns
from agent.files.order_quantities import UNIT_WORDS, read_quantities, sightings
from agent.files.site import SiteFile
from agent.files.tables.cells import bare, folded
from agent.files.tables.dates import read_dates
from agent.files.tables.table import Table, collect, find_headers, open_sheets, two_sheets
from models.errors import InputError
from models.orders import OrderLine
from models.schema import nearest, shown

_ORDERS = ("", "order", "orders", "firm", "firmorder", "salesorder", "confirmed", "auftrag", "commande")
_FORECASTS = ("forecast", "forecasts", "fc", "fcst", "prognos", "prognose", "prevision")
_KINDS: dict[str, Literal["order", "forecast"]] = {
    **dict.fromkeys(_ORDERS, "order"),
    **dict.fromkeys(_FORECASTS, "forecast"),
}
_CANCELLED = ("cancelled", "canceled", "rejected", "deleted", "storniert", "abgesagt", "makulerad")
_WATCHED = {*UNIT_WORDS, *_FORECASTS, *_CANCELLED} - {"fc"}
T = TypeVar("T")


class OrderFile(NamedTuple):
    lines: list[OrderLine]
    warnings: list[str]
    ends_cleanly: bool = True
    """False for a text file whose last line has no line end, so that it may have been cut short."""


def read_orders(path: Path, site: SiteFile) -> OrderFile:
    """Every line of the file, in its order. One line that cannot be understood refuses the whole file."""
    settings = site.orders
    spellings = {text: name for name, product in site.products.items() for text in (name, *product.aliases)}
    columns, where = order_columns(settings), str(path)
    names = [*spellings, *(text for column in columns for group in column.headings for text in group)]
    with open_sheets(path, sheet=settings.sheet, encoding=settings.encoding, names=names) as sheets:
        found = [pair for pair in find_headers(sheets, [columns], where) if not pair[1].missing]
        if len(found) > 1:
            raise two_sheets([sheet for sheet, _ in found], where, "name one in orders.sheet")
        table = collect(*found[0], columns, where, spellings, wanted=lambda _: True)
    warnings = check_headings(table, settings)
    quantities = read_quantities(table, site)
    dates = read_dates(table, "date", *_date_order(table, site), site.zone)
    products = _each_distinct(table, "product", _product_finder(spellings))
    kinds = _each_distinct(table, "kind", _kind)
    ids = (text or None for text in table.texts("id"))
    lines = list(map(OrderLine, dates, products, quantities, kinds, ids, table.lines))
    warnings += _heed_other_columns(table, ignore_kind=settings.columns.kind == "")
    if table.remarks:
        (line, text), more = table.remarks[0], len(table.remarks) - 1
        also = f", like {more} more" if more else ""
        warnings.append(f"{table.where}: line {line} holds only {shown(text)} and was passed over{also}.")
    if not lines:
        warnings.append(f"{table.where} has a header but no order lines.")
    return OrderFile(lines, warnings, table.sheet.ends_cleanly)


def _date_order(table: Table, site: SiteFile) -> tuple[str | None, str]:
    """The order stated in the site file or in a heading such as "Date (dd/mm/yyyy)", and its source."""
    letters = table.notes["date"].lower().replace("t", "d").replace("j", "y")
    order = "".join(dict.fromkeys(re.findall("[a-z]", letters)))
    if order not in ("dmy", "mdy", "ymd"):
        return site.orders.date_order, "orders.date_order"
    if site.orders.date_order not in (None, order):
        rule = f"the dates are headed {shown(table.notes['date'])}, against orders.date_order"
        raise InputError(f"{table.where}: line {table.header.line}: {rule}")
    return order, "the heading"


def _each_distinct(table: Table, name: str, meaning: Callable[[str], T]) -> list[T]:
    texts, known = table.texts(name), {}
    for text in dict.fromkeys(texts):
        try:
            known[text] = meaning(text)
        except ValueError as error:
            raise table.error(name, texts.index(text), str(error)) from None
    return [known[text] for text in texts]


def _product_finder(spellings: dict[str, str]) -> Callable[[str], str]:
    loosely: dict[str, set[str]] = {}
    for text, name in spellings.items():
        loosely.setdefault(_loose(text), set()).add(name)

    def find(text: str) -> str:
        names = {spellings[text]} if text in spellings else loosely.get(_loose(text), set())
        if len(names) > 1:
            raise ValueError("could be the product " + " or ".join(map(shown, sorted(names))))
        if not names:
            rule = "no product has this name or lists it in its aliases"
            code_page = "" if text.isascii() else " If its letters look wrong, set orders.encoding."
            raise ValueError(
                f"{rule}; {nearest(text, spellings)}{code_page}" if text else "must name a product"
            )
        return next(iter(names))

    return find


def _loose(name: str) -> str:
    """ERP systems pad article numbers with zeros, and spreadsheets strip them or guard them as ="007"."""
    text = folded(name)
    number = re.fullmatch(r'(?:=")?0*([0-9]+)"?', text[:200])
    return number[1] if number else text


def _kind(text: str) -> Literal["order", "forecast"]:
    if bare(text) not in _KINDS or (text and not bare(text)):
        raise ValueError('must be "order" or "forecast"')
    return _KINDS[bare(text)]


def _heed_other_columns(table: Table, ignore_kind: bool) -> list[str]:
    """A column that is not read can still show that lines are not the firm orders they were taken for."""
    warnings = []
    for word, (line, heading) in sightings(table, _WATCHED).items():
        seen = f"{table.where}: line {line} has {shown(word)} under {shown(heading)}"
        if word in _CANCELLED:
            warnings.append(f"{seen}, but counts like any other. Leave such lines out of the file.")
        elif word in _FORECASTS and "kind" not in table.cells and not ignore_kind:
            raise InputError(
                f"{seen}, and would count as a firm order; name that column in orders.columns.kind"
            )
    return warnings
