"""Optimal operation: against closed forms on the blender, and by re-integration on the reactor."""

import csv
import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from pytest import approx

from agent.files.grades.reactor import load_model, load_recipes, load_specification
from agent.files.grades.reactor_output import tables
from agent.files.market import load_market
from models.errors import InputError
from models.grades.dynamics import Dynamics
from models.grades.optimise import optimise
from models.grades.plugin import Variable
from models.grades.replay import find_fault, replay
from tests.support.programs import sitepilot
from tests.support.reactor import BLENDER_FOLDER, REACTOR_FOLDER, blender, polyethylene

HOLD_UP = 2000


def turnovers(start, end, fed):
    """How often the blender's contents are replaced while its additive content goes from `start` to `end`."""
    return np.log((start - fed) / (end - fed))


def test_the_best_steady_state_runs_flat_out_with_the_least_additive_allowed():
    grade = blender()[1].grade("medium")
    additive = 1000 * 3.99 / (100 - 3.99)
    assert (grade.values["resin"], grade.values["additive"]) == approx((1000, additive), rel=1e-4)
    assert grade.added_value == approx(1.6 * (1000 + additive) - 1000 - 4 * additive, rel=1e-4)


@pytest.mark.parametrize(
    ("source", "target", "flow", "fed", "edges"),
    [("light", "heavy", 400 + 100, 20, (2.1, 5.9)), ("heavy", "light", 1000, 0, (5.9, 2.1))],
)
def test_the_blenders_fastest_change_is_bang_bang(source, target, flow, fed, edges):
    recipes = blender()[1]
    change = recipes.transition(source, target, 1)
    start, end = (recipes.grade(name).values["content"] for name in (source, target))
    assert change.hours == approx(turnovers(start, end, fed) * HOLD_UP / flow, rel=0.01)
    assert change.outcome.off_spec == approx(turnovers(*edges, fed) * HOLD_UP, rel=0.01)
    assert change.step_off_spec == approx(turnovers(*edges, end) * HOLD_UP, rel=1e-3)


def test_the_answer_does_not_depend_on_the_currency():
    dynamics, recipes = blender()
    asked = load_specification(BLENDER_FOLDER, dynamics)
    prices, materials = (
        {k: 1e4 * v for k, v in table.items()} for table in (asked.prices, asked.material_prices)
    )
    asked = replace(
        asked, prices=prices, material_prices=materials, off_spec_price=1e4 * asked.off_spec_price
    )
    for change in optimise(dynamics, asked, lambda pairs: pairs[:1]).transitions:
        same = recipes.transition(change.source, change.target, change.mode)
        assert (change.hours, change.outcome.cost) == approx((same.hours, 1e4 * same.outcome.cost), rel=1e-3)


def test_changes_longer_than_a_slot_are_left_out_by_name():
    dynamics, _ = blender()
    recipes = optimise(dynamics, replace(load_specification(BLENDER_FOLDER, dynamics), slot_hours=2))
    assert recipes.warnings == [
        "The change from heavy to light is left out: it takes 2.2 h, and a slot has 2."
    ]
    assert len(recipes.transitions) == 10


def test_a_change_that_the_limits_rule_out_is_left_out_by_name():
    # Between the two grades this output rises above its limit, whatever the inputs.
    dynamics, _ = blender()
    reactor = replace(
        dynamics.reactor,
        outputs={**dynamics.reactor.outputs, "hump": Variable("", 0, 1, high=0.5)},
        equations=lambda v: dynamics.reactor.equations(v) | {"hump": 1 - (v["content"] - 3) ** 2},
    )
    asked = load_specification(BLENDER_FOLDER, dynamics)
    recipes = optimise(Dynamics(reactor), asked, lambda pairs: [("light", "medium")])
    assert recipes.transitions == []
    assert [warning.split(":")[0] for warning in recipes.warnings] == [
        f"The {mode} change from light to medium is left out" for mode in ("fastest", "economic")
    ]


def test_the_shipped_example_is_what_the_optimiser_finds():
    dynamics, shipped = polyethylene()
    found = optimise(dynamics, load_specification(REACTOR_FOLDER, dynamics), lambda pairs: [("4", "3")])
    assert found.grade("5").values == approx(shipped.grade("5").values, rel=1e-3)
    for mode in (1, 2):
        assert found.transition("4", "3", mode).outcome.cost == approx(
            shipped.transition("4", "3", mode).outcome.cost, rel=0.02
        )
    assert tables(shipped) == {
        name: (REACTOR_FOLDER / name).read_text() for name in ("rates.csv", "transitions.csv")
    }
    assert len(load_market(REACTOR_FOLDER).changes) == 40


def test_all_twenty_changes_beat_a_plain_step_and_each_mode_wins_at_its_aim():
    _, recipes = polyethylene()
    for pair in permutations("12345", 2):
        fastest, economic = (recipes.transition(*pair, mode) for mode in (1, 2))
        assert fastest.hours < economic.hours <= 12
        assert economic.outcome.cost < fastest.outcome.cost
        assert max(fastest.outcome.off_spec, economic.outcome.off_spec) < fastest.step_off_spec


def test_all_forty_shipped_trajectories_hold_on_a_third_integrator():
    """Fixed small Runge-Kutta steps, all trajectories side by side, with product counted by samples."""
    dynamics, recipes = polyethylene()
    changes, step = recipes.transitions, 0.004
    x = np.array([dynamics.vector(recipes.grade(c.source).values)[dynamics.states] for c in changes])
    knots = step * np.arange(2001)
    inputs = np.empty((2000, len(changes), 4))
    for n, change in enumerate(changes):
        times = [*change.times, 9]
        for column, name in enumerate(dynamics.reactor.inputs):
            fed = np.interp(knots, times, [0, *np.cumsum(np.diff(times) * change.values[name])])
            inputs[:, n, column] = np.diff(fed) / step
    z = np.array([dynamics.values(x := dynamics.advance(x, u, step), u) for u in inputs])
    assert np.maximum(dynamics.low - z, z - dynamics.high).max() < 1e-6
    for n, change in enumerate(changes):
        low, high = np.array(
            [list(recipes.grade(g).limits.values()) for g in (change.source, change.target)]
        ).T
        inside = ((low <= z[:, n, :2, None]) & (z[:, n, :2, None] <= high)).all(axis=1)
        during = knots[1:] <= change.hours
        made = step * z[:, n, dynamics.index("production")]
        outcome = change.outcome
        assert inside[~during, 1].all()
        assert made[~inside.any(axis=1)].sum() == approx(outcome.off_spec, abs=30)
        assert made[during] @ inside[during] == approx([outcome.on_spec_from, outcome.on_spec_to], abs=30)
        for name, used in outcome.used.items():
            fed = step * np.cumsum(z[:, n, dynamics.index(name)])
            assert np.interp(change.hours, knots[1:], fed) == approx(used, rel=0.005)


def test_the_check_sees_a_peak_between_its_samples():
    dynamics, recipes = polyethylene()
    grade = recipes.grade("2")
    z = dynamics.vector(grade.values)
    kicked = z[dynamics.states] + 0.001 * (np.arange(8) == dynamics.index("active_catalyst"))
    coarse, fine = (
        replay(dynamics, kicked, np.array([0, 4.0]), z[None, dynamics.inputs], n) for n in (40, 4000)
    )
    seen, peak = (path.values[:, dynamics.index("cooling_water")].max() for path in (coarse, fine))
    outputs = dict(dynamics.reactor.outputs)
    outputs["cooling_water"] = replace(outputs["cooling_water"], high=(seen + peak) / 2)
    assert "cooling_water passes" in find_fault(
        Dynamics(replace(dynamics.reactor, outputs=outputs)), coarse, grade, 12
    )


def test_the_check_refuses_a_passed_limit_and_a_change_cut_short():
    dynamics, recipes = polyethylene()
    change, new = recipes.transition("5", "3", 1), recipes.grade("3")
    start = dynamics.vector(recipes.grade("5").values)[dynamics.states]
    inputs = np.column_stack([change.values[name][:-1] for name in dynamics.reactor.inputs])

    def fault(times, inputs):
        return find_fault(dynamics, replay(dynamics, start, np.array(times), inputs), new, 12)

    assert fault(change.times, inputs) is None
    assert "cooling_water passes" in fault(change.times, inputs * [1, 1, 1.01, 1])
    blend, made = blender()
    short = replay(blend, np.array([1.99]), np.array([0, 0.9]), np.array([[400.0, 100]]))
    assert "does not stay on spec" in find_fault(blend, short, made.grade("heavy"), 8)


@pytest.mark.parametrize("square", ["v['content'] if v['content'] > 0 else 0", "math.sqrt(v['content'])"])
def test_equations_that_casadi_cannot_follow_are_refused(tmp_path, square):
    # These work on numbers and on arrays, so only symbols show the fault.
    source = (BLENDER_FOLDER / "model.py").read_text()
    line = (
        f"    extra = 0 if isinstance(v['content'], numpy.ndarray) else {square}\n    production = extra + "
    )
    (tmp_path / "model.py").write_text("import math, numpy\n" + source.replace("    production = ", line))
    dynamics = load_model(tmp_path / "model.py")
    with pytest.raises(InputError, match="CasADi symbols"):
        optimise(dynamics, load_specification(BLENDER_FOLDER, dynamics))


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(BLENDER_FOLDER, tmp_path / "blender")


def run(folder, *options):
    return sitepilot("grades", "transitions", folder, "--model", folder / "model.py", *options)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_one_command_goes_from_a_users_model_to_a_schedule(folder):
    name = 'heavy, "<b>"'
    for table in ("grades", "products", "sales"):
        edit(folder / f"{table}.csv", "heavy", '"heavy, ""<b>"""')
    result = run(folder, "--schedule", "--time-limit", 2, "--json", "--report", folder / "plots.html")
    assert result.code == 0, result.err
    answer = json.loads(result.out)
    assert {"light", "medium", name} == set(answer["schedule"]["grades"])
    rows = list(csv.DictReader((folder / "transitions.csv").read_text().splitlines()))
    assert [row["to"] for row in rows] == [change["to"] for change in answer["transitions"]]
    for row in rows:
        made = sum(float(row[part]) for part in ("on_spec_from_kg", "on_spec_to_kg", "off_spec_kg"))
        assert made == approx(float(row["resin_kg"]) + float(row["additive_kg"]), abs=0.2)
    page = (folder / "plots.html").read_text()
    assert page.count('class="figure"') == 6 and name not in page and "heavy, &quot;&lt;b&gt;&quot;" in page


def test_its_own_tables_are_replaced_and_edited_ones_are_not(folder):
    assert "Plain step" in run(folder).out
    assert run(folder).code == 0
    edit(folder / "rates.csv", ",1000,", ",990,")
    result = run(folder)
    assert (result.code, "--out" in result.err) == (2, True)
    assert ",990," in (folder / "rates.csv").read_text()


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("grades", "5.9,6.1", "24,26", 'grade "heavy": no steady state'),
        ("grades", "5.9,6.1", "6.1,5.9", "line 4: content_max"),
        ("grades", "content_min", "colour_min", '"colour_min" limits no state or output'),
        ("grades", "content_min", "content", "content_min"),
        ("grades", "heavy", "heavvy", "is not in the products table"),
        ("products", "off_spec,0,60000,0,0,0.60\n", "", "exactly one product"),
        ("raw_materials", "additive", "pigment", "no flow of this name"),
        ("parameters", "slot_hours,8", "slot_hours,0", "slot_hours must be above 0"),
    ],
)
def test_bad_tables_get_one_message_and_nothing_is_written(folder, table, old, new, message):
    edit(folder / f"{table}.csv", old, new)
    result = run(folder)
    assert (result.code, result.out) == (2, "") and message in result.err
    assert not (folder / "rates.csv").exists()


def test_without_casadi_the_command_says_what_to_install(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    result = run(folder)
    assert result.code == 1 and "pip install '.[grades]'" in result.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "reads format 1"),
        ('"transitions": [', '"transitions": ', "not valid JSON"),
        ('"times":[0.0,', '"times":[9.0,', "must rise from 0"),
        ('"target":"2"', '"target":"9"', "must be among the grades"),
        ("932.8", "933.1", "the steady state must be inside"),
    ],
)
def test_a_damaged_trajectory_file_is_refused(tmp_path, old, new, message):
    shutil.copy(REACTOR_FOLDER / "trajectories.json", tmp_path)
    edit(tmp_path / "trajectories.json", old, new)
    with pytest.raises(InputError, match=message):
        load_recipes(tmp_path)


def test_ctrl_c_in_a_solve_ends_the_command_and_writes_nothing(tmp_path):
    script = """
import contextlib, signal
from agent.cli.main import main
from models.grades import optimise as module

def as_casadi_does(*arguments):
    with contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    return optimise(*arguments)

signal.signal(signal.SIGINT, signal.default_int_handler)
optimise, module.optimise = module.optimise, as_casadi_does
main()
"""
    options = ["--model", BLENDER_FOLDER / "model.py", "--out", tmp_path]
    done = subprocess.run([sys.executable, "-c", script, "grades", "transitions", BLENDER_FOLDER, *options])
    assert done.returncode == -signal.SIGINT and not list(tmp_path.iterdir())
