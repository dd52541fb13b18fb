"""`sitepilot study`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.common import (
    JsonOption,
    SiteArgument,
    check_report,
    err,
    out,
    print_json,
    print_table,
    progress_bar,
)
from models.errors import InputError

if TYPE_CHECKING:
    from agent.study.tables import StudyTable


MOST_RUNS = 100_000
_MANY = "Many runs"


def register(app: typer.Typer) -> None:
    app.command()(study)


def study(
    site_path: SiteArgument,
    scenario_path: Annotated[Path, typer.Option("--scenario", help="The start, length and disturbances.")],
    report: Annotated[Path | None, typer.Option(help="Write a self-contained HTML report here.")] = None,
    time_limit: Annotated[
        float, typer.Option(help="Seconds for finding the least possible loss; 0 leaves it out.")
    ] = 20.0,
    as_json: JsonOption = False,
    runs: Annotated[
        int | None,
        typer.Option(min=1, max=MOST_RUNS, help="Draw this many random runs.", rich_help_panel=_MANY),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Of the draws. Default: the scenario's.", rich_help_panel=_MANY)
    ] = None,
    sweep_text: Annotated[
        str | None,
        typer.Option(
            "--sweep", metavar="KEY=A,B", help="Try these values of one site setting.", rich_help_panel=_MANY
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1, max=256, help="Processes on this machine. Default: one per core.", rich_help_panel=_MANY
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Use the Dask cluster at this address.", rich_help_panel=_MANY)
    ] = None,
) -> None:
    """Run the agent against a simulated plant, and compare it with pro-rata cuts and with hindsight."""
    from agent.files.orders import read_orders
    from agent.files.scenario import load_scenario
    from agent.files.site import load_site

    _check_options(report, time_limit, runs, sweep_text, workers, scheduler)
    site = load_site(site_path)
    scenario = load_scenario(scenario_path, site)
    if seed is not None:
        scenario = scenario.model_copy(update={"seed": seed})
    file = read_orders(scenario.orders, site) if scenario.orders else None
    orders = file.lines if file else None

    from agent.reports import study as single_report
    from agent.reports.study_runs import runs_page
    from agent.study import cluster, many, single, sweep, tables
    from models.study.compare import Study

    with progress_bar("Simulating", quiet=as_json) as progress:
        if runs is None:
            outcome = single.run_study(Study(site, orders), scenario, time_limit, progress)
            result, lead = outcome.result(), f"{site.site.name}, {scenario.hours:g} simulated hours."
        else:
            swept = None if sweep_text is None else sweep.read_sweep(site_path, sweep_text)
            job = many.Job(swept.sites if swept else [site], scenario, orders, scenario.seed)
            result = many.many_runs(job, runs, swept, cluster.StudyWorkers(workers, scheduler), progress)
            lead = tables.many_lead(result)
    result["warnings"] += file.warnings if file else []
    try:
        if as_json:
            print_json(result)
        else:
            shown = tables.many_tables(site, result) if runs else tables.single_tables(site, scenario, result)
            _show(lead, shown, result["warnings"])
    finally:  # also when a reader such as `head` has closed stdout
        if report is not None:
            (runs_page(site, result) if runs else single_report.study_page(outcome)).write(report)
            err.print(f"The report is in {report}", soft_wrap=True)


def _check_options(
    report: Path | None,
    time_limit: float,
    runs: int | None,
    sweep: str | None,
    workers: int | None,
    scheduler: str | None,
) -> None:
    if not (math.isfinite(time_limit) and time_limit >= 0):
        raise InputError(f"--time-limit {time_limit:g}: must be a number of seconds, 0 or more")
    for flag, value in (("--sweep", sweep), ("--workers", workers), ("--scheduler", scheduler)):
        if value is not None and runs is None:
            raise InputError(f"{flag}: this applies only with --runs")
    if workers is not None and scheduler is not None:
        raise InputError(
            "--workers: the cluster at --scheduler has its own workers; give only one of the two"
        )
    check_report(report)


def _show(lead: str, tables: "list[StudyTable]", warnings: list[str]) -> None:
    out.print(lead)
    for table in tables:
        print_table(*table)
    for warning in warnings:
        out.print(f"Warning: {warning}")
