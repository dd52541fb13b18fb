"""One meter or balance as a regression on rates, and which of its terms the data settles.

    measured = sum(sign * (per_unit * rate + fixed * running)) + base load

A `fixed` part is fitted only if the meter is the term's own, or the area was seen both running and stopped.
Otherwise it cannot be told from the base load, and the file's figure stands.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.fit.history import Flags, PlantHistory, TagUse, block_means
from models.fit.result import Basis
from models.fit.samples import Values
from models.fit.terms import SiteTerm
from models.local_time import HOUR_SECONDS

_WHOLE_BLOCK = 0.95
"""The share of its steps that a whole block must have."""


@dataclass(frozen=True)
class Equation:
    basis: Basis
    terms: tuple[SiteTerm, ...]
    """Those that are to be fitted."""
    measured: Values
    """By step, with all that is known already taken off."""
    usable: Flags
    level: Values | None = None
    """At the edges of the steps. Its rise counts as measured too."""
    base: float | None = None
    """The file's base load, if one is to be fitted."""


class EquationPoints(NamedTuple):
    """The equation by block of hours. Its columns are the terms' rates, then `fixed` parts, then the base."""

    times: Values
    x: Values
    y: Values
    hours: Values
    filed: Values
    """By column."""
    fixed_of: dict[str, int]
    """Area -> the column of its running state."""


def points_of(history: PlantHistory, equation: Equation, block_hours: int) -> EquationPoints:
    """The means over blocks of `block_hours`, or over the steps of a signal that is slower than that."""
    slowest = _slowest(history, equation)
    if slowest is not None and slowest.step > block_hours * HOUR_SECONDS:
        block_hours = round(slowest.step / HOUR_SECONDS)
        skipped = round((slowest.first - history.start) / history.step) % history.steps_in(block_hours)
        return _points(history, equation, block_hours, skipped, whole=True)
    return _points(history, equation, block_hours, 0, whole=equation.level is not None)


def _slowest(history: PlantHistory, equation: Equation) -> TagUse | None:
    """Of the flows that are sampled at fixed times, such as a daily total beside hourly rates."""
    term = equation.terms[0]
    meters = {
        Basis.OWN_METER: [term.flow_signal],
        Basis.RATIO: [term.flow_signal],
        Basis.TOTAL_METER: [f"utilities.{term.name}.flow"],
        Basis.BALANCE: [f"{term.table}.{term.name}.{role}" for role in ("sales", "flow", "level")],
    }
    signals = (*meters[equation.basis], *(term.rate_signal for term in equation.terms))
    tags = [history.tags[signal] for signal in signals if signal in history.tags]
    return max((tag for tag in tags if tag.is_regular), key=lambda tag: tag.step, default=None)


def _points(
    history: PlantHistory, equation: Equation, block_hours: int, skipped: int, whole: bool
) -> EquationPoints:
    """Blocks begin after `skipped` steps. They must be `whole` where a level or slow signal spans gaps."""
    steps, terms, measured = history.steps_in(block_hours), equation.terms, equation.measured
    is_balance = equation.basis is Basis.BALANCE
    usable = equation.usable & np.isfinite(measured)
    for term in terms:
        usable = usable & np.isfinite(history.means[term.rate_signal])
    running = {term.area: history.running(term.area) for term in terms}
    columns, filed, fixed_of = [], [], {}
    for term in terms:
        sign = term.sign if is_balance else 1
        columns.append(sign * history.means[term.rate_signal] * running[term.area])
        filed.append(term.filed.per_unit)
        measured = measured - sign * np.where(running[term.area], term.filed.fixed, term.filed.idle)
    for area, runs in running.items() if not is_balance else ():
        if equation.basis is Basis.OWN_METER or 0 < runs[usable].sum() < usable.sum():
            fixed_of[area] = len(columns)
            columns.append(runs.astype(float))
            filed.append(sum(term.filed.fixed for term in terms if term.area == area))
            measured = measured + filed[-1] * runs
    if equation.base is not None:
        columns.append(np.ones(history.count))
        filed.append(equation.base)
    usable = usable[skipped:]
    y = block_means(measured[skipped:], usable, steps)
    hours = block_hours * block_means(usable.astype(float), np.ones(len(usable), bool), steps)
    if equation.level is not None:
        y += np.diff(equation.level[skipped::steps])[: len(y)] / block_hours
    known = np.isfinite(y) & (hours >= whole * _WHOLE_BLOCK * block_hours)
    x = np.column_stack([block_means(column[skipped:], usable, steps)[known] for column in columns])
    times = history.edges[skipped::steps][: len(y)][known]
    return EquationPoints(times, x, y[known], hours[known], np.array(filed), fixed_of)
