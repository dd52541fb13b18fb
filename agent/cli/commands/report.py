"""`sitepilot report`: what happened in a period, and what it cost."""

from pathlib import Path
from typing import Annotated

import typer

from agent.cli import history_input as given
from agent.cli.common import JsonOption, SiteArgument, StateDirOption, check_report, err, print_json


def report(
    site_path: SiteArgument,
    files: given.FilesArgument = None,
    start: given.FromOption = None,
    end: given.ToOption = None,
    page: given.ReportOption = None,
    scenario: Annotated[
        Path | None,
        typer.Option("--scenario-out", help="Write the shortages here, as a scenario for `study`."),
    ] = None,
    as_json: JsonOption = False,
    state_dir: StateDirOption = None,
    zone: given.ZoneOption = None,
    date_order: given.OrderOption = None,
    decimal: given.DecimalOption = None,
    good: given.GoodOption = None,
) -> None:
    """Show a period's shortages and what they cost, from a historian's exports or the agent's own history."""
    from agent.files.site import load_site
    from agent.reports import period_tables as tables
    from agent.reports.history_tables import tags_listing
    from agent.reports.period_page import period_page
    from models.fit.review import review_period
    from models.formulation.steady import steady_state

    options = given.HistoryOptions(site_path, files, start, end, zone, date_order, decimal, good, state_dir)
    options.check_target("--scenario-out", scenario)
    check_report(page)
    site = load_site(site_path)
    history, plans, warnings = options.load(site, quiet=as_json)
    review = review_period(history, plans, steady_state(site, history.series_means()).rates)
    warnings += tables.review_warnings(review)
    if page is not None:
        period_page(review, warnings).write(page)
    if scenario is not None:
        text, left_out = tables.scenario_text(review)
        given.write_text(scenario, text)
        warnings += left_out
    if as_json:
        print_json(tables.review_json(review) | {"warnings": warnings})
    else:
        listings = (
            tables.shortages_listing,
            tables.utilities_listing,
            tables.areas_listing,
            tables.plan_listing,
        )
        lines = [tables.lead(review), *tables.headline(review)]
        given.show(lines, [*(listing(review) for listing in listings), tags_listing(history)], warnings)
    for what, path in (("report", page), ("scenario", scenario)):
        if path is not None:
            err.print(f"The {what} is in {path}", soft_wrap=True)


def register(app: typer.Typer) -> None:
    app.command()(report)
