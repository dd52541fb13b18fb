"""Which areas run in which steps: branch and bound on one warm LP.

A stop is mostly a fixed cost, so the search first decides which areas stop at all, and only then when.
Its effort is counted in simplex pivots, not seconds, so a slow machine gives the same answer as a fast one.
"""

import heapq
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from models.dispatch.model import DispatchModel
from models.formulation.soft import PROMISES
from models.network import Array
from models.solver.deadline import Deadline, NoAnswerError
from models.solver.highs import Ending, Solver
from models.solver.matrix import WHOLE, values_at

FIRST_GAP, LAST_GAP = 0.001, 0.02
"""A branch is dropped if it cannot save this share of the loss. It grows with the square of the effort."""
EFFORT, MOST_EFFORT = 10_000_000, 100_000_000
"""The work after which the gap is at its last (some tenths of a second), and after which HiGHS takes over."""
WIDE_EFFORT = 3_000_000
"""Both at once where there are boilers, as HiGHS's cuts then soon beat plain branching."""
LARGE_ROWS = 8000
"""That holds up to about this size. On 60 areas, HiGHS's first round of cuts costs as much as our search."""
_ONE_ROUND = {"mip_max_nodes": 1}
_LEAN = {
    "mip_max_nodes": 500,
    "mip_rel_gap": 1e-5,
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    **dict.fromkeys(
        (f"mip_heuristic_run_{name}" for name in ("feasibility_jump", "root_reduced_cost", "rins", "rens")),
        False,
    ),
}
"""We bring a start, so HiGHS need not look for one."""
SEARCH_SHARE = 0.7
"""Of the time left. The rest is for finishing and explaining the best answer found."""


class _Node(NamedTuple):
    """Bounds on `on` by area and step. A last column bounds each area's number of stops."""

    bound: float
    low: Array
    high: Array


class BranchAndBound:
    def __init__(
        self, model: DispatchModel, solver: Solver, loss: Callable[[Array], float], stop_costs: Array
    ) -> None:
        """`loss` gives what a solution has at stake, of which the gap is a share.

        `stop_costs` is roughly what a stop of each area costs in all. The dearest are decided first.
        """
        self.model, self.physics, self.solver, self._loss = model, model.physics, solver, loss
        self.money = solver.matrix.money
        self.stop_costs = stop_costs + 1e-3 * self.money * np.linspace(1, 2, len(stop_costs))
        self.best: Array | None = None
        self.cost, self.loss, self.work = np.inf, 0.0, 0
        # A large program spends EFFORT on its first solve alone, and would never search at a small gap.
        self.effort = min(MOST_EFFORT, max(EFFORT, 5 * len(solver.matrix.row_low) ** 2))
        self.most_effort = MOST_EFFORT
        if not model.net.is_chain and len(solver.matrix.row_low) > LARGE_ROWS:
            self.most_effort = 3 * MOST_EFFORT
        elif not model.net.is_chain:
            self.effort = self.most_effort = WIDE_EFFORT
        self._open: list[tuple[float, int, _Node]] = []
        self._order = itertools.count()

    def run(self) -> tuple[Array, bool]:
        """On (1) or off (0) by area and step, and whether that choice is within the gap of the best."""
        slack, areas = self.model.slack, len(self.physics.on)
        low = np.column_stack([self.physics.always_on, np.zeros(areas)])
        root = _Node(-np.inf, low, np.column_stack([self.model.steps.may_run, np.full(areas, np.inf)]))
        hurry = Deadline(SEARCH_SHARE * self.solver.deadline.left)
        promises = [] if self.model.net.is_chain else [kind for kind in PROMISES if len(slack.of(kind))]
        for broken in range(len(promises) + 1):
            self.solver.bound(kept := slack.of(*promises[broken:]), 0, 0)
            proved = self._search(root, hurry)
            self.solver.release(kept)
            if self.best is not None:
                return self.best, proved
        raise NoAnswerError("the optimiser failed")

    def _search(self, root: _Node, hurry: Deadline) -> bool:
        self._open, self.work = [], 0
        self._dive(root, hurry)
        if self.best is None and self._open:
            self._round_down(root)
        while self._unsettled() and self.work < self.most_effort and hurry.left:
            self._dive(heapq.heappop(self._open)[2], hurry)
        self.solver.limit(self.model.stop_counts, 0, np.inf)
        proved = not self._unsettled() or self._ask_highs(root, hurry)
        if not proved and not self.model.net.is_chain:
            self._try_no_change(root)
        return proved

    def _try_no_change(self, root: _Node) -> None:
        """A search that is cut short may have rounded a boiler or a turbine off, for no gain.

        On a large site this is worth the time only if the best so far stops an area at once.
        """
        was_on = self.model.steps.was_on
        is_large = len(self.solver.matrix.row_low) > LARGE_ROWS
        if is_large and self.best is not None and (self.best[:, 0] >= was_on * root.high[:, 0]).all():
            return
        low, high = root.low.copy(), root.high.copy()
        low[:, :-1] = high[:, :-1] = np.clip(was_on[:, None], low[:, :-1], high[:, :-1])
        self._relax(_Node(root.bound, low, high))

    def _unsettled(self) -> bool:
        return bool(self._open) and self._open[0][0] < self._cutoff()

    def _cutoff(self) -> float:
        share = FIRST_GAP * (LAST_GAP / FIRST_GAP) ** min(1.0, self.work / self.effort) ** 2
        return self.cost - share * max(self.loss, 0.1 * self.money)

    def _relax(self, node: _Node) -> Array | None:
        """The node's LP solution, if fractional and able to beat the best. A whole one becomes the best."""
        solver = self.solver
        solver.bound(self.physics.on, node.low[:, :-1], node.high[:, :-1])
        solver.limit(self.model.stop_counts, node.low[:, -1], node.high[:, -1])
        solved = solver.solve()
        self.work += solver.work
        if not solved or solver.objective >= self._cutoff():
            return None
        values = solver.values()
        on = values[self.physics.on]
        if np.abs(on - on.round()).max() >= WHOLE:
            return values
        if solver.matrix.fractional(values):
            # The switches of clipped uses are rare enough to leave to HiGHS.
            whole = solver.solve_whole(FIRST_GAP * self._loss(values), options=_LEAN).x
            self.work += self.most_effort // 2
            if whole is None or solver.matrix.value(whole) >= self.cost:
                return None
            values = whole
        self._take(values)
        return None

    def _take(self, values: Array) -> None:
        self.best, self.cost = values[self.physics.on].round(), self.solver.matrix.value(values)
        self.loss = self._loss(values)

    def _dive(self, node: _Node, hurry: Deadline) -> None:
        """Follow the better branch to a whole choice or a dead end, and keep the others for later.

        Once half of the most effort is spent, the likelier branch is followed without looking at the other.
        """
        branch = self._solved(node)
        while branch is not None and hurry.left:
            likelier, other = self._branches(*branch)
            branch = self._solved(likelier)
            if branch is not None and self.work > self.most_effort / 2:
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
        on, solver = self.physics.on, self.solver
        gap = self.cost - self._cutoff() if self.model.net.is_chain else FIRST_GAP * self._loss(root.low)
        solver.bound(on, root.low[:, :-1], root.high[:, :-1])
        start = None if self.best is None else (on, self.best)
        found = solver.solve_whole(gap, start, hurry, _ONE_ROUND if self.model.net.is_chain else _LEAN)
        if found.x is not None and solver.matrix.value(found.x) < self.cost:
            self._take(found.x)
        return found.ending == Ending.OPTIMAL or self.cost - found.bound <= gap

    def _keep(self, node: _Node) -> None:
        heapq.heappush(self._open, (node.bound, next(self._order), node))

    def _round_down(self, root: _Node) -> None:
        """Switch off what runs least until the choice is whole. Once every promise may be broken, all
        may stop, and this has no dead end."""
        node = root._replace(high=root.high.copy())
        while (values := self._relax(node)) is not None:
            on = values[self.physics.on]
            shares = np.where(np.abs(on - on.round()) >= WHOLE, on, np.inf)
            node.high[:, :-1][shares <= np.quantile(shares[shares < 1], 0.2)] = 0

    def _branches(self, node: _Node, values: Array) -> tuple[_Node, _Node]:
        """Two nodes that between them exclude the fractional `values`, the likelier first."""
        physics, weight = self.physics, self.stop_costs
        on, stops = values[physics.on], values_at(values, physics.stop).sum(axis=1)
        undecided = np.abs(on - on.round()) >= WHOLE
        doubt = (np.abs(stops - stops.round()) > 1e-3) * undecided.any(axis=1) * weight
        if doubt.any():
            where, value = (int(doubt.argmax()), -1), stops[doubt.argmax()]
        else:
            doubt = (
                np.minimum(on, 1 - on)
                * undecided
                * weight[:, None]
                * self.model.steps.hours
                / (1 + 0.2 * self.model.steps.starts)
            )
            area, step = np.unravel_index(doubt.argmax(), on.shape)
            where, value = (int(area), int(step)), on[area, step]
        down, up = node._replace(high=node.high.copy()), node._replace(low=node.low.copy())
        down.high[where], up.low[where] = np.floor(value), np.ceil(value)
        return (up, down) if value % 1 > 0.5 else (down, up)
