"""The daily and hourly jobs, on APScheduler and in plant time.

APScheduler's cron trigger skips a day after the spring clock change for some times of day, and fires twice
in autumn for others. Our trigger counts plant days and whole hours from their start instead.
"""

from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

from agent.clock import Clock
from models.days import DAY, HOUR, day_begins, plant_day
from models.site import Site

Job = Callable[[], Awaitable[None]]
_LATE = timedelta(milliseconds=2)
"""Jobs fire this long after their time, so that rounding never shows them the hour before."""


def next_day(site: Site, after: datetime) -> datetime:
    return day_begins(site, plant_day(site, after) + DAY)


def next_hour(site: Site, after: datetime) -> datetime:
    began = day_begins(site, plant_day(site, after))
    return min(began + ((after - began) // HOUR + 1) * HOUR, next_day(site, after))


class PlantTrigger(BaseTrigger):
    """Fires at the wall times at which `clock` shows the plant times that `following` gives."""

    def __init__(self, site: Site, clock: Clock, following: Callable[[Site, datetime], datetime]) -> None:
        self._site, self._clock, self._following = site, clock, following

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        after = datetime.fromtimestamp(
            self._clock.plant_seconds((previous_fire_time or now).timestamp()), UTC
        )
        due = self._following(self._site, after)
        return datetime.fromtimestamp(self._clock.wall_seconds(due.timestamp()), UTC) + _LATE


class Jobs:
    """However late a job is, it runs, and runs once."""

    def __init__(self, site: Site, clock: Clock, daily: Job, hourly: Job) -> None:
        defaults = {"misfire_grace_time": None, "coalesce": True}
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults=defaults)
        self._jobs = {
            "daily": (daily, PlantTrigger(site, clock, next_day)),
            "hourly": (hourly, PlantTrigger(site, clock, next_hour)),
        }

    def start(self) -> None:
        self._scheduler.start()
        self.reschedule()

    def reschedule(self) -> None:
        """Count the next runs from now, as is needed after the computer's clock has stepped."""
        for name, (job, trigger) in self._jobs.items():
            self._scheduler.add_job(job, trigger, id=name, replace_existing=True)

    def stop(self) -> None:
        self._scheduler.pause()
        self._scheduler.shutdown(wait=False)
