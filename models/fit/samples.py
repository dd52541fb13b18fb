"""One signal's samples as they were recorded, and how long each one holds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.local_time import HOUR_SECONDS, Seconds
from models.schema import LARGEST

Values = NDArray[np.float64]

COMPRESSED_HOLD_SECONDS = 8 * HOUR_SECONDS
"""A historian that records only changes still writes a value this often: it is PI's default."""
_REGULAR_SHARE, _REGULAR_SHARE_IN_ROWS = 0.8, 0.25
"""The share of equal steps that shows a fixed sampling time. Rows shared with other tags need fewer."""
_LATE = 1.5
"""The next sample may come this many steps later with no gap between, as after a day of 25 hours."""
_FROZEN_SAMPLES, _FROZEN_SECONDS = 6, 2 * HOUR_SECONDS
"""A live meter does not repeat its value this often and for this long."""
MAD_TO_DEVIATION = 1.4826
"""A normal distribution's standard deviation over its median absolute deviation."""
OUTLIER_DEVIATIONS = 4.0
"""Noise goes further than this once in 16,000 samples, so what does is a step or a spike."""
_WHITE_BELOW = -0.55
"""Successive second differences have a correlation of -2/3 in white noise, and of -1/2 in a random walk."""
_LEAST_FOR_NOISE = 48


class Flaw(StrEnum):
    """Why a sample is not used."""

    TEXT = "text"
    QUALITY = "quality"
    RANGE = "range"
    ABSURD = "absurd"
    FROZEN = "frozen"
    TIME = "time"


class Scatter(NamedTuple):
    deviation: float
    is_white: bool
    """Whether it looks like noise, and not like real movement."""


def scatter_of(values: Values) -> Scatter:
    """The standard deviation of the noise on evenly spaced values, from their second differences.

    Those pass over ramps. The few that are far out, at steps and spikes, are left out.
    """
    second = np.diff(values, 2)
    sizes = np.abs(second[np.isfinite(second)])
    if len(sizes) < _LEAST_FOR_NOISE:
        return Scatter(0.0, False)
    second = np.where(
        np.abs(second) <= OUTLIER_DEVIATIONS * MAD_TO_DEVIATION * np.median(sizes), second, np.nan
    )
    variance, products = np.nanmean(second**2), second[1:] * second[:-1]
    is_white = np.isfinite(products).any() and np.nanmean(products) <= _WHITE_BELOW * variance
    return Scatter(float(np.sqrt(variance / 6)), bool(is_white))


@dataclass(frozen=True)
class Samples:
    signal: str
    name: str
    """What the source calls it."""
    times: Seconds
    values: Values
    """In site units. NaN begins a gap."""
    flaws: Counter[Flaw] = field(default_factory=Counter)
    in_rows: bool = False
    """Whether other tags were sampled at the same times, as in a wide export."""
    on_change: bool = False
    """Whether every change and every gap is known to be recorded, as in the agent's own store."""

    @staticmethod
    def joined(parts: Sequence["Samples"]) -> "Samples":
        """In order of time. Of two samples at one time a good one counts, and of two such the later."""
        first = parts[0]
        times, values = (
            np.concatenate(arrays) for arrays in zip(*((p.times, p.values) for p in parts), strict=True)
        )
        if not (np.diff(times) > 0).all():
            order = np.lexsort((np.isfinite(values), times))
            order = order[np.diff(times[order], append=np.inf) > 0]
            times, values = times[order], values[order]
        return replace(first, times=times, values=values, flaws=sum((p.flaws for p in parts), Counter()))

    @cached_property
    def step(self) -> float | None:
        """The seconds between samples, if they are taken at fixed times."""
        steps, counts = np.unique(np.diff(self.times), return_counts=True)
        if not steps.size or self.on_change:
            return None
        usual = steps[counts.argmax()]
        share = counts[np.abs(steps - usual) <= usual / 10].sum() / counts.sum()
        return float(usual) if share >= (_REGULAR_SHARE_IN_ROWS if self.in_rows else _REGULAR_SHARE) else None

    def ends(self, is_state: bool) -> Seconds:
        """Until when each sample holds. A state, and a flow of 0, can stand for days with no new sample."""
        following = np.append(self.times[1:], np.inf)
        if self.on_change:
            return following
        if self.step is not None:
            # Files that are joined may have different steps, so a run of longer ones counts as well.
            steps = np.append(np.diff(self.times), np.inf)
            in_run = (steps == np.roll(steps, 1)) & (steps == np.roll(steps, 2)) & (steps <= HOUR_SECONDS)
            return np.where((steps <= _LATE * self.step) | in_run, following, self.times + self.step)
        longest = np.where(is_state | (self.values == 0), np.inf, _LATE * COMPRESSED_HOLD_SECONDS)
        return np.where(following - self.times <= longest, following, self.times + COMPRESSED_HOLD_SECONDS)

    def without(self, bad: NDArray[np.bool_], flaw: Flaw) -> "Samples":
        if not (count := int((bad & ~np.isnan(self.values)).sum())):
            return self
        return replace(
            self, values=np.where(bad, np.nan, self.values), flaws=self.flaws + Counter({flaw: count})
        )

    def absurd(self, size: float, factor: float) -> NDArray[np.bool_]:
        """Values over `factor` times both `size`, which the site file gives, and what most samples show."""
        sizes = np.abs(self.values)
        plausible = sizes[sizes < LARGEST]
        usual = max(size, np.quantile(plausible, 0.75) if plausible.size else 0.0)
        return sizes > (factor * usual or LARGEST)

    def frozen(self) -> NDArray[np.bool_]:
        """Hours of one and the same value, from a meter whose reading otherwise changes with most samples."""
        live = np.isfinite(self.values) & (self.values != 0)
        changes = np.diff(self.values, prepend=np.nan) != 0
        if 2 * (changes & live).sum() <= live.sum():
            return np.zeros(len(live), bool)
        firsts = np.flatnonzero(changes)
        counts = np.diff(firsts, append=len(live))
        lasting = self.times[firsts + counts - 1] - self.times[firsts]
        return np.repeat((counts >= _FROZEN_SAMPLES) & (lasting >= _FROZEN_SECONDS), counts) & live
