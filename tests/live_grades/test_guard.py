import math
from dataclasses import replace
from functools import cache

import pytest

from agent.files.market import load_market
from agent.grades import guard
from agent.grades.advice import GradeAdvice
from agent.grades.timetable import GradeChange
from models.days import HOUR
from models.grades.control import Controller
from tests.support.reactor import REACTOR_FOLDER, close_loop, polyethylene
from tests.support.sites import MIDNIGHT


def change(source="5", target="3", mode=1, hours=2):
    start = MIDNIGHT + hours * HOUR
    return GradeChange(source=source, target=target, mode=mode, start=start, end=start + 4 * HOUR)


@cache
def steady():
    model, recipes = polyethylene()
    controller = Controller(model, recipes)
    measured = {name: recipes.grade("5").values[name] for name in controller.measured}
    move = controller.step(controller.start("5"), measured)
    return model, GradeAdvice(MIDNIGHT, HOUR / 4, "5", change(), move.inputs), move, measured


def faults(model, advice, move, measured, in_use=None):
    return guard.setpoint_faults(model, advice, move, measured, in_use or steady()[2].inputs)


def test_a_step_back_from_a_limit_passes_although_it_cannot_prevent_the_breach():
    model, advice, move, measured = steady()
    hot, cooler = (move.inputs | {"catalyst": catalyst, "pressure": 1.0} for catalyst in (2.0, 1.8))
    step = model, replace(advice, setpoints=cooler), move.model_copy(update={"inputs": cooler}), measured
    assert faults(*step) and not faults(*step, hot)


@pytest.mark.parametrize(
    ("asked", "held", "words"),
    [
        ({"hydrogen": 1.01}, {}, "hydrogen would be set to 1.01"),
        ({"pressure": -0.001}, {}, "its range is 0 to 1"),
        ({"catalyst": math.nan}, {}, "not finite"),
        ({}, {"catalyst": 1.0}, "give its tag a smaller scale"),
        # Each is inside its own range, but together they make more heat than the water can carry.
        ({"catalyst": 2.0, "pressure": 1.0}, {}, "cooling_water would reach"),
    ],
)
def test_a_wrong_setpoint_is_refused(asked, held, words):
    model, advice, move, measured = steady()
    move = move.model_copy(update={"inputs": move.inputs | asked})
    advice = replace(advice, setpoints=move.inputs | held)
    assert words in faults(model, advice, move, measured)[0]


def test_a_controller_that_aims_elsewhere_or_has_lost_the_plant_is_refused():
    model, advice, move, measured = steady()
    begun = replace(advice, change=change(hours=0))
    assert "aims at grade 5, not at 3" in faults(model, begun, move, measured)[0]
    assert "density reads 0" in faults(model, advice, move, measured | {"density": 0.0})[0]
    assert faults(model, advice, move, measured | {"density": None}) == []


def test_every_step_of_a_real_change_passes():
    model, recipes = polyethylene()
    controller = Controller(model, recipes)
    memory = controller.change(controller.start("5"), "3", 1)
    _, moves = close_loop(controller, memory, recipes.grade("5").values, 16, biases={"hydrogen": 0.03})
    for move, in_use in zip(moves, [memory.inputs, *(move.inputs for move in moves)], strict=False):
        advice = GradeAdvice(MIDNIGHT, HOUR / 4, "5", change(hours=0), move.inputs)
        assert faults(model, advice, move, {}, in_use) == []


@pytest.mark.parametrize(
    ("present", "coming", "words"),
    [
        ("6", None, "no grade 6"),
        ("4", change(), "starts from 5, not from 4"),
        ("5", change(mode=3), "no change from 5 to 3 in mode 3"),
        ("5", change(hours=1000), "outside the market's slots"),
    ],
)
def test_a_wrong_grade_or_time_is_refused(present, coming, words):
    case = load_market(REACTOR_FOLDER)
    assert words in guard.grade_faults(case, GradeAdvice(MIDNIGHT, HOUR / 4, present, coming))[0]
    assert guard.grade_faults(case, GradeAdvice(MIDNIGHT, HOUR / 4, "5", change())) == []
