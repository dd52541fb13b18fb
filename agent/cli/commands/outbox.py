"""`sitepilot outbox`: what waits for InfluxDB, and what it refused."""

from typing import Annotated

import typer

from agent.cli.common import (
    JsonOption,
    SiteArgument,
    StateDirOption,
    data_on_stdout,
    out,
    print_json,
    state_folder,
)
from agent.files.text import read_bytes
from models.errors import InputError

_MEANINGS = {
    "waiting": "points wait for InfluxDB",
    "set_aside": "points were refused, and are set aside",
    "delivered": "points have been delivered",
    "lost": "points have been lost",
    "stored": "points are in the embedded store",
    "bytes": "bytes are in use",
}


def outbox(
    site_path: SiteArgument,
    rejected: Annotated[
        bool, typer.Option("--rejected", help="Print the points set aside, as line protocol.")
    ] = False,
    resend: Annotated[
        bool, typer.Option("--resend", help="Offer the points set aside to InfluxDB again.")
    ] = False,
    state_dir: StateDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show how delivery to InfluxDB stands, and see or resend what it refused. The agent may be running."""
    from agent.history.outbox import mark_for_resending, rejected_lines, summary
    from agent.history.reading import open_store

    if rejected and (resend or as_json):
        raise InputError("--rejected prints line protocol alone, so it cannot go with --resend or --json")
    read_bytes(site_path)  # a mistyped path would lead to the wrong state folder
    with open_store(state_folder(site_path, state_dir)) as db:
        if rejected:
            data_on_stdout()
            for lines in rejected_lines(db):
                print(lines)
            return
        result = summary(db)
        if resend:
            result["resent"] = mark_for_resending(db)
    if as_json:
        print_json(result)
        return
    for key, meaning in _MEANINGS.items():
        out.print(f"{result[key]:>15,} {meaning}")
    if result["reasons"]:
        out.print("\nThe commonest reasons for refusal:")
    for entry in result["reasons"]:
        out.print(f"{entry['points']:>15,} {entry['reason']}", soft_wrap=True)
    if resend:
        out.print(f"\nThe agent will send {result['resent']:,} points again, now or when it next starts.")


def register(app: typer.Typer) -> None:
    app.command()(outbox)
