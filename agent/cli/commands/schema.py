"""`sitepilot schema`"""

import typer


def schema() -> None:
    """Print the site file's JSON Schema, with which an editor completes, explains and checks keys."""
    from agent.files.site_schema import site_schema_text

    print(site_schema_text(), end="")


def register(app: typer.Typer) -> None:
    app.command()(schema)
