"""Which versions of a price file the agent believes, on real files and a real store."""

import asyncio
from datetime import timedelta

import pytest

from agent.clock import Clock
from agent.cycle.series import SeriesFiles
from agent.files.site import SiteFile
from agent.history.store import Store
from agent.runtime import file_watch
from agent.runtime.memory import Memory
from agent.runtime.notices import Notices
from agent.runtime.shared import Runtime
from models.days import DAY, HOUR
from tests.support.sites import merged
from tests.support.works import BOILER_HOUSE, START, price_file, with_tags

NOW = START + timedelta(hours=13.5)
TODAY = list(range(100, 124))


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Starts afresh on the same store, lets it judge the file, and gives it with its alarm."""
    monkeypatch.setattr(file_watch, "POLL_SECONDS", 0.001)

    async def run(text, **settings):
        (tmp_path / "prices.csv").write_text(text)
        changes = {
            "series": {"gas": {"file": "prices.csv"} | settings},
            "utilities": {"gas": {"buy": {"price": "gas"}}},
        }
        site = SiteFile.parse(merged(with_tags(BOILER_HOUSE), changes), "site.toml", folder=tmp_path)
        store = Store(tmp_path / "state", site, clock := Clock.starting(NOW, 1))
        notices = Notices(store, clock)
        files = SeriesFiles(site, Runtime(clock, store, notices, Memory(store, notices), None))
        async with asyncio.timeout(60), asyncio.TaskGroup() as tasks:
            before = asyncio.all_tasks()
            files.start(tasks, lambda: None)
            while not files.looked:
                await asyncio.sleep(0.005)
            for task in asyncio.all_tasks() - before:
                task.cancel()
        await store.close()
        return files, notices.alarms.get("series.gas", "")

    return lambda *given, **settings: asyncio.run(run(*given, **settings))


def test_a_download_of_tomorrow_alone_keeps_today(follow):
    follow(price_file(TODAY))
    files, alarm = follow(price_file([7] * 24, START + DAY))
    assert (files.at(NOW), files.at(NOW + DAY), alarm) == ({"gas": 113}, {"gas": 7}, "")


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("", "The last good values stay in force"),
        (price_file([1] * 20), "sooner than it did"),
        (price_file([1] * 23 + [445])[:-2], "breaks off inside its last line"),
        (price_file([1] * 24, START - DAY), "which has passed"),
    ],
)
def test_a_broken_cut_or_old_file_changes_nothing(follow, text, why):
    follow(price_file(TODAY))
    files, alarm = follow(text)
    assert why in alarm and files.lacking is None
    assert [files.at(START + hour * HOUR)["gas"] for hour in range(24)] == TODAY


def test_values_that_were_read_at_another_scale_are_not_used(follow):
    follow(price_file(TODAY))
    files, alarm = follow("", scale=10)
    assert "series gas has no values" in files.lacking and "There can be no advice" in alarm


def test_only_two_weeks_of_the_past_are_kept(follow):
    files, _ = follow(price_file(range(24 * 61), START - 60 * DAY))
    assert files.at(NOW) == {"gas": 24 * 60 + 13} and len(files.values["gas"].values) == 14 * 24 + 11
