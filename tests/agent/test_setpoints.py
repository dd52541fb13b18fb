"""What is written on a site that makes its steam: warm-up orders, rounding, and the order of writes."""

import math

import numpy as np
import pytest

from agent import guard
from agent.cycle.results import limit_alarms
from agent.cycle.setpoints import maker_depths, output_values
from agent.files.site import SiteFile
from agent.opcua.errors import WriteError
from agent.opcua.writer import _in_order
from models.dispatch.dispatcher import Dispatcher
from models.dispatch.fallback import fallback_advice
from models.operation.release import Solved, decide
from models.state import Hold, State
from tests.support.wide_sites import wide_data, wide_state
from tests.support.works import START, boiler_house, with_tags

CALM = {"boiler": 24, "spare": 0, "turbine": 10, "letdown": 14, "reactor": 5}
TRIPPED = {"rates": dict.fromkeys(CALM, 0), "holds": {"boiler": Hold(low=0, high=0)}}


def decision(site, accepted=None, town=4, unseen=(), **more):
    state = State(**{"time": START, "rates": CALM, "levels": {"air": 50}, "series": {"town": town}} | more)
    made = decide(site, state, Dispatcher(site).solve, accepted, dict(unseen))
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


@pytest.mark.parametrize("accepted", [{}, {"spare": "stop"}, {"boiler": "restart"}])
def test_a_spare_boiler_carries_the_load_until_the_main_one_is_restarted(accepted):
    """The main boiler is back, and is to take over. The town needs 4 t/h and the reactor 4 for each tonne."""
    site = boiler_house(areas={"spare": {"max_rate": 24}})
    made = decision(site, accepted, rates=CALM | {"boiler": 0, "spare": 24})
    assert made.switches == {"boiler": "restart", "spare": "stop"}
    now = {name: rates[0] for name, rates in made.written.advice.rates.items()}
    assert now["spare"] == pytest.approx(4 if "boiler" in accepted else 24)
    assert now["reactor"] == pytest.approx(5) and not made.written.advice.gave_way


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


@pytest.mark.parametrize("fallback", [False, True])
def test_a_held_boiler_keeps_its_fuels_though_waste_is_free(fallback):
    site = boiler_house(areas={"boiler": {"routes": {"waste": {"min_rate": 2}}}})
    hold = Hold(low=20, high=20, routes={"gas": 19.19, "waste": 1.01})
    state = State(time=START, rates=CALM, levels={"air": 50}, series={"town": 4}, holds={"boiler": hold})
    advice = fallback_advice(site, state, why="this is a test") if fallback else Dispatcher(site).solve(state)
    assert advice.bought["gas"][0] == pytest.approx(19) and guard.faults(site, state, advice) == []
    assert output_values(site, Solved(state, advice), floats)["areas.boiler.routes.waste.advice"] == 2

    free = Dispatcher(site).solve(state.model_copy(update={"holds": {"boiler": Hold(low=20, high=20)}}))
    assert guard.faults(site, state, free) == ["route waste of boiler is given 4 although it is held"]


def test_a_warm_up_that_is_no_longer_needed_is_called_off_at_once():
    site = boiler_house()
    made = decision(site, {}, unseen={"spare": "restart"}, warming_hours={"spare": 0.5})
    assert made.waiting == {} and output_values(site, made.written, floats)["areas.spare.advice"] == 0


def test_a_boiler_that_failed_to_start_keeps_its_order_but_is_not_counted_on():
    site, failed = boiler_house(), {"warming_hours": {"spare": 2}, "areas": {"spare": [0, 0, 0, 0, 1]}}
    made = decision(site, {}, unseen={"spare": "restart"}, **failed)
    values = output_values(site, made.written, floats)
    assert made.waiting == {"spare": "stop"} and values["areas.spare.advice"] == 4
    assert values["areas.boiler.advice"] == pytest.approx(24)


@pytest.mark.parametrize("seed", range(3))
def test_on_random_sites_the_setpoints_pass_the_guard_and_switch_nothing_unaccepted(seed):
    rng = np.random.default_rng(seed)
    data = with_tags(wide_data(rng, 2) | {"dispatch": {"horizon_hours": 4}})
    site = SiteFile.parse(data, "site.toml")
    state = wide_state(rng, site, holds=False)
    made = decide(site, state, Dispatcher(site).solve, {})
    assert guard.faults(site, *made.advised) == guard.faults(site, *made.written) == []
    values = output_values(site, made.written, floats)
    for name, area in site.areas.items():
        if area.has_on_off and not area.swing:
            assert (values[f"areas.{name}.advice"] > 0) == area.is_running(state.rates[name]), name
