"""Local clock readings and UTC, for whole arrays of times.

A time is in seconds since 1970. A `wall` time is what a local clock shows, counted as if it were UTC.
"""

from bisect import bisect_left
from datetime import UTC, datetime, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

HOUR_SECONDS = 3600
DAY_SECONDS = 86_400

Seconds = NDArray[np.float64]


def utc_offsets(zone: tzinfo, times: Seconds) -> Seconds:
    """How many seconds the clocks of `zone` are ahead of UTC at each of `times`."""
    if not times.size:
        return np.zeros(0)
    first, last = (datetime.fromtimestamp(time, UTC).year for time in (times.min(), times.max()))
    since, offsets = np.array([pair for year in range(first, last + 1) for pair in _offsets_in(zone, year)]).T
    return offsets[np.searchsorted(since, times, "right") - 1]


def to_wall(zone: tzinfo, times: Seconds) -> Seconds:
    return times + utc_offsets(zone, times)


def from_wall(zone: tzinfo, wall: Seconds) -> tuple[Seconds, Seconds]:
    """The first and the last instant at which the clocks show `wall`.

    They differ in the hour that comes twice. In the hour that is skipped, the first is after the last.
    """
    before, after = (wall - utc_offsets(zone, wall + shift) for shift in (-DAY_SECONDS, DAY_SECONDS))
    near = np.flatnonzero(before != after)
    fits_before, fits_after = (to_wall(zone, times[near]) == wall[near] for times in (before, after))
    before[near] = np.where(fits_after & ~fits_before, after[near], before[near])
    after[near] = np.where(fits_before & ~fits_after, before[near], after[near])
    return before, after


@lru_cache(maxsize=1024)
def _offsets_in(zone: tzinfo, year: int) -> list[tuple[float, float]]:
    """(since when, offset) for the start of `year` and each change of the clocks in it."""

    def offset(time: int) -> float:
        ahead = datetime.fromtimestamp(time, zone).utcoffset()
        return ahead.total_seconds() if ahead else 0.0

    start, end = (int(datetime(number, 1, 1, tzinfo=UTC).timestamp()) for number in (year, year + 1))
    found = [(float(start), offset(start))]
    for day in range(start, end, DAY_SECONDS):
        if (new := offset(day + DAY_SECONDS)) != found[-1][1]:
            seconds = range(day, day + DAY_SECONDS)
            found.append((day + bisect_left(seconds, True, key=lambda time: offset(time) == new), new))
    return found
