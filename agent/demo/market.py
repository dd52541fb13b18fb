"""The demo's power market, which publishes each day's prices on the day before."""

import asyncio
from datetime import UTC, datetime, time
from pathlib import Path

from agent.clock import Clock
from agent.files.site import SiteFile
from agent.runtime.pacing import LOOK_SECONDS
from models.days import DAY


class DayAheadMarket:
    """Holds back the rows of an example's price file until they are due. Each begins with its time in UTC."""

    def __init__(self, site: SiteFile, path: Path, published: time) -> None:
        self._zone, self._path, self._published = site.zone, path, published
        self._heading, *self._rows = path.read_text(encoding="utf-8").splitlines(keepends=True)
        self._until = ""

    def publish(self, now: datetime) -> None:
        local = now.astimezone(self._zone)
        day = local.date() + DAY * (2 if local.time() >= self._published else 1)
        until = f"{datetime.combine(day, time(0), self._zone).astimezone(UTC):%Y-%m-%d %H:%M}"
        if until != self._until:
            self._until, draft = until, self._path.with_suffix(".new")
            draft.write_text(self._heading + "".join(r for r in self._rows if r < until), encoding="utf-8")
            draft.replace(self._path)

    async def run(self, clock: Clock) -> None:
        while True:
            self.publish(clock.now())
            await asyncio.sleep(LOOK_SECONDS)


def markets(site: SiteFile) -> list[DayAheadMarket]:
    series = site.series.values()
    return [DayAheadMarket(site, one.file, one.published) for one in series if one.file and one.published]
