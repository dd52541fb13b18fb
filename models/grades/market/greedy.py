"""First schedules, made as a planner would: always turn to the grade whose firm orders run short first."""

import time

import numpy as np

from models.grades.market.problem import Index, MarketProblem, Solution, best_of
from models.grades.market.trades import with_best_trades
from models.network import Array

_COVERS = (0.25, 0.5, 0.12, 1.0, 0.06, 0.0)
"""How far past its first shortage a run provides, as a share of the horizon."""


def best_greedy(problem: MarketProblem, best: Solution, deadline: float) -> Solution:
    for cover in _COVERS:
        if time.monotonic() < deadline:
            best = best_of(best, with_best_trades(problem, _moves(problem, round(cover * problem.steps))))
    return best


def _needs_and_room(problem: MarketProblem, stocks: list[int]) -> tuple[Array, Array]:
    """Step by grade: the least and the most that can have been made, with each firm order at its latest."""
    latest = [
        trade.steps.index(max(trade.steps)) if trade.firm and trade.steps else -1 for trade in problem.trades
    ]
    staying = np.full(problem.steps, problem.first)
    idle = problem.levels(staying, latest) - problem.levels(staying) + problem.initial
    needs = problem.floor - idle
    needs[-1] = np.maximum(needs[-1], problem.final - idle[-1])
    return needs[:, stocks], (problem.ceiling - idle)[:, stocks]


def _moves(problem: MarketProblem, cover: int) -> Index:
    needs, room = _needs_and_room(problem, problem.product_of)
    flow = problem.flow[:, problem.product_of]
    moves: list[int] = []
    grade, made = problem.first, np.zeros(problem.grades)
    goal = -np.inf
    for step in range(problem.steps):
        # What is due already is lost; chasing it would make every later order late too.
        made = np.maximum(made, needs[step])
        due = (needs <= made).sum(axis=0)
        ways = problem.move_between[grade]
        changes = ways[problem.worth[ways].argmax(axis=0), np.arange(problem.grades)]
        fits = made + 2 * flow.diagonal() <= room[min(step + 2, problem.steps)]
        open_to = fits & (changes >= 0) & (np.arange(problem.grades) != grade)
        target = int(np.where(open_to, due, np.inf).argmin())
        is_done = made[grade] + flow[changes[target], grade] >= goal and due[target] < len(needs)
        is_first = not moves and due[grade] <= due[target]
        if is_first:
            goal = needs[min(due[grade] + cover, problem.steps), grade]
        moves.append(
            changes[target] if open_to.any() and (not fits[grade] or (is_done and not is_first)) else grade
        )
        made += flow[moves[-1]]
        if moves[-1] != grade:
            grade, goal = target, needs[min(due[target] + cover, problem.steps), target]
    return np.array(moves)
