"""A Kalman filter for the figures of one commodity.

    state        x = (each figure's error as a share of it, the base load, the tank's level)
    a meter      reading = sum of amount * (1 + error) [+ base load] + noise
    a tank       level' = level + hours * (sum of +-amount * (1 + error) - sales) + noise

The errors are random walks, so that a fouling exchanger is followed. The size of the noise is learnt too.
"""

from typing import Any

import numpy as np

from models.network import Array, Index, Mask

NOISE = 0.01
"""Of a flow, in one window, until the readings show otherwise."""
_NOISE_RANGE = (1e-3, 25.0)
"""The least and the most by which the variance of the noise may be multiplied."""
_NOISE_GAIN, _OUTLIER = 0.2, 9.0
"""How fast that factor follows the squared innovations, in variances, and the most that one counts for."""
_DRIFT_DAYS = 30.0
"""In this time an error may wander as far as it was doubted at first."""
BASE_DOUBT = 0.02
"""The standard deviation of a utility's base load before anything is seen, as a share of its flow."""
_AT_BOUND = 0.99
"""Of the bound. Noise moves an error that is held there by less."""
BASE, LEVEL = -2, -1


class Estimator:
    def __init__(self, figures: Index, doubts: Array, size: float, base_doubt: float, bound: float) -> None:
        """`size` is the commodity's typical flow, in which the base load and the level are counted."""
        self.figures, self.size, self.bound = figures, size, bound
        self.prior = np.append(doubts, [base_doubt, 0.0]) ** 2
        self.reset()

    def reset(self) -> None:
        self.x, self.covariance, self.noise = np.zeros(len(self.prior)), np.diag(self.prior), 1.0
        self.in_use = self.x.copy()
        """What the advice is given. It follows `x` only where that differs from it beyond doubt."""
        self.tracks_level = False

    @property
    def pending(self) -> Array:
        """What has been learnt and is not in use."""
        return np.append((self.x - self.in_use)[:LEVEL], 0.0)

    def put_in_use(self) -> None:
        self.in_use = self.in_use + self.pending

    def row(self, amounts: Array, base: float = 0.0) -> Array:
        """For a sum of `amounts`, which are by figure of the whole site."""
        return np.append(amounts[self.figures] / self.size, [base, 0.0])

    def deviation(self, row: Array) -> float:
        return float(np.sqrt(max(0.0, row @ self.covariance @ row)))

    def surprise(self, row: Array, excess: float, scale: float) -> float:
        """In standard deviations. `excess` is a reading less the file's figure, and `scale` its flow."""
        noise = self.noise * (NOISE * scale / self.size) ** 2
        return float((excess / self.size - row @ self.x) / np.sqrt(self.deviation(row) ** 2 + noise + 1e-18))

    def update(self, row: Array, excess: float, scale: float, *, learns_noise: bool = True) -> None:
        noise = self.noise * (NOISE * scale / self.size) ** 2
        spread = self.covariance @ row
        if (variance := row @ spread + noise) <= 0:
            return
        innovation = excess / self.size - row @ self.x
        self.x += spread * innovation / variance
        self.covariance -= np.outer(spread, spread) / variance
        self.x[:BASE] = np.clip(self.x[:BASE], -self.bound, self.bound)
        self.x[BASE] = np.clip(self.x[BASE], -self.bound, self.bound)
        if learns_noise:
            # While the doubt is in the figures, an innovation says little about the noise.
            self.learn_noise(innovation**2 / variance, 1.0 if self.tracks_level else noise / variance)

    def learn_noise(self, squared_surprise: float, weight: float = 1.0) -> None:
        change = _NOISE_GAIN * weight * (min(squared_surprise, _OUTLIER) - 1)
        self.noise = float(np.clip(self.noise * (1 + change), *_NOISE_RANGE))

    def doubt_again(self, row: Array, excess: float) -> None:
        """Readings have shown the estimate wrong. Doubt it by as much as they miss it, so that it follows."""
        along = self.prior * row
        if (size := along @ row) > 0:
            self.covariance += np.outer(along, along) * ((excess / self.size - row @ self.x) / size) ** 2

    def age(self, hours: float) -> None:
        room = np.maximum(0.0, self.prior - self.covariance.diagonal())
        self.covariance += np.diag(np.minimum(room, self.prior * hours / (24 * _DRIFT_DAYS)))

    def start_level(self, level: float, error: float) -> None:
        """`error` is the standard deviation of the reading, as it is before the noise is learnt."""
        self.covariance[LEVEL], self.covariance[:, LEVEL] = 0.0, 0.0
        self.x[LEVEL], self.covariance[LEVEL, LEVEL] = (
            level / self.size,
            self.noise * (error / self.size) ** 2,
        )
        self.tracks_level = True

    def fill(self, row: Array, inflow: float, scale: float, hours: float) -> float:
        """Move the level on, where the file says that `inflow` comes in per hour. Returns the new level."""
        step = np.eye(len(self.x))
        step[LEVEL] += hours * row
        self.x = step @ self.x
        self.x[LEVEL] += hours * inflow / self.size
        self.covariance = step @ self.covariance @ step.T
        self.covariance[LEVEL, LEVEL] += self.noise * (hours * NOISE * scale / self.size) ** 2
        return float(self.x[LEVEL] * self.size)

    def read_level(self, level: float, error: float) -> None:
        self.update(np.eye(len(self.x))[LEVEL], level, error / NOISE)

    @property
    def held_back(self) -> Mask:
        """The errors that stand at their bound."""
        return np.append(np.abs(self.x[:LEVEL]) >= _AT_BOUND * self.bound, False)

    @property
    def learnt(self) -> Array:
        """By figure, the share of the first doubt that is gone."""
        prior = self.prior[:BASE]
        return np.divide(prior - self.covariance.diagonal()[:BASE], prior, out=0 * prior, where=prior > 0)

    def dump(self) -> dict[str, Any]:
        return {"x": self.x.tolist(), "in_use": self.in_use.tolist(), "noise": self.noise} | {
            "covariance": self.covariance.tolist()
        }

    def restore(self, data: dict[str, Any]) -> None:
        """The level stays as it is."""
        level, doubt = self.x[LEVEL], self.covariance[LEVEL, LEVEL]
        self.x, self.in_use, self.covariance = (np.array(data[key]) for key in ("x", "in_use", "covariance"))
        self.covariance[LEVEL], self.covariance[:, LEVEL] = 0.0, 0.0
        self.x[LEVEL], self.covariance[LEVEL, LEVEL] = level, doubt
        self.x[:LEVEL], self.in_use = (
            np.clip(v, -self.bound, self.bound) for v in (self.x[:LEVEL], self.in_use)
        )
        self.noise = data["noise"]
