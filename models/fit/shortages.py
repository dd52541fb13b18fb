"""When a utility fell short, and how far, from its signal or from the areas that make it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from models.days import maintenance_shares
from models.fit.history import ADVISED, Flags, PlantHistory, stretches
from models.fit.samples import Values
from models.fit.terms import SiteTerm, site_terms
from models.operation.signals import DEADBAND
from models.site import Header, Utility

SHORTEST_HOURS = 0.25
"""A shorter dip counts only if one of the utility's users stopped."""
_BRIDGED_HOURS = 0.5
"""Two dips with no more than this between them are one shortage."""
_LONGEST_UNKNOWN_HOURS = 4.0
"""A shortage on both sides of a gap in the signal that is no longer than this went on through it."""
_NEAR_SUPPLY = 0.1
"""Of the normal supply. A load that stays this close under a header's last supply is being held there."""
_PROVEN_ABOVE = 0.03
"""Of the normal supply. A header that carries this much more than it did in the sag has recovered."""
_LONGEST_HELD_HOURS = 48.0
_USUALLY_RUNS = 0.8
"""A maker that runs for this share of the time is no spare, so its stop is an outage."""


class PastShortage(NamedTuple):
    utility: str
    first: int
    end: int
    """Steps of the history; `end` is the first that is no longer short."""
    available: float
    """The mean share of the normal supply."""
    area: str | None = None
    """The maker whose outage it was."""


def find_shortages(history: PlantHistory) -> list[PastShortage]:
    """In order of time."""
    found: list[PastShortage] = []
    terms = site_terms(history.site)
    for name in history.site.utilities:
        outages = list(_outages(history, name, terms))
        found += outages
        if (shares := availability(history, name, terms)) is not None:
            own = _dips(history, name, shares)
            found += [dip for dip in own if not any(o.first - 1 <= dip.first < o.end for o in outages)]
    return sorted(found, key=lambda shortage: shortage.first)


def availability(history: PlantHistory, name: str, terms: list[SiteTerm]) -> Values | None:
    """By step, the share of a utility that was there. None if nothing shows it."""
    utility, means = history.site.utilities[name], history.means
    advised = means.get(f"{ADVISED}utilities.{name}.available")
    if utility.header is not None and f"utilities.{name}.signal" in means:
        # Where the load was cut in time, the header never sagged, and only the agent knew of the shortage.
        shown = _from_header(history, name, utility.header, terms)
        return shown if advised is None else np.fmin(shown, advised)
    return means.get(f"utilities.{name}.available", advised)


def in_maintenance(history: PlantHistory) -> dict[str, Flags]:
    """By area, the steps in which the site file has it under maintenance."""
    site = history.site
    if not site.maintenance:
        return {name: np.zeros(history.count, bool) for name in site.areas}
    per_hour = history.steps_in(1)
    shares, _ = maintenance_shares(
        site, [history.moment(step) for step in range(0, history.count + 1, per_hour)]
    )
    return {name: np.repeat(row < 1, per_hour) for name, row in zip(site.areas, shares, strict=True)}


def users_of(history: PlantHistory, name: str) -> list[str]:
    areas = history.site.areas.items()
    return [area for area, own in areas if any(f.side == "utilities" and f.name == name for f in own.flows())]


def _dips(history: PlantHistory, name: str, shares: Values) -> Iterator[PastShortage]:
    short = shares < 1 - DEADBAND
    for first, end in stretches(~short):
        between = shares[first:end]
        is_brief = np.isfinite(between).sum() < history.steps_in(_BRIDGED_HOURS)
        if (
            first
            and end < len(short)
            and is_brief
            and len(between) <= history.steps_in(_LONGEST_UNKNOWN_HOURS)
        ):
            short[first:end] = True
    stops = np.zeros(history.count, bool)
    for area in users_of(history, name):
        stops[1:] |= history.stopped(area)[1:] & history.running(area)[:-1]
    shortest = history.steps_in(SHORTEST_HOURS)
    for first, end in stretches(short):
        dipped = (shares[first:end] < 1 - DEADBAND).sum()
        if dipped >= max(shortest, (end - first) / 2) or stops[first : end + shortest].any():
            yield PastShortage(name, first, end, float(np.nanmean(shares[first:end])))


def _most(history: PlantHistory, term: SiteTerm) -> float:
    return term.filed.per_unit * history.site.areas[term.area].max_rate + term.filed.fixed


def _normal_supply(history: PlantHistory, utility: Utility) -> float:
    """What `available` is a share of: the capacity, and the most that can be bought."""
    bought = (
        np.nanmean(history.varying(purchase.max)) for purchase in utility.buy if purchase.max is not None
    )
    return (utility.capacity or 0.0) + float(sum(bought))


def _outages(history: PlantHistory, name: str, terms: list[SiteTerm]) -> Iterator[PastShortage]:
    """The times when an area whose job is to make the utility could not run. A spare at rest is no outage."""
    utility = history.site.utilities[name]
    makers = [term for term in terms if (term.table, term.side, term.name) == ("utilities", "outputs", name)]
    if not makers or any(purchase.max is None for purchase in utility.buy):
        return
    made = {term.area: _most(history, term) for term in sorted(makers, key=lambda term: _most(history, term))}
    whole, planned = sum(made.values()) + _normal_supply(history, utility), in_maintenance(history)
    for area in dict.fromkeys(term.area for term in makers if term.is_rate):
        if (flag := history.means.get(f"areas.{area}.available")) is not None:
            out = flag < 0.5
        else:
            stopped, running = history.stopped(area), history.running(area)
            is_duty = (
                history.site.areas[area].has_on_off
                and running.sum() >= _USUALLY_RUNS * (stopped | running).sum()
            )
            out = stopped & is_duty
        for first, end in stretches(out & ~planned[area]):
            if end - first >= history.steps_in(SHORTEST_HOURS):
                yield PastShortage(name, first, end, 1 - made[area] / whole, area)


def _from_header(history: PlantHistory, name: str, header: Header, terms: list[SiteTerm]) -> Values:
    """In a sag the supply is what flows. Cutting the load ends the sag, but not the shortage.

    So the shortage lasts until the header carries more. If the load has instead fallen far below the supply,
    as after a trip, nothing shows when it ends, and it is taken to last `expected_hours`.
    """
    utility, pressure = history.site.utilities[name], history.means[f"utilities.{name}.signal"]
    missing = (header.normal - pressure) * header.gain
    is_metered, use = f"utilities.{name}.flow" in history.means, _use(history, name, terms)
    normal = _normal_supply(history, utility) or (
        float(np.nanquantile(use, 0.9)) if np.isfinite(use).any() else 0.0
    )
    shares = np.where(np.isnan(pressure), np.nan, 1.0)
    sags = stretches(pressure < header.normal - header.deadband) if normal > 0 else []
    for (first, end), following in zip(
        sags, [*(start for start, _ in sags[1:]), history.count], strict=False
    ):
        before, now, lacking = use[max(first - 2, 0)], use[first:end], missing[first:end]
        # Rates that the sag does not throttle show the demand, and not the supply.
        supply = now if is_metered else np.fmax(now - lacking, np.minimum(now, before - lacking))
        supply = np.where(np.isnan(supply), normal - lacking, supply)
        shares[first:end] = (supply / normal).clip(0, 1 - 2 * DEADBAND)
        # The last step of a sag may hold the recovery too.
        last = float(shares[max(first, end - 2) : end].min())
        after = use[end : min(following, end + history.steps_in(_LONGEST_HELD_HOURS))] / normal
        is_held = (after <= last + _PROVEN_ABOVE) & (after < np.nan_to_num(before) / normal - _PROVEN_ABOVE)
        is_held &= (after >= last - _NEAR_SUPPLY) | (
            np.arange(len(after)) < history.steps_in(utility.expected_hours)
        )
        shares[end : end + int(np.cumprod(is_held).sum())] = last
    return shares


def _use(history: PlantHistory, name: str, terms: list[SiteTerm]) -> Values:
    if (metered := history.means.get(f"utilities.{name}.flow")) is not None:
        return metered
    use = history.varying(history.site.utilities[name].demand).copy()
    for term in terms:
        if (term.side, term.name) == ("utilities", name):
            rates = history.means.get(term.rate_signal, np.full(history.count, np.nan))
            running = (term.filed.per_unit * rates + term.filed.fixed).clip(min=0)
            use += np.where(history.stopped(term.area), term.filed.idle, running)
    return use
