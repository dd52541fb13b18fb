"""What running means for an area with no `min_rate`, from the plan's references to the setpoints."""

import pytest
from pytest import approx

from models.days import HOUR
from models.dispatch.dispatcher import Dispatcher
from models.operation.decision import Decider
from models.operation.ledger import Ledger
from models.operation.release import decide
from tests.support.plans import daily, make_state, one_area, planned


def ahead_of_its_plan(**area):
    """2.5 t/h against the plan's 2 for 20 hours, which is more than the whole day's 48 t."""
    site = one_area({"min_rate": 0} | area, {"tank": {"max": 200}}, weights=None)
    start, orders = make_state(site, rates={"a": 2}), daily("p", [48] * 5)
    ledger = Ledger.open(site, start.time)
    ledger.take_orders(orders)
    decider = Decider(site, ledger, follows_orders=True)
    decider.plan = planned(site, start, orders)
    assert decider.plan.production["a"][0] == approx(48)
    ledger.record(start.time + 20 * HOUR, {"a": 2.5}, {"p": 2})
    now = make_state(site, time="2027-01-01T20:00", rates={"a": 2.5}, levels={"p": 110})
    return site, decider.dispatch_state(now)


@pytest.mark.parametrize("area", [{"startup_hours": 24}, {"shutdown_cost": 1000}])
def test_an_area_ahead_of_its_plan_slows_down_and_does_not_stop(area):
    site, state = ahead_of_its_plan(**area)
    assert min(state.reference.rates["a"]) > 0
    decision = decide(site, state, Dispatcher(site).solve, {})
    assert decision.switches == {}
    assert 0 < decision.written.advice.rates["a"][0] < 2
    assert min(decision.written.advice.rates["a"]) > 0


def test_its_stop_waits_for_an_operator_like_any_other():
    site = one_area({"min_rate": 0, "startup_hours": 24})
    decision = decide(site, make_state(site, reference={"rates": {"a": 0}}), Dispatcher(site).solve, {})
    assert (decision.advised.advice.rates["a"][0], decision.waiting) == (0, {"a": "stop"})
    assert decision.written.advice.rates["a"][0] > 0


def test_with_no_cost_or_time_of_stopping_zero_is_a_rate_like_any_other():
    site = one_area({"min_rate": 0, "max_step": 3})
    decision = decide(site, make_state(site, rates={"a": 0}), Dispatcher(site).solve, {})
    assert (decision.switches, decision.written.advice.rates["a"][:4]) == ({}, approx([3, 6, 9, 10]))
