"""`sitepilot grades ...`"""

import typer


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Schedule a multi-grade plant and its grade changes.")
    app.add_typer(group, name="grades")
