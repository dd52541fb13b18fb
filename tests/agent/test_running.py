"""The area `user` has a `min_rate` of 2, and so counts as stopped below 1."""

import pytest

from agent.cycle.running import Running
from tests.support.sites import small_site


@pytest.mark.parametrize(
    ("rates", "asked_to_run", "changes"),
    [
        pytest.param([4, 0, 0, 4, 0, 4], True, [], id="spikes to zero"),
        pytest.param([4, 0, 0, 0, 0], True, [3], id="a trip"),
        pytest.param([0, 4, 4, 0, 0], False, [], id="a spike on a stopped area"),
        pytest.param([0, 3, 3, 3], False, [3], id="a start by hand"),
        pytest.param([0, 1.1, 1.1, 1.1, 0.9, 0.9, 0.9, 1.1, 2], True, [8], id="a ramp that wavers"),
        pytest.param([2, 0.9, 0.9, 0.9, 1.1, 1.1, 1.1, 0], False, [3], id="a stop that wavers"),
        pytest.param([0, 2.5, 0, 0, 0], True, [1, 4], id="a restart that trips at once"),
    ],
)
def test_with_a_reading_each_second_it_changes_only_when_the_area_does(rates, asked_to_run, changes):
    running = Running(small_site().areas["user"], rates[0], confirm_seconds=2)
    seen = [n for n, rate in enumerate(rates) if running.see(rate, n, asked_to_run=asked_to_run)]
    assert seen == changes
    assert (running.rate >= 1) == running.runs


def test_a_transmitter_that_comes_back_at_zero_is_no_trip():
    running = Running(small_site().areas["user"], 4, confirm_seconds=2)
    assert not running.see(0, 200, asked_to_run=True) and not running.see(4, 201, asked_to_run=True)
    assert running.runs
