"""What to give up when no schedule keeps every order and limit.

Storage limits come first, then firm orders by mass, then the final minimum stocks.
"""

import time
from dataclasses import replace

import numpy as np

from models.grades.market.anneal import partway
from models.grades.market.bound import is_impossible
from models.grades.market.milp import Milp, fits
from models.grades.market.problem import TOLERANCE, MarketProblem, Solution
from models.grades.market.search import ScheduleSearch
from models.grades.market.trades import with_best_trades

_RETRIES = 5
"""Rounds of the ordinary search, before anything is given up."""
_PROOF_SHARE, _RETRY_SHARE, _SHORTFALL_SHARE, _LENIENT_SHARE = 0.15, 0.5, 0.8, 0.6
"""Shares of the time left: to prove that something must give way, to search on, to find the least shortfall,
and within that for the search before the MILP."""
_PROVEN_SHARE = 0.6
"""Once that is proven, the repair takes only this share of its time, and leaves the rest to the objective."""


def repair(
    problem: MarketProblem, best: Solution, deadline: float, random: np.random.Generator
) -> tuple[MarketProblem, Solution, bool]:
    """A problem that asks no more than can be done, a feasible solution of it, and whether it is proven
    that something had to give way.
    """
    proven = is_impossible(problem, partway(deadline, _PROOF_SHARE))
    if proven:
        deadline = partway(deadline, _PROVEN_SHARE)
    else:
        # Giving up an order that could be met is far worse than a weak bound, so the search goes on first.
        search, searched = ScheduleSearch(problem, random), partway(deadline, _RETRY_SHARE)
        for _ in range(_RETRIES):
            best = best if best.is_feasible else search.round(best, searched)
    best, must = _least_shortfall(problem, best, partway(deadline, _SHORTFALL_SHARE), random)
    proven = proven or must
    if (wider := _with_materials_conceded(problem, best)) is not None:
        problem = wider
        best, _ = _least_shortfall(problem, with_best_trades(problem, best.moves), deadline, random)
    problem = _conceded(problem, best)
    return problem, problem.solution(best.moves, best.options), proven


def _least_shortfall(
    problem: MarketProblem, best: Solution, deadline: float, random: np.random.Generator
) -> tuple[Solution, bool]:
    search, searched = ScheduleSearch(problem, random), partway(deadline, _LENIENT_SHARE)
    for _ in range(3):
        if best.is_feasible:
            return best, False
        best = search.lenient_round(best, searched)
    if best.is_feasible or not fits(problem, deadline - time.monotonic()):
        return best, False
    milp, proven = Milp(problem), False
    for part in range(len(best.shortfall)):
        if best.shortfall[part]:
            is_first = not any(best.shortfall[:part])
            best, must = milp.repair(
                best, part, partway(deadline, 1 / np.count_nonzero(best.shortfall[part:]))
            )
            proven = proven or (must and is_first)
    return best, proven


def _with_materials_conceded(problem: MarketProblem, best: Solution) -> MarketProblem | None:
    """A material that runs short anyway is bought in full and early, and otherwise no longer holds the plant
    back. The least shortage would come from needless changes at low load, which nobody wants.
    """
    levels = problem.levels(best.moves, best.options)
    runs_out = (problem.floor - levels.min(axis=0)) / problem.unit > TOLERANCE
    lacks = (problem.final - levels[-1]) / problem.unit > TOLERANCE
    short = (runs_out | lacks) & (np.arange(len(lacks)) >= len(problem.case.products))
    if not short.any():
        return None
    trades = list(problem.trades)
    for number, trade in enumerate(trades):
        if short[trade.stock] and trade.steps and not problem.can_overflow[trade.stock]:
            trades[number] = trade._replace(firm=True, steps=trade.steps[:1], gains=trade.gains[:1])
        elif short[trade.stock]:
            trades[number] = trade._replace(firm=True)
    lowest = problem.initial + problem.steps * problem.flow.min(axis=0)
    floor, final = np.where(short & runs_out, lowest, problem.floor), np.where(short, lowest, problem.final)
    return replace(problem, trades=tuple(trades), floor=floor, final=final)


def _conceded(problem: MarketProblem, best: Solution) -> MarketProblem:
    levels = problem.levels(best.moves, best.options)
    chosen = zip(problem.trades, best.options, strict=True)
    return replace(
        problem,
        trades=tuple(trade._replace(firm=trade.firm and option >= 0) for trade, option in chosen),
        floor=np.minimum(problem.floor, levels.min(axis=0)),
        ceiling=np.maximum(problem.ceiling, levels.max(axis=0)),
        final=np.minimum(problem.final, levels[-1]),
    )
