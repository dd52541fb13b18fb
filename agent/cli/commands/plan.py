"""`sitepilot plan`: one daily plan."""

import time
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import JsonOption, SiteArgument, err, interruptible, out, print_json
from models.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(plan)


def plan(
    site_path: SiteArgument,
    state_path: Annotated[Path, typer.Option("--state", help="The state file (JSON).")],
    orders_path: Annotated[
        Path | None, typer.Option("--orders", help="The order file. Default: orders.file.")
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option("--time-limit", help="Seconds, reading included. Default: plan.time_limit_seconds."),
    ] = None,
    previous_path: Annotated[
        Path | None, typer.Option("--previous", help="An earlier plan's --json output, to start from.")
    ] = None,
    targets: Annotated[
        list[Path] | None,
        typer.Option("--out", help="Also write a .csv, .xlsx or .html file. May be repeated."),
    ] = None,
    model_path: Annotated[
        Path | None, typer.Option("--write-model", help="Also save the plan's model as an .lp file.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Plan each day's production and sales from the orders, and date each order."""
    began = time.monotonic()
    from agent.files.orders import read_orders
    from agent.files.site import load_site
    from agent.files.state import load_state
    from agent.files.text import read_json
    from agent.reports.plan_files import check_target, write_model, write_plan
    from agent.reports.plan_terminal import progress, show_plan
    from models.plan.result import Plan

    if time_limit is not None and not 0 < time_limit <= 3600:
        raise InputError(f"--time-limit {time_limit:g}: must be above 0 and at most 3600 seconds")
    site = load_site(site_path)
    state = load_state(state_path, site)
    orders_path = orders_path or site.orders.file
    if orders_path is None and any(product.margin is not None for product in site.products.values()):
        raise InputError(f"--orders is needed, as {site_path} sets no orders.file")
    inputs = [site_path, state_path, orders_path, *(series.file for series in site.series.values())]
    for target in targets or ():
        check_target(target, list(filter(None, inputs)))
    if model_path is not None:
        check_target(model_path, list(filter(None, inputs)), "--write-model", (".lp",))
    orders = read_orders(orders_path, site) if orders_path else None
    lines, doubts = (orders.lines, orders.warnings) if orders else ([], ())
    previous = Plan.parse(read_json(previous_path), str(previous_path)) if previous_path else None

    from models.plan.solve import lp_file, solve_plan

    if model_path is not None:
        writing = time.monotonic()
        write_model(model_path, lp_file(site, state, lines))
        began += time.monotonic() - writing  # It takes nothing from the search.

    seconds = time_limit or site.plan.time_limit_seconds
    with interruptible(), progress(err, seconds) as report:
        left = seconds - (time.monotonic() - began)
        result = solve_plan(site, state, lines, time_limit=left, previous=previous, progress=report)
    result = result.model_copy(update={"warnings": [*result.warnings, *doubts]})
    try:
        if as_json:
            print_json(result.model_dump(mode="json"))
        else:
            show_plan(out, site, result)
    finally:  # also when a reader such as `head` has closed stdout
        for target in targets or ():
            write_plan(target, site, result)
