"""What is written on a site that makes its steam: warm-up orders, rounding, and the order of writes."""

import math

import pytest

from agent import guard
from agent.cycle.results import limit_alarms
from agent.cycle.setpoints import maker_depths, output_values
from agent.opcua.errors import WriteError
from agent.opcua.writer import _in_order
from models.dispatch.dispatcher import Dispatcher
from models.operation.release import decide
from models.state import Hold, State
from tests.support.works import START, boiler_house

CALM = {"boiler": 24, "spare": 0, "turbine": 10, "letdown": 14, "reactor": 5}
TRIPPED = {"rates": dict.fromkeys(CALM, 0), "holds": {"boiler": Hold(low=0, high=0)}}


def decision(site, accepted=None, town=4, **more):
    state = State(**{"time": START, "rates": CALM, "levels": {"air": 50}, "series": {"town": town}} | more)
    made = decide(site, state, Dispatcher(site).solve, accepted)
    assert guard.faults(site, *made.advised) == guard.faults(site, *made.written) == []
    return made


def floats(signal, value, low, high, up):
    return value


def whole_numbers(signal, value, low, high, up):
    rounded = math.ceil(value - 1e-4) if up else math.floor(value + 1e-4)
    return min(max(rounded, math.ceil(low)), math.floor(high))


@pytest.mark.parametrize("warmup_hours", [0.5, 1, 3])
def test_a_cold_boiler_gets_its_order_only_once_accepted(warmup_hours):
    site = boiler_house(areas={"spare": {"warmup_hours": warmup_hours}})
    waiting = decision(site, {}, **TRIPPED)
    assert waiting.waiting["spare"] == "restart"
    assert output_values(site, waiting.written, floats)["areas.spare.advice"] == 0

    accepted = decision(site, {"spare": "restart"}, **TRIPPED)
    values = output_values(site, accepted.written, floats)
    assert values["areas.spare.advice"] >= 4 and values["areas.reactor.advice"] == 0
    assert "areas.letdown.advice" not in values
    assert limit_alarms(site, accepted) == {
        "demand.lp": "A limit gives way: the demand for lp is not met, by up to 4, now."
    }


def test_makers_round_up_and_users_down():
    site = boiler_house(areas={"reactor": {"max_rate": 4.5}})
    values = output_values(site, decision(site, town=4.3).written, whole_numbers)
    # The advice is 4.5 for the reactor, and so 22.3 for the boiler, of which 4 from waste.
    assert [values[f"areas.{name}.advice"] for name in ("reactor", "boiler", "boiler.routes.gas")] == [
        4,
        23,
        19,
    ]


def test_a_maker_of_waste_heat_rounds_up_where_a_cut_would_leave_the_header_short():
    kiln = {"product": "lime", "max_rate": 9, "outputs": {"lp": 2}, "advice_tag": "s=kiln.ADV"}
    changes = {
        "products": {"lime": {"margin": -100}},
        "areas": {"kiln": kiln, "letdown": None, "spare": None, "boiler": {"max_rate": 10}},
    }
    site = boiler_house(**changes)
    rates = {"boiler": 10, "turbine": 10, "reactor": 0, "kiln": 3}
    written = decision(site, town=15, rates=rates, holds={"reactor": Hold(low=0, high=0)}).written
    assert written.advice.rates["kiln"][0] == pytest.approx(2.5)
    assert output_values(site, written, whole_numbers)["areas.kiln.advice"] == 3

    def always_down(signal, value, low, high, up):
        return whole_numbers(signal, value, low, high, False)

    with pytest.raises(WriteError, match="lp would be overdrawn"):
        output_values(site, written, always_down)


def test_makers_are_raised_before_their_users_and_cut_after_them():
    names = ["reactor", "turbine", "boiler", "spare"]
    depths = maker_depths(boiler_house())

    def order(*cuts):
        steps = _in_order(
            {f"areas.{n}.advice": n for n in names}, {f"areas.{n}.advice" for n in cuts}, depths
        )
        return [list(step.values()) for step in steps if step]

    assert order() == [["boiler", "spare"], ["turbine"], ["reactor"]]
    assert order(*names) == [["reactor"], ["turbine"], ["boiler", "spare"]]
    assert order("reactor", "boiler") == [["reactor"], ["spare"], ["turbine"], ["boiler"]]
    assert depths["areas.boiler.routes.gas.advice"] == depths["areas.boiler.advice"]
