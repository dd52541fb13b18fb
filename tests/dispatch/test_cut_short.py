"""A search for the stops that runs out of time."""

import pytest

from models.dispatch import search
from tests.dispatch.sites import advise, build, first


@pytest.mark.parametrize("large_rows", [search.LARGE_ROWS, 0])
def test_a_healthy_site_is_kept_running(monkeypatch, large_rows):
    """The dryer needs 40 t/h of steam, and so both boilers. The small one runs at a quarter of its range."""
    boiler = {"outputs": {"steam": 1}, "min_rate": 5, "start_cost": 300, "startup_hours": 3}
    data = {
        "site": {"name": "Dryer", "timezone": "UTC"},
        "utilities": {"steam": {"demand": 2}, "gas": {"buy": {"price": {"00:00": 30, "12:00": 40}}}},
        "products": {"salt": {"margin": 150}},
        "areas": {
            "main": boiler | {"max_rate": 36, "utilities": {"gas": 0.8}},
            "small": boiler | {"max_rate": 24, "utilities": {"gas": {"per_unit": 0.9, "fixed": 0.4}}},
            "dryer": {"product": "salt", "min_rate": 15, "max_rate": 40, "utilities": {"steam": 1}},
        },
    }
    monkeypatch.setattr(search, "SEARCH_SHARE", 1e-9)
    monkeypatch.setattr(search, "LARGE_ROWS", large_rows)
    rates = {"main": 36, "small": 6, "dryer": 39}
    advice = advise(build(data, {}), rates=rates)
    assert first(advice.rates) == pytest.approx(rates | {"dryer": 40})
