"""A site's history on one grid of times: each signal's mean over each step."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.errors import InputError
from models.fit.samples import Flaw, Samples, Scatter, Values, scatter_of
from models.fit.terms import signal_sizes
from models.local_time import HOUR_SECONDS, Seconds
from models.site import Site
from models.site.varying import Varying, table_means

Flags = NDArray[np.bool_]

ADVISED = "advice:"
"""Begins the name of a signal that holds the agent's advice, and not a measurement."""
STEPS_SECONDS = (300, 900, 3600)
"""The grid has the finest of these that keeps it within `MOST_STEPS`."""
MOST_STEPS = 25_000_000
"""Over all signals: 200 MB."""
_LEAST_COVER = 0.5
"""The share of a step for which a signal must be known."""
_ABSURD_FACTOR, _ABSURD_FACTOR_OF_UNKNOWN = 20.0, 1000.0
"""Times a signal's usual size. The second is for one that the file gives no size, such as a price."""
_HIGHEST_RATE, _LOWEST = 1.5, -0.1
"""No rate is above the first, and no rate, level or sale below the second, times its usual largest size."""
_LEAST_RUNNING = 0.02
"""Of `max_rate`. A flow meter in a stopped line rarely reads exactly 0."""
_STATES = (".setpoint", ".following", ".available")


class TagUse(NamedTuple):
    """How much of one signal was usable."""

    signal: str
    name: str
    samples: int
    flaws: Counter[Flaw]
    hours: float
    """For which its value is known."""
    step: float
    """The usual seconds between samples."""
    is_regular: bool
    first: float
    """The time of its first sample."""
    scatter: Scatter
    """Of single samples."""
    usable: float = 0.0
    """The share of its samples. If only changes are recorded, the share of the period when that is more."""


@dataclass
class PlantHistory:
    """It starts and ends on whole hours. NaN is unknown."""

    site: Site
    start: float
    step: int
    count: int
    means: dict[str, Values] = field(default_factory=dict)
    """By signal. A utility with a curve also has `utilities.NAME.available`."""
    levels: dict[str, Values] = field(default_factory=dict)
    """By signal, at the edges of the steps."""
    tags: dict[str, TagUse] = field(default_factory=dict)

    @property
    def edges(self) -> Seconds:
        return self.start + self.step * np.arange(self.count + 1.0)

    @property
    def step_hours(self) -> float:
        return self.step / HOUR_SECONDS

    def steps_in(self, hours: float) -> int:
        return max(1, round(hours / self.step_hours))

    def moment(self, step: int) -> datetime:
        return datetime.fromtimestamp(self.start + step * self.step, UTC)

    def running(self, area: str) -> Flags:
        """False also where the rate is unknown."""
        own = self.site.areas[area]
        rate = self.means.get(f"areas.{area}.rate", np.zeros(self.count))
        return rate >= (own.running_above or max(own.running_threshold, _LEAST_RUNNING * own.max_rate))

    def stopped(self, area: str) -> Flags:
        return np.isfinite(self.means.get(f"areas.{area}.rate", np.nan)) & ~self.running(area)

    def series_means(self) -> dict[str, float]:
        """The mean of each series that is known in the period."""
        series = {name: self.varying(name) for name in self.site.series}
        return {name: float(np.nanmean(one)) for name, one in series.items() if np.isfinite(one).any()}

    def varying(self, value: Varying | None) -> Values:
        """A price or a demand of the site file, by step."""
        if isinstance(value, dict):
            return table_means(
                value, self.site.zone, self.moment(0), (self.edges - self.start) / HOUR_SECONDS
            )
        if not isinstance(value, str):
            return np.full(self.count, value or 0.0)
        if (measured := self.means.get(f"series.{value}.value")) is not None:
            return measured
        series = self.site.series[value].values
        return np.full(self.count, np.nan) if series is None else series.means(self.edges)


def gather(site: Site, samples: Iterable[Samples], signals: int, start: float, end: float) -> PlantHistory:
    """The history of at most `signals` signals from `start` to `end`, cut to the hours that have samples."""
    first, last = start // HOUR_SECONDS * HOUR_SECONDS, -(-end // HOUR_SECONDS) * HOUR_SECONDS
    step = next((step for step in STEPS_SECONDS if (last - first) / step * signals <= MOST_STEPS), None)
    if step is None:
        period = " to ".join(f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d}" for time in (start, end))
        rule = f"{signals} tags from {period} are more than the limit of {MOST_STEPS:,} tag-hours"
        raise InputError(f"{rule}; choose a shorter period with --from and --to")
    history = PlantHistory(site, first, step, int((last - first) // step))
    sizes, edges = signal_sizes(site), history.edges.clip(start, end)
    held = []
    for one in samples:
        held += _add(history, _cleaned(one, sizes.get(one.signal, 0.0)), edges)
    if not held:
        raise InputError("the history has no usable sample of the site's tags in this period")
    _trim(history, max(min(held), start), min(max(held), end))
    _add_route_rates(history)
    return history


def _cleaned(samples: Samples, size: float) -> Samples:
    if samples.signal.startswith(ADVISED):
        return samples
    factor = _ABSURD_FACTOR if size else _ABSURD_FACTOR_OF_UNKNOWN
    samples = samples.without(samples.absurd(size, factor), Flaw.ABSURD)
    role, values = samples.signal.rpartition(".")[2], samples.values
    if role == "flow":
        return samples.without(samples.frozen(), Flaw.FROZEN)
    if role in ("rate", "level", "sales") and np.isfinite(values).any():
        top = max(size, np.nanquantile(values, 0.9))
        too_high = (role == "rate") & (values > _HIGHEST_RATE * top)
        return samples.without((values < _LOWEST * top) | too_high, Flaw.ABSURD)
    return samples


def _add(history: PlantHistory, samples: Samples, edges: Seconds) -> list[float]:
    """Returns the first and the last time at which the signal was heard from, if it has a value."""
    signal, times = samples.signal, samples.times
    if not len(times):
        history.tags[signal] = TagUse(
            signal, samples.name, 0, samples.flaws, 0.0, 0.0, False, 0.0, Scatter(0.0, False)
        )
        return []
    ends = np.minimum(samples.ends(signal.endswith(_STATES)), np.maximum(edges[-1], times))
    means = _means(times, ends, samples.values, edges, history.step)
    table, _, rest = signal.partition(".")
    name, _, role = rest.rpartition(".")
    if (table, role) == ("utilities", "signal") and (curve := history.site.utilities[name].curve):
        shares = np.interp(samples.values, *np.array(curve).T)
        shares = np.sign(shares) if history.site.utilities[name].kind == "on_off" else shares
        history.means[f"utilities.{name}.available"] = _means(times, ends, shares, edges, history.step)
    if role == "level":
        history.levels[signal] = _levels(samples, ends, history.edges)
    inside = slice(*np.searchsorted(times, edges[[0, -1]]))
    step = samples.step or (float(np.median(np.diff(times))) if len(times) > 1 else HOUR_SECONDS)
    moving = np.where(samples.values[inside] == 0, np.nan, samples.values[inside])
    scatter = scatter_of(moving) if role in ("rate", "level") else Scatter(0.0, False)
    if samples.step is None and not samples.on_change:  # compression keeps only the extremes
        scatter = scatter._replace(is_white=False)
    count = len(times) + samples.flaws[Flaw.TIME]
    history.tags[signal] = TagUse(
        signal, samples.name, count, samples.flaws, 0.0, step, bool(samples.step), times[0], scatter
    )
    if not np.isfinite(means).any():
        return []
    history.means[signal] = means
    return [times[0], times[-1] + (samples.step or 1.0)]


def _means(times: Seconds, ends: Seconds, values: Values, edges: Seconds, step: int) -> Values:
    lengths = np.where(np.isnan(values), 0.0, ends - times)
    values = np.nan_to_num(values)
    at = (np.searchsorted(times, edges, "right") - 1).clip(0)
    into = (edges - times[at]).clip(0, lengths[at])
    cover = np.diff((np.cumsum(lengths) - lengths)[at] + into)
    amounts = np.diff((np.cumsum(values * lengths) - values * lengths)[at] + values[at] * into)
    means = np.divide(amounts, cover, out=np.full(len(cover), np.nan), where=cover >= _LEAST_COVER * step)
    # A step inside one sample gets its value exactly, with none of the running sums' rounding.
    return np.where((at[:-1] == at[1:]) & np.isfinite(means), values[at[:-1]], means)


def _levels(samples: Samples, ends: Seconds, edges: Seconds) -> Values:
    """A level moves in a straight line between samples, unless every change is recorded."""
    times, values = samples.times, samples.values
    at = (np.searchsorted(times, edges, "right") - 1).clip(0)
    is_bridged = (ends == np.append(times[1:], np.nan))[at] & (edges >= times[0])
    between = values[at] if samples.on_change else np.interp(edges, times, values)
    return np.where(times[at] == edges, values[at], np.where(is_bridged, between, np.nan))


def _trim(history: PlantHistory, start: float, end: float) -> None:
    per_hour = history.steps_in(1)
    first = int((start - history.start) // HOUR_SECONDS) * per_hour
    last = max(int(-((history.start - end) // HOUR_SECONDS)) * per_hour, first + per_hour)
    history.start, history.count = history.start + first * history.step, min(last, history.count) - first
    history.means = {signal: means[first:last] for signal, means in history.means.items()}
    history.levels = {signal: levels[first : last + 1] for signal, levels in history.levels.items()}
    for signal, tag in history.tags.items():
        known = np.isfinite(history.means.get(signal, np.nan)).sum()
        usable = max(0.0, 1 - tag.flaws.total() / tag.samples) if tag.samples else 0.0
        if not tag.is_regular:  # one good sample may hold for days, between two bad ones that mark a restart
            usable = max(usable, float(known / history.count))
        history.tags[signal] = tag._replace(hours=float(known * history.step_hours), usable=usable)


def _add_route_rates(history: PlantHistory) -> None:
    """An area's rate is the sum of its routes', so any one of these rates follows from the others."""
    means = history.means
    for name, area in history.site.areas.items():
        whole, routes = f"areas.{name}.rate", [f"areas.{name}.routes.{route}.rate" for route in area.routes]
        missing = [signal for signal in (whole, *routes) if signal not in means]
        if routes and len(missing) == 1:
            known = sum((means[route] for route in routes if route in means), np.zeros(history.count))
            means[missing[0]] = known if missing == [whole] else means[whole] - known


def widened(flags: Flags, steps: int) -> Flags:
    """True also within `steps` of a step that is true."""
    counts = np.concatenate([[0], np.cumsum(flags)])
    at = np.arange(len(flags))
    return counts[np.minimum(at + steps + 1, len(flags))] > counts[np.maximum(at - steps, 0)]


def stretches(flags: Flags) -> list[tuple[int, int]]:
    """The first step, and the one after the last, of each run of true steps."""
    turns = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(turns[0::2], turns[1::2], strict=True))


def block_means(values: Values, usable: Flags, steps: int) -> Values:
    """The mean of the usable steps in each block of `steps`; NaN if it has none. A last part is dropped."""
    count = len(values) // steps * steps
    sums = np.where(usable, values, 0.0)[:count].reshape(-1, steps).sum(axis=1)
    counts = usable[:count].reshape(-1, steps).sum(axis=1)
    return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
