"""Print each dependency in pyproject.toml pinned to the lowest version that it allows, as pip constraints."""

import re
import sys
import tomllib
from pathlib import Path


def lowest(requirement: str) -> str:
    found = re.match(r"([\w.-]+)[^;]*?(?:>=|==|~=) *([\w.!]+)", requirement)
    if found is None:
        sys.exit(f"pyproject.toml: {requirement!r} has no lower bound; give the oldest version that works")
    return f"{found[1]}=={found[2]}"


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = [group for name, group in project["optional-dependencies"].items() if name != "dev"]
    print(*(lowest(entry) for group in (project["dependencies"], *extras) for entry in group), sep="\n")


if __name__ == "__main__":
    main()
