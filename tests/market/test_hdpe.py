"""The polyethylene case against its independently computed references."""

import signal
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from models.grades.market.bound import tally_bound
from models.grades.market.free_schedules import FreeSchedules
from models.grades.market.greedy import best_greedy
from models.grades.market.milp import Milp
from models.grades.market.problem import build_problem
from models.grades.market.replay import replay
from models.grades.market.search import ScheduleSearch
from models.grades.market.solve import solve_schedule
from models.grades.market.trades import with_best_trades
from models.grades.market.wheels import best_wheel
from tests.support.market import OPTIMUM, hdpe, reference

CASE = hdpe()
PROBLEM = build_problem(CASE)
STAYING = with_best_trades(PROBLEM, np.zeros(79, dtype=int))


def test_the_replay_gives_the_reference_figures():
    books = replay(CASE, reference("schedule"))
    assert (books.objective, books.cash[-1]) == pytest.approx((OPTIMUM, 1_315_285.49), abs=0.01)
    assert (books.off_spec_kg, books.unmet, books.breaches) == (67_649, [], [])
    assert replay(CASE, reference("wheel")).objective == pytest.approx(2_982_004.96, abs=0.01)


def test_the_replay_finds_faults():
    good = reference("schedule")
    greedy = replay(CASE, replace(good, deals={**good.deals, ("sale", 3, 3): 50}))
    assert [(breach.stock.label, breach.limit) for breach in greedy.breaches] == [(3, "final_min_kg")]
    early = replay(CASE, replace(good, deals={**good.deals, ("sale", 5, 4): 50}))
    assert [(breach.limit, breach.slot, breach.kg) for breach in early.breaches] == [("min_kg", 50, 114_000)]
    assert len(replay(CASE, replace(good, deals={})).unmet) == sum(deal.firm for deal in CASE.deals)
    for impossible in (
        replace(good, deals={("sale", 1, 1): 9}),
        replace(good, modes=[0] * 79),
        replace(good, grades=[2, *good.grades[1:]]),
    ):
        with pytest.raises(ValueError):
            replay(CASE, impossible)


def test_the_best_deals_for_the_reference_runs():
    moves = FreeSchedules(PROBLEM).resumed(reference("schedule"))
    assert with_best_trades(PROBLEM, moves).value == pytest.approx(OPTIMUM, abs=0.01)


def test_one_round_of_the_search_comes_within_half_a_percent():
    found = ScheduleSearch(PROBLEM, np.random.default_rng(0)).round(STAYING, time.monotonic() + 3000)
    books = replay(CASE, PROBLEM.decisions(found))
    assert not books.unmet and not books.breaches
    assert 0.995 * OPTIMUM <= books.objective <= OPTIMUM + 0.01


@pytest.mark.parametrize(
    ("kind", "objective", "length"), [("back_and_forth", 2_982_004.96, 6), ("cycle", 3_170_094.26, 15)]
)
def test_wheels_with_one_run_length(kind, objective, length):
    wheel, _ = best_wheel(PROBLEM, kind, STAYING, time.monotonic() + 3000, np.random.default_rng(0))
    assert replay(CASE, wheel.decisions).objective == pytest.approx(objective, abs=0.01)
    assert (wheel.lengths, wheel.mode, wheel.exhaustive) == ([length] * 5, 2, True)


def test_the_tally_bound_holds_and_beats_the_relaxation_with_cuts():
    assert OPTIMUM <= tally_bound(PROBLEM, 3_200_000, time.monotonic() + 3000, dated=False) < 3_376_496


def test_ctrl_c_ends_a_solve_that_would_take_hours():
    milp, deadline = Milp(PROBLEM), time.monotonic() + 120
    start = with_best_trades(PROBLEM, FreeSchedules(PROBLEM).resumed(reference("wheel")))
    timer = threading.Timer(0.3, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            milp.improve(start, deadline)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert time.monotonic() < deadline


def test_the_greedy_start_keeps_all_orders():
    books = replay(CASE, PROBLEM.decisions(best_greedy(PROBLEM, STAYING, time.monotonic() + 3000)))
    assert not books.unmet and not books.breaches


def test_with_no_time_the_previous_schedule_stands_with_an_honest_bound():
    schedule = solve_schedule(CASE, time_limit=1e-6, previous=reference("schedule"))
    assert (schedule.status, schedule.decisions) == ("time_limit", reference("schedule"))
    assert schedule.bound > OPTIMUM


def test_with_no_time_and_no_start_nothing_is_claimed():
    schedule = solve_schedule(CASE, time_limit=1e-6)
    assert schedule.status == "relaxed" and "more time" in schedule.warnings[0]
