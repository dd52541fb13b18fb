"""Parts of a plan that are small enough to solve again as a MILP, chosen where there is most to gain."""

from typing import NamedTuple

import numpy as np

from models.network import Array, Mask
from models.plan.model import PlanModel


class Shape(NamedTuple):
    """`areas` may change their on/off values over `steps`, and `around` areas in all their rates."""

    areas: int
    steps: int
    around: int


SHAPES = (Shape(1, 40, 8), Shape(4, 16, 10), Shape(8, 8, 16), Shape(12, 6, 24), Shape(30, 4, 60))
_MARGIN = 4
"""Steps before and after, in which rates and levels may adapt."""
_TIGHT = 0.98
"""A utility that the LP uses to this share of its supply ties its users together."""
_SET_UP_EFFORT = 1000
"""What loading and presolving a part costs, in simplex iterations."""


class Neighbourhoods:
    """Seeded, and paced by iterations and not by the clock, so that the same inputs give the same plan."""

    def __init__(self, model: PlanModel, root: Array) -> None:
        self.model, self.root = model, root
        self._random = np.random.default_rng(0)
        areas, steps = model.on.shape
        small = [s for s in SHAPES if 2 * min(s.areas, areas) * min(s.steps, steps) <= areas * steps]
        self._effort = dict.fromkeys(small or [Shape(1, max(1, steps // 2), 1)], 0)
        self._visits = np.zeros(model.on.shape)
        self._touches = model.problem.linked | (np.arange(len(model.net.flow))[:, None] == model.net.main)
        self._cost = model.matrix.cost() / model.matrix.unit
        self._links = self._link_weights()

    def _link_weights(self) -> Array:
        """Area by area: sharing a product ties two areas, and so does sharing a utility that runs short."""
        problem, use = self.model.problem, self.model.net.use(self.model.physics.rates.at(self.root))
        users = (
            1.0
            * problem.net.takes[(use > _TIGHT * problem.horizon.supply).any(axis=1) & ~problem.net.can_glut]
        )
        tables = np.array([problem.neighbours, users.T @ users], dtype=float)
        return (tables / np.maximum(1.0, tables.sum(axis=2, keepdims=True))).sum(axis=0) + 1e-9

    def next(self, x: Array) -> tuple[Shape, Mask]:
        """The shape that has had the least effort so far, and the columns that it frees."""
        model, shape = self.model, min(self._effort, key=self._effort.__getitem__)
        area, step = self._promising(x)
        steps = model.on.shape[1]
        first = int(np.clip(step - self._random.integers(shape.steps), 0, max(0, steps - shape.steps)))
        end = first + shape.steps
        core = self._grown(np.arange(len(self._links)) == area, shape.areas)
        around = self._grown(core, shape.around)
        self._visits[core, first:end] += 1
        products = self._touches[:, around].any(axis=1)
        switching = core[model.area] & (model.step >= first) & (model.step < end)
        adapting = np.where(
            model.area >= 0, around[model.area], (products | ~self._touches.any(axis=1))[model.commodity]
        )
        adapting &= (model.step >= first - _MARGIN) & (model.step < end + _MARGIN)
        return shape, np.where(model.matrix.integer, switching, adapting)

    def charge(self, shape: Shape, iterations: int) -> None:
        self._effort[shape] += iterations + _SET_UP_EFFORT

    def _promising(self, x: Array) -> tuple[int, int]:
        """An area and a step: likelier where the plan is dearer than the LP, unlike it, and untried."""
        model = self.model
        loss = np.zeros((len(self._touches), model.on.shape[1] + 2))
        np.add.at(loss, (model.commodity, model.step + 1), self._cost * (x - self.root))
        loss = np.maximum(0.0, loss)
        loss = loss[:, :-2] + loss[:, 1:-1] + loss[:, 2:]
        difference = np.abs(x - self.root)[model.on] + 0.02
        score = (
            difference * (self._touches.T @ loss + 0.1 * loss.mean() + 1e-12) / (1 + 0.3 * self._visits) ** 2
        )
        area, step = divmod(self._draw(score.ravel()), score.shape[1])
        return area, step

    def _grown(self, group: Mask, size: int) -> Mask:
        group = group.copy()
        for _ in range(min(size, len(group)) - int(group.sum())):
            group[self._draw(self._links[group].sum(axis=0) * ~group)] = True
        return group

    def _draw(self, weights: Array) -> int:
        return int(self._random.choice(len(weights), p=weights / weights.sum()))
