"""Gathers the commands, and lays out their help."""

import importlib
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from agent.cli import commands

GROUPS = {
    "Start here": ("demo", "init", "check", "schema"),
    "Plan and study, with no plant": ("orders", "plan", "advise", "study", "grades"),
    "Learn from history": ("fit", "report"),
    "Connect and run": ("simulate", "browse", "certificate", "run", "operator", "nodes"),
    "Look after the agent's data": ("export", "outbox", "bundle", "backup"),
}
"""As `--help` lists them. Each name is a module of `agent.cli.commands`."""
_GROUP_OF = {name: group for group, names in GROUPS.items() for name in names}


def _bare_flags(parameters: list[Any]) -> list[Any]:
    """Typer would show `<bool>` after each flag, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


class _Root(_Group):
    def list_commands(self, ctx: Any) -> list[str]:
        return [name for name in _GROUP_OF if name in self.commands]

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        command: Any = super().get_command(ctx, cmd_name)
        if command is not None:
            command.rich_help_panel = _GROUP_OF[cmd_name]
        return command


def _use_our_help(app: typer.Typer) -> None:
    for command in app.registered_commands:
        command.cls = _Command
    for group in app.registered_groups:
        assert group.typer_instance is not None
        group.cls = _Group
        _use_our_help(group.typer_instance)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"sitepilot {version('sitepilot')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plans a chemical site's production, and advises each area what to make when utilities fall short."""


def build_app(first_word: str = "") -> typer.Typer:
    """If the command line's first word is a command, only that one is loaded."""
    app = typer.Typer(
        cls=_Root, callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for name in [first_word] if first_word in _GROUP_OF else _GROUP_OF:
        importlib.import_module(f"{commands.__name__}.{name}").register(app)
    _use_our_help(app)
    return app
