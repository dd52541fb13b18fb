"""The deterministic half of closed-loop MPC: the best trajectory inside the backed-off limits, on OSQP.

States stay variables of the program, so its matrices are banded and the work is linear in the horizon.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import osqp
from scipy import sparse

from models.errors import SitepilotError
from models.stochastic.system import Array, Stage

_GIVING_WAY = 100.0
"""How much more a passed limit costs than the same distance from the most heavily weighted target."""


@dataclass(frozen=True)
class Goal:
    """Minimise the sum of `weights * (z - target)^2` with `low <= z <= high`. Scale z to about 1.

    Each is one row for all stages, or a row per stage. A missing limit is infinite.
    """

    target: Array
    weights: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class Feedforward:
    """A row per stage, and in `states` one more for the end. `excess` is how far z passes its limits."""

    states: Array
    inputs: Array
    outputs: Array
    excess: Array
    cost: float


def feedforward(stages: Sequence[Stage], start: Array, goal: Goal) -> Feedforward:
    """Solve problem (39) from the state `start`.

    If the limits cannot all be kept, those that involve the state give way as little as they can.
    Limits on the inputs alone never do.
    """
    steps, (size, _) = len(stages), stages[0].B.shape
    shape = (steps, len(stages[0].Cz))
    offset = np.array([np.broadcast_to(stage.z_offset, shape[1]) for stage in stages])
    target, weights = (goal.target - offset).ravel(), np.broadcast_to(goal.weights, shape).ravel()
    low, high = (goal.low - offset).ravel(), (goal.high - offset).ravel()
    outputs = _diagonal([np.hstack([stage.Cz, stage.Dz]) for stage in stages], size)
    limited = np.isfinite(low) | np.isfinite(high)
    limited[: shape[1]] &= stages[0].Dz.any(axis=1)  # nothing can change the present state
    program = _Program(
        (outputs.T * weights) @ outputs,
        -outputs.T @ (weights * target),
        *_balances(stages, start),
        outputs[limited],
        low[limited],
        high[limited],
    )
    soft = np.concatenate([stage.Cz.any(axis=1) for stage in stages])[limited]
    solution = program.solve(np.zeros_like(soft), 0.0)
    if solution is None:
        solution = program.solve(soft, _GIVING_WAY * max(weights.max(), 1.0))
    if solution is None:
        raise SitepilotError("the feedforward trajectory could not be solved for")
    rows, z = solution[:-size].reshape(steps, -1), outputs @ solution
    return Feedforward(
        states=np.vstack([rows[:, :size], solution[-size:]]),
        inputs=rows[:, size:],
        outputs=z.reshape(shape) + offset,
        excess=np.maximum(0.0, np.maximum(low - z, z - high)).reshape(shape),
        cost=float(weights @ (z - target) ** 2),
    )


def _diagonal(blocks: list[Array], spare_columns: int) -> sparse.csr_array:
    """`blocks` along the diagonal, followed by columns of zeros."""
    count, (rows, columns) = len(blocks), blocks[0].shape
    matrix = sparse.bsr_array((np.array(blocks), np.arange(count), np.arange(count + 1))).tocsr()
    matrix.eliminate_zeros()
    matrix.resize((count * rows, count * columns + spare_columns))
    return matrix


def _balances(stages: Sequence[Stage], start: Array) -> tuple[sparse.csr_array, Array]:
    """x0 = start and x+ - A x - B u = x_offset, over the variables x0, u0, x1, u1, ..., xn."""
    size, inputs = stages[0].B.shape
    moved = _diagonal([np.hstack([stage.A, stage.B]) for stage in stages], size)
    states = _diagonal([np.eye(size, size + inputs)] * (len(stages) + 1), 0)[:, : moved.shape[1]]
    right = np.concatenate([start, *(np.broadcast_to(stage.x_offset, size) for stage in stages)])
    return states - sparse.vstack([sparse.csr_array((size, moved.shape[1])), moved]), right


@dataclass(frozen=True)
class _Program:
    curvature: sparse.csr_array
    slope: Array
    balances: sparse.csr_array
    balanced: Array
    limits: sparse.csr_array
    low: Array
    high: Array

    def solve(self, soft: np.ndarray, penalty: float) -> Array | None:
        """The variables at the optimum, or None. Each `soft` limit gets a slack that costs `penalty`."""
        slacks = int(soft.sum())
        rows = sparse.vstack([self.balances, self.limits], format="csc")
        curvature = self.curvature
        if slacks:
            places = len(self.balanced) + np.flatnonzero(soft)
            rows = sparse.hstack([rows, sparse.eye_array(rows.shape[0], format="csc")[:, places]])
            curvature = sparse.block_diag([curvature, penalty * sparse.eye_array(slacks)])
        solver = osqp.OSQP(algebra="builtin")
        solver.setup(
            _for_osqp(sparse.triu(curvature)),
            np.concatenate([self.slope, np.zeros(slacks)]),
            _for_osqp(rows),
            np.concatenate([self.balanced, self.low]),
            np.concatenate([self.balanced, self.high]),
            verbose=False,
            eps_abs=1e-6,
            eps_rel=1e-6,
            adaptive_rho_tolerance=2,
            max_iter=50_000 if penalty else 4_000,
            adaptive_rho_interval=50,  # by default it depends on timings, and so would the answer
        )
        result = solver.solve(raise_error=False)
        solved = result.info.status_val == osqp.SolverStatus.OSQP_SOLVED
        return np.array(result.x[: len(self.slope)]) if solved else None


def _for_osqp(matrix: sparse.sparray) -> sparse.csc_matrix:
    matrix = sparse.csc_matrix(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix
