"""What one more unit of each utility would earn."""

import numpy as np

from models.dispatch.economic import Economic
from models.formulation.balance import balance_range
from models.network import Array

_NUDGE = 1e-5
"""Of a utility's typical flow."""
_MOST_NUDGES = 40
_LEAST = 1e-7
"""Of a typical area's turnover, for all of a utility's flow. A lower price is the solver's rounding."""


def utility_prices(economic: Economic) -> Array:
    """Commodity by hour of the horizon, for a solved program, with its stops and starts left as they are.

    A shadow price is ambiguous where a limit is only just reached: a site sized to use all its steam
    loses by one unit less, but gains nothing by one more. So each utility is given a little more, alone,
    and its price read there.
    """
    now, net, steps, solver = economic.now, economic.net, economic.steps, economic.solver
    economic.release_first_hour()
    solver.minimise("money")
    solver.require()
    rows, (low, high) = economic.physics.balance, (limit * steps.hours for limit in balance_range(steps))
    prices = solver.duals()[rows] * ~(net.is_product | net.on_off)[:, None]
    least = _LEAST * net.money / net.by_commodity.unit
    made = (net.can_glut & ~net.is_product)[:, None]
    priced = ((prices > least) | made) & (steps.starts < now.horizon)
    # Past the budget a utility's later steps are raised together, which is nearly always the same.
    alone = max(1, _MOST_NUDGES // max(1, len(net.utilities))) if net.is_chain else 2
    for c in np.flatnonzero(priced.any(axis=1)):
        columns = np.flatnonzero(priced[c])
        for group in np.split(columns, range(1, min(alone, len(columns)))):
            gift, limits = _NUDGE * net.flow[c] * steps.hours[group], (low[c, group], high[c, group])
            solver.limit(rows[c, group], limits[0] - gift, limits[1] - gift)
            if not (used := solver.solve()):
                solver.limit(rows[c, group], limits[0] - gift, limits[1])
                used = solver.solve()
            prices[c, group] = solver.duals()[rows[c, group]] if used else 0.0
            solver.limit(rows[c, group], *limits)
    return np.repeat(prices * (np.abs(prices) > least), steps.hours, axis=1)[:, : now.horizon]
