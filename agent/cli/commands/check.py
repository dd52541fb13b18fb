"""`sitepilot check`"""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Column, Table

from agent.cli.common import JsonOption, SiteArgument, StateDirOption, err, out, print_json, state_folder
from agent.cli.connection import add_connection, show_tags
from agent.files.caveats import local_time, readable_series, series_caveats, series_means, unused_keys
from agent.files.secrets import secret_path
from agent.files.site import SiteFile, load_live_site, load_multi_grades, load_site
from models.errors import InputError, SitepilotError


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(
    site_path: SiteArgument,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also show every tag's type, access and value on the DCS.")
    ] = False,
    state_dir: StateDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Validate a site file, its orders and series, and name what cannot work. Writes nothing anywhere."""
    site = load_site(site_path)
    _check_node_ids(site, site_path)
    _check_solver(site, site_path)
    result = _offline(site, site_path)
    if connect:
        add_connection(result, site, site_path, state_folder(site_path, state_dir))
    if as_json:
        print_json(result)
    else:
        _show(result, site, site_path)
    if not result["ok"]:
        raise SitepilotError(result["problem"])


def _check_node_ids(site: SiteFile, site_path: Path) -> None:
    """Names whose ids clash would keep the agent's HMI server from starting."""
    if site.hmi.opcua is None:
        return
    from agent.hmi.catalog import checked_catalog

    try:
        checked_catalog(site)
    except InputError as error:
        raise InputError(f"{site_path}: {error}") from None


def _check_solver(site: SiteFile, site_path: Path) -> None:
    if site.plan.solver != "highs":
        from models.solver.pyomo_bridge import solver_fault

        if fault := solver_fault(site.plan.solver):
            raise InputError(f"{site_path}: {fault}")


def _offline(site: SiteFile, site_path: Path) -> dict[str, Any]:
    from agent.files.orders import read_orders

    findings = _review(site, site_path)
    orders = read_orders(site.orders.file, site) if site.orders.file else None
    signals = site.signals()
    outputs = sum(signal.output for signal in signals)
    return {
        "ok": True,
        "problem": None,
        "site": site.site.name,
        "areas": len(site.areas),
        "products": len(site.products),
        "utilities": len(site.utilities),
        "inputs": len(signals) - outputs,
        "outputs": outputs,
        "order_lines": len(orders.lines) if orders else None,
        "series": {
            name: {"from": local_time(site, values.edges[0]), "to": local_time(site, values.known_until)}
            for name, values in readable_series(site).items()
        },
        "warnings": [
            *findings,
            *(orders.warnings if orders else ()),
            *_warnings(site, site_path),
            *_check_grades(site, site_path),
        ],
    }


def _review(site: SiteFile, site_path: Path) -> list[str]:
    """Refuses a site that cannot work, with every fault. Returns warnings."""
    from models.explain.review import review_site

    now = datetime.now(UTC)
    findings = review_site(site, series_means(site, now))
    faults = [f"{site_path}: {finding}" for finding in findings if finding.is_fault]
    for source in site.series.values():
        try:
            source.values  # noqa: B018
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults)))
    return [*map(str, findings), *series_caveats(site, now), *unused_keys(site)]


def _check_grades(site: SiteFile, site_path: Path) -> list[str]:
    """Read each multi-grade area's files as the agent would. Returns warnings."""
    warnings = []
    for line in load_multi_grades(site, f"{site_path}: "):
        from agent.files.grades.line import NOT_THE_SIMULATOR, read_market
        from models.grades.control import require_same_model

        try:
            read_market(line.settings, line.area, line.unit_kg, line.reactor)
            if line.reactor is not None:
                require_same_model(line.reactor.dynamics, line.reactor.recipes)
        except InputError as error:
            raise InputError(f"{site_path}: areas.{line.name}.grades: {error}") from None
        if line.reactor is not None and line.reactor.built_in:
            warnings.append(f"areas.{line.name}.grades: {NOT_THE_SIMULATOR}")
    return warnings


def _warnings(site: SiteFile, site_path: Path) -> list[str]:
    """What is valid here, but may stop the agent or surprise its users."""
    from agent.history.caveats import history_caveats

    warnings = []
    if site.opcua:
        try:
            load_live_site(site_path)
        except InputError as error:
            warnings.append(str(error))
    for table in ("opcua", "history", "hmi"):
        for key, path in getattr(site, table) or ():
            # Only a warning, since systemd may hand the service a file that this user cannot see.
            if isinstance(path, Path) and not os.access(secret_path(path), os.R_OK):
                warnings.append(f"{table}.{key}: {path} is missing, or this user cannot read it")
    if site.opcua and site.opcua.valid_tag and not site.opcua.sequence_tag:
        warnings.append("without opcua.sequence_tag, the DCS cannot tell when a set of values is complete")
    return warnings + history_caveats(site)


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _show(result: dict[str, Any], site: SiteFile, site_path: Path) -> None:
    out.print(f"{site_path} is valid.", soft_wrap=True)
    summary = Table.grid(Column(), Column(overflow="fold"), padding=(0, 2))
    orders = f"{_short(site.orders.file)}, lines: {result['order_lines']}" if site.orders.file else None
    security = site.opcua and (result.get("security") or site.opcua.security).replace("None", "none")
    for row in (
        ("Site", f"{site.site.name} ({site.site.timezone}, day starts at {site.site.day_start:%H:%M})"),
        ("Model", ", ".join(f"{key}: {result[key]}" for key in ("areas", "products", "utilities"))),
        ("Tags", f"{result['inputs']} read, {result['outputs']} written"),
        ("Orders", orders or "none, so the steady state is the reference"),
        *(("Series", f"{name}: {span['from']} to {span['to']}") for name, span in result["series"].items()),
        ("DCS", f"{site.opcua.addresses}, security: {security}" if site.opcua else "none"),
        ("History", site.history.url or "the embedded store only"),
    ):
        summary.add_row(*row)
    out.print(summary)
    if result.get("tags"):
        show_tags(result["tags"])
    for warning in result["warnings"]:
        err.print(f"Warning: {warning}", soft_wrap=True)
