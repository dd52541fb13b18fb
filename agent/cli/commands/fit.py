"""`sitepilot fit`: the site file's figures, from history."""

from pathlib import Path
from typing import Annotated

import typer

from agent.cli import history_input as given
from agent.cli.common import JsonOption, SiteArgument, StateDirOption, check_report, err, print_json


def fit(
    site_path: SiteArgument,
    files: given.FilesArgument = None,
    target: Annotated[
        Path | None, typer.Option("--out", help="Write a site file with the fitted figures here.")
    ] = None,
    report: given.ReportOption = None,
    start: given.FromOption = None,
    end: given.ToOption = None,
    as_json: JsonOption = False,
    state_dir: StateDirOption = None,
    zone: given.ZoneOption = None,
    date_order: given.OrderOption = None,
    decimal: given.DecimalOption = None,
    good: given.GoodOption = None,
) -> None:
    """Fit the site's figures to a historian's exports, or to the agent's own history."""
    from agent.files.site import load_site
    from agent.files.site_edits import edited_site
    from agent.reports.fit_page import fit_page
    from agent.reports.fit_tables import fit_json, fit_lead, fit_listings, fit_warnings
    from agent.reports.history_tables import tags_listing
    from models.fit.fitting import fit_site

    options = given.HistoryOptions(site_path, files, start, end, zone, date_order, decimal, good, state_dir)
    options.check_target("--out", target)
    check_report(report)
    site = load_site(site_path)
    history, _, warnings = options.load(site, quiet=as_json)
    found = fit_site(history)
    warnings += fit_warnings(history, found)
    if target is not None:
        given.write_text(target, edited_site(site_path, site, found.changes(), target))
    if report is not None:
        fit_page(history, found, warnings).write(report)
    if as_json:
        print_json(fit_json(history, found) | {"warnings": warnings})
    else:
        given.show([fit_lead(history, found)], [tags_listing(history), *fit_listings(found)], warnings)
    for what, path in (("fitted site file", target), ("report", report)):
        if path is not None:
            err.print(f"The {what} is in {path}", soft_wrap=True)


def register(app: typer.Typer) -> None:
    app.command()(fit)
