"""Evens out rates and sales within split days, at no cost.

Given weights price only each day's totals and its last level. A solver is then free to run flat out in one
part of a day and idle in the next, which the dispatch would follow.
"""

import numpy as np

from models.formulation.rates import distances
from models.network import Array
from models.plan.model import PlanModel
from models.solver.deadline import Deadline
from models.solver.highs import Solver
from models.solver.program import Linear

_BRIEF = {"mip_max_nodes": 20, "mip_feasibility_tolerance": 1e-8}
_GAP = 1e-6
"""Of a typical flow for a day."""


def evened(model: PlanModel, x: Array, deadline: Deadline) -> Array:
    """A solution as good as `x`, whose flows are nearest to each day's mean. This adds to the model."""
    horizon, net, program, physics = model.horizon, model.net, model.program, model.physics
    split = np.bincount(horizon.day_of)[horizon.day_of] > 1
    if not split.any():
        return x
    # Only a stop that costs nothing can be needless in an optimal plan, so the others stay as they are.
    may_switch = (net.shutdown_cost + net.start_cost == 0)[:, None]
    free = split[model.step] & ~model.matrix.integer
    free[model.on] = may_switch & split
    usable = np.where(may_switch, horizon.may_run, x[model.on] > 0.5)
    for name, axis, flow, may_flow in (
        ("uneven_rates", net.by_area, physics.rate, usable),
        ("uneven_sales", net.by_commodity, physics.sales, horizon.most_sales > 0),
    ):
        mean = horizon.by_day(flow.at(x) * horizon.hours) / np.maximum(
            horizon.by_day(may_flow * horizon.hours), 1e-9
        )
        cost = program.money / axis.unit * horizon.hours / horizon.typical_hours * split
        rows = distances(program, name, axis, cost, "uneven")
        program.put(rows, Linear(*flow.terms, constant=-mean[:, horizon.day_of] * may_flow))
    whole, added = program.matrix(), program.columns.count - len(x)
    part = whole.restricted(np.r_[free, np.ones(added, dtype=bool)], np.r_[x, np.zeros(added)])
    solver, start = Solver(part, deadline, {}), np.r_[x[free], np.zeros(added)]
    solver.cap(start, *model.matrix.costs)
    solver.minimise("uneven")
    switches = np.flatnonzero(part.integer)
    found = solver.solve_whole(
        _GAP * part.money, (switches, start[switches]) if len(switches) else None, None, _BRIEF
    )
    if found.x is not None:
        x = x.copy()
        x[free] = found.x[: free.sum()]
    return x
