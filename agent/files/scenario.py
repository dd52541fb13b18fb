"""Scenario files."""

from pathlib import Path

from agent.files.keys import SitePath
from agent.files.text import read_toml
from models.site import Site
from models.study.scenario import Scenario


class ScenarioFile(Scenario):
    orders: SitePath | None = None


def load_scenario(path: Path, site: Site) -> ScenarioFile:
    return ScenarioFile.parse(read_toml(path), str(path), site=site, folder=path.absolute().parent)
