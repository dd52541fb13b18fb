"""Writing the scheduler's rate and transition tables, and the trajectories behind them."""

import csv
import io
import json
from collections.abc import Iterable
from pathlib import Path

from agent.files.grades.reactor import TRAJECTORIES, load_recipes
from agent.files.text import read_text
from models.errors import InputError
from models.grades.recipes import PRODUCTION, Recipes

_TABLES = ("rates", "transitions")


def require_room(folder: Path) -> None:
    """Refuse a folder where writing would replace tables that someone made or edited."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is not a folder")
    present = [path for path in folder.glob("*.*") if path.stem.lower() in _TABLES and path.suffix != ".html"]
    ours = tables(load_recipes(folder)) if (folder / TRAJECTORIES).exists() else {}
    for path in sorted(present):
        if path.name not in ours or read_text(path) != ours[path.name]:
            raise InputError(
                f"{path}: was not written by this command, or has been edited since; "
                "move it away, or choose another folder with --out"
            )


def write_recipes(folder: Path, recipes: Recipes) -> list[Path]:
    """Write all three files in full before any of them takes the place of an old one."""
    texts = {folder / name: text for name, text in (tables(recipes) | {TRAJECTORIES: _json(recipes)}).items()}
    drafts = {path: path.with_name(f".{path.name}.new") for path in texts}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            drafts[path].write_text(text, encoding="utf-8")
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    return list(texts)


def tables(recipes: Recipes) -> dict[str, str]:
    flows = [PRODUCTION, *recipes.materials]
    rates = [[name, *(grade.values[flow] for flow in flows)] for name, grade in recipes.grades.items()]
    changes = [
        [
            *(change.source, change.target, change.mode, change.hours),
            *(change.outcome.on_spec_from, change.outcome.on_spec_to, change.outcome.off_spec),
            *(change.outcome.used[material] for material in recipes.materials),
        ]
        for change in recipes.transitions
    ]
    made = ["from", "to", "mode", "hours", "on_spec_from_kg", "on_spec_to_kg", "off_spec_kg"]
    return {
        "rates.csv": _csv([["grade", *(f"{flow}_kg_h" for flow in flows)], *rates]),
        "transitions.csv": _csv([made + [f"{material}_kg" for material in recipes.materials], *changes]),
    }


def _csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"{cell:.5f}".rstrip("0").rstrip(".") if isinstance(cell, float) else cell for cell in row]
        for row in rows
    )
    return text.getvalue()


def _json(recipes: Recipes) -> str:
    """A line per transition, which keeps the file short and its differences readable."""
    head = json.dumps(recipes.model_dump(exclude={"transitions"}), indent=1).removesuffix("\n}")
    lines = ",\n".join(f"  {change.model_dump_json()}" for change in recipes.transitions)
    return f'{head},\n "transitions": [\n{lines}\n ]\n}}\n'
