"""Values that vary: a number, a table by local time of day, or the name of a series."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, time, timedelta
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Discriminator, PrivateAttr, Tag

from models.errors import InputError
from models.schema import Frozen, Key, Name, NonNegative, Number, Problem
from models.series import TimeSeries

Varying = float | str | dict[str, float]
DAY_HOURS = 24


def read_time_of_day(value: Any) -> time:
    if isinstance(value, time) and value.tzinfo is None:
        return value
    if isinstance(value, str) and (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", value)):
        return time(int(found[1]), int(found[2]))
    raise ValueError('must be a time of day from "00:00" to "23:59"')


TimeOfDay = Annotated[time, BeforeValidator(read_time_of_day)]


def _check_table(table: dict[str, float]) -> dict[str, float]:
    """With its keys in one spelling, and in order."""
    found: dict[str, float] = {}
    for key, value in table.items():
        try:
            at = f"{read_time_of_day(key):%H:%M}"
        except ValueError as error:
            raise Problem((key,), f"the key {error}") from None
        if at in found:
            raise Problem((key,), "this time of day is given twice")
        found[at] = value
    if not found:
        raise ValueError('needs at least one time of day, as in { "00:00" = 15 }')
    return dict(sorted(found.items()))


def _form(value: Any) -> str:
    return "[table]" if isinstance(value, dict) else "[name]" if isinstance(value, str) else "[number]"


_NAME = Tag("[name]")
Price = Annotated[
    Annotated[Number, Tag("[number]")]
    | Annotated[Name, _NAME]
    | Annotated[dict[str, Number], AfterValidator(_check_table), Tag("[table]")],
    Discriminator(_form),
]
"""May be negative, as may the bounds of a limit."""
Amount = Annotated[
    Annotated[NonNegative, Tag("[number]")]
    | Annotated[Name, _NAME]
    | Annotated[dict[str, NonNegative], AfterValidator(_check_table), Tag("[table]")],
    Discriminator(_form),
]


class SeriesSource(Frozen):
    """A `[series.NAME]` table. A state's `series` comes before the `values` that were read with the site."""

    published: TimeOfDay | None = None
    """In a study, each day's values become known at this time on the day before."""
    _values: TimeSeries | str | None = PrivateAttr(None)

    @property
    def values(self) -> TimeSeries | None:
        """Raises InputError if they could not be read."""
        if isinstance(self._values, str):
            raise InputError(self._values)
        return self._values

    def holding(self, values: TimeSeries | str) -> Self:
        """A copy with these values, or with the reason why there are none."""
        copy = self.model_copy()
        copy._values = values
        return copy


def series_named(owner: Frozen, *keys: str) -> Iterator[tuple[Key, str]]:
    """Those of `owner`'s `keys` that name a series, each with that name."""
    return (((key,), value) for key in keys if isinstance(value := getattr(owner, key), str))


def daily_mean(table: dict[str, float]) -> float:
    hours = [int(key[:2]) + int(key[3:]) / 60 for key in table]
    return float(np.diff([*hours, hours[0] + DAY_HOURS]) @ list(table.values())) / DAY_HOURS


def table_means(
    table: dict[str, float], zone: ZoneInfo, start: datetime, edges: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The mean of a table by time of day over each span between `edges`, which are hours from `start`.

    A time that comes twice counts the first time. One that the clocks skip counts from when they jump.
    """
    first = start.astimezone(zone).date() - timedelta(days=1)
    days = [first + timedelta(days=n) for n in range(int(edges[-1] // DAY_HOURS) + 4)]
    moments = [
        _first_shown(datetime.combine(day, time.fromisoformat(key), zone)) for day in days for key in table
    ]
    hours = np.array([(moment - start) / timedelta(hours=1) for moment in moments])
    return step_means(hours, np.tile(list(table.values()), len(days)), edges)


def _first_shown(local: datetime) -> datetime:
    """In UTC, the first minute at which the clocks show `local` or later."""
    while (moment := local.astimezone(UTC)).astimezone(local.tzinfo).time() != local.time():
        local += timedelta(minutes=1)
    return moment


def step_means(
    starts: NDArray[np.float64], values: NDArray[np.float64], edges: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The mean between `edges` of a value that changes at `starts`, and whose last value holds."""
    cuts = np.union1d(edges, starts[(starts > edges[0]) & (starts < edges[-1])])
    held = values[np.searchsorted(starts, cuts[:-1], side="right") - 1]
    span = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return np.bincount(span, held * (np.diff(cuts) / np.diff(edges)[span]), len(edges) - 1).astype(float)
