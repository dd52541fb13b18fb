import pytest
from pytest import approx

from models.errors import SitepilotError
from models.study.hindsight import best_run
from tests.dispatch.sites import chain, pair, short
from tests.support.cases import EXPECTED, case_site
from tests.support.random_sites import calm_state


def best_value(site, state, available, hours, seconds):
    return best_run(site, state.model_copy(update={"utilities": available}), hours, seconds)


@pytest.mark.parametrize("case", EXPECTED["study"])
def test_expected_cases(case):
    site, [event] = case_site(case["site"]), case["disturbances"]
    available = short(event["available"], event["hours"], event["utility"], event["start_hour"])
    value, bound = best_value(site, calm_state(site), available, case["hours"], 600)
    assert case["calm_value"] - value == approx(case["least_loss"], rel=1e-3)
    assert value <= bound == approx(value, rel=1e-5)


def test_step_limits_hold_except_in_the_shortage():
    site = pair({"areas.cheap.max_step": 2})
    assert best_value(site, calm_state(site), short(0.6, 1), 10, 600)[0] == approx(14000 - 40 * (6 + 4 + 2))


def test_a_days_transport_may_leave_at_any_hour():
    site = chain({"products.mid.transport": {"fri": 5}})
    assert best_value(site, calm_state(site), {}, 6, 600)[0] == approx(6 * 800 + 5 * 10)


def test_no_time_is_a_clear_error():
    with pytest.raises(SitepilotError, match="ran out of time"):
        best_value(pair(), calm_state(pair()), {}, 6, 0)
