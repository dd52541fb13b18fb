import math

import pytest
from pytest import approx

from benchmarks.tank_risk import breaches, within_risk
from tests.dispatch.sites import advise, chain, short

NOISY = {"areas.up.rate_noise": 0.3, "areas.down.rate_noise": 0.2, "areas.down.inputs.mid": 1.25}
NOISY |= {"areas.down.max_rate": 6.4, "dispatch.risk": 0.05}
FIRST = 1.6448536 * math.hypot(0.3, 1.25 * 0.2)


def test_the_first_hour_has_no_feedback_and_later_hours_count_on_it():
    back_off = advise(chain(NOISY)).back_off
    assert list(back_off) == ["mid"]
    assert back_off["mid"][0] == approx(FIRST)
    # Moves that cost half as much as errors give the gain sqrt(3) - 1. Without feedback it would be 4.9.
    assert back_off["mid"][-1] / FIRST == approx((1 - (2 - math.sqrt(3)) ** 2) ** -0.5, rel=1e-4)


def test_an_uncertain_reading_widens_it():
    advice = advise(chain(NOISY | {"products.mid.tank.level_noise": 0.5}))
    assert advice.back_off["mid"][0] == approx(math.hypot(FIRST, 1.6448536 * 0.5))


def test_it_is_reported_only_with_a_risk():
    assert advise(chain()).back_off is None


@pytest.mark.parametrize("weights", [None, {"rate": {"up": 1, "down": 100}, "level": 0.001}])
def test_levels_keep_it_and_the_reasons_say_so(weights):
    advice = advise(chain(NOISY | {"dispatch.weights": weights}), utilities=short(0.3, 8), levels={"mid": 11})
    room = [
        level - 10 - kept for level, kept in zip(advice.levels["mid"], advice.back_off["mid"], strict=True)
    ]
    assert min(room) == approx(0, abs=1e-3)
    assert "tank mid must keep its back-off of 0.6" in advice.reasons["down"]


def test_a_target_at_the_limit_moves_in_by_it():
    advice = advise(chain(NOISY | {"products.mid.tank.target": 50}))
    assert advice.levels["mid"][0] <= 50 - FIRST + 1e-6
    assert "back-off" in advice.reasons["up"]


@pytest.mark.parametrize("weights", [None, {"rate": 1}])
def test_a_tank_too_small_for_the_risk_is_said_to_be(weights):
    advice = advise(chain(NOISY | {"products.mid.tank": {"max": 1}, "dispatch.weights": weights}))
    assert advice.warnings[0].startswith("Tank mid is too small for a risk of 0.05")
    assert advice.levels["mid"] == approx([0.5] * 24, abs=1e-4)


def test_no_area_is_stopped_for_its_sake():
    advice = advise(chain(NOISY | {"areas.up.min_rate": 2.5}), utilities=short(0.25, 2), levels={"mid": 10.1})
    assert advice.rates["down"][0] == approx(2)
    assert any("cannot keep its back-off" in warning for warning in advice.warnings)


def test_breaches_in_closed_loop_stay_within_the_risk_and_without_it_do_not():
    assert within_risk(breaches("six areas", 0.05, runs=6), 0.05)
    assert not within_risk(breaches("six areas", None, runs=6), 0.05)
