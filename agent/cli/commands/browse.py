"""`sitepilot browse`"""

import asyncio
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from agent.cli.common import JsonOption, SiteArgument, StateDirOption, print_json, state_folder
from agent.cli.connection import require_certificate, show_rows
from agent.files.settings.opcua import OpcuaSettings
from agent.files.site import SiteFile, load_site
from agent.logs import one_line
from agent.terminal import err, out
from models.errors import InputError
from models.schema import shown

if TYPE_CHECKING:
    from agent.opcua.session import DcsSession


def register(app: typer.Typer) -> None:
    app.command()(browse)


def browse(
    site_path: SiteArgument,
    text: Annotated[str, typer.Argument(metavar="TEXT", help="In any letter case. Default: list all.")] = "",
    limit: Annotated[int, typer.Option(min=1, help="The most variables to list.")] = 10_000,
    state_dir: StateDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the DCS's variables whose name, description or id holds the text. Writes nothing."""
    site, folder = load_site(site_path), state_folder(site_path, state_dir)
    if site.opcua is None:
        raise InputError(f"{site_path}: opcua: this table is required in order to reach the server")
    require_certificate(site.opcua, folder)
    result = asyncio.run(_from_either(site, site.opcua, folder, text, limit))
    if as_json:
        print_json(result)
        return
    if result["variables"]:
        heading = ("Id", "Name", "Type", "Unit", "Access", "Value", "Description")
        show_rows([heading, *map(_cells, result["variables"])])
    else:
        out.print(f"No variable holds {shown(text)}." if text else "The server shows no variables.")
    for warning in result["warnings"]:
        err.print(f"Warning: {warning}", soft_wrap=True)


async def _from_either(
    site: SiteFile, settings: OpcuaSettings, state_dir: Path, text: str, limit: int
) -> dict[str, Any]:
    """From the first server that has data, or else from one that at least answers."""
    from agent.opcua.errors import CALL_FAILURES, LinkError, describe
    from agent.opcua.session import open_session
    from agent.opcua.timing import Timing

    failures, waiting = [], [(endpoint, len(settings.endpoints) > 1) for endpoint in settings.endpoints]
    while waiting:
        endpoint, choosy = waiting.pop(0)
        try:
            async with open_session(
                site, endpoint, state_dir, Timing.of(settings), read_only=True
            ) as session:
                if not (choosy and session.unfit):
                    return await _list(session, text, limit)
                waiting.append((endpoint, False))
        except LinkError as error:
            failures.append(str(error))
        except CALL_FAILURES as error:
            failures.append(f"browsing {endpoint} was cut short: {describe(error)}")
    raise LinkError("; ".join(failures))


async def _list(session: "DcsSession", text: str, limit: int) -> dict[str, Any]:
    from agent.opcua.browsing import MOST_NODES, listing, matching, walk

    variables, whole = await walk(session)
    found = await matching(session, variables, text)
    rows = await listing(session, found[:limit])
    warnings = [session.unfit] if session.unfit else []
    if not whole:
        warnings.append(
            f"the server has more than {MOST_NODES:,} nodes, and only those nearest its top were searched"
        )
    if len(found) > limit:
        warnings.append(f"{limit} of {len(found)} variables are listed; give more text, or a higher --limit")
    if unread := sum(row.status is None for row in rows):
        warnings.append(f"the server was too slow to give {unread} of the values")
    return {"endpoint": session.endpoint, "variables": [asdict(row) for row in rows], "warnings": warnings}


def _cells(row: dict[str, Any]) -> tuple[str, ...]:
    value, states, status = row["value"], row["states"] or {}, row["status"]
    text = "-" if value is None else f"{value:.6g}" if isinstance(value, float) else shown(value)
    if isinstance(value, int) and value in states:
        text += f" ({states[value]})"
    if status and not status.startswith("Good"):
        text = status if value is None else f"{text} ({status})"
    listed = ", ".join(f"{number} = {name}" for number, name in states.items())
    description = "; ".join(part for part in (row["description"], listed) if part and part != row["name"])
    return (
        one_line(row["id"]),
        row["name"],
        row["type"] or "-",
        row["unit"] or "-",
        row["access"],
        text,
        description,
    )
