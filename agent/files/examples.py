"""The example sites, which ship with the program."""

import re
from datetime import date
from pathlib import Path

from models.errors import InputError

FIRST_DAY = date(2027, 1, 4)
"""The day on which the starter's and the demo's orders and prices begin, as they are shipped."""
SCHEMA_FILE = "site.schema.json"


def examples_folder() -> Path:
    """`config/`: inside the package when installed from a wheel, and beside it in a clone."""
    package = Path(__file__).resolve().parents[1]
    return package / "config" if (package / "config").is_dir() else package.parent / "config"


def copy_example(name: str, folder: Path, today: date) -> list[Path]:
    """Copy an example's files into `folder`, with every date moved so that its orders begin `today`."""
    return _write(folder, _texts(name, today))


def write_starter(folder: Path, today: date) -> list[Path]:
    """Copy the starter site, and give it a schema, which editors find by the site file's first line."""
    from agent.files.site_schema import site_schema_text

    texts = _texts("starter", today) | {SCHEMA_FILE: site_schema_text()}
    texts["site.toml"] = f"#:schema ./{SCHEMA_FILE}\n\n{texts['site.toml']}"
    return _write(folder, texts)


def _texts(name: str, today: date) -> dict[str, str]:
    def moved(found: re.Match[str]) -> str:
        return (date.fromisoformat(found[0]) + (today - FIRST_DAY)).isoformat()

    return {
        path.name: re.sub(r"\d{4}-\d\d-\d\d", moved, path.read_text(encoding="utf-8"))
        for path in (examples_folder() / name).iterdir()
        if path.is_file()
    }


def _write(folder: Path, texts: dict[str, str]) -> list[Path]:
    targets = [folder / name for name in sorted(texts)]
    for target in targets:
        if target.exists():
            raise InputError(f"{target}: already exists, and is not overwritten; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for target in targets:
            target.write_text(texts[target.name], encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    return targets
