"""Gathers the commands."""

import importlib
import pkgutil
from importlib.metadata import version
from typing import Annotated

import typer

from agent.cli import commands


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
