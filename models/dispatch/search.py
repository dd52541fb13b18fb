"""Which areas run in which steps."""

import numpy as np

from models.dispatch.physics import Physics
from models.dispatch.program import Solver
from models.network import Array


def choose_running(physics: Physics, solver: Solver) -> tuple[Array, bool]:
    """On (1) or off (0) by area and step, and whether that choice is proved the best."""
    solver.require()
    on = solver.values()[physics.on]
    if np.abs(on - on.round()).max() < 1e-7:
        return on.round(), True
    gap = 1e-3 * solver.money
    values, objective, bound = solver.solve_whole(physics.on, gap)
    return values[physics.on].round(), objective - bound <= 1.01 * gap
