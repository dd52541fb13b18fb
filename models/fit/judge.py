"""Which coefficients of a fit the data settles, and their intervals."""

from dataclasses import replace

import numpy as np

from models.fit.equation import Equation, EquationPoints
from models.fit.history import PlantHistory
from models.fit.regression import Regression
from models.fit.result import Basis, Finding, TermFit
from models.local_time import HOUR_SECONDS

LEAST_HOURS = 24
PRECISE = 0.03
"""A figure is settled if its interval reaches no further than this share of it to either side."""
ROUGH = 0.25
"""One that is only this precise is still taken if the file's figure is plainly further off."""
_LEAST_EXPLAINED = 0.5
"""The share of a meter's variance that the rates must explain before a rough figure is believed."""
_SLOW_RATE_ERROR = 0.005
"""Of the rate: how far a rate meter may wander unseen, besides its noise from sample to sample."""
_LEAST_SLOW = 0.01
"""Of a rate's own variance. A smaller slow error changes its slope by under 1%, and is not allowed for."""
_MOST_SLOW, _MOST_NOISE = 0.1, 0.3
"""If a slow error or noise can be more of a rate's own variance than this, the rate has not really moved."""
_LEAST_MOVEMENT = 1e-3
"""Of the rate, for data with no noise at all."""
_PARTNER_SHARE = 0.25
"""Of a rate's movement. An area that accounts for more is named as moving with it."""


class Judge:
    """Intervals and findings for the columns of a fit in which all of them were free."""

    def __init__(
        self, history: PlantHistory, equation: Equation, points: EquationPoints, free: Regression
    ) -> None:
        self._history, self._equation, self._points, self.free = history, equation, points, free
        self._sizes = np.sqrt(np.mean(points.x**2, axis=0))
        # An error in a rate flattens its slope. It cannot be larger than would fill the whole residual.
        noise, slow = np.zeros((2, len(self._sizes)))
        for column, term in enumerate(equation.terms):
            slow[column] = _SLOW_RATE_ERROR * self._sizes[column]
            if tag := history.tags.get(term.rate_signal):
                samples = max(1.0, points.hours.mean() * HOUR_SECONDS / tag.step)
                noise[column] = tag.scatter.deviation / np.sqrt(samples)
        most = free.deviation / np.maximum(np.abs(free.coefficients), 1e-100)
        noise, slow, own = (
            np.minimum(noise, most) ** 2,
            np.minimum(slow, most) ** 2,
            1 / np.diag(free.precision),
        )
        least = np.maximum.reduce(
            [noise / _MOST_NOISE, slow / _MOST_SLOW, (_LEAST_MOVEMENT * self._sizes) ** 2]
        )
        self._seen = (self._sizes > 0) & (own > least)
        errors = np.maximum(noise, slow * (slow > _LEAST_SLOW * own))
        # What the fit misses of a rate that it cannot see goes to the rates that move with it.
        slopes = np.where(
            self._seen, free.coefficients / (1 - np.minimum(errors / own, _MOST_NOISE)), points.filed
        )
        biases = free.precision * (errors * slopes)
        self._low = free.coefficients - free.half_widths + biases.clip(max=0).sum(axis=1)
        self._high = free.coefficients + free.half_widths + biases.clip(min=0).sum(axis=1)
        kept, filed = points.y[free.kept], (points.x @ points.filed)[free.kept].mean()
        is_own = equation.basis is Basis.OWN_METER
        self._excess = float(kept.mean() / filed - 1) if is_own and filed > 0 else None
        spread = np.mean(kept**2) if equation.basis is Basis.BALANCE else np.var(kept)
        self._explains = free.deviation**2 < (1 - _LEAST_EXPLAINED) * spread

    def interval(self, column: int) -> tuple[float, float]:
        return float(self._low[column]), float(self._high[column])

    def differs(self, column: int) -> bool:
        """Whether the data rules out the file's figure."""
        low, high = self.interval(column)
        slack = 1e-6 * np.abs(self._points.y).mean() / (self._sizes[column] or 1.0)
        return not low - slack <= self._points.filed[column] <= high + slack

    def is_seen(self, column: int) -> bool:
        """Whether the column moves by itself, by more than its meter's error."""
        return bool(self._seen[column])

    def term(self, column: int) -> TermFit:
        term, points = self._equation.terms[column], self._points
        runs = self.free.kept & (points.x[:, column] != 0)
        fit = replace(
            TermFit.kept(term, Finding.TOO_FEW_HOURS),
            basis=self._equation.basis,
            hours=float(points.hours[runs].sum()),
            excess=self._excess,
        )
        if fit.hours < LEAST_HOURS:
            return fit
        if not self.is_seen(column):
            partners = self._partners(column)
            return replace(
                fit, finding=Finding.TOGETHER if partners else Finding.STEADY_RATE, others=partners
            )
        estimate = float(self.free.coefficients[column])
        return replace(fit, finding=self._finding(column), estimate=estimate, interval=self.interval(column))

    def base(self) -> Finding:
        if not self.is_seen(-1):
            return Finding.TOO_UNCERTAIN
        low, high = self.interval(-1)
        is_precise = high - low <= 2 * PRECISE * np.abs(self._points.y).mean()
        return Finding.AGREES if is_precise and not self.differs(-1) else Finding.TOO_UNCERTAIN

    def _finding(self, column: int) -> Finding:
        estimate, filed = self.free.coefficients[column], self._points.filed[column]
        low, high = self.interval(column)
        half_width = (high - low) / 2
        if filed == 0 and not self.differs(column):  # a use that is all `fixed`
            is_flat = half_width * self._sizes[column] <= PRECISE * np.abs(self._points.y).mean()
            return Finding.SETTLED if is_flat else Finding.TOO_UNCERTAIN
        if low > 0 and half_width <= PRECISE * estimate:
            return Finding.SETTLED
        if not self._explains or (high < ROUGH * filed and low <= 0):
            return Finding.NO_RESPONSE if high < filed or low <= 0 else Finding.TOO_UNCERTAIN
        fixed = self._points.fixed_of.get(self._equation.terms[column].area)
        is_off = abs(self._excess or 0.0) > PRECISE or any(self._is_far_off(at) for at in (column, fixed))
        is_better = half_width <= ROUGH * estimate and is_off
        return Finding.SETTLED if is_better else Finding.TOO_UNCERTAIN

    def _is_far_off(self, column: int | None) -> bool:
        """Whether the file's figure is a whole interval away from the estimate.

        Among several terms one often strays that far by chance, so there it must be as far from the interval.
        """
        if column is None or not self.is_seen(column):
            return False
        low, high = self.interval(column)
        widths = 1.0 if len(self._equation.terms) == 1 else 1.5
        return bool(abs(self.free.coefficients[column] - self._points.filed[column]) > widths * (high - low))

    def _partners(self, column: int) -> tuple[str, ...]:
        """The other areas whose rates account for most of this one's."""
        x, terms, precision = self._points.x, self._equation.terms, self.free.precision
        is_balance = self._equation.basis is Basis.BALANCE
        spreads = self._sizes if is_balance else x.std(axis=0)
        rates = np.abs(x[x[:, column] != 0, column])
        if not is_balance and rates.std() <= PRECISE * rates.mean():
            return ()
        shares = np.abs(precision[column] / precision[column, column]) * spreads / spreads[column]
        others = (other for other in range(len(terms)) if other != column and shares[other] > _PARTNER_SHARE)
        return tuple(".".join(terms[other].activity[1::2]) for other in others)
