"""Which areas run under what they were asked and have shown they can: pressed, and not merely ramping."""

from collections.abc import Mapping

import numpy as np

from models.network import Array, Mask, Network, vector

EXACT = 1e-3
"""The share by which a rate may miss its setpoint with no noise at all."""
_DEVIATIONS = 3.0
_NOISE_GAIN = 0.05
"""How fast the estimate of a meter's noise follows its steps."""
SETTLE_HOURS = 1.0
"""After this long on one setpoint, an area that is still under it is no longer on its way there."""


class Following:
    """Arrays are by area."""

    def __init__(self, net: Network) -> None:
        self.net, count = net, len(net.areas)
        self.setpoints, self.rates = np.full(count, np.nan), np.zeros(count)
        self.reached = np.zeros(count)
        """The rate that each should at least be at: its setpoint, or on its way up the most that it
        has shown."""
        self._hours, self._rose, self._step = np.zeros(count), np.zeros(count), np.zeros(count)
        self.noise = np.zeros(count)
        """The standard deviation of each reading, as a share of it."""
        self._seen = np.zeros(count)

    def see(self, rates: Array, setpoints: Mapping[str, float], hours: float) -> None:
        asked = vector(setpoints, self.net.areas, np.nan)
        asked = np.where((asked > 0) & (rates > 0), asked, np.nan)
        same = asked == self.setpoints
        self._hours = np.where(
            np.abs(asked - self.setpoints) <= self.tolerance * asked, self._hours + hours, 0.0
        )
        step = np.divide(rates - self.rates, rates, out=0 * rates, where=rates > 0)
        # Only a reversal counts as noise. A ramp or a squeeze goes one way.
        scatter = np.minimum(np.abs(step), np.abs(self._step)) * (step * self._step < 0)
        self._seen += same
        gain = np.maximum(_NOISE_GAIN, 1 / np.maximum(self._seen, 1)) * same
        self.noise += gain * (
            1.6 * scatter - self.noise
        )  # For white noise the mean scatter is 0.63 deviations.
        shown = np.maximum(self.reached * (self.rates > 0), rates * (1 - self.tolerance + EXACT))
        self.reached = np.where(np.isnan(asked), rates, np.fmin(asked, shown))
        self.setpoints, self.rates, self._step = asked, rates, step

    @property
    def tolerance(self) -> Array:
        own = np.divide(self.net.rate_noise, self.rates, out=0 * self.rates, where=self.rates > 0)
        return EXACT + _DEVIATIONS * np.hypot(self.noise, own)

    @property
    def settled(self) -> Mask:
        return self._hours >= SETTLE_HOURS - 1e-9

    @property
    def shortfall(self) -> Array:
        """As a share of what each area has shown that it can do."""
        return 1 - np.divide(self.rates, self.reached, out=np.ones(len(self.rates)), where=self.reached > 0)

    @property
    def below_setpoint(self) -> Array:
        return np.nan_to_num(1 - self.rates / self.setpoints)

    @property
    def under_min_rate(self) -> Mask:
        least = self.net.least_rate
        could = (self.reached >= least * (1 - self.tolerance)) & ~np.isnan(self.setpoints)
        return could & (self.rates < least * (1 - self.tolerance))
