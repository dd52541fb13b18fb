"""Population annealing: many chains cool together, and the better ones replace the worse.

Every step works on the whole population in NumPy, which makes up for having no compiled search.
"""

import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from models.grades.market.problem import Index, MarketProblem, Solution, best_of
from models.grades.market.scoring import Scorer
from models.grades.market.trades import with_best_trades

_STAGES = 24
"""Temperatures in one cooling. After each, the worst chains are replaced."""
HARD = 1e4
"""A penalty that in effect forbids."""
_LOWEST_SCORE = -1e12
"""Stands for an impossible sequence, so that the difference of two scores is never NaN."""
_CULLED_ONE_IN = 6
"""One chain in this many is replaced after each stage."""
_LEAST_CHAINS, _MOST_CHAINS, _CELLS_A_STEP = 12, 128, 600_000
"""The size of the population, which aims at this many slots times stocks in each step."""


class Neighbourhood(Protocol):
    """What is searched. A state is a row of integers."""

    def moves(self, states: Index) -> Index:
        """The moves that each state stands for, with -1 for a change that the plant cannot make."""

    def neighbours(self, states: Index, random: np.random.Generator) -> Index: ...


class Cooling(NamedTuple):
    """Temperatures and penalties run geometrically from the first to the second, in `slot_money`."""

    steps: int
    temperature: tuple[float, float]
    penalty: tuple[float, float]


def chains(problem: MarketProblem) -> int:
    """Enough to hide NumPy's overhead per call, but fewer where one step would take long."""
    return max(_LEAST_CHAINS, min(_MOST_CHAINS, _CELLS_A_STEP // (problem.steps * len(problem.initial))))


def partway(deadline: float, part: float) -> float:
    """The moment when `part` of the time left will have gone."""
    now = time.monotonic()
    return now + part * (deadline - now)


def anneal(
    neighbourhood: Neighbourhood,
    scorer: Scorer,
    states: Index,
    cooling: Cooling,
    deadline: float,
    random: np.random.Generator,
) -> tuple[Index, Solution] | None:
    """The best state found and its solution. If time is short, each stage gets fewer steps."""
    best, best_score = states[0], -np.inf
    temperatures, penalties = (np.geomspace(*ends, _STAGES) for ends in cooling[1:])
    for stage, (temperature, penalty) in enumerate(zip(temperatures, penalties, strict=True)):
        if stage and time.monotonic() > deadline:
            break

        def score(states: Index, penalty: float = penalty) -> np.ndarray:
            return np.maximum(scorer.scores(neighbourhood.moves(states), penalty), _LOWEST_SCORE)

        stage_end = partway(deadline, 1 / (_STAGES - stage))
        states, scores = _walk(
            neighbourhood, score, states, temperature, cooling.steps // _STAGES, stage_end, random
        )
        strict = scorer.scores(neighbourhood.moves(states), HARD)
        if strict.max() > best_score:
            best, best_score = states[strict.argmax()].copy(), strict.max()
        order = np.argsort(scores)
        culled = len(order) // _CULLED_ONE_IN
        states[order[:culled]] = states[random.choice(order[len(order) // 2 :], culled)]
    if best_score == -np.inf:
        return None
    moves = neighbourhood.moves(best[None])[0]
    return best, best_of(with_best_trades(scorer.problem, moves), scorer.solution(moves, HARD))


def _walk(
    neighbourhood: Neighbourhood,
    score: Callable[[Index], np.ndarray],
    states: Index,
    temperature: float,
    steps: int,
    deadline: float,
    random: np.random.Generator,
) -> tuple[Index, np.ndarray]:
    states, scores = states.copy(), score(states)
    for _ in range(max(steps, 1)):
        if time.monotonic() > deadline:
            break
        proposed = neighbourhood.neighbours(states, random)
        new = score(proposed)
        accepted = new - scores > -temperature * random.exponential(size=len(scores))
        states[accepted], scores[accepted] = proposed[accepted], new[accepted]
    return states, scores
