"""The plan as an LP file and in another solver, and how the solver package's calls can end."""

import json
import re
import subprocess

import numpy as np
import pytest
from pytest import approx

from models.network import Axis
from models.plan.solve import lp_file, solve_plan
from models.solver.deadline import Deadline, NoAnswerError, OutOfTimeError
from models.solver.highs import Ending, Solver
from models.solver.program import Linear, Program
from models.solver.pyomo_bridge import PyomoModel
from models.solver.quadratic import QuadraticSolver
from tests.support.plans import WEIGHTS, daily, make_site, make_state, one_area, planned, random_case
from tests.support.programs import need, sitepilot
from tests.support.wide_sites import wide_site, wide_state

SITE = """
site = { name = "North", timezone = "UTC" }
opcua = { endpoint = "opc.tcp://127.0.0.1:1", namespace = "urn:test", security = "none" }
products.resin = { margin = 100 }
areas.kettle = { product = "resin", min_rate = 2, max_rate = 10, shutdown_cost = 70, rate_tag = "s=F1" }
plan = { horizon_days = 3, weights = { backlog = 1 }, solver = "highs" }
"""


def cbc_objective(path):
    command = [need("cbc", "coinor-cbc"), path, "solve"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "###" not in said, "CBC could not read a name"
    return float(re.search(r"(?:Objective value:|Optimal - objective value)\s+(\S+)", said)[1])


def run_plan(folder, *options, solver="highs"):
    (folder / "site.toml").write_text(SITE.replace("highs", solver))
    (folder / "state.json").write_text('{"time": "2027-01-01T00:00", "rates": {"kettle": 10}}')
    (folder / "orders.csv").write_text("date,product,quantity\n2027-01-01,resin,250\n")
    files = ("--state", folder / "state.json", "--orders", folder / "orders.csv")
    return sitepilot("plan", folder / "site.toml", *files, "--json", *options)


def test_the_saved_model_has_named_rows_and_the_plans_optimum(tmp_path):
    """The kettle makes 48 to 240 t a day or none, so 10 t stay owed for three days, and it stops."""
    result = run_plan(tmp_path, "--write-model", tmp_path / "plan.lp")
    assert json.loads(result.out)["objective"] == approx(3000 + 70)
    text = (tmp_path / "plan.lp").read_text()
    assert all(row in text for row in ("balance(resin_0)", "start_up_times(kettle_2)", "backlog_balance("))
    assert cbc_objective(tmp_path / "plan.lp") == approx(3000 + 70)


def test_a_model_is_saved_only_as_an_lp_file(tmp_path):
    result = run_plan(tmp_path, "--write-model", tmp_path / "orders.csv")
    assert (result.code, "--write-model" in result.err) == (2, True)


def odd_names():
    names = ["a b", "a_b", "=1+1: <= 3", "é", "锅炉", "反应", "x" * 60, "e1", "a_b_0"]
    areas = {name: {"product": name, "min_rate": 2, "max_rate": 10, "shutdown_cost": 9} for name in names}
    site = make_site(areas, {name: {"margin": 5 + n} for n, name in enumerate(names)}, days=2)
    return site, make_state(site), [line for n, name in enumerate(names) for line in daily(name, [30 * n, 9])]


def chain(weights):
    site, orders = random_case(np.random.default_rng(3), 3, 4, weights=weights, levels=True)
    return site, make_state(site), orders


def wide():
    rng = np.random.default_rng(5)
    site = wide_site(rng, 1, plan={"horizon_days": 3, "weights": WEIGHTS})
    state = wide_state(rng, site, holds=False)
    return site, state, daily("p0", [100, 20, 200])


@pytest.mark.parametrize("case", [odd_names, lambda: chain(WEIGHTS), lambda: chain(None), wide])
def test_cbc_reaches_the_same_optimum_from_the_file_and_as_the_plans_solver(case, tmp_path):
    site, state, orders = case()
    plan = solve_plan(site, state, orders)
    assert plan.status == "optimal"
    (tmp_path / "plan.lp").write_text(lp_file(site, state, orders))
    assert cbc_objective(tmp_path / "plan.lp") == approx(plan.objective, rel=2e-4)
    site = site.model_copy(update={"plan": site.plan.model_copy(update={"solver": "cbc"})})
    other = (planned if site.is_chain else solve_plan)(site, state, orders)
    assert (other.status, other.objective) == ("optimal", approx(plan.objective, rel=2e-4))


def test_cbc_prints_nothing_beside_the_plan_and_passes_check(tmp_path):
    need("cbc", "coinor-cbc")
    result = run_plan(tmp_path, solver="cbc")
    assert (result.err, json.loads(result.out)["status"]) == ("", "optimal")
    assert sitepilot("check", tmp_path / "site.toml").code == 0


def test_with_no_time_for_another_solver_there_is_still_a_plan():
    need("cbc", "coinor-cbc")
    site = one_area()
    site = site.model_copy(update={"plan": site.plan.model_copy(update={"solver": "cbc"})})
    assert planned(site, make_state(site), daily("p", [100] * 5), time_limit=0).shipped["p"] == [100] * 5


@pytest.mark.parametrize(("solver", "words"), [("cbx", "knows no such solver"), ("cbc", "cannot find this")])
def test_an_unknown_or_missing_solver_is_one_error(tmp_path, monkeypatch, solver, words):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "site.toml").write_text(SITE.replace("highs", solver))
    # The agent asks in a new process, which has not yet found CBC.
    results = [sitepilot("run", tmp_path / "site.toml", "--state-dir", tmp_path / "state")]
    if solver == "cbx":
        results += [sitepilot("check", tmp_path / "site.toml"), run_plan(tmp_path, solver=solver)]
    for result in results:
        assert (result.code, result.out, len(result.err.splitlines())) == (2, "", 1)
        assert f'plan.solver = "{solver}": Pyomo {words}' in result.err


AXIS = Axis("area", np.arange(2), np.full((2, 1), 5.0), np.ones((2, 1)))


def knapsack(low, high, *, bounded=True):
    """Two switches that earn 3 and 5, and weigh 2 and 4 together from `low` to `high`."""
    program = Program(1, money=7)
    picks = program.switches("pick", AXIS, 0, 1)
    program.put(program.rows("weight", AXIS.only([0]), low, high), Linear(picks), np.array([[2], [4]]))
    program.charge(picks, np.array([[-3], [-5]]))
    program.charge(program.amounts("gift", AXIS, 0 if bounded else np.inf), -1)
    return program


def test_a_relaxation_and_a_search_give_their_optima_in_the_programs_units():
    solver = Solver(knapsack(0, 5).matrix())
    assert solver.solve()
    assert (solver.objective, solver.duals()[0]) == approx((-3 - 5 * 3 / 4, -5 / 4))
    found = solver.solve_whole(1e-9)
    assert (found.ending, list(found.x), found.bound) == (Ending.OPTIMAL, approx([0, 1]), approx(-5))


@pytest.mark.parametrize(("low", "high", "relaxed"), [(7, 9, False), (2.5, 3.5, True)])
def test_a_program_with_no_solution_gives_no_numbers(low, high, relaxed):
    program = knapsack(low, high)
    solver = Solver(program.matrix())
    assert solver.solve() == relaxed
    assert solver.solve_whole(0) == (Ending.INFEASIBLE, None, np.inf)
    with pytest.raises(NoAnswerError):
        solver.make_whole()
    need("cbc", "coinor-cbc")
    found = PyomoModel(program, program.matrix(), {"area": ["a", "b"]}, scaled=True).solve("cbc", 60)
    assert (found.ending, found.x) == (Ending.INFEASIBLE, None)


def test_an_endless_program_a_refused_one_and_a_late_one_each_give_no_answer():
    with pytest.raises(NoAnswerError, match="failed"):
        Solver(knapsack(0, 5, bounded=False).matrix()).require()
    with pytest.raises(NoAnswerError, match="refused"):
        Solver(knapsack(0, 5).matrix(), options={"no_such_option": 1})
    late = Solver(knapsack(0, 5).matrix(), Deadline(0))
    with pytest.raises(OutOfTimeError):
        late.solve()
    assert late.solve_whole(0) == (Ending.LIMITED, None, -np.inf)


def test_a_quadratic_program_gives_its_optimum_or_nothing():
    """x^2 - 3 x + 5 y^2 - 5 y is least at 1.5, which is out of range, and at 0.5."""
    solver = QuadraticSolver(knapsack(0, 5).matrix(), np.array([1.0, 5.0]))
    assert solver.solve(1e-8, Deadline())[0] == approx([1, 0.5], abs=1e-6)
    assert solver.solve(1e-8, Deadline(0)) is None
    assert QuadraticSolver(knapsack(7, 9).matrix(), np.ones(2)).solve(1e-8, Deadline()) is None
