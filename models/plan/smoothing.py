"""Evens out rates and sales within split days, at no cost.

Given weights price only each day's totals and its last level. A solver is then free to run flat out in one
part of a day and idle in the next, which the dispatch would follow.
"""

import numpy as np

from models.network import Array
from models.plan.horizon import Index
from models.plan.matrix import Matrix
from models.plan.program import Entries, Program, Solver

_BRIEF = {"mip_max_nodes": 20, "mip_feasibility_tolerance": 1e-8}


def evened(matrix: Matrix, x: Array, seconds: float) -> Array:
    """A solution as good as `x`, whose flows are nearest to each day's mean."""
    horizon, whole = matrix.problem.horizon, matrix.program
    day = horizon.day_of[matrix.step]
    # Only a stop that costs nothing can be needless in an optimal plan, so the others stay as they are.
    may_switch = (matrix.problem.net.shutdown_cost == 0)[matrix.area] & (matrix.family == "on")
    free = (np.bincount(horizon.day_of)[day] > 1) & (~whole.integer | may_switch)
    if not free.any():
        return x
    flows = np.flatnonzero(np.isin(matrix.family, ("rate", "shipped", "sold"))[free])
    hours, is_rate = horizon.hours[matrix.step], matrix.family == "rate"
    may_run = np.where(may_switch, whole.high, x)[matrix.on[matrix.area, matrix.step]] > 0.5
    usable = hours * (may_run | ~is_rate)
    amounts = x * np.where(is_rate, hours, 1.0)
    keys = np.c_[np.unique(matrix.family, return_inverse=True)[1], matrix.area, matrix.product, day]
    group = np.unique(keys[free], axis=0, return_inverse=True)[1].ravel()
    per_hour = np.bincount(group, amounts[free]) / np.maximum(np.bincount(group, usable[free]), 1e-9)
    mean = per_hour[group] * np.where(is_rate, usable > 0, hours)[free]
    weight = np.where(is_rate, hours / 24, 1.0)[free]

    program = _nearest(whole.restricted(free, x), x[free], flows, mean[flows], weight[flows])
    excess = x[free][flows] - mean[flows]
    start = (
        np.r_[x[free], np.maximum(0.0, excess), np.maximum(0.0, -excess)] if program.integer.any() else None
    )
    if (solution := Solver(program, relaxed=False, options=_BRIEF).solve(seconds, start)) is None:
        return x
    x = x.copy()
    x[free] = solution[: free.sum()]
    return x


def _nearest(part: Program, x: Array, columns: Index, aims: Array, weights: Array) -> Program:
    """Minimise `weights @ |y[columns] - aims|`, over the `y` in `part` that cost no more than `x`."""
    count, priced = len(columns), np.flatnonzero(part.cost)
    above, below = len(x) + np.arange(2 * count).reshape(2, count)
    first = len(part.row_low)
    rows = Entries(
        np.r_[part.rows.row, np.repeat(first + np.arange(count), 3), np.full(len(priced), first + count)],
        np.r_[part.rows.column, np.c_[columns, above, below].ravel(), priced],
        np.r_[part.rows.value, np.tile([1.0, -1.0, 1.0], count), part.cost[priced]],
    )
    return Program(
        np.r_[0 * x, weights, weights], 0.0, rows, np.r_[part.row_low, aims, -np.inf],
        np.r_[part.row_high, aims, part.cost @ x], np.r_[part.low, np.zeros(2 * count)],
        np.r_[part.high, np.full(2 * count, np.inf)], np.r_[part.integer, np.zeros(2 * count, dtype=bool)],
    )  # fmt: skip
