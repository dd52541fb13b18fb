"""`sitepilot advise`: one hourly dispatch."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table
from rich.text import Text

from agent.cli.common import JsonOption, SiteArgument, out, print_json
from models.errors import InputError

if TYPE_CHECKING:
    from models.dispatch.result import Advice
    from models.site import Site
    from models.state import State


def register(app: typer.Typer) -> None:
    app.command()(advise)


def advise(
    site_path: SiteArgument,
    state_path: Annotated[Path, typer.Option("--state", help="The state file (JSON).")],
    time_limit: Annotated[
        float | None, typer.Option("--time-limit", help="Seconds. Default: dispatch.time_limit_seconds.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Advise each area what to make for the coming hours, and say why."""
    from agent.files.site import load_site
    from agent.files.state import load_state

    if time_limit is not None and not 0 < time_limit <= 3600:
        raise InputError(f"--time-limit {time_limit:g}: must be above 0 and at most 3600 seconds")
    site = load_site(site_path)
    state = load_state(state_path, site)

    from models.dispatch.dispatcher import Dispatcher

    advice = Dispatcher(site).solve(state, time_limit=time_limit)
    if as_json:
        print_json(advice.model_dump(mode="json", exclude_none=True))
        return
    local = state.time.astimezone(site.zone)
    status = "FALLBACK" if advice.fallback else advice.status.value
    out.print(Text(f"{site.site.name}: advice from {local:%Y-%m-%d %H:%M} ({status})", style="bold"))
    for table in (_areas(site, state, advice), _products(site, state, advice), _utilities(site, advice)):
        if table.row_count:
            out.print(table)
    for warning in advice.warnings:
        out.print(Text(f"Warning: {warning}", style="yellow"))


def _table(name: str, *numbers: str) -> Table:
    table = Table(box=None, padding=(0, 2, 0, 0), title=" ")
    table.add_column(Text(name), overflow="fold")
    for heading in numbers:
        table.add_column(Text(heading), justify="right")
    return table


def _areas(site: "Site", state: "State", advice: "Advice") -> Table:
    from models.dispatch.wording import number

    rate = f"{site.site.mass_unit}/h"
    table = _table("Area", f"Now, {rate}", f"Advised, {rate}")
    table.add_column("What to do", overflow="fold")
    for name, rates in advice.rates.items():
        table.add_row(name, number(state.rates[name]), number(rates[0]), advice.reasons[name])
    return table


def _products(site: "Site", state: "State", advice: "Advice") -> Table:
    from models.dispatch.wording import number

    unit = site.site.mass_unit
    headings = [f"Sell, {unit}/h", *(f"{word}, {unit}" for word in ("Level", "Lowest", "Highest"))]
    table = _table("Product", *headings, *([f"Back-off, {unit}"] if advice.back_off else []))
    for name, levels in advice.levels.items():
        figures = [advice.sales[name][0]]
        if site.products[name].tank:
            figures += [state.levels[name], min(levels), max(levels)]
            figures += [advice.back_off[name][0]] if advice.back_off else []
        table.add_row(name, *map(number, figures))
    return table


def _utilities(site: "Site", advice: "Advice") -> Table:
    from models.dispatch.wording import number

    table = _table("Utility", "One more unit earns")
    for name, prices in advice.prices.items():
        table.add_row(name, f"{number(prices[0])} {site.site.currency or ''}".strip())
    return table
