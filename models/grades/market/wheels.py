"""Product wheels: fixed rotations through all grades in one mode, each with its best deals."""

import math
import time
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from models.grades.market.anneal import Cooling, anneal, chains, partway
from models.grades.market.problem import Index, MarketProblem, Solution, best_of
from models.grades.market.result import Wheel
from models.grades.market.scoring import Scorer
from models.grades.market.trades import is_exact, with_best_trades

KINDS = {
    "back_and_forth": (True, True),
    "cycle": (False, True),
    "back_and_forth_by_grade": (True, False),
    "cycle_by_grade": (False, False),
}
"""Whether the wheel turns back at each end, and whether all grades have one run length."""
_MOST_LISTED = 200_000
"""Up to this many wheels of a kind are all scored. More are annealed."""
_ROUNDS = 3
"""Of annealing, for each kind."""
_Found = tuple[Index, Solution]
_SWAP_BELOW, _TRADE_SLOTS_FROM, _NEW_MODE_ABOVE = 0.3, 0.55, 0.9
"""Where a uniform draw swaps two grades, gives one run another's slots, or changes the mode."""
_RESIZE, _SHIFT = (0.2, 0.8), (0.7, 0.93)
"""Where it resizes a run, and shifts the wheel in time. They overlap, so some changes come together."""
_ONE_SLOT_CHANCE = 0.6
"""The parameter of the geometric distribution of how many slots a change moves."""
_TIME_SHARES = (0.5, 0.4, 0.5, 1.0)
"""Of the time left, for each of `KINDS` in turn."""
_SCORING_SHARE = 0.8
"""Of the time left, for scoring listed wheels. The rest finds the deals of the best."""
_COOLING = (1.0, 0.03), (1.0, 5.0)
"""Temperatures and penalties, in `slot_money`."""
_FORBIDDEN, _LEAST_FEASIBLE_SCORE = 1e8, -1e5
"""A penalty for each unit past a limit, and the score below which one must have been passed."""
_SCORE_ROUNDING = 1e-5
"""In `slot_money`. A wheel whose bound is this close to the best is still tried."""


class Wheels:
    """A state is the order of grades, each grade's slots per visit, the mode's position, and the slots that
    are left of the present grade's visit. A wheel that turns back starts forward; the reverse order gives
    the other direction.
    """

    def __init__(self, problem: MarketProblem, kind: str, longest: int | None) -> None:
        self.problem, self._count = problem, problem.grades
        self._turns_back, self._one_length = KINDS[kind]
        forward = list(range(self._count))
        self._visits = np.array(forward + forward[-2:0:-1] if self._turns_back else forward)
        # With longer runs than this the horizon ends before the last grade is reached.
        self._longest = longest or math.ceil(problem.case.horizon / (self._count - 1))

    def moves(self, states: Index) -> Index:
        problem, count = self.problem, self._count
        rows = np.arange(len(states))[:, None]
        order = states[:, :count]
        start = (order == problem.first).argmax(axis=1)[:, None]
        visits = order[rows, self._visits[(start + np.arange(len(self._visits))) % len(self._visits)]]
        lengths = states[rows, count + visits]
        turn = np.repeat(visits.ravel(), lengths.ravel())
        period = lengths.sum(axis=1, keepdims=True)
        gone = np.maximum(lengths[:, :1] - states[:, -1:], 0)
        grades = turn[period.cumsum(axis=0) - period + (gone + np.arange(problem.steps + 1)) % period]
        return problem.move_between[grades[:, :-1], states[:, -2:-1], grades[:, 1:]]

    def neighbours(self, states: Index, random: np.random.Generator) -> Index:
        count, rows = self._count, np.arange(len(states))
        changed, kind = states.copy(), random.random(len(states))
        one, other = random.integers(count, size=(2, len(states)))
        step = random.geometric(_ONE_SLOT_CHANCE, len(states)) * random.choice([-1, 1], len(states))
        other = np.where(kind < _SWAP_BELOW, other, one)
        changed[rows, one], changed[rows, other] = states[rows, other], states[rows, one]
        lengths = changed[:, count:-2]
        resized = step * ((kind >= _RESIZE[0]) & (kind < _RESIZE[1]))
        if self._one_length:
            lengths += resized[:, None]
        else:
            lengths[rows, one] += resized
            lengths[rows, random.integers(count, size=len(states))] -= resized * (kind >= _TRADE_SLOTS_FROM)
        lengths.clip(1, self._longest, out=lengths)
        changed[:, -2] = np.where(
            kind > _NEW_MODE_ABOVE, random.integers(len(self.problem.modes), size=len(rows)), states[:, -2]
        )
        left = states[:, -1] + step * ((kind >= _SHIFT[0]) & (kind < _SHIFT[1]))
        changed[:, -1] = left.clip(1, lengths[:, self.problem.first])
        return changed

    def drawn(self, random: np.random.Generator) -> Index:
        size = chains(self.problem)
        orders = random.permuted(np.tile(np.arange(self._count), (size, 1)), axis=1)
        lengths = random.integers(1, self._longest + 1, (size, 1)).repeat(self._count, axis=1)
        return np.column_stack(
            [orders, lengths, random.integers(len(self.problem.modes), size=size), lengths[:, 0]]
        )

    def listed(self) -> Index | None:
        """Every wheel of this kind, unless there are too many."""
        count, first, runs = self._count, self.problem.first, range(1, self._longest + 1)
        size = math.factorial(count - (not self._turns_back)) * len(self.problem.modes) * sum(runs)
        if size * (1 if self._one_length else len(runs) ** (count - 1)) > _MOST_LISTED:
            return None
        orders = np.array(
            [order for order in permutations(range(count)) if self._turns_back or order[0] == first]
        )
        lengths = [(run,) * count for run in runs] if self._one_length else product(runs, repeat=count)
        modes = range(len(self.problem.modes))
        rest = np.array(
            [(*own, mode, left + 1) for own in lengths for mode in modes for left in range(own[first])]
        )
        return np.hstack([orders.repeat(len(rest), axis=0), np.tile(rest, (len(orders), 1))])


def best_wheels(
    problem: MarketProblem, centre: Solution, deadline: float, random: np.random.Generator
) -> list[tuple[Wheel, Solution | None]]:
    """The best feasible wheel of each kind."""
    results: list[tuple[Wheel, Solution | None]] = []
    for kind, part in zip(KINDS if problem.grades > 1 else (), _TIME_SHARES, strict=False):
        results.append(best_wheel(problem, kind, centre, partway(deadline, part), random))
        # A wheel with one run length is also one with a length for each grade.
        for simpler, solution in results[-3:-2]:
            if solution and best_of(results[-1][1], solution) is solution:
                results[-1] = replace(simpler, kind=kind, exhaustive=results[-1][0].exhaustive), solution
    return results


def best_wheel(
    problem: MarketProblem,
    kind: str,
    centre: Solution,
    deadline: float,
    random: np.random.Generator,
    longest: int | None = None,
) -> tuple[Wheel, Solution | None]:
    """The best feasible wheel with runs of at most `longest` slots.

    `centre` is any good schedule. Its deals are tried first where there are too many to try all.
    """
    if time.monotonic() >= deadline:
        return Wheel(kind, None, exhaustive=False), None
    wheels = Wheels(problem, kind, longest)
    found, exhaustive = _best_listed(wheels, Scorer(problem, centre, random), deadline)
    for _ in range(0 if exhaustive else _ROUNDS):
        if time.monotonic() < deadline:
            scorer = Scorer(problem, found[1] if found else centre, random)
            cooling = Cooling(problem.steps * problem.grades, *_COOLING)
            found = _better(found, anneal(wheels, scorer, wheels.drawn(random), cooling, deadline, random))
    return _described(problem, kind, found, exhaustive), found[1] if found else None


def _better(*found: _Found | None) -> _Found | None:
    return min(
        (pair for pair in found if pair and pair[1].is_feasible), key=lambda pair: pair[1].rank, default=None
    )


def _best_listed(wheels: Wheels, scorer: Scorer, deadline: float) -> tuple[_Found | None, bool]:
    """The best of all wheels, and whether it is certain. A complete scorer gives each an upper bound."""
    problem, states = wheels.problem, wheels.listed()
    if states is None:
        return None, False
    scores, exhaustive = np.full(len(states), -np.inf), scorer.complete and is_exact(problem)
    stop_scoring, batch = partway(deadline, _SCORING_SHARE), 2 * chains(problem)
    for at in range(0, len(states), batch):
        if time.monotonic() > stop_scoring:
            exhaustive = False
            break
        scores[at : at + batch] = scorer.scores(wheels.moves(states[at : at + batch]), _FORBIDDEN)
    best, to_beat = None, _LEAST_FEASIBLE_SCORE
    tried: set[bytes] = set()
    for index in np.argsort(-scores):
        if scores[index] < to_beat:
            break
        if tried and time.monotonic() > deadline:
            return best, False
        moves = wheels.moves(states[index, None])[0]
        if moves.tobytes() not in tried:
            tried.add(moves.tobytes())
            best = _better(
                best,
                (
                    states[index],
                    best_of(with_best_trades(problem, moves), scorer.solution(moves, _FORBIDDEN)),
                ),
            )
            to_beat = (
                (best[1].value - problem.constant) / problem.slot_money - _SCORE_ROUNDING if best else to_beat
            )
    return best, exhaustive


def _described(problem: MarketProblem, kind: str, found: _Found | None, exhaustive: bool) -> Wheel:
    if found is None:
        return Wheel(kind, None, exhaustive)
    state, solution = found
    order = state[: problem.grades]
    labels = [problem.case.grades[grade].label for grade in order]
    lengths = state[problem.grades + order].tolist()
    return Wheel(
        kind,
        solution.value,
        exhaustive,
        labels,
        lengths,
        problem.modes[state[-2]],
        problem.decisions(solution),
    )
