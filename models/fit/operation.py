"""How the areas were really run: their range of rates, their steps, and the noise on rates and levels.

History shows what an area has done, and not all that it can do. So a limit in the file is only ever widened.
"""

from collections.abc import Iterator

import numpy as np

from models.fit.history import Flags, PlantHistory, block_means, widened
from models.fit.judge import LEAST_HOURS
from models.fit.result import FigureFit, Finding
from models.fit.samples import MAD_TO_DEVIATION, OUTLIER_DEVIATIONS, Values, scatter_of
from models.fit.scale import rate_is_off_scale
from models.local_time import HOUR_SECONDS

_LEAST_STEPS = 10
"""How often a step must have been made. A rate must have been held for `LEAST_HOURS`."""
_RARE = 0.01
"""In a long history, the share of the hours that may pass a limit before it counts as wider."""
_BEYOND = 0.02
"""Of `max_rate`: how far past a limit the area must have been, besides three times its noise."""
_MOST_NOISE = 0.05
"""Of the mean rate. More than this is taken for real moves."""
_ABOVE_METER = 1.5
"""A variance that is less than this many times the meter's own shows no noise in the rate itself."""
_SETTLING_HOURS = 2.0
"""Left out on both sides of a stop or a shortage, when the rate is on its way."""


def area_figures(history: PlantHistory, name: str, short: Flags) -> Iterator[FigureFit]:
    """From whole hours of steady running, outside shortages."""
    area, rates = history.site.areas[name], history.means.get(f"areas.{name}.rate")
    if rates is None:
        return
    steady = history.running(name) & ~widened(
        history.stopped(name) | short, history.steps_in(_SETTLING_HOURS)
    )
    hourly = _hourly(history, rates, steady)
    known = np.sort(hourly[np.isfinite(hourly)])
    key, hours = ("areas", name), float(len(known))
    if hours < 2 * LEAST_HOURS:
        yield FigureFit((*key, "max_rate"), Finding.TOO_FEW_HOURS, area.max_rate, hours=hours)
        return
    if rate_is_off_scale(history, name):
        yield FigureFit((*key, "max_rate"), Finding.WRONG_SCALE, area.max_rate, known[-1], hours)
        return
    noise = _rate_noise(history, name, hourly, steady)
    beyond = _BEYOND * area.max_rate + 3 * (noise.measured or 0.0) * noise.used
    held = max(LEAST_HOURS, int(_RARE * hours))
    low, high = float(known[held - 1]), float(known[-held])
    may_lower = not area.routes and low >= (area.running_above or 0.0)
    yield _limit((*key, "min_rate"), area.min_rate, low, hours, may_lower and low < area.min_rate - beyond)
    yield _limit((*key, "max_rate"), area.max_rate, high, hours, area.max_rate + beyond < high)
    steps = np.abs(np.diff(hourly))
    steps = np.sort(steps[np.isfinite(steps)])
    if len(steps) >= LEAST_HOURS:
        step = float(steps[-max(_LEAST_STEPS, int(_RARE * len(steps)))])
        is_wider = area.max_step is not None and step > area.max_step + beyond
        yield _limit((*key, "max_step"), area.max_step, step, hours, is_wider)
    yield noise


def level_figures(history: PlantHistory) -> Iterator[FigureFit]:
    for table in ("products", "utilities"):
        for name, commodity in getattr(history.site, table).items():
            tag = history.tags.get(f"{table}.{name}.level")
            if tag is not None and tag.hours:
                key, (deviation, is_white) = (table, name, "tank", "level_noise"), tag.scatter
                # Between slow samples the flows move the level more than noise does.
                is_noise = is_white and deviation <= _BEYOND * (commodity.tank.max - commodity.tank.min)
                yield _noise(
                    key, commodity.tank.level_noise, deviation, commodity.tank.max, tag.hours, is_noise
                )


def _hourly(history: PlantHistory, values: Values, usable: Flags) -> Values:
    """The means of the hours that are usable throughout."""
    return block_means(np.where(usable, values, np.nan), np.ones(history.count, bool), history.steps_in(1))


def _limit(key: tuple[str, ...], filed: float | None, seen: float, hours: float, is_wider: bool) -> FigureFit:
    return FigureFit(key, Finding.SETTLED if is_wider else Finding.AGREES, filed, seen, hours)


def _noise(
    key: tuple[str, ...], filed: float, seen: float, size: float, hours: float, is_noise: bool
) -> FigureFit:
    if not is_noise:
        return FigureFit(key, Finding.NOT_NOISE, filed, hours=hours)
    seen = seen if seen > 1e-6 * size else 0.0  # less is the rounding of single floats
    return FigureFit(key, Finding.AGREES if seen == filed else Finding.SETTLED, filed, seen, hours)


def _rate_noise(history: PlantHistory, name: str, hourly: Values, steady: Flags) -> FigureFit:
    """How far an hour's rate strays from its setpoint or its neighbours, less the meter's noise."""
    setpoints = history.means.get(f"areas.{name}.setpoint")
    deviation, is_noise = scatter_of(hourly)
    if setpoints is not None:
        errors = hourly - _hourly(history, setpoints, steady)
        if len(errors := errors[np.isfinite(errors)]) >= 2 * LEAST_HOURS:
            errors -= np.median(errors)
            usual = errors[
                np.abs(errors) <= OUTLIER_DEVIATIONS * MAD_TO_DEVIATION * np.median(np.abs(errors))
            ]
            deviation, is_noise = float(np.sqrt(np.mean(usual**2))), True
    tag = history.tags.get(f"areas.{name}.rate")
    if tag is not None and tag.step < HOUR_SECONDS:
        of_meter = tag.scatter.deviation**2 * tag.step / HOUR_SECONDS
        deviation = float(np.sqrt(deviation**2 - of_meter)) if deviation**2 > _ABOVE_METER * of_meter else 0.0
    mean, hours = float(np.nanmean(hourly)), float(np.isfinite(hourly).sum())
    key, filed = ("areas", name, "rate_noise"), history.site.areas[name].rate_noise
    return _noise(key, filed, deviation, mean, hours, is_noise and deviation <= _MOST_NOISE * mean)
