"""Which areas run in which steps: branch and bound on one warm LP.

A stop is mostly a fixed cost, so the search first decides which areas stop at all, and only then when.
Its effort is counted in LP solves, not seconds, so a slow machine gives the same answer as a fast one.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from models.dispatch.physics import Physics
from models.dispatch.program import NoAnswerError, Solver
from models.network import Array

FIRST_GAP, LAST_GAP = 0.001, 0.02
"""A branch is dropped if it cannot save this share of the loss. The share grows as the effort is spent."""
EFFORT = 150_000
"""LP solves times the program's rows, until the gap has grown to its last. Three times this ends the search."""
_WHOLE = 1e-6


class _Node(NamedTuple):
    """Bounds on `on` by area and step. A last column bounds each area's number of stops."""

    bound: float
    low: Array
    high: Array


class Search:
    def __init__(self, physics: Physics, solver: Solver, ideal: float) -> None:
        """`ideal` is the money part of the objective if nothing were lost."""
        self.physics, self.solver, self.ideal = physics, solver, ideal
        self.best: Array | None = None
        self.cost, self.loss, self.solves = np.inf, 0.0, 0
        self.budget = max(30, EFFORT // len(solver.data.row_low))
        self._open: list[tuple[float, int, _Node]] = []
        self._order = itertools.count()

    def run(self) -> tuple[Array, bool]:
        """On (1) or off (0) by area and step, and whether that choice is within the gap of the best."""
        physics, areas = self.physics, len(self.physics.on)
        low = np.column_stack([physics.must_run, np.zeros(areas)])
        high = np.column_stack([physics.may_run, np.full(areas, np.inf)])
        try:
            self._dive(_Node(-np.inf, low, high))
            while self._unsettled() and self.solves < 3 * self.budget:
                self._dive(heapq.heappop(self._open)[2])
        except NoAnswerError:
            if self.best is None:
                raise
            return self.best, False
        finally:
            self._restrict(low, high)
        if self.best is None:
            return self._any_choice(), False
        return self.best, not self._unsettled()

    def _any_choice(self) -> Array:
        """Every dive met a dead end, so HiGHS looks for a way through with its own heuristics."""
        values = self.solver.solve_whole(self.physics.on, 1e3 * self.solver.money)[0]
        return values[self.physics.on].round()

    def _unsettled(self) -> bool:
        return bool(self._open) and self._open[0][0] < self._cutoff()

    def _cutoff(self) -> float:
        share = FIRST_GAP * (LAST_GAP / FIRST_GAP) ** min(1.0, self.solves / self.budget)
        return self.cost - share * max(self.loss, 0.1 * self.solver.money)

    def _restrict(self, low: Array, high: Array) -> None:
        self.solver.bound(self.physics.on, low[:, :-1], high[:, :-1])
        self.solver.limit(self.physics.stop_counts, low[:, -1], high[:, -1])

    def _dive(self, node: _Node) -> None:
        """Follow the likelier branch to a whole choice or a dead end, and keep the others for later."""
        solver = self.solver
        while True:
            self._restrict(node.low, node.high)
            self.solves += 1
            if not solver.solve() or (cost := solver.objective) >= self._cutoff():
                return
            values = solver.values()
            on = values[self.physics.on]
            if np.abs(on - on.round()).max() < _WHOLE:
                self.best, self.cost = on.round(), cost
                self.loss = abs(solver.part("money", values) - self.ideal)
                return
            node, other = self._branches(node._replace(bound=cost), on, values[self.physics.stop].sum(axis=1))
            heapq.heappush(self._open, (cost, next(self._order), other))

    def _branches(self, node: _Node, on: Array, stops: Array) -> tuple[_Node, _Node]:
        """Two nodes that between them exclude the fractional `on`, the likelier first."""
        physics = self.physics
        undecided = np.abs(on - on.round()) >= _WHOLE
        part = stops % 1 * undecided.any(axis=1)
        weight = physics.net.shutdown_cost / physics.program.money + physics.net.lock
        doubt = np.minimum(part, 1 - part) * (np.minimum(part, 1 - part) > 1e-3) * weight
        if doubt.any():
            where, value = (int(doubt.argmax()), -1), stops[doubt.argmax()]
        else:
            doubt = np.minimum(on, 1 - on) * undecided * physics.width / (1 + 0.2 * physics.starts)
            area, step = np.unravel_index(doubt.argmax(), on.shape)
            where, value = (int(area), int(step)), on[area, step]
        down, up = node._replace(high=node.high.copy()), node._replace(low=node.low.copy())
        down.high[where], up.low[where] = np.floor(value), np.ceil(value)
        return (up, down) if value % 1 > 0.5 else (down, up)
