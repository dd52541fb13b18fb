"""The embedded store's history as `fit` and `report` take it."""

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import date

import numpy as np

from agent.history.packing import NO_POINTS, Points, signal_id
from agent.history.reading import Reader, moment
from models.days import plant_day
from models.fit.history import ADVISED
from models.fit.review import VALID_SIGNAL
from models.fit.samples import Flaw, Samples
from models.site import Site

SECOND_NS = 10**9
_LATEST_NS = 2**63 - 1
_THINNED_SECONDS = 15
"""Of the samples in each such span only the last is kept, so that a year of a signal takes 30 MB."""
_VALID_FOR_SECONDS = 20 * 60
"""The advice's validity is recorded every 15 minutes. After a longer silence the agent was not running."""


class StoredSamples:
    """The `measured` signals that the store has, and the advice, under names like `advice:status.valid`."""

    def __init__(self, db: sqlite3.Connection, site: Site, measured: Iterable[str]) -> None:
        self._db, self._site, self._reader = db, site, Reader(db)
        wanted = {name: ("process", name) for name in measured}
        advised = [f"areas.{area}.{role}" for area in site.areas for role in ("rate", "setpoint")]
        advised += [f"utilities.{name}.available" for name in site.utilities]
        wanted |= {ADVISED + name: ("advice", name) for name in (*advised, "status.valid")}
        stored = {key for (key,) in db.execute("SELECT id FROM signals")}
        self._keys = {name: key for name, pair in wanted.items() if (key := signal_id(*pair)) in stored}
        self._stops = np.array([time for (time,) in db.execute("SELECT id FROM stops")], np.int64)

    @property
    def signals(self) -> list[str]:
        return list(self._keys)

    @property
    def warnings(self) -> list[str]:
        damaged = self._reader.unreadable
        return [f"{damaged:,} damaged points of the store are left out."] if damaged else []

    def span(self) -> tuple[float, float] | None:
        """From the first sample to the last, in seconds."""
        times = []
        for key in self._keys.values():
            first = next(self._reader.points(key, 0, _LATEST_NS), NO_POINTS)[:1]
            times += (
                [*first["time"], *self._reader.last_before(key, _LATEST_NS)["time"]] if len(first) else []
            )
        return (min(times) / SECOND_NS, max(times) / SECOND_NS + 1) if times else None

    def samples(self, start: float, end: float, progress: Callable[[float], None]) -> Iterator[Samples]:
        start_ns, end_ns = int(start * SECOND_NS), int(end * SECOND_NS)
        for name, key in self._keys.items():
            parts = [
                self._reader.last_before(key, start_ns),
                *map(_thinned, self._reader.points(key, start_ns, end_ns)),
            ]
            points = np.concatenate(parts)
            progress(1 / len(self._keys))
            if not len(points):
                continue
            bad = _is_bad(points)
            gaps = self._stops[self._stops > points["time"][0]] / SECOND_NS
            times, values = points["time"] / SECOND_NS, np.where(bad, np.nan, points["value"])
            if name == VALID_SIGNAL:
                silent = np.diff(times, append=np.inf) > _VALID_FOR_SECONDS
                gaps = np.append(gaps, times[silent] + _VALID_FOR_SECONDS)
            gaps = gaps[gaps < end]
            flaws = Counter({Flaw.QUALITY: int(bad.sum())})
            own = Samples(name, name, times, values, flaws, on_change=True)
            yield Samples.joined([own, Samples(name, name, gaps, np.full(len(gaps), np.nan))])

    def plans(self) -> dict[str, dict[date, float]]:
        """By area, each day's production in the last plan that covered the day."""
        return {
            area: {
                plant_day(self._site, moment(time_ns)): value
                for points in self._reader.points(
                    signal_id("plan", f"areas.{area}.production"), 0, _LATEST_NS
                )
                for time_ns, value in points[["time", "value"]].tolist()
            }
            for area in self._site.areas
        }


def _is_bad(points: Points) -> np.ndarray:
    return (points["status"] >> 30 != 0) | np.isnan(points["value"])


def _thinned(points: Points) -> Points:
    """The last point in each span, and each one that begins or ends a gap."""
    is_last = np.diff(points["time"] // (_THINNED_SECONDS * SECOND_NS), append=-1) != 0
    return points[is_last | np.diff(_is_bad(points), prepend=False)]
