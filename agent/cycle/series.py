"""Follows the series' files and tags. A broken file leaves the last good values in force."""

import asyncio
import hashlib
import math
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from agent.cycle.saved import SavedSeries
from agent.files.site import SiteFile, read_series_file
from agent.runtime.file_watch import DOUBT_SECONDS, Stamp, ends_cleanly, file_stamp, follow
from agent.runtime.inputs import Inputs
from agent.runtime.shared import Runtime
from models.errors import InputError, UnreadableError
from models.local_time import DAY_SECONDS
from models.series import TimeSeries

KEPT_SECONDS = 14 * DAY_SECONDS
"""Older values are dropped. A solve looks back one week, for a series' usual value."""
TAG_MOVE = 0.05
"""A series' tag brings a solve once it has moved by this share of the most that it has read."""
TAG_SECONDS = 2.0
"""It must stay away for this many real seconds, so that noise brings none."""


def recent(values: TimeSeries, now: float) -> TimeSeries:
    """Without what lies long before `now`, or long before the last value known by then."""
    known = np.isfinite(values.values) & (values.edges[:-1] <= now)
    latest = min(now, values.edges[1:][known].max(initial=-math.inf))
    first = int(np.searchsorted(values.edges[1:], latest - KEPT_SECONDS))
    return TimeSeries(values.edges[first:], values.values[first:], values.zone)


def continued(old: TimeSeries | None, new: TimeSeries) -> TimeSeries:
    """`new`, after what `old` knows of earlier times. A download of tomorrow's prices thus keeps today's."""
    if old is None or old.edges[0] >= new.edges[0]:
        return new
    before = old.until(new.edges[0])
    gap = bool(before.known_until < new.edges[0])
    edges = before.edges if gap else before.edges[:-1]
    values = np.concatenate([before.values, [math.nan] * gap, new.values])
    return TimeSeries(np.append(edges, new.edges), values, new.zone)


class SeriesFiles:
    def __init__(self, site: SiteFile, runtime: Runtime) -> None:
        self._site, self._runtime = site, runtime
        used = {name for _, name in site.series_used()}
        self._paths = {name: t.file for name, t in site.series.items() if t.file and name in used}
        self.values: dict[str, TimeSeries] = {}
        """Those in force."""
        self._saved: dict[str, SavedSeries] = {}
        self._refusals: dict[str, str] = {}
        self._judged: set[str] = set()
        runtime.notices.alarm_group("series", {})
        for name in self._paths:
            saved = runtime.memory.load(SavedSeries, name)
            if saved is not None and saved.settings == self._settings(name):
                self._hold(name, saved)

    @property
    def looked(self) -> bool:
        """Whether every file has been judged once since the start."""
        return self._judged == self._paths.keys()

    @property
    def lacking(self) -> str | None:
        """Why no advice can be made, while a series has never had values."""
        for name in self._paths:
            if name not in self.values:
                return f"series {name} has no values: {self._refusals.get(name, 'its file is being read')}"
        return None

    @property
    def digest(self) -> str:
        return "".join(f" {saved.digest}" for _, saved in sorted(self._saved.items()))

    def at(self, moment: datetime) -> dict[str, float]:
        second = [moment.timestamp(), moment.timestamp() + 1]
        return {name: float(values.means(second)[0]) for name, values in self.values.items()}

    def start(self, tasks: asyncio.TaskGroup, changed: Callable[[], None]) -> None:
        for name, path in self._paths.items():
            tasks.create_task(follow(partial(file_stamp, path), partial(self._look, name, changed)))

    def _settings(self, name: str) -> str:
        """Values that were read from another column, or at another scale, are of no use."""
        return self._site.series[name].model_dump_json(include={"column", "timezone", "scale", "offset"})

    def _hold(self, name: str, saved: SavedSeries) -> None:
        self._saved[name] = saved
        steps = np.array(saved.edges), np.array(saved.values, dtype=float)
        self.values[name] = TimeSeries(*steps, ZoneInfo(saved.zone))

    async def _look(
        self, name: str, changed: Callable[[], None], stamp: Stamp | None, unchanged_seconds: float
    ) -> bool:
        before = self.digest
        settled = await self._read(name, stamp, unchanged_seconds)
        self._judged.add(name)
        if self.digest != before:
            changed()
        return settled

    async def _read(self, name: str, stamp: Stamp | None, unchanged_seconds: float) -> bool:
        path = self._paths[name]
        try:
            new = await asyncio.to_thread(read_series_file, self._site, name)
            is_whole = await asyncio.to_thread(ends_cleanly, path)
        except (InputError, OSError) as error:
            self._refuse(name, str(error))
            # A file that is locked or out of reach can become readable with no change to its stamp.
            return not isinstance(error, UnreadableError | OSError)
        if stamp is None or await asyncio.to_thread(file_stamp, path) != stamp:
            return False
        old, now = self.values.get(name), self._runtime.clock.now().timestamp()
        if old is not None and new.known_until <= now < old.known_until:
            self._refuse(name, f"{path} ends at {self._local(new.known_until)}, which has passed")
            return True
        if unchanged_seconds < DOUBT_SECONDS and (why := self._doubt(name, new, is_whole)):
            wait = f"it will be believed once unchanged for {DOUBT_SECONDS / 60:g} minutes"
            self._refuse(name, f"{path} looks half-written: {why}; {wait}")
            return False
        self._refusals.pop(name, None)
        self._runtime.notices.alarm(f"series.{name}", None)
        self._take(name, new, now, is_whole)
        return True

    def _doubt(self, name: str, new: TimeSeries, is_whole: bool) -> str | None:
        if name in self.values and new.known_until < self.values[name].known_until:
            return f"it ends at {self._local(new.known_until)}, sooner than it did"
        if name in self._saved and self._saved[name].ends_cleanly and not is_whole:
            return "it breaks off inside its last line"
        return None

    def _take(self, name: str, new: TimeSeries, now: float, is_whole: bool) -> None:
        digest = hashlib.sha256(new.edges.tobytes() + new.values.tobytes()).hexdigest()
        if name in self._saved and self._saved[name].digest == digest:
            return
        values = recent(continued(self.values.get(name), new), now)
        saved = SavedSeries(
            settings=self._settings(name),
            digest=digest,
            ends_cleanly=is_whole,
            zone=getattr(values.zone, "key", self._site.site.timezone),
            edges=values.edges.tolist(),
            values=[None if math.isnan(value) else value for value in values.values.tolist()],
        )
        self._hold(name, saved)
        self._runtime.memory.save(saved, name)
        text = f"Read series {name} from {self._paths[name].name}, until {self._local(new.known_until)}."
        self._runtime.notices.tell("plan", text)

    def _refuse(self, name: str, why: str) -> None:
        self._refusals[name] = why = why.rstrip(".")
        instead = "The last good values stay in force" if name in self.values else "There can be no advice"
        self._runtime.notices.alarm(f"series.{name}", f"Series {name}: {why}. {instead}.")

    def _local(self, seconds: float) -> str:
        return f"{datetime.fromtimestamp(seconds, self._site.zone):%Y-%m-%d %H:%M}"


class SeriesTags:
    def __init__(self, site: SiteFile, inputs: Inputs) -> None:
        self._inputs = inputs
        self._used = {name for _, name in site.series_used() if site.series[name].value_tag}
        self._taken: dict[str, float] = {}
        self._most: dict[str, float] = {}
        self._steady_at = 0.0

    def values(self) -> dict[str, float]:
        usable = self._inputs.table("series", "value") if self._used else {}
        return {name: value for name, value in usable.items() if name in self._used}

    def have_moved(self) -> bool:
        """True once for each lasting change that calls for new advice."""
        values, moved, now = self.values(), False, time.monotonic()
        for name, value in values.items():
            self._most[name] = max(abs(value), self._most.get(name, 0.0))
            moved |= abs(value - self._taken.setdefault(name, value)) > TAG_MOVE * self._most[name]
        if moved and now - self._steady_at < TAG_SECONDS:
            return False
        self._steady_at, self._taken = now, values if moved else self._taken
        return moved
