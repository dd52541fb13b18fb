"""`sitepilot operator`: the logins for the page and the OPC UA server."""

import getpass
import sys
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import JsonOption, SiteArgument, StateDirOption, out, print_json, state_folder
from agent.files.secrets import read_secret
from agent.files.site import load_site
from agent.logins.file import LoginFile
from models.errors import InputError

NameArgument = Annotated[str, typer.Argument(metavar="NAME", help="As the log will show it.")]


def _logins(site: Path, state_dir: Path | None) -> LoginFile:
    load_site(site)  # A mistyped path would put the logins where no agent looks.
    return LoginFile(state_folder(site, state_dir))


def _ask_password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline(1000).rstrip("\r\n")
    password = getpass.getpass("Password: ")
    if getpass.getpass("Again: ") != password:
        raise InputError("the two passwords differ")
    return password


def add(
    site: SiteArgument,
    name: NameArgument,
    viewer: Annotated[bool, typer.Option("--viewer", help="May read, and change nothing.")] = False,
    password_file: Annotated[
        Path | None, typer.Option(help="Holds the password. Default: ask, or read a line from a pipe.")
    ] = None,
    state_dir: StateDirOption = None,
) -> None:
    """Add a login, or give one a new password and role. A running agent follows at once."""
    logins = _logins(site, state_dir)
    password = read_secret(password_file) if password_file else _ask_password()
    new = logins.add(name, password, "viewer" if viewer else "operator")
    role = "a viewer" if viewer else "an operator"
    out.print(f"{'Added' if new else 'Replaced'} {name} as {role} in {logins.path}", soft_wrap=True)


def remove(site: SiteArgument, name: NameArgument, state_dir: StateDirOption = None) -> None:
    """Remove a login. Its open sessions lose their rights at once."""
    logins = _logins(site, state_dir)
    logins.remove(name)
    out.print(f"Removed {name} from {logins.path}", soft_wrap=True)


def show(site: SiteArgument, state_dir: StateDirOption = None, as_json: JsonOption = False) -> None:
    """List the logins."""
    logins = _logins(site, state_dir)
    roles = {name: login.role for name, login in logins.read().items()}
    if as_json:
        print_json({"logins": roles})
        return
    lines = [f"{role:<9} {name}" for name, role in roles.items()]
    out.print("\n".join(lines) or f"There are no logins in {logins.path}", soft_wrap=True)


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Logins for the page and the OPC UA server.")
    for name, command in (("add", add), ("remove", remove), ("list", show)):
        group.command(name)(command)
    app.add_typer(group, name="operator")
