"""The columns of numbers beside the quantity, and a warning where one of them could be meant instead."""

import re
from collections.abc import Sequence

from agent.files.orders.account import Remedy, Review
from agent.files.orders.headings import (
    DELIVERED_QUANTITY,
    OPEN_QUANTITY,
    SCHEDULED_QUANTITY,
    UNIT_NOTE,
    unqualified,
)
from agent.files.orders.units import split_unit
from agent.files.orders.words import words
from agent.files.tables.cells import Cell, Labelled, as_text, folded
from agent.files.tables.numbers import number_readings
from agent.files.tables.table import Table
from models.schema import shown

SAME = 1e-6
"""Relative. Sums of quantities with three decimals agree at least this well."""
QUANTITY = re.compile(r"qty|quant|menge|antal|aantal|\bqt[ea]\b|cantidad|maara|ilosc|mnozstv|колич|数量")
_PROGRESS = re.compile(
    r"open|outstand|remain|balance|pending|back ?order|backlog|\bleft\b|deliv|ship|fulfil|dispatch|issued"
    r"|invoic|billed|fakturer|berechn"
    r"|offen|\brest|liefer|lever|kvar|livr|reliquat|entreg|pendien|conseg|residu|toimit|dostar|отгру|остат"
)
_NO_RIVAL = re.compile(
    r"price|preis|pris|prix|precio|value|wert|varde|amount|betrag|belopp|montant|importe|cost"
    r"|\b(eur|usd|sek|gbp|nok|dkk|chf)\b|block"
    r"|%|percent|\bper\b|disc|rabat|tax|vat\b|weight|gewicht|vikt|poids|volume|base|basis|stock|hand"
    r"|avail|lager|bestand|projected"
    r"|reserv|pallet|pack|drum|bag|to invoice|to bill|bill to|condition|method|mode|via\b"
    r"|zone|route|type|return|work order"
    r"|\b(no|nr|number|id|code|line|item|pos|position|days?|time|week|month|year|party|point|priority)\b"
    r"|\b(min|max)|toler|delay|\bdat|datum|nummer|cancel|^ship to|assembl|status|plant|address|terms?\b|note"
)


def quantity_positions(table: Table) -> list[int]:
    """The further columns that surely hold quantities."""
    roles = (OPEN_QUANTITY, DELIVERED_QUANTITY, SCHEDULED_QUANTITY)
    return [position for role in roles for position in role.among(table) if holds_amounts(table, position)]


def holds_amounts(table: Table, position: int) -> bool:
    """Under a heading such as "Delivered" there may as well be dates, or ones and zeros for yes and no."""
    if QUANTITY.search(words(table.header.headings[position])):
        return True
    cells = set(table.others[position]) - {""}
    is_flag = {as_text(cell) for cell in cells} <= {"0", "1"}
    return not is_flag and numbers_in(list(cells), ".,") is not None


def has_same_unit(table: Table, position: int) -> bool:
    """Whether neither its heading nor its cells give another unit than the quantity's."""
    parts = UNIT_NOTE.fullmatch(unqualified(table.header.headings[position])[0])
    if parts and folded(parts["note"]) != folded(table.notes["quantity"]):
        return False
    pairs = zip(table.others[position], table.cells["quantity"], strict=True)
    return all(_own_unit(cell) in ("", _own_unit(ordered)) for cell, ordered in pairs)


def _own_unit(cell: Cell) -> str:
    return cell.label if isinstance(cell, Labelled) else split_unit(cell)[1]


def numbers_in(cells: Sequence[Cell], marks: str) -> list[float] | None:
    """With the first of the decimal `marks` that fits all, and 0 for an empty cell. None if none does."""
    readings: dict[Cell, dict[str, float]] = {}
    for cell in dict.fromkeys(cells):
        readings[cell] = number_readings(split_unit(cell)[0] or 0)
        if not (marks := "".join(mark for mark in marks if mark in readings[cell])):
            return None
    return [readings[cell][marks[0]] for cell in cells]


class QuantityColumns:
    """`ordered` are the numbers of the table's quantity column."""

    def __init__(self, table: Table, review: Review, ordered: Sequence[float]) -> None:
        self._table, self._review, self._ordered = table, review, list(ordered)
        self._heading = table.headings["quantity"]
        self._marks: str | None = review.settings.decimal_mark

    def numbers(self, position: int) -> list[float] | None:
        """A further column, in the notation of the quantities. None if it is empty or holds anything else."""
        cells = self._table.others[position]
        if cells.count("") == len(cells):
            return None
        if self._marks is None:
            own = self._table.cells["quantity"]
            self._marks = "".join(mark for mark in ".," if numbers_in(own, mark) == self._ordered)
        return numbers_in(cells, self._marks)

    def contains_choices(self) -> list[Remedy]:
        return [
            self._review.remedy("If only what is still open is demand", "contains", "open"),
            self._review.remedy("If lines stay in the file once delivered", "contains", "all"),
        ]

    def warn_of_rivals(self, explained: int | None) -> None:
        """`explained` is a position whose difference from the quantity is understood."""
        table = self._table
        for position in table.others:
            heading = table.header.headings[position]
            if position != explained and (remedies := self._remedies(heading, position)):
                seen = f"{shown(self._heading)} is read as the quantity, but {shown(heading)} beside it"
                self._review.warn(f"{table.where}: {seen} suggests that the demand is another.", *remedies)
                return

    def _remedies(self, heading: str, position: int) -> list[Remedy]:
        """None if the column is no rival."""
        review, settings = self._review, self._review.settings
        spelt = words(unqualified(heading)[0])
        is_open, is_delivered = OPEN_QUANTITY.match(heading), DELIVERED_QUANTITY.match(heading)
        if is_delivered and (settings.columns.delivered == "" or not holds_amounts(self._table, position)):
            return []
        if is_delivered and settings.contains == "open" and any(self.numbers(position) or ()):
            return [
                *self._taking_off(heading, position),
                review.remedy("To leave it unread", "columns.delivered", ""),
            ]
        if settings.columns.quantity is not None:
            return []
        if re.search("%|percent", spelt) and re.search("deliv|ship|liefer|lever", spelt):
            is_doubt = settings.contains == "open" and any(self.numbers(position) or ())
            return review.column_choices("quantity", self._heading) if is_doubt else []
        if not (is_open or is_delivered or SCHEDULED_QUANTITY.match(heading)) and _NO_RIVAL.search(spelt):
            return []
        shows_progress = is_open or is_delivered or _PROGRESS.search(spelt)
        is_quantity = shows_progress or QUANTITY.search(spelt)
        if settings.contains == "all" and (review.is_set("contains") if shows_progress else not is_quantity):
            return []
        values = self.numbers(position)
        if values is None or not (is_open or any(values)) or (values == self._ordered and not is_delivered):
            return []
        if not (
            is_open or is_delivered or QUANTITY.search(spelt) or self._is_part(values, bool(shows_progress))
        ):
            return []
        if settings.contains == "all" and shows_progress:
            return self.contains_choices()
        return [
            *review.column_choices("quantity", self._heading, heading),
            *self._taking_off(heading, position),
        ]

    def _taking_off(self, heading: str, position: int) -> list[Remedy]:
        if self._review.settings.contains != "open" or not has_same_unit(self._table, position):
            return []
        return [self._review.remedy(f"To take {shown(heading)} off", "columns.delivered", heading)]

    def _is_part(self, values: Sequence[float], by_heading: bool) -> bool:
        """An open or delivered quantity is hardly more than the ordered one, and often all of it or none."""
        pairs = list(zip(values, self._ordered, strict=True))
        within = [0 <= part <= whole for part, whole in pairs]
        if by_heading:
            return 2 * sum(within) >= len(within)
        return all(within) and any(part in (0, whole) for part, whole in pairs)
