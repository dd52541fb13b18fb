"""The steps from an order file to its lines, with an account of how they were read."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Literal, NamedTuple

from agent.files.orders.account import Omission, OrderAccount, Review, as_values
from agent.files.orders.amounts import read_demand, read_forecasts, without_final_sum
from agent.files.orders.continuation import fill_down, warn_of_filled_dates
from agent.files.orders.due_dates import (
    check_date_heading,
    is_by_month,
    read_due,
    warn_of_other_dates,
    with_filled_date_column,
)
from agent.files.orders.forecast_grid import as_lines, column_periods
from agent.files.orders.headings import FORECAST_QUANTITY, likely_headings
from agent.files.orders.periods import Period
from agent.files.orders.products import Catalogue, read_products
from agent.files.orders.quantity_columns import quantity_positions
from agent.files.orders.selection import Selection, check_filter_columns
from agent.files.orders.sheets import read_tables
from agent.files.orders.status_words import FORECASTS
from agent.files.orders.units import LineUnits, with_unit_of_header
from agent.files.orders.words import vocabulary, words
from agent.files.site import SiteFile
from agent.files.tables.cells import MOST_ROWS, NeedsSetting, bare
from agent.files.tables.table import Table
from agent.files.tables.workbook import EVERY_SHEET
from models.errors import InputError
from models.orders import OrderLine
from models.schema import LARGEST, shown

Kind = Literal["order", "forecast"]
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(
        vocabulary("order, orders, firm, firm order, sales order, confirmed, auftrag, commande"), "order"
    ),
    **dict.fromkeys((*FORECASTS, "fc"), "forecast"),
}
_MOST_CHOICES = 3


class OrderBook(NamedTuple):
    lines: list[OrderLine]
    account: OrderAccount
    ends_cleanly: bool


def read_order_book(path: Path, site: SiteFile) -> OrderBook:
    review, catalogue = Review(site.orders), Catalogue(site)
    lines: list[OrderLine] = []
    try:
        tables = read_tables(path, review, catalogue.spellings)
        check_filter_columns(tables, review)
        for table in tables:
            if "date" in table.cells:
                table = with_unit_of_header(with_filled_date_column(table, review))
            _note_furniture(table, catalogue, review)
            read = _read_rows if "date" in table.cells else _read_grid
            for line in read(table, site, catalogue, review):
                lines.append(line)
                if len(lines) > MOST_ROWS:
                    rule = f"past the limit of {MOST_ROWS:,} lines, counting each day of a forecast as one"
                    raise InputError(f"{path}: {rule}")
    except NeedsSetting as error:
        raise _with_remedies(error, review) from None
    if not lines:
        why = [
            f" All are left out, as is line {out.lines[0]}: {out.reason}." for out in review.account.left_out
        ]
        review.warn(f"{path} has a header but no order lines.{''.join(why[:1])}")
    return OrderBook(lines, review.account, tables[0].sheet.ends_cleanly)


def _with_remedies(error: NeedsSetting, review: Review) -> InputError:
    if not error.setting.startswith("orders."):
        return InputError(str(error))
    key, choices = error.setting.removeprefix("orders."), list(map(str, error.choices))
    if key.startswith("columns."):
        choices = likely_headings(key.removeprefix("columns."), choices)
    remedies = (review.remedy(f"For {shown(choice)}", key, choice) for choice in choices[:_MOST_CHOICES])
    return review.refusal(error, *remedies)


def _note_furniture(table: Table, catalogue: Catalogue, review: Review) -> None:
    remarks = [(line, text) for line, text in table.remarks if not catalogue.is_ignored(text)]
    for line in table.totals:
        review.leave_out(table, line, Omission.TOTAL)
    for line in sorted([*table.comments, *(line for line, _ in table.remarks)]):
        review.leave_out(table, line, Omission.TEXT)
    if remarks:
        (line, text), more = remarks[0], len(remarks) - 1
        also = f", like {more} more" if more else ""
        review.warn(
            f"{table.where}: line {line} holds only {shown(text)} and was passed over{also}.",
            review.remedy("If that is right", "ignore", as_values(text for _, text in remarks)),
        )
    for name in ("date", "product", "quantity", "kind", "id"):
        if name in table.headings:
            review.use(table, name, table.headings[name])


def _read_rows(whole: Table, site: SiteFile, catalogue: Catalogue, review: Review) -> Iterator[OrderLine]:
    check_date_heading(whole, review)
    whole = without_final_sum(whole, review)
    amounts = quantity_positions(whole)
    continued, usual = fill_down(whole, review, amounts), _usual_kind(whole, site, review)
    selection = Selection(whole, review, continued.first_rows, is_forecast=usual == "forecast")
    rows = selection.demand_rows(catalogue, amounts)
    warn_of_filled_dates(whole, review, continued, rows)
    table = whole if len(rows) == len(whole.lines) else whole.with_rows(rows)
    # A line that is left out still shows how the file writes its numbers and dates.
    witnesses = {name: [] if table is whole else whole.cells[name] for name in ("date", "quantity")}
    products = read_products(table, catalogue, review)
    demand = read_demand(table, review, witnesses["quantity"])
    kinds = _kinds(table, review, usual)
    warn_of_other_dates(table, review)
    due = read_due(table, site, review, [kind == "forecast" for kind in kinds], witnesses["date"])
    return _lines(table, due, products, _converted(table, demand, site, review), kinds)


def _read_grid(whole: Table, site: SiteFile, catalogue: Catalogue, review: Review) -> Iterator[OrderLine]:
    periods = column_periods(whole, site, review)
    rows = Selection(whole, review, {}, is_forecast=True).demand_rows(catalogue, list(periods))
    table, due = as_lines(whole.with_rows(rows), periods)
    products = read_products(table, catalogue, review)
    demand = read_forecasts(table, review)
    return _lines(
        table, due, products, _converted(table, demand, site, review), _kinds(table, review, "forecast")
    )


def _usual_kind(table: Table, site: SiteFile, review: Review) -> Kind:
    """Of lines that state none."""
    is_one_of_many = not isinstance(review.settings.sheet, str | None) or review.settings.sheet == EVERY_SHEET
    signs = {
        table.headings["quantity"]: FORECAST_QUANTITY.match(table.headings["quantity"]),
        table.headings["date"]: is_by_month(table, site),
        table.sheet.name: is_one_of_many and FORECASTS & set(words(table.sheet.name).split()),
    }
    sign = next((text for text, holds in signs.items() if holds), None)
    if sign is None or "kind" in table.cells or review.settings.columns.kind == "":
        return "order"
    review.use(table, "kind", "", f"forecast, by the name {shown(sign)}")
    return "forecast"


def _kinds(table: Table, review: Review, usual: Kind) -> list[Kind]:
    texts = table.texts("kind")
    known = {text: _KINDS.get(bare(text)) if text else usual for text in dict.fromkeys(texts)}
    if unknown := [text for text, kind in known.items() if kind is None]:
        raise review.refusal(
            table.error("kind", texts.index(unknown[0]), 'must be "order" or "forecast"'),
            review.remedy("To leave such lines out", f"skip.{table.headings['kind']}", as_values(unknown)),
            review.remedy("To leave the column unread", "columns.kind", ""),
        )
    return [known[text] or usual for text in texts]


def _converted(
    table: Table, demand: Sequence[float | None], site: SiteFile, review: Review
) -> list[float | None]:
    sizes = LineUnits(table, site, review).sizes()
    quantities = [
        None if amount is None else amount * size for amount, size in zip(demand, sizes, strict=True)
    ]
    for row, quantity in enumerate(quantities):
        if quantity is not None and quantity > LARGEST:
            raise table.error("quantity", row, "is too large")
    return quantities


def _lines(
    table: Table,
    due: Sequence[Period],
    products: Sequence[str],
    quantities: Sequence[float | None],
    kinds: Sequence[Kind],
) -> Iterator[OrderLine]:
    """An order for a week is due on its first day. A forecast is spread evenly over its period."""
    rows = zip(due, products, quantities, kinds, table.texts("id"), table.lines, strict=True)
    for (first, days), product, quantity, kind, name, line in rows:
        if quantity is None:
            continue
        if kind == "order" or days == 1:
            yield OrderLine(first, product, quantity, kind, name or None, line)
        elif quantity:
            for day in range(days):
                yield OrderLine(first + timedelta(day), product, quantity / days, kind, name or None, line)
