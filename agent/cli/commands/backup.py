"""`sitepilot backup`: a consistent copy of the state folder and the site file."""

from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import SiteArgument, StateDirOption, out, state_folder
from agent.files.text import read_bytes
from agent.history.output import new_folder
from models.errors import InputError


def backup(
    site_path: SiteArgument,
    target: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new folder for the copy.")],
    state_dir: StateDirOption = None,
) -> None:
    """Copy the store, logins, certificates and site file. The agent may be running."""
    from agent.history.backup import copy_state

    # Not parsed: a site file that is being mended must not stand in the way of a backup.
    site, folder = read_bytes(site_path), state_folder(site_path, state_dir)
    if target.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{target}: a backup must lie outside the state folder {folder}")
    with new_folder(target, 0o700) as draft:
        copy_state(folder, draft)
        (draft / "site.toml").unlink(missing_ok=True)
        (draft / "site.toml").write_bytes(site)
    out.print(f"Copied {folder} to {target}. The copy holds private keys; keep it safe.", soft_wrap=True)


def register(app: typer.Typer) -> None:
    app.command()(backup)
