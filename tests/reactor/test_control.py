"""The grade controller on the nonlinear plants."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from models.errors import InputError
from models.grades.control import Controller
from models.grades.dynamics import Dynamics
from models.grades.steering import ControllerMemory
from models.grades.trials import many_runs
from tests.support.programs import sitepilot
from tests.support.reactor import BLENDER_FOLDER, REACTOR_FOLDER, blender, close_loop, polyethylene


@pytest.fixture(scope="module")
def controller():
    return Controller(*polyethylene())


def steady(controller, grade):
    return controller.recipes.grade(grade).values


@pytest.fixture(scope="module")
def papers_case(tmp_path_factory):
    page = tmp_path_factory.mktemp("control") / "plots.html"
    return json.loads(sitepilot("grades", "control", "--json", "--report", page).out), page.read_text()


@cache
def sampled(backs_off):
    dynamics, recipes = polyethylene()
    change = recipes.transition("5", "3", 1)
    return many_runs(
        dynamics, recipes, change, runs=2000, hours=4, risk=0.05, seed=0, backs_off=backs_off
    ).values


def test_the_papers_case_ends_on_spec_in_closed_loop_and_off_spec_in_open_loop(papers_case):
    answer, page = papers_case
    opened, closed = answer["open_loop"], answer["closed_loop"]
    assert answer["biases"] == {"catalyst": 0.0025, "hydrogen": -0.05}
    assert not opened["on_spec"] and opened["values"]["ln_melt_index"][-1] < 2.8
    assert opened["values"]["cooling_water"][-1] > 52_000
    assert closed["on_spec"] and closed["off_spec"] < opened["off_spec"] / 3
    assert max(closed["values"]["cooling_water"]) < 52_000
    for quality, noise in (("density", 0.05), ("ln_melt_index", 0.03)):
        offset = np.mean(closed["values"][quality][-24:]) - closed["reference"][quality][-1]
        assert abs(offset) < 3 * noise / 24**0.5
        assert (
            closed["high"][quality][-1] - closed["low"][quality][-1]
            < (opened["high"][quality][-1] - opened["low"][quality][-1]) / 4
        )
    assert answer["estimated_biases"]["hydrogen"] == approx(-0.05, abs=0.01)
    assert "closed loop band" in page


def test_the_live_controllers_bands_hold_nine_in_ten_sampled_runs(papers_case):
    closed = papers_case[0]["closed_loop"]
    for name in ("density", "ln_melt_index", "cooling_water", "hydrogen"):
        z = sampled(True)[1:, :, polyethylene()[0].index(name)]
        low, high = (np.array(closed[edge][name])[1 : len(z) + 1, None] for edge in ("low", "high"))
        assert ((low <= z) & (z <= high)).mean(axis=1) == approx(np.full(len(z), 0.9), abs=0.035)


def test_breaches_stay_under_the_risk_with_back_off_and_not_without():
    dynamics, _ = polyethylene()

    def worst_rate(backs_off):
        z = sampled(backs_off)
        return max((z > dynamics.high).mean(axis=1).max(), (z < dynamics.low).mean(axis=1).max())

    assert 0.02 < worst_rate(True) < 0.05 + 2 * (0.05 * 0.95 / 2000) ** 0.5
    assert worst_rate(False) > 0.4


def test_a_wrong_model_leaves_no_offset_and_no_lasting_breach(controller):
    def other(v):
        v = {**v, "hydrogen": 0.85 * v["hydrogen"], "active_catalyst": 1.03 * v["active_catalyst"]}
        result = controller.dynamics.reactor.equations(v | {"density": v["density"] - 0.5})
        return result | {"cooling_water": 1.02 * result["cooling_water"]}

    model = Dynamics(replace(controller.dynamics.reactor, equations=other))
    plant, _ = close_loop(controller, controller.start("3"), steady(controller, "3"), 56, model)
    assert (plant["density"][-1], plant["ln_melt_index"][-1]) == approx((938.02, 2.98), abs=0.02)
    assert 51_000 < plant["cooling_water"][-16:].max() < 52_000


def test_from_another_grade_than_it_was_told_it_gets_there_inside_the_limits(controller):
    plant, moves = close_loop(controller, controller.start("4"), steady(controller, "5"), 24)
    assert (moves[0].on_spec, moves[-1].on_spec) == (False, True)
    assert (plant["density"][-1], plant["ln_melt_index"][-1]) == approx((933, 3), abs=0.2)
    assert plant["cooling_water"].max() < 52_000


def test_spikes_gaps_and_absurd_readings_are_named_and_move_nothing(controller):
    faults = {1: {"density": 936}, 3: {"density": 0, "production": None, "ln_melt_index": float("nan")}}
    start = steady(controller, "1")
    _, calm = close_loop(controller, controller.start("1"), start, 5)
    _, moves = close_loop(
        controller, controller.start("1"), start, 5, tamper=lambda k, y: y | faults.get(k, {})
    )
    assert [move.unused for move in moves] == [
        [],
        ["density"],
        [],
        ["density", "ln_melt_index", "production"],
        [],
    ]
    assert moves[1].warnings == ["The measurement of density has jumped, and is not used."]
    for move, same in zip(moves, calm, strict=True):
        assert move.inputs == approx(same.inputs, rel=2e-3)


def test_a_restart_from_json_in_mid_change_gives_the_same_setpoints(controller):
    memory = controller.change(controller.start("5"), "3", 2)
    plant, moves = close_loop(controller, memory, steady(controller, "5"), 4, biases={"hydrogen": -0.05})
    saved = ControllerMemory.model_validate(json.loads(moves[2].memory.model_dump_json()))
    assert (saved.source, saved.grade, saved.hour) == ("5", "3", 0.5)
    assert Controller(*polyethylene()).step(saved, {n: plant[n][2] for n in plant}) == moves[3]


def test_setpoints_that_were_not_followed_are_not_mistaken_for_biases(controller):
    plant, memory = steady(controller, "5"), controller.change(controller.start("5"), "3", 1)
    for _ in range(4):
        move = controller.step(memory, plant, applied=plant)
        memory = move.memory
    assert move.inputs["hydrogen"] > 0.9
    assert move.biases == approx(dict.fromkeys(move.biases, 0), abs=1e-3)


def test_a_late_step_accounts_for_the_time_that_passed(controller):
    first = controller.step(controller.change(controller.start("5"), "3", 1), steady(controller, "5"))
    plant = controller.dynamics.step(steady(controller, "5"), first.inputs, 1.1)
    move = controller.step(first.memory, plant, hours=1.1)
    assert (move.memory.hour, move.unused) == (1.1, [])
    assert move.estimate == approx(plant, rel=1e-4, abs=1e-4)


def test_the_second_model_recovers_from_a_large_upset_and_a_change_of_mind():
    controller = Controller(*blender())
    memory = controller.change(controller.start("light"), "heavy", 1)
    plant, moves = close_loop(controller, memory, steady(controller, "light"), 2)
    memory = controller.change(moves[-1].memory, "medium", 1)
    now = {name: values[-1] for name, values in plant.items()}
    plant, moves = close_loop(controller, memory, now, 40, biases={"additive": -20})
    assert plant["content"][-1] == approx(3.99, abs=0.01)
    assert moves[-1].biases["additive"] == approx(-20, abs=0.5)
    assert moves[-1].warnings == ["additive seems far from its setpoint: check valve, sensors and model."]


def test_trajectories_or_memory_of_another_model_are_refused(controller):
    dynamics, recipes = polyethylene()
    retuned = replace(
        dynamics.reactor,
        equations=lambda v: dynamics.reactor.equations(v | {"hydrogen": 1.01 * v["hydrogen"]}),
    )
    with pytest.raises(InputError, match="no steady state"):
        Controller(Dynamics(retuned), recipes)
    with pytest.raises(InputError, match="memory belongs to another"):
        controller.step(Controller(*blender()).start("light"), {})


def test_the_command_prints_both_loops():
    result = sitepilot("grades", "control", "--from", 5, "--to", 2, "--hours", 0.5, "--bias", "butylene=2")
    assert result.code == 0
    assert "Grade 5 to 2, fastest, after 0.5 h" in result.out and "Closed loop" in result.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--to", "9"], 'there is no grade "9"'),
        (["--to", "5"], "there is no change"),
        (["--mode", "3"], "in mode 3"),
        (["--bias", "hydrogn=1"], 'did you mean "hydrogen"'),
        (["--bias", "hydrogen=nan"], "INPUT=AMOUNT"),
        (["--bias", "hydrogen=-50"], "must be smaller than its range"),
        (["--risk", "0"], "risk = 0"),
        (["--hours", "1e9"], "must be from 0.25 to 500"),
        (["--report", "no/such/folder/plots.html"], "a folder that exists"),
        ([BLENDER_FOLDER], "trajectories.json: is missing"),
        ([REACTOR_FOLDER, "--model", BLENDER_FOLDER / "model.py"], "a reactor model with other variables"),
    ],
)
def test_bad_options_get_one_message(arguments, message):
    result = sitepilot("grades", "control", *arguments)
    assert (result.code, result.out) == (2, "") and message in result.err
