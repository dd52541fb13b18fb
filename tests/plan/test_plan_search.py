"""Time limits, earlier plans, and the parts of the search."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from agent.files.orders import read_orders
from agent.files.state import load_state
from models.plan import solve
from models.plan.assemble import assemble
from models.plan.dive import Dive
from models.plan.groups import priced_groups
from models.plan.model import PlanModel
from models.plan.problem import PlanProblem
from models.plan.search import PlanSearch
from models.solver.deadline import Deadline, OutOfTimeError
from models.solver.highs import Solver
from tests.support.cases import case_path, case_site
from tests.support.plan_check import check_plan
from tests.support.plans import WEIGHTS, daily, make_state, one_area, planned, random_case
from tests.support.random_sites import random_state

OPTIMUM_10, LP_BOUND_200 = -5_067_706, -88_088_340


def constructed(name):
    site = case_site(f"{name}/site.toml")
    return (
        site,
        load_state(case_path(f"{name}/state.json"), site),
        read_orders(case_path(f"{name}/orders.csv"), site).lines,
    )


def end_after(monkeypatch, calls):
    """A deadline that counts how often it is asked, so that no test depends on the machine's speed."""

    class Counted(Deadline):
        asked = 0

        @property
        def left(self):
            self.asked += 1
            return 1000.0 * (self.asked < calls)

    monkeypatch.setattr(solve, "Deadline", Counted)


def test_with_no_time_a_large_site_gets_a_useful_plan_and_an_honest_bound():
    plan = planned(*constructed("site-200"), time_limit=0)
    assert plan.status == "time_limit"
    assert plan.bound <= LP_BOUND_200 <= plan.objective <= 0.8 * LP_BOUND_200
    assert "no look ahead" in plan.warnings[-1]


def test_wherever_the_time_runs_out_the_plan_is_feasible_and_the_bound_honest(monkeypatch):
    site, orders = random_case(np.random.default_rng(2), 4, 6, weights=WEIGHTS)
    state = make_state(site)
    best, statuses = planned(site, state, orders), set()
    for calls in range(1, 200, 3):
        end_after(monkeypatch, calls)
        plan = planned(site, state, orders)
        assert plan.bound - 1e-3 <= best.objective <= plan.objective + 2e-4 * abs(plan.objective)
        statuses.add(plan.status)
        if plan.status == "optimal":
            break
    assert statuses == {"time_limit", "optimal"}


def test_the_search_closes_in_on_a_known_optimum():
    seen = []

    def stop_when_close(objective, bound):
        seen.append((objective, bound))
        if objective <= 0.99 * OPTIMUM_10:
            raise OutOfTimeError

    plan = planned(*constructed("site-10"), time_limit=120, progress=stop_when_close)
    assert plan.bound <= OPTIMUM_10 <= 0.9999 * plan.objective
    assert plan.objective <= 0.99 * OPTIMUM_10
    objectives, bounds = zip(*seen, strict=True)
    assert list(objectives) == sorted(objectives, reverse=True) and list(bounds) == sorted(bounds)


def test_the_same_inputs_give_the_same_plan_whatever_was_solved_before():
    site, orders = random_case(np.random.default_rng(7), 4, 6, weights=None)
    first = planned(site, make_state(site), orders)
    planned(site, make_state(site, rates={"a0": 0}), orders)
    assert planned(site, make_state(site), orders, time_limit=77) == first


def test_yesterdays_plan_is_the_first_that_the_search_finds():
    site = one_area({"shutdown_cost": 500, "startup_hours": 24}, {"tank": {"max": 100}}, days=8)
    orders = daily("p", [20] * 8)
    yesterday = planned(site, make_state(site, rates={"a": 2}), orders)
    rate, level = yesterday.production["a"][0] / 24, yesterday.levels["p"][0]
    down = {} if rate else {"a": 24}
    state = make_state(site, time="2027-01-02T00:00", rates={"a": rate}, levels={"p": level}, down_hours=down)
    model, found = PlanModel(PlanProblem(site, state, orders)), []
    search = PlanSearch(model, Deadline(60), lambda *_: found.append(search.best))
    search.run(solve.earlier_pattern(model, yesterday))
    expected = [amount > 0 for amount in yesterday.production["a"][1:]]
    assert len(set(expected)) == 2
    assert (found[0][model.on[0, :7]] > 0.5).tolist() == expected


def test_a_plan_of_another_site_or_time_does_no_harm():
    site, orders = random_case(np.random.default_rng(3), 3, 5, weights=WEIGHTS)
    other = one_area()
    best = planned(site, make_state(site), orders)
    stale = best.steps.model_copy(update={"ends": [end - timedelta(90) for end in best.steps.ends]})
    for previous in (planned(other, make_state(other), []), best.model_copy(update={"steps": stale})):
        assert planned(site, make_state(site), orders, previous=previous) == best


@pytest.mark.parametrize("seed", range(8))
def test_a_dive_has_no_dead_end_whatever_it_is_asked_to_follow(seed):
    rng = np.random.default_rng(seed)
    site, orders = random_case(rng, 6, 6, weights=WEIGHTS, levels=True)
    state = random_state(rng, site)
    model = PlanModel(PlanProblem(site, state, orders))
    dive = Dive(model.problem, model.matrix, [model.on, *model.picks], Deadline(60))
    x = dive.follow(1.0 * (rng.random(model.on.shape) < 0.85))
    assert model.matrix.fractional(x) == 0
    plan = assemble(model.problem, model.schedule(x), orders, None, bound=-1e18, proven=False, rough=False)
    check_plan(site, state, orders, plan)


def test_a_part_of_a_program_has_the_optimum_of_the_whole_with_the_rest_fixed():
    rng = np.random.default_rng(0)
    site, orders = random_case(rng, 4, 5, weights=WEIGHTS)
    whole = PlanModel(PlanProblem(site, make_state(site), orders)).matrix
    x = Solver(replace(whole, costs={"money": rng.random(len(whole.unit))})).require()
    free, scaled = rng.random(len(x)) < 0.9, x / whole.unit
    fixed = replace(whole, low=np.where(free, whole.low, scaled), high=np.where(free, whole.high, scaled))
    values = [matrix.value(Solver(matrix).require()) for matrix in (fixed, whole.restricted(free, x))]
    assert values[0] == approx(values[1])
    assert values[0] < whole.value(x)


def test_groups_prove_more_than_the_lp_and_never_more_than_the_optimum():
    closed = []
    for seed in range(6):
        site, orders = random_case(np.random.default_rng(seed), 6, 5, weights=WEIGHTS)
        model = PlanModel(PlanProblem(site, make_state(site), orders))
        lp, best = Solver(model.matrix), Solver(model.matrix).solve_whole(1e-3).bound
        relaxed = model.matrix.value(root := lp.require())
        for size in (1, 3):
            groups = priced_groups(model, root, lp.duals(), size)
            gains = [Solver(part).solve_whole(1e-3).bound - share for part, share in groups]
            assert min(gains, default=0) > -1 and relaxed + sum(gains) <= best + 1
        closed.append((sum(gains), best - relaxed))
    gained, gap = np.sum(closed, axis=0)
    assert gained > 0.2 * gap > 0
