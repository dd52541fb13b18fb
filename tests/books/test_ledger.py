"""Backlog, against figures worked out by hand and against a queue of single orders."""

from collections import deque

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.days import DAY, HOUR
from models.operation.ledger import KEPT_DAYS, Books, Ledger
from models.orders import OrderLine
from tests.support.sites import MIDNIGHT, small_site

SITE = small_site()


def order(day, quantity, kind="order", id=None):
    return OrderLine(MIDNIGHT.date() + day * DAY, "resin", quantity, kind, id)


def ledger_with(*lines, contains="all", opened=MIDNIGHT):
    ledger = Ledger.open(SITE, opened, contains=contains)
    ledger.take_orders(lines)
    return ledger


def sell(ledger, *amounts, hours=24):
    for amount in amounts:
        ledger.record(ledger.books.until + hours * HOUR, {}, {"resin": amount / hours})


def owed(ledger):
    return ledger.backlog()["resin"]


def test_a_shortfall_is_the_next_days_backlog_until_it_is_made_up():
    ledger = ledger_with(order(0, 100), order(1, 100))
    sell(ledger, 70)
    assert owed(ledger) == pytest.approx(30)
    sell(ledger, 20, hours=4)
    assert (owed(ledger), ledger.balance()["resin"]) == pytest.approx((10, 30))
    sell(ledger, 110, hours=20)
    assert owed(ledger) == pytest.approx(0)


def test_what_fell_due_before_the_books_opened_is_taken_as_delivered():
    ledger = ledger_with(order(-3, 500), order(0, 96), opened=MIDNIGHT + 6 * HOUR)
    assert ledger.so_far().sold["resin"] == pytest.approx(24)
    sell(ledger, 60, hours=18)
    assert owed(ledger) == pytest.approx(12)


def test_an_unsold_forecast_is_not_owed_and_a_sold_one_is_no_credit():
    ledger = ledger_with(order(0, 50, "forecast"), order(1, 50, "forecast"), order(2, 40))
    sell(ledger, 0, 50)
    assert ledger.balance()["resin"] == pytest.approx(0)
    assert ledger.coming(30) == [order(2, 40)]


def test_a_forecast_that_is_later_entered_as_an_order_is_not_owed_again():
    ledger = ledger_with(order(0, 50, "forecast"), order(5, 10))
    sell(ledger, 50)
    ledger.take_orders([order(0, 50), order(5, 10)])
    assert owed(ledger) == pytest.approx(0)


def test_an_early_delivery_counts_toward_the_order_that_it_was_for():
    ledger = ledger_with(order(1, 40), order(2, 40), order(30, 40))
    sell(ledger, 50)
    assert ledger.coming(30) == [order(2, pytest.approx(30)), order(30, 40)]


def test_sales_with_no_order_near_swallow_no_distant_one():
    ledger = ledger_with(order(20, 40))
    sell(ledger, 500)
    assert ledger.coming(30) == [order(20, 40)]


@pytest.mark.parametrize(
    ("new", "backlog"),
    [
        pytest.param([order(0, 100), order(1, 60)], 10, id="a past quantity corrected"),
        pytest.param([order(0, 100), order(9, 100)], 0, id="the late order moved"),
        pytest.param([order(1, 100), order(9, 100)], 50, id="the oldest day dropped, a new one added"),
        pytest.param([order(9, 100)], 0, id="everything past removed"),
    ],
)
def test_editing_a_file_of_all_orders_never_counts_one_twice(new, backlog):
    ledger = ledger_with(order(0, 100), order(1, 100))
    sell(ledger, 80, 70)
    ledger.take_orders(new)
    assert owed(ledger) == pytest.approx(backlog)


def test_an_id_shows_that_the_oldest_order_was_moved_and_not_delivered():
    ledger = ledger_with(order(0, 10, id="A"), order(1, 10, id="B"))
    sell(ledger, 0, 10)
    ledger.take_orders([order(1, 10, id="B"), order(9, 10, id="A")])
    assert owed(ledger) == pytest.approx(0)
    assert ledger.coming(30) == [order(9, 10, id="A")]


def test_overdue_open_orders_are_the_backlog_and_sales_count_once():
    ledger = ledger_with(order(-2, 30), order(0, 100), contains="open")
    assert owed(ledger) == pytest.approx(30)
    sell(ledger, 20, hours=6)
    assert owed(ledger) == pytest.approx(10)
    ledger.take_orders([order(-2, 10), order(0, 100)])  # the next export has those 20 already
    assert owed(ledger) == pytest.approx(10)
    sell(ledger, 70, hours=18)
    assert owed(ledger) == pytest.approx(40)
    ledger.take_orders([order(0, 40)])
    assert owed(ledger) == pytest.approx(40)


def test_open_orders_that_were_saved_earlier_are_reduced_by_the_sales_since():
    ledger = ledger_with(contains="open")
    sell(ledger, 48, 24)
    ledger.take_orders([order(-1, 100)], saved=MIDNIGHT + 12 * HOUR)
    assert owed(ledger) == pytest.approx(100 - 24 - 24)


def test_a_record_is_split_at_a_day_start_on_a_day_of_25_hours():
    site = small_site(site={"timezone": "Europe/Stockholm", "day_start": "06:00"})
    start = MIDNIGHT.replace(month=10, day=30, hour=4)
    ledger = Ledger.open(site, start)
    ledger.record(start + 26 * HOUR, {"maker": 2.0}, {})
    assert [day["maker"] for day in ledger.books.made.values()] == pytest.approx([50, 2])


def test_down_time_counts_from_the_stop_and_is_unknown_for_an_area_never_seen_running():
    ledger = ledger_with()
    ledger.see_running(MIDNIGHT, {"maker": True, "user": False})
    for hour in (2, 3):
        ledger.see_running(MIDNIGHT + hour * HOUR, {"maker": False, "user": False})
    assert ledger.down_hours(MIDNIGHT + 7 * HOUR) == {"maker": 5}


def test_the_books_stay_small_and_right_for_a_year():
    ledger = ledger_with(*(order(day, 10) for day in range(200)))
    sell(ledger, *[9] * 200)
    assert owed(ledger) == pytest.approx(200)
    assert len(ledger.books.sold) <= KEPT_DAYS + 1


@given(
    st.lists(st.tuples(st.integers(0, 50), st.floats(0, 1), st.booleans()), min_size=1, max_size=12),
    st.booleans(),
)
def test_backlog_equals_a_queue_of_orders_through_exports_and_restarts(days, only_open):
    contains, lines = "open" if only_open else "all", [order(n, day[0]) for n, day in enumerate(days)]
    ledger, queue = ledger_with(*lines, contains=contains), deque()
    for n, (quantity, share, export) in enumerate(days):
        queue.append([n, quantity])
        left = share * sum(open_part for _, open_part in queue)
        sell(ledger, left)
        while queue and queue[0][1] <= left:
            left -= queue.popleft()[1]
        if queue:
            queue[0][1] -= left
        if export:
            first = queue[0][0] if queue else n + 1
            ledger.take_orders([*(order(*e) for e in queue), *lines[n + 1 :]] if only_open else lines[first:])
        ledger = Ledger(
            SITE, Books.model_validate_json(ledger.books.model_dump_json()), ledger.lines, contains
        )
        assert owed(ledger) == pytest.approx(sum(open_part for _, open_part in queue), abs=1e-6)
