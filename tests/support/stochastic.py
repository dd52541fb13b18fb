"""Small stochastic models, and their lifted form, which needs no Riccati equation."""

from types import SimpleNamespace

import numpy as np

from models.stochastic.system import Stage, plain_stage


def integrator(steps=3):
    """x+ = x + u + w and y = x + n, with unit variances. The cost leaves out the first state."""
    one = np.eye(1)
    return [plain_stage(one, one, one, np.array([float(k > 0)]), np.ones(1), one, one) for k in range(steps)]


def random_stages(rng, steps=4, states=3, inputs=2, sensors=2, outputs=4):
    """A time-varying model with singular process noise, and the covariance of its first state."""

    def covariance(size, rank):
        factor = rng.normal(size=(size, rank))
        return factor @ factor.T

    stages = [
        Stage(
            A=0.6 * rng.normal(size=(states, states)),
            B=rng.normal(size=(states, inputs)),
            C=rng.normal(size=(sensors, states)),
            process_noise=covariance(states, states - 1),
            sensor_noise=covariance(sensors, sensors) + 0.1 * np.eye(sensors),
            Cz=rng.normal(size=(outputs, states)),
            Dz=rng.normal(size=(outputs, inputs)),
            weights=rng.uniform(0.5, 2, outputs),
        )
        for _ in range(steps)
    ]
    return stages, covariance(states, states)


def root(covariance):
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def lift(stages, error):
    """z = z_noise e + z_input u over the horizon, for standard normal e.

    `y_noise e` is the measurement less the known effect of the inputs. It spans the same information as the
    innovations, so causal feedback on it covers every controller of the form (33).
    """
    steps, (states, inputs), sensors = len(stages), stages[0].B.shape, len(stages[0].C)
    width = states + steps * (states + sensors)
    x_noise, x_input = root(error) @ np.eye(states, width), np.zeros((states, steps * inputs))
    z_noise, z_input, y_noise = [], [], []
    for k, stage in enumerate(stages):
        at, now = states + k * (states + sensors), np.eye(inputs, steps * inputs, k * inputs)
        y_noise.append(stage.C @ x_noise + root(stage.sensor_noise) @ np.eye(sensors, width, at + states))
        z_noise.append(stage.Cz @ x_noise)
        z_input.append(stage.Cz @ x_input + stage.Dz @ now)
        x_noise = stage.A @ x_noise + root(stage.process_noise) @ np.eye(states, width, at)
        x_input = stage.A @ x_input + stage.B @ now
    return SimpleNamespace(
        z_noise=np.vstack(z_noise),
        z_input=np.vstack(z_input),
        y_noise=np.vstack(y_noise),
        weights=np.concatenate([stage.weights for stage in stages]),
        causal=np.kron(np.tri(steps), np.ones((inputs, sensors))),
    )


def best_lifted_gain(lifted):
    """Problem (37) as one least-squares problem in the entries of the causal gain."""
    weight, free = np.sqrt(lifted.weights)[:, None], lifted.causal.ravel() > 0
    effect = np.kron(weight * lifted.z_input, lifted.y_noise.T)[:, free]
    gain = np.zeros(lifted.causal.size)
    gain[free] = np.linalg.lstsq(effect, -(weight * lifted.z_noise).ravel())[0]
    return gain.reshape(lifted.causal.shape)
