"""An equation's fit, and the figures that go into the site file from it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.fit.equation import Equation, EquationPoints, points_of
from models.fit.history import Flags, PlantHistory
from models.fit.judge import LEAST_HOURS, Judge
from models.fit.regression import Regression, regress
from models.fit.result import Basis, FigureFit, Finding, MeterComparison, TermFit
from models.fit.samples import Values
from models.fit.scale import IMPOSSIBLE, is_off_by, rate_is_off_scale
from models.fit.terms import site_terms

LEAST_SCALE = 0.002
"""Of the flow. No meter is better, so a smaller residual is no outlier however quiet the rest is."""
_POINTS_PER_UNKNOWN, _LEAST_POINTS = 3, 12


class EquationFit(NamedTuple):
    terms: list[TermFit]
    base: FigureFit | None = None
    comparison: MeterComparison | None = None

    @property
    def settled(self) -> int:
        return sum(fit.used for fit in self.terms)


def solve(history: PlantHistory, equation: Equation, block_hours: int) -> EquationFit:
    points = points_of(history, equation, block_hours)
    count, columns = points.x.shape
    if points.hours.sum() < LEAST_HOURS or count < max(_LEAST_POINTS, _POINTS_PER_UNKNOWN * columns):
        few = (TermFit.kept(term, Finding.TOO_FEW_HOURS) for term in equation.terms)
        return EquationFit([replace(fit, basis=equation.basis, hours=points.hours.sum()) for fit in few])
    least_scale = LEAST_SCALE * float(np.median(np.abs(points.y)))
    free = regress(points.x, points.y, points.hours, least_scale)
    judge = Judge(history, equation, points, free)
    fits = [judge.term(column) for column in range(len(equation.terms))]
    values, is_new = _final_values(equation, points, judge, fits, least_scale)
    for column, fit in enumerate(fits):
        if fit.used:
            at = points.fixed_of.get(fit.term.area)
            fixed = values[at] if at is not None and is_new[at] else fit.fixed
            fits[column] = replace(fit, per_unit=float(values[column]), fixed=float(fixed))
    if _is_off_scale(history, equation, fits):
        refused = [
            replace(
                fit, finding=Finding.WRONG_SCALE, per_unit=fit.term.filed.per_unit, fixed=fit.term.filed.fixed
            )
            for fit in fits
        ]
        return EquationFit(refused, None, _comparison(equation, points, free, points.filed, is_new & False))
    base = None
    if equation.base is not None:
        finding = Finding.SETTLED if is_new[-1] else judge.base()
        key = ("utilities", equation.terms[0].name, "demand")
        measured = values[-1] if is_new[-1] else free.coefficients[-1]
        base = FigureFit(key, finding, equation.base, float(measured), points.hours.sum(), judge.interval(-1))
    return EquationFit(fits, base, _comparison(equation, points, free, values, is_new))


def _is_off_scale(history: PlantHistory, equation: Equation, fits: list[TermFit]) -> bool:
    """Whether a rate or the meter is in another unit. A balance rests on its makers' rates too."""
    terms, first = list(equation.terms), equation.terms[0]
    if equation.basis is Basis.BALANCE:
        terms = [
            term for term in site_terms(history.site) if (term.table, term.name) == (first.table, first.name)
        ]
    return any(rate_is_off_scale(history, term.area) for term in terms) or any(
        is_off_by(IMPOSSIBLE, history, fit) for fit in fits
    )


def _final_values(
    equation: Equation, points: EquationPoints, judge: Judge, fits: list[TermFit], least_scale: float
) -> tuple[Values, Flags]:
    """By column, the value for the new site file, and whether it comes from the data.

    A `fixed` part or a base load that the data does not rule out stays as the file has it. The slopes are
    then fitted again to go with it, within their intervals.
    """
    free, count = judge.free, len(fits)
    is_new, is_held = np.zeros((2, len(points.filed)), bool)
    for column in range(len(is_new)):
        is_judged = judge.is_seen(column)
        if column < count:
            is_held[column] = fits[column].used and not judge.differs(column) and not points.filed[column]
            is_new[column] = fits[column].used and not is_held[column]
        else:
            is_held[column] = is_judged and not judge.differs(column)
            is_new[column] = is_judged and not is_held[column]
    for area, column in points.fixed_of.items():
        own = [fit for fit in fits if fit.term.area == area]
        is_new[column] &= len(own) == 1 and own[0].used
    if equation.base is not None:
        is_new[-1] &= judge.interval(-1)[0] > 0 and any(fit.used for fit in fits)
    values = points.filed.copy()
    if not is_held.all():
        rest = points.y - points.x[:, is_held] @ points.filed[is_held]
        again = regress(points.x[:, ~is_held], rest, points.hours, least_scale) if is_held.any() else free
        values[~is_held] = again.coefficients
    for column in np.flatnonzero(is_new).tolist():
        values[column] = np.clip(values[column], *judge.interval(column))
    return np.where(is_new, values, points.filed), is_new


def _comparison(
    equation: Equation, points: EquationPoints, free: Regression, values: Values, is_new: Flags
) -> MeterComparison:
    filed, fitted = points.x @ points.filed, points.x @ values
    held_out = fitted.copy()
    if is_new.any():
        again = regress(
            points.x[:, is_new],
            points.y - points.x[:, ~is_new] @ values[~is_new],
            points.hours,
            free.deviation / 2,
        )
        held_out += (points.x[:, is_new] * again.shifts[again.stretch]).sum(axis=1)
    errors = (
        float(np.average(np.abs(points.y - model), weights=points.hours * free.kept))
        for model in (filed, held_out)
    )
    sign = -1 if equation.basis is Basis.BALANCE and points.y.mean() < 0 else 1  # of users: what they took
    rates, flows = np.abs(points.x[:, 0]), (sign * points.y, sign * filed, sign * fitted)
    return MeterComparison(equation.basis, equation.terms, points.times, rates, *flows, free.kept, *errors)
