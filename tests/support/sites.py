"""A site small enough to work out on paper."""

import copy
from datetime import UTC, datetime

from agent.files.site import SiteFile

MIDNIGHT = datetime(2027, 1, 4, tzinfo=UTC)
SMALL = {
    "site": {"name": "Small", "timezone": "UTC"},
    "utilities": {"steam": {"capacity": 30}},
    "products": {
        "base": {"margin": 1, "max_sales": 20, "tank": {"min": 10, "max": 100}},
        "resin": {"margin": 5},
    },
    "areas": {
        "maker": {"product": "base", "min_rate": 4, "max_rate": 10, "utilities": {"steam": 1}},
        "user": {
            "product": "resin",
            "min_rate": 2,
            "max_rate": 5,
            "max_step": 1,
            "startup_hours": 6,
            "inputs": {"base": 1},
            "utilities": {"steam": 4},
        },
    },
}


def merged(data, changes):
    """`data` with `changes` laid over it, table by table. None removes a key."""
    data = copy.deepcopy(data)
    for key, value in changes.items():
        if value is None:
            data.pop(key, None)
        elif isinstance(value, dict) and isinstance(data.get(key), dict):
            data[key] = merged(data[key], value)
        else:
            data[key] = value
    return data


def small_site(**changes):
    return SiteFile.parse(merged(SMALL, changes), "site.toml")
