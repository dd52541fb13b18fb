"""How much of each line is demand, in the line's own unit."""

import math
from collections.abc import Sequence

from agent.files.orders.account import Omission, Review
from agent.files.orders.headings import DELIVERED_QUANTITY, OPEN_QUANTITY
from agent.files.orders.quantity_columns import (
    QUANTITY,
    SAME,
    QuantityColumns,
    has_same_unit,
    holds_amounts,
    numbers_in,
)
from agent.files.orders.schedule_lines import share_out
from agent.files.orders.selection import named_position
from agent.files.orders.units import split_unit
from agent.files.orders.words import words
from agent.files.tables.cells import Cell, as_text
from agent.files.tables.numbers import read_numbers
from agent.files.tables.table import Table
from models.errors import InputError
from models.schema import shown

_DECIMALS = 9
"""A difference is rounded to this many, so that 0.3 less 0.1 is 0.2."""


def without_final_sum(table: Table, review: Review) -> Table:
    """Drop a last row that is a total with no label."""
    last, quantities = len(table.lines) - 1, table.cells["quantity"]
    if last < 1 or not (table.cells["date"][last] == table.cells["product"][last] == "" != quantities[last]):
        return table
    for mark in review.settings.decimal_mark or ".,":
        numbers = numbers_in(quantities, mark)
        if numbers and math.isclose(math.fsum(numbers[:-1]), numbers[-1], rel_tol=SAME):
            review.leave_out(table, table.lines[last], Omission.TOTAL)
            return table.with_rows(range(last))
    return table


def read_forecasts(table: Table, review: Review) -> list[float]:
    values = _read(table, review, ())["quantity"]
    for row, value in enumerate(values):
        if value < 0:
            raise table.error("quantity", row, "must not be negative")
    return values


def read_demand(table: Table, review: Review, witnesses: Sequence[Cell]) -> list[float | None]:
    """None for a line of which nothing is left to deliver. `witnesses` are the cells of rows left out."""
    heading, settings = table.headings["quantity"], review.settings
    is_open = OPEN_QUANTITY.match(heading) is not None
    if (position := _delivered_position(table, review, is_open)) is not None:
        table = table.with_column("delivered", position)
        review.use(table, "delivered", table.headings["delivered"], "taken off the quantity")
    numbers = _read(table, review, witnesses)
    values, delivered = numbers["quantity"], numbers.get("delivered", [0.0] * len(table.lines))
    # Beside the ordered quantity, an open one below zero is a line that was delivered with some to spare.
    has_ordered = any(QUANTITY.search(words(table.header.headings[at])) for at in table.others)
    if not (is_open and has_ordered):
        _refuse_negative(table, review, values)
    columns = QuantityColumns(table, review, values)
    may_change = position is None and settings.columns.quantity is None
    parts = share_out(table, review, columns, values, may_change=may_change)
    if is_open and not review.is_set("contains"):
        text = f"{table.where}: {shown(heading)} suggests a file of open orders only."
        review.warn(text, *columns.contains_choices())
    elif position is None and not is_open:
        columns.warn_of_rivals(parts)
    demand: list[float | None] = list(values)
    for row, (value, gone) in enumerate(zip(values, map(abs, delivered), strict=True)):
        if value < 0 or (gone and gone >= value * (1 - SAME)):
            demand[row] = None
            review.leave_out(table, table.lines[row], Omission.DELIVERED)
        elif gone:
            demand[row] = round(value - gone, _DECIMALS)
    return demand


def _read(table: Table, review: Review, witnesses: Sequence[Cell]) -> dict[str, list[float]]:
    columns = {"quantity": [split_unit(cell)[0] for cell in table.cells["quantity"]]}
    if "delivered" in table.cells:
        columns["delivered"] = [split_unit(cell)[0] or 0 for cell in table.cells["delivered"]]
    others = (split_unit(cell)[0] for cell in witnesses)
    return read_numbers(table, columns, review.settings.decimal_mark, "orders.decimal_mark", others)


def _delivered_position(table: Table, review: Review, is_open: bool) -> int | None:
    """A column to take off the quantity. It must be in the same unit."""
    settings = review.settings
    if named := settings.columns.delivered:
        if not has_same_unit(table, position := named_position(table, named, "delivered")):
            rule = "is in another unit than the quantity, so orders.columns.delivered cannot name it"
            raise InputError(f"{table.where}: {shown(named)} {rule}")
        return position
    if named == "" or settings.contains != "open" or is_open or settings.columns.quantity is not None:
        return None
    found = DELIVERED_QUANTITY.among(table)
    return next((at for at in found if holds_amounts(table, at) and has_same_unit(table, at)), None)


def _refuse_negative(table: Table, review: Review, values: Sequence[float]) -> None:
    """It may be a return, which is no demand, or a correction, which lessens another line."""
    for row, value in enumerate(values):
        if value < 0:
            text = as_text(table.cells["quantity"][row])
            pattern = "*-*" if text[0].isdigit() else f"{text[0]}*"
            remedy = review.remedy("To leave such lines out", f"skip.{table.headings['quantity']}", [pattern])
            raise review.refusal(table.error("quantity", row, "must not be negative"), remedy)
