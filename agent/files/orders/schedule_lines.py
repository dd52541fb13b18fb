"""An order line that is delivered in parts. SAP lists each part with the whole line's quantity."""

import math
import re
from collections.abc import Sequence

from agent.files.orders.account import Review
from agent.files.orders.continuation import order_numbers
from agent.files.orders.headings import LINE_NUMBER, SCHEDULED_QUANTITY, OrderColumn, is_of_schedule_line
from agent.files.orders.quantity_columns import QUANTITY, SAME, QuantityColumns
from agent.files.orders.selection import named_position
from agent.files.orders.words import words
from agent.files.tables.cells import Cell, as_text
from agent.files.tables.table import Table
from models.schema import shown

_SCHEDULE_LINE = re.compile(r"sched\w* ?line|\bslno\b|etenr|einteilung|\beint\b|reparto|delivery line")
_LINE_NUMBER = OrderColumn("line", LINE_NUMBER)


def share_out(
    table: Table, review: Review, columns: QuantityColumns, values: list[float], *, may_change: bool
) -> int | None:
    """Put each part in place of a repeated quantity in `values`, or else warn.

    That is done only where a column of parts adds up to the whole. Returns that column's position.
    """
    heading, headings = table.headings["quantity"], table.header.headings
    if (
        review.settings.columns.line == ""
        or SCHEDULED_QUANTITY.match(heading)
        or is_of_schedule_line(heading)
    ):
        return None
    found = SCHEDULED_QUANTITY.among(table)
    found += [
        at
        for at in table.others
        if is_of_schedule_line(headings[at]) and QUANTITY.search(words(headings[at]))
    ]
    known = list(found)
    found += [at for at in table.others if at not in known and QUANTITY.search(words(headings[at]))]
    groups, is_marked = _repeats(table, review, values, has_parts=bool(found))
    parts = {at: numbers for at in found if groups and (numbers := columns.numbers(at))}
    fitting = {at: [rows for rows in groups if _adds_up(rows, own, values)] for at, own in parts.items()}
    best = max((at for at in fitting if fitting[at]), key=lambda at: len(fitting[at]), default=None)
    if not is_marked:
        groups = [] if best is None else fitting[best]
    if best is not None and best in known and may_change:
        shared = {row for rows in fitting[best] for row in rows}
        for row in shared:
            values[row] = parts[best][row]
        groups = [rows for rows in groups if rows[0] not in shared]
        review.use(table, "schedule line", headings[best], "where a line's quantity is repeated")
    if groups:
        lines = " and ".join(str(table.lines[row]) for row in groups[0][:2])
        review.warn(
            f"{table.where}: lines {lines} look like parts of one order line, each with its whole quantity "
            f"under {shown(heading)}. Each counts in full for now.",
            *review.column_choices("quantity", *(headings[at] for at in parts if at in known or at == best)),
            review.remedy("If each is a line of its own", "columns.line", ""),
        )
    return best


def _adds_up(rows: Sequence[int], parts: Sequence[float], wholes: Sequence[float]) -> bool:
    return math.isclose(math.fsum(parts[row] for row in rows), wholes[rows[0]], rel_tol=SAME)


def _repeats(
    table: Table, review: Review, values: Sequence[float], has_parts: bool
) -> tuple[list[list[int]], bool]:
    """The rows that share an order, a product and a quantity, and whether a column marks them as one line."""
    named, numbers = review.settings.columns.line, order_numbers(table)
    # A production line is also called "Line", but has a name.
    numbered = (at for at in _LINE_NUMBER.among(table) if all(map(_is_number, set(table.others[at]))))
    position = named_position(table, named, "line") if named else next(numbered, None)
    has_schedule = any(_SCHEDULE_LINE.search(words(heading)) for heading in table.header.headings)
    is_marked = position is not None or has_schedule
    if not (is_marked or has_parts) or (numbers is None and not has_schedule):
        return [], False
    alike: list[Cell] = ["-"] * len(values)
    lines = alike if position is None else table.others[position]
    groups: dict[tuple[Cell, ...], list[int]] = {}
    for row, key in enumerate(zip(numbers or alike, lines, table.cells["product"], values, strict=True)):
        if "" not in key and key[-1]:
            groups.setdefault(key, []).append(row)
    return [rows for rows in groups.values() if len(rows) > 1], is_marked


def _is_number(cell: Cell) -> bool:
    return as_text(cell).replace(".", "").isdecimal() or cell == ""
