"""The built-in reactor's physics, its integrator, and the checks on a user's model."""

import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

from agent.files.grades.reactor import load_model
from models.errors import InputError
from models.grades.dynamics import linearise
from tests.support.cases import ROOT
from tests.support.reactor import BLENDER_FOLDER, polyethylene

TABLE_1 = {"1": (933, 1), "2": (938, 1), "3": (938, 3), "4": (933, 3), "5": (943, 1)}
TABLE_5 = {
    "cooling_water": (2.5e4, 5.2e4),
    "butylene": (0, 150),
    "hydrogen": (0.1, 1),
    "catalyst": (0.2, 2),
    "pressure": (0, 1),
}


@pytest.mark.parametrize("grade", TABLE_1)
def test_constant_inputs_lead_from_another_grade_to_each_of_the_papers(grade):
    dynamics, recipes = polyethylene()
    end = dynamics.step(recipes.grade("4" if grade == "5" else "5").values, recipes.grade(grade).values, 40)
    assert (end["density"], end["ln_melt_index"]) == approx(TABLE_1[grade], abs=0.2)
    for name, (low, high) in TABLE_5.items():
        assert (dynamics.variables[name].low, dynamics.variables[name].high) == (low, high)
        assert low < end[name] < high


@given(st.integers(0, 10_000))
def test_mass_is_conserved_in_any_state(seed):
    dynamics, _ = polyethylene()
    at = dynamics.typical + dynamics.scale * np.random.default_rng(seed).uniform(
        -0.7, 0.7, len(dynamics.names)
    )
    x, u = at[dynamics.states], at[dynamics.inputs]
    z, rates = (
        dynamics.named(dynamics.values(x, u)),
        dict(zip(dynamics.names, dynamics.rates(x, u), strict=False)),
    )
    gases = ("ethylene", "butylene", "hydrogen")
    kept_or_purged = sum(rates[f"{gas}_held"] + 0.05 * z[f"{gas}_held"] for gas in gases)
    assert sum(z[gas] for gas in gases) == approx(z["production"] + kept_or_purged)


def test_the_temperature_runs_away_without_its_loop_and_is_stable_with_it():
    dynamics, recipes = polyethylene()
    z = dynamics.vector(recipes.grade("2").values)
    _, slopes = linearise(
        lambda x: dynamics.rates(x, z[dynamics.inputs]), z[dynamics.states], dynamics.scale[:8]
    )
    hot, reset = dynamics.index("temperature"), dynamics.index("water_reset")
    assert slopes[hot, hot] - 7000 * slopes[hot, reset] > 0
    assert np.linalg.eigvals(slopes).real.max() < 0


@pytest.mark.parametrize("inputs", [(150, 1, 2, 1), (0, 0.1, 0.2, 0), (150, 0.1, 0.2, 1), (0, 1, 2, 0)])
def test_the_step_function_agrees_with_an_adaptive_integrator_at_extreme_inputs(inputs):
    dynamics, recipes = polyethylene()
    start, u = recipes.grade("1").values, np.array(inputs, dtype=float)
    x = dynamics.vector(start)[dynamics.states]
    exact = solve_ivp(lambda _, x: dynamics.rates(x, u), (0, 3), x, method="LSODA", rtol=1e-9).y[:, -1]
    end = dynamics.vector(dynamics.step(start, dict(zip(dynamics.reactor.inputs, inputs, strict=True)), 3))
    assert (np.abs(end[dynamics.states] - exact) / dynamics.scale[dynamics.states]).max() < 2e-3


def test_a_plugged_in_model_follows_its_closed_form():
    end = load_model(BLENDER_FOLDER / "model.py").step({"content": 2}, {"resin": 950, "additive": 50}, 1.7)
    assert end["content"] == approx(5 - 3 * np.exp(-1.7 / 2))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("REACTOR =", "PLANT =", "must set REACTOR"),
        ("2000.0", "2000 / 0", "line 5: ZeroDivisionError"),
        ("def equations(v):", "def equations(v)", "SyntaxError"),
        ('v["resin"]', 'v["rosin"]', "KeyError('rosin')"),
        ('"content": (100', '"contents": (100', '"contents", which is neither'),
        ('        "production": production,\n', "", 'no finite number for "production"'),
        ('outputs={"production"', 'outputs={"product"', 'no variable "production"'),
        ('outputs={"production"', 'outputs={"resin"', "used twice"),
        ("low=400, ", "", "an input needs both low and high"),
        ("typical=900", "typical=1900", "typical must be finite and from low to high"),
        ("scale=2,", "scale=0,", "scale must be"),
        ("scale=2,", 'scale="2",', "the rest numbers"),
        ("2000.0", "0.01", "too stiff"),
        ("equations=equations,", "equations=equations, step_hours=0,", "step_hours = 0"),
    ],
)
def test_a_faulty_model_gets_one_message(tmp_path, old, new, message):
    path, source = tmp_path / "model.py", (BLENDER_FOLDER / "model.py").read_text()
    assert old in source
    path.write_text(source.replace(old, new))
    with pytest.raises(InputError, match=f"model.py: .*{re.escape(message)}"):
        load_model(path)


def test_the_plant_needs_only_numpy_and_the_controller_no_casadi():
    script = """
import sys
sys.modules["casadi"] = None
from tests.support.reactor import polyethylene
dynamics, recipes = polyethylene()
dynamics.step(recipes.grade("1").values, recipes.grade("2").values, 1)
import models.grades.steering
assert not {"scipy", "osqp"} & set(sys.modules)
from models.grades.control import Controller
controller = Controller(dynamics, recipes)
controller.step(controller.start("1"), recipes.grade("1").values)
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
