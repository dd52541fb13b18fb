"""`sitepilot bundle`: one solve's inputs and result, for reproducing it offline."""

from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import SiteArgument, StateDirOption, out, state_folder
from agent.files.site import load_site
from agent.history.output import new_folder, time_option
from models.errors import InputError

LISTED = 40


def bundle(
    site_path: SiteArgument,
    target: Annotated[
        Path | None, typer.Argument(metavar="FOLDER", help="A new folder for the files.")
    ] = None,
    plan: Annotated[bool, typer.Option("--plan", help="A daily plan, in place of a dispatch.")] = False,
    at: Annotated[
        str | None, typer.Option(help="The last solve up to this time. Default: the latest.")
    ] = None,
    number: Annotated[
        int | None, typer.Option("--id", min=0, max=2**63 - 1, help="As --list shows it.")
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="List saved solves, and write nothing.")] = False,
    state_dir: StateDirOption = None,
) -> None:
    """Save one solve's inputs and result, without secrets, as files that `advise` or `plan` reads."""
    from agent.history.bundle import COMMANDS, saved_solves, write_bundle
    from agent.history.reading import moment, open_store

    if listing == (target is not None):
        raise InputError("give either a FOLDER for the bundle, or --list")
    if number is not None and (at or listing):
        raise InputError("--id names one solve, so it cannot go with --at or --list")
    site, kind = load_site(site_path), "plan" if plan else "dispatch"

    def local(time_ns: int) -> str:
        return moment(time_ns).astimezone(site.zone).isoformat(timespec="seconds")

    with open_store(state_folder(site_path, state_dir)) as db:
        # Times are shown in whole seconds, so one that is typed back takes in its whole second.
        until_ns = time_option("--at", at, site) + 999_999_999 if at else None
        found = saved_solves(db, kind, until_ns, LISTED)
        if not found and number is None:
            raise InputError(f"no {kind} is saved" + (f" from {at} or earlier" if at else ""))
        if target is None:
            out.print(f"{'Id':>12}  {'Time':<25}  Status")
            for saved in found:
                out.print(f"{saved.id:>12}  {local(saved.time_ns)}  {saved.status}")
            return
        with new_folder(target) as draft:
            saved = write_bundle(db, found[0].id if number is None else number, draft)
    out.print(
        f"{target} holds the {saved.kind} of {local(saved.time_ns)}. To repeat it, run there:", soft_wrap=True
    )
    out.print(f"  {COMMANDS[saved.kind]}", soft_wrap=True)


def register(app: typer.Typer) -> None:
    app.command()(bundle)
