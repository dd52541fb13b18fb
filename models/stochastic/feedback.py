"""The stochastic half of closed-loop MPC: Kalman predictor, minimum-variance feedback, back-off.

All quantities are deviations from the feedforward trajectory. Each recursion visits each stage once,
so the work is linear in the horizon. NumPy only.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from models.stochastic.system import Array, Stage

_RANK_TOLERANCE = 1e-11


@dataclass(frozen=True)
class FeedbackLoop:
    """The optimal loop over n stages. With the innovation v = y - C xhat it is

        u = L xhat + K v        xhat+ = A xhat + B u + N v

    Gains and `output_variance` have n entries. The others have n + 1, the first being the start.
    """

    N: list[Array]
    L: list[Array]
    K: list[Array]
    error_variance: list[Array]
    state_variance: list[Array]
    output_variance: list[Array]
    cost: float


def closed_loop(
    stages: Sequence[Stage],
    error: Array,
    final_weights: Array | None = None,
    spread: Array | None = None,
) -> FeedbackLoop:
    """Solve the minimum-variance problem (37), and carry the variances along the horizon.

    `error` is the covariance of x - xhat at the start, before the first measurement, and `spread` that of
    xhat about the reference (zero by default). `final_weights` weigh the variances of the last state.
    """
    spread = np.zeros_like(error) if spread is None else spread
    final_weights = np.zeros(len(error)) if final_weights is None else final_weights
    gains = feedback_gains(stages, final_weights)
    predictor, on_innovation, outputs = [], [], []
    errors, states = [error], [error + spread]
    for stage, gain in zip(stages, gains, strict=True):
        correction, error, learnt = measure(error, stage.C, stage.sensor_noise)
        spread = spread + learnt
        # The estimate and its error are uncorrelated, so their parts of a variance add.
        outputs.append(_through(stage.Cz + stage.Dz @ gain, spread) + _through(stage.Cz, error))
        error, spread = advance_variances(stage, gain, error, spread)
        predictor.append(stage.A @ correction)
        on_innovation.append(gain @ correction)
        errors.append(error)
        states.append(error + spread)
    cost = sum(stage.weights @ np.diag(z) for stage, z in zip(stages, outputs, strict=True))
    cost += final_weights @ np.diag(states[-1])
    return FeedbackLoop(predictor, gains, on_innovation, errors, states, outputs, float(cost))


def feedback_gains(stages: Sequence[Stage], final_weights: Array) -> list[Array]:
    """L for each stage, from the backward Riccati recursion."""
    to_go = np.diag(final_weights).astype(float)
    gains = []
    for stage in reversed(stages):
        weighted, ahead = stage.Dz.T * stage.weights, stage.B.T @ to_go
        gain = -_solve(weighted @ stage.Dz + ahead @ stage.B, weighted @ stage.Cz + ahead @ stage.A)
        outputs = stage.Cz + stage.Dz @ gain
        to_go = _through((stage.A + stage.B @ gain).T, to_go) + (outputs.T * stage.weights) @ outputs
        gains.append(gain)
    return gains[::-1]


def measure(error: Array, C: Array, sensor_noise: Array) -> tuple[Array, Array, Array]:
    """The Kalman correction: its gain M, the error covariance left, and the covariance of M v.

    The predictor gain is N = A M, and the gain on the innovation is K = L M.
    """
    innovation = _through(C, error) + sensor_noise
    correction = _solve(innovation, C @ error).T
    # Joseph's form stays positive semidefinite when exact measurements leave no error at all.
    left = _through(np.eye(len(error)) - correction @ C, error) + _through(correction, sensor_noise)
    return correction, left, _through(correction, innovation)


def advance_variances(stage: Stage, gain: Array, error: Array, spread: Array) -> tuple[Array, Array]:
    """The covariances of the error and of the estimate, from just after one measurement to the next."""
    return _through(stage.A, error) + stage.process_noise, _through(stage.A + stage.B @ gain, spread)


def back_off(variance: Array, risk: float | Array, directions: Array | None = None) -> Array:
    """Equation (38), r sqrt(h' Z h), for each row h of `directions` (by default, each variable alone).

    r is the normal quantile of 1 - `risk`, so the risk holds per limit and step. A risk of 0.5 gives zero.
    Each limit may have a risk of its own.
    """
    risks = np.atleast_1d(risk).tolist()
    if not all(0 < each <= 0.5 for each in risks):
        raise ValueError(f"risk must be above 0 and at most 0.5, not {risk}")
    along = np.diag(variance) if directions is None else ((directions @ variance) * directions).sum(axis=1)
    return np.abs([NormalDist().inv_cdf(each) for each in risks]) * np.sqrt(np.maximum(along, 0.0))


def _through(matrix: Array, covariance: Array) -> Array:
    product = matrix @ covariance @ matrix.T
    return (product + product.T) / 2


def _solve(matrix: Array, right: Array) -> Array:
    """A solution of `matrix X = right` for a positive semidefinite matrix, which may be singular.

    Scaling to a unit diagonal first makes the decision on its rank independent of units.
    """
    if not right.any():
        return np.zeros_like(right, dtype=float)
    diagonal = np.diag(matrix)
    scale = np.where(diagonal > 0, diagonal, np.inf)[:, None] ** -0.5
    values, vectors = np.linalg.eigh(scale * matrix * scale.T)
    kept = values > _RANK_TOLERANCE
    basis = scale * vectors[:, kept]
    return (basis / values[kept]) @ (basis.T @ right)
