"""Large sites join hours with like prices into one step. The second method is a step for every hour."""

import numpy as np
import pytest
from pytest import approx

from agent.guard import faults
from models.dispatch import grid
from models.dispatch.dispatcher import Dispatcher
from models.site import Site
from tests.support.random_sites import calm_state

PRICES = [40 + hour % 3 + 300 * (17 <= hour % 24 < 20) for hour in range(84)]


def advised(demand):
    data = {
        "site": {"name": "Cells", "timezone": "UTC"},
        "series": {"power_price": {}},
        "utilities": {"power": {"buy": {"price": "power_price", "max": 22}, "demand": demand}},
        "products": {"p": {"margin": 200, "max_sales": 8, "tank": {"max": 60}}},
        "areas": {"cells": {"product": "p", "min_rate": 2, "max_rate": 10, "utilities": {"power": 2}}},
    }
    site = Site.parse(data, "site")
    state = calm_state(site, {"cells": 8}, series={"power_price": PRICES})
    dispatcher = Dispatcher(site)
    advice = dispatcher.solve(state)
    assert not faults(site, state, advice)
    return advice, len(grid.step_edges(dispatcher.horizon(state)))


def worth(advice):
    """The day's profit, with the stock at its end at what its power costs off the peak."""
    return sum(advice.profit) + 2 * 41 * advice.levels["p"][-1]


@pytest.mark.parametrize("demand", [0, {"00:00": 0, "05:00": 8, "06:00": 0}])
def test_joined_hours_keep_the_price_peak_and_every_limit(monkeypatch, demand):
    hourly, steps = advised(demand)
    monkeypatch.setattr(grid, "PRICE_SIZE", 1)
    joined, fewer = advised(demand)
    assert fewer < steps / 2 and joined.status == "optimal"
    assert max(joined.rates["cells"][17:20]) == approx(max(hourly.rates["cells"][17:20]))
    assert np.all(np.array(joined.bought["power"]) <= 22 + 1e-6)
    assert worth(joined) == approx(worth(hourly), rel=0.005)
