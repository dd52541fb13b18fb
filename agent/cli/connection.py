"""What the commands that connect to the DCS share, and the part of `sitepilot check` that does."""

import asyncio
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len, set_cell_size
from rich.text import Text

from agent.files.settings.opcua import OpcuaSettings
from agent.files.site import SiteFile
from agent.terminal import out
from models.errors import InputError

if TYPE_CHECKING:
    from agent.opcua.inspection import Inspection

WIDEST_COLUMN = 60
"""Characters. A longer cell pushes the rest of its own line along, and no other."""


def require_certificate(settings: OpcuaSettings, state_dir: Path) -> None:
    """These commands write nothing, so they do not make one."""
    from agent.opcua.certificates import identity_path
    from agent.opcua.errors import LinkError

    if settings.security != "none" and not identity_path(state_dir).exists():
        raise LinkError(
            f"{state_dir} has no certificate of ours; run `sitepilot certificate create` first, "
            "or give the agent's --state-dir"
        )


def add_connection(result: dict[str, Any], site: SiteFile, site_path: Path, state_dir: Path) -> None:
    from agent.opcua.errors import LinkError
    from agent.opcua.inspection import inspect
    from agent.opcua.timing import Timing

    if (settings := site.opcua) is None:
        raise InputError(f"{site_path}: opcua: this table is required for --connect")
    try:
        require_certificate(settings, state_dir)
    except LinkError as error:
        result.update(ok=False, problem=str(error), security=None, tags=[], servers=[])
        return
    servers = [
        asyncio.run(inspect(site, address, state_dir, Timing.of(settings))) for address in settings.endpoints
    ]
    chosen = max(servers, key=lambda s: (bool(s.tags), not _faults(s), s.service_level or 0))
    problems = []
    for server in servers:
        name = f"{server.endpoint}: " if len(servers) > 1 else ""
        problem, warnings = _verdict(server, standby=server is not chosen)
        problems += [problem if server.endpoint in problem else name + problem] if problem else []
        result["warnings"] += [name + warning for warning in warnings]
    result.update(ok=not problems, problem="; ".join(problems) or None, security=chosen.security)
    result["tags"] = [asdict(tag) for tag in chosen.tags]
    result["servers"] = [
        {"endpoint": s.endpoint, "service_level": s.service_level, "problem": s.problem or s.unfit}
        | {"faults": _faults(s)}
        for s in servers
    ]


def _faults(server: "Inspection") -> dict[str, str]:
    return {tag.signal: tag.problem for tag in server.tags if tag.problem}


def _verdict(server: "Inspection", *, standby: bool) -> tuple[str | None, list[str]]:
    """Its problem and its warnings. A standby may have no data until its turn comes, if it says so."""
    from agent.opcua.session import HEALTHY_LEVEL

    problem, faults = server.problem or server.unfit, _faults(server)
    if faults:
        problem = f"{len(faults)} of {len(server.tags)} tags cannot be used as they are"
    if faults and standby:  # whose tags are not listed
        problem = f"{problem}, such as " + next(f"{name}: {why}" for name, why in faults.items())
    if (
        standby
        and problem
        and not server.problem
        and (server.unfit or (server.service_level or 0) < HEALTHY_LEVEL)
    ):
        return None, [*server.warnings, problem]
    if server.unfit and server.service_level == 0:
        problem = f"{problem}; if this server shows 0 at all times, set opcua.use_service_level = false"
    return problem, server.warnings


def show_tags(tags: list[dict[str, Any]]) -> None:
    rows = [("Signal", "Node", "Use", "Type", "Access", "Raw", "Unit", "Value", "Result")]
    for tag in tags:
        raw, value = ("-" if tag[key] is None else f"{tag[key]:.6g}" for key in ("raw", "value"))
        remarks = [f"FAULT: {tag['problem']}" if tag["problem"] else "ok", *tag["notes"]]
        remarks += [f"nearest: {', '.join(tag['nearest'])}"] if tag["nearest"] else []
        kind, access, unit = (tag[key] or "-" for key in ("type", "access", "unit"))
        use = "output" if tag["output"] else "input"
        rows.append((tag["signal"], tag["node"], use, kind, access, raw, unit, value, "; ".join(remarks)))
    out.print()
    show_rows(rows, ["red" if tag["problem"] else "" for tag in tags])


def show_rows(rows: Sequence[Sequence[str]], styles: Sequence[str] = ()) -> None:
    """A heading and one line a row, never wrapped or cut, so that it can be searched and pasted."""
    widths = [min(max(map(cell_len, column)), WIDEST_COLUMN) for column in zip(*rows, strict=True)]
    lines = []
    for row, style in zip(rows, ["bold", *(styles or [""] * (len(rows) - 1))], strict=True):
        cells = [
            set_cell_size(cell, max(width, cell_len(cell))) for cell, width in zip(row, widths, strict=True)
        ]
        lines.append(Text("  ".join(cells).rstrip(), style))
    out.print(Text("\n").join(lines), soft_wrap=True)
