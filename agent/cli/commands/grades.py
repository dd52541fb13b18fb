"""`sitepilot grades ...`"""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Column, Table

from agent.cli import reactor_commands
from agent.cli.common import JsonOption, check_report, err, out, print_json
from models.errors import InputError
from models.schema import shown

if TYPE_CHECKING:
    from agent.grades.reports.schedule import Listing


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Schedule a multi-grade plant and its grade changes.")
    group.command()(schedule)
    reactor_commands.register(group)
    app.add_typer(group, name="grades")


def schedule(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The tables of the plant and its market.")],
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds for the whole solve.")] = 45.0,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Also write a page with Gantt and stock charts.")
    ] = None,
    decimal_mark: Annotated[
        str | None, typer.Option(metavar="MARK", help='"." or ",", for a table whose numbers leave it open.')
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Choose the order of grades, and the sales and purchases to make."""
    result = run_schedule(
        folder, time_limit=time_limit, report=report, decimal_mark=decimal_mark, show=not as_json
    )
    if as_json:
        print_json(result)


def run_schedule(
    folder: Path,
    *,
    plant: Path | None = None,
    time_limit: float = 45.0,
    report: Path | None = None,
    decimal_mark: str | None = None,
    show: bool = False,
) -> dict[str, Any]:
    """Schedule the market in `folder` and return the JSON result. With `show`, also print its tables."""
    started = time.monotonic()
    _check_options(time_limit, report, decimal_mark)
    from agent.files.market import load_market
    from agent.grades.reports.schedule import listings, summary

    case = load_market(folder, plant=plant, decimal_mark=decimal_mark)
    with err.status(f"Scheduling for up to {time_limit:g} s"):
        from models.grades.market.solve import solve_schedule

        # Loading the solvers counts toward the limit, but must not leave a short solve no time at all.
        result = solve_schedule(
            case, time_limit=max(time_limit - (time.monotonic() - started), time_limit / 2)
        )
    try:
        if show:
            for listing in listings(case, result):
                out.print(_table(listing))
            out.print(summary(result))
            for warning in result.warnings:
                err.print(f"Warning: {warning}", soft_wrap=True)
    finally:  # also when a reader such as `head` has closed stdout
        if report:
            from agent.grades.reports.schedule_page import write_schedule_page

            write_schedule_page(report, case, result)
    return result.to_json()


def _check_options(time_limit: float, report: Path | None, decimal_mark: str | None) -> None:
    if not 0 < time_limit <= 86_400:
        raise InputError(f"--time-limit = {shown(time_limit)}: must be above 0 and at most 86400 seconds")
    if decimal_mark not in (None, ".", ","):
        raise InputError(f'--decimal-mark = {shown(decimal_mark)}: must be "." or ","')
    check_report(report)


def _table(listing: "Listing") -> Table:
    right = [any(isinstance(row[n], int | float) for row in listing.rows) for n in range(len(listing.header))]
    columns = (
        Column(heading, justify="right" if is_number else "left", overflow="fold")
        for heading, is_number in zip(listing.header, right, strict=True)
    )
    table = Table(*columns, title=listing.title, caption=listing.note or None)
    for row in listing.rows:
        table.add_row(*map(_cell, row))
    return table


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:g}"
    return "" if value is None else str(value)
