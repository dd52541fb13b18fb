"""Robust linear regression, with intervals that allow for errors that last.

    minimise  sum(weight * huber((y - x @ b) / scale))

by reweighted least squares, with the scale taken from the median residual. Points more than `_REJECTED`
scales out are then dropped, and the rest fitted again. The intervals come from a jackknife: the period is cut
into stretches, and the fit is repeated without each one. So a meter's drift widens them, as long as it is
shorter than a stretch. A coefficient that rests on one stretch, such as a single step test, cannot be
judged so. Its interval is how far it would move with the errors of other times on that stretch.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from models.fit.history import Flags
from models.fit.samples import MAD_TO_DEVIATION, Values

CONFIDENCE = 0.95
STRETCHES = 12
"""Of a month, each is two and a half days. Fewer would make the intervals themselves too uncertain."""
_HUBER, _REJECTED = 1.345, 6.0
"""In scales. The first keeps 95% of the efficiency of least squares on normal errors."""
_MOST_ROUNDS, _SETTLED = 50, 1e-3
"""Reweighting ends when no fitted value moves by this share of the scale."""
_RIDGE = 1e-12
"""Added to the diagonal, with columns of size 1, so that columns which the data cannot part stay finite."""
_MOST_FROM_ONE_STRETCH = 0.9
"""If a stretch holds more of the information on a coefficient, the jackknife cannot judge it."""
_OTHER_TIMES = 50


@dataclass(frozen=True)
class Regression:
    coefficients: Values
    half_widths: Values
    kept: Flags
    """By point."""
    residuals: Values
    deviation: float
    """Of the kept points' residuals."""
    precision: Values
    """The inverse of the mean of `outer(x, x)`. One over its diagonal is each column's own variance."""
    stretch: NDArray[np.intp]
    """By point."""
    shifts: Values
    """Stretch by coefficient: how it moves when the stretch is left out."""


def regress(
    x: Values, y: Values, weights: Values, least_scale: float, stretch: NDArray[np.intp] | None = None
) -> Regression:
    """Fit points that are in order of time. Residuals up to `least_scale` are never taken for outliers."""
    sizes = np.sqrt(np.mean(x**2, axis=0))
    sizes[sizes == 0] = 1.0
    x, weights = x / sizes, weights / weights.sum()
    if stretch is None:
        stretch = np.arange(len(y)) * min(STRETCHES, len(y)) // len(y)
    robust, fitted = np.ones(len(y)), np.full(len(y), np.inf)
    for farthest in (np.inf, _REJECTED):
        for turn in range(_MOST_ROUNDS):
            used = weights * robust
            coefficients = np.linalg.solve(_ridged(_information(x, used)), x.T @ (used * y))
            before, fitted = fitted, x @ coefficients
            scale = max(MAD_TO_DEVIATION * float(np.median(np.abs(y - fitted))), least_scale, 1e-300)
            out = np.abs(y - fitted) / scale
            robust = _HUBER / np.maximum(out, _HUBER) * (out <= farthest)
            if turn and np.abs(fitted - before).max() <= _SETTLED * scale:
                break
    residuals, kept, used = y - fitted, robust > 0, weights * robust
    whole = _information(x, used)
    # Huber's loss is straight beyond its corner, so its curvature is less than the weights suggest.
    curvature = max(weights[out <= _HUBER].sum() / used.sum(), 0.5)
    shifts, variances = [], []
    for inside in (stretch == number for number in range(stretch.max() + 1)):
        rest = np.linalg.inv(_ridged(whole - _information(x[inside], used[inside])))
        shifts.append(-rest @ (x[inside].T @ (used * residuals)[inside]) / curvature)
        variances.append(np.diag(rest))
    precision, count = np.linalg.inv(_ridged(whole)), len(shifts)
    errors = np.sqrt((count - 1) * np.var(shifts, axis=0))
    if (rests_on_one := np.diag(precision) < (1 - _MOST_FROM_ONE_STRETCH) * np.max(variances, axis=0)).any():
        lags = np.linspace(0, len(y), _OTHER_TIMES + 2).astype(int)[1:-1]
        moves = precision @ (x.T * used) @ np.column_stack([np.roll(robust * residuals, lag) for lag in lags])
        errors = np.where(rests_on_one, np.sqrt(np.mean(moves**2, axis=1)) / curvature, errors)
    return Regression(
        coefficients / sizes,
        stdtrit(max(count - 1, 1), (1 + CONFIDENCE) / 2) * errors / sizes,
        kept,
        residuals,
        float(np.sqrt(np.average(residuals[kept] ** 2, weights=weights[kept]))),
        precision * used.sum() / np.outer(sizes, sizes),
        stretch,
        np.array(shifts) / sizes,
    )


def _information(x: Values, weights: Values) -> Values:
    return (x.T * weights) @ x


def _ridged(matrix: Values) -> Values:
    return matrix + _RIDGE * np.eye(len(matrix))
