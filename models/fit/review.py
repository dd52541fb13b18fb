"""What happened in a period: shortages and their cost, availability, plan against actual, and the advice."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from models.days import DAY, day_begins, plant_day
from models.fit.history import ADVISED, Flags, PlantHistory
from models.fit.losses import ShortageCost, shortage_costs
from models.fit.samples import Values
from models.fit.shortages import PastShortage, availability, find_shortages, users_of
from models.fit.terms import site_terms
from models.local_time import HOUR_SECONDS

VALID_SIGNAL = f"{ADVISED}status.valid"
FOLLOWED_WITHIN = 0.03
"""Of `max_rate`. An area this close to its advice, plus three times its `rate_noise`, follows it."""
FOLLOWING_HOURS = 0.25
"""How long an area may take to get there."""
_WHOLE_DAY = 0.9
"""The share of a day for which a rate must be known. The rest of it counts at the day's mean."""


class UtilityReview(NamedTuple):
    known_hours: float
    availability: float | None
    """The share of the known hours with no shortage."""
    shortages: int
    short_hours: float
    loss: float
    shares: Values
    """By step."""


class AreaReview(NamedTuple):
    known_hours: float
    availability: float | None
    """The share of the known hours in which it ran."""
    supplied: float
    """The share of the period in which none of its utilities was short."""
    stops: int
    production: float
    lost_production: float
    followed: float | None
    """The share of the time with valid advice in which it ran as advised."""


class DayReview(NamedTuple):
    area: str
    day: date
    planned: float
    actual: float


class PeriodReview(NamedTuple):
    history: PlantHistory
    shortages: list[tuple[PastShortage, ShortageCost]]
    utilities: dict[str, UtilityReview]
    areas: dict[str, AreaReview]
    days: list[DayReview]
    has_plan: bool
    """If not, the days are set against the steady state."""
    valid: float | None
    followed: float | None
    """Shares of the period, and of the areas' time with valid advice. None if the advice is not on record."""

    @property
    def loss(self) -> float:
        return sum(utility.loss for utility in self.utilities.values())


def review_period(
    history: PlantHistory, plans: Mapping[str, Mapping[date, float]], steady_rates: Mapping[str, float]
) -> PeriodReview:
    """`plans` has each area's planned production by day. Without any, the steady rates stand in."""
    site, found = history.site, find_shortages(history)
    shortages = list(zip(found, shortage_costs(history, found), strict=True))
    utilities = {name: _utility(history, name, shortages) for name in site.utilities}
    valid = history.means.get(VALID_SIGNAL)
    areas = {name: _area(history, name, shortages, valid) for name in site.areas}
    followed = [area.followed for area in areas.values() if area.followed is not None]
    days = _days(history, plans, {})
    return PeriodReview(
        history,
        shortages,
        utilities,
        areas,
        days or _days(history, {}, steady_rates),
        bool(days),
        None if valid is None else float(np.nansum(valid) / history.count),
        float(np.mean(followed)) if followed else None,
    )


def _utility(
    history: PlantHistory, name: str, shortages: list[tuple[PastShortage, ShortageCost]]
) -> UtilityReview:
    terms = site_terms(history.site)
    signal = availability(history, name, terms)
    known = np.zeros(history.count, bool) if signal is None else np.isfinite(signal)
    for term in terms:
        if (term.table, term.side, term.name, term.is_rate) == ("utilities", "outputs", name, True):
            known |= history.running(term.area) | history.stopped(term.area)
    shares, short = np.where(known, 1.0, np.nan), np.zeros(history.count, bool)
    own = [(shortage, cost) for shortage, cost in shortages if shortage.utility == name]
    for shortage, _ in own:
        span = slice(shortage.first, shortage.end)
        measured = shortage.available if shortage.area or signal is None else signal[span]
        shares[span], short[span] = np.fmin(shares[span], measured), True
    known |= short
    return UtilityReview(
        float(known.sum() * history.step_hours),
        float(1 - short.sum() / known.sum()) if known.any() else None,
        len(own),
        float(short.sum() * history.step_hours),
        sum((cost.loss or 0.0 for _, cost in own), 0.0),
        shares,
    )


def _area(
    history: PlantHistory, name: str, shortages: list[tuple[PastShortage, ShortageCost]], valid: Values | None
) -> AreaReview:
    running = history.running(name)
    known = running | history.stopped(name)
    short = np.zeros(history.count, bool)
    needed = {utility for utility in history.site.utilities if name in users_of(history, utility)}
    for shortage, _ in shortages:
        short[shortage.first : shortage.end] |= shortage.utility in needed
    rates = history.means.get(f"areas.{name}.rate", np.zeros(history.count))
    return AreaReview(
        float(known.sum() * history.step_hours),
        float(running.sum() / known.sum()) if known.any() else None,
        float(1 - short.mean()),
        int((np.diff(running[known].astype(int)) < 0).sum()),
        float(rates[running].sum() * history.step_hours),
        sum((cost.lost_production.get(name, 0.0) for _, cost in shortages), 0.0),
        None if valid is None else _followed(history, name, known & (valid > 0.5)),
    )


def _followed(history: PlantHistory, name: str, judged: Flags) -> float | None:
    area, means = history.site.areas[name], history.means
    advised = means.get(f"{ADVISED}areas.{name}.setpoint", means.get(f"{ADVISED}areas.{name}.rate"))
    if advised is None or area.swing or not (judged := judged & np.isfinite(advised)).any():
        return None
    if not (history.running(name) | (advised > 0))[judged].any():  # a spare at rest would flatter the mean
        return None
    # On its way to new advice, an area may be anywhere between that and the advice before.
    steps = history.steps_in(FOLLOWING_HOURS)
    recent = np.lib.stride_tricks.sliding_window_view(np.pad(advised, (steps, 0), "edge"), steps + 1)
    tolerance, rates = FOLLOWED_WITHIN * area.max_rate + 3 * area.rate_noise, means[f"areas.{name}.rate"]
    low, high = np.fmin.reduce(recent, axis=1) - tolerance, np.fmax.reduce(recent, axis=1) + tolerance
    return float(((rates >= low) & (rates <= high))[judged].mean())


def _days(
    history: PlantHistory, plans: Mapping[str, Mapping[date, float]], steady_rates: Mapping[str, float]
) -> list[DayReview]:
    site, found = history.site, []
    first, last = (plant_day(site, history.moment(step)) for step in (0, history.count))
    days = [first + number * DAY for number in range((last - first).days + 2)]
    begins = [day_begins(site, day).timestamp() for day in days]
    for name in site.areas:
        rates = history.means.get(f"areas.{name}.rate", np.full(history.count, np.nan)) * history.running(
            name
        )
        for day, start, end in zip(days, begins, begins[1:], strict=False):
            hours = (end - start) / HOUR_SECONDS
            planned = steady_rates[name] * hours if name in steady_rates else plans.get(name, {}).get(day)
            own = rates[
                slice(*(max(0, round((time - history.start) / history.step)) for time in (start, end)))
            ]
            if planned is not None and np.isfinite(own).sum() * history.step_hours >= _WHOLE_DAY * hours:
                found.append(DayReview(name, day, planned, float(np.nanmean(own) * hours)))
    return found
