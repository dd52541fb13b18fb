"""The example sites, which ship with the program."""

import re
from datetime import date
from pathlib import Path

from models.errors import InputError

FIRST_DAY = date(2027, 1, 4)
"""The day on which the starter's and the demo's orders and prices begin, as they are shipped."""


def examples_folder() -> Path:
    """`config/`: inside the package when installed from a wheel, and beside it in a clone."""
    package = Path(__file__).resolve().parents[1]
    return package / "config" if (package / "config").is_dir() else package.parent / "config"


def copy_example(name: str, folder: Path, today: date) -> list[Path]:
    """Copy an example's files into `folder`, with every date moved so that its orders begin `today`."""
    sources = sorted(path for path in (examples_folder() / name).iterdir() if path.is_file())
    for source in sources:
        if (folder / source.name).exists():
            raise InputError(
                f"{folder / source.name}: already exists, and is not overwritten; choose another folder"
            )

    def moved(found: re.Match[str]) -> str:
        return (date.fromisoformat(found[0]) + (today - FIRST_DAY)).isoformat()

    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            text = re.sub(r"\d{4}-\d\d-\d\d", moved, source.read_text(encoding="utf-8"))
            (folder / source.name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    return [folder / source.name for source in sources]
