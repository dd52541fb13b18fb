"""The whole solve: a heuristic start, the wheels, bounds and the MILP, all within one time limit."""

import math
import time

import numpy as np

from models.errors import SitepilotError
from models.grades.market import milp
from models.grades.market.anneal import partway
from models.grades.market.bound import simple_bound, tally_bound
from models.grades.market.case import MarketCase
from models.grades.market.explain import shortfall_warnings
from models.grades.market.free_schedules import FreeSchedules
from models.grades.market.greedy import best_greedy
from models.grades.market.problem import MarketProblem, Solution, best_of, build_problem
from models.grades.market.repair import repair
from models.grades.market.replay import MarketBooks, replay
from models.grades.market.result import Decisions, Schedule
from models.grades.market.search import ScheduleSearch
from models.grades.market.trades import with_best_trades
from models.grades.market.wheels import best_wheels
from models.status import Status

_SMALL = 600
"""With no more variables than this, the MILP is usually solved outright."""
_PATIENCE = 6
"""Rounds in a row that may bring nothing, before the rest of the time goes to the bound."""
_RESERVE_SECONDS, _RESERVE_SHARE = 1.0, 0.05
"""The lesser is kept back from the time limit: HiGHS looks at the clock only now and then, and the replay
comes after it."""
_GREEDY_SHARE, _FIRST_ROUND_SHARE, _REPAIR_SHARE, _WHEELS_SHARE = 0.15, 0.5, 0.8, 0.2
"""The most of the time left that each opening stage may take."""
_STEPS = (("totals", 0.15), ("search", 0.45), ("dates", 0.7), ("search", 0.6), ("milp", 1.0), ("search", 1.0))
"""The stages that follow, each with its share of the time left. "totals" and "dates" are bounds."""
_SMALL_FIRST = ("milp", 0.3)
"""A small case tries this before them."""
_ROUNDING = 1e-6
"""Two values or stocks agree within this share of a slot's money, or of the stock's unit."""


def solve_schedule(
    case: MarketCase,
    *,
    time_limit: float = 45.0,
    previous: Decisions | None = None,
    wheels: bool = True,
    seed: int = 0,
) -> Schedule:
    """The best schedule found in `time_limit` seconds. If it is relaxed, it says what gave way.

    `previous` is a schedule to start from, with its slots counted as in `case`. It is kept unless beaten.
    """
    deadline = time.monotonic() + time_limit - min(_RESERVE_SECONDS, _RESERVE_SHARE * time_limit)
    random = np.random.default_rng(seed)
    problem, proven = build_problem(case), False
    best = best_greedy(problem, _start(problem, previous), partway(deadline, _GREEDY_SHARE))
    search = ScheduleSearch(problem, random)
    best = search.round(best, partway(deadline, _FIRST_ROUND_SHARE))
    if not best.is_feasible:
        problem, best, proven = repair(problem, best, partway(deadline, _REPAIR_SHARE), random)
        search = ScheduleSearch(problem, random)
    rivals = best_wheels(problem, best, partway(deadline, _WHEELS_SHARE), random) if wheels else []
    best, bound = _improve(problem, best_of(best, *(solution for _, solution in rivals)), search, deadline)

    decisions = problem.decisions(best)
    books = _confirmed(problem, decisions, best.value)
    for wheel, solution in rivals:
        if wheel.decisions and solution:
            _confirmed(problem, wheel.decisions, solution.value)
    warnings = shortfall_warnings(case, books, proven)
    status = Status.OPTIMAL if _is_closed(problem, best, bound) else Status.TIME_LIMIT
    return Schedule(
        status=Status.RELAXED if warnings else status,
        objective=books.objective,
        bound=max(bound, books.objective),
        decisions=decisions,
        products=books.products,
        materials=books.materials,
        cash=books.cash,
        off_spec_kg=books.off_spec_kg,
        unmet=[deal.key for deal in books.unmet],
        wheels=[wheel for wheel, _ in rivals],
        warnings=warnings,
    )


def _start(problem: MarketProblem, previous: Decisions | None) -> Solution:
    staying = with_best_trades(problem, np.full(problem.steps, problem.first))
    moves = FreeSchedules(problem).resumed(previous) if previous else None
    if previous is None or moves is None:
        return staying
    slots = [(deal.slots, previous.deals.get(deal.key)) for deal in problem.case.deals]
    same = problem.solution(
        moves, [offered.index(slot) if slot in offered else -1 for offered, slot in slots]
    )
    return best_of(same if same.is_feasible else None, with_best_trades(problem, moves), staying)


def _is_closed(problem: MarketProblem, best: Solution, bound: float) -> bool:
    return bound - best.value <= _ROUNDING * problem.slot_money


def _improve(
    problem: MarketProblem, best: Solution, search: ScheduleSearch, deadline: float
) -> tuple[Solution, float]:
    """Each step gets a share of the time that is left, until the bound meets the schedule."""
    bound = simple_bound(problem)
    steps = (_SMALL_FIRST, *_STEPS) if milp.size(problem) <= _SMALL else _STEPS
    for step, part in steps:
        end = partway(deadline, part)
        seconds = end - time.monotonic()
        if _is_closed(problem, best, bound):
            break
        if step == "search":
            best = search.improve(best, end, patience=max(_PATIENCE, round(seconds / 4)))
        elif step == "milp" and milp.fits(problem, seconds):
            best, proven = milp.Milp(problem).improve(best, end)
            bound = min(bound, proven)
        elif step != "milp":
            bound = min(bound, tally_bound(problem, best.value, end, dated=step == "dates"))
    return best, bound


def _confirmed(problem: MarketProblem, decisions: Decisions, value: float) -> MarketBooks:
    """The replay of `decisions`, which must agree with the optimiser on their value and what they give up."""
    case = problem.case
    try:
        books = replay(case, decisions)
    except ValueError as error:
        raise SitepilotError(f"the schedule failed its replay: {error}") from None
    levels = np.array([*books.products.values(), *books.materials.values()])
    margin = _ROUNDING * problem.unit
    kept = (levels.min(axis=1) >= problem.floor - margin) & (levels.max(axis=1) <= problem.ceiling + margin)
    orders = [deal.key for deal, trade in zip(case.deals, problem.trades, strict=True) if trade.firm]
    if not (
        math.isclose(books.objective, value, rel_tol=1e-9, abs_tol=_ROUNDING * problem.slot_money)
        and (kept & (levels[:, -1] >= problem.final - margin)).all()
        and all(key in decisions.deals for key in orders)
    ):
        raise SitepilotError("the schedule failed its replay: its value, stocks or orders are not as planned")
    return books
