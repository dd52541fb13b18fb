"""The example sites and their independently computed results."""

import json
from pathlib import Path

from agent.files.site import load_site

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "tests" / "data"
EXPECTED = json.loads((DATA / "expected.json").read_text())


def case_path(name):
    """`name` is as in expected.json, such as "two-areas/site.toml" or "site-10/orders.csv"."""
    if name.startswith("site-"):
        return ROOT / "benchmarks" / "sites" / name
    return DATA / "sites" / name if (DATA / "sites" / name).exists() else ROOT / "config" / name


def case_site(name):
    return load_site(case_path(name))
