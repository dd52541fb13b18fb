"""One step of a linear time-varying stochastic model, and the states that can be added to it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Stage:
    """Equation (25), with constant terms so that a linearisation can keep its absolute values.

        x+ = A x  + B u  + x_offset + w     w has covariance `process_noise`
        y  = C x         + y_offset + n     n has covariance `sensor_noise`, and is independent of w
        z  = Cz x + Dz u + z_offset         what is weighted or limited

    The feedback minimises the sum of `weights * variance(z)`. Any covariance may be singular or zero.
    """

    A: Array
    B: Array
    C: Array
    process_noise: Array
    sensor_noise: Array
    Cz: Array
    Dz: Array
    weights: Array
    x_offset: Array | float = 0.0
    y_offset: Array | float = 0.0
    z_offset: Array | float = 0.0


def plain_stage(
    A: Array,
    B: Array,
    process_noise: Array,
    state_weights: Array,
    input_weights: Array,
    C: Array | None = None,
    sensor_noise: Array | None = None,
) -> Stage:
    """A stage whose z is the states followed by the inputs. By default every state is measured exactly."""
    states, inputs = B.shape
    C = np.eye(states) if C is None else C
    return Stage(
        A=A,
        B=B,
        C=C,
        process_noise=process_noise,
        sensor_noise=np.zeros((len(C), len(C))) if sensor_noise is None else sensor_noise,
        Cz=np.eye(states + inputs, states),
        Dz=np.eye(states + inputs, inputs, k=-states),
        weights=np.concatenate([state_weights, input_weights]),
    )


def with_biases(
    stage: Stage, drift: Array, on_x: Array, on_y: Array | None = None, on_z: Array | None = None
) -> Stage:
    """Append bias states b, which add `on_x b` to x+, `on_y b` to y and `on_z b` to z.

    Each bias is a random walk whose step has variance `drift`. For biased inputs, `on_x` is B.
    """
    states, count = on_x.shape
    grown = _append_states(stage, count)
    grown.A[:states, states:] = on_x
    grown.A[states:, states:] = np.eye(count)
    grown.process_noise[states:, states:] = np.diag(drift)
    grown.C[:, states:] = 0.0 if on_y is None else on_y
    grown.Cz[:, states:] = 0.0 if on_z is None else on_z
    return grown


def with_moves(stage: Stage, weights: Array) -> Stage:
    """Append the previous input as a state, and the move u - previous input to z, for the cost (36)."""
    states, inputs = stage.B.shape
    grown = _append_states(stage, inputs)
    grown.B[states:] = np.eye(inputs)
    return replace(
        grown,
        Cz=np.vstack([grown.Cz, -np.eye(inputs, states + inputs, k=states)]),
        Dz=np.vstack([grown.Dz, np.eye(inputs)]),
        weights=np.concatenate([grown.weights, weights]),
        z_offset=np.concatenate([np.zeros(len(stage.Cz)) + stage.z_offset, np.zeros(inputs)]),
    )


def _append_states(stage: Stage, count: int) -> Stage:
    """`stage` with `count` more states, which are tied to nothing yet."""

    def padded(matrix: Array, rows: int, columns: int) -> Array:
        grown = np.zeros((matrix.shape[0] + rows, matrix.shape[1] + columns))
        grown[: matrix.shape[0], : matrix.shape[1]] = matrix
        return grown

    return replace(
        stage,
        A=padded(stage.A, count, count),
        B=padded(stage.B, count, 0),
        C=padded(stage.C, 0, count),
        process_noise=padded(stage.process_noise, count, count),
        Cz=padded(stage.Cz, 0, count),
        x_offset=np.concatenate([np.zeros(len(stage.A)) + stage.x_offset, np.zeros(count)]),
    )
