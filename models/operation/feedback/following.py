"""Which areas run under what they were asked and have shown that they can: pressed, and not merely
ramping."""

from collections.abc import Mapping

import numpy as np

from models.network import Array, Mask, Network, vector

EXACT = 1e-3
"""The share by which a rate may miss its setpoint with no noise at all."""
_DEVIATIONS = 3.0
_NOISE_GAIN = 0.05
"""How fast the estimate of a meter's noise follows its steps."""
_DEVIATIONS_PER_SCATTER = 1.6
"""For white noise, the smaller of two steps that reverse each other is on average 0.63 deviations."""
_FIRST_SCATTER = 0.01
_LOOK_HOURS, _DEAD_HOURS, _SETTLE_HOURS = 5 / 60, 0.25, 1.0
_STALLED = 0.03
"""An area that has closed less than this share of its gap in a look is no longer on its way. One that has not
moved at all gets the dead time first, and after the settling time none is on its way."""


class Following:
    """Arrays are by area."""

    def __init__(self, net: Network) -> None:
        self.net, count = net, len(net.areas)
        self.setpoints, self.rates = np.full(count, np.nan), np.zeros(count)
        self.reached = np.zeros(count)
        """The rate that each should at least be at: its setpoint, or on its way up the most that it
        has shown."""
        self.noise = np.zeros(count)
        """The standard deviation of each reading, as a share of it."""
        self._step, self._seen, self._hours, self._look_hours = np.zeros((4, count))
        self._at_order, self._at_look = np.zeros((2, count))
        self.tolerance = self._tolerance()
        """The share by which a rate may miss its setpoint through noise."""

    def see(self, rates: Array, setpoints: Mapping[str, float], hours: float) -> None:
        asked = vector(setpoints, self.net.areas, np.nan)
        asked = np.where((asked > 0) & (rates > 0), asked, np.nan)
        same = np.abs(asked - self.setpoints) <= EXACT * asked
        self._learn_noise(rates, same)
        self._hours = self._hours * same + hours
        self._at_order = np.where(same, self._at_order, self.rates)
        self._look_hours, self._at_look = (
            (self._look_hours + hours) * same,
            np.where(same, self._at_look, rates),
        )
        tolerance, looked = self._tolerance(), self._look_hours >= _LOOK_HOURS - 1e-9
        answered = (np.abs(rates - self._at_order) > tolerance * rates) | (self._hours >= _DEAD_HOURS - 1e-9)
        rise = rates - self._at_look + (tolerance - EXACT) * rates
        stalled = (looked & answered & (rise < _STALLED * (asked - rates))) | (
            self._hours >= _SETTLE_HOURS - 1e-9
        )
        self._look_hours, self._at_look = self._look_hours * ~looked, np.where(looked, rates, self._at_look)
        shown = np.maximum(self.reached * (self.rates > 0), rates * (1 - tolerance + EXACT))
        self.reached = np.where(np.isnan(asked), rates, np.where(stalled, asked, np.fmin(asked, shown)))
        self.setpoints, self.rates = asked, rates
        self.tolerance = self._tolerance()

    def _learn_noise(self, rates: Array, same: Mask) -> None:
        """Only a reversal counts as noise. A ramp or a squeeze goes one way."""
        step = np.divide(rates - self.rates, rates, out=0 * rates, where=rates > 0)
        scatter = np.minimum(np.abs(step), np.abs(self._step)) * (step * self._step < 0)
        # A cut that new advice undoes at once is a reversal too, but far larger than any noise so far.
        scatter = np.minimum(scatter, _DEVIATIONS * self.noise + _FIRST_SCATTER) * same
        self._seen += same
        gain = np.maximum(_NOISE_GAIN, 1 / np.maximum(self._seen, 1)) * same
        self.noise += gain * (_DEVIATIONS_PER_SCATTER * scatter - self.noise)
        self._step = step * same

    @property
    def follows(self) -> Mask:
        return ~np.isnan(self.setpoints)

    def _tolerance(self) -> Array:
        own = np.divide(self.net.rate_noise, self.rates, out=0 * self.rates, where=self.rates > 0)
        # Until a meter's own noise is known, that of the others stands in.
        usual = np.median(self.noise[self._seen > 0]) if self._seen.any() else 0.0
        return EXACT + _DEVIATIONS * np.hypot(np.maximum(self.noise, usual), own)

    @property
    def settled(self) -> Mask:
        return self.follows & (self._hours >= _SETTLE_HOURS - 1e-9)

    @property
    def ramping(self) -> Mask:
        """On its way up or down, and so no witness to a squeeze or against one."""
        away = np.abs(self.rates / self.setpoints - 1) > self.tolerance
        return away & (self.shortfall <= self.tolerance) & ~self.settled

    @property
    def shortfall(self) -> Array:
        """As a share of what each area has shown that it can do."""
        return 1 - np.divide(self.rates, self.reached, out=np.ones(len(self.rates)), where=self.reached > 0)

    @property
    def under_min_rate(self) -> Mask:
        least = self.net.least_rate * (1 - self.tolerance)
        return self.follows & (self.reached >= least) & (self.rates < least)
