"""`sitepilot check`"""

import asyncio
import os
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.cells import cell_len, set_cell_size
from rich.table import Column, Table
from rich.text import Text

from agent.cli.common import JsonOption, SiteArgument, StateDirOption, err, out, print_json, state_folder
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
    """Validate a site file and its order file. Writes nothing, here or to the DCS."""
    site = load_site(site_path)
    _check_node_ids(site, site_path)
    result = _offline(site, site_path)
    if connect:
        _add_connection(result, site, site_path, state_folder(site_path, state_dir))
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


def _offline(site: SiteFile, site_path: Path) -> dict[str, Any]:
    from agent.files.orders import read_orders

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
        "warnings": [
            *(orders.warnings if orders else ()),
            *_warnings(site, site_path),
            *_check_grades(site, site_path),
        ],
    }


def _check_grades(site: SiteFile, site_path: Path) -> list[str]:
    """Read each multi-grade area's files as the agent would. Returns warnings."""
    warnings = []
    for line in load_multi_grades(site, f"{site_path}: "):
        from agent.files.grade_line import NOT_THE_SIMULATOR, read_market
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
    return warnings


def _add_connection(result: dict[str, Any], site: SiteFile, site_path: Path, state_dir: Path) -> None:
    from agent.opcua.certificates import identity_path
    from agent.opcua.errors import LinkError
    from agent.opcua.inspection import inspect
    from agent.opcua.timing import Timing

    if site.opcua is None:
        raise InputError(f"{site_path}: opcua: this table is required for --connect")
    try:
        if site.opcua.security != "none" and not identity_path(state_dir).exists():
            raise LinkError(
                f"{state_dir} has no certificate of ours; run `sitepilot certificate create` first, "
                "or give the agent's --state-dir"
            )
        found = asyncio.run(inspect(site, state_dir, Timing()))
    except LinkError as error:
        result.update(ok=False, problem=str(error), security=None, tags=[])
        return
    result.update(security=found.security, tags=[asdict(tag) for tag in found.tags])
    result["warnings"] += found.warnings
    if faulty := sum(tag.problem is not None for tag in found.tags):
        result.update(ok=False, problem=f"{faulty} of {len(found.tags)} tags cannot be used as they are")


def _show(result: dict[str, Any], site: SiteFile, site_path: Path) -> None:
    out.print(f"{site_path} is valid.", soft_wrap=True)
    summary = Table.grid(Column(), Column(overflow="fold"), padding=(0, 2))
    orders = f"{site.orders.file}, lines: {result['order_lines']}" if site.orders.file else None
    security = site.opcua and (result.get("security") or site.opcua.security)
    for row in (
        ("Site", f"{site.site.name} ({site.site.timezone}, day starts at {site.site.day_start:%H:%M})"),
        ("Model", ", ".join(f"{key}: {result[key]}" for key in ("areas", "products", "utilities"))),
        ("Tags", f"{result['inputs']} read, {result['outputs']} written"),
        ("Orders", orders or "none, so the steady state is the reference"),
        ("DCS", f"{site.opcua.endpoint}, security: {security}" if site.opcua else "none"),
        ("History", site.history.url or "the embedded store only"),
    ):
        summary.add_row(*row)
    out.print(summary)
    if result.get("tags"):
        _show_tags(result["tags"])
    for warning in result["warnings"]:
        err.print(f"Warning: {warning}", soft_wrap=True)


def _show_tags(tags: list[dict[str, Any]]) -> None:
    """One line a tag, never wrapped or cut, so that the list can be searched and pasted into a report."""
    rows: list[tuple[str, ...]] = [("Signal", "Node", "Use", "Type", "Access", "Raw", "Value", "Result")]
    for tag in tags:
        numbers = ["-" if tag[key] is None else f"{tag[key]:.6g}" for key in ("raw", "value")]
        verdict = f"FAULT: {tag['problem']}" if tag["problem"] else "; ".join(["ok", *tag["notes"]])
        use = "output" if tag["output"] else "input"
        rows.append(
            (tag["signal"], tag["node"], use, tag["type"] or "-", tag["access"] or "-", *numbers, verdict)
        )
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = Text()
    for row in rows:
        line = "  ".join([*map(set_cell_size, row[:-1], widths), row[-1]])
        lines.append(f"\n{line}", "bold" if row is rows[0] else "red" if row[-1].startswith("FAULT") else "")
    out.print(lines, soft_wrap=True)
