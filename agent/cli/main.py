"""The entry point: gathers the commands, and turns errors into one message and an exit code."""

import importlib
import io
import os
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from agent.cli import commands
from models.errors import InputError, SitepilotError


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sitepilot {version('sitepilot')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plans a chemical site's production, and advises each area what to make when utilities fall short."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    # Our matrices are small: more BLAS threads only cost memory and take cores from the other processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the locale cannot spell must not end the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app()(prog_name="sitepilot")
    except (SitepilotError, OSError) as error:
        print(f"sitepilot: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
