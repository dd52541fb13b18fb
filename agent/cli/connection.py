"""The part of `sitepilot check` that connects to the DCS."""

import asyncio
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.cells import cell_len, set_cell_size
from rich.text import Text

from agent.cli.common import out
from agent.files.site import SiteFile
from models.errors import InputError


def add_connection(result: dict[str, Any], site: SiteFile, site_path: Path, state_dir: Path) -> None:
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


def show_tags(tags: list[dict[str, Any]]) -> None:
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
