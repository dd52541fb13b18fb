"""`sitepilot advise`: one hourly dispatch."""

from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

from agent.cli.common import JsonOption, SiteArgument, out, print_json
from models.errors import InputError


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

    from agent.reports.advice_tables import advice_tables
    from models.dispatch.dispatcher import Dispatcher

    advice = Dispatcher(site).solve(state, time_limit=time_limit)
    if as_json:
        print_json(advice.model_dump(mode="json", exclude_none=True))
        return
    local = state.time.astimezone(site.zone)
    status = "FALLBACK" if advice.fallback else advice.status.value
    out.print(Text(f"{site.site.name}: advice from {local:%Y-%m-%d %H:%M} ({status})", style="bold"))
    for table in advice_tables(site, state, advice):
        if table.row_count:
            out.print(table)
    if not site.is_chain:
        currency = f" {site.site.currency}" if site.site.currency else ""
        first, whole = (f"{amount:,.2f}{currency}" for amount in (advice.profit[0], sum(advice.profit)))
        out.print(Text(f"\nProfit: {first} this hour, and {whole} in {len(advice.profit)} h."))
    for warning in advice.warnings:
        out.print(Text(f"Warning: {warning}", style="yellow"))
