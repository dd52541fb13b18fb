"""Starts that have been ordered and not yet seen: how long each has warmed up, and which have failed."""

from datetime import datetime, timedelta

from agent.cycle.areas import AreaWatch
from agent.cycle.books import Bookkeeper
from agent.cycle.setpoints import service_areas
from agent.files.site import SiteFile
from agent.runtime.shared import Runtime
from models.days import HOUR
from models.operation.supply import OUTAGE_HOURS

PATIENCE = timedelta(minutes=30)
"""How long after its warm-up an area may take to show a start, while the advice counts on it."""
LEAST_PATIENCE_SECONDS = 10.0
"""The same in real seconds, for fast time."""


class StartWatch:
    """For the areas that need warming up, and for boilers and the like, on whose start others depend."""

    def __init__(self, site: SiteFile, runtime: Runtime, areas: AreaWatch, books: Bookkeeper) -> None:
        self._site, self._runtime, self._areas, self._books = site, runtime, areas, books
        services = service_areas(site)
        self._watched = [
            name
            for name, area in site.areas.items()
            if area.warmup_hours or (name in services and area.has_on_off)
        ]
        self._patience = max(PATIENCE, timedelta(seconds=LEAST_PATIENCE_SECONDS * runtime.clock.speed))
        self._failed_at: dict[str, datetime] = {}

    @property
    def outlook(self) -> dict[str, list[float]]:
        """As a state's `areas`: one that has failed to start is out for some hours."""
        return {name: [0.0] * OUTAGE_HOURS + [1.0] for name in self._failed_at}

    def look(self, now: datetime, *, live: bool) -> bool:
        """True if a start has been called off, or has failed, or may be tried again."""
        ordered, running = self._books.ledger.books.ordered_at.keys(), self._areas.running
        asked = [name for name in self._watched if self._areas.is_asked_to_start(name, live=live)]
        before, called_off = set(self._failed_at), bool(ordered - asked)
        self._books.see_orders(now, asked)
        self._failed_at = {
            name: at
            for name, at in self._failed_at.items()
            if not running[name] and now < at + OUTAGE_HOURS * HOUR
        }
        for name, since in self._books.ledger.books.ordered_at.items():
            if now - since > self._site.areas[name].warmup_hours * HOUR + self._patience:
                self._failed_at[name] = now
        text = "{} was asked to start, but its rate meter shows no start. The advice plans without it."
        self._runtime.notices.alarm_group("start", {name: text.format(name) for name in self._failed_at})
        return called_off or before != self._failed_at.keys()
