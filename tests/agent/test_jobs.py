import asyncio
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import pytest

from agent.clock import Clock
from agent.cycle.jobs import Jobs, PlantTrigger, next_day, next_hour
from models.days import day_hours, plant_day
from tests.support.sites import small_site

DAY_STARTS = [f"{hour:02}:{minute:02}" for hour in range(24) for minute in (0, 30)]


def fire_times(site, following, start, end):
    trigger, previous = PlantTrigger(site, Clock(), following), None
    while (previous := trigger.get_next_fire_time(previous, start)) < end:
        yield previous


# Santiago changes its clocks at midnight, and Lord Howe by half an hour.
@pytest.mark.parametrize("zone", ["Europe/Stockholm", "America/Santiago", "Australia/Lord_Howe"])
def test_every_day_start_gives_one_plan_for_each_day_of_a_year(zone):
    year = [date(2027, 1, 1) + timedelta(days=n) for n in range(365)]
    for day_start in DAY_STARTS:
        site = small_site(site={"timezone": zone, "day_start": day_start})
        start, end = (datetime(y, 1, 1, tzinfo=site.zone) - timedelta(seconds=1) for y in (2027, 2028))
        times = list(fire_times(site, next_day, start, end))
        assert [plant_day(site, time) for time in times] == year, day_start
        on_time = [f"{time.astimezone(site.zone):%H:%M}" == day_start for time in times]
        assert on_time.count(False) <= 1, day_start


def test_the_days_of_the_clock_changes_have_23_and_25_hourly_runs():
    site = small_site(site={"timezone": "Europe/Stockholm", "day_start": "00:30"})
    for day, hours in ((date(2027, 3, 28), 23), (date(2027, 10, 31), 25)):
        start = datetime(day.year, day.month, day.day, tzinfo=UTC) - timedelta(days=1)
        times = list(fire_times(site, next_hour, start, start + timedelta(days=3)))
        assert {later - earlier for earlier, later in pairwise(times)} == {timedelta(hours=1)}
        assert [plant_day(site, time) for time in times].count(day) == hours == day_hours(site, day)


def test_the_real_scheduler_runs_the_day_that_its_own_cron_trigger_skips():
    site = small_site(site={"timezone": "Europe/Stockholm", "day_start": "00:00"})
    days, hours = [], []

    async def run():
        clock, done = Clock.starting(datetime(2027, 3, 27, 12, tzinfo=UTC), 100_000), asyncio.Event()

        async def daily():
            days.append(plant_day(site, clock.now()))
            if len(days) == 3:
                done.set()

        async def hourly():
            hours.append(clock.now())

        jobs = Jobs(site, clock, daily, hourly)
        jobs.start()
        await asyncio.wait_for(done.wait(), 30)
        jobs.stop()

    asyncio.run(run())
    assert days == [date(2027, 3, 28), date(2027, 3, 29), date(2027, 3, 30)]
    assert len(hours) > len(days)
