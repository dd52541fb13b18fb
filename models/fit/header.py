"""A header's gain, from the times when it sagged.

    demand - supply = gain * (normal - pressure)

Neither side of the difference is measured as such, so it is taken in the first of three ways that works.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from models.fit.flows import use_of
from models.fit.history import PlantHistory, stretches
from models.fit.judge import ROUGH
from models.fit.regression import STRETCHES, regress
from models.fit.result import FigureFit, Finding, TermFit
from models.fit.samples import Values
from models.site import Header

LEAST_SAGS = 3
_LEAST_MISSING = 0.01
"""Of the use. A smaller difference shows only that both of its sides measure the same thing."""
_ONSET_HOURS = 0.5
"""How long before and after the start of a sag the demand is taken to stay as it was."""


def header_gain(
    history: PlantHistory, name: str, header: Header, users: Sequence[TermFit]
) -> FigureFit | None:
    """`users` are the fitted terms of the areas that draw on utility `name`."""
    if (pressure := history.means.get(f"utilities.{name}.signal")) is None:
        return None
    key, sagging = ("utilities", name, "header", "gain"), pressure < header.normal - header.deadband
    calm = np.isfinite(pressure) & ~sagging
    sags, hours = stretches(sagging), float(sagging.sum() * history.step_hours)
    if len(sags) < LEAST_SAGS or not calm.any():
        return FigureFit(key, Finding.NO_SAGS, header.gain, hours=hours)
    sag = np.median(pressure[calm]) - pressure
    found = FigureFit(key, Finding.TOO_UNCERTAIN, header.gain, hours=hours)
    for x, missing, use in _ways(history, name, users, sag, sags):
        rows = [at[np.isfinite(x[at] + missing[at])] for at in (np.arange(*stretch) for stretch in sags)]
        rows = [at for at in rows if at.size and np.abs(x[at]).max() > header.deadband / 2]
        if (
            len(rows) < LEAST_SAGS
            or np.abs(missing[at := np.concatenate(rows)]).mean() < _LEAST_MISSING * use
        ):
            continue
        stretch = np.repeat(
            np.arange(len(rows)) * min(STRETCHES, len(rows)) // len(rows), list(map(len, rows))
        )
        fit = regress(x[at, None], missing[at], np.ones(len(at)), _LEAST_MISSING * use / 5, stretch)
        gain, half_width = float(fit.coefficients[0]), float(fit.half_widths[0])
        if gain > 0 and half_width <= ROUGH * gain:
            return FigureFit(
                key, Finding.SETTLED, header.gain, gain, hours, (gain - half_width, gain + half_width)
            )
    return found


def _ways(
    history: PlantHistory, name: str, users: Sequence[TermFit], sag: Values, sags: list[tuple[int, int]]
) -> Iterator[tuple[Values, Values, float]]:
    """Each is a sag, the supply that is missing for it, and the usual use."""
    means = history.means
    has_rates = bool(users) and all(fit.term.rate_signal in means for fit in users)
    modelled = sum((use_of(history, fit) for fit in users), np.zeros(history.count)) if has_rates else None
    drawn = means.get(f"utilities.{name}.flow", modelled)
    if drawn is None or not np.isfinite(drawn).any():
        return
    usual = float(np.nanmedian(drawn))
    if has_rates:
        # What the areas ask for at their setpoints, or would use at their rates, less what they get.
        asked = sum(
            use_of(history, fit, None if fit.term.route else means.get(f"areas.{fit.term.area}.setpoint"))
            for fit in users
        )
        unexplained = asked - drawn
        if np.isfinite(unexplained).any():
            yield sag, unexplained - np.nanmedian(unexplained), usual
    # If the sag throttles the users, their use falls as it begins. If not, it eases as they shed load.
    fallen, eased, shed = np.full((3, history.count), np.nan)
    steps = history.steps_in(_ONSET_HOURS)
    for first, end in sags:
        if end - first > steps and first > steps:
            onset = np.arange(first + 1, first + steps + 1)
            onset = onset[np.cumprod(sag[onset] > 0.9 * sag[first + 1]).astype(bool)]
            fallen[onset] = np.median(drawn[first - steps - 1 : first - 1]) - drawn[onset]
        if end - first > 3:
            inner = slice(first + 1, end - 1)
            eased[inner], shed[inner] = sag[inner] - sag[inner].mean(), drawn[inner] - drawn[inner].mean()
    yield sag, fallen, usual
    yield eased, shed, usual
