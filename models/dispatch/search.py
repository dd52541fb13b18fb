"""Which areas run in which steps: branch and bound on one warm LP.

A stop is mostly a fixed cost, so the search first decides which areas stop at all, and only then when.
Its effort is counted in simplex pivots, not seconds, so a slow machine gives the same answer as a fast one.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from models.dispatch.physics import Physics
from models.dispatch.program import Deadline, NoAnswerError, Solver
from models.network import Array

FIRST_GAP, LAST_GAP = 0.001, 0.02
"""A branch is dropped if it cannot save this share of the loss. The share grows as the effort is spent."""
EFFORT, MOST_EFFORT = 10_000_000, 100_000_000
"""The work after which the gap is at its last (some tenths of a second), and after which HiGHS takes over."""
_WHOLE = 1e-6


class _Node(NamedTuple):
    """Bounds on `on` by area and step. A last column bounds each area's number of stops."""

    bound: float
    low: Array
    high: Array


class Search:
    def __init__(self, physics: Physics, solver: Solver, ideal: float, stop_costs: Array) -> None:
        """`ideal` is the money part of the objective if nothing were lost.

        `stop_costs` is roughly what a stop of each area costs in all. The dearest are decided first.
        """
        self.stop_costs = stop_costs + 1e-3 * solver.money * np.linspace(1, 2, len(stop_costs))
        self.physics, self.solver, self.ideal = physics, solver, ideal
        self.best: Array | None = None
        self.cost, self.loss, self.work = np.inf, 0.0, 0
        # A large program spends EFFORT on its first solve alone, and would never search at a small gap.
        self.effort = min(MOST_EFFORT, max(EFFORT, 5 * len(solver.data.row_low) ** 2))
        self._open: list[tuple[float, int, _Node]] = []
        self._order = itertools.count()

    def run(self) -> tuple[Array, bool]:
        """On (1) or off (0) by area and step, and whether that choice is within the gap of the best."""
        physics, areas = self.physics, len(self.physics.on)
        low = np.column_stack([physics.must_run, np.zeros(areas)])
        root = _Node(-np.inf, low, np.column_stack([physics.may_run, np.full(areas, np.inf)]))
        hurry = self.solver.deadline.for_search()
        self._dive(root, hurry)
        if self.best is None:
            self._round_down(root)
        while self._unsettled() and self.work < MOST_EFFORT and hurry.left:
            self._dive(heapq.heappop(self._open)[2], hurry)
        if self.best is None:
            raise NoAnswerError("the optimiser failed")
        if self._open:
            self._undo_stops(root, hurry)
        self.solver.limit(physics.stop_counts, 0, np.inf)
        proved = not self._unsettled() or self._ask_highs(root, hurry)
        return self.best, proved

    def _unsettled(self) -> bool:
        return bool(self._open) and self._open[0][0] < self._cutoff()

    def _cutoff(self) -> float:
        share = FIRST_GAP * (LAST_GAP / FIRST_GAP) ** min(1.0, self.work / self.effort)
        return self.cost - share * max(self.loss, 0.1 * self.solver.money)

    def _relax(self, node: _Node, exact: bool = False) -> Array | None:
        """The node's LP solution, if fractional and able to beat the best. A whole one becomes the best."""
        solver = self.solver
        solver.bound(self.physics.on, node.low[:, :-1], node.high[:, :-1])
        solver.limit(self.physics.stop_counts, node.low[:, -1], node.high[:, -1])
        solved = solver.solve()
        self.work += solver.work
        if not solved or solver.objective >= (self.cost - 1e-9 * solver.money if exact else self._cutoff()):
            return None
        values = solver.values()
        on = values[self.physics.on]
        if np.abs(on - on.round()).max() >= _WHOLE:
            return values
        self.best, self.cost = on.round(), solver.objective
        self.loss = abs(solver.part("money", values) - self.ideal)
        return None

    def _dive(self, node: _Node, hurry: Deadline) -> None:
        """Follow the better branch to a whole choice or a dead end, and keep the others for later.

        Once half of the most effort is spent, the likelier branch is followed without looking at the other.
        """
        branch = self._solved(node)
        while branch is not None and hurry.left:
            likelier, other = self._branches(*branch)
            branch = self._solved(likelier)
            if branch is not None and self.work > MOST_EFFORT / 2:
                self._keep(other)
            elif (second := self._solved(other)) is not None:
                if branch is None or second[0].bound < branch[0].bound:
                    branch, second = second, branch
                if second is not None:
                    self._keep(second[0])
        if branch is not None:
            self._keep(branch[0])

    def _solved(self, node: _Node) -> tuple[_Node, Array] | None:
        values = self._relax(node)
        return None if values is None else (node._replace(bound=self.solver.objective), values)

    def _ask_highs(self, root: _Node, hurry: Deadline) -> bool:
        """Let HiGHS's cuts and heuristics improve on the best. True if they also close the gap."""
        physics, solver, gap = self.physics, self.solver, self.cost - self._cutoff()
        solver.bound(physics.on, root.low[:, :-1], root.high[:, :-1])
        try:
            values, cost, bound = solver.solve_whole(physics.on, gap, self.best, hurry, nodes=1)
        except NoAnswerError:
            return False
        if cost < self.cost:
            self.best, self.cost = values[physics.on].round(), cost
        return self.cost - bound <= 1.01 * gap

    def _undo_stops(self, root: _Node, hurry: Deadline) -> None:
        """Try each area that is off running instead, so that no stop is advised that plainly need not be."""
        tried = np.inf
        while self.cost < tried:
            tried = self.cost
            for area in np.flatnonzero(np.any(self.physics.may_run != self.best, axis=1)):
                if not hurry.left:
                    return
                node = _Node(root.bound, root.low.copy(), root.high.copy())
                node.low[:, :-1] = node.high[:, :-1] = self.best
                node.low[area, :-1] = node.high[area, :-1] = self.physics.may_run[area]
                self._relax(node, exact=True)

    def _keep(self, node: _Node) -> None:
        heapq.heappush(self._open, (node.bound, next(self._order), node))

    def _round_down(self, root: _Node) -> None:
        """Switch off what runs least until the choice is whole. As all may stop, this has no dead end."""
        node = root._replace(high=root.high.copy())
        while (values := self._relax(node)) is not None:
            on = values[self.physics.on]
            shares = np.where(np.abs(on - on.round()) >= _WHOLE, on, np.inf)
            node.high[:, :-1][shares <= np.quantile(shares[shares < 1], 0.2)] = 0

    def _branches(self, node: _Node, values: Array) -> tuple[_Node, _Node]:
        """Two nodes that between them exclude the fractional `values`, the likelier first."""
        physics, weight = self.physics, self.stop_costs
        on, stops = values[physics.on], values[physics.stop].sum(axis=1)
        undecided = np.abs(on - on.round()) >= _WHOLE
        doubt = (np.abs(stops - stops.round()) > 1e-3) * undecided.any(axis=1) * weight
        if doubt.any():
            where, value = (int(doubt.argmax()), -1), stops[doubt.argmax()]
        else:
            doubt = (
                np.minimum(on, 1 - on)
                * undecided
                * weight[:, None]
                * physics.width
                / (1 + 0.2 * physics.starts)
            )
            area, step = np.unravel_index(doubt.argmax(), on.shape)
            where, value = (int(area), int(step)), on[area, step]
        down, up = node._replace(high=node.high.copy()), node._replace(low=node.low.copy())
        down.high[where], up.low[where] = np.floor(value), np.ceil(value)
        return (up, down) if value % 1 > 0.5 else (down, up)
