"""Signs that a tag is in another unit than the site file, such as kW for MW or t/d for t/h."""

import numpy as np

from models.fit.history import PlantHistory
from models.fit.result import TermFit

WRONG_SCALE = 2.0
"""A signal that is mostly over this many times its limit in the file is likely in another unit."""
SURPRISING, IMPOSSIBLE = 2.0, 100.0
"""Factors between a fitted flow and the file's. The first may be a poor guess; the second is a unit."""


def rate_is_off_scale(history: PlantHistory, area: str) -> bool:
    rates = history.means.get(f"areas.{area}.rate", np.zeros(history.count))[history.running(area)]
    return bool(rates.size and np.median(rates) > WRONG_SCALE * history.site.areas[area].max_rate)


def times_the_file(history: PlantHistory, fit: TermFit) -> float:
    """The fitted flow over the file's, at the area's highest rate. It is 1 if either is nothing."""
    rate, filed = history.site.areas[fit.term.area].max_rate, fit.term.filed
    new, old = fit.per_unit * rate + fit.fixed, filed.per_unit * rate + filed.fixed
    return new / old if new > 0 and old > 0 else 1.0


def is_off_by(factor: float, history: PlantHistory, fit: TermFit) -> bool:
    return not 1 / factor < times_the_file(history, fit) < factor
