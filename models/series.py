"""A value that varies with time, such as a power price."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from models.local_time import DAY_SECONDS, HOUR_SECONDS, Seconds, from_wall, to_wall, utc_offsets


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """A step function: `values[i]` holds from `edges[i]` to `edges[i + 1]`, in UTC seconds since 1970.

    It has a value at all times. Past its end the last whole day in `zone` repeats, by local time of day, and
    before its start the first one does. A value of NaN is a gap, in which the last whole day before the gap
    repeats. Where there is no whole day, the nearest 24 hours repeat, or else the nearest value holds.
    """

    edges: Seconds
    values: NDArray[np.float64]
    zone: tzinfo = UTC

    def __post_init__(self) -> None:
        edges, values = np.array(self.edges, dtype=float), np.array(self.values, dtype=float)
        known = np.flatnonzero(np.isfinite(values))
        if len(edges) != len(values) + 1 or not known.size or not (np.diff(edges) > 0).all():
            raise ValueError("a series needs a value, and rising edges that number one more than its values")
        first, end = known[0], known[-1] + 1
        for name, array in ("edges", edges[first : end + 1]), ("values", values[first:end]):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __reduce__(self) -> tuple[Any, ...]:
        return TimeSeries, (self.edges, self.values, self.zone)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, TimeSeries)
            and self.zone == other.zone
            and np.array_equal(self.edges, other.edges)
            and np.array_equal(self.values, other.values, equal_nan=True)
        )

    def __hash__(self) -> int:
        return hash((self.edges[0], self.edges[-1], len(self.values)))

    @property
    def known_until(self) -> float:
        """The end of the last value, in seconds."""
        return float(self.edges[-1])

    def covers(self, time: float) -> bool:
        """Whether the value at `time` is a known one, and not a repeated day's."""
        return bool(np.isfinite(self._known(np.array([time]))[0]))

    def until(self, time: float) -> "TimeSeries":
        """A copy that ends at `time`. If that is before the start, only the first value is left."""
        if time >= self.known_until:
            return self
        end = time if time > self.edges[0] else self.edges[1]
        count = np.searchsorted(self.edges, end)
        return TimeSeries(np.append(self.edges[:count], end), self.values[:count], self.zone)

    def means(self, edges: ArrayLike) -> NDArray[np.float64]:
        """The mean over each span between successive `edges`, which are rising times in seconds."""
        spans = np.asarray(edges, dtype=float)
        if len(spans) < 2:
            return np.zeros(0)
        unknown = [
            (max(start, spans[0]), min(end, spans[-1]), start)
            for start, end in self._unknown_stretches()
            if start < spans[-1] and end > spans[0]
        ]
        days = [self._day_to_repeat(start) for *_, start in unknown]
        repeated = [
            self._repeated_edges(day, low, high) for day, (low, high, _) in zip(days, unknown, strict=True)
        ]
        cuts = np.unique(np.concatenate([spans, self._edges_in(spans[0], spans[-1]), *repeated]))
        middles = (cuts[:-1] + cuts[1:]) / 2
        values = self._known(middles)
        for day, (low, high, start) in zip(days, unknown, strict=True):
            inside = slice(*np.searchsorted(middles, [low, high]))
            values[inside] = self._repeated(day, middles[inside], start)
        span = np.searchsorted(spans, middles) - 1
        shares = np.diff(cuts) / np.diff(spans)[span]
        return np.bincount(span, values * shares, len(spans) - 1).astype(float)

    def _known(self, times: Seconds) -> NDArray[np.float64]:
        step = np.searchsorted(self.edges, times, "right") - 1
        return np.where((step >= 0) & (step < len(self.values)), self.values.take(step, mode="clip"), np.nan)

    def _edges_in(self, start: float, end: float) -> Seconds:
        return self.edges[slice(*np.searchsorted(self.edges, [start, end]))]

    def _stretches(self) -> tuple[Seconds, Seconds]:
        """The starts and the ends of the stretches of known values."""
        turns = self.edges[np.flatnonzero(np.diff(np.isfinite(self.values), prepend=False, append=False))]
        return turns[0::2], turns[1::2]

    def _unknown_stretches(self) -> list[tuple[float, float]]:
        starts, ends = self._stretches()
        return list(zip([-np.inf, *ends], [*starts, np.inf], strict=True))

    def _day_to_repeat(self, unknown_from: float) -> float | None:
        """The wall time at which the day begins that stands in for the stretch from `unknown_from`."""
        starts, ends = self._stretches()
        before = ends <= unknown_from
        if before.any():
            starts, ends = starts[before], ends[before]
        starts, ends = to_wall(self.zone, starts), to_wall(self.zone, ends - 1) + 1
        midnights = np.ceil(starts / DAY_SECONDS) * DAY_SECONDS, ends // DAY_SECONDS * DAY_SECONDS
        for first, last in midnights, (starts, ends):
            if (whole := np.flatnonzero(last - first >= DAY_SECONDS)).size:
                return float(last[whole[-1]] - DAY_SECONDS if before.any() else first[whole[0]])
        return None

    def _repeated_edges(self, day: float | None, start: float, end: float) -> Seconds:
        """All times from `start` to `end` at which the value can change while `day` repeats."""
        if day is None:
            return np.zeros(0)
        source = self._edges_in(*from_wall(self.zone, np.array([day, day + DAY_SECONDS]))[0])
        hours = np.arange(0, DAY_SECONDS, HOUR_SECONDS)  # the clocks may change at any of these
        of_day = np.union1d(to_wall(self.zone, source) % DAY_SECONDS, hours)
        midnights = np.arange(start // DAY_SECONDS - 1, end // DAY_SECONDS + 3) * DAY_SECONDS
        offsets = np.unique(utc_offsets(self.zone, midnights))
        times = (midnights[:, None, None] + of_day[:, None] - offsets).ravel()
        return times[(times > start) & (times < end)]

    def _repeated(self, day: float | None, times: Seconds, unknown_from: float) -> NDArray[np.float64]:
        nearest = self.values[max(int(np.searchsorted(self.edges, unknown_from)) - 1, 0)]
        if day is None:
            return np.full(len(times), nearest)
        wall = day + (to_wall(self.zone, times) - day) % DAY_SECONDS
        return np.nan_to_num(self._known(from_wall(self.zone, wall)[0]), nan=nearest)
