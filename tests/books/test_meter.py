import random

import pytest

from models.days import HOUR
from models.operation.ledger import Ledger
from models.operation.meter import Meter, MeterMemory
from tests.support.sites import MIDNIGHT, small_site

RATES = {"maker": 8.0, "user": 5.0}


@pytest.fixture
def meter():
    meter = Meter(Ledger.open(small_site(), MIDNIGHT), MeterMemory())
    read(meter, 0, {"base": 3, "resin": 5}, 50)
    return meter


def read(meter, hour, sales, level, rates=RATES, **options):
    levels = {} if level is None else {"base": level}
    meter.read(MIDNIGHT + hour * HOUR, rates, sales, levels, expected_sales={}, **options)
    return meter.ledger.so_far()


def test_metered_flows_are_integrated_and_levels_do_not_disturb_them(meter):
    so_far = read(meter, 2, {"base": 5, "resin": 5}, 90)
    assert so_far.made == pytest.approx({"maker": 16, "user": 10})
    assert so_far.sold == pytest.approx({"base": 8, "resin": 10})


def test_with_no_sales_meter_the_balance_gives_the_sales_and_noise_does_not_add_up(meter):
    noise = random.Random(1)
    for step in range(1, 1001):
        so_far = read(meter, step / 100, {}, 50 + step / 100 + noise.gauss(0, 0.3))
    assert so_far.sold == pytest.approx({"base": 20, "resin": 50}, abs=1.2)


def test_a_missing_level_is_worked_forward(meter):
    read(meter, 1, {"base": 3, "resin": 5}, 50)
    read(meter, 1.0001, {"base": 1, "resin": 5}, 50)
    read(meter, 3, {"base": 1, "resin": 5}, None)
    assert meter.memory.levels["base"] == pytest.approx(54, abs=0.01)


def test_over_a_gap_the_tank_shows_what_was_sold(meter):
    so_far = read(meter, 10, {"base": 3, "resin": 5}, 68, after_gap=True)
    assert so_far.sold == pytest.approx({"base": 12, "resin": 50})


def test_a_gap_never_gives_negative_sales(meter):
    read(meter, 1, {"base": 3, "resin": 5}, 50)
    assert read(meter, 2, {"base": 3, "resin": 5}, 99, after_gap=True).sold["base"] == pytest.approx(3)


def test_the_noise_of_a_stopped_area_is_not_production(meter):
    stopped = {"maker": 8.0, "user": 0.2}
    before = read(meter, 0.001, {}, 50, stopped).made["user"]
    assert read(meter, 9, {}, 50, stopped).made["user"] == before
