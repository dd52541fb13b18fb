"""The plan against independent results: the published case, and the paper's equations as printed."""

import numpy as np
import pytest

from agent.files.orders import read_orders
from benchmarks import plan_as_printed
from models.state import State
from tests.support.cases import EXPECTED, case_path, case_site
from tests.support.plans import WEIGHTS, make_state, planned, random_case
from tests.support.random_sites import random_state


@pytest.mark.parametrize("case", EXPECTED["plan"], ids=lambda case: str(case["objective"]))
def test_expected_objective(case):
    site = case_site(case["site"])
    state = State.parse(case["state"], "state", site=site)
    plan = planned(site, state, read_orders(case_path(case["orders"]), site).lines)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(case["objective"], rel=2e-4)
    assert plan.bound == pytest.approx(case["objective"], rel=3e-4)
    assert plan.warnings == []


def within_the_paper(data):
    data.pop("maintenance", None)
    for area in data["areas"].values():
        area["min_rate"] = area["min_rate"] or 0.1 * area["max_rate"]


@pytest.mark.parametrize("seed", range(12))
def test_the_tighter_model_has_the_optimum_of_the_equations_as_printed(seed):
    rng = np.random.default_rng(seed)
    site, orders = random_case(rng, 4, 6, weights=WEIGHTS, edit=within_the_paper)
    state = make_state(
        site, rates={"a1": 0}, down_hours={"a1": float(rng.uniform(0, 60))}, backlog={"p0": 30}
    )
    expected, _ = plan_as_printed.solve(plan_as_printed.build(site, state, orders))
    plan = planned(site, state, orders)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(expected, rel=3e-4)
    assert plan.bound <= expected + 1e-6 * abs(expected)


@pytest.mark.parametrize("seed", range(20, 50))
def test_any_site_in_any_state_gets_a_feasible_plan_with_or_without_time(seed):
    rng = np.random.default_rng(seed)
    areas, days = (int(count) for count in rng.integers(1, 5, 2))
    site, orders = random_case(rng, areas, days, weights=WEIGHTS if seed % 2 else None, levels=seed % 3 == 0)
    state = random_state(rng, site)
    rough = planned(site, state, orders, time_limit=0)
    best = planned(site, state, orders, previous=rough if seed % 4 == 0 else None)
    assert best.status != "time_limit"
    if rough.status != "relaxed":
        slack = 2e-4 * abs(best.objective) + 1e-6
        assert rough.bound - slack <= best.objective <= rough.objective + slack
