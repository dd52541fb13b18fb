"""Orders whose date and status stand only on their first row, as Odoo, ERPNext and pivot tables save them."""

import re
from collections.abc import Collection
from typing import NamedTuple

from agent.files.orders.account import Review
from agent.files.orders.headings import ORDER_NUMBER, OrderColumn, is_of_line
from agent.files.orders.words import words
from agent.files.tables.body import is_total_label
from agent.files.tables.cells import Cell
from agent.files.tables.table import Table
from models.schema import shown

_ORDER_NUMBER = OrderColumn("order", ORDER_NUMBER)
_CUSTOMER = re.compile(r"customer|kund|client|sold to|ship to|klant|asiakas")


class Continued(NamedTuple):
    first_rows: dict[int, int]
    """The order's first row, for every row that may continue one."""
    unsure: list[int]
    """Rows that have taken its date, though nothing shows that they should."""


def order_numbers(table: Table) -> list[Cell] | None:
    if "id" in table.cells:
        return table.cells["id"]
    return next((table.others[position] for position in _ORDER_NUMBER.among(table)), None)


def fill_down(table: Table, review: Review, amounts: Collection[int]) -> Continued:
    """Copy what belongs to a whole order, and so not `amounts`, to its later rows."""
    stated, dates = review.settings.fill_down, table.cells["date"]
    first_rows = {} if stated is False else _first_rows(table)
    by_line = bool(stated) or is_of_line(table.headings["product"])
    # Elsewhere, a row with a date but no order number may as well be a line on its own.
    later = {row: first for row, first in first_rows.items() if by_line or dates[row] == ""}
    undated = [row for row in later if dates[row] == "" and table.cells["product"][row] != ""]
    unsure = _unsure_rows(table, later, undated) if undated and not stated else []
    starts = [row for row in range(len(dates)) if row not in later]
    named = {table.positions[name]: table.cells[name] for name in ("id", "kind") if name in table.cells}
    for position, cells in (named | table.others).items() if later else ():
        is_lines_own = is_of_line(table.header.headings[position]) or position in amounts
        if is_lines_own or any(cells[row] != "" for row in later):
            continue
        if by_line or position < table.positions["product"] or all(cells[row] != "" for row in starts):
            for row, first in later.items():
                cells[row] = cells[first]
    for row in undated:
        dates[row] = dates[later[row]]
    if undated:
        review.use(table, "order's date", table.headings["date"], "copied from its first row to the others")
    return Continued(first_rows, unsure)


def _first_rows(table: Table) -> dict[int, int]:
    numbers, dates = order_numbers(table), table.cells["date"]
    if "" not in dates and "" not in (numbers or ()):
        return {}
    parting = [
        cells for at, cells in table.others.items() if _CUSTOMER.search(words(table.header.headings[at]))
    ]
    parting += [table.cells["kind"]] if "kind" in table.cells else []
    first_rows: dict[int, int] = {}
    first, dates_differ = 0, False
    for row in range(1, len(dates)):
        if numbers is None:
            continues = dates[row] == ""
        else:
            continues = numbers[row] in ("", numbers[first]) and (numbers[first] != "" or dates[row] == "")
        if not continues or any(cells[row] not in ("", cells[first]) for cells in parting):
            first, dates_differ = row, False
        elif dates[row] != "":
            dates_differ |= dates[row] != dates[first]
            if numbers is not None and numbers[row] == "":
                first_rows[row] = first
        elif not dates_differ and not _is_total(table, row):
            first_rows[row] = first
    return first_rows


def _is_total(table: Table, row: int) -> bool:
    cells = (column[row] for column in table.others.values())
    return any(isinstance(cell, str) and is_total_label(cell) for cell in cells)


def _unsure_rows(table: Table, later: dict[int, int], undated: list[int]) -> list[int]:
    """An empty date may also have been forgotten, or belong to a subtotal."""
    heading, products = table.headings["date"], table.cells["product"]
    if is_of_line(heading):
        return undated
    if is_of_line(table.headings["product"]):
        return []
    if not _belong_together(table, later, undated):
        return undated
    return [row for row in undated if products[row] == products[row - 1]]


def warn_of_filled_dates(table: Table, review: Review, continued: Continued, kept: Collection[int]) -> None:
    if rows := sorted(set(continued.unsure).intersection(kept)):
        more = f" {len(rows) - 1} more lines do likewise." if rows[1:] else ""
        review.warn(
            f"{table.where}: line {table.lines[rows[0]]} has nothing under {shown(table.headings['date'])}, "
            f"and takes the date of line {table.lines[continued.first_rows[rows[0]]]}.{more}",
            review.remedy("If that is right", "fill_down", True),
            review.remedy("To refuse such a file", "fill_down", False),
        )


def _belong_together(table: Table, later: dict[int, int], undated: list[int]) -> bool:
    numbers, dates = order_numbers(table), table.cells["date"]
    starts = {later[row] for row in undated}
    if numbers is None:
        # A customer's name that is left out together with the date shows it.
        return any(
            all(cells[row] == "" for row in undated) and all(cells[row] != "" for row in starts)
            for cells in table.others.values()
        )
    dated_twice = (numbers[row] == numbers[row - 1] != "" != dates[row] for row in range(1, len(dates)))
    return not any(dated_twice) and all(numbers[row] != "" for row in starts)
