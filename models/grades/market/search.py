"""The heuristic: rounds of annealing, each followed by a cold polish that also times the deals."""

import math
import time

import numpy as np

from models.grades.market.anneal import Cooling, anneal, chains, partway
from models.grades.market.free_schedules import FreeSchedules
from models.grades.market.problem import MarketProblem, Solution, best_of
from models.grades.market.scoring import Scorer

_AFRESH = (((0.5, 0.06), (2.0, 3.0)), ((0.4, 0.06), (1.2, 3.0)), ((0.8, 0.06), (3.0, 8.0)))
"""Temperatures and penalties, taken in turn. Even a hot start keeps the outline of the schedule that it
starts from, so most rounds start from none."""
_REFINE = (0.2, 0.02), (2.0, 6.0)
"""For a round that starts from the best schedule: cool enough to keep its outline."""
_POLISH = (0.03, 0.001), (5.0, 50.0)
"""For timing the deals: nearly cold, with limits that count as hard by the end."""
_LENIENT = (0.3, 0.001), (1.5, 100.0)
"""For a round in which orders may be left out."""
_ANNEAL_SHARE = 0.8
"""Of the time left to a round. The polish gets the rest."""
_ROOM_FOR_A_ROUND = 1.5
"""A round starts afresh only if this many times the last round's length is left."""


class ScheduleSearch:
    """Seeded, so that the same input gives the same answer unless time cuts a round short."""

    def __init__(self, problem: MarketProblem, random: np.random.Generator) -> None:
        self._problem, self._random = problem, random
        self._schedules = FreeSchedules(problem)
        self._steps = round(problem.steps**1.5 * math.sqrt(problem.grades))
        self._rounds, self._seconds = 0, 0.0

    def improve(self, best: Solution, deadline: float, patience: int) -> Solution:
        """Go on until the deadline, or until `patience` rounds in a row bring nothing."""
        idle = 0
        while idle < patience and time.monotonic() < deadline:
            found = self.round(best, deadline)
            idle = 0 if found.rank < best.rank else idle + 1
            best = best_of(best, found)
        return best

    def round(self, best: Solution, deadline: float) -> Solution:
        """The first round, every fourth and one with no time to finish start from `best`."""
        began, start, ends = time.monotonic(), best, _AFRESH[self._rounds % len(_AFRESH)]
        if self._rounds % 4 == 3 or began + _ROOM_FOR_A_ROUND * self._seconds > deadline:
            ends = _REFINE
        elif self._rounds:
            start = self._problem.solution(np.full(self._problem.steps, self._problem.first), best.options)
        found = self._anneal(start, Cooling(self._steps, *ends), partway(deadline, _ANNEAL_SHARE))
        self._rounds, self._seconds = self._rounds + 1, time.monotonic() - began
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
        scorer = Scorer(self._problem, start, self._random, **kind)
        states = np.tile(self._schedules.state(start.moves), (chains(self._problem), 1))
        found = anneal(self._schedules, scorer, states, cooling, deadline, self._random)
        return found[1] if found else start
