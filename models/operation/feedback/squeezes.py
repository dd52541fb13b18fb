"""What squeezed areas tell: that a utility has nothing spare, whatever the site file says."""

from typing import NamedTuple

import numpy as np

from models.network import Array, Mask
from models.operation.feedback.estimator import NOISE
from models.operation.feedback.following import EXACT, Following
from models.operation.feedback.learner import Learner

_MISSING_HALF_LIFE_HOURS = 2.0
"""Supply that a squeeze showed to be missing is given back at this pace, until another shows it again."""
_AT_LIMIT = 2e-3
"""Of a tank's span or of a flow."""
_PROBE, _PROBE_HOURS, _PROVEN_HOURS = 4e-3, 10 / 60, 12.0
"""With no meter, a correction that is too large would never show. So while it limits the advice, this share
of the flow is given back at this pace. Once that has brought a squeeze, it rests for the longer time."""
_UNHELPED_HOURS = 2 / 60
"""A squeeze that outlasts its new advice by this long gets an alarm."""


class Supplies(NamedTuple):
    """One instant. `shares` and `spare` are by commodity."""

    shares: Array
    spare: Array
    """What the site file leaves unused at the measured rates."""
    signed: Array
    """By figure, what the file says is made, or if negative used."""
    levels: Array
    sales: Array
    """By commodity, and NaN where unknown."""


class SqueezeWatch:
    """Arrays are by commodity."""

    def __init__(self, learner: Learner, following: Following, time_scale: float) -> None:
        self.learner, self.following, self.net = learner, following, learner.net
        net, utilities = self.net, self.net.site.utilities.values()
        self._delays, self._pressed_hours, self._low_hours, self.missing = np.zeros((4, len(net.flow)))
        self._delays[net.utility_rows] = [utility.delay_seconds * time_scale / 3600 for utility in utilities]
        self._has_header = np.array([False] * len(net.products) + [u.header is not None for u in utilities])
        self._limits: Mask = ~(net.is_product | net.on_off)
        self._shares, self._calm_hours = np.ones(len(net.flow)), np.zeros(len(net.flow))
        self._probing = np.zeros(len(net.flow), dtype=bool)
        self._pause = np.full(len(net.flow), _PROBE_HOURS)

    def see(self, now: Supplies, hours: float, *, learns: bool) -> bool:
        """True if the advice should be solved again."""
        net, following = self.net, self.following
        steady, self._shares = now.shares == self._shares, now.shares
        self.missing *= 0.5 ** (hours / _MISSING_HALF_LIFE_HOURS) * steady
        tolerance, shortfall = following.tolerance, following.shortfall
        everyone = net.takes & following.follows & ~following.ramping & self._limits[:, None]
        users = everyone & ~self._held_back_by_tanks(now, shortfall > tolerance)
        count = users.sum(axis=1)
        # The users of an overdrawn utility all lose flow together, which no lone fault or ramp does.
        mean_doubt = EXACT * count + users @ (tolerance - EXACT) / np.sqrt(np.maximum(count, 1))
        together = (users @ shortfall > mean_doubt) & ~(users @ (shortfall < 2 * EXACT - tolerance))
        reach = net.site.feedback.most_correction * net.flow * np.maximum(now.shares, EXACT)
        within_reach = np.abs(now.spare) < reach
        is_short = (now.shares < 1) | (net.is_made & within_reach)
        low = (everyone @ following.under_min_rate) & (is_short | (together & within_reach))
        if (known := low & (now.shares < 1)).any() or (known := low & is_short).any():
            low = known  # A known shortage explains it.
        pressed = low | (together & within_reach & ((everyone.sum(axis=1) > 1) | (now.shares < 1)))
        self._low_hours = np.where(low, self._low_hours + hours, 0.0)
        self._pressed_hours = (self._pressed_hours + hours) * (pressed & (steady | (hours > self._delays)))
        self._calm_hours = (self._calm_hours + hours) * (~pressed & steady)
        eased = learns and self._take_plenty(now, within_reach & ~pressed & steady & (count > 0))
        due = np.flatnonzero((self._pressed_hours > 0) & (self._pressed_hours >= self._delays)).tolist()
        if not due:
            return eased
        self._pressed_hours[:] = 0.0
        # The likeliest cause is known to be short, explains the most areas, and asks for the least error.
        c = min(
            due, key=lambda c: (not together[c], now.shares[c] == 1, -count[c], abs(self._surprise(c, now)))
        )
        could_be = together[c] or (count[c] and not (users[c] & (shortfall <= EXACT)).any())
        return bool(could_be and self._take_squeeze(c, now, learns and within_reach[c])) or bool(low.any())

    def _held_back_by_tanks(self, now: Supplies, pressed: Mask) -> Mask:
        """The pressed areas that a full outlet or an empty feed explains."""
        net = self.net
        near = _AT_LIMIT * net.span + 3 * net.level_noise
        full = np.where(
            net.has_tank, now.levels >= net.tank_max - near, now.sales >= (1 - _AT_LIMIT) * net.max_sales
        )
        empty = np.where(net.has_tank, now.levels <= net.tank_min + near, now.sales <= _AT_LIMIT * net.flow)
        # With no tank between them, an area is held back only by a neighbour that has lost more.
        shortfall = self.following.shortfall
        takers, makers = ((table * shortfall).max(axis=1, keepdims=True) for table in (net.takes, net.gives))
        blocked = net.gives & full[:, None] & (net.has_tank[:, None] | (takers > shortfall + EXACT))
        starved = net.takes & empty[:, None] & (net.has_tank[:, None] | (makers > shortfall + EXACT))
        return pressed & ((blocked | starved) & net.is_product[:, None]).any(axis=0)

    def _surprise(self, c: int, now: Supplies) -> float:
        estimator = self.learner.estimators[c]
        return estimator.surprise(estimator.row(now.signed, -1.0), -now.spare[c], self._noise(c, now))

    def _noise(self, c: int, now: Supplies) -> float:
        """Of the balance, from the noise in the rates, as the scale that the estimator takes."""
        estimator, areas = self.learner.estimators[c], self.learner.figures.area
        deviations = (now.signed * self.following.tolerance[areas] / 3)[estimator.figures]
        return float(np.sqrt(deviations @ deviations / estimator.noise)) / NOISE

    def _is_told_otherwise(self, c: int) -> bool:
        """By its pressure, its level or its balance."""
        return bool(self._has_header[c] or self.net.has_tank[c] or self.learner.closed[c])

    def _take_squeeze(self, c: int, now: Supplies, learns: bool) -> bool:
        """What the figures cannot account for is taken as missing supply."""
        estimator = self.learner.estimators[c]
        row = estimator.row(now.signed, -1.0)
        if (
            self._is_told_otherwise(c)
            or now.spare[c] + row @ estimator.in_use * estimator.size <= self.missing[c]
        ):
            return False  # Or else the advice already allows for it, and has yet to take effect.
        self._pause[c], self._probing[c] = _PROVEN_HOURS if self._probing[c] else _PROBE_HOURS, False
        if learns and not self.learner.is_fully_metered(c):
            estimator.update(row, -now.spare[c], self._noise(c, now), learns_noise=False)
        if learns:
            estimator.put_in_use()
        self.missing[c] = max(0.0, now.spare[c] + float(row @ estimator.in_use) * estimator.size)
        return True

    def _take_plenty(self, now: Supplies, calm: Mask) -> bool:
        """Where nobody is squeezed and no meter tells, the figures may be too high.

        True if they were lowered.
        """
        eased = False
        for c in np.flatnonzero(calm & (self._calm_hours >= self._pause - 1e-9)).tolist():
            if self._is_told_otherwise(c) or self.learner.is_fully_metered(c):
                continue
            estimator = self.learner.estimators[c]
            row, noise = estimator.row(now.signed, -1.0), self._noise(c, now)
            extra_use = -float(row @ estimator.in_use)
            spare, doubt = (
                now.spare[c] / estimator.size - extra_use,
                4 * NOISE * noise * np.sqrt(estimator.noise),
            )
            if spare * estimator.size < -doubt and now.shares[c] == 1:
                estimator.update(row, -now.spare[c], noise, learns_noise=False)
            elif extra_use > EXACT and spare < _PROBE + doubt / estimator.size:
                estimator.x *= max(0.0, 1 - _PROBE * now.shares[c] / extra_use)
                self._probing[c], self._pause[c] = True, _PROBE_HOURS
            else:
                continue
            estimator.put_in_use()
            self._calm_hours[c], eased = 0.0, True
        return eased

    def lasting(self) -> dict[str, list[str]]:
        """By utility, the areas that are still under `min_rate` although the advice has been solved again."""
        net, low = self.net, self.following.under_min_rate
        found = np.flatnonzero(self._low_hours > 2 * self._delays + _UNHELPED_HOURS)
        return {net.commodities[c]: [net.areas[a] for a in np.flatnonzero(net.takes[c] & low)] for c in found}
