"""`sitepilot init`: a starter site."""

import shlex
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import JsonOption, print_json

_TRY = (
    "check site.toml",
    "advise site.toml --state state.json",
    "plan site.toml --state state.json --orders orders.csv",
    "study site.toml --scenario scenario.toml",
    "fit site.toml history.csv --out fitted.toml --report fit.html",
    "report site.toml history.csv --report report.html",
)


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write.")], as_json: JsonOption = False
) -> None:
    """Write a commented starter site, with orders, prices, a state, a scenario and a historian's export."""
    from agent.files.examples import examples_folder, write_starter
    from agent.files.site import load_site
    from models.days import plant_day

    today = plant_day(load_site(examples_folder() / "starter" / "site.toml"), datetime.now(UTC))
    files = write_starter(folder, today)
    if as_json:
        print_json({"files": [str(file) for file in files]})
        return
    print(
        f"Wrote {', '.join(file.name for file in files)} in {folder}. Try:\n\n  cd {shlex.quote(str(folder))}"
    )
    for command in _TRY:
        print(f"  sitepilot {command}")


def register(app: typer.Typer) -> None:
    app.command()(init)
