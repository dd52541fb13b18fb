"""What one more unit of each utility would earn."""

import numpy as np

from models.dispatch.economic import Economic
from models.network import Array

_NUDGE = 1e-5
"""Of a utility's capacity."""
_MOST_NUDGES = 40


def utility_prices(economic: Economic) -> Array:
    """Utility by hour of the horizon, for a solved program, with its stops and starts left as they are.

    A shadow price is ambiguous where a limit is only just reached: a site sized to use all its steam
    loses by one unit less, but gains nothing by one more. So each priced limit is raised a little, alone,
    and its price read there.
    """
    now, physics, solver = economic.now, economic.physics, economic.solver
    solver.minimise("money")
    solver.require()
    rows, capacity = physics.utility_rows, now.net.capacity[now.net.metered]
    prices = -solver.duals()[rows] / physics.width
    least = 1e-7 * now.net.money / capacity[:, None]
    priced = (prices > least) & (physics.starts < now.horizon)
    # Past the budget a utility's later steps are raised together, which is nearly always the same.
    alone = max(1, _MOST_NUDGES // max(1, len(capacity)))
    for utility in np.flatnonzero(priced.any(axis=1)):
        steps = np.flatnonzero(priced[utility])
        for group in np.split(steps, range(1, min(alone, len(steps)))):
            allowed = physics.allowed[utility, group]
            solver.limit(rows[utility, group], -np.inf, allowed + _NUDGE * capacity[utility])
            solver.require()
            prices[utility, group] = -solver.duals()[rows[utility, group]] / physics.width[group]
            solver.limit(rows[utility, group], -np.inf, allowed)
    by_hour = np.zeros((len(now.net.utilities), now.horizon))
    by_hour[now.net.metered] = np.repeat(prices * (prices > least), physics.width, axis=1)[:, : now.horizon]
    return by_hour
