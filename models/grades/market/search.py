"""The heuristic: rounds of annealing, each followed by a cold polish that also times the deals."""

import math
import time

import numpy as np

from models.grades.market.anneal import Cooling, anneal, chains, share
from models.grades.market.menus import Menus
from models.grades.market.problem import Problem, Solution, best_of
from models.grades.market.runs import Runs

_ROUNDS = (
    ((0.5, 0.04), (1.5, 4.0)),
    ((0.15, 0.02), (2.0, 6.0)),
    ((0.8, 0.04), (2.0, 5.0)),
    ((0.6, 0.04), (1.0, 4.0)),
    ((1.0, 0.04), (4.0, 12.0)),
)
"""Temperatures and penalties, taken in turn. The cool one keeps the outline of the best schedule so far."""
_POLISH = (0.03, 0.001), (5.0, 50.0)
_LENIENT = (0.3, 0.001), (1.5, 100.0)


class Search:
    """Seeded, so that the same input gives the same answer unless time cuts a round short."""

    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        self._problem, self._random = problem, random
        self._runs = Runs(problem)
        self._steps = round(problem.steps**1.5 * math.sqrt(problem.grades))
        self._rounds = 0

    def improve(self, best: Solution, deadline: float, patience: int) -> Solution:
        """Go on until the deadline, or until `patience` rounds in a row bring nothing."""
        idle = 0
        while idle < patience and time.monotonic() < deadline:
            found = self.round(best, deadline)
            idle = 0 if found.rank < best.rank else idle + 1
            best = best_of(best, found)
        return best

    def round(self, best: Solution, deadline: float) -> Solution:
        cooling = Cooling(self._steps, *_ROUNDS[self._rounds % len(_ROUNDS)])
        self._rounds += 1
        found = self._anneal(best, cooling, share(deadline, 0.8))
        if found.is_feasible:
            polished = self._anneal(found, Cooling(self._steps // 8, *_POLISH), deadline, timed=True)
            found = best_of(found, polished)
        return best_of(best, found)

    def lenient_round(self, best: Solution, deadline: float) -> Solution:
        """Look for the schedule that gives up least."""
        return best_of(best, self._anneal(best, Cooling(self._steps, *_LENIENT), deadline, lenient=True))

    def _anneal(self, start: Solution, cooling: Cooling, deadline: float, **kind: bool) -> Solution:
        if time.monotonic() >= deadline:
            return start
        menus = Menus(self._problem, start, self._random, **kind)
        states = np.tile(self._runs.state(start.moves), (chains(self._problem), 1))
        found = anneal(self._runs, menus, states, cooling, deadline, self._random)
        return found[1] if found else start
