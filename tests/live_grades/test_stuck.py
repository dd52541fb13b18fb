import pytest

from agent.files.site import load_live_site
from agent.grades.stuck import StuckInputs
from models.grades.control import Controller
from tests.support.cases import case_path
from tests.support.reactor import close_loop

LINE = load_live_site(case_path("demo-grades/site.toml")).multi_grades[0]
MODEL, RECIPES = LINE.reactor.dynamics, LINE.reactor.recipes
TAGS = (LINE.settings.measurement_tags, LINE.settings.setpoint_tags)


def readings(values):
    return [{name: values[name] for name in tags} for tags in TAGS]


@pytest.mark.parametrize("name", [name for tags in TAGS for name in tags])
def test_each_input_is_caught_at_zero_and_at_full_scale_and_freed_when_it_moves(name):
    steady, variable = RECIPES.grade("5").values, MODEL.variables[name]
    top = variable.high if name in TAGS[1] else variable.typical + 4 * variable.scale
    watch = StuckInputs(LINE.settings, LINE.reactor)
    for value in (0, top, 1e6):
        watch.see(*readings(steady))
        assert not watch.faults
        for _ in range(2):
            watch.see(*readings(steady | {name: value}))
            assert [name in fault for fault in watch.faults.values()] == [True]


def test_a_change_of_grade_that_drives_the_setpoints_to_their_limits_raises_nothing():
    controller, watch = Controller(MODEL, RECIPES), StuckInputs(LINE.settings, LINE.reactor)
    memory = controller.change(controller.start("2"), "5", 1)
    plant, moves = close_loop(controller, memory, RECIPES.grade("2").values, 16)
    assert min(move.inputs["butylene"] for move in moves) < 0.5  # its range is 0 to 150
    for step, move in enumerate(moves):
        watch.advised(move.inputs)
        watch.see(*readings({name: series[step] for name, series in plant.items()}))
        assert not watch.faults
