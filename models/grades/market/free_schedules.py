"""Free schedules as a space to search: a grade and a mode for every slot."""

import numpy as np

from models.grades.market.problem import Index, MarketProblem
from models.grades.market.result import Decisions

_STRETCH, _SWAP, _REVERSE, _NEW_MODE, _NEW_RUN = 0.35, 0.65, 0.7, 0.82, 0.92
"""A uniform draw picks the first kind of change that it lies below. Above them all, a few slots get a new
grade."""
_ONE_SLOT_CHANCE = 0.6
"""The parameter of the geometric distribution of how many slots a change moves."""
_BETWEEN_RUNS_CHANCE = 0.8
"""That a cut falls between two runs, where it adds no change of grade."""
_THREE_CUTS_CHANCE = 0.7
"""That two of the four cuts coincide, so that a piece moves and none is swapped."""


class FreeSchedules:
    """A state holds `grade * modes + mode's position` by slot. A run changes in the mode of its last slot."""

    def __init__(self, problem: MarketProblem) -> None:
        self._problem, self._modes = problem, len(problem.modes)
        self._kinds = problem.grades * self._modes
        self._between = problem.move_between.repeat(self._modes, axis=2).ravel()
        self._slots = np.arange(problem.steps + 1)

    def moves(self, states: Index) -> Index:
        return self._between.take(states[:, :-1] * self._kinds + states[:, 1:])

    def state(self, moves: Index) -> Index:
        problem = self._problem
        state = np.append(problem.source[moves], problem.target[moves[-1]]) * self._modes
        position = 0
        for step in reversed(range(len(moves))):
            if mode := problem.mode[moves[step]]:
                position = problem.modes.index(mode)
            state[step] += position
        return state

    def resumed(self, previous: Decisions) -> Index | None:
        """An earlier schedule's moves, from the present grade to the present horizon, if possible."""
        problem = self._problem
        position = {grade.label: n for n, grade in enumerate(problem.case.grades)}
        grades = [problem.first]
        for slot in self._slots[1:]:
            label = previous.grades[slot] if slot < len(previous.grades) else None
            grades.append(position.get(label, grades[-1]))  # type: ignore[arg-type]
        modes = [problem.modes.index(mode) if mode in problem.modes else 0 for mode in previous.modes]
        modes = (modes + [0] * problem.steps)[: problem.steps]
        moves = problem.move_between[grades[:-1], modes, grades[1:]]
        return moves if moves.min() >= 0 else None

    def neighbours(self, states: Index, random: np.random.Generator) -> Index:
        count, slots = states.shape
        rows = np.arange(count)[:, None]
        a, b, c, d = self._cuts(states, random)
        at = self._slots
        kind = random.random((count, 1))
        short = random.geometric(_ONE_SLOT_CHANCE, (count, 1))
        flip = random.random((count, 1)) < 0.5

        # One run takes slots from another, and those between them shift.
        stretch = np.where(flip, np.minimum(at + short, d), np.maximum(at - short, a - 1))
        sources = np.where((kind < _STRETCH) & (at >= a - flip) & (at <= d), stretch, at)
        # The pieces a..b and c..d trade places. With b = c, a piece moves.
        swapped = np.where(
            at < a + d - c, at + c - a, np.where(at < a + d - b, at + b - a - d + c, at + b - d)
        )
        inside = (at >= a) & (at < d)
        sources = np.where((kind >= _STRETCH) & (kind < _SWAP) & inside, swapped, sources)
        sources = np.where((kind >= _SWAP) & (kind < _REVERSE) & inside, a + d - 1 - at, sources)
        changed = states[rows, sources.clip(0, slots - 1)]

        # A piece gets another mode, the grade of a neighbour, or any grade.
        start = np.where(flip, a, d).clip(0, slots - 1)
        own = states[rows, start]
        drawn = random.integers(self._kinds, size=(count, 1))
        differs = (states // self._modes != own // self._modes).cumsum(axis=1)
        same_run = (differs == differs[rows, start]) & (states // self._modes == own // self._modes)
        piece = np.where(kind < _NEW_RUN, same_run, (at >= start) & (at < start + 2 * short - flip))
        paint = np.where(kind < _NEW_MODE, own - own % self._modes + drawn % self._modes, drawn)
        changed = np.where((kind >= _REVERSE) & piece, paint, changed)
        changed[:, 0] = self._problem.first * self._modes + changed[:, 0] % self._modes
        return changed

    def _cuts(self, states: Index, random: np.random.Generator) -> tuple[Index, ...]:
        """Four places between slots, in order, most of them between runs."""
        count, slots = states.shape
        grades = states // self._modes
        edges = np.ones((count, slots + 1), dtype=bool)
        edges[:, 1:-1] = grades[:, 1:] != grades[:, :-1]
        numbers = edges.sum(axis=1, keepdims=True)
        places = np.flatnonzero(edges) % (slots + 1)
        picks = (random.random((count, 4)) * numbers).astype(np.intp) + numbers.cumsum(axis=0) - numbers
        cuts = np.where(
            random.random((count, 4)) < _BETWEEN_RUNS_CHANCE,
            places[picks],
            random.integers(slots + 1, size=(count, 4)),
        )
        fewer = random.random(count)
        cuts[:, 3] = np.where(fewer < _THREE_CUTS_CHANCE, cuts[:, 2], cuts[:, 3])
        cuts[:, 0] = cuts[:, 0].clip(1)
        cuts.sort(axis=1)
        cuts[:, 2] = np.where(fewer < _THREE_CUTS_CHANCE, cuts[:, 1], cuts[:, 2])
        return tuple(cuts.T[:, :, None])
