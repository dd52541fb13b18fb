"""Finding the tables of orders in a file."""

import re
from collections.abc import Collection
from pathlib import Path

from agent.files.orders.account import Review
from agent.files.orders.forecast_grid import PERIODS
from agent.files.orders.headings import LINE_NUMBER, ORDER_NUMBER, UNNAMED, order_columns
from agent.files.orders.selection import is_same_heading
from agent.files.orders.status_words import CANCELLING, DEMAND, meaning
from agent.files.orders.words import words
from agent.files.tables.cells import Sheet, bare
from agent.files.tables.header import HeaderRow, no_header
from agent.files.tables.table import Table, collect, find_headers, open_sheets, spellings, two_sheets
from agent.files.tables.workbook import EVERY_SHEET
from models.schema import shown

_FREE_TEXT = re.compile(
    r"name|text|descr|comment|note|remark|address|street|city|price|value|amount|bemerk|bezeich|komment|preis|wert"
)
"""Columns that are not kept if they hold very many values, unless the settings name them."""


def read_tables(path: Path, review: Review, names: Collection[str]) -> list[Table]:
    """Each has a row for a line, or else a column for each period. `names` are those of the products."""
    settings, where = review.settings, str(path)
    by_line = order_columns(settings)
    by_period = [*(column for column in by_line if column.name not in ("date", "quantity")), PERIODS]
    layouts = [by_line] if settings.columns.date or settings.columns.quantity else [by_line, by_period]
    named = [*settings.skip, *settings.only, *settings.count, *(text for _, text in settings.columns if text)]
    numbers = {bare(text) for group in (*ORDER_NUMBER, *LINE_NUMBER) for text in group}

    def is_wanted(heading: str) -> bool:
        is_named = any(is_same_heading(heading, text) for text in named) or bare(heading) in numbers
        return is_named or not (_FREE_TEXT.search(words(heading)) or not heading)

    expected = [*names, *named, *settings.ignore, *spellings(by_line)]
    with open_sheets(path, sheet=settings.sheet, encoding=settings.encoding, names=expected) as sheets:
        tables = [
            collect(
                *(sheet, header, by_period if _is_grid(header) else by_line, where, names),
                wanted=is_wanted,
                watched=lambda text: CANCELLING.search(text) is not None,
            )
            for sheet, header in _chosen(find_headers(sheets, layouts, where), where, review)
        ]
    for table in tables:
        headings = table.header.headings
        headings[:] = [text or f"{UNNAMED}{number}" for number, text in enumerate(headings, 1)]
    return tables


def _is_grid(header: HeaderRow) -> bool:
    return PERIODS.name in header.matches


def _chosen(
    tried: list[tuple[Sheet, HeaderRow]], where: str, review: Review
) -> list[tuple[Sheet, HeaderRow]]:
    found = [(sheet, header) for sheet, header in tried if not header.missing]
    names = [sheet.name for sheet, _ in found]
    if review.settings.sheet is None:
        found = [(sheet, header) for sheet, header in found if not _is_grid(header)] or found
        if len(found) > 1:
            raise review.refusal(
                two_sheets([sheet for sheet, _ in found], where, "name those to read"),
                review.remedy("To read one", "sheet", names[0]),
                review.remedy("To read all", "sheet", EVERY_SHEET),
            )
        return found
    for sheet, header in tried:
        at = f"{where}, sheet {shown(sheet.name)}"
        if review.settings.sheet != EVERY_SHEET:
            if header.missing:
                raise no_header(header, at)
        elif len(header.missing) == 1:
            text = f"{at} is not read: its header has no {header.missing[0].name} column."
            review.warn(text, review.remedy("If that is right", "sheet", names))
        elif not header.missing and meaning(sheet.name.removesuffix("s")) not in (None, DEMAND):
            others = [name for name in names if name != sheet.name]
            review.warn(
                f"{at} may not hold demand, by its name. Its lines count for now.",
                *[review.remedy("To leave it out", "sheet", others)] * bool(others),
                review.remedy("To count it", "sheet", names),
            )
    return found
