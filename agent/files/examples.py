"""The example sites, which ship with the program."""

from pathlib import Path


def examples_folder() -> Path:
    """`config/`: inside the package when installed from a wheel, and beside it in a clone."""
    package = Path(__file__).resolve().parents[1]
    return package / "config" if (package / "config").is_dir() else package.parent / "config"
