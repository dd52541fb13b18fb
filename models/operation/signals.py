"""From one utility's transmitter to the share of its capacity that is there now.

Times are plant seconds. Each gauge's `observe` says whether `share` has changed enough to solve again.
"""

from collections import deque
from itertools import groupby
from statistics import median

import numpy as np

from models.site import Header, Utility

DEADBAND = 0.02
"""The change of share that counts as news."""
PROBE_SECONDS = 3600.0
"""From a sag until more load is tried."""
TREND_SECONDS = 300.0
"""Probes are judged on medians over this long. The header must carry one for two such spans."""
SMALLEST_PROBE, LARGEST_PROBE = 0.02, 0.15
"""Shares of capacity by which the load on a header is raised at a time."""
_FIRST_PROBE_OF_BAND = 0.75
"""The first probe stays within the header's deadband, so that one which fails is no sag."""
_NEARLY_NORMAL = 0.995
"""A share above this would be shown as 100%, and is taken for it."""
_LEAST_NOISE_READINGS, _NOISE_READINGS = 20, 200
"""How few readings give a usable estimate of the noise, and how many are kept."""
_MEDIAN_SECOND_DIFFERENCE = 0.6745 * np.sqrt(6)
"""The median size of the second difference of normal white noise, in standard deviations."""
_INSTANT_SECONDS, _SHARE_ROUNDING = 1e-6, 1e-9
"""Times and shares this close are the same."""


class SampleWindow:
    """Samples, gathered until they span `seconds`."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.since = seconds, 0.0
        self.samples: list[tuple[float, ...]] = []

    def add(self, time: float, *sample: float) -> list[tuple[float, ...]]:
        """Returns the samples and starts afresh once the span is full; until then, nothing."""
        if not self.samples or time < self.since:
            self.since, self.samples = time, []
        self.samples.append(sample)
        if time - self.since < self.seconds - _INSTANT_SECONDS:
            return []
        full, self.samples = self.samples, []
        return full

    def clear(self) -> None:
        self.samples = []


def _lately(samples: list[tuple[float, ...]]) -> list[float]:
    """Medians over the later half, which pass over both a spike and the signal's way down."""
    return [median(column) for column in zip(*samples[len(samples) // 2 :], strict=True)]


class Noise:
    """A signal's scatter, from its latest readings."""

    def __init__(self) -> None:
        self.readings: deque[float] = deque(maxlen=_NOISE_READINGS)

    def deviation(self) -> float:
        """By the median second difference, which passes over steps and ramps. 0 if it seldom changes."""
        changes = [reading for reading, _ in groupby(self.readings)]
        if len(changes) < _LEAST_NOISE_READINGS:
            return 0.0
        return float(np.median(np.abs(np.diff(changes, 2))) / _MEDIAN_SECOND_DIFFERENCE)


class CurveGauge:
    """A signal that does not depend on our load. With no curve, the signal is the share itself.

    The advice uses all of a short supply, and the least overdraw would squeeze the areas at `min_rate`. So
    a noisy reading of a shortage is taken at the low end of what it may mean.
    """

    def __init__(self, utility: Utility, delay: float) -> None:
        self.share = 1.0
        self.has_reading = False
        self._curve = np.array(utility.curve or ((0.0, 0.0), (1.0, 1.0))).T
        self._on_off = utility.kind == "on_off"
        self._change, self._drift = SampleWindow(delay), SampleWindow(30 * delay)
        self._rising, self._noise = False, Noise()

    def observe(self, time: float, signal: float) -> bool:
        share = self._share_at(signal)
        self._noise.readings.append(signal)
        if not self.has_reading:
            self.has_reading = True
            return self._take(share if share < 1 - DEADBAND or not self._change.seconds else 1.0)
        if abs(share - self.share) <= DEADBAND:
            self._change.clear()
            self._follow_drift(time, share, signal)
            return False
        if self._rising != (share > self.share):
            self._rising = not self._rising
            self._change.clear()
        samples = self._change.add(time, share, signal)
        return bool(samples) and self._take(self._cautious(samples[len(samples) // 2 :]))

    @property
    def changing(self) -> bool:
        return bool(self._change.samples)

    def lose_signal(self) -> None:
        self._change.clear()

    def _share_at(self, signal: float) -> float:
        share = float(np.interp(signal, *self._curve))
        return float(share > 0) if self._on_off else share

    def _cautious(self, samples: list[tuple[float, ...]]) -> float:
        """The median share, less three standard errors in a shortage, but at most half the deadband."""
        shares, signals = zip(*samples, strict=True)
        share, signal = median(shares), median(signals)
        if self._on_off or share >= 1 - DEADBAND:
            return share
        doubt = 3 * self._noise.deviation() / np.sqrt(len(set(signals)))
        lowest = min(self._share_at(signal - doubt), self._share_at(signal + doubt))
        return float(np.clip(lowest, share - DEADBAND / 2, share))

    def _take(self, share: float) -> bool:
        before, self.share = self.share, share
        self._drift.clear()
        return abs(share - before) > DEADBAND

    def _follow_drift(self, time: float, share: float, signal: float) -> None:
        """A lasting change within the deadband waits for the next solve, if it stands out of the noise."""
        if samples := self._drift.add(time, share, signal):
            taken = self._cautious(samples)
            if taken == 1 or abs(taken - self.share) > np.std([sample[0] for sample in samples]):
                self.share = taken


class HeaderGauge:
    """A pressure that sags while use exceeds supply, and says nothing about the supply otherwise.

    In a sag, `supply = demand - gain * (normal - pressure)`. The demand is the measured use, unless the sag
    itself throttles the users: then it is their use before it. The estimate is held when the pressure is
    back, and raised by probes that grow while the header carries them. The first is so small that the
    pressure stays within its deadband even if it fails. All amounts are shares of its `size`.
    """

    def __init__(self, utility: Utility, header: Header, size: float, delay: float) -> None:
        self.share = 1.0
        self.has_reading = False
        self.sagging = False
        self._capacity, self._header = size, header
        self._band = header.deadband * header.gain / self._capacity
        self._news = max(DEADBAND, self._band / 2)
        self._first_probe = min(max(SMALLEST_PROBE, _FIRST_PROBE_OF_BAND * self._band), LARGEST_PROBE)
        self._sag, self._calm, self._trend = (
            SampleWindow(delay),
            SampleWindow(delay),
            SampleWindow(max(TREND_SECONDS, delay)),
        )
        self._pause = max(PROBE_SECONDS, 2 * self._trend.seconds)
        self._patience = max(utility.expected_hours * 3600, 2 * self._pause)
        self._changed: float | None = None
        self._calm_use = self._earlier_use = self._usual_missing = 0.0
        self._demand = self._proven = self._deepest = self._last_use = 0.0
        self._probe = 0.0
        """What the present probe has added to `share`."""
        self._carried = False

    def observe(self, time: float, pressure: float, use: float) -> bool:
        self.has_reading = True
        use /= self._capacity
        missing = (self._header.normal - pressure) * self._header.gain / self._capacity
        if self._changed is None or time < self._changed:
            self._changed = time
        if missing > self._band + _SHARE_ROUNDING:
            self._calm.clear()
            if not (samples := self._sag.add(time, missing, use)):
                return False
            missing, use = _lately(samples)
            return self._in_sag(time, missing, use, time - self._changed)
        self._sag.clear()
        # Rates may arrive a sample ahead of the pressure that throttled them.
        self._earlier_use, self._calm_use = self._calm_use, use
        if self.sagging:
            if self._calm.add(time):
                self.sagging = False
                self._move(time, self.share, 0.0)
            return False
        if not (samples := self._trend.add(time, missing, use)):
            return False
        self._trend.add(time, missing, use)
        missing, use = _lately(samples)
        return self._try_more(time, missing, use, time - self._changed + _INSTANT_SECONDS)

    @property
    def changing(self) -> bool:
        return bool(self._sag.samples) and not self.sagging

    def lose_signal(self) -> None:
        self._sag.clear()
        self._trend.clear()

    def release(self) -> None:
        """An operator's prediction has ended, so the supply is taken to be back unless the header sags."""
        if not self.sagging:
            self._probe = 1.0 - min(self.share, self._calm_use)
            self.share, self._changed = 1.0, None

    def _in_sag(self, time: float, missing: float, use: float, waited: float) -> bool:
        began = not self.sagging
        if began:
            # After a probe the users may ask for all of it, but only what was carried before it is proven.
            self._demand = self.share if self._probe else max(self._calm_use, self._earlier_use)
            self._proven, self._deepest, self._last_use = self.share - self._probe, missing, use
            self.sagging, self._probe, self._changed = True, 0.0, time
        elif (eased := self._deepest - missing) > self._news:
            # If use fell with the sag, the users were drawing all that they asked for.
            self._demand = use if self._last_use - use > eased / 2 else self._demand - eased
            self._deepest, self._last_use = missing, use
        elif waited > 6 * self._trend.seconds:
            self._demand = use  # cutting to the estimate has not ended the sag, so assume the worst
        self._deepest, least = max(self._deepest, missing), use - missing
        supply = float(np.clip(max(least, min(use, self._proven, self._demand - missing)), 0.0, 1.0))
        if not began and self.share - self._news <= supply and least <= self.share + self._news:
            return False
        before, self.share = self.share, min(supply, self.share) if began else supply
        return self.share != before

    def _try_more(self, time: float, missing: float, use: float, waited: float) -> bool:
        if self.share >= 1:
            self._probe *= waited < self._pause
            return False
        if not self._probe:
            self._usual_missing = missing
            return waited >= self._pause and self._raise(time, use, self._first_probe)
        if missing - self._usual_missing > self._probe / 2:
            return self._move(time, self.share - self._probe, 0.0)
        carried_before, self._carried = self._carried, use >= self.share - self._probe / 2
        if self._carried:
            return carried_before and self._raise(time, use, min(3 * self._probe, LARGEST_PROBE))
        # Unused room proves nothing. It is given up for normal once a disturbance would be over.
        return waited >= self._patience and self._raise(time, use, 1.0)

    def _raise(self, time: float, use: float, probe: float) -> bool:
        proven = min(1.0, max(self.share, use - self._band))
        share = 1.0 if proven + probe > _NEARLY_NORMAL else proven + probe
        return self._move(time, share, share - proven)

    def _move(self, time: float, share: float, probe: float) -> bool:
        self.share, self._probe, self._changed, self._carried = share, probe, time, False
        self._trend.clear()
        return True
