"""Arguments and output that the commands share."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

# Markup is off so that users' text stays text. Style with rich.text.Text.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, and nothing else, on stdout.")
]
StateDirOption = Annotated[
    Path | None,
    typer.Option(
        "--state-dir",
        help="The agent's own folder. Default: $STATE_DIRECTORY, else sitepilot-state beside the site file.",
    ),
]
ClockOption = Annotated[
    str | None, typer.Option("--clock", help="Share a simulator's fast clock, as `simulate` prints it.")
]


def state_folder(site_path: Path, given: Path | None) -> Path:
    from_systemd = os.environ.get("STATE_DIRECTORY", "").split(":")[0]
    return given or (Path(from_systemd) if from_systemd else site_path.parent / "sitepilot-state")


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))
