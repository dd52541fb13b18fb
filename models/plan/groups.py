"""A bound on every plan's cost, from groups of neighbouring areas that are each solved alone.

The LP lets an area run under its `min_rate` by being partly on, so its bound can be 10% too low. Branching
on the whole site closes that slowly, as the choices of distant areas multiply. Here the rows that tie
groups together are dropped, and charged at the LP's dual prices. By Lagrangian duality

    cost of any plan >= the LP's cost + the sum over groups of (its MILP's bound - its share of the LP)

and no term of the sum is negative, so the bound holds after any number of groups.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from models.network import Array, Index
from models.plan.model import PlanModel
from models.solver.matrix import Matrix

_SETTLED_WEIGHT = 0.1
"""Of a link between two areas that the LP runs or stops outright, beside 1 for a step's worth of doubt."""


def priced_groups(model: PlanModel, root: Array, duals: Array, size: int) -> Iterator[tuple[Matrix, float]]:
    """Each group of up to `size` areas as a program, with its value in the LP solution `root`.

    Those with the most fractional switches come first, and those with none are left out.
    """
    matrix, net = model.matrix, model.net
    doubt = np.abs(root - root.round()) * matrix.integer
    by_area = _grouped(model, doubt[model.on].sum(axis=1), size)
    by_commodity = by_area[(2 * net.gives + net.takes).argmax(axis=1)]
    group = np.where(model.area >= 0, by_area[model.area], by_commodity[model.commodity])
    first = np.zeros(len(matrix.row_low), dtype=np.int64)
    first[matrix.row] = group[matrix.column]
    ties = np.bincount(matrix.row, group[matrix.column] != first[matrix.row], len(first)) > 0
    prices = duals * matrix.row_unit / matrix.money * ties
    cost = matrix.cost() - np.bincount(matrix.column, matrix.entry * prices[matrix.row], len(root))
    priced = replace(matrix, costs={"money": cost}, offset=0.0)
    for number in np.argsort(-np.bincount(group, doubt), kind="stable"):
        free = group == number
        part = priced.restricted(free, np.zeros(len(root)), ~ties)
        if not part.fractional(root[free]):
            return
        yield part, part.value(root[free])


def _grouped(model: PlanModel, doubt: Array, size: int) -> Index:
    """By area, its group. The two groups that are most closely tied are joined, for as long as any fit."""
    linked = 1.0 * model.problem.linked
    links = (linked.T @ linked) * (_SETTLED_WEIGHT + doubt[:, None] + doubt)
    group, sizes = np.arange(len(doubt)), np.ones(len(doubt))
    while True:
        closeness = links / np.sqrt(np.outer(sizes, sizes)) * (sizes[:, None] + sizes <= size)
        np.fill_diagonal(closeness, 0.0)
        one, other = divmod(int(closeness.argmax()), len(group))
        if closeness[one, other] <= 0:
            return group
        links[one] += links[other]
        links[:, one] += links[:, other]
        links[other] = links[:, other] = 0.0
        sizes[one] += sizes[other]
        group[group == other] = one
