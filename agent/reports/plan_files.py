"""`plan --out`: a plan as CSV, as a workbook or as a page of charts."""

import csv
import os
from collections.abc import Callable
from datetime import date
from pathlib import Path

from agent.reports import plan_tables as tables
from agent.reports.plan_tables import Cell, PlanSheet
from models.errors import InputError
from models.plan.result import Plan
from models.site import Site


def check_target(
    path: Path, inputs: list[Path], option: str = "--out", endings: tuple[str, ...] = ()
) -> None:
    """Refuse, before any time goes into solving, a file that cannot or must not be written."""
    if path.suffix.lower() not in (endings or _WRITERS):
        raise InputError(
            f"{option} {path}: the name must end in {' or '.join(endings) or '.csv, .xlsx or .html'}"
        )
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{option} {path}: must be a file in a folder that exists and can be written")
    if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{option} {path}: this is one of the inputs, and would be overwritten")


def write_plan(path: Path, site: Site, plan: Plan) -> None:
    _write_whole(path, "--out", lambda unfinished: _WRITERS[path.suffix.lower()](unfinished, site, plan))


def write_model(path: Path, text: str) -> None:
    _write_whole(path, "--write-model", lambda unfinished: unfinished.write_text(text, encoding="utf-8"))


def _write_whole(path: Path, option: str, write: Callable[[Path], object]) -> None:
    """Whoever reads `path` meanwhile sees the old file or the new one, never a part."""
    unfinished = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        write(unfinished)
        unfinished.replace(path)
    except OSError as error:
        raise InputError(f"{option} {path}: cannot be written: {error.strerror}") from None
    finally:
        unfinished.unlink(missing_ok=True)


def _write_csv(path: Path, site: Site, plan: Plan) -> None:
    """One value a line, so that the columns are the same for every site. The BOM tells Excel the encoding."""
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(["date", "series", "name", "value", "unit"])
        for table in tables.daily_tables(site, plan).values():
            for name, values in table.values.items():
                writer.writerows(
                    [day, table.key, _inert(name), value, _inert(table.units[name])]
                    for day, value in zip(plan.days, values, strict=True)
                )


def _inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe comes first."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def _write_workbook(path: Path, site: Site, plan: Plan) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    daily = tables.daily_tables(site, plan).values()
    units = [
        f"{table.heading}." for table in daily if table.shared_unit not in (None, "", site.site.mass_unit)
    ]
    amounts = f"Amounts are in {site.site.mass_unit}" + (
        "." if site.is_chain else ", unless another unit is given."
    )
    facts = [tables.verdict(plan), amounts, *units, *tables.summary(site, plan), *plan.warnings]
    sheets = [PlanSheet("Summary", [tables.headline(site, plan)], [[fact] for fact in facts])]
    sheets += [tables.by_day(plan, table) for table in daily]
    sheets += [tables.stops(site, plan), tables.orders(plan.orders)]
    book, bold = Workbook(write_only=True), Font(bold=True)

    def cell(page: object, value: Cell, heading: bool = False) -> object:
        if not isinstance(value, str):
            return value
        made = WriteOnlyCell(page, "".join(letter if letter.isprintable() else " " for letter in value))
        made.data_type = "s"  # openpyxl would take text that starts with = for a formula.
        if heading:
            made.font = bold
        return made

    for sheet in sheets:
        page = book.create_sheet(sheet.title)
        page.freeze_panes = "B2" if len(sheet.header) > 1 else None
        for n, column in enumerate(zip(sheet.header, *sheet.rows[:200], strict=True), start=1):
            longest = max(len(str(value)) if isinstance(value, str | date) else 10 for value in column)
            page.column_dimensions[get_column_letter(n)].width = min(100, longest + 3)
        page.append([cell(page, heading, True) for heading in sheet.header])
        for row in sheet.rows:
            page.append([cell(page, value) for value in row])
    book.save(path)


def _write_page(path: Path, site: Site, plan: Plan) -> None:
    from agent.reports.plan_page import plan_page

    path.write_text(plan_page(site, plan).render(), encoding="utf-8")


_WRITERS: dict[str, Callable[[Path, Site, Plan], None]] = {
    ".csv": _write_csv,
    ".xlsx": _write_workbook,
    ".html": _write_page,
}
