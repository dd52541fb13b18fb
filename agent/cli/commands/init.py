"""`sitepilot init`: a starter site."""

import shlex
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import JsonOption, print_json

_HOLDS = {
    "site.toml": "the site, with constructed figures: replace them with yours",
    "site.schema.json": "lets an editor complete and explain the keys of site.toml",
    "orders.csv": "a month of orders and forecasts",
    "prices.csv": "a week of hourly power prices",
    "history.csv": "three weeks from a historian",
    "state.json": "the plant at one moment, in a steam shortage",
    "scenario.toml": "three days with a steam shortage",
}
_TRY = (
    "check site.toml",
    "fit site.toml history.csv --out fitted.toml --report fit.html",
    "advise fitted.toml --state state.json",
    "plan fitted.toml --state state.json",
    "study fitted.toml --scenario scenario.toml --report study.html",
    "report fitted.toml history.csv --report report.html",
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
    print(f"Wrote in {folder}:\n")
    for name, holds in _HOLDS.items():
        print(f"  {name:<18}{holds}")
    print(f"\nTry, in this order:\n\n  cd {shlex.quote(str(folder))}")
    for command in _TRY:
        print(f"  sitepilot {command}")


def register(app: typer.Typer) -> None:
    app.command()(init)
