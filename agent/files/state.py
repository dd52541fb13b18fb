"""State files."""

from pathlib import Path

from agent.files.text import read_json
from models.site import Site
from models.state import State


def load_state(path: Path, site: Site) -> State:
    return State.parse(read_json(path), str(path), site=site)
