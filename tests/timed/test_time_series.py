import pickle
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from models.local_time import from_wall, utc_offsets
from models.series import TimeSeries

BERLIN = ZoneInfo("Europe/Berlin")


def at(text, zone=BERLIN):
    return datetime.fromisoformat(text).replace(tzinfo=zone).timestamp()


def hours(start, count):
    return at(start) + 3600.0 * np.arange(count + 1)


def counting(start, count):
    return TimeSeries(hours(start, count), np.arange(count, dtype=float), BERLIN)


def test_a_mean_weighs_each_step_by_its_time():
    series = TimeSeries(np.array([0, 900, 3600, 7200]) + at("2027-01-04"), np.array([8, 4, 0.1]))
    assert series.means(hours("2027-01-04", 2)).tolist() == [5, 0.1]
    assert series.means(np.array([450, 1350]) + at("2027-01-04")).tolist() == [6]


def test_the_last_whole_day_repeats_after_the_end_and_the_first_before_the_start():
    series = counting("2027-01-03T22:00", 2 + 48 + 3)
    assert series.means(hours("2027-01-06T01:00", 5)).tolist() == [51, 52, 29, 30, 31]
    assert series.means(hours("2027-01-03T20:00", 3)).tolist() == [22, 23, 0]


@pytest.mark.parametrize(
    ("day", "expected"), [("2027-03-28", [0, 1, 3, 4, 5]), ("2027-10-31", [0, 1, 2, 2, 3])]
)
def test_a_day_repeats_by_the_local_clock(day, expected):
    assert counting("2027-01-04", 24).means(hours(day, 5)).tolist() == expected


def test_a_day_of_25_hours_repeats_as_one_of_24():
    assert counting("2027-10-31", 25).means(hours("2027-11-01", 24)).tolist() == [0, 1, 2, *range(4, 25)]


def test_a_gap_is_filled_from_the_day_before_it():
    values = np.arange(96.0)
    values[50:53] = np.nan
    series = TimeSeries(hours("2027-01-04", 96), values, BERLIN)
    assert series.means(hours("2027-01-06T01:00", 5)).tolist() == [49, 26, 27, 28, 53]
    assert [series.covers(time) for time in hours("2027-01-06T01:00", 1)] == [True, False]


def test_without_a_whole_day_the_nearest_24_hours_or_value_stand_in():
    assert counting("2027-01-04T01:00", 24).means(hours("2027-01-05T00:00", 3)).tolist() == [23, 0, 1]
    assert counting("2027-01-04", 3).means(hours("2027-01-03T23:00", 6)).tolist() == [0, 0, 1, 2, 2, 2]


def test_a_cut_copy_knows_nothing_later_and_survives_pickling():
    whole = counting("2027-01-04", 72)
    cut = pickle.loads(pickle.dumps(whole.until(at("2027-01-05"))))
    assert cut == counting("2027-01-04", 24) != whole
    assert cut.known_until == at("2027-01-05")
    assert whole.until(0).values.tolist() == [0]
    with pytest.raises(ValueError, match="read-only"):
        cut.values[0] = 1


@pytest.mark.parametrize("name", ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "Asia/Kolkata"])
def test_local_times_agree_with_the_standard_library(name):
    zone = ZoneInfo(name)
    times = at("2024-01-01", UTC) + 1800.0 * np.arange(17_500)
    local = [datetime.fromtimestamp(time, zone) for time in times]
    offsets = utc_offsets(zone, times)
    assert offsets.tolist() == [moment.utcoffset() / timedelta(seconds=1) for moment in local]
    first, last = from_wall(zone, times + offsets)
    assert np.where([moment.fold for moment in local], last, first).tolist() == times.tolist()
