"""Small markets against brute force and against the MILP as printed."""

import time
from dataclasses import replace
from itertools import cycle, islice, pairwise, permutations, product

import numpy as np
import pytest

from benchmarks import grades_as_printed
from benchmarks.markets import random_market
from models.grades.market.bound import simple_bound, tally_bound
from models.grades.market.case import Deal
from models.grades.market.milp import Milp
from models.grades.market.problem import build_problem
from models.grades.market.replay import replay
from models.grades.market.search import ScheduleSearch
from models.grades.market.solve import solve_schedule
from models.grades.market.trades import with_best_trades
from models.grades.market.wheels import best_wheels
from tests.support.market import all_books, best_feasible


def far_off():
    return time.monotonic() + 600


def staying(problem):
    return with_best_trades(problem, np.full(problem.steps, problem.first))


def tiny(seed):
    grades = 1 + seed % 3
    load = (0.3, 0.5, 0.9)[seed // 6 % 3]
    return random_market(seed, grades, 4, 3, materials=seed // 3 % 2, modes=1 + (grades == 2), load=load)


@pytest.mark.parametrize("seed", range(18))
def test_the_schedule_equals_brute_force(seed):
    case = tiny(seed)
    books = list(all_books(case))
    schedule, best = solve_schedule(case, time_limit=600, wheels=False), best_feasible(books)
    if best is not None:
        assert (schedule.status, schedule.warnings) == ("optimal", [])
        assert (schedule.objective, schedule.bound) == pytest.approx((best, best), abs=0.01)
        return
    assert schedule.status == "relaxed" and schedule.warnings[0].startswith("No schedule can")
    within_limits = [one for one in books if all(breach.limit == "final_min_kg" for breach in one.breaches)]
    if within_limits:
        least = min(sum(deal.amount_kg for deal in one.unmet) for one in within_limits)
        assert sum(deal.amount_kg for deal in case.deals if deal.key in schedule.unmet) == least


def test_the_seeds_cover_both_outcomes():
    assert [best_feasible(all_books(tiny(seed))) is None for seed in (0, 1, 2, 12, 13, 14)].count(
        True
    ) in range(1, 6)


@pytest.mark.parametrize("seed", range(4))
def test_each_method_agrees_with_the_milp_as_printed(seed):
    case = random_market(seed, 3, 10, 6, materials=1, load=0.4)
    inner = [deal._replace(slots=tuple({min(max(k, 2), 9) for k in deal.slots})) for deal in case.deals]
    case = replace(case, deals=tuple(deal._replace(slots=tuple(sorted(deal.slots))) for deal in inner))
    optimum, _ = grades_as_printed.solve(grades_as_printed.build(case), 600)
    problem = build_problem(case)
    found = ScheduleSearch(problem, np.random.default_rng(0)).improve(staying(problem), far_off(), patience=2)
    assert found.is_feasible and found.value == pytest.approx(optimum, rel=1e-3)

    milp, poor = Milp(problem), staying(problem)
    for part in range(3):
        poor, _ = milp.repair(poor, part, far_off())
    solution, bound = Milp(problem).improve(poor, far_off())
    assert (solution.value, bound) == pytest.approx((optimum, optimum), abs=0.01)

    totals, dated = (tally_bound(problem, None, far_off(), dated=dated) for dated in (False, True))
    assert optimum - 0.01 <= dated <= totals + 0.01 <= simple_bound(problem) + 0.02


@pytest.mark.parametrize("seed", [0, 2])
def test_wheels_equal_brute_force(seed):
    case = random_market(seed, 3, 6, 2, materials=0, modes=1, load=0.3)
    problem, offered = build_problem(case), {change[:2] for change in case.changes}
    wheels = best_wheels(problem, staying(problem), far_off(), np.random.default_rng(0))
    assert any(wheel.objective for wheel, _ in wheels)
    for wheel, _ in wheels:
        sequences = set()
        for order, lengths in product(
            permutations(grade.label for grade in case.grades), product((1, 2, 3), repeat=3)
        ):
            visits = (0, 1, 2, 1) if wheel.kind.startswith("back") else (0, 1, 2)
            turn = [order[n] for n in visits for _ in range(lengths[n])]
            if wheel.kind.endswith("by_grade") or len(set(lengths)) == 1:
                starts = [n for n, grade in enumerate(turn) if grade == case.initial_grade]
                sequences |= {tuple(islice(cycle(turn), n, n + 6)) for n in starts}
        paths = [
            (list(grades), [int(a != b) for a, b in pairwise(grades)])
            for grades in sequences
            if all(a == b or (a, b) in offered for a, b in pairwise(grades))
        ]
        assert wheel.exhaustive
        assert wheel.objective == pytest.approx(best_feasible(all_books(case, paths)))


def test_many_deals_on_one_stock():
    """Forty sales of 100 kg at distinct prices compete for 1,000 kg, so the ten best are taken."""
    case = random_market(0, 1, 2, 0, materials=0)
    grade = case.grades[0]._replace(production_kg_h=100)
    stock = case.products[0]._replace(min_kg=0, max_kg=1e6, initial_kg=0, final_min_kg=0)
    deals = [Deal("sale", grade.label, n, 100 - n / 100, 2 + n * 7 % 40, (2,), False) for n in range(40)]
    case = replace(case, grades=(grade,), products=(stock, case.products[1]), deals=tuple(deals))
    schedule = solve_schedule(case, time_limit=600)
    assert set(schedule.decisions.deals) == {deal.key for deal in deals if deal.price_per_kg >= 32}
    assert schedule.status == "optimal" and not replay(case, schedule.decisions).breaches
