"""How the simulated plant's balances close: swing areas move, and then users and makers are cut back."""

from dataclasses import dataclass, replace

import numpy as np

from models.network import Array, Mask
from models.study.flows import PlantFlows

_TINY = 1e-9
_ROUNDS = 500
"""Around a recycle the cuts chase each other. A loop that has not settled by then is dying out."""


@dataclass
class Swing:
    """An area that pressure control moves, from `low` to `high`, to close the balance of `utility`."""

    legs: Mask
    shares: Array
    utility: int
    low: float
    high: float


class Squeeze:
    """Arrays are by commodity. Made less used may be from `least` to `most`, and should be `wanted`."""

    def __init__(
        self, flows: PlantFlows, least: Array, most: Array, wanted: Array, size: Array, first: int
    ) -> None:
        """`size` holds typical flows, and `first` is the first utility."""
        self.flows, self.least, self.most, self.wanted = flows, least, most, wanted
        self._slack, self._first = _TINY * size, first

    def settle(self, legs: Array, swings: list[Swing], *, utilities_only: bool = False) -> Array:
        flows, legs = self.flows, legs.copy()
        swings = [replace(swing) for swing in swings]
        for rounds in range(4 * _ROUNDS + 40 * len(legs)):
            for swing in swings * len(swings):
                self._move(legs, swing, swing.utility, (self.wanted - flows.gains(legs))[swing.utility])
            on = flows.rates(legs) > 0
            made, used = flows.made.totals(legs, on), flows.used.totals(legs, on)
            short, glut = self.least - (made - used) > self._slack, made - used - self.most > self._slack
            short &= flows.users @ (legs > 0)
            glut &= (flows.made.per_unit > 0) @ (legs > 0)
            if utilities_only:
                short[: self._first] = glut[:] = False
            if not (short.any() or glut.any()):
                break
            if any(self._help(legs, swing, short, glut, made - used) for swing in swings):
                continue
            # Utilities act at once, and tanks only as they reach their limits.
            cuts = [(flows.used, c, made[c] - self.least[c]) for c in np.flatnonzero(short).tolist()]
            sudden = [cut for cut in cuts if cut[1] >= self._first]
            cuts = sudden or [
                *cuts,
                *((flows.made, c, used[c] + self.most[c]) for c in np.flatnonzero(glut).tolist()),
            ]
            factors = [side.factor(c, legs, on, most) for side, c, most in cuts]
            side, c, _ = cuts[int(np.argmin(factors))]
            hit = flows.users[c] if side is flows.used else flows.made.per_unit[c] > 0
            legs[hit] *= min(factors) if rounds < _ROUNDS + 10 * len(legs) else 0.0
            for swing in swings:
                if hit[swing.legs].any():
                    swing.low = swing.high = float(legs[swing.legs].sum())
        return legs

    def _move(self, legs: Array, swing: Swing, commodity: int, gain: float) -> bool:
        """Move `swing` within its range, so that the commodity gains this much more. True if it moved."""
        slope, rate = self.flows.net_slope[commodity, swing.legs] @ swing.shares, legs[swing.legs].sum()
        new = min(max(rate + gain / slope, swing.low), swing.high) if slope else rate
        legs[swing.legs] = new * swing.shares
        return bool(abs((new - rate) * slope) > self._slack[commodity])

    def _help(self, legs: Array, swing: Swing, short: Mask, glut: Mask, gains: Array) -> bool:
        """A swing area gives way on what it takes, or takes more of a glut, before any other area is cut."""
        slopes, own = self.flows.net_slope[:, swing.legs] @ swing.shares, swing.utility
        for c in np.flatnonzero((short | glut) & (slopes != 0) & (np.arange(len(gains)) != own)).tolist():
            gain = np.clip(gains[c], self.least[c], self.most[c]) - gains[c]
            if gain / slopes[c] > 0 and slopes[own]:
                room = ((self.most if slopes[own] > 0 else self.least) - gains)[own] / slopes[own]
                gain = slopes[c] * min(gain / slopes[c], max(room, 0.0))
            if self._move(legs, swing, c, gain):
                rate = float(legs[swing.legs].sum())
                swing.low, swing.high = (rate, swing.high) if gain / slopes[c] > 0 else (swing.low, rate)
                return True
        return False
