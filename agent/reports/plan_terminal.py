"""A plan for people at a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import floor, log10

from rich.cells import cell_len
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from agent.reports import plan_tables as tables
from agent.reports.plan_tables import Cell, PlanSheet
from models.plan.result import Plan
from models.site import Site

_MOST_ROWS = 20
"""In a list, so that the result fits a screen or two."""
_MOST_AREAS_BY_DAY = 24
"""A larger site's table by day is too big for a terminal."""


@contextmanager
def progress(console: Console, seconds: float) -> Iterator[Callable[[float, float], None]]:
    """While a plan is solved, show its objective and bound, if `console` is a terminal."""
    columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn())
    words = f"Planning for up to {seconds:g} s"
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as shown:
        console.show_cursor()  # Ctrl-C leaves no chance to bring it back.
        task = shown.add_task(words, total=None)
        yield lambda objective, bound: shown.update(
            task, description=f"{words}: {objective:.7g}, bound {bound:.7g}"
        )


def show_plan(console: Console, site: Site, plan: Plan) -> None:
    unit = site.site.mass_unit
    console.print(Text(tables.headline(site, plan), style="bold"))
    console.print(tables.verdict(plan))
    daily = tables.daily_tables(site, plan)
    made = daily["production"]
    if len(site.areas) <= _MOST_AREAS_BY_DAY:
        for index, part in enumerate(_to_fit(tables.by_day(plan, made), console.width)):
            _show(console, made.heading + (", continued" if index else ""), part)
    else:
        title = ", ".join(filter(None, ("Production", made.shared_unit)))
        _show(console, f"{title} (--out gives every day)", tables.totals(made, "Area"))
    for key, noun in (("routes", "Route"), ("bought", "Of"), ("disposed", "Of")):
        if key in daily:
            _show(console, daily[key].heading, tables.totals(daily[key], noun))
    _show(console, f"Products, {unit}", tables.products(site, plan))
    _show(console, "Stops", tables.stops(site, plan), _MOST_ROWS)
    _show(console, f"Late orders, {unit}", tables.orders(tables.late_orders(plan)), _MOST_ROWS)
    console.print()
    for line in tables.summary(site, plan):
        console.print(Text(line))
    for warning in plan.warnings:
        console.print(Text(f"Warning: {_printable(warning)}", style="yellow"))


def _show(console: Console, title: str, sheet: PlanSheet, most: int | None = None) -> None:
    if not sheet.rows:
        return
    rows = sheet.rows[:most]
    table = Table(box=None, padding=(0, 2, 0, 0), pad_edge=False)
    columns = [_texts(column) for column in zip(*rows, strict=True)]
    for n, heading in enumerate(sheet.header):
        numeric = any(isinstance(row[n], float) for row in rows)
        # Only sentences and long names wrap: a number or a date cut in two would be misread.
        width = min(14, max(map(cell_len, [*columns[n], *heading.split()])))
        table.add_column(
            Text(heading), justify="right" if numeric else "left", overflow="fold", min_width=width
        )
    for row in zip(*columns, strict=True):
        table.add_row(*map(Text, row))
    console.print(Text(f"\n{title}", style="bold"))
    console.print(table, crop=False)
    if len(sheet.rows) > len(rows):
        console.print(f"and {len(sheet.rows) - len(rows):,} more, which --out and --json list")


def _to_fit(sheet: PlanSheet, width: int) -> Iterator[PlanSheet]:
    """The sheet in as many parts as the terminal's width needs, each with the first column."""
    columns = zip(sheet.header, zip(*sheet.rows, strict=True), strict=True)
    widths = [2 + max(map(cell_len, [heading, *_texts(column)])) for heading, column in columns]
    groups = [[0]]
    for n in range(1, len(widths)):
        if len(groups[-1]) > 1 and sum(widths[k] for k in groups[-1]) + widths[n] > width:
            groups.append([0])
        groups[-1].append(n)
    for group in groups:
        yield PlanSheet(
            sheet.title, [sheet.header[n] for n in group], [[row[n] for n in group] for row in sheet.rows]
        )


def _texts(column: tuple[Cell, ...]) -> list[str]:
    """A column's numbers share their decimals, enough for four digits in the largest."""
    largest = max((abs(cell) for cell in column if isinstance(cell, float)), default=0.0)
    decimals = min(6, max(0, 3 - floor(log10(largest)))) if largest else 0
    return [
        "-" if cell is None else f"{cell:,.{decimals}f}" if isinstance(cell, float) else _printable(str(cell))
        for cell in column
    ]


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
