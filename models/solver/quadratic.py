"""The driver of OSQP, for a program whose matrices stay the same while its costs and limits change."""

import numpy as np
import osqp
from scipy import sparse

from models.network import Array
from models.solver.deadline import Deadline
from models.solver.matrix import Matrix

_RHO = 0.1
"""OSQP's first step size, to which each cold start returns so that earlier solves leave no trace."""
_SETTINGS = {"max_iter": 20_000, "check_termination": 10, "adaptive_rho_interval": 50, "polishing": False}
"""By default the interval depends on timings, and so would the answer."""
_LONGEST_SECONDS = 1e6


class QuadraticSolver:
    """Adds `weights @ (x - centre)^2` to a program's objective. Everything is in the site's units.

    `low` and `high` hold the limits of the rows, and from `first_bound` on the bounds of the variables.
    """

    def __init__(self, matrix: Matrix, weights: Array) -> None:
        self._unit, self._money, self._cost = matrix.unit, matrix.money, matrix.cost()
        self.first_bound = len(matrix.row_unit)
        self._row_unit = np.concatenate([matrix.row_unit, matrix.unit])
        self.low = np.concatenate([matrix.row_low, matrix.low]) * self._row_unit
        self.high = np.concatenate([matrix.row_high, matrix.high]) * self._row_unit
        self._curvature = 2 * weights * matrix.unit**2 / matrix.money
        places = (matrix.row.astype(np.int32), matrix.column.astype(np.int32))
        rows = sparse.csc_matrix((matrix.entry, places), shape=(self.first_bound, len(matrix.unit)))
        self._osqp = osqp.OSQP(algebra="builtin")
        self._osqp.setup(
            sparse.csc_matrix(sparse.diags(self._curvature)),
            self._cost,
            sparse.csc_matrix(sparse.vstack([rows, sparse.eye(len(matrix.unit))])),
            self.low / self._row_unit,
            self.high / self._row_unit,
            **{"verbose": False, "rho": _RHO} | _SETTINGS,
        )

    def pose(self, centre: Array, extra_cost: Array, low: Array, high: Array, *, warm: bool) -> None:
        cost = self._cost + extra_cost * self._unit / self._money - self._curvature * centre / self._unit
        self._osqp.update(q=cost, l=low / self._row_unit, u=high / self._row_unit)
        if not warm:
            self._osqp.update_settings(rho=_RHO)
            self._osqp.warm_start(x=centre / self._unit, y=np.zeros(len(low)))

    def solve(self, tolerance: float, deadline: Deadline) -> tuple[Array, Array] | None:
        """The solution and the duals of its limits, or None unless OSQP calls it solved."""
        if not (seconds := min(deadline.left, _LONGEST_SECONDS)):
            return None
        self._osqp.update_settings(eps_abs=tolerance, eps_rel=tolerance, time_limit=seconds)
        result = self._osqp.solve(raise_error=False)
        if result.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
            return None
        return result.x * self._unit, result.y * self._money / self._row_unit
